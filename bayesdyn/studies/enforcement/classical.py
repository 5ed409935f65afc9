"""The paper's quasi-likelihood estimator: one class, with the regulator held fixed."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from bayesdyn.errors import SolverError
from bayesdyn.inference import estimators
from bayesdyn.studies.enforcement import histories
from bayesdyn.studies.enforcement.first_stage import FirstStage
from bayesdyn.studies.enforcement.panel import Panel
from bayesdyn.studies.enforcement.regulator import Regulator
from bayesdyn.studies.enforcement.solver import Scorer

CENTER = np.array([2.0, 0.0, 0.0, 6.0, 0.0])  # Of the default priors.
SPREAD = np.array([2.0, 1.5, 1.5, 3.0, 1.0])


def maximise(scorer: Scorer, start: np.ndarray, ridge: float = 0.0) -> optimize.OptimizeResult:
    """One class's likelihood, times the default prior to the power `ridge`.

    The result's `hess` is the curvature at its `x`.
    """

    def loss(costs: np.ndarray) -> tuple[float, np.ndarray]:
        score, pull = scorer(costs), ridge * (costs - CENTER) / SPREAD**2
        return pull @ (costs - CENTER) / 2 - score.total, pull - score.costs_bar[0]

    return estimators.minimise(loss, start, tolerance=1e-4)


def quasi_likelihood(scorer: Scorer, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and its standard errors from the Hessian."""
    result = maximise(scorer, start)
    values = np.linalg.eigvalsh(result.hess)
    if not (values[0] > 1e-4 and result.jac @ np.linalg.solve(result.hess, result.jac) < 1e-6):
        raise SolverError(
            "The quasi-likelihood has no clear maximum: the panel holds too few decisions out of "
            "compliance to tell the five costs apart. Add plants, or use fit(), which has priors."
        )
    return result.x, np.sqrt(np.diag(np.linalg.inv(result.hess)))


def bootstrap_errors(
    scorer: Scorer,
    estimate: np.ndarray,
    panel: Panel,
    regulator: Regulator | None,
    replications: int,
    seed: int,
) -> np.ndarray:
    """Standard errors from resampled plants. An estimated `regulator` is fitted again each time."""
    rng, plants = np.random.default_rng(seed), len(panel.plants)
    first_stage = FirstStage(panel) if regulator else None
    estimates = []
    for _ in range(replications):
        copies = np.bincount(rng.integers(plants, size=plants), minlength=plants)
        resampled = replace(scorer, histories=histories.pooled(panel, copies))
        if first_stage and regulator:
            resampled = replace(resampled, actions=first_stage.refit(regulator, copies).actions())
        estimates.append(quasi_likelihood(resampled, estimate)[0])
    return np.std(estimates, axis=0, ddof=1)
