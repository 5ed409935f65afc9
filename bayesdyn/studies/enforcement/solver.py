"""The plant's problem from Python: solve cells, and score a panel."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from bayesdyn.errors import SolverError
from bayesdyn.kernels.unrolled import LANES
from bayesdyn.studies.enforcement.grid import COSTS, STATES
from bayesdyn.studies.enforcement.kernel import likelihood, steady
from bayesdyn.studies.enforcement.kernel.likelihood import Histories


class Solution(NamedTuple):
    """One class in the long run. The first three are (cells, STATES)."""

    value: np.ndarray
    invest: np.ndarray  # By interim state.
    steady: np.ndarray
    means: np.ndarray  # (cells, 5): investment, inspection, violation, fine in millions, HPV


def unsolved(costs: np.ndarray) -> SolverError:
    named = ", ".join(f"{name}={np.round(x, 4)}" for name, x in zip(COSTS, costs.T, strict=True))
    return SolverError(
        f"The plant's problem could not be solved at {named}. Try costs of a more usual size, "
        "and check the regulator's coefficients."
    )


def solve(
    actions: np.ndarray,
    cells: np.ndarray,
    costs: np.ndarray,
    discount: float,
    fine_scale: np.ndarray | None = None,
    extra_fines: np.ndarray | None = None,
    start: np.ndarray | None = None,
) -> Solution:
    """Solve the cells with these numbers. `steady.solve_cells` describes the arguments."""
    solved, solution, means = steady.solve_cells(
        actions,
        cells.astype(np.int64),
        np.array(costs, dtype=float),
        float(discount),
        np.ones(3) if fine_scale is None else fine_scale,
        np.zeros((len(cells), 2)) if extra_fines is None else np.ascontiguousarray(extra_fines),
        np.zeros((len(cells), STATES)) if start is None else start,
    )
    if not solved:
        raise unsolved(costs)
    return Solution(solution[0], solution[1], solution[2], means)


def tiled(values: np.ndarray) -> np.ndarray:
    """(tiles * LANES, STATES) as (tiles, STATES, LANES)."""
    return np.ascontiguousarray(values.reshape(-1, LANES, STATES).transpose(0, 2, 1))


class Score(NamedTuple):
    """What `likelihood.evaluate` returns."""

    total: float
    costs_bar: np.ndarray
    weights_bar: np.ndarray
    actions_bar: np.ndarray
    log_choices: np.ndarray
    masses: np.ndarray


@dataclass(frozen=True)
class Scorer:
    """The likelihood of a reduced panel under one regulator.

    Newton's method starts from the tangent plane of V at the nearest of some fixed costs, the
    anchors. They save steps, and change no result by more than the solver's tolerance.
    """

    actions: np.ndarray
    discount: float
    initial: int
    histories: Histories
    anchors: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))
    planes: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 6, STATES * LANES)))

    def __call__(
        self, costs: np.ndarray, weights: np.ndarray | None = None, depth: int = likelihood.COSTS
    ) -> Score:
        costs = np.array(costs, dtype=float, ndmin=2, order="C")
        weights = np.ones(1) if weights is None else np.array(weights, dtype=float)
        fixed = (self.actions, self.discount, self.initial, depth, self.anchors, self.planes)
        total, *rest = likelihood.evaluate(costs, weights, *fixed, *self.histories)
        return Score(float(total[0]), *rest)

    def anchored(self, anchors: np.ndarray) -> Self:
        """The same likelihood, quicker near these rows of costs."""
        anchors, step = np.array(anchors, dtype=float, ndmin=2), 1e-4
        cells = np.arange(len(self.actions) * LANES)
        planes = np.empty((len(anchors), len(self.actions), 6, STATES, LANES))
        for plane, costs in zip(planes, anchors, strict=True):
            value = solve(self.actions, cells, costs, self.discount).value
            plane[:, 5] = tiled(value)
            for n, moved in enumerate(costs + step * np.eye(5)):
                nearby = solve(self.actions, cells, moved, self.discount, start=value).value
                plane[:, n] = tiled(nearby - value) / step
        return replace(self, anchors=anchors, planes=planes.reshape(*planes.shape[:3], -1))
