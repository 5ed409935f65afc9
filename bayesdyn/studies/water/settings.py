"""The calibrated values and numerical choices, and the arrays that the kernels take from them."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from pydantic import Field

from bayesdyn import inference
from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import Discount, NonNegative, Positive
from bayesdyn.studies.water.published import PUBLISHED

NAMES = (*PUBLISHED, "persistence")  # In the order of the kernels' vector theta.
PAPER_MEAN = 50.0
MAX_NODES = 2_000

LogSd = Annotated[float, Field(ge=0, le=4)]


class Settings(inference.Settings):
    """Money is in millions of dollars, and quality in standard deviations of its yearly shock."""

    discount: Discount = 0.95
    persistence: Annotated[float, Field(gt=0, le=1)] = 0.99
    estimate_persistence: bool | None = None  # By default, where no project is on record.
    initial_mean: Annotated[float, Field(ge=-500, le=500)] = PAPER_MEAN
    quarter_cost: NonNegative = 0.347
    proactive_cost_mean: Positive = 2.54
    reactive_cost_mean: Positive = 3.16
    proactive_cost_log_sd: LogSd = 1.2
    reactive_cost_log_sd: LogSd = 1.2
    project_costs: Literal["settings", "estimate"] = "settings"
    cost_nodes: Annotated[int, Field(ge=1, le=60)] = 9
    lower: float | None = None  # By default, 30 below the initial mean.
    upper: float | None = None  # By default, 30 above it.
    step: Annotated[float, Field(ge=0.05, le=1)] = 0.75
    horizon: Annotated[int, Field(ge=1, le=1_000)] = 50
    outcome_shock: Literal["logistic", "gumbel"] = "logistic"
    by_class: tuple[str, ...] | str | None = None

    def check(self) -> None:
        if isinstance(self.by_class, str):
            names = tuple(name.strip() for name in self.by_class.split(","))
            object.__setattr__(self, "by_class", names)
        check_names("parameter in by_class:", self.by_class or (), NAMES)
        lower, upper = self.ends
        if not lower + self.step <= self.initial_mean <= upper - self.step:
            raise SpecificationError(
                f"The grid from lower={lower:g} to upper={upper:g} must contain "
                f"initial_mean={self.initial_mean:g}, with room on both sides."
            )
        if (upper - lower) / self.step > MAX_NODES:
            raise SpecificationError(
                f"The grid has more than the limit of {MAX_NODES:,} nodes. Use a larger step."
            )

    @property
    def ends(self) -> tuple[float, float]:
        lower = self.initial_mean - 30 if self.lower is None else self.lower
        return lower, self.initial_mean + 30 if self.upper is None else self.upper

    @property
    def grid(self) -> np.ndarray:
        """The grid of the likelihood."""
        return lattice(*self.ends, self.step)

    @property
    def long_run_grid(self) -> np.ndarray:
        """The grid of policies and simulations, wide enough for decades of decline or growth."""
        return lattice(min(0, self.initial_mean - 50), max(0, self.initial_mean) + 100, 0.5)

    @property
    def cost_means(self) -> np.ndarray:
        return np.array([self.proactive_cost_mean, self.reactive_cost_mean])

    @property
    def cost_log_sds(self) -> np.ndarray:
        return np.array([self.proactive_cost_log_sd, self.reactive_cost_log_sd])

    def manager(self, bills: Any = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The calibrated terms, the project sizes that a manager expects, and their weights."""
        nodes, weights = _hermite(self.cost_nodes)
        sizes = np.exp(np.outer(self.cost_log_sds, nodes))
        sizes *= (self.cost_means / (sizes @ weights))[:, None]
        bills = self.cost_means if bills is None else bills
        terms = np.array([self.discount, self.quarter_cost, self.initial_mean, *bills])
        return terms, sizes, weights.copy()

    def published(self) -> dict[str, Any]:
        """The paper's estimates, with the thresholds as far from this initial mean as from its."""
        shift = self.initial_mean - PAPER_MEAN
        return {k: np.add(x, shift if "threshold" in k else 0.0) for k, x in PUBLISHED.items()}


@cache
def _hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = hermegauss(count)
    return nodes, weights / weights.sum()


def lattice(lower: float, upper: float, step: float) -> np.ndarray:
    return lower + step * np.arange(round((upper - lower) / step) + 1.0)


def first_year_nodes(count: int = 65) -> np.ndarray:
    """Where the first year's quality stands, in standard deviations from its mean."""
    return np.linspace(-8.0, 8.0, count)


def thetas(values: Mapping[str, Any]) -> np.ndarray:
    """(classes, parameters): the kernels' vector for each class, from a model's values."""
    shape = (len(values["class_weights"]), 1)
    columns = [
        np.reshape(values[name], (-1, 4 if name == "violation_thresholds" else 1)) * np.ones(shape)
        for name in NAMES
    ]
    return np.hstack(columns)
