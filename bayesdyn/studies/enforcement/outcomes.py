"""Average a policy's outcomes over plants: overall, by class and by sector."""

import numpy as np
import pandas as pd

from bayesdyn.inference import Outcomes
from bayesdyn.inference.parameters import CLASS
from bayesdyn.studies.enforcement.long_run import OUTCOMES, Industry
from bayesdyn.studies.enforcement.panel import Panel
from bayesdyn.studies.enforcement.policies import Policy
from bayesdyn.studies.enforcement.schema import CELL

_NAMED_CELLS = 3


def _unmatched(policy: Policy, cells: pd.DataFrame) -> list[str]:
    if cells.empty:
        return []
    rows = cells[CELL].head(_NAMED_CELLS).itertuples(index=False)
    names = [
        f"region {region}, sector {sector}, gravity {gravity}" for region, sector, gravity in rows
    ]
    more = " and other cells" if len(cells) > _NAMED_CELLS else ""
    return [
        f"{policy.name}: no flat fine up to $10 million keeps {policy.match} at its baseline in "
        f"{'; '.join(names)}{more}, where the closest fine is used."
    ]


def under(
    policy: Policy, industry: Industry, panel: Panel, seed: int, predictive: bool
) -> Outcomes:
    """In the steady state, or if `predictive`, as realised by the panel's plants and quarters."""
    regime = industry.regime(policy)
    if predictive:
        means, mass = industry.realised(regime, panel.bounds, panel.cell, seed)
    else:
        means = industry.expected(regime.solutions)
        mass = np.outer(industry.weights, panel.cells["share"])
    known = not np.isnan(industry.damages).any()
    totals = {
        name: mean * mass
        for name, mean in zip(OUTCOMES, means, strict=True)
        if known or name != "pollution_damage"
    }
    sector, sectors = pd.factorize(panel.cells["sector"], sort=True)
    groups = {
        "sector": lambda x: np.bincount(sector, x.sum(axis=0)),
        CLASS: lambda x: x.sum(axis=1),
    }
    with np.errstate(invalid="ignore"):  # A class may have no plants.
        by = {
            dim: {name: add(total) / add(mass) for name, total in totals.items()}
            for dim, add in groups.items()
        }
    return Outcomes(
        values={name: total.sum() / mass.sum() for name, total in totals.items()},
        by=by,
        coords={"sector": sectors.tolist(), CLASS: range(len(mass))},
        notes=_unmatched(policy, panel.cells.iloc[regime.unmatched]),
    )
