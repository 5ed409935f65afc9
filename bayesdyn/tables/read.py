"""Read a source against a schema, or with none."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from functools import cache, partial

import pandas as pd

from bayesdyn.errors import DataError, check_names
from bayesdyn.tables.cells import BadCells
from bayesdyn.tables.headers import snake_case, squash
from bayesdyn.tables.keys import arrange
from bayesdyn.tables.kinds import Context, convert, infer
from bayesdyn.tables.numbers import decimal_mark
from bayesdyn.tables.schema import Column, Schema
from bayesdyn.tables.sources import load
from bayesdyn.tables.table import Source, Table, show


def read_table(source: Source, schema: Schema, columns: Mapping[str, str] | None = None) -> Table:
    """Read and check a DataFrame, a Table or a file. `columns` maps our names to the source's.

    The rows come sorted by the schema's key. Optional columns that are absent stay absent.
    """
    declared = {column.name: column for column in schema.columns}
    mapping = dict(columns or {})
    if not schema.extras:
        check_names(f"column of the {schema.name} table", mapping, declared)
    cells = load(source, [mapping.get(name, name) for name in declared | mapping], schema.name)
    positions = _match(cells, schema, mapping)
    _require_rows(cells)
    contexts = _contexts(cells)
    values = {}
    for name, position in positions.items():
        if name in declared:
            column = declared[name]
            if name in schema.key and column.kind == "id":
                column = replace(column, missing=False)
            values[name] = _convert(cells, position, column, contexts(name))
        else:
            values[name] = infer(cells.frame.iloc[:, position], contexts(name), raw=False)
    table = _result(cells, positions, values)
    del cells, contexts, values
    return arrange(table, schema)


def read_raw(source: Source) -> Table:
    """Every column of a source, in its own row order, under snake_case headers.

    Columns of numbers are parsed; the others are categorical text, with NaN where empty. The
    result is a valid source for `read_table`, whose errors then still name the file's lines.
    """
    cells = load(source)
    _require_rows(cells)
    positions: dict[str, int] = {}
    for position, header in enumerate(cells.frame.columns):
        name = snake_case(header) or f"unnamed_{position}"
        if name in positions:
            raise _twice(cells, name, positions[name], position)
        positions[name] = position
    contexts = _contexts(cells)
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


def _header(cells: Table, position: int) -> str:
    name = cells.frame.columns[position]
    return cells.headers.get(name, name)


def _result(cells: Table, positions: dict[str, int], values: dict[str, pd.Series]) -> Table:
    return Table(
        pd.DataFrame(values, copy=False),
        cells.origin,
        list(dict.fromkeys(cells.notes)),
        cells.lines,
        cells.line_word,
        {name: _header(cells, position) for name, position in positions.items()},
    )


def _contexts(cells: Table) -> Callable[[str], Context]:
    file_mark = cache(lambda: decimal_mark(cells.frame.assign(**cells.spellings)))

    def note(name: str, text: str) -> None:
        cells.notes.append(f"Column {name!r}: {text}.")

    return lambda name: Context(cells.delimiter, file_mark, partial(note, name))


def _twice(cells: Table, name: str, first: int, second: int) -> DataError:
    return DataError(
        f"{cells.origin} has two columns that could be {name!r}: {_header(cells, first)!r} "
        f"(column {first + 1}) and {_header(cells, second)!r} (column {second + 1}). "
        "Rename or remove one."
    )


def _find(cells: Table, name: str, free: list[int], exact: bool) -> int | None:
    """The position of the header `name`: as spelled if `exact`, or else however it is spelled."""
    for fold in (str, snake_case, squash)[0 if exact else 1 :]:
        found = [i for i in free if fold(cells.frame.columns[i]) == fold(name)]
        if len(found) > 1:
            raise _twice(cells, name, found[0], found[1])
        if found:
            return found[0]
    return None


def _match(cells: Table, schema: Schema, mapping: dict[str, str]) -> dict[str, int]:
    """The position in the source of each column that is kept, in the result's order."""
    everything = list(range(cells.frame.shape[1]))
    found = {ours: _find(cells, theirs, everything, True) for ours, theirs in mapping.items()}
    for column in schema.columns:
        if column.name not in mapping:
            free = [i for i in everything if i not in found.values()]
            position = _find(cells, column.name, free, False)
            if position is not None or column.required:
                found[column.name] = position
    rest = [i for i in everything if i not in found.values()]
    if absent := [name for name, position in found.items() if position is None]:
        raise _absent(cells, absent, mapping, rest)
    order = dict.fromkeys([column.name for column in schema.columns] + list(mapping))
    positions = {name: at for name in order if (at := found.get(name)) is not None}
    unused = []
    for position in rest:
        name = snake_case(cells.frame.columns[position])
        if not schema.extras or name in order or re.fullmatch(r"(unnamed_\d+)?", name):
            unused.append(show(_header(cells, position)) or "one without a header")
        elif name in positions:
            raise _twice(cells, name, positions[name], position)
        else:
            positions[name] = position
    if unused:
        cells.notes.append(f"Columns not used: {_listed(unused)}.")
    return positions


def _listed(names: list[str]) -> str:
    return ", ".join(names[:30]) + (f" and {len(names) - 30} more" if len(names) > 30 else "")


def _absent(cells: Table, absent: list[str], mapping: dict[str, str], rest: list[int]) -> DataError:
    names = [f"{mapping[n]!r} (given for {n})" if n in mapping else repr(n) for n in absent]
    headers = [show(_header(cells, i)) or "''" for i in range(cells.frame.shape[1])]
    spare = {snake_case(_header(cells, i)): _header(cells, i) for i in rest}
    ours = absent[0]
    close = get_close_matches(snake_case(mapping.get(ours, ours)), spare, n=1)
    theirs = spare[close[0]] if close else "YOURS"
    return DataError(
        f"{cells.origin} has no column {', '.join(names)}. Its columns are: "
        f"{_listed(headers) or 'none'}. Add what is missing, or say which is which with "
        f"columns={{{ours!r}: {theirs!r}}} (in the command, --column {ours}=...)."
    )


def _convert(cells: Table, position: int, column: Column, context: Context) -> pd.Series:
    header, values = cells.frame.columns[position], cells.frame.iloc[:, position]
    if header in cells.spellings and column.kind not in ("number", "integer", "flag"):
        values = cells.spellings[header]
    try:
        try:
            return convert(values, column, context)
        except BadCells as error:
            if header not in cells.codes or column.kind not in (
                "number",
                "integer",
                "flag",
                "period",
            ):
                raise
            label = show(values[error.bad].iloc[0])
            context.note(f"the codes were read, not their value labels such as {label}")
            values = cells.codes[header]
            return convert(values, column, context)
    except BadCells as error:
        frame = pd.DataFrame({column.name: values})
        blamed = replace(cells, frame=frame, headers={column.name: _header(cells, position)})
        remedy = error.remedy or f"Expected {column.allowed}" + ", or a blank" * column.missing
        blamed.require(~error.bad, column.name, error.problem, remedy)
        raise
