"""The chapter's estimators: maximum likelihood for the logits, least squares for pollution."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bayesdyn.errors import ConvergenceWarning, DataError
from bayesdyn.inference import estimators
from bayesdyn.studies.monitoring.conditional import conditional_logit
from bayesdyn.studies.monitoring.equations import Equation, demean, identified

_MAX_RHO = 0.99
# A standard error this large, per standard deviation of the regressor, means a flat likelihood.
_SEPARATED = 30.0


@dataclass(frozen=True)
class Estimate:
    """Coefficients by regressor, and their covariance."""

    coefficients: pd.Series
    covariance: np.ndarray
    log_likelihood: float = np.nan

    @property
    def table(self) -> pd.DataFrame:
        errors = np.sqrt(np.diag(self.covariance))
        return pd.DataFrame({"estimate": self.coefficients, "std_error": errors})


def plain_logit(equation: Equation) -> Estimate:
    """The logit with one constant, which comes last."""
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    x = equation.x
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Separation is reported by name, by check_separation.
        model = GLM(equation.y[equation.used], np.column_stack([x, np.ones(len(x))]), Binomial())
        result = model.fit(tol=1e-10)
        coefficients = pd.Series(result.params, [*equation.columns, "constant"])
        return Estimate(coefficients, result.cov_params(), result.llf)


def fitted_chances(equation: Equation, estimate: Estimate) -> np.ndarray:
    """The plain logit's probabilities, with 0 outside the equation."""
    chances = np.zeros(equation.used.shape)
    slopes = estimate.coefficients.to_numpy()
    chances[equation.used] = special.expit(equation.x @ slopes[:-1] + slopes[-1])
    return chances


def conditional_objective(equation: Equation) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """Chamberlain's log-likelihood and its gradient, as a function of the slopes."""
    signs = equation.signs[None]
    x = np.zeros((len(equation.columns), signs.size))
    x[:, equation.used.ravel()] = equation.x.T

    def objective(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        value, score = conditional_logit((slopes @ x).reshape(signs.shape), signs)
        return value.sum(), x @ score.ravel()

    return objective


def chamberlain(equation: Equation) -> Estimate:
    """The conditional logit, of an equation whose regressors all vary within plants."""
    objective = conditional_objective(equation)
    if not equation.columns:
        return Estimate(pd.Series(dtype=float), np.empty((0, 0)), objective(np.empty(0))[0])
    scale = demean(equation.x, equation.plant).std(axis=0)

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(z / scale)
        return -value, -gradient / scale

    result = estimators.minimise(loss, np.zeros(scale.size), 1e-7)
    if np.abs(result.jac).max() > 1e-3:
        message = f"The conditional logit of {equation.name} did not converge: {result.message}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    values, vectors = np.linalg.eigh(result.hess)
    covariance = (vectors / np.maximum(values, 1e-12)) @ vectors.T / np.outer(scale, scale)
    return Estimate(pd.Series(result.x / scale, list(equation.columns)), covariance, -result.fun)


def check_separation(equation: Equation, estimate: Estimate) -> None:
    """Warn of the slopes of a logit whose maximum lies at infinity."""
    errors = estimate.table["std_error"][list(equation.columns)] * equation.x.std(axis=0)
    if flat := list(errors.index[~(errors < _SEPARATED)]):
        warnings.warn(
            f"In the {equation.name} logit, {', '.join(flat)} can predict some outcomes perfectly, "
            "so maximum likelihood has no finite estimate. Leave it out, or rely on the posterior.",
            ConvergenceWarning,
            stacklevel=2,
        )


def within_regression(equation: Equation) -> tuple[Estimate, np.ndarray]:
    """Least squares with plant dummies and Arellano's (1987) errors; and the grid of residuals."""
    plant = equation.plant
    x, y = demean(equation.x, plant), demean(equation.y[equation.used], plant)
    coefficients, covariance = estimators.least_squares(x, y, plant)
    residuals = np.full(equation.used.shape, np.nan)
    residuals[equation.used] = y - x @ coefficients
    return Estimate(pd.Series(coefficients, list(equation.columns)), covariance), residuals


def adjacent(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where a period and the one before are both seen; and their residuals, 0 elsewhere."""
    pairs = np.isfinite(residuals[1:] + residuals[:-1])
    return pairs, np.where(pairs, residuals[1:], 0.0), np.where(pairs, residuals[:-1], 0.0)


def plant_rhos(residuals: np.ndarray) -> np.ndarray:
    """Each plant's regression of a residual on the one before; 0 where it has no such pair."""
    _, now, before = adjacent(residuals)
    return (now * before).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-300)


def pollution_regression(equation: Equation) -> Estimate:
    """Least squares with plant dummies, after taking out each plant's own AR(1)."""
    residuals = within_regression(equation)[1]
    rho = plant_rhos(residuals).clip(-_MAX_RHO, _MAX_RHO)
    pairs = adjacent(residuals)[0]
    if pairs.sum(axis=0).max() < 2:
        raise DataError(
            "The classical estimator needs plants with reports in adjacent periods, and no plant "
            "has two such pairs. Use fit(), which handles gaps."
        )
    columns = {name: x[1:] - rho * x[:-1] for name, x in equation.columns.items()}
    y = equation.y[1:] - rho * equation.y[:-1]
    lost: list[str] = []
    differenced = identified(replace(equation, y=y, used=pairs, columns=columns), True, lost)
    for note in lost:
        warnings.warn(f"Among the periods with a predecessor, {note}", stacklevel=2)
    return within_regression(differenced)[0]
