"""From a file's cells to its table: without the title, empty rows and closing remarks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesdyn.tables.cells import SPACE
from bayesdyn.tables.table import Table, show


def assemble(
    origin: str,
    above: Sequence[Sequence[str]],
    header: Sequence[str],
    columns: Sequence[pd.Series],
    lines: np.ndarray,
    line_word: str,
) -> Table:
    """A table of categorical text `columns`, with a note on every line that is left out."""
    notes = []
    if titles := [text for row in above if (text := " ".join(row).strip())]:
        notes.append(f"Skipped {len(titles)} {line_word}(s) above the header: {show(titles[0])}.")
    filled = np.zeros(len(lines), np.int16)
    repeats = np.ones(len(lines), bool)
    kept = []
    for name, column in zip(header, columns, strict=True):
        values, codes = column.cat.categories.str.strip(SPACE), column.cat.codes.to_numpy()
        present = np.asarray(values != "")
        filled += present[codes]
        repeats &= np.asarray(values == name.strip(SPACE))[codes]
        if name.strip(SPACE) or present.any():
            kept.append((name.strip(SPACE), column))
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
    frame = pd.DataFrame({i: column for i, (_, column) in enumerate(kept)}, copy=False)
    frame.columns = pd.Index([name for name, _ in kept])
    if not keep.all():
        frame, lines = frame[keep].reset_index(drop=True), lines[keep]
    return Table(frame, origin, notes, lines, line_word)
