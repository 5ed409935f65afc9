"""The process that prices followed: next year's price regressed on this year's, with trends."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdyn.errors import DataError
from bayesdyn.studies.allowances.beliefs import TRENDS
from bayesdyn.studies.allowances.published import FULL_INFORMATION
from bayesdyn.studies.allowances.schema import FIRST_YEAR, SWITCH_YEAR
from bayesdyn.tables import Table

_LEAST_PAIRS = 24
TERMS = ("intercept", "intercept_trend", "slope", "slope_trend", "sd")


@dataclass(frozen=True)
class Regression:
    """The five TERMS. A published regression has no pairs, and is taken as certain."""

    estimate: np.ndarray
    covariance: np.ndarray  # Of the first four, at the estimated sd.
    pairs: int = 0
    freedom: int = 0

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, 4): the coefficients' posterior under a flat prior, and 1/variance."""
        if not self.pairs:
            return np.tile(self.estimate[:4], (count, 1))
        normal = rng.multivariate_normal(np.zeros(4), self.covariance, count, check_valid="ignore")
        scale = np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        return self.estimate[:4] + scale * normal


def forecast(coefficients: np.ndarray, year: int, price: float) -> np.ndarray:
    trend = np.clip(year - FIRST_YEAR, 0, 5)
    return coefficients @ np.array([1, trend, price, trend * price])


class Market:
    """The rational belief path, and what a firm could have estimated in each year."""

    def __init__(self, prices: Table, source: str) -> None:
        frame = prices.frame.dropna(subset="price")
        keys = [name for name in ("year", "month") if name in frame]
        later = frame.assign(year=frame.year - 1)
        self._pairs = frame.merge(later, on=keys, suffixes=("", "_next"))
        # Forecast errors a month apart overlap, so twelve pairs carry about one year's evidence.
        self._overlap = max(1.0, len(self._pairs) / max(self._pairs.year.nunique(), 1))
        self.phases = []
        for label, last, published in zip(
            ("Phase I", "Phase II"), (SWITCH_YEAR, np.inf), FULL_INFORMATION, strict=True
        ):
            fitted = None if source == "published" else self.regress(last)
            if source == "fitted" and fitted is None:
                raise DataError(
                    f"{prices.origin} has too few prices a year apart to fit the {label} process. "
                    "Give more years or months, or set rational='published'."
                )
            if fitted is None or (source == "auto" and fitted.pairs < _LEAST_PAIRS):
                fitted = Regression(published, np.zeros((4, 4)))
                if source == "auto":
                    prices.notes.append(
                        f"Fewer than {_LEAST_PAIRS} usable pairs of prices a year apart: the "
                        f"rational belief for {label} is that of Chen (2018), in 1995 dollars."
                    )
            self.phases.append(fitted)

    def regress(self, last: float) -> Regression | None:
        """Least squares on the pairs that start by the year `last`. None if they are too few."""
        pairs = self._pairs[self._pairs.year <= last]
        trend, price = np.clip(pairs.year - FIRST_YEAR, 0, 5), pairs.price
        used = [0, 1, 2, 3] if trend.nunique() > 1 else [0, 2]
        design = np.column_stack([np.ones(len(pairs)), trend, price, trend * price])[:, used]
        freedom = len(pairs) - len(used)
        if freedom < 1 or np.linalg.matrix_rank(design) < len(used):
            return None
        projection = np.linalg.pinv(design)
        estimate, covariance = np.zeros(5), np.zeros((4, 4))
        estimate[used] = projection @ pairs.price_next.to_numpy()
        variance = ((pairs.price_next - design @ estimate[used]) ** 2).sum() / freedom
        estimate[4] = np.sqrt(variance)
        covariance[np.ix_(used, used)] = self._overlap * variance * projection @ projection.T
        return Regression(estimate, covariance, len(pairs), freedom)

    def adaptive(self, year: int) -> Regression | None:
        """The regression on the pairs that end before `year`."""
        return self.regress(year - 2)

    @property
    def path(self) -> np.ndarray:
        """(6, 3): the rational belief path, at the point estimates."""
        terms = np.array([self.phases[int(trend == 5)].estimate for trend in TRENDS]).T
        return np.column_stack(
            [terms[0] + terms[1] * TRENDS, terms[2] + terms[3] * TRENDS, terms[4]]
        )

    def table(self) -> pd.DataFrame:
        """A row for each phase's regression and term."""
        parts = {
            label: pd.DataFrame(
                {
                    "estimate": fit.estimate,
                    "std_error": np.r_[np.diag(fit.covariance), np.nan] ** 0.5
                    if fit.pairs
                    else np.nan,
                    "pairs": fit.pairs,
                },
                index=TERMS,
            )
            for label, fit in zip((1, 2), self.phases, strict=True)
        }
        return pd.concat(parts, names=["phase", "term"])
