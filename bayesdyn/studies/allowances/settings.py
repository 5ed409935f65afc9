"""The calibrated values and numerical choices of the model."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from bayesdyn.errors import SpecificationError
from bayesdyn.inference import options
from bayesdyn.inference.options import Discount, NonNegative, Positive

MOST_PRICE_NODES = 401


def _names(value: object) -> object:
    """Text from the command line lists its names with commas."""
    return [n.strip() for n in value.split(",") if n.strip()] if isinstance(value, str) else value


class Settings(options.Settings):
    covariates: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()
    beliefs: Literal["pooled", "yearly"] = "pooled"
    rational: Literal["auto", "fitted", "published"] = "auto"

    discount: Discount = 0.95
    next_vintage_ratio: Positive = 0.98
    sulfur_min: NonNegative = 0.6
    sulfur_max: Positive = 8.0
    sub_sulfur: NonNegative = 0.8
    sub_premium: float = -10.0
    switch_scale: Positive = 1e6
    switch_unit_cost: NonNegative = 45.0

    stock_nodes: Annotated[int, Field(ge=4, le=1000)] = 24
    stock_range: Positive = 2e6
    price_step: Positive = 20.0
    price_max: Positive = 300.0
    heat_nodes: Annotated[int, Field(ge=1, le=9)] = 2
    tolerance: Annotated[float, Field(ge=1e-12, le=1e-2)] = 1e-3

    def check(self) -> None:
        if self.sulfur_min >= self.sulfur_max:
            raise SpecificationError(
                f"sulfur_min={self.sulfur_min:g} must be below sulfur_max={self.sulfur_max:g}."
            )
        if not 3 <= self.price_max / self.price_step <= MOST_PRICE_NODES - 1:
            raise SpecificationError(
                f"price_max={self.price_max:g} must be from 3 to {MOST_PRICE_NODES - 1} times "
                f"price_step={self.price_step:g}."
            )
        if len(set(self.covariates)) < len(self.covariates):
            raise SpecificationError(f"covariates={list(self.covariates)} names one twice.")

    @property
    def price_nodes(self) -> np.ndarray:
        return self.price_step * np.arange(np.ceil(self.price_max / self.price_step - 1e-9) + 1)
