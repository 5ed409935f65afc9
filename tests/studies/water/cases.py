"""Small inputs that the water tests share."""

import pandas as pd

PANEL = pd.DataFrame(
    [
        ("A", 2007, 0, "none", 0),
        ("A", 2008, 0, "proactive", 2.0),
        ("A", 2009, 1, "none", 0),
        ("B", 2007, 2, "reactive", 25.0),
        ("B", 2008, 4, "none", 0),
        ("B", 2009, None, "reactive", 0.5),
        ("B", 2010, 3, "none", 0),
    ],
    columns=["system", "year", "violation_quarters", "project", "cost"],
)
UNRECORDED = pd.DataFrame({"system": "C", "year": [1, 2, 3], "violation_quarters": [0, 1, 3]})
TWO_CLASSES = {"cost_weight": (4, 20), "class_weights": (0.3, 0.7)}
