"""The two-step estimator of Rust (1987)."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdyn.inference import Values
from bayesdyn.inference.classical import maximum_likelihood

if TYPE_CHECKING:
    from bayesdyn.studies.bus.model import Model

_STEP = 1e-5  # Relative, of the central differences that give each row's score.


def two_step(model: "Model") -> pd.DataFrame:
    """The costs that maximise the choices' likelihood, in a model that holds the increments.

    The errors are from the outer product of the rows' scores.
    """
    found = maximum_likelihood(model)

    def by_row(name: str, factor: float) -> np.ndarray:
        (solution,) = model.solve(Values(found.values | {name: factor * found.values[name]}))
        return solution.log_probabilities[model.state, model.action]

    scores = np.array(
        [
            (by_row(name, 1 + _STEP) - by_row(name, 1 - _STEP)) / (2 * _STEP * found.values[name])
            for name in found.table.index
        ]
    )
    return found.table.assign(std_error=np.sqrt(np.diag(np.linalg.inv(scores @ scores.T))))
