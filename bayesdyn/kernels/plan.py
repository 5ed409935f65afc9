"""The analysis of a transition pattern, done once: an order of states and where each entry goes."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayesdyn import limits
from bayesdyn.errors import SpecificationError
from bayesdyn.kernels import sparse_lu
from bayesdyn.kernels.jit import inline

_PARTS = 9


def make_plan(
    action: np.ndarray, source: np.ndarray, destination: np.ndarray, actions: int, states: int
) -> np.ndarray:
    """The plan for entries that lead from `source` to `destination` under `action`.

    It is one array, so that it passes to a kernel as one argument. `unpack` names its parts.
    """
    own = np.arange(states)
    ends = (np.r_[source, own], np.r_[destination, own])
    pattern = sparse.csr_array((np.ones(ends[0].size), ends), shape=(states, states))
    best = None
    for order in _orders(pattern):
        permuted = pattern[order][:, order]
        most = limits.FACTOR_ENTRIES if best is None else min(limits.FACTOR_ENTRIES, best[0])
        *factors, work = sparse_lu.analyse(
            permuted.indptr.astype(np.int64), permuted.indices.astype(np.int64), most
        )
        if work >= 0 and (best is None or work < best[0]):
            best = (work, order, factors)
        if 0 <= work <= 4 * pattern.nnz:  # No order could do much better.
            break
    if best is None:
        raise SpecificationError(
            f"The transitions' factors would pass the limit of {limits.FACTOR_ENTRIES:,} entries. "
            "Use fewer states or sparser transitions."
        )
    _, order, (starts, columns) = best
    place = np.argsort(order)
    rows, targets = action * states + place[source], place[destination]
    entries = np.lexsort((targets, rows))
    keys = np.sort(np.repeat(own, np.diff(starts)) * states + columns)
    columns, diagonal = keys % states, np.searchsorted(keys, own * (states + 1))
    slots = np.searchsorted(keys, place[source] * states + targets)
    row_starts = np.searchsorted(rows[entries], np.arange(actions * states + 1))
    parts = [
        *(order, row_starts, entries, rows[entries], targets[entries], slots[entries]),
        *(starts, columns, diagonal),
    ]
    bounds = np.cumsum([_PARTS + 1, *(part.size for part in parts)])
    return np.concatenate([bounds, *parts]).astype(np.uint64)


def _orders(pattern: sparse.csr_array) -> Iterator[np.ndarray]:
    """Orders to try: the user's with states that many others reach put last; minimum degree."""
    states = pattern.shape[0]
    reached = np.bincount(pattern.indices, minlength=states)
    yield np.argsort(reached > 3 * np.median(reached), kind="stable")
    dominant = sparse.csc_array(pattern + sparse.diags_array(pattern.sum(axis=1)))
    factors = splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    yield np.argsort(factors.perm_c)


@inline
def unpack(plan: np.ndarray) -> tuple[np.ndarray, ...]:
    """A plan's parts. States are in the plan's order, and a row is action * states + state."""
    return (
        plan[plan[0] : plan[1]],  # order: the user's number of each state
        plan[plan[1] : plan[2]],  # row_starts: where each row's entries begin
        plan[plan[2] : plan[3]],  # entries: the user's number of each entry
        plan[plan[3] : plan[4]],  # rows: each entry's row
        plan[plan[4] : plan[5]],  # targets: each entry's next state
        plan[plan[5] : plan[6]],  # slots: each entry's position in the factors
        plan[plan[6] : plan[7]],  # starts, columns, diagonal: the factors' pattern
        plan[plan[7] : plan[8]],
        plan[plan[8] : plan[9]],
    )
