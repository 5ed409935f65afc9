"""Columns of text held as their distinct values, so that each is parsed once."""

import datetime
from collections.abc import Callable, Iterable, Sequence
from itertools import batched, zip_longest
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesdyn.tables import limits

SPACE = " \t\r\n\u00a0\u202f\u2009\u200b\ufeff\u3000"
DASHES = ("-", "--", "\u2013", "\u2014")
BLANKS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "nan", "nat", "<na>", "null", "missing", "\\n"}
    | {".", "..", *DASHES}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # Stata's missing codes
)
_WIDE_DIGITS = {0xFEE0 + ord(c): c for c in "0123456789.,+-"}  # From East Asian keyboards.


class BadCells(Exception):
    """Some values of a column cannot be read. The caller knows which rows hold them."""

    def __init__(self, bad: Any, problem: str, remedy: str = "") -> None:
        self.bad, self.problem, self.remedy = np.asarray(bad, dtype=bool), problem, remedy


def refuse(bad: Any, problem: str, remedy: str = "") -> None:
    if np.any(bad):
        raise BadCells(bad, problem, remedy)


def as_text(value: Any) -> str:
    """A typed cell as the text that would be read back to the same value."""
    if isinstance(value, str):
        return value
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def distinct(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the distinct values, and those values as trimmed text."""
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):  # cells that hold lists
        codes, values = pd.factorize(column.map(as_text))
    if isinstance(values, pd.CategoricalIndex):
        values = values.categories.take(values.codes)
    if not isinstance(values.dtype, pd.StringDtype):
        values = [as_text(value) for value in values]
    text = pd.Series(values, dtype="str").str.strip(SPACE)
    if text.str.contains("[\uff10-\uff19]").any():
        text = text.str.translate(_WIDE_DIGITS)
    if (codes < 0).any():
        codes[codes < 0] = len(text)
        text = pd.concat([text, pd.Series([""], dtype="str")], ignore_index=True)
    return codes, text


def is_blank(text: pd.Series) -> np.ndarray:
    """Which values are empty, or one of the usual marks for a missing value."""
    return text.str.lower().isin(BLANKS).to_numpy()


def where(column: pd.Series, test: Callable[[pd.Series], pd.Series]) -> np.ndarray:
    """The rows of a `Builder`'s column whose text passes `test`."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return test(pd.Series(column.cat.categories)).to_numpy(bool)[column.cat.codes.to_numpy()]
    return test(column).to_numpy(bool)


class Builder:
    """Collects a column of text block by block: categorical, unless its values hardly repeat."""

    def __init__(self) -> None:
        self.plain = False
        self.blocks: list[pa.Array] = []

    def add(self, cells: pa.Array) -> None:
        if not self.plain:
            coded = cells.dictionary_encode()
            count = len(coded.dictionary)
            self.plain = not self.blocks and count > max(1000, len(cells) / 2)
        if self.plain:
            self.blocks.append(cells.cast(pa.large_string()))
        else:
            codes = coded.indices.cast(pa.int8()) if count < 128 else coded.indices
            self.blocks.append(pa.DictionaryArray.from_arrays(codes, coded.dictionary))

    def finish(self) -> pd.Series:
        blocks, self.blocks = self.blocks, []
        if self.plain:
            return pd.Series(pd.array(pa.chunked_array(blocks), dtype="str"))
        kind = pa.dictionary(pa.int32(), pa.string())
        whole = pa.chunked_array([block.cast(kind) for block in blocks], kind).combine_chunks()
        values = pd.Index(pd.array(whole.dictionary, dtype="str"))
        return pd.Series(pd.Categorical.from_codes(whole.indices.to_numpy(), values))


def gather(
    rows: Iterable[tuple[int, Sequence[str]]], width: int, origin: str
) -> tuple[list[pd.Series], np.ndarray]:
    """Turn numbered rows into `width` columns and the rows' numbers, a batch at a time."""
    builders = [Builder() for _ in range(width)]
    lines = [np.zeros(0, np.int64)]
    for batch in batched(rows, max(1, 250_000 // width)):
        lines.append(np.array([line for line, _ in batch]))
        limits.check_shape(origin, sum(map(len, lines)), width)
        columns = zip_longest([""] * width, *(cells for _, cells in batch), fillvalue="")
        for builder, cells in zip(builders, columns, strict=False):
            builder.add(pa.array(cells[1:], pa.string()))
    return [builder.finish() for builder in builders], np.concatenate(lines)
