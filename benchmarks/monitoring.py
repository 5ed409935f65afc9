"""The monitoring study's kernels against statsmodels and SciPy."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.discrete.conditional_models import ConditionalLogit

from bayesdyn.studies import monitoring
from bayesdyn.studies.monitoring import classical
from bayesdyn.studies.monitoring.autoregression import autoregression, autoregression_backward
from bayesdyn.studies.monitoring.equations import Equation, conditioned
from benchmarks.measure import compare, real_data, seconds


def conditional_logit(what: str, equation: Equation) -> None:
    """Both sides start from the slopes, and have their data arranged beforehand."""
    equation = conditioned(equation, [])
    slopes = 0.5 * classical.chamberlain(equation).coefficients.to_numpy()
    ours = classical.conditional_objective(equation)
    peer = ConditionalLogit(equation.y[equation.used], equation.x, groups=equation.plant)

    def theirs() -> tuple[float, np.ndarray]:
        return peer.loglike(slopes), peer.score(slopes)

    np.testing.assert_allclose(np.hstack(ours(slopes)), np.hstack(theirs()), rtol=1e-7)
    compare(
        f"Conditional logit, value and gradient, {what}",
        seconds(lambda: ours(slopes)),
        "statsmodels' ConditionalLogit",
        seconds(theirs, 3.0),
    )


def dense_normal(y: np.ndarray, used: np.ndarray, rho: float, sigma: float) -> Callable[[], float]:
    """The same likelihood by a Cholesky factor of each plant's covariance; the value alone."""
    months = [np.flatnonzero(column) for column in used.T]
    lags = [np.abs(np.subtract.outer(m, m)) for m in months]
    sides = [np.column_stack([y[m, i], np.ones(m.size)]) for i, m in enumerate(months)]

    def value() -> float:
        total = 0.0
        for lag, side in zip(lags, sides, strict=True):
            factor = np.linalg.cholesky((sigma**2 / (1 - rho**2) * rho ** np.arange(len(y)))[lag])
            r, o = linalg.solve_triangular(factor, side, lower=True, check_finite=False).T
            total += (len(r) - 1) * np.log(2 * np.pi) + 2 * np.log(factor.diagonal()).sum()
            total += r @ r - (o @ r) ** 2 / (o @ o) + np.log(o @ o)
        return -total / 2

    return value


def errors(equation: Equation) -> None:
    y, plants = np.where(equation.used, equation.y, 0.0), equation.used.shape[1]
    ones = np.ones((1, plants))
    seen = equation.used.astype(float)
    inputs = (np.zeros((1, *y.shape)), 0.4 * ones[0], np.log([0.6]), np.zeros(1), y, seen)
    theirs = dense_normal(y, equation.used, 0.4, 0.6)
    np.testing.assert_allclose(autoregression(*inputs)[0].sum(), theirs())
    compare(
        "AR(1) likelihood, value and gradient, 74 simulated plants",
        seconds(lambda: autoregression_backward(ones, *inputs, *autoregression(*inputs))),
        "dense normal, value alone",
        seconds(theirs),
    )


def main() -> None:
    model = monitoring.Model(monitoring.simulate())
    conditional_logit("74 simulated plants, 52 months", model.system.inspections["imm"])
    errors(model.system.fitted["pollution"])

    union = pd.read_csv(real_data("monitoring/union.csv"))
    union = union.assign(plant=union.idcode, month=union.groupby("idcode").cumcount())
    regressors = {"union": ["age", "grade", "not_smsa", "south", "south_t"]}
    model = monitoring.Model(union, columns={"inspections_union": "union"}, regressors=regressors)
    conditional_logit("the union panel", model.system.inspections["union"])


if __name__ == "__main__":
    main()
