"""Small panels that the tests and the benchmark share."""

import numpy as np
import pandas as pd

from bayesdyn.inference import checks
from bayesdyn.studies import allowances

PRICES = dict(zip(range(1995, 2004), (128.0, 80, 93, 147, 176, 122, 157, 127, 144), strict=True))
FINE = {"stock_nodes": 201, "price_step": 5, "heat_nodes": 3, "tolerance": 1e-7}
COARSE = {"stock_nodes": 12, "price_step": 20, "heat_nodes": 1}
TRADES = ["net_purchase", "next_vintage_purchase"]


def example(size=1.0, first=1995, entrant=False, switch_heat=(24, 60), stock=0.0):
    """The tables of one firm, which records sulfur of 2.5 and no trades."""
    years = np.arange(1999 if entrant else first, 2004)
    early, grows = years < 2000, 1 if entrant else 2
    panel = {
        "firm": "example",
        "year": years,
        "heat_input": size * np.where(early, 200 / grows, 200),
        "allocation": size * np.where(early, 0 if entrant else 157_000, 100_000),
        "stock": stock,
        "sulfur": np.where(early & entrant, np.nan, 2.5),
        "net_purchase": np.where(early & entrant, np.nan, 0.0),
        "next_vintage_purchase": 0.0,
    }
    firm = {"firm": "example", "heat_ratio": grows, "heat_slope": 0.8, "heat2_slope": 0.8}
    firm |= {"heat_intercept": 40 * size / grows, "heat_sd": 12 * size / grows}
    firm |= {"heat2_intercept": 40 * size, "heat2_sd": 12 * size}
    options = {
        "firm": "example",
        "option": [1, 2],
        "switch_mw": size * np.array([400, 1000]),
        "switch_heat": size * np.array(switch_heat),
        "chosen": [1, 0],
    }
    return {
        "panel": pd.DataFrame(panel),
        "prices": pd.DataFrame({"year": list(PRICES), "price": list(PRICES.values())}),
        "firms": pd.DataFrame([firm]),
        "options": pd.DataFrame(options),
    }


def standard_scores(fit, params):
    """How many posterior standard deviations each mean lies from the truth."""
    truth, model = fit.model.complete(allowances.PUBLISHED | params), fit.model
    names = list(fit.draws)
    draws = checks.scalars(model, fit.draws, names)
    true = {name: truth[name].reshape(fit.draws[name][:1].shape) for name in names}
    return (draws.mean() - checks.scalars(model, true, names).iloc[0]) / draws.std()
