"""A small simulated panel, with a column of every kind."""

import numpy as np
import pandas as pd

from bayesdyn.tables import Column, Schema, read_table

SCHEMA = Schema(
    "panel",
    [
        Column("plant", "id", "The plant."),
        Column("quarter", "period", "The quarter."),
        Column("fine", "number", "Dollars.", missing=True, minimum=0),
        Column("inspected", "flag", "Was it inspected?"),
        Column("status", "category", "Its status.", choices=("none", "high_priority")),
        Column("staff", "integer", "Employees.", minimum=1, maximum=100_000),
        Column("opened", "date", "Its first day.", missing=True),
        Column("name", "text", "Its name.", missing=True),
        Column("weight", "number", "Sampling weight.", required=False),
    ],
    key=("plant", "quarter"),
    constant=("opened",),
    consecutive=True,
)

CLEAN = """\
plant,quarter,fine,inspected,status,staff,opened,name
007,2007Q4,1200.5,1,none,12000,2001-03-25,Café Nord
007,2008Q1,0,0,high_priority,12500,2001-03-25,Café Nord
012,2007Q4,,1,none,950,,
"""

EXPECTED = pd.DataFrame(
    {
        "plant": ["007", "007", "012"],
        "quarter": ["2007Q4", "2008Q1", "2007Q4"],
        "fine": [1200.5, 0, np.nan],
        "inspected": np.array([1, 0, 1], np.int8),
        "status": ["none", "high_priority", "none"],
        "staff": [12000, 12500, 950],
        "opened": np.array(["2001-03-25", "2001-03-25", "NaT"], "datetime64[us]"),
        "name": ["Café Nord", "Café Nord", None],
    }
)


def assert_same(frame, expected=EXPECTED):
    pd.testing.assert_frame_equal(frame, expected, check_exact=True, check_index_type=True)


def save(folder, content, name="panel.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read_column(values, kind, name="x", **options):
    """The values, read as one column beside a row number."""
    frame = pd.DataFrame({"row": range(len(values)), name: values})
    return read_table(frame, Schema("t", [Column(name, kind, "", **options)])).frame[name]
