"""The paper's fixed-grid GMM: weights on a grid of costs that best match the panel's moments.

With weights that sum to 1 the objective is eta' H eta, where H holds the inner products of the
grid points' weighted residuals. H is summed one tile of cells at a time, so the whole matrix of
moments, several gigabytes at the paper's size, is never held.
"""

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.linalg.blas import dsyrk
from scipy.stats import qmc

from bayesdyn.errors import SolverError
from bayesdyn.kernels.unrolled import LANES
from bayesdyn.studies.enforcement import grid, solver
from bayesdyn.studies.enforcement.grid import COMPLIANT, COSTS
from bayesdyn.studies.enforcement.kernel import steady
from bayesdyn.studies.enforcement.kernel.steady import HORIZON
from bayesdyn.studies.enforcement.panel import Panel

MOST_POINTS = 20_000  # H takes up to 8 bytes times the square of this.
_WIDTHS = np.array([15.0, 5.0, 5.0, 5.0, 5.0])
_RAREST = 1e-5


def grid_points(center: np.ndarray, size: int) -> np.ndarray:
    """`center`, then the Halton points 21 to 20 + `size` spread around it."""
    halton = qmc.Halton(5, scramble=False).fast_forward(21).random(size)
    return np.vstack([center, center - _WIDTHS * (halton - 0.5)])


def data_moments(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """(cells, 3, interim states): the three sets of means; and (cells, 3): the rows behind them."""
    cells = len(panel.cells)
    cell = np.repeat(panel.cell, np.diff(panel.bounds))
    run = np.cumsum(~panel.follows)
    long = panel.follows & (np.append(run, np.zeros(HORIZON))[HORIZON:] == run)
    counts = [np.bincount(cell[used], minlength=cells) for used in (panel.follows,) * 2 + (long,)]

    rows = np.flatnonzero(panel.follows & (panel.status > 0))
    invested, so_far = panel.investment[rows], np.cumsum(panel.investment, dtype=np.int64)
    later = so_far.take(rows + HORIZON, mode="clip") - so_far[rows]
    level, weight = grid.neighbours(panel.stock[rows])
    state = grid.index(level, panel.lag[rows], panel.violation[rows], panel.status[rows])
    sums = np.zeros((cells, 3, COMPLIANT))
    for n, amount in enumerate((1.0, invested, invested * later * long[rows])):
        for states, share in ((state, 1 - weight), (state + 8, weight)):
            flat = np.bincount(cell[rows] * COMPLIANT + states, amount * share, sums[:, n].size)
            sums[:, n] += flat.reshape(cells, COMPLIANT)
    sizes = np.column_stack(counts)
    return sums / np.maximum(sizes, 1)[:, :, None], sizes


def covariance(moments: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Of one cell's data moments, given the model's (4, states) and the rows behind each set.

    Each variance gains that of one more row. Without it, a single row in a state where the model
    all but rules out its choice would outweigh the rest of the panel.
    """
    states, mean = moments.shape[1], moments[:3].ravel()
    # The mean product of two sets at one state is the later set, but for set 3 with itself.
    products = [[np.diag(moments[n]) for n in row] for row in ((0, 1, 2), (1, 1, 2), (2, 2, 3))]
    rows = np.repeat(np.maximum(sizes, 1), states)
    per_row = np.block(products) - np.outer(mean, mean) + np.diag(1 / rows)
    return per_row / np.maximum.outer(rows, rows)


def least_on_simplex(gram: np.ndarray) -> np.ndarray:
    """The weights that minimise eta' H eta, given H's upper triangle.

    A working set is solved exactly, and grows by the points that would improve on it.
    """
    active = np.array([np.argmin(np.diag(gram))])
    for _ in range(1000):
        columns = np.column_stack([np.append(gram[:j, j], gram[j, j:]) for j in active])
        scale = np.sqrt(np.diag(columns[active]) + 1e-300)
        values, vectors = np.linalg.eigh(columns[active] / np.outer(scale, scale))
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        # Least |R u|^2 + (1'u - 1)^2 over u >= 0 is a multiple of the least on the simplex.
        system = np.vstack([root, scale.min() / scale])
        weights = optimize.nnls(system, np.eye(len(system))[-1], maxiter=10_000)[0] / scale
        weights /= weights.sum()
        slopes = columns @ weights
        gains = slopes[active] @ weights * (1 - 1e-8) - 1e-9 - slopes
        gains[active] = 0.0
        if gains.max() <= 0:
            return np.bincount(active, weights, len(gram))
        better = np.argsort(-gains / np.sqrt(np.diag(gram) + 1e-300))[: min(20, (gains > 0).sum())]
        active = np.append(active[weights > 0], better)
    raise SolverError("The weights on the grid did not converge. Try a smaller grid.")


class Problem:
    """A panel's moments, and the model's at any costs."""

    def __init__(self, panel: Panel, actions: np.ndarray, discount: float, center: np.ndarray):
        self.actions, self.discount, self.center = actions, discount, center
        self.data, self.sizes = data_moments(panel)
        solution = solver.solve(actions, np.arange(len(actions) * LANES), center, discount)
        self.start = solver.tiled(solution.value)

    def moments(self, tile: int, points: np.ndarray, positions: np.ndarray) -> np.ndarray:
        points = np.ascontiguousarray(points)
        arguments = (self.actions[tile], points, self.discount, self.start[tile], positions)
        solved, moments = steady.moments(*arguments)
        if not (solved and np.isfinite(moments.sum())):
            raise SolverError(
                "The plant's problem could not be solved at every point of the grid. Check the "
                "regulator's coefficients."
            )
        return moments

    def step(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The best weights, when moments are weighted by their covariance under `weights`."""
        gram = np.zeros((len(points), len(points)), order="F")
        for tile in range(len(self.actions)):
            rho = self.moments(tile, self.center[None], np.arange(COMPLIANT * LANES))[0, :, 0]
            lanes, states = np.nonzero(rho.reshape(COMPLIANT, LANES).T > _RAREST)
            moments = self.moments(tile, points, states * LANES + lanes)
            for lane, cell in enumerate(range(len(self.data))[tile * LANES : (tile + 1) * LANES]):
                own = slice(*np.searchsorted(lanes, [lane, lane + 1]))
                sizes, count = self.sizes[cell], len(states[own])
                if not (count and sizes[0]):
                    continue
                matrix = sum(
                    weights[j] ** 2 * covariance(moments[:, own, j], sizes)
                    for j in np.flatnonzero(weights)
                )
                gaps = self.data[cell][:, states[own], None] - moments[:3, own]
                used = count * np.count_nonzero(sizes)  # Short records give no third set.
                root = np.linalg.cholesky(np.asarray(matrix)[:used, :used])
                residuals = np.linalg.inv(root) @ gaps.reshape(3 * count, -1)[:used]
                gram = dsyrk(1.0, residuals.T, beta=1.0, c=gram, overwrite_c=True)
        return least_on_simplex(gram)


def estimate(
    panel: Panel, actions: np.ndarray, discount: float, center: np.ndarray, size: int
) -> pd.DataFrame:
    """The grid points with positive weight, heaviest first. Point 0 is `center`."""
    problem, points = Problem(panel, actions, discount, center), grid_points(center, size)
    weights = problem.step(points, problem.step(points, np.eye(1, len(points))[0]))
    index = pd.Index(np.r_[0, 21 : 21 + size], name="point")
    frame = pd.DataFrame(points, index=index, columns=list(COSTS)).assign(weight=weights)
    return frame[weights > 0].sort_values("weight", ascending=False)
