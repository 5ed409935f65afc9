"""Outcomes per plant and quarter under a policy, by class and cell, at one value of the costs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import elementwise

from bayesdyn.errors import SolverError
from bayesdyn.studies.enforcement import solver
from bayesdyn.studies.enforcement.grid import COSTS, MILLION, STATUS
from bayesdyn.studies.enforcement.policies import Policy, by_status
from bayesdyn.studies.enforcement.regulator import Regulator
from bayesdyn.studies.enforcement.simulate import run_plants
from bayesdyn.studies.enforcement.solver import Solution

OUTCOMES = (
    "compliant_share",
    "violator_share",
    "hpv_share",
    "investment_rate",
    "inspection_rate",
    "violation_rate",
    "mean_fine",
    "pollution_damage",
    "plant_utility",
)
_SCAN = np.append(0.0, 10.0 ** np.arange(-5, 1.25, 0.5))  # Flat fines, in millions.
_IN_STATUS = np.eye(3)[STATUS]


@dataclass(frozen=True)
class Regime:
    """A policy as the kernels take it, and each class's answer to it."""

    inspection_scale: np.ndarray
    fine_scale: np.ndarray
    extra_fines: np.ndarray  # (cells, 2), in millions
    solutions: list[Solution]
    unmatched: np.ndarray  # The cells where no flat fine meets the policy's target.


@dataclass(frozen=True)
class Industry:
    """Plants of some classes, with `costs` (classes, 5), under one regulator."""

    regulator: Regulator
    actions: np.ndarray
    discount: float
    damages: np.ndarray  # (cells, 3), in dollars
    costs: np.ndarray
    weights: np.ndarray

    @cached_property
    def baseline(self) -> list[Solution]:
        cells = np.arange(len(self.damages))
        return [solver.solve(self.actions, cells, row, self.discount) for row in self.costs]

    def regime(self, policy: Policy) -> Regime:
        cells, unmatched = np.arange(len(self.damages)), np.empty(0, int)
        inspections = by_status(policy.inspection_scale, 1.0)
        actions = self.actions if (inspections == 1).all() else self.regulator.actions(inspections)
        costs = self.costs * [policy.cost_scale.get(name, 1.0) for name in COSTS]
        scale = by_status(0.0 if policy.replaces_fines else policy.fine_scale, 1.0)
        extra = np.tile(by_status(policy.flat_fine or 0.0, 0.0)[1:] / MILLION, (len(cells), 1))
        if actions is self.actions and (costs == self.costs).all() and (scale == 1).all():
            return Regime(inspections, scale, extra, self.baseline, unmatched)
        starts = [solution.value.copy() for solution in self.baseline]
        if policy.damage_share is not None:
            extra = policy.damage_share * (self.damages[:, 1:] - self.damages[:, :1]) / MILLION
        elif policy.match:
            fines, unmatched = self._matching_fines(policy.match, actions, costs, starts)
            extra = np.column_stack([fines, fines])
        solutions = [
            solver.solve(actions, cells, row, self.discount, scale, extra, start)
            for row, start in zip(costs, starts, strict=True)
        ]
        return Regime(inspections, scale, extra, solutions, unmatched)

    def expected(self, solutions: list[Solution], cells: np.ndarray | None = None) -> np.ndarray:
        """(outcomes, classes, cells), in the steady state."""
        damages, result = self.damages if cells is None else self.damages[cells], []
        for value, _, steady, means in solutions:
            shares = steady @ _IN_STATUS
            money = MILLION * means[:, 3], (shares * damages).sum(axis=1)
            utility = (1 - self.discount) * (steady * value).sum(axis=1)
            result.append([*shares.T, *means.T[:3], *money, utility])
        return np.swapaxes(result, 0, 1)

    def realised(
        self, regime: Regime, bounds: np.ndarray, cell: np.ndarray, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulate plants. Returns mean outcomes as `expected` does, and the rows behind them."""
        arguments = (self.weights, bounds, cell, np.random.default_rng(seed))
        rows = run_plants(self.regulator, regime.solutions, *arguments, regime.inspection_scale)

        def by_plant(x: np.ndarray) -> np.ndarray:
            return np.add.reduceat(x, bounds[:-1], dtype=float)

        quarters = np.column_stack([by_plant(rows.status == status) for status in range(3)])
        fines = by_plant(regime.fine_scale[rows.lagged_status] * rows.fine)
        fines += (quarters[:, 1:] * regime.extra_fines[cell]).sum(axis=1)
        totals = [
            *quarters.T,
            *map(by_plant, (rows.investment, rows.inspection, rows.violation)),
            MILLION * fines,
            (quarters * self.damages[cell]).sum(axis=1),
            (1 - self.discount) * rows.summed_value,
            np.diff(bounds),
        ]
        shape = len(self.weights), len(self.damages)
        group = rows.latent_class * shape[1] + cell
        sums = np.reshape([np.bincount(group, x, np.prod(shape)) for x in totals], (-1, *shape))
        return sums[:-1] / np.maximum(sums[-1], 1), sums[-1]

    def _matching_fines(
        self, outcome: str, actions: np.ndarray, costs: np.ndarray, starts: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's lowest flat fine that keeps `outcome`, and the cells that have none.

        Those get the scanned fine that comes closest. `starts` follows the latest solves.
        """
        row = OUTCOMES.index(outcome)
        target = self.weights @ self.expected(self.baseline)[row]

        def gap(fines: np.ndarray, cells: np.ndarray) -> np.ndarray:
            cells, extra, solutions = cells.astype(int), np.column_stack([fines, fines]), []
            for own, start in zip(costs, starts, strict=True):
                arguments = (own, self.discount, np.zeros(3), extra, start[cells])
                solutions.append(solver.solve(actions, cells, *arguments))
                start[cells] = solutions[-1].value
            return self.weights @ self.expected(solutions, cells)[row] - target[cells]

        gaps = np.full((len(_SCAN), len(target)), np.nan)
        upper, searching = np.zeros(len(target), int), np.ones(len(target), bool)
        for n, fine in enumerate(_SCAN):
            if outcome == "mean_fine":  # The mean is below the fine, so there is no root below it.
                following = MILLION * _SCAN[min(n + 1, len(_SCAN) - 1)]
                needed = (following >= target) | (n == len(_SCAN) - 1)
            cells = np.flatnonzero(searching & needed if outcome == "mean_fine" else searching)
            gaps[n, cells] = gap(np.full(len(cells), fine), cells)
            crossed = searching & (gaps[n] * gaps[max(n - 1, 0)] < 0)
            upper[crossed] = n
            searching &= ~crossed & (gaps[n] != 0)

        fines, cells = _SCAN[np.nanargmin(abs(gaps), axis=0)], np.flatnonzero(upper)
        if len(cells):
            bracket, tolerances = (_SCAN[upper[cells] - 1], _SCAN[upper[cells]]), {"xrtol": 1e-10}
            roots = elementwise.find_root(gap, bracket, args=(cells,), tolerances=tolerances)
            # A bracket is lost only if the gap at one end is 0 to rounding: the closest one.
            if (~roots.success & (roots.status != -1)).any():
                raise SolverError(f"The flat fine that keeps {outcome} was not found in a cell.")
            fines[cells[roots.success]] = roots.x[roots.success]
        return fines, np.flatnonzero(searching)
