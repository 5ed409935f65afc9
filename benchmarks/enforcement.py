"""The enforcement study at the paper's size, against a dense Newton solver in NumPy and LAPACK."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg, optimize, sparse, special

from bayesdyn.kernels.unrolled import LANES
from bayesdyn.studies import enforcement
from bayesdyn.studies.enforcement import gmm, grid
from bayesdyn.studies.enforcement.examples import TWO_CLASSES
from bayesdyn.studies.enforcement.grid import COMPLIANT, DISCOUNT, RETURN, STATES
from bayesdyn.studies.enforcement.kernel import bellman, likelihood
from benchmarks.contract import HotKernel, Study
from benchmarks.measure import compare, in_turn, seconds

SIZE = COMPLIANT + 1
# About a posterior standard deviation from the published costs.
COSTS = np.array(list(enforcement.PUBLISHED.values())) + [0.02, 0.04, -0.07, 0.3, 0.008]
factor = partial(linalg.lu_factor, overwrite_a=True, check_finite=False)
solve = partial(linalg.lu_solve, check_finite=False)


def _following() -> np.ndarray:
    """By choice, the matrix from interim state to next quarter's state."""
    matrices = np.zeros((2, SIZE, SIZE))
    matrices[:, COMPLIANT, COMPLIANT] = 1
    for x, level, lag, v, s in np.ndindex(2, grid.LEVELS, 2, 2, 2):
        below, weight = grid.index(grid.NEXT_LEVEL[level, v], x, lag, s + 1), grid.NEXT_WEIGHT
        row = matrices[x, grid.index(level, lag, v, s + 1)]
        row[[below, below + 8]] = 1 - weight[level, v], weight[level, v]
    return matrices


NEXT = [sparse.csr_array(matrix) for matrix in _following()]


