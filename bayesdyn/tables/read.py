"""Read a source against a schema, or with none."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

import pandas as pd

from bayesdyn.errors import DataError, check_names
from bayesdyn.tables.cells import BadCells
from bayesdyn.tables.keys import arrange
from bayesdyn.tables.kinds import Context, convert, infer
from bayesdyn.tables.matching import match, match_all
from bayesdyn.tables.numbers import decimal_mark
from bayesdyn.tables.schema import Column, Schema
from bayesdyn.tables.sources import load
from bayesdyn.tables.table import Source, Table, show

_NUMERIC = ("number", "integer", "flag")


def read_table(source: Source, schema: Schema, columns: Mapping[str, str] | None = None) -> Table:
    """Read and check a DataFrame, a Table or a file. `columns` maps our names to the source's.

    The rows come sorted by the schema's key. Optional columns that are absent stay absent.
    """
    declared = {column.name: column for column in schema.columns}
    mapping = dict(columns or {})
    if not schema.extras:
        check_names(f"column of the {schema.name} table", mapping, declared)
    cells = load(source, [mapping.get(name, name) for name in declared | mapping], schema.name)
    positions = match(cells, schema, mapping)
    _require_rows(cells)
    numeric = [
        at
        for name, at in positions.items()
        if name not in declared or declared[name].kind in _NUMERIC
    ]
    contexts = _contexts(cells, numeric)
    values = {}
    for name, position in positions.items():
        if name in declared:
            column = declared[name]
            if name in schema.key and column.kind == "id":
                column = replace(column, missing=False)
            values[name] = _convert(cells, position, column, contexts(name))
        else:
            values[name] = _infer(cells, position, contexts(name))
    table = _result(cells, positions, values)
    del cells, contexts, values
    frame = arrange(table, schema).frame
    for name in frame.select_dtypes("category"):
        text = frame[name].cat
        frame[name] = text.categories.array.take(text.codes.to_numpy(), allow_fill=True)
    return table


def read_raw(source: Source) -> Table:
    """Every column of a source, in its own row order, under snake_case headers.

    Columns of numbers are parsed; the others are categorical text, with NaN where empty. The
    result is a valid source for `read_table`, whose errors then still name the file's lines.
    """
    cells = load(source)
    _require_rows(cells)
    positions = match_all(cells)
    contexts = _contexts(cells, list(positions.values()))
    values, codes, spellings = {}, {}, {}
    for name, position in positions.items():
        header, column = cells.frame.columns[position], cells.frame.iloc[:, position]
        values[name] = infer(column, contexts(name), raw=True)
        if header in cells.codes:
            codes[name] = cells.codes[header]
        if column.dtype.kind == "O" and values[name].dtype.kind != "O":
            spellings[name] = column
    table = _result(cells, positions, values)
    return replace(table, delimiter=cells.delimiter, codes=codes, spellings=spellings)


def _require_rows(cells: Table) -> None:
    if cells.frame.empty:
        raise DataError(f"{cells.origin} has no rows of data. Check that it is the right table.")


def _result(cells: Table, positions: dict[str, int], values: dict[str, pd.Series]) -> Table:
    return Table(
        pd.DataFrame(values, copy=False),
        cells.origin,
        list(dict.fromkeys(cells.notes)),
        cells.lines,
        cells.line_word,
        {name: cells.header(position) for name, position in positions.items()},
    )


def _contexts(cells: Table, numeric: list[int]) -> Callable[[str], Context]:
    """A context for each column, in which the `numeric` columns vouch for the decimal mark."""
    columns = [cells.spellings.get(cells.frame.columns[i], cells.frame.iloc[:, i]) for i in numeric]
    file_mark = cache(partial(decimal_mark, columns))

    def note(name: str, text: str) -> None:
        cells.notes.append(f"Column {name!r}: {text}.")

    return lambda name: Context(cells.delimiter, file_mark, partial(note, name))


def _infer(cells: Table, position: int, context: Context) -> pd.Series:
    values = infer(cells.frame.iloc[:, position], context, raw=False)
    codes = cells.codes.get(cells.frame.columns[position])
    if codes is None or values.dtype.kind == "f":
        return values
    context.note(
        f"the codes were read, not value labels such as {show(values.astype('str').max())}"
    )
    return infer(codes, context, raw=False)


def _convert(cells: Table, position: int, column: Column, context: Context) -> pd.Series:
    """Convert a column by the first of its readings that works."""
    header, values = cells.frame.columns[position], cells.frame.iloc[:, position]
    if column.kind not in _NUMERIC:
        values = cells.spellings.get(header, values)
    readings = [values]
    if (codes := cells.codes.get(header)) is not None:
        readings = (
            [codes] if column.kind == "id" and not _encoded(values, codes) else [values, codes]
        )
    failures = []
    for reading in readings:
        try:
            converted = convert(reading, column, context)
        except BadCells as error:
            failures.append((reading, error))
            continue
        if reading is codes:
            label = show(values.dropna().astype("str").max())
            context.note(f"the codes were read, not value labels such as {label}")
        return converted
    reading, failure = min(failures, key=lambda pair: pair[1].bad.sum())
    frame = pd.DataFrame({column.name: reading})
    blamed = replace(cells, frame=frame, headers={column.name: cells.header(position)})
    remedy = failure.remedy or f"Expected {column.allowed}" + ", or a blank" * column.missing
    raise blamed.error(failure.bad, column.name, failure.problem, remedy)


def _encoded(labels: pd.Series, codes: pd.Series) -> bool:
    """Whether Stata's `encode` made the codes, numbering the true ids in alphabetical order."""
    names = labels.astype("str").groupby(codes).first()
    return bool(names.is_monotonic_increasing and names.is_unique)
