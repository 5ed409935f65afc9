"""A checked panel as arrays, with the state in which each quarter opens."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdyn.kernels.jit import kernel
from bayesdyn.studies.enforcement.grid import MILLION, PERSISTENCE, STATUSES, TOP
from bayesdyn.studies.enforcement.schema import CELL
from bayesdyn.tables import Table, ordinals

_PAIR = ("depreciated_violations", "lag_investment")


@dataclass(frozen=True)
class Panel:
    """Rows are sorted by plant and quarter. Statuses are 0, 1 and 2; fines are in millions."""

    cells: pd.DataFrame  # region, sector, gravity, and the cell's share of plants
    plants: pd.Index
    bounds: np.ndarray  # Each plant's first row, then the number of rows.
    cell: np.ndarray  # By plant.
    has_pair: bool
    # By row:
    follows: np.ndarray  # The row above is this plant's previous quarter.
    scored: np.ndarray  # The opening state is known. Elsewhere it is a guess.
    status: np.ndarray
    inspection: np.ndarray
    violation: np.ndarray
    fine: np.ndarray
    investment: np.ndarray
    lagged_status: np.ndarray
    stock: np.ndarray
    lag: np.ndarray
    lag2: np.ndarray
    # By plant, the stock at the end of its first row and the investment before it:
    first_stock: np.ndarray
    first_lag: np.ndarray

    def plant_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.bounds, rows, side="right") - 1


@kernel
def _opening_states(
    bounds: np.ndarray,
    follows: np.ndarray,
    events: np.ndarray,
    has_pair: bool,
    first_stock: np.ndarray,
    first_lag: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`events` holds status, violation and investment. The result's flags are s, a and b."""
    scored, stock = np.zeros(len(follows), np.bool_), np.zeros(len(follows))
    flags = np.zeros((3, len(follows)), np.int8)
    for plant in range(len(bounds) - 1):
        known, s, d, a, b = False, 0, 0.0, 0, 0
        for row in range(bounds[plant], bounds[plant + 1]):
            if not follows[row]:
                known, s, d, a, b = False, 0, 0.0, 0, 0
            scored[row], stock[row] = known, d
            flags[0, row], flags[1, row], flags[2, row] = s, a, b
            s, d, a, b = (
                events[0, row],
                min(TOP, PERSISTENCE * d + events[1, row]),
                events[2, row],
                a,
            )
            if s == 0:
                known, d, a, b = True, 0.0, 0, 0
            elif has_pair and row == bounds[plant]:
                known, d, b = True, first_stock[plant], first_lag[plant]
    return scored, stock, flags


def _first_pair(table: Table, first: np.ndarray, status: np.ndarray) -> list[np.ndarray] | None:
    """The optional pair on each plant's first row, which is 0 in compliance."""
    frame = table.frame
    given = [name for name in _PAIR if name in frame]
    if not given:
        return None
    table.require(
        len(given) == 2,
        given[0],
        f"the columns {' and '.join(_PAIR)} go together, and one is absent",
        "Add the other column, or drop this one.",
    )
    needed = first & (status > 0)
    for name in _PAIR:
        table.require(
            ~needed | frame[name].notna(),
            name,
            "the value is missing on the first row of a plant that is out of compliance",
            f"Fill it in, or drop both {' and '.join(_PAIR)}.",
        )
    table.require(
        ~needed | (frame[_PAIR[0]] <= TOP),
        _PAIR[0],
        f"the stock of violations is above the top of the grid, {TOP}",
        f"Cap it at {TOP}, as the model does.",
    )
    return [np.where(needed[first], frame[name].to_numpy()[first], 0.0) for name in _PAIR]


def read_panel(table: Table, skip_gaps: bool = False, notes: list[str] | None = None) -> Panel:
    """Derive the states, and add to `notes` what is changed or left unscored."""
    frame = table.frame
    codes, plants = pd.factorize(frame["plant"])
    first = np.diff(codes, prepend=-1) != 0
    follows = ~first & (np.diff(ordinals(frame["quarter"]), prepend=0) == 1)
    if not skip_gaps:
        table.require(
            first | follows,
            "quarter",
            "there is a gap in the plant's quarters before this one",
            'Add the missing rows, or pass gaps="skip" to score the plant again from its next '
            "quarter in compliance. Write calendar quarters as 2007Q1.",
        )
    status = np.zeros(len(frame), np.int8)
    for code in (1, 2):
        status[(frame["status"] == STATUSES[code]).to_numpy()] = code
    violation, reported = (frame[name].to_numpy(np.int8) for name in ("violation", "investment"))
    investment = reported * (status > 0)

    bounds = np.append(np.flatnonzero(first), len(frame))
    pair = _first_pair(table, first, status)
    first_stock, first_lag = pair or np.zeros((2, len(plants)))
    first_lag = first_lag.astype(np.int8)
    events = np.stack([status, violation, investment])
    scored, stock, flags = _opening_states(
        bounds, follows, events, pair is not None, first_stock, first_lag
    )
    counts = {
        "investments in compliance, read as 0": (reported != investment).sum(),
        "gaps in the plants' records": (~first & ~follows).sum(),
        "rows not scored, besides each plant's first, since the stock of violations is "
        "unknown until a plant has been in compliance": (~first & ~scored).sum(),
    }
    if notes is not None:
        notes.extend(f"panel: {what}: {count:,}." for what, count in counts.items() if count)

    groups = frame[CELL].iloc[bounds[:-1]].groupby(CELL)
    return Panel(
        cells=(groups.size() / len(plants)).rename("share").reset_index(),
        plants=pd.Index(plants, name="plant"),
        bounds=bounds,
        cell=groups.ngroup().to_numpy(),
        has_pair=pair is not None,
        follows=follows,
        scored=scored,
        status=status,
        inspection=frame["inspection"].to_numpy(np.int8),
        violation=violation,
        fine=frame["fine"].to_numpy() / MILLION,
        investment=investment,
        lagged_status=flags[0],
        stock=stock,
        lag=flags[1],
        lag2=flags[2],
        first_stock=first_stock,
        first_lag=first_lag,
    )
