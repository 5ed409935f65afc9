"""CSV and its relatives, in any usual encoding and delimiter, plain or gzipped."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayesdyn.errors import DataError
from bayesdyn.tables import limits
from bayesdyn.tables.cells import TEXT, categorical, gather
from bayesdyn.tables.headers import HEAD_ROWS, extent, find_header, matches
from bayesdyn.tables.sheet import assemble
from bayesdyn.tables.table import Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# `write_table` puts an apostrophe before text that a spreadsheet would run as a formula.
FORMULA = r"['\s]*[=+@-]"


def read_delimited(path: Path, origin: str, wanted: Collection[str]) -> Table:
    encoding, length = _survey(path, origin)
    with _text(path, encoding) as file:
        head = list(islice(file, HEAD_ROWS))
    delimiter, above, header, skip = _layout(head, origin, wanted)
    limits.check_shape(origin, length - skip, len(header))
    columns = _read_regular(path, encoding, delimiter, skip, len(header))
    if columns is not None:
        lines = np.arange(len(columns[0]), dtype=np.int32) + skip + 1
    else:
        with _text(path, encoding) as file:
            rows = _rows(islice(file, skip, None), origin, delimiter, skip, header)
            columns, lines = gather(rows, len(header), origin)
    header = [re.sub(f"^'({FORMULA})", r"\1", name) for name in header]
    table = assemble(origin, above, header, list(map(_unescape, columns)), lines, "line")
    table.delimiter = delimiter
    if encoding == "cp1252":
        table.notes.append("The file is not UTF-8, and was read as Windows-1252.")
    return table


def _binary(path: Path) -> Any:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if zipped else path.open("rb")


def _text(path: Path, encoding: str) -> IO[str]:
    return io.TextIOWrapper(
        _binary(path), "utf-8-sig" if encoding == "utf-8" else encoding, newline=""
    )


def _survey(path: Path, origin: str) -> tuple[str, int]:
    """The encoding and the number of lines, from one pass that enforces the limits."""
    stored = path.stat().st_size
    limits.check_size(origin, stored, stored, limits.MAX_BYTES)
    with _binary(path) as file:
        block = file.read(limits.MAX_LINE_BYTES)
        encoding = next((name for mark, name in _MARKS if block.startswith(mark)), "utf-8")
        even, odd = block[0:400:2].count(0), block[1:400:2].count(0)
        if encoding == "utf-8" and abs(even - odd) > len(block[:400]) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        decoder = codecs.getincrementaldecoder("utf-8")()
        size = lines = 0
        accented = False
        while block:
            ends = block.count(b"\n") or block.count(b"\r")
            size, lines = size + len(block), lines + ends
            limits.check_size(origin, size, stored, limits.MAX_BYTES)
            limits.check_shape(origin, lines - 1, 1)
            if encoding in ("utf-8", "cp1252") and b"\0" in block:
                raise DataError(f"{origin} is not a text file, or is damaged. Save it as CSV.")
            if not ends and len(block) == limits.MAX_LINE_BYTES:
                raise DataError(
                    f"{origin} has a line longer than the limit of {len(block):,} bytes. "
                    "Save it as CSV, with a line for each row."
                )
            if encoding == "utf-8":
                try:
                    accented |= not decoder.decode(
                        block, len(block) < limits.MAX_LINE_BYTES
                    ).isascii()
                except UnicodeDecodeError as error:
                    if accented or not error.object[: error.start].isascii():
                        line = lines - error.object[error.start :].count(b"\n") + 1
                        raise DataError(
                            f"{origin}, line {line}: the file starts as UTF-8 but goes on in "
                            "another encoding. Save all of it as UTF-8."
                        ) from None
                    encoding = "cp1252"
            block = file.read(limits.MAX_LINE_BYTES)
    return encoding, lines


def _layout(
    head: list[str], origin: str, wanted: Collection[str]
) -> tuple[str, list[list[str]], list[str], int]:
    """The delimiter, the rows above the header, the header, and the line on which it ends."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0]) if head else None
    layouts = []
    for delimiter in declared[1] if declared else ",;\t|":
        reader = csv.reader(head, delimiter=delimiter, skipinitialspace=True)
        rows: list[list[str]] = []
        ends = []
        try:
            for row in reader:
                limits.check_shape(origin, 1, len(row))
                rows.append([] if declared and not rows else row)
                ends.append(reader.line_num)
        except csv.Error:
            pass  # reported with its line when the rows are read
        if (at := find_header(rows, wanted)) is not None:
            header = rows[at]
            alike = sum(len(row) == len(header) for row in rows[at:])
            words = sum(bool(re.match(r"\s*[^\W\d]", cell)) for cell in header)
            score = (matches(header, wanted), len(header) > 1 and alike > 1, alike, words)
            layouts.append((score, (delimiter, rows[:at], header, ends[at])))
    if not layouts:
        raise DataError(f"{origin} is empty. It needs a header and a line for each row.")
    return max(layouts, key=lambda layout: layout[0])[1]


def _read_regular(
    path: Path, encoding: str, delimiter: str, skip: int, width: int
) -> list[pd.Series] | None:
    """The columns, fast, if every line is one full row. Otherwise None."""
    names = [str(i) for i in range(width)]
    try:
        with _binary(path) as file:
            content = arrow_csv.read_csv(
                file,
                arrow_csv.ReadOptions(
                    use_threads=False,
                    block_size=4 * limits.MAX_LINE_BYTES,
                    skip_rows=skip,
                    column_names=names,
                    encoding=encoding,
                ),
                arrow_csv.ParseOptions(
                    delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT)),
            )
    except pa.ArrowInvalid:
        return None
    chunks = [column.chunks for column in content.columns]
    del content
    columns = []
    while chunks:
        columns.append(categorical(chunks.pop(0)))
        # A line break may be an unclosed quote that swallowed rows; a quote, one after a space.
        if columns[-1].cat.categories.str.contains(r'[\r\n]|^ +"').any():
            return None
    return columns


def _rows(
    lines: Iterator[str], origin: str, delimiter: str, skip: int, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line on which it starts. A row of another width is refused."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    width, line = extent(header), skip + 1
    remark = None  # a line of prose, allowed if no row follows it
    try:
        for row in reader:
            if len(row) == len(header) or (len(row) >= width and extent(row) <= len(header)):
                if remark and extent(row):
                    raise remark
                yield line, row
            elif extent(row):
                error = DataError(
                    f"{origin}, line {line}: the row has {len(row)} cells and the header has "
                    f"{width}. "
                    + (
                        f"Put quotes around cells that contain {delimiter!r}."
                        if len(row) > width
                        else "Give it every cell, blank if need be, and check that the file "
                        "was not cut short."
                    )
                )
                if len(row) > 1 or " " not in row[0].strip():
                    raise error
                remark = remark or error
                yield line, row
            line = skip + reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"{origin}, line {line}: a quoted cell is not closed properly ({error}). "
            'Close it, and write a quote inside a cell as "".'
        ) from None


def _unescape(column: pd.Series) -> pd.Series:
    values = column.cat.categories
    if not values.str.startswith("'").any():
        return column
    plain = pd.Categorical(values.str.replace(f"^'({FORMULA})", r"\1", regex=True))
    return pd.Series(plain.take(column.cat.codes.to_numpy()))
