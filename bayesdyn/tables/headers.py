"""Find the header among a file's first rows, however its names are spelled."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache
from statistics import median_low

HEAD_ROWS = 100  # how far down the header is looked for


@lru_cache(2**14, typed=True)
def snake_case(header: object) -> str:
    """Turn "Heat Input", "heat-input" and "HeatInput" into "heat_input"."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", unicodedata.normalize("NFKC", str(header)))
    return re.sub(r"[\W_]+", "_", text.lower()).strip("_")


def squash(header: object) -> str:
    """A name without its case, spaces and punctuation."""
    return snake_case(header).replace("_", "")


def matches(row: Sequence[str], wanted: Collection[str]) -> int:
    """How many of the `wanted` names stand in `row`."""
    return len({squash(name) for name in wanted} & set(map(squash, row))) if wanted else 0


def extent(row: Sequence[str]) -> int:
    """The length of a row without its trailing blanks."""
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> int | None:
    """The first row with the most wanted names or, failing that, as wide as the data below."""
    filled = [i for i, row in enumerate(rows) if extent(row)]
    if not filled:
        return None
    best = max(filled, key=lambda i: matches(rows[i], wanted))
    if matches(rows[best], wanted) >= 2:
        return best
    width = median_low(extent(rows[i]) for i in filled[len(filled) // 2 :])
    for i in filled:
        cells = [cell for cell in rows[i] if cell.strip()]
        # A header that is a little short is still the header; the rows below are then refused.
        wide = extent(rows[i]) >= width or len(cells) > max(2, 0.7 * width)
        if wide and len(cells) >= min(2, width) and not cells[0].startswith("# "):
            return i
    return filled[0]
