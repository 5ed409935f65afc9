"""Any source as a Table of unchecked cells under the source's own headers."""

import os
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayesdyn.errors import DataError
from bayesdyn.tables import limits
from bayesdyn.tables.cells import as_text
from bayesdyn.tables.delimited import read_delimited
from bayesdyn.tables.excel import read_excel
from bayesdyn.tables.table import Source, Table

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file",
    b"\x89HDF": "a netCDF or HDF5 file, such as a saved fit",
    b"%PDF": "a PDF file",
    b"$FL2": "an SPSS file",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh91AY": "compressed with bzip2",
}


def load(source: Source, wanted: Collection[str] = (), name: str = "") -> Table:
    """Open a source. The `wanted` headers and the table's `name` help to find it in a file."""
    if isinstance(source, Table):
        return replace(source, notes=list(source.notes))
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, f"The {name} DataFrame" if name else "The DataFrame")
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"The {name or 'input'} table must be a pandas DataFrame or the path of a file, "
            f"not a {type(source).__name__}."
        )
    path, origin = Path(source).expanduser(), os.fspath(source)
    try:
        if not path.is_file():
            cause = "is not a regular file" if path.exists() else "does not exist"
            cause = "is a folder" if path.is_dir() else cause
            raise DataError(f"{origin} {cause}. Give the path of a data file.")
        return _from_file(path, origin, wanted, name)
    except (DataError, MemoryError):
        raise
    except PermissionError as error:
        raise DataError(f"{origin} may not be read. Check its permissions.") from error
    except UnicodeError as error:
        raise DataError(f"{origin} is in an unknown encoding. Save it as UTF-8.") from error
    except Exception as error:  # each format's library has its own errors for a broken file
        raise DataError(
            f"{origin} cannot be read; it may be damaged or cut short ({error}). "
            "Save or download it again."
        ) from error


def flatten(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its named index levels as columns, and a fresh index."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def _from_frame(frame: pd.DataFrame, origin: str) -> Table:
    limits.check_shape(origin, *frame.shape)
    if frame.columns.nlevels > 1:
        raise DataError(f"{origin} has several levels of headers. Give each column one name.")
    labelled = (
        frame.index.names == [None] and frame.index.dtype.kind == "i" and frame.index.is_unique
    )
    lines = frame.index.to_numpy() if labelled else np.arange(len(frame))
    frame = flatten(frame)
    frame.columns = pd.Index([as_text(name) for name in frame.columns])
    empty = np.ones(len(frame), bool)
    for _, column in frame.items():
        if empty.any():
            empty &= column.isna().to_numpy()
    if empty.any():
        frame, lines = frame[~empty].reset_index(drop=True), lines[~empty]
    return Table(frame, origin, lines=lines)


def _from_file(path: Path, origin: str, wanted: Collection[str], name: str) -> Table:
    with path.open("rb") as file:
        start = file.read(16)
    for magic, what in _UNREAD.items():
        if start.startswith(magic):
            raise DataError(f"{origin} is {what}. Save the table as CSV, .xlsx, Parquet or Stata.")
    if start.startswith(b"PK\x03\x04"):
        return read_excel(path, origin, wanted, name)
    if start.startswith(b"PAR1\x15") or path.suffix.lower() == ".parquet":
        return _read_parquet(path, origin)
    if start.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        return _read_stata(path, origin)
    return read_delimited(path, origin, wanted)


def _numbered(frame: pd.DataFrame, origin: str) -> Table:
    table = _from_frame(flatten(frame), origin)
    return replace(table, lines=np.asarray(table.lines) + 1)


def _read_parquet(path: Path, origin: str) -> Table:
    from pyarrow import parquet

    about = parquet.read_metadata(path)
    limits.check_shape(origin, about.num_rows, about.num_columns)
    size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    limits.check_size(origin, size, size, limits.MAX_BYTES)
    # Text stays dictionary-encoded, so that a long value is not copied into every row.
    with parquet.ParquetFile(path, read_dictionary=about.schema.names) as file:
        return _numbered(file.read().to_pandas(), origin)


def _read_stata(path: Path, origin: str) -> Table:
    size = path.stat().st_size
    limits.check_size(origin, size, size, limits.MAX_BYTES)
    with (
        warnings.catch_warnings(action="ignore", category=UnicodeWarning),
        pd.read_stata(path, convert_categoricals=False, iterator=True, compression=None) as reader,
    ):
        # pandas has no public way to the row count, or from a variable to its set of labels.
        names = list(reader.variable_labels())
        limits.check_shape(origin, reader._nobs, len(names))
        label_sets = dict(zip(names, reader._lbllist, strict=True))
        table = _numbered(reader.read(), origin)
        labels = reader.value_labels()
    for name, label_set in label_sets.items():
        if label_set in labels and table.frame[name].dtype.kind in "iuf":
            codes = table.codes[name] = table.frame[name]
            words = {c: labels[label_set].get(c, f"{c:.17g}") for c in codes.dropna().unique()}
            table.frame[name] = codes.map(words).astype("str")
    return table
