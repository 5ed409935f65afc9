"""The statistics of the predictive checks."""

from collections.abc import Mapping

import pandas as pd

from bayesdyn.studies.allowances.firms import complies
from bayesdyn.studies.allowances.schema import CHOICES, PHASE_TWO_YEAR


def statistics(tables: Mapping[str, pd.DataFrame]) -> dict[str, float]:
    """Means by phase as in the paper's Table 2, trades by year, and the firms that switch."""
    panel = tables["panel"]
    panel = panel[complies(panel)]
    names = [n for n in (*CHOICES, "emissions", "stock") if n in panel and panel[n].notna().any()]
    found: dict[str, float] = {}
    for late, rows in panel.groupby(panel.year >= PHASE_TWO_YEAR):
        phase = "Phase II" if late else "Phase I"
        found |= {f"mean {name}, {phase}": rows[name].mean() for name in names}
        found |= {f"sd of {name}, {phase}": rows[name].std() for name in names if name in CHOICES}
    if "net_purchase" in names:
        by_year = panel.groupby("year").net_purchase.mean()
        found |= {f"mean net_purchase, {year}": mean for year, mean in by_year.items()}
    if "options" in tables:
        found["firms that switch"] = tables["options"].chosen.sum()
    return {name: float(value) for name, value in found.items()}
