"""The equations as the terms that the `linear` kernel takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesdyn.studies.monitoring import kernel
from bayesdyn.studies.monitoring.equations import Equation


@dataclass(frozen=True)
class Block:
    """An equation with its regressors' centres, and what explains its plant effects."""

    equation: Equation
    centres: pd.Series  # By regressor, and under "initial" for `initial`.
    initial: np.ndarray | None  # By plant: own past inspections in its first period, if they vary.

    @property
    def names(self) -> list[str]:
        return list(self.equation.columns)

    @cached_property
    def offsets(self) -> np.ndarray:
        """The regressors' centres, in their order."""
        return self.centres[self.names].to_numpy()

    def filled(self, name: str) -> np.ndarray:
        """A regressor with its plant's mean, or failing that its centre, where it has no value."""
        column = self.equation.columns[name]
        known = np.isfinite(column)
        means = np.where(known, column, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        return np.where(known, column, np.where(known.any(axis=0), means, self.centres[name]))


def block(equation: Equation, own_past: np.ndarray | None, inherited: pd.Series | None) -> Block:
    """Centred at the means, unless `inherited` gives the centres of a model on other data."""
    centres = pd.Series(equation.x.mean(axis=0), list(equation.columns))
    initial = None
    if own_past is not None:
        first = own_past[equation.used.argmax(axis=0), np.arange(own_past.shape[1])]
        inside = first[equation.used.any(axis=0)]
        if np.ptp(inside) > 0:
            initial, centres["initial"] = first, inside.mean()
    if inherited is not None:
        centres.update(inherited)
    return Block(equation, centres, initial)


def _compress(column: np.ndarray, used: np.ndarray) -> tuple[int, np.ndarray]:
    """How a column varies where it is used, and a finite grid that varies in that way only."""
    for kind, axis in ((kernel.BY_PERIOD, 1), (kernel.BY_PLANT, 0)):
        highest = np.max(column, axis=axis, where=used, initial=-np.inf, keepdims=True)
        if (column == highest)[used].all():
            return kind, np.broadcast_to(np.nan_to_num(highest, neginf=0.0), used.shape)
    return kernel.BOTH, np.where(used, column, 0.0)


def terms(
    blocks: Sequence[Block], constant: bool, chances: Mapping[str, int], copies: int = 1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernel's `x`, `terms` and `offsets`, for `copies` equations from each block.

    An equation's terms are its regressors, its constant and its `initial`, in that order. The
    regressors in `chances` are read from that row of the probabilities.
    """
    shape = blocks[0].equation.used.shape
    grids, rows, offsets = [np.ones(shape)], [], []
    for b, part in enumerate(blocks):
        own = []
        for name, column in part.equation.columns.items():
            if name in chances:
                own.append((chances[name], kernel.CHANCE, part.centres[name]))
            else:
                kind, grid = _compress(column - part.centres[name], part.equation.used)
                own.append((len(grids), kind, 0.0))
                grids.append(grid)
        if constant:
            own.append((0, kernel.BY_PERIOD, 0.0))
        if part.initial is not None:
            own.append((len(grids), kernel.BY_PLANT, part.centres["initial"]))
            grids.append(np.broadcast_to(part.initial, shape))
        for e in range(b * copies, (b + 1) * copies):
            rows += [(e, column, kind) for column, kind, _ in own]
            offsets += [offset for _, _, offset in own]
    return np.array(grids), np.array(rows, np.int64).reshape(-1, 3), np.array(offsets, float)
