"""Write a table in the format that its suffix names."""

import csv
import gzip
import math
import os
import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from bayesdyn.errors import DataError
from bayesdyn.tables.cells import as_text
from bayesdyn.tables.delimited import FORMULA
from bayesdyn.tables.paths import atomic, check_writable
from bayesdyn.tables.sources import flatten

SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".xlsx", ".parquet", ".dta")
_EXCEL_SHAPE = (1_048_575, 16_384)


def check_table_path(path: str | os.PathLike[str]) -> str:
    """Raise a DataError unless `write_table` could write to `path`. Returns its suffix."""
    check_writable(path)
    for suffix in SUFFIXES:
        if Path(path).name.lower().endswith(suffix):
            return suffix
    raise DataError(f"Cannot tell the format of {path}. End its name in {', '.join(SUFFIXES)}.")


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `frame` atomically. A named index is written as columns, and text stays text."""
    suffix = check_table_path(path)
    frame = flatten(frame).rename(columns=as_text)
    with atomic(path) as temporary:
        try:
            if suffix == ".xlsx":
                _write_excel(frame, temporary)
            elif suffix == ".parquet":
                _plain(frame).to_parquet(temporary, index=False)
            elif suffix == ".dta":
                _write_stata(frame, temporary)
            else:
                _write_text(frame, temporary, suffix)
        except (ValueError, NotImplementedError) as error:
            cause = " ".join(str(error).split()).rstrip(".")
            raise DataError(f"Cannot write {path}: {cause}. Write it as .csv instead.") from error


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with every column that is neither numbers nor dates as text."""
    frame = frame.infer_objects()
    for i, (_, column) in enumerate(frame.items()):
        if column.dtype.kind not in "biufM" and column.dtype != "str":
            frame.isetitem(i, column.astype(object).map(as_text, na_action="ignore").astype("str"))
    return frame


def _escape(text: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run. Signed numbers are harmless."""
    risky = text.str.match(FORMULA) & ~text.str.fullmatch(r"-[0-9]+\.?[0-9]*(?:e[+-]?[0-9]+)?")
    return text.where(~risky, "'" + text)


def _write_text(frame: pd.DataFrame, path: Path, suffix: str) -> None:
    frame = _plain(frame)
    frame.columns = _escape(frame.columns.astype("str"))
    # A spreadsheet set to another delimiter would split an unquoted cell at these.
    splits = frame.columns.str.contains("[;\t\r]").any()
    for i, (_, column) in enumerate(frame.items()):
        if column.dtype == "str":
            frame.isetitem(i, _escape(column))
            splits |= column.str.contains(f"[;,\t]{FORMULA}|\r").any()
    opener: Any = gzip.open if suffix.endswith(".gz") else open
    with opener(path, "wt", encoding="utf-8", newline="") as file:
        frame.to_csv(
            file,
            sep="\t" if suffix.startswith(".tsv") else ",",
            index=False,
            lineterminator="\n",
            quoting=csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL,
        )


def _write_excel(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(frame) > _EXCEL_SHAPE[0] or frame.shape[1] > _EXCEL_SHAPE[1]:
        raise ValueError("a sheet holds at most {:,} rows and {:,} columns".format(*_EXCEL_SHAPE))
    frame = _plain(frame)
    for text in (frame.columns, *(column for _, column in frame.items() if column.dtype == "str")):
        if text.str.contains(r"[\x00-\x08\x0b\x0c\x0e-\x1f]").any() or text.str.len().max() > 32767:
            raise ValueError("Excel cannot hold control characters or very long text")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("table")

    def cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        if isinstance(value, bool):
            return value
        # Left to itself, openpyxl makes formulas of text and rounds floats to 16 digits.
        number = isinstance(value, float) and math.isfinite(value)
        number |= isinstance(value, int) and abs(value) < 10**15
        made = WriteOnlyCell(sheet, as_text(value))
        made.data_type = "n" if number else "s"
        if not number and re.match(FORMULA, made.value):
            made.quotePrefix = True
        return made

    sheet.append([cell(name) for name in frame.columns])
    for row in frame.astype(object).itertuples(index=False):
        sheet.append([cell(value) for value in row])
    book.save(path)


def _write_stata(frame: pd.DataFrame, path: Path) -> None:
    frame = _plain(frame)
    for name, column in frame.items():
        if column.dtype == "str":
            frame[name] = column.fillna("").astype(object)
        elif column.dtype.kind in "iu" and (column.astype(float).abs() >= 2**53).any():
            frame[name] = column.astype("str").astype(object)  # Stata has no 64-bit integers
    with warnings.catch_warnings(action="error", category=pd.errors.InvalidColumnName):
        try:
            frame.to_stata(path, write_index=False, version=118)
        except pd.errors.InvalidColumnName:
            raise ValueError(
                "Stata needs column names of at most 32 letters, digits and underscores, "
                "and none of its reserved words"
            ) from None
