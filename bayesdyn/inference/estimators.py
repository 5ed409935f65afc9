"""Parts that the studies' classical estimators share."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from scipy import optimize, sparse

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]  # A value and its gradient.


def table(names: Iterable[str], estimates: np.ndarray, errors: np.ndarray) -> pd.DataFrame:
    """Estimates as `Model.estimate` returns them."""
    index = pd.Index(list(names), name="parameter")
    return pd.DataFrame({"estimate": np.asarray(estimates), "std_error": np.asarray(errors)}, index)


def curvature(loss: Loss, x: np.ndarray) -> np.ndarray:
    """The Hessian, by central differences of the gradient, for parameters of about unit size."""
    rows = np.array([loss(x + h)[1] - loss(x - h)[1] for h in 1e-4 * np.eye(x.size)]) / 2e-4
    return (rows + rows.T) / 2


def minimise(loss: Loss, start: np.ndarray, tolerance: float) -> optimize.OptimizeResult:
    """Newton's method in a trust region, until the gradient is shorter than `tolerance`.

    The result's `jac` and `hess` are those at its `x`. The caller judges them.
    """
    return optimize.minimize(
        loss,
        start,
        jac=True,
        hess=lambda x: curvature(loss, x),
        method="trust-exact",
        options={"gtol": tolerance, "maxiter": 200},
    )


def group_sums(group: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The sums of `rows` within each distinct value of `group`, in sorted order."""
    code = np.unique(group, return_inverse=True)[1]
    return sparse.csr_array((np.ones(code.size), (code, np.arange(code.size)))) @ rows


def least_squares(
    x: np.ndarray, y: np.ndarray, cluster: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and their sandwich covariance, with no correction for a small sample."""
    solver = np.linalg.pinv(x)
    coefficients = solver @ y
    influence = solver.T * (y - x @ coefficients)[:, None]
    if cluster is not None:
        influence = group_sums(cluster, influence)
    return coefficients, influence.T @ influence
