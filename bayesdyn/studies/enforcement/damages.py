"""Pollution damages by cell and status."""

import numpy as np
import pandas as pd

from bayesdyn.errors import DataError
from bayesdyn.studies.enforcement import published
from bayesdyn.studies.enforcement.grid import STATUSES
from bayesdyn.studies.enforcement.schema import CELL
from bayesdyn.tables import Table


def by_cell(cells: pd.DataFrame, table: Table | None) -> np.ndarray:
    """(cells, 3), in dollars. The default is the paper's, with NaN for a sector that it lacks."""
    frame = published.damages() if table is None else table.frame
    key = [name for name in (*CELL, "status") if name in frame]
    wanted = cells.merge(pd.DataFrame({"status": STATUSES}), how="cross")[key].astype(str)
    given = frame[key].astype(str).assign(damage=frame["damage"])
    damages = wanted.merge(given, how="left", on=key)["damage"].to_numpy(float)
    if table is not None and np.isnan(damages).any():
        absent = wanted[np.isnan(damages)].iloc[0]
        named = ", ".join(f"{name} {value}" for name, value in absent.items())
        raise DataError(f"{table.origin} has no damage for {named}. Add that row.")
    return damages.reshape(-1, 3)