class Dense:
    """One cell. The regulator's moves are given to it for free."""

    def __init__(self, model: enforcement.Model, cell: int) -> None:
        scorer, (self.tile, self.lane) = model._pooled, divmod(cell, LANES)
        actions = scorer.actions[self.tile, ..., self.lane].reshape(STATES, 8)[:SIZE]
        states = np.arange(SIZE)[:, None]
        self.moves = np.zeros((SIZE, SIZE))
        self.moves[states, states % COMPLIANT // 4 * 4 + np.arange(4)] = actions[:, :RETURN]
        self.moves[:, COMPLIANT] = actions[:, RETURN]
        self.burdens = np.column_stack([actions[:, RETURN + 1 :], actions[:, 1] + actions[:, 3]])
        # P's entries, as products of a move and a choice.
        paths = []
        for x, (state, interim) in ((x, at) for x in (0, 1) for at in np.argwhere(self.moves)):
            span = slice(*NEXT[x].indptr[interim : interim + 2])
            for to, weight in zip(NEXT[x].indices[span], NEXT[x].data[span], strict=True):
                paths.append(
                    (state * SIZE + to, x * SIZE + interim, self.moves[state, interim] * weight)
                )
        self.entry, self.choice, self.weight = map(np.array, zip(*paths, strict=True))

        data = scorer.histories
        _, decisions, self.counts = data.entries[data.entries[:, 0] == cell].T
        self.invested, self.below = np.divmod(data.decision_position[decisions] // LANES, STATES)
        self.above = data.decision_weight[decisions]

    def chain(self, p: np.ndarray) -> np.ndarray:
        weights = self.weight * np.append(1 - p, p)[self.choice]
        return np.bincount(self.entry, weights, SIZE**2).reshape(SIZE, SIZE)

    def jacobian(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return factor(np.eye(SIZE) - DISCOUNT * self.chain(p))

    def bellman(self, value: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual, and the chance of investing."""
        wait, invest = DISCOUNT * (NEXT[0] @ value), DISCOUNT * (NEXT[1] @ value) - costs[0]
        invest[COMPLIANT] = -np.inf
        interim = np.logaddexp(wait, invest)
        return self.moves @ interim - self.burdens @ costs[1:] - value, special.expit(invest - wait)

    def choices(self, costs: np.ndarray) -> np.ndarray:
        value = np.zeros(SIZE)
        while True:
            residual, p = self.bellman(value, costs)
            if abs(residual).max() < bellman.TOLERANCE * max(1, abs(value).max()):
                return p
            value = value + solve(self.jacobian(p), residual)

    def steady(self, costs: np.ndarray) -> np.ndarray:
        chain = self.chain(self.choices(costs))
        visits = solve(factor(np.eye(COMPLIANT) - chain[:-1, :-1].T), chain[-1, :-1])
        return np.append(visits, 1) / (visits.sum() + 1)

    def score(self, costs: np.ndarray) -> np.ndarray:
        """The log likelihood, then its gradient by one adjoint solve."""
        p, below, above = self.choices(costs), self.below, self.above
        chance = (1 - above) * p[below] + above * p[below + 8]
        chance = np.where(self.invested, chance, 1 - chance)
        slope = self.counts * np.where(self.invested, 1, -1) / chance
        shares = np.append(slope * (1 - above), slope * above)
        gap_bar = np.bincount(np.append(below, below + 8), shares, SIZE) * p * (1 - p)
        value_bar = DISCOUNT * (gap_bar @ NEXT[1] - gap_bar @ NEXT[0])
        adjoint = solve(self.jacobian(p), value_bar, trans=1)
        investment = -adjoint @ self.moves @ p - gap_bar.sum()
        return np.array([self.counts @ np.log(chance), investment, *(-adjoint @ self.burdens)])

    def flat_fine(self, costs: np.ndarray) -> float:
        """The flat fine that keeps the mean fine. It is spared the scan for the lowest root."""
        fines, out = self.burdens[:, 2].copy(), 1 - self.moves[:, COMPLIANT]
        target = self.steady(costs) @ fines

        def gap(fine: float) -> float:
            self.burdens[:, 2] = fine * out
            return fine * self.steady(costs * [1, 1, 1, 1, 0]) @ out - target

        root = optimize.brentq(gap, 0, 1, rtol=1e-10)
        self.burdens[:, 2] = fines
        return root


def sample(model: enforcement.Model, every: int = 25) -> tuple[list[Dense], float]:
    """Some cells, and the number of the model's cells that each stands for."""
    cells = range(len(model._panel.cells))
    return [Dense(model, cell) for cell in cells[::every]], len(cells) / len(cells[::every])


def dense_gradient(model: enforcement.Model) -> float:
    cells, scale = sample(model)
    return scale * seconds(lambda: [cell.score(COSTS) for cell in cells])


def dense_counterfactual(model: enforcement.Model) -> float:
    cells, scale = sample(model)
    return scale * seconds(lambda: [cell.flat_fine(COSTS) for cell in cells])


def operations(model: enforcement.Model, cell: Dense) -> Iterator[int]:
    """A cell's floating-point operations, step by step, as `bellman.solve` would take them.

    The counts are of the band's blocks. An exp with a log is 62, and the cheaper update of the
    choices is assumed for every step after the first.
    """
    factorisation, substitution, residual_and_norm = 74_800, 8_800, 2_400
    plane = model._pooled.planes[0, cell.tile].reshape(6, STATES, LANES)[:, :SIZE, cell.lane]
    value, previous = np.append(COSTS - model._pooled.anchors[0], 1) @ plane, 0.0
    yield 8_200 + 45 * len(cell.counts)  # The start, the flows, the decisions and the gradient.
    while True:
        residual, p = cell.bellman(value, COSTS)
        error = residual @ residual / max(1, value @ value / STATES) / bellman.TOLERANCE**2
        yield residual_and_norm + (6_400 if previous else 12_500)
        if previous and error < 1:
            break
        if not previous or error * (error / previous) ** 2 > 1:
            factors = cell.jacobian(p)
            yield factorisation
        value, previous = value + solve(factors, residual), error
        yield substitution
    wanted = (p * (1 - p) * np.bincount(cell.below, cell.counts, SIZE)) @ (NEXT[1] - NEXT[0])
    left, system = wanted, np.eye(SIZE) - DISCOUNT * cell.chain(p)
    while left @ left > bellman.ADJOINT_TOLERANCE**2 * (wanted @ wanted):
        left = left - solve(factors, left, trans=1) @ system
        yield substitution + 4_300


def kernels(model: enforcement.Model) -> list[HotKernel]:
    cells, scale = sample(model, every=9)
    flops = scale * sum(sum(operations(model, cell)) for cell in cells)
    return [HotKernel(likelihood.evaluate, lambda: model._pooled(COSTS), flops)]


def compare_gradients(model: enforcement.Model) -> None:
    cells, _ = sample(model, every=1)
    ours, theirs = model._pooled(COSTS), sum(cell.score(COSTS) for cell in cells)
    assert np.allclose([ours.total, *ours.costs_bar[0]], theirs, rtol=1e-6, atol=1e-4)
    spent, baseline = in_turn(
        lambda: model._pooled(COSTS), lambda: [cell.score(COSTS) for cell in cells]
    )
    compare(f"Value and gradient over {len(cells)} cells", spent, "NumPy/LAPACK", baseline)


def compare_with_grid(model: enforcement.Model) -> None:
    """The grid is charged for its values and steady states only, not its moments or weights."""
    (cells, scale), points = sample(model), gmm.grid_points(COSTS, 10_000)
    some = points[::1000]
    sampled = seconds(lambda: [cell.steady(costs) for cell in cells for costs in some])
    _ = model.target  # Compilation is not timed.
    start = time.process_time()
    fit = model.fit(progress=False)
    spent = time.process_time() - start
    assert fit.converged, fit.problems
    compare(
        f"The whole posterior of {model.classes} classes, in CPU time",
        spent,
        f"the 10,001-point grid on that solver (scaled from a sample of {len(some)} points in "
        f"{len(cells)} cells)",
        sampled * scale * len(points) / len(some),
    )


def main() -> None:
    compare_gradients(STUDY.model(1))
    compare_with_grid(enforcement.Model(enforcement.simulate(TWO_CLASSES), classes=2))


STUDY = Study(
    model=lambda scale: enforcement.Model(enforcement.simulate(units=107_000 * scale)),
    baseline="dense Newton in NumPy/LAPACK, scaled from 14 of 350 cells",
    gradient=dense_gradient,
    policy="flat_fines_same_total",
    counterfactual=dense_counterfactual,
    kernels=kernels,
)

if __name__ == "__main__":
    main()
