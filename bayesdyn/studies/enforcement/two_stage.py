"""Carry the uncertainty of an estimated regulator into draws that were made with it held fixed.

This is Murphy and Topel's (1985) correction, applied to draws. To first order, a change dg in the
regulator's coefficients moves the posterior of the plants' parameters by A^-1 B dg, where A is its
curvature and B the cross derivative of the log posterior, both at the mode.
"""

from collections.abc import Callable

import numpy as np

from bayesdyn.errors import SolverError
from bayesdyn.inference.modes import Mode
from bayesdyn.studies.enforcement.kernel import actions, likelihood
from bayesdyn.studies.enforcement.regulator import Regulator
from bayesdyn.studies.enforcement.solver import Scorer

_STEP = 0.01  # In posterior standard deviations.


def response(
    scorer: Scorer,
    regulator: Regulator,
    mode: Mode,
    classes_at: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
) -> np.ndarray:
    """A^-1 B. `classes_at` gives the costs and weights at a point of the sampler's space."""

    def gradient(point: np.ndarray) -> np.ndarray:
        score = scorer(*classes_at(point), depth=likelihood.ACTIONS)
        if not np.isfinite(score.total):
            raise SolverError(
                "The plant's problem could not be solved beside the posterior's mode. Use tighter "
                'priors, or regulator="joint".'
            )
        dense = actions.pull_back(score.actions_bar, regulator.dense, regulator.tiled_dummies)
        return dense[regulator.present]

    # With A^-1 = F F', the rows of F' B are derivatives along the columns of F.
    rows = [gradient(mode.point + h) - gradient(mode.point - h) for h in _STEP * mode.factor.T]
    return mode.factor @ np.array(rows) / (2 * _STEP)
