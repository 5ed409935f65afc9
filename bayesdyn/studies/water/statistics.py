"""The statistics of the predictive checks."""

import numpy as np
import pandas as pd

from bayesdyn.studies.water.schema import PROJECTS


def statistics(panel: pd.DataFrame) -> dict[str, float]:
    """Yearly counts of systems (Sileo 2023, Figure 3), and how violations cluster and persist.

    The panel is sorted by system and year.
    """
    quarters, system, year = panel["violation_quarters"], panel["system"], panel["year"]
    events = {f"{n} quarter{'s' * (n > 1)} in violation": quarters == n for n in range(1, 5)}
    if "project" in panel and panel["project"].notna().any():
        events |= {f"{kind} projects": panel["project"] == kind for kind in PROJECTS[1:]}
    lagged = quarters.shift().where((system == system.shift()) & (year.diff() == 1))
    with np.errstate(all="ignore"):
        persistence = quarters.corr(lagged, min_periods=2)
    counts = pd.DataFrame(events).groupby(year).sum()
    return {
        "share that ever violates": (quarters > 0).groupby(system).any().mean(),
        "correlation of quarters with last year's": persistence,
        **{f"{name}, {at}": n for name, column in counts.items() for at, n in column.items()},
    }
