"""Decide which of a source's columns is which of ours."""

import re
from difflib import get_close_matches

from bayesdyn.errors import DataError
from bayesdyn.tables.headers import snake_case, squash
from bayesdyn.tables.schema import Schema
from bayesdyn.tables.table import Table, show


def match(cells: Table, schema: Schema, mapping: dict[str, str]) -> dict[str, int]:
    """The position in the source of each column that is kept, in the result's order."""
    everything = list(range(cells.frame.shape[1]))
    found = {ours: _find(cells, theirs, everything, True) for ours, theirs in mapping.items()}
    rest = [i for i in everything if i not in found.values()]
    for column in schema.columns:
        if column.name not in mapping:
            position = _find(cells, column.name, rest, False)
            rest = [i for i in rest if i != position]
            if position is not None or column.required:
                found[column.name] = position
    if absent := [name for name, position in found.items() if position is None]:
        raise _absent(cells, absent, mapping, rest)
    order = dict.fromkeys([column.name for column in schema.columns] + list(mapping))
    positions = {name: at for name in order if (at := found.get(name)) is not None}
    unused = []
    for position in rest:
        name = snake_case(cells.frame.columns[position])
        if not schema.extras or name in order or re.fullmatch(r"(unnamed_\d+)?", name):
            unused.append(show(cells.header(position)) or "one without a header")
        elif name in positions:
            raise _twice(cells, name, positions[name], position)
        else:
            positions[name] = position
    if unused:
        cells.notes.append(f"Columns not used: {_listed(unused)}.")
    return positions


def match_all(cells: Table) -> dict[str, int]:
    """The position of every column, by its header in snake_case."""
    positions: dict[str, int] = {}
    for position, header in enumerate(cells.frame.columns):
        name = snake_case(header) or f"unnamed_{position}"
        if name in positions:
            raise _twice(cells, name, positions[name], position)
        positions[name] = position
    return positions


def _twice(cells: Table, name: str, first: int, second: int) -> DataError:
    return DataError(
        f"{cells.origin} has two columns that could be {name!r}: {cells.header(first)!r} "
        f"(column {first + 1}) and {cells.header(second)!r} (column {second + 1}). "
        "Rename or remove one."
    )


def _find(cells: Table, name: str, free: list[int], exact: bool) -> int | None:
    """The position of the header `name`: as spelled if `exact`, or else however it is spelled."""
    headers = cells.frame.columns.tolist()
    for fold in (str, snake_case, squash)[0 if exact else 1 :]:
        found = [i for i in free if fold(headers[i]) == fold(name)]
        if len(found) > 1:
            raise _twice(cells, name, found[0], found[1])
        if found:
            return found[0]
    return None


def _listed(names: list[str]) -> str:
    return ", ".join(names[:30]) + (f" and {len(names) - 30} more" if len(names) > 30 else "")


def _absent(cells: Table, absent: list[str], mapping: dict[str, str], rest: list[int]) -> DataError:
    names = [f"{mapping[n]!r} (given for {n})" if n in mapping else repr(n) for n in absent]
    headers = [show(cells.header(i)) or "''" for i in range(cells.frame.shape[1])]
    spare = {snake_case(cells.header(i)): cells.header(i) for i in rest}
    ours = absent[0]
    close = get_close_matches(snake_case(mapping.get(ours, ours)), spare, n=1)
    theirs = spare[close[0]] if close else "YOURS"
    return DataError(
        f"{cells.origin} has no column {', '.join(names)}. Its columns are: "
        f"{_listed(headers) or 'none'}. Add what is missing, or say which is which with "
        f"columns={{{ours!r}: {theirs!r}}} (in the command, --column {ours}=...)."
    )
