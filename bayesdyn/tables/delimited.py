"""CSV and its relatives, in any usual encoding and delimiter, plain or gzipped."""

import csv
import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayesdyn.errors import DataError
from bayesdyn.tables import limits
from bayesdyn.tables.cells import Builder, gather, where
from bayesdyn.tables.encoding import open_text, survey
from bayesdyn.tables.headers import HEAD_ROWS, extent, find_header, matches
from bayesdyn.tables.sheet import assemble
from bayesdyn.tables.table import Table

_BLOCK = 2**22  # characters parsed at a time
# `write_table` puts an apostrophe before text that a spreadsheet would run as a formula.
FORMULA = r"['\s]*[=+@-]"


def read_delimited(path: Path, origin: str, wanted: Collection[str]) -> Table:
    encoding, length = survey(path, origin)
    with open_text(path, encoding) as file:
        head = list(islice(file, HEAD_ROWS))
    delimiter, above, header, skip = _layout(head, origin, wanted)
    limits.check_shape(origin, length - skip, len(header))
    with open_text(path, encoding) as file:
        columns = _read_regular(file, delimiter, skip, len(header))
    if columns is not None:
        lines = np.arange(len(columns[0]), dtype=np.int32) + skip + 1
    else:
        with open_text(path, encoding) as file:
            rows = _rows(islice(file, skip, None), origin, delimiter, skip, header)
            columns, lines = gather(rows, len(header), origin)
    header = [re.sub(f"^'({FORMULA})", r"\1", name) for name in header]
    table = assemble(origin, above, header, list(map(_unescape, columns)), lines, "line")
    table.delimiter = delimiter
    if encoding == "cp1252":
        table.notes.append("The file is not UTF-8, and was read as Windows-1252.")
    return table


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


def _read_regular(file: IO[str], delimiter: str, skip: int, width: int) -> list[pd.Series] | None:
    """The columns, fast, if every line is one full row. Otherwise None."""
    names = [str(i) for i in range(width)]
    options = (
        arrow_csv.ReadOptions(use_threads=False, block_size=8 * _BLOCK, column_names=names),
        arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    builders = [Builder() for _ in names]
    quoted = False
    for _ in range(skip):
        file.readline()
    while text := file.read(_BLOCK) + file.readline():
        text += "" if text.endswith(("\n", "\r")) else "\n"
        quoted = quoted or '"' in text
        try:
            block = arrow_csv.read_csv(pa.BufferReader(text.encode()), *options)
        except pa.ArrowInvalid:
            return None
        for builder, cells in zip(builders, block.columns, strict=True):
            builder.add(cells.combine_chunks())
    columns = [builder.finish() for builder in builders]
    # A line break may be an unclosed quote that swallowed rows; a quote, one after a space.
    odd = (where(column, lambda text: text.str.contains(r'[\r\n]|^ +"')) for column in columns)
    return None if quoted and any(mask.any() for mask in odd) else columns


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
    if not where(column, lambda text: text.str.startswith("'")).any():
        return column
    return column.astype("str").str.replace(f"^'({FORMULA})", r"\1", regex=True)
