"""The paper's estimator: a corrected regression for the costs, then simulated likelihood."""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesdyn.errors import ConvergenceWarning, DataError, SolverError
from bayesdyn.studies.allowances.beliefs import (
    BELIEFS,
    FORECASTS,
    SLOPES,
    STEEPEST,
    linear_maps,
    to_table,
)
from bayesdyn.studies.allowances.kernel import layout as at
from bayesdyn.studies.allowances.kernel.controls import TONS
from bayesdyn.studies.allowances.problem import Problem
from bayesdyn.studies.allowances.published import PUBLISHED

_TRADE_ERROR = PUBLISHED["trade_error"]  # The paper calibrates it, and holds it fixed.
# What the second step searches over: start, lower bound and upper bound.
_SEARCH = {
    **dict.fromkeys(FORECASTS, (135.0, -np.inf, np.inf)),
    **dict.fromkeys(SLOPES, (0.0, -STEEPEST, STEEPEST)),
    "belief_sd": (28.0, 15.0, 50.0),
    "belief2_sd": (28.0, 15.0, 50.0),
    "capital_weight": (1.0, 0.0, np.inf),
    "trade_error_floor": (2e4, 1.0, np.inf),
    "sulfur_error": (0.4, 1e-3, np.inf),
}
_SEARCHED_COSTS = [at.CAPITAL, at.ERROR_FLOOR, at.SULFUR_ERROR]


def estimate(problem: Problem, names: list[str], paths: int, seed: int) -> pd.DataFrame:
    """Estimates of those of the paper's parameters that are among `names`."""
    (weight, cost), errors = _costs(problem)
    likelihood = _Simulated(problem, weight, cost, paths, np.random.default_rng(seed))
    point, covariance = _bhhh(likelihood, np.isin(list(_SEARCH), names))

    def table(x: np.ndarray) -> pd.Series:
        searched = dict(zip(_SEARCH, x, strict=True))
        return pd.Series(searched | to_table(searched))

    linear = np.column_stack([table(row) for row in np.eye(len(point))])
    result = pd.DataFrame(
        {"estimate": table(point), "std_error": np.diag(linear @ covariance @ linear.T) ** 0.5}
    )
    result.loc[result.std_error == 0, "std_error"] = np.nan
    result.loc["allowance_weight"] = weight, errors[0]
    result.loc["trade_cost"] = cost, errors[1]
    result.loc["trade_error"] = _TRADE_ERROR, np.nan
    return result.loc[[n for n in (*BELIEFS, *at.COSTS) if n in names]].rename_axis("parameter")


