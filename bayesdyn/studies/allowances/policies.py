"""What a counterfactual may change, and the experiments of Chen (2018)."""

from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from bayesdyn import inference
from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import NonNegative, Positive
from bayesdyn.studies.allowances.beliefs import BELIEFS
from bayesdyn.studies.allowances.parameters import least_sd

if TYPE_CHECKING:
    from bayesdyn.studies.allowances.model import Model


class Policy(inference.Policy):
    """A change to Phase I. Prices and heat stay on their observed paths.

    `beliefs` is "rational", or new values for some of the paper's Phase I belief parameters, or a
    whole path: six rows of intercept, slope and sd, for 1995 to 1999 and from 2000 on.
    `covariates` gives every firm the beliefs of one with these traits. A floor or ceiling clips
    actual and believed prices. A `tax` in $/ton replaces the market. The two scales multiply every
    allocation, which firms foresee, and `trade_cost`.
    """

    beliefs: (
        Literal["rational"] | dict[str, float] | tuple[tuple[float, float, float], ...] | None
    ) = None
    covariates: dict[str, float] | None = None
    price_floor: NonNegative | None = None
    price_ceiling: Positive | None = None
    tax: NonNegative | None = None
    allocation_scale: Annotated[float, Field(ge=0, le=100)] = 1.0
    trade_cost_scale: Annotated[float, Field(ge=0.01)] = 1.0

    def check(self) -> None:
        if isinstance(self.beliefs, dict):
            check_names("Phase I belief parameter", self.beliefs, BELIEFS[:5])
        elif isinstance(self.beliefs, tuple) and len(self.beliefs) != 6:
            raise SpecificationError(
                f"A belief path needs 6 rows, for 1995 to 1999 and from 2000 on, not "
                f"{len(self.beliefs)}."
            )
        if self.covariates and isinstance(self.beliefs, str | tuple):
            raise SpecificationError("A whole belief path leaves `covariates` nothing to change.")
        if self.collar[0] > self.collar[1]:
            raise SpecificationError("price_floor must not be above price_ceiling.")
        market = (self.beliefs, self.covariates, self.price_floor, self.price_ceiling)
        scaled = (self.allocation_scale, self.trade_cost_scale) != (1, 1)
        if self.tax is not None and (scaled or any(field is not None for field in market)):
            raise SpecificationError("A tax replaces the market, so it takes no other field.")

    @property
    def collar(self) -> tuple[float, float]:
        return self.price_floor or 0.0, self.price_ceiling or np.inf


def obstacle(model: "Model", policy: Policy) -> str | None:
    if not model.firm_constants.phase_one.any():
        return "outcomes are for Phase I, and no firm has an allocation before 2000."
    if absent := [
        name for name in policy.covariates or () if name not in model.settings.covariates
    ]:
        return (
            f"the model's beliefs do not vary with {absent[0]!r}. Fit it with covariates={absent}."
        )
    sd = np.inf
    if isinstance(policy.beliefs, dict):
        sd = policy.beliefs.get("belief_sd", sd)
    elif policy.beliefs is not None:
        sd = np.array(model.market.path if policy.beliefs == "rational" else policy.beliefs)[
            :, 2
        ].min()
    if sd < least_sd(model.settings.price_step):
        return (
            f"a believed sd of {sd:.3g} is too small for the price grid, which serves "
            f"{least_sd(model.settings.price_step):g} or more. Raise it, or lower price_step."
        )
    return None


POLICIES = {
    policy.name: policy
    for policy in (
        Policy(name="full_information", beliefs="rational"),
        Policy(name="inform_small_firms", covariates={"large": 1}),
        Policy(name="inform_regulated_firms", covariates={"deregulated": 1}),
        Policy(name="price_collar", price_floor=50, price_ceiling=200),
        Policy(name="emission_tax", tax=200),
    )
}


def cap_versus_tax(
    mc: ArrayLike, intercept: ArrayLike, slope: ArrayLike, benefit: ArrayLike
) -> float:
    """The net benefit when firms abate up to the marginal costs `mc`: Table 9 of Chen (2018).

    A firm's marginal cost is `intercept` + `slope` * abatement, and each ton abated is worth its
    `benefit`. A tax makes `mc` equal across firms; under a cap it follows their beliefs.
    """
    try:
        mc, intercept, slope, benefit = np.broadcast_arrays(
            *(np.asarray(x, dtype=float) for x in (mc, intercept, slope, benefit))
        )
    except ValueError:
        raise SpecificationError("Give each argument as a number, or one for each firm.") from None
    if not (slope > 0).all():
        raise SpecificationError("Marginal costs must rise: every slope must be positive.")
    abated = (mc - intercept) / slope
    return float(((benefit - intercept) * abated - slope * abated**2 / 2).sum())
