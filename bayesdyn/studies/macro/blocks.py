"""The model is a product of blocks that share no parameter. This is their common form."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdyn.errors import SolverError
from bayesdyn.inference import Parameter, Prior, Values
from bayesdyn.studies.macro import published
from bayesdyn.studies.macro.panel import Array
from bayesdyn.tables import Table

Estimates = dict[str, dict[str, float]]  # a row of `Model.estimate` by label

# The centres and spreads of normal priors, cut at 0.
ELASTICITY_PRIORS = dict(
    zip(published.ELASTICITIES, [(0.25, 0.2), (0.25, 0.2), (0.5, 0.2), (0.0, 0.05)], strict=True)
)


def elasticity(mu: Any, sigma: Any, transform: Any = None) -> Parameter:
    prior = Prior("Normal", mu=mu, sigma=sigma, lower=0)
    return Parameter(prior, ("sector",), lower=0, transform=transform)


def to_logs(frame: pd.DataFrame, columns: Sequence[str], logs: bool) -> Array:
    """(rows, columns), with NaN for a level that is zero or missing."""
    values = frame[list(columns)].to_numpy(dtype=float)
    return values.copy() if logs else np.log(np.where(values > 0, values, np.nan))


def from_logs(values: Array, logs: bool) -> Array:
    if (np.abs(values) > 600).any():
        raise SolverError("The plants grow without bound at these parameter values.")
    return values if logs else np.exp(values)


class Block:
    """Its hooks are those of a `Model`. By itself it has no data."""

    fitted = False
    coords: Mapping[str, Sequence[Any]] = {}
    notes: Sequence[str] = ()
    caveats: Sequence[str] = ()

    def declare(self) -> dict[str, Parameter]:
        raise NotImplementedError

    def log_likelihood(self, p: Values) -> Any:
        raise NotImplementedError

    def start(self) -> dict[str, Any]:
        return {}

    def review(self, draws: Mapping[str, Array]) -> Iterable[str]:
        return ()

    def replicate(self, plants: pd.DataFrame, p: Values, rng: np.random.Generator) -> pd.DataFrame:
        return plants

    def estimate(self, method: str, bootstrap: int, rng: np.random.Generator) -> Estimates:
        raise NotImplementedError


class PublishedRegulation(Block):
    """kappa_1 drawn from Table 3."""

    caveats = (
        "kappa_1 is not fitted here: it is drawn from the estimate and standard error of "
        "Smirnyagin, Tsyvinski and Wu (2023).",
    )

    def __init__(self, sample: str) -> None:
        manufacturing = published.PUBLISHED["kappa_1"], published.STANDARD_ERRORS["kappa_1"]
        both: tuple[float, float] = published.ALL_FIRMS if sample == "all" else manufacturing
        self.mu, self.sigma = both

    def declare(self) -> dict[str, Parameter]:
        return {"kappa_1": Parameter(Prior("Normal", mu=self.mu, sigma=self.sigma, lower=0))}

    def estimate(self, method: str, bootstrap: int, rng: np.random.Generator) -> Estimates:
        return {"kappa_1": {"estimate": self.mu, "std_error": self.sigma}}


class PublishedProduction(Block):
    """Elasticities drawn from the estimates in the sectors table, or else from Table 2."""

    caveats = (
        "The elasticities are not fitted here: they are independent normal draws, cut at 0, from "
        "published estimates and standard errors.",
    )

    def __init__(self, sectors: list[str], table: Table | None) -> None:
        self.sectors, self.coords = sectors, {"sector": sectors}
        self.estimates: dict[str, Array] = {}  # (2, sectors): NaN where there is none
        for name in published.ELASTICITIES:
            paper = [published.PUBLISHED[name], published.STANDARD_ERRORS[name]]
            known = pd.DataFrame(paper, columns=published.SECTORS).reindex(columns=sectors)
            self.estimates[name] = known.to_numpy()
            if table is not None:
                own = table.frame.reindex(columns=[name, f"{name}_se"]).to_numpy().T
                table.require(
                    np.where(np.isnan(own[0]), np.isnan(own[1]), own[1] > 0),
                    f"{name}_se",
                    f"{name} and a positive standard error must come together",
                    "Give both, or neither",
                )
                self.estimates[name] = np.where(np.isnan(own), self.estimates[name], own)

    def lacking(self, priors: Mapping[str, Prior]) -> list[str]:
        """The sectors that have neither an estimate nor a prior from the user."""
        kept = [name for name, own in self.declare().items() if priors[name] == own.prior]
        return [
            sector
            for j, sector in enumerate(self.sectors)
            if any(np.isnan(self.estimates[name][0, j]) for name in kept)
        ]

    def declare(self) -> dict[str, Parameter]:
        return {
            name: elasticity(*np.where(np.isnan(x), np.c_[list(ELASTICITY_PRIORS[name])], x))
            for name, x in self.estimates.items()
        }

    def estimate(self, method: str, bootstrap: int, rng: np.random.Generator) -> Estimates:
        return {
            f"{name}[{sector}]": {"estimate": x[0, j], "std_error": x[1, j]}
            for name, x in self.estimates.items()
            for j, sector in enumerate(self.sectors)
        }
