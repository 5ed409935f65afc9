"""Sort a table by its key, and check the rules between its rows."""

import numpy as np
import pandas as pd

from bayesdyn.tables.periods import ordinals
from bayesdyn.tables.schema import Schema
from bayesdyn.tables.table import Table, show


def arrange(table: Table, schema: Schema) -> Table:
    """Sort `table` in place. A key column that is optional and absent drops out of the key."""
    frame = table.frame
    key = table.key = tuple(name for name in schema.key if name in frame)
    if not key:
        return table
    ranks = [pd.factorize(frame[name], sort=True)[0].astype(np.int32) for name in key]
    if (order := _order(ranks)) is not None:
        for name in frame:
            frame[name] = frame[name].array.take(order)
        table.lines = order if table.lines is None else table.lines[order]
        ranks = [rank[order] for rank in ranks]
    # same[k] marks the rows that share their first k key columns with the row above.
    same = [np.arange(len(frame)) > 0]
    for rank in ranks:
        same.append(same[-1] & (rank == np.roll(rank, 1)))

    if same[-1].any():
        row = table.first(np.flatnonzero(same[-1]))
        table.require(
            ~same[-1],
            key[-1],
            f"{_named(table, key, row)} is repeated (a duplicate of {table.place(row - 1)})",
            schema.repeated or f"Keep one row for each {' and '.join(key)}.",
        )
    for name in schema.constant:
        if name in frame:
            codes = pd.factorize(frame[name])[0]
            if (changes := same[1] & (codes != np.roll(codes, 1))).any():
                row = table.first(np.flatnonzero(changes))
                table.require(
                    ~changes,
                    name,
                    f"{name} changes within {_named(table, key[:1], row)}: it is "
                    f"{show(frame[name].iloc[row - 1]) or 'blank'} on {table.place(row - 1)}",
                    f"Give each {key[0]} one {name}, or a new id from where it changes.",
                )
    if schema.consecutive and key[-1] == schema.key[-1]:
        _check_gaps(table, key, same[-2])
    return table


def _order(ranks: list[np.ndarray]) -> np.ndarray | None:
    """The stable order of the rows by their ranks, or None if they are in order."""
    joint = np.zeros(len(ranks[0]), np.int64)
    for rank in ranks:
        if joint.max() >= 2**31:
            joint = np.unique(joint, return_inverse=True)[1]
        joint = joint * (int(rank.max()) + 2) + rank + 1
    return joint.argsort(kind="stable") if (joint[1:] < joint[:-1]).any() else None


def _check_gaps(table: Table, key: tuple[str, ...], continues: np.ndarray) -> None:
    periods = table.frame[key[-1]]
    table.require(periods.notna(), key[-1], "the value is missing", "Fill it in.")
    steps = ordinals(periods)
    if not (gaps := continues & (steps != np.roll(steps, 1) + 1)).any():
        return
    row = table.first(np.flatnonzero(gaps))
    before, after = periods.iloc[row - 1], periods.iloc[row]
    owner = f" of {_named(table, key[:-1], row)}" if len(key) > 1 else ""
    remedy = "Add the rows in between, so that the periods are consecutive"
    if len(key) > 1:
        remedy += f", or give the {key[0]} a new id after the gap"
    # 199712 to 199801, 200704 to 200801, and 20074 to 20081
    if periods.dtype.kind == "i" and before > 10_000 and after - before in (89, 97, 7):
        remedy = "If these are quarters or months, write them as 2007Q1 or 1997-07"
    problem = f"there is a gap in the rows{owner}, between {key[-1]} {before} and {after}"
    table.require(~gaps, key[-1], problem, remedy)


def _named(table: Table, names: tuple[str, ...], row: int) -> str:
    return ", ".join(f"{name} {show(table.frame[name].iloc[row]) or 'blank'}" for name in names)
