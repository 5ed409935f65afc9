"""Reduce a panel, once, to the distinct decisions, starts and histories that the kernel scores."""

import numpy as np

from bayesdyn.kernels.unrolled import LANES
from bayesdyn.studies.enforcement import grid
from bayesdyn.studies.enforcement.grid import COMPLIANT, STATES
from bayesdyn.studies.enforcement.kernel.likelihood import Histories
from bayesdyn.studies.enforcement.panel import Panel


def _distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In sorted order, one row of each distinct combination; and each row's number among them."""
    order = np.lexsort(columns[::-1])
    new = np.arange(len(order)) == 0
    for column in columns:
        new[1:] |= np.diff(column[order]) != 0
    number = np.empty(len(order), np.int64)
    number[order] = np.cumsum(new) - 1
    return order[new], number


def _decisions(panel: Panel) -> tuple[np.ndarray, ...]:
    """Each scored choice's plant and decision; then the decisions' tiles, positions and weights."""
    rows = np.flatnonzero(panel.scored & (panel.status > 0))
    plant = panel.plant_of(rows)
    tile, lane = np.divmod(panel.cell[plant], LANES)
    level, weight = grid.neighbours(panel.stock[rows])
    interim = grid.index(level, panel.lag[rows], panel.violation[rows], panel.status[rows])
    position = (interim + STATES * panel.investment[rows].astype(int)) * LANES + lane
    kept, decision = _distinct(tile, position, weight)
    return plant, decision, tile[kept], position[kept], weight[kept]


def _starts(panel: Panel) -> tuple[np.ndarray, ...]:
    """Each plant's start; then the starts' tiles, positions and weights."""
    first = panel.bounds[:-1]
    status = panel.status[first].astype(int)
    level, weight = grid.neighbours(panel.first_stock)
    state = COMPLIANT + status
    if panel.has_pair:
        known = grid.index(level, panel.investment[first], panel.first_lag, status)
        state = np.where(status > 0, known, state)
    tile, lane = np.divmod(panel.cell, LANES)
    position = state * LANES + lane
    kept, start = _distinct(tile, position, weight)
    return start, tile[kept], position[kept], weight[kept]


def _pack(
    tiles: int,
    decisions: list[np.ndarray],
    starts: list[np.ndarray],
    entries: np.ndarray,
    history_start: np.ndarray,
    history_count: np.ndarray,
) -> Histories:
    """`entries` comes sorted by history."""
    entry_tile = decisions[0][entries[:, 1]]
    # Take the histories in turn, so that no sum waits for the one before it.
    turn = np.arange(len(entries)) - np.searchsorted(entries[:, 0], entries[:, 0])
    entries = entries[np.lexsort([turn, entry_tile])]
    sorted_tiles = (decisions[0], entry_tile, starts[0], starts[0][history_start])
    return Histories(
        bounds=np.column_stack([np.searchsorted(t, np.arange(tiles + 1)) for t in sorted_tiles]),
        decision_position=decisions[1].astype(np.int32),
        decision_weight=decisions[2],
        entries=entries.astype(np.uint32),
        start_position=starts[1].astype(np.int32),
        start_weight=starts[2],
        history_start=history_start.astype(np.uint32),
        history_count=history_count.astype(float),
    )


def _tiles(panel: Panel) -> int:
    return -(-len(panel.cells) // LANES)


def by_plant(panel: Panel, keep_idle: bool) -> tuple[Histories, np.ndarray]:
    """The distinct histories, and each plant's. A plant with no choice has -1 unless kept."""
    plant, decision, *decisions = _decisions(panel)
    start, *starts = _starts(panel)
    kept, number = _distinct(plant, decision)
    entries = np.column_stack([plant[kept], decision[kept], np.bincount(number)])

    bounds = np.searchsorted(entries[:, 0], np.arange(len(start) + 1))
    choices = np.zeros(len(start), np.int64)
    seen: dict[bytes, int] = {}
    for n in np.flatnonzero(np.diff(bounds)):
        choices[n] = seen.setdefault(
            entries[bounds[n] : bounds[n + 1], 1:].tobytes(), len(seen) + 1
        )
    plants = np.flatnonzero(keep_idle | (choices > 0))
    kept, number = _distinct(start[plants], choices[plants])
    rows = np.full(len(start), -1)
    rows[plants] = number

    entries = entries[np.isin(entries[:, 0], plants[kept])]
    entries[:, 0] = rows[entries[:, 0]]
    entries = entries[np.argsort(entries[:, 0], kind="stable")]
    counts = np.bincount(number)
    return _pack(_tiles(panel), decisions, starts, entries, start[plants[kept]], counts), rows


def pooled(panel: Panel, copies: np.ndarray | None = None) -> Histories:
    """One history per cell: all that one class needs, if the first state is ignored.

    `copies` says how many times to count each plant.
    """
    plant, decision, *decisions = _decisions(panel)
    counts = np.bincount(decision, None if copies is None else copies[plant])
    cell = decisions[0] * LANES + decisions[1] % LANES
    entries = np.column_stack([cell, np.arange(len(cell)), counts.astype(np.int64)])
    cells = np.arange(len(panel.cells))
    starts = [cells // LANES, COMPLIANT * LANES + cells % LANES, np.zeros(len(cells))]
    entries = entries[np.argsort(cell, kind="stable")]
    return _pack(_tiles(panel), decisions, starts, entries, cells, np.ones(len(cells)))
