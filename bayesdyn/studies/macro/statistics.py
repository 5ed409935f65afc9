"""Features of a plant panel, for predictive checks."""

import numpy as np
import pandas as pd

from bayesdyn.studies.macro.blocks import to_logs
from bayesdyn.studies.macro.settings import Settings


def plant_statistics(
    plants: pd.DataFrame, settings: Settings, production: bool, regulation: bool
) -> dict[str, float]:
    """Spreads and correlations of logs, net of the means that the model takes as given.

    Those are sector-year means for production, and plant and year effects for regulation.
    """
    cell = plants.groupby([name for name in ("sector", "year") if name in plants]).ngroup()
    follows = plants["plant"].eq(plants["plant"].shift()) & plants["year"].diff().eq(1)
    found = {}
    if production:
        names = ["output", "capital", *settings.labor, "materials"]
        names += ["releases"] * ("releases" in plants)
        logs = pd.DataFrame(to_logs(plants, names, settings.logs), plants.index, names)
        logs -= logs.groupby(cell).transform("mean")
        growth = logs.diff()[follows]
        together = growth.corr()["output"]
        found["sd of log output"] = logs["output"].std()
        found |= {f"sd of growth in {name}": growth[name].std() for name in names}
        found |= {f"growth in output and {name}: correlation": together[name] for name in names[1:]}
    if regulation:
        names = ["revenue" if "revenue" in plants else "output", "releases"]
        ratio = -np.diff(to_logs(plants, names, settings.logs))[:, 0]
        change = pd.Series(ratio, plants.index).diff()[follows]
        change -= change.groupby(plants["plant"][follows]).transform("mean")
        found["sd of growth in revenue per release"] = change.std()
        change -= change.groupby(plants["year"][follows]).transform("mean")
        found["sd of its sector-year means"] = change.groupby(cell[follows]).mean().std()
    return found
