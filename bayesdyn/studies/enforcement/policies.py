"""Changes to fines, inspections and costs, and the paper's experiments."""

from dataclasses import field
from typing import Literal

import numpy as np

from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import options
from bayesdyn.inference.options import NonNegative
from bayesdyn.studies.enforcement.grid import COSTS, STATUSES

type ByStatus = NonNegative | dict[str, NonNegative]


class Policy(options.Policy):
    """A change that plants know of and answer. Outcomes are those of the new steady state.

    `fine_scale` and `inspection_scale` multiply the fine paid and the chance of an inspection.
    Each is a number, or a dict by last quarter's status. `cost_scale` multiplies costs by name.

    At most one of three fields replaces the regulator's fines by a fine for each quarter that ends
    out of compliance: `flat_fine`, in dollars, as a number or a dict by that status; `match`,
    which finds in each cell the flat fine that keeps an outcome at its baseline; or
    `damage_share`, a share of the pollution damage in excess of a compliant plant's.
    """

    fine_scale: ByStatus = 1.0
    flat_fine: ByStatus | None = None
    match: Literal["mean_fine", "pollution_damage"] | None = None
    damage_share: NonNegative | None = None
    cost_scale: dict[str, float] = field(default_factory=dict)
    inspection_scale: ByStatus = 1.0

    def check(self) -> None:
        check_names("cost", self.cost_scale, COSTS)
        for name in ("fine_scale", "inspection_scale", "flat_fine"):
            if isinstance(value := getattr(self, name), dict):
                known = STATUSES[1:] if name == "flat_fine" else STATUSES
                check_names(f"status in {name}:", value, known)
        rules = [n for n in ("flat_fine", "match", "damage_share") if getattr(self, n) is not None]
        if (by_status(self.fine_scale, 1.0) != 1).any():
            rules.append("fine_scale")
        if len(rules) > 1:
            raise SpecificationError(
                f"The policy {self.name!r} sets the fine in more than one way: "
                f"{' and '.join(rules)}. Keep one."
            )

    @property
    def replaces_fines(self) -> bool:
        return any(x is not None for x in (self.flat_fine, self.match, self.damage_share))

    @property
    def needs_damages(self) -> bool:
        return self.damage_share is not None or self.match == "pollution_damage"


def by_status(value: float | dict[str, float], default: float) -> np.ndarray:
    if isinstance(value, dict):
        return np.array([value.get(status, default) for status in STATUSES], dtype=float)
    return np.full(3, float(value))


_NO_STIGMA = {"hpv_cost": 0.0}
POLICIES = {
    policy.name: policy
    for policy in (
        Policy(name="flat_fines_same_total", match="mean_fine", cost_scale=_NO_STIGMA),
        Policy(name="double_hpv_fines", fine_scale={"hpv": 2.0}),
        Policy(name="flat_fines_same_pollution", match="pollution_damage", cost_scale=_NO_STIGMA),
        Policy(name="pigouvian_fines", damage_share=1.0),
        Policy(name="half_pigouvian_fines", damage_share=0.5),
        Policy(name="tenth_pigouvian_fines", damage_share=0.1),
        Policy(name="double_hpv_cost", cost_scale={"hpv_cost": 2.0}),
    )
}
