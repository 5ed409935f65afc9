"""Equal-tailed bands over draws."""

import warnings
from typing import Any

import numpy as np

from bayesdyn import limits


def band(draws: Any, prob: float) -> dict[str, Any]:
    """The `mean`, `lower` and `upper` along the first axis. Draws that are NaN are left out."""
    tail, values = (1 - limits.probability(prob)) / 2, np.asarray(draws, dtype=float)
    quantile = np.nanquantile if np.isnan(values).any() else np.quantile  # The first is slow.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # All may be NaN.
        lower, upper = quantile(values, [tail, 1 - tail], axis=0)
        return {"mean": np.nanmean(values, axis=0), "lower": lower, "upper": upper}
