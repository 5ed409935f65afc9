"""A table that remembers where each of its rows came from."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesdyn.errors import DataError


@dataclass(eq=False, repr=False)
class Table:
    """A `frame`, the name of its `origin`, and `notes` on what reading assumed or left out."""

    frame: pd.DataFrame
    origin: str
    notes: list[str] = field(default_factory=list)
    lines: np.ndarray | None = None  # each row's place in the source; by default its position
    line_word: str = "row"
    headers: dict[str, str] = field(default_factory=dict)  # our names to the source's
    delimiter: str = ""  # of a text file, where it hints at the decimal mark
    key: tuple[str, ...] = ()
    # A second reading of some columns: the codes behind Stata's value labels, and the text
    # behind the numbers that `read_raw` parsed.
    codes: dict[str, pd.Series] = field(default_factory=dict)
    spellings: dict[str, pd.Series] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Table from {self.origin}: {len(self.frame):,} rows, {list(self.frame.columns)}>"

    def header(self, position: int) -> str:
        """What the source calls the frame's column at `position`."""
        name = self.frame.columns[position]
        return self.headers.get(name, name)

    def place(self, row: int) -> str:
        """Where the frame's row number `row` stands in the source, such as "line 12"."""
        return f"{self.line_word} {row if self.lines is None else self.lines[row]}"

    def first(self, rows: np.ndarray) -> int:
        """The one among `rows` that comes first in the source."""
        return int(rows[0] if self.lines is None else rows[self.lines[rows].argmin()])

    def require(self, ok_mask: ArrayLike, column: str, problem: str, remedy: str) -> None:
        """Raise a DataError that names the first row of the source where `ok_mask` is false."""
        ok = np.broadcast_to(np.asarray(ok_mask, dtype=bool), len(self.frame))
        if not ok.all():
            raise self.error(~ok, column, problem, remedy)

    def error(self, bad_mask: np.ndarray, column: str, problem: str, remedy: str) -> DataError:
        """The error that `require` raises for the rows in `bad_mask`."""
        bad = np.flatnonzero(bad_mask)
        row = self.first(bad)
        header = self.headers.get(column, column)
        where = f"{self.origin}, {self.place(row)}, column {header!r}"
        if header.lower() != column:
            where += f" ({column})"
        if column in self.frame and (value := show(self.frame[column].iloc[row])):
            where += f", value {value}"
        count = f" ({len(bad):,} rows in all)" if len(bad) > 1 else ""
        return DataError(f"{where}: {problem.rstrip('.')}{count}. {sentence(remedy)}".strip())

    def describe(self) -> str:
        """The table's size, each column's range and blanks, and the notes, as plain text."""
        frame = self.frame
        lines = [f"{self.origin}: {len(frame):,} rows, {frame.shape[1]} columns"]
        if len(self.key) > 1 and len(frame):
            sizes = frame[self.key[0]].value_counts()
            span = f"{sizes.min():,}" + (f" to {sizes.max():,}" if sizes.nunique() > 1 else "")
            lines.append(f"{len(sizes):,} values of {self.key[0]}, with {span} rows each")
        width = max((len(str(name)) for name in frame), default=0)
        for name, values in frame.items():
            blanks = int(values.isna().sum())
            text = _summary(values.dropna(), name in self.key)
            lines.append(f"  {name:<{width}}  {text}" + (f"; {blanks:,} blank" if blanks else ""))
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])


type Source = pd.DataFrame | Table | str | PathLike[str]


def _summary(values: pd.Series, is_key: bool) -> str:
    if values.empty:
        return "no values"
    if values.dtype.kind == "M":
        return f"{values.min():%Y-%m-%d} to {values.max():%Y-%m-%d}"
    if values.dtype.kind in "iuf":
        form = "g" if values.dtype.kind == "f" else "d"
        span = f"{values.min():{form}} to {values.max():{form}}"
        return span + (f", {values.nunique():,} values" if is_key else f", mean {values.mean():g}")
    counts = values.astype("str").value_counts().sort_index()
    if len(counts) <= 6:
        return ", ".join(f"{show(value)} ({count:,})" for value, count in counts.items())
    return f"{show(counts.index[0])} to {show(counts.index[-1])}, {len(counts):,} values"


def show(value: Any) -> str:
    """A cell as a message quotes it: short, without control characters, empty if blank."""
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...") if value else ""
    if pd.isna(value) is True:
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value)[:60]


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) or not text else ".")
