"""The statistics that predictive checks compare."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdyn.studies.monitoring.panel import derive_reports, spread_out
from bayesdyn.studies.monitoring.system import System


def statistics(system: System, frame: pd.DataFrame) -> dict[str, float]:
    """Levels, spreads across plants and persistence, of a table with the panel's rows."""
    grids = spread_out(frame, system.panel.cells)
    derive_reports(grids)
    panel = replace(system.panel, grids=grids)
    series = {
        f"inspected_{agency}": np.where(equation.used, panel[f"inspections_{agency}"] > 0, np.nan)
        for agency, equation in system.inspections.items()
    }
    if system.pollution is not None:
        name = "violation" if system.outcome == "violation" else f"log_{system.outcome}"
        series[name] = np.where(system.pollution.used, panel[name], np.nan)
    result: dict[str, float] = {}
    for name, grid in series.items():
        grid = grid[:, np.isfinite(grid).any(axis=0)]
        means = np.nanmean(grid, axis=0)
        deviations = grid - means
        result[f"{name}: mean"] = np.nanmean(grid)
        result[f"{name}: sd between plants"] = means.std()
        if name.startswith("log_"):
            result[f"{name}: sd within plants"] = np.nanstd(deviations)
        squares = max(np.nansum(deviations**2), 1e-300)
        result[f"{name}: autocorrelation"] = np.nansum(deviations[1:] * deviations[:-1]) / squares
    if system.outcome == "bod5" and system.pollution is not None:
        limited = system.pollution.used & np.isfinite(panel["limit"])
        if limited.any():
            result["violation: mean"] = (panel["bod5"] > panel["limit"])[limited].mean()
    return result
