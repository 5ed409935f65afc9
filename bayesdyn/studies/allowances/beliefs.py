"""From parameters to the belief path that each firm holds in each year.

A path has a row for each forecast made in 1995, ..., 1999 and from 2000 on. The row holds the
intercept, slope and standard deviation of next year's price given this year's.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesdyn.studies.allowances.published import PUBLISHED
from bayesdyn.studies.allowances.schema import PHASE_TWO_YEAR

ANCHOR = 130.0  # The price at which the sampled forecasts are made.
STEEPEST = 0.95  # The bound on slopes that keeps a belief stationary.
TRENDS = np.arange(6.0)
BELIEFS = tuple(name for name in PUBLISHED if name.startswith("belief"))
FORECASTS = ("forecast_1995", "forecast_2000", "forecast2")
SLOPES = ("belief_slope", "slope_2000", "belief2_slope")


def to_table(p: Mapping[str, Any]) -> dict[str, Any]:
    """The paper's intercepts and trends, from the forecasts and slopes that `p` has."""
    table = {}
    if "forecast_1995" in p:
        first = p["forecast_1995"] - ANCHOR * p["belief_slope"]
        last = p["forecast_2000"] - ANCHOR * p["slope_2000"]
        table["belief_intercept"] = first
        table["belief_intercept_trend"] = (last - first) / 5
        table["belief_slope_trend"] = (p["slope_2000"] - p["belief_slope"]) / 5
    if "forecast2" in p:
        table["belief2_intercept"] = p["forecast2"] - ANCHOR * p["belief2_slope"]
    return table


def from_table(p: Mapping[str, Any]) -> dict[str, Any]:
    """The three forecasts and three slopes, from the paper's parameters."""
    last = p["belief_slope"] + 5 * p["belief_slope_trend"]
    return {
        "forecast_1995": p["belief_intercept"] + ANCHOR * p["belief_slope"],
        "forecast_2000": p["belief_intercept"] + 5 * p["belief_intercept_trend"] + ANCHOR * last,
        "forecast2": p["belief2_intercept"] + ANCHOR * p["belief2_slope"],
        "belief_slope": p["belief_slope"],
        "slope_2000": last,
        "belief2_slope": p["belief2_slope"],
    }


def linear_maps() -> np.ndarray:
    """(8, phases, 6, 3): each phase's path is linear in FORECASTS, SLOPES and the two sds."""
    maps = np.zeros((8, 2, 6, 3))
    for i, (phase, share) in enumerate([(0, 1 - TRENDS / 5), (0, TRENDS / 5), (1, np.ones(6))]):
        maps[i, phase, :, 0] = share
        maps[3 + i, phase, :, 0], maps[3 + i, phase, :, 1] = -ANCHOR * share, share
    maps[6, 0, :, 2] = maps[7, 1, :, 2] = 1.0
    return maps


class Beliefs:
    """Builds the array (classes, firms, views, 6, 3) of paths, from arrays or from tensors."""

    def __init__(
        self, covariates: tuple[str, ...], values: np.ndarray, years: np.ndarray | None
    ) -> None:
        """`values` is (firms, covariates). Without `years` the views are the two phases."""
        self.covariates, self.values = covariates, values
        phases = [0, 1] if years is None else 1 * (years >= PHASE_TWO_YEAR)
        self.views = len(phases)
        self._maps = np.ascontiguousarray(linear_maps()[:, phases].reshape(8, -1))
        self._shifts = None
        if years is not None:
            self._shifts = np.kron(np.eye(len(years)), np.tile([1.0, 0.0, 0.0], 6))

    def paths(self, p: Mapping[str, Any], classes: int, values: Any = None, xp: Any = np) -> Any:
        """`xp` is NumPy or pytensor.tensor. A phase that `p` lacks is one that no row uses."""
        values = self.values if values is None else values
        table = {name: p.get(name, PUBLISHED[name]) for name in BELIEFS}
        sampled = [*from_table(table).values(), table["belief_sd"], table["belief2_sd"]]
        own = xp.stack([x + np.zeros(classes) for x in sampled], axis=1)[:, None, :]
        if self.covariates:
            effects = [
                p.get(f"{covariate}_effect_{name}", 0.0)
                for covariate in self.covariates
                for name in (*FORECASTS, *SLOPES, "", "")
            ]
            effect = xp.dot(values, xp.stack(effects).reshape((-1, 8)))
            # The sum of two angles on the scale of atanh, in a form that serves any slope.
            steep = np.isin(np.arange(8), [3, 4, 5]).astype(float)
            turn = xp.tanh(effect) * steep
            own = (own + STEEPEST * turn) / (1 + own * turn / STEEPEST) + effect * (1 - steep)
        else:
            own = xp.repeat(own, values.shape[0], axis=1)
        flat = xp.dot(own.reshape((-1, 8)), self._maps)
        if self._shifts is not None:
            flat = flat + xp.dot(p["forecast_shift"], self._shifts)
        return flat.reshape((classes, -1, self.views, 6, 3))
