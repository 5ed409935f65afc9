"""The panel's own plants simulated again."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdyn.inference import Values
from bayesdyn.studies.monitoring.forward import Forward
from bayesdyn.studies.monitoring.histories import history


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
