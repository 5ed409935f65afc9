"""The panel's own plants simulated again, and the statistics that predictive checks compare."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdyn.inference import Values
from bayesdyn.studies.monitoring.forward import Forward
from bayesdyn.studies.monitoring.histories import history
from bayesdyn.studies.monitoring.panel import derive_reports, spread_out
from bayesdyn.studies.monitoring.system import System


def replicate(forward: Forward, values: Values, rng: np.random.Generator) -> pd.DataFrame:
    """New inspections and outcomes. Fines, actions, inputs and missing reports stay as they are.

    Classes and sigmas come from their priors. The plants' means have no proper prior, and are
    those that fit their records best.
    """
    system, panel = forward.system, forward.system.panel
    plants, weights = forward.plants(values, None), values["class_weights"]
    plants = replace(plants, group=rng.choice(weights.size, plants.group.size, p=weights))
    if system.continuous:
        log_sigma = rng.normal(values["log_sigma_mean"][plants.group], values["log_sigma_sd"])
        plants = replace(plants, sigma=np.exp(log_sigma))
    world = forward.realise(forward.world(values, plants)[0], plants, rng)
    _, events, index = history(world, rng.random(world.base.shape))
    frame = panel.table.frame.copy()

    def put(name: str, grid: np.ndarray, used: np.ndarray) -> None:
        kept = frame.get(name, np.nan)
        frame[name] = np.where(panel.rows(used, False), panel.rows(grid, np.nan), kept)

    for a, (agency, equation) in enumerate(system.inspections.items()):
        visits = np.floor(forward.visits[a] + rng.random(forward.shape))
        put(f"inspections_{agency}", events[a] * visits, equation.used)
    if system.pollution is not None:
        used, level = system.pollution.used, np.exp(index.clip(-700, 700))
        if system.outcome == "violation":
            put("violation", index > 0, used)
        elif system.outcome in frame:
            put(system.outcome, level, used)
        else:
            put("bod5", 1000 * level / np.where(used, panel["flow"], 1.0), used)
    return frame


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
    result = {}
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
