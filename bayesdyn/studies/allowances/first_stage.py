"""What is estimated before the firm's problem and then held fixed: heat, and the price of coal."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsmr

from bayesdyn.errors import DataError
from bayesdyn.inference import estimators
from bayesdyn.tables import Table

_LEAST_PAIRS = 8
_SHORT_SLOPE = 0.8


class HeatProcess(NamedTuple):
    """Next year's heat is intercept + slope * heat + sd * a standard normal."""

    intercept: float
    slope: float
    sd: float

    @property
    def mean(self) -> float:
        return self.intercept / (1 - self.slope)


def fit_heat(heat: pd.Series) -> HeatProcess:
    """Fit a series indexed by year: by least squares if it is long, else around its mean."""
    later = heat.reindex(heat.index + 1).to_numpy()
    paired = ~np.isnan(later)
    now, later, mean = heat.to_numpy()[paired], later[paired], float(heat.mean())
    if len(now) >= _LEAST_PAIRS and now.std() > 0:
        slope = float(np.clip(np.cov(now, later)[0, 1] / now.var(ddof=1), 0, 0.97))
        intercept = float(later.mean() - slope * now.mean())
        residuals = later - intercept - slope * now
        return HeatProcess(intercept, slope, float(np.sqrt(residuals @ residuals / (len(now) - 2))))
    residuals = later - mean - _SHORT_SLOPE * (now - mean)
    sd = float(np.sqrt(np.mean(residuals**2))) if len(now) else 0.0
    return HeatProcess((1 - _SHORT_SLOPE) * mean, _SHORT_SLOPE, max(sd, 0.02 * mean))


def fit_coal(shipments: Table) -> pd.DataFrame:
    """Regress the price of coal on sulfur and its square, as in Table 5 of Chen (2018).

    Month, year, county and plant effects are projected out. The errors are robust ones.
    """
    frame = shipments.frame
    controls = [name for name in ("ash", "heat_content", "distance") if name in frame]
    blocks = []
    for name in ("month", "year", "county", "plant"):
        codes, _ = pd.factorize(frame[name])
        weights = np.bincount(codes)[codes] ** -0.5
        blocks.append(sparse.csr_array((weights, (np.arange(len(frame)), codes))))
    for name in controls:
        centred = (frame[name] - frame[name].mean()).to_numpy()
        blocks.append(sparse.csr_array(centred[:, None] / (np.linalg.norm(centred) or 1.0)))
    others = sparse.hstack(blocks, format="csr")

    def within(values: pd.Series) -> np.ndarray:
        column = values.to_numpy(float)
        return column - others @ lsmr(others, column, atol=1e-13, btol=1e-13, maxiter=20_000)[0]

    price = within(frame.coal_price)
    sulfur = np.column_stack([within(frame.sulfur), within(frame.sulfur**2)])
    spare = len(frame) - others.shape[1] + 1
    remedy = "Give more shipments, or give coal_linear and coal_quadratic in the firms table."
    if spare < 1 or np.linalg.svdvals(sulfur).min() < 1e-6 * np.linalg.norm(frame.sulfur):
        raise DataError(
            f"{shipments.origin}: sulfur varies too little within plants and counties to price it. "
            + remedy
        )
    estimate, covariance = estimators.least_squares(sulfur, price)
    if estimate[1] <= 0:
        raise DataError(
            f"{shipments.origin}: the price of coal is not convex in sulfur (coal_quadratic is "
            f"{estimate[1]:.3g}), so firms have no interior choice. {remedy}"
        )
    errors = np.sqrt(np.diag(covariance) * len(frame) / spare)
    return estimators.table(["coal_linear", "coal_quadratic"], estimate, errors)
