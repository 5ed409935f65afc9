"""Figures from Blundell, Gowrisankaran and Langer (2019), with costs as positive numbers."""

import numpy as np
import pandas as pd

from bayesdyn.studies.enforcement.grid import COSTS, STATUSES

# Table 4, quasi-likelihood.
PUBLISHED = dict(zip(COSTS, (2.872, 0.049, 0.077, 5.980, 0.065), strict=True))

# Table 4, GMM. The six printed weights sum to 0.977, and are rescaled.
PUBLISHED_CLASSES = {
    "investment_cost": [2.334, 1.326, 2.498, 2.541, 1.988, -0.153],
    "inspection_cost": [0.194, -0.444, 0.096, -0.897, -0.001, 2.483],
    "violation_cost": [-0.143, -0.127, -0.650, 0.101, 2.169, 2.006],
    "fine_cost": [5.181, 6.073, 6.766, 8.460, 7.494, 7.524],
    "hpv_cost": [0.029, 0.234, 0.078, 0.411, -0.070, 2.437],
    "class_weights": [w / 977 for w in (439, 178, 167, 128, 47, 18)],
}

# Table 2, by sector: rows, then damages by status in thousands of dollars a quarter.
_SECTORS = {
    21: (687_400, 501, 3829, 4789),
    22: (112_554, 14892, 58630, 77941),
    31: (139_826, 642, 2831, 2510),
    32: (617_572, 895, 2800, 5894),
    33: (539_000, 319, 1967, 2652),
    48: (157_326, 416, 1008, 2881),
    61: (132_209, 785, 1730, 1943),
}
_GRAVITY_PERCENT = (37.19, 2.89, 4.07, 28.22, 27.63)


def damages() -> pd.DataFrame:
    """Table 2's damages, in dollars."""
    rows = [
        (sector, status, 1000.0 * damage)
        for sector, (_, *by_status) in _SECTORS.items()
        for status, damage in zip(STATUSES, by_status, strict=True)
    ]
    return pd.DataFrame(rows, columns=["sector", "status", "damage"])


def cells() -> pd.DataFrame:
    """The 350 cells. Shares take regions as equal, and sector and gravity as independent."""
    levels = [range(1, 11), list(_SECTORS), range(1, 6)]
    index = pd.MultiIndex.from_product(levels, names=["region", "sector", "gravity"])
    shares = np.tile(np.outer([row[0] for row in _SECTORS.values()], _GRAVITY_PERCENT).ravel(), 10)
    return index.to_frame(index=False).assign(share=shares / shares.sum())