def _costs(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Equate the marginal costs of abating and of buying. Errors are by a jackknife of firms."""
    rows, coal = problem.rows, problem.panel.coal[problem.firm]
    marginal = -20 * (coal[:, 0] + 2 * coal[:, 1] * rows[:, at.SEEN_SULFUR])
    columns = np.column_stack([marginal, rows[:, at.PRICE], rows[:, at.SEEN_PURCHASE]])
    used = np.isfinite(columns).all(axis=1) & (rows[:, at.ALLOCATION] > 0)
    columns, firm = columns[used] / rows[used, at.ALLOCATION, None], problem.firm[used]
    if len(columns) < 10 or len(np.unique(firm)) < 3:
        raise DataError(
            "The paper's estimator needs 10 rows, of 3 firms, with sulfur, net_purchase and an "
            "allocation. Use fit(), which does not."
        )
    low, high = np.percentile(columns[:, 0], [5, 95])
    interior = (low <= columns[:, 0]) & (columns[:, 0] <= high)
    columns, firm = columns[interior], firm[interior]

    def corrected(sample: np.ndarray) -> np.ndarray:
        weight, cost = np.linalg.lstsq(sample[:, 1:] * [1, 2], sample[:, 0])[0]
        (price, cross), (_, trade) = np.cov(sample[:, 1:].T)
        with np.errstate(divide="ignore", invalid="ignore"):
            true = cost / (1 - _TRADE_ERROR**2 * price / (trade * price - cross**2))
            return np.array([weight + 2 * (cost - true) * cross / price, true])

    whole = corrected(columns)
    if not (whole > 0).all():
        raise DataError(
            f"The corrected regression gives allowance_weight {whole[0]:.3g} and trade_cost "
            f"{whole[1]:.3g}, and both must be positive: the trades say too little beside their "
            "measurement error. Use fit(), which does not rest on this step."
        )
    without = np.array([corrected(columns[firm != f]) for f in np.unique(firm)])
    return whole, np.sqrt((len(without) - 1) * without.var(axis=0))


def _stock_paths(problem: Problem, paths: int, rng: np.random.Generator) -> np.ndarray:
    """(rows, paths): stocks under trades drawn around the recorded ones, within the constraints.

    A blank trade counts as none. Blank emissions follow from the sulfur, or else the allocation.
    """
    rows, panel, firm = problem.rows, problem.panel, problem.firm
    stage, heat, allocation = (
        rows[:, at.STAGE].astype(int),
        rows[:, at.HEAT],
        rows[:, at.ALLOCATION],
    )
    switched = panel.options[firm, 1, rows[:, at.OPTION].astype(int)] * (stage == at.PHASE_TWO)
    switched = np.minimum(switched, heat)
    implied = TONS * ((heat - switched) * rows[:, at.SEEN_SULFUR] + switched * panel.coal[firm, 2])
    emitted = problem.frame.reindex(columns=["emissions"]).emissions.to_numpy(float)
    emitted = np.where(np.isnan(emitted), np.where(np.isnan(implied), allocation, implied), emitted)

    def trade(recorded: float, sd: float, least: np.ndarray) -> np.ndarray:
        mean = np.nan_to_num(recorded)
        if sd == 0 or np.isnan(recorded):
            return np.maximum(mean, least)
        return stats.truncnorm.ppf(rng.random(paths), (least - mean) / sd, np.inf, mean, sd)

    stocks, stock = np.empty((len(rows), paths)), np.zeros(paths)
    for i, row in enumerate(rows):
        stock = stocks[i] = stock if np.isnan(row[at.START]) else np.full(paths, row[at.START])
        sd, later = _TRADE_ERROR * row[at.ERROR_SCALE], panel.next_allocation[firm[i], stage[i]]
        if row[at.COMPLIES]:
            left = stock + allocation[i] - emitted[i]
            stock = left + trade(row[at.SEEN_PURCHASE], sd, -left)
        stock = stock + trade(row[at.SEEN_NEXT], sd, np.full(paths, -later))
    return stocks


class _Simulated:
    """Each phase's likelihood for each firm, averaged over paths of its stock."""

    def __init__(
        self, problem: Problem, weight: float, cost: float, paths: int, rng: np.random.Generator
    ) -> None:
        self.problem, self.paths = problem, paths
        self.costs = np.array([0.0, weight, cost, _TRADE_ERROR, 0.0, 0.0])
        rows = np.repeat(problem.rows, paths, axis=0)
        rows[:, at.START] = _stock_paths(problem, paths, rng).ravel()
        rows[:, at.VIEW] = rows[:, at.STAGE] == at.PHASE_TWO
        self.panel = problem.at(np.repeat(problem.firm, paths), rows).extrapolating()
        spell = 2 * problem.firm + (problem.rows[:, at.STAGE] == at.PHASE_TWO)
        _, self.starts, self.spell = np.unique(spell, return_index=True, return_inverse=True)

    def _run(self, x: np.ndarray, rows: np.ndarray, gradient: int) -> tuple[np.ndarray, ...]:
        costs = self.costs.copy()
        costs[_SEARCHED_COSTS] = x[8:]
        beliefs = np.tile(np.tensordot(x[:8], linear_maps(), 1), (1, len(self.panel.coal), 1, 1, 1))
        return self.problem.run(costs, beliefs, self.panel._replace(rows=rows), gradient)

    def value(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log likelihood, and each path's share of its firm's and phase's."""
        terms = self._run(x, self.panel.rows, 0)[1][0, :, at.LOG_LIKELIHOOD]
        by_path = np.add.reduceat(terms.reshape(-1, self.paths), self.starts)
        total = special.logsumexp(by_path, axis=1, b=1 / self.paths).sum()
        return float(total), special.softmax(by_path, axis=1)

    def scores(self, x: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """(firms, parameters)."""
        rows = self.panel.rows.copy()
        rows[:, at.ROW_WEIGHT] = shares[self.spell].ravel()
        *_, by_costs, by_beliefs = self._run(x, rows, 1)
        by_beliefs = np.tensordot(by_beliefs[0], linear_maps(), ((1, 2, 3), (1, 2, 3)))
        return np.column_stack([by_beliefs, by_costs[0][:, _SEARCHED_COSTS]])


def _bhhh(likelihood: _Simulated, searched: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Climb along the outer product of the scores. A parameter at its bound is held there."""
    x, lower, upper = np.array(list(_SEARCH.values())).T
    height, shares = likelihood.value(x)
    length = 1.0
    for _ in range(200):
        scores = likelihood.scores(x, shares)
        slope = scores.sum(axis=0)
        free = searched & scores.any(axis=0)
        free &= ~((x <= lower) & (slope < 0)) & ~((x >= upper) & (slope > 0))
        if len(scores) <= free.sum():
            raise DataError(
                f"The paper's estimator needs more firms than its {free.sum()} parameters, and the "
                f"panel has {len(scores)}. Use fit(), which does not."
            )
        size = np.linalg.norm(scores[:, free], axis=0)
        projection = np.linalg.pinv(scores[:, free] / size) / size[:, None]
        covariance = np.zeros((len(x), len(x)))
        covariance[np.ix_(free, free)] = projection @ projection.T
        direction = covariance @ slope
        distance = float(slope @ direction)  # From the top, in squared standard errors.
        if distance < 1e-3:
            break
        length = min(2 * length, 8.0)
        while length > 1e-4:
            trial = np.clip(x + length * direction, lower, upper)
            try:
                new, new_shares = likelihood.value(trial)
            except SolverError:
                new = -np.inf
            if new > height + 0.3 * max(slope @ (trial - x), 0.0):
                x, height, shares = trial, new, new_shares
                break
            length /= 2
        else:
            break
    if distance > 0.1:
        warnings.warn(
            f"The simulated likelihood stopped {np.sqrt(distance):.2f} standard errors short of "
            "its maximum. Try more paths or another seed, or use fit().",
            ConvergenceWarning,
            stacklevel=4,
        )
    return x, covariance
