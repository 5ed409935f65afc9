"""A simulated industry of the size of the sample in Chen (2018)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesdyn import limits
from bayesdyn.inference import simulation
from bayesdyn.studies.allowances import records
from bayesdyn.studies.allowances.model import Model
from bayesdyn.studies.allowances.published import PUBLISHED
from bayesdyn.studies.allowances.schema import FIRST_YEAR, PHASE_TWO_YEAR, SWITCH_YEAR

# Stylised yearly prices from 1993 to 2003.
PRICES = pd.Series([175.0, 155, 128, 80, 93, 147, 176, 122, 157, 127, 144], range(1993, 2004))
_FIRMS, _PHASE_ONE_FIRMS, _MOST_FIRMS = 42, 26, 100_000
_HEAT_SLOPE, _HEAT_SD = 0.8, 0.06  # The second is a share of the mean.
_HEAT_PER_MW = 0.06


def simulate(
    params: Mapping[str, Any] | None = None,
    units: int | None = None,
    periods: int | None = None,
    seed: int = 1,
    *,
    prices: Any = None,
    **settings: Any,
) -> dict[str, pd.DataFrame]:
    """The tables `panel`, `prices`, `firms` and `options`, to pass as `Model(**tables)`.

    `params` replaces values of PUBLISHED. It may add `class_weights`, with beliefs by class, and
    effects such as `large_effect_forecast_1995`. The years run from 1995 to at most 2003. `prices`
    is a table to use in place of the stylised one, and `settings` are the model's.
    """
    params = PUBLISHED | dict(params or {})
    units = limits.count("units", _FIRMS if units is None else units, _MOST_FIRMS)
    periods = limits.count("periods", 9 if periods is None else periods, 9)
    rng = simulation.generator(seed)
    firms = _firms(units, rng)
    panel = _panel(firms, FIRST_YEAR + periods - 1, rng)
    firms = firms[firms.firm.isin(panel.firm)].reset_index(drop=True)
    options = pd.DataFrame({"firm": firms.firm.repeat(2), "option": [1, 2] * len(firms)})
    heat = np.outer(firms.capacity_mw * _HEAT_PER_MW, [0.12, 0.3]).ravel()
    options = options.assign(switch_mw=heat / _HEAT_PER_MW, switch_heat=heat, chosen=0)
    monthly = _prices(rng)
    firms = firms.drop(columns=["first", "last", "allocation"])

    classes = simulation.classes(params)
    traits = dict.fromkeys(name.split("_effect_")[0] for name in params if "_effect_" in name)
    implied: dict[str, Any] = {
        "covariates": tuple(traits),
        "beliefs": "yearly" if "forecast_shift" in params else "pooled",
    }
    prices = monthly if prices is None else prices
    model = Model(panel, prices, firms, options, classes=classes, **(implied | settings))
    values = model.complete(params)
    members = rng.choice(classes, len(firms), p=values["class_weights"])
    tables = records.replicate(model, values, members, rng)
    return {
        "panel": tables["panel"],
        "prices": model.tables["prices"].frame,
        "firms": firms.assign(true_class=members) if classes > 1 else firms,
        "options": tables["options"],
    }


def _firms(units: int, rng: np.random.Generator) -> pd.DataFrame:
    """Sizes are the quantiles of a lognormal distribution, in each of the two groups."""
    early = max(1, round(units * _PHASE_ONE_FIRMS / _FIRMS))
    entrant = np.arange(units) >= early
    rank = np.r_[np.arange(early), np.arange(units - early)]
    heat = 49 * np.exp(
        1.25 * stats.norm.ppf((rank + 0.5) / np.where(entrant, units - early, early))
    )
    ratio = np.where(entrant, 1.0, np.maximum(1.0, 1.4 * (heat / 49) ** 0.2))
    leaves, heat2 = ~entrant & np.isin(rank % 5, (1, 3)), ratio * heat
    firms = {
        "firm": np.arange(1, units + 1),
        "capacity_mw": heat2 / _HEAT_PER_MW,
        "deregulated": (rng.random(units) < 0.44).astype(int),
        "revenue": 1.5e7 * heat2,
        "coal_linear": np.clip(rng.normal(np.where(entrant, -6.7, -7.3), 1.0), -10, -5.5),
        "sub_premium": rng.normal(-7.0, 5.0, units),
        "allocation2": np.where(entrant, 590, 450) * heat2,
        "heat_ratio": ratio,
        "first": np.where(entrant, SWITCH_YEAR, FIRST_YEAR),
        "last": np.where(leaves, SWITCH_YEAR, PRICES.index[-1]),
        "allocation": np.where(entrant, 0.0, 1550 * heat),
    }
    for prefix, mean in (("heat", heat), ("heat2", heat2)):
        firms[f"{prefix}_intercept"] = (1 - _HEAT_SLOPE) * mean
        firms[f"{prefix}_slope"] = np.full(units, _HEAT_SLOPE)
        firms[f"{prefix}_sd"] = _HEAT_SD * mean
    return pd.DataFrame(firms)


def _panel(firms: pd.DataFrame, end: int, rng: np.random.Generator) -> pd.DataFrame:
    """Heat and allocations, with zeros where the choices will stand."""
    years, heat = [], firms.heat_intercept / (1 - _HEAT_SLOPE)
    mean = heat
    for year in PRICES.loc[FIRST_YEAR:].index:
        late = year >= PHASE_TWO_YEAR
        if year == PHASE_TWO_YEAR:
            heat, mean = firms.heat_ratio * heat, firms.heat_ratio * mean
        heat = heat.where(firms["first"] < year, mean)
        heat = mean + _HEAT_SLOPE * (heat - mean) + _HEAT_SD * mean * rng.standard_normal(len(mean))
        allocation = firms.allocation2 if late else firms.allocation
        rows = firms[["firm"]].assign(
            year=year, heat_input=heat.clip(lower=0), allocation=allocation
        )
        years.append(rows[(firms["first"] <= year) & (year <= firms["last"].clip(upper=end))])
    panel = pd.concat(years).sort_values(["firm", "year"], ignore_index=True)
    return panel.assign(
        stock=0.0,
        sulfur=np.where((panel.allocation > 0), 0.0, np.nan),
        net_purchase=0.0,
        next_vintage_purchase=0.0,
        emissions=0.0,
    )


def _prices(rng: np.random.Generator) -> pd.DataFrame:
    noise = rng.normal(0.0, 10.0, (len(PRICES), 12))
    prices = PRICES.to_numpy()[:, None] + noise - noise.mean(axis=1, keepdims=True)
    months = pd.MultiIndex.from_product([PRICES.index, range(1, 13)], names=["year", "month"])
    return pd.DataFrame({"price": prices.ravel()}, months).reset_index()
