"""The statistics of the predictive checks."""

import numpy as np

from bayesdyn.studies.enforcement.grid import MILLION, STATUSES
from bayesdyn.studies.enforcement.kernel.steady import HORIZON
from bayesdyn.studies.enforcement.panel import Panel
from bayesdyn.studies.enforcement.simulate import Rows


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan


def statistics(rows: Panel | Rows, panel: Panel) -> dict[str, float]:
    """Of `rows`, which belong to the plants and quarters of `panel`."""
    out = np.flatnonzero(rows.status)
    status, invested = rows.status[out], rows.investment[out]
    result = {
        "violator_share": float((status == 1).sum() / len(rows.status)),
        "hpv_share": float((status == 2).sum() / len(rows.status)),
        "inspection_rate": _mean(rows.inspection),
        "violation_rate": _mean(rows.violation),
        "mean_fine": MILLION * _mean(rows.fine),
        "always_compliant_share": 1 - len(np.unique(panel.plant_of(out))) / len(panel.plants),
    }
    continued = np.append(panel.follows[1:], False)[out]
    for code, name in list(enumerate(STATUSES))[1:]:
        result[f"{name}_investment_rate"] = _mean(invested[status == code])
        following = rows.status[out[continued & (status == code)] + 1]
        result[f"{name}_return_rate"] = _mean(following == 0)
    # Classes show in investments that come in clusters.
    investments = out[invested > 0]
    again = (np.diff(panel.plant_of(investments)) == 0) & (np.diff(investments) <= HORIZON)
    result["repeat_investment_share"] = _mean(again)
    return result
