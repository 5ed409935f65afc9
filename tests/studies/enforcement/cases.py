"""What the enforcement tests share."""

from functools import cache

import numpy as np
import pandas as pd

from bayesdyn.studies import enforcement
from bayesdyn.studies.enforcement import grid
from bayesdyn.studies.enforcement.regulator import CALIBRATED
from tests.reference import enforcement as reference

TABLE = pd.read_csv(CALIBRATED)
COEFFICIENTS = reference.as_dict(TABLE)
QML = np.array(list(enforcement.PUBLISHED.values()))
CELL = {"region": 4, "sector": 32, "gravity": 5}
ONE_CELL = {"regions": [4], "sectors": [32], "gravities": [5]}
FEW_CELLS = {"regions": [1, 4], "sectors": [21, 32], "gravities": [5]}
TWO_TILES = {"regions": [1, 4, 7], "sectors": [21, 22, 32], "gravities": [5]}

# Where each of the reference's states and interim states stands in the kernels' arrays.
STATE = [grid.COMPLIANT] + [grid.index(k, a, b, s) for s, k, a, b in reference.STATES[1:]]
INTERIM = [grid.COMPLIANT] + [grid.index(k, a, v, s) for s, k, v, a in reference.STATES[1:]]


@cache
def reference_regulator(region, sector, gravity):
    cell = {"region": region, "sector": sector, "gravity": gravity}
    return reference.regulator(COEFFICIENTS, cell)


def costs_of(params):
    return np.column_stack([params[name] for name in grid.COSTS])


def one_plant(**more):
    """A record with two spells out of compliance."""
    status = ["hpv", "hpv", "compliant", "violator", "hpv", "hpv", "compliant"]
    return pd.DataFrame(
        {
            "plant": "a",
            "quarter": range(1, 8),
            **CELL,
            "status": status,
            "inspection": 0,
            "violation": [0, 0, 0, 1, 1, 0, 0],
            "fine": 0.0,
            "investment": [0, 1, 0, 0, 0, 1, 0],
            **more,
        }
    )
