"""From a file's cells to its table: without title, empty rows, total and remarks."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesdyn.tables.cells import SPACE, where
from bayesdyn.tables.table import Table, show

_TOTAL = r"(?i)\s*(?:grand )?(?:totals?|sum):?\s*"


def assemble(
    origin: str,
    above: Sequence[Sequence[str]],
    header: Sequence[str],
    columns: Sequence[pd.Series],
    lines: np.ndarray,
    line_word: str,
) -> Table:
    """A table of text `columns`, with a note on every line that is left out."""
    notes = []
    if titles := [text for row in above if (text := " ".join(row).strip())]:
        notes.append(f"Skipped {len(titles)} {line_word}(s) above the header: {show(titles[0])}.")
    filled = np.zeros(len(lines), np.int16)
    repeats = np.ones(len(lines), bool)
    kept = []
    for name, column in zip(header, columns, strict=True):
        name = name.strip(SPACE)
        present = ~_equals(column, "")
        filled += present
        if repeats.any():
            repeats &= _equals(column, name)
        if name or present.any():
            kept.append((name, column))
    keep = (filled > 0) & ~repeats
    if repeats.any():
        notes.append(
            f"Skipped the header where it repeats, first on {line_word} {lines[repeats][0]}."
        )
    if len(kept) > 1 and (filled > 1).any():
        end = len(filled) - int((filled > 1)[::-1].argmax())
        for row in end + np.flatnonzero(keep[end:]):
            text = kept[0][1].iloc[row].strip()
            apart = lines[row] > lines[end - 1] + 1 and not keep[end:row].any()
            if " " in text and (apart or ":" in text or text.startswith("#")):
                keep[row] = False
                notes.append(f"Skipped {line_word} {lines[row]}, below the table: {show(text)}.")
        first = kept[0][1]
        if re.fullmatch(_TOTAL, first.iloc[end - 1]) and end > 1:
            totals = where(first, lambda text: text.str.fullmatch(_TOTAL))
            if totals.sum() == 1:
                keep[end - 1] = False
                notes.append(f"Skipped {line_word} {lines[end - 1]}, a row of totals.")
    frame = pd.DataFrame({i: column for i, (_, column) in enumerate(kept)}, copy=False)
    frame.columns = pd.Index([name for name, _ in kept])
    if not keep.all():
        frame, lines = frame[keep].reset_index(drop=True), lines[keep]
    return Table(frame, origin, notes, lines, line_word)


def _equals(column: pd.Series, value: str) -> np.ndarray:
    return where(column, lambda text: text.str.strip(SPACE) == value)
