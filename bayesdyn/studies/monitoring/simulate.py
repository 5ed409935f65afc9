"""Simulated panels shaped like the Montevideo one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import simulation
from bayesdyn.studies.monitoring.equations import INPUTS
from bayesdyn.studies.monitoring.panel import SEWER_LIMIT, STREAM_LIMIT
from bayesdyn.studies.monitoring.published import PUBLISHED

_PLANTS, _MONTHS, _HISTORY = 74, 52, 12
_AGENCIES = ("imm", "dca", "seinco")
_FOLLOW_UPS = {"imm": ("fines_imm", 0.02), "dca": ("actions_dca", 0.3)}
_CONTRACT = (24, 50)  # July 1999 to September 2001, in months since July 1997.
_TYPICAL_INPUTS = {"price": 100.0, "labor": 80.0, "water": 150.0, "energy": 900.0, "flow": 120.0}
_OPTIONAL: dict[str, Any] = {"seinco_initial": 0.0, "month_sd": 0.0, "class_weights": (1.0,)}

type Grids = dict[str, np.ndarray]


def simulate(
    params: Mapping[str, Any] | None = None,
    units: int | None = None,
    periods: int | None = None,
    seed: int = 1,
    *,
    gap: float = 0.2,
) -> pd.DataFrame:
    """A simulated panel of `units` plants over `periods` months, after 12 months of history.

    `params` replaces values of `PUBLISHED`; in a vector, only the regressors that it names. With
    `class_weights`, `pollution` and `log_sigma_mean` may be sequences with an entry per class.
    `gap` is the mean of log sampled less log reported BOD5: 0 means no under-reporting.
    """
    plants, months = simulation.size(units, periods, (_PLANTS, _MONTHS))
    values = _complete({} if params is None else dict(params))
    rng = simulation.generator(seed)
    t = np.arange(-_HISTORY, months)[:, None] + np.zeros(plants, dtype=int)
    grids = _plants(t, rng)
    reported = _reporting(t, grids, rng)
    derived = _enforcement(t, grids, values, rng)
    bod5 = _pollution(t, grids, derived, values, rng)
    grids["bod5"] = bod5
    for name in ("bod5", *INPUTS):
        grids[name] = np.where(reported, grids[name], np.nan)
    for agency in _AGENCIES:
        sampled = (grids[f"inspections_{agency}"] > 0) & (rng.random(t.shape) < 0.6) & (t >= 0)
        found = bod5 * np.exp(rng.normal(gap, 0.5, t.shape))
        grids[f"sampled_bod5_{agency}"] = np.where(sampled, found, np.nan)
    calendar = pd.period_range("1996-07", periods=len(t), freq="M").astype(str)
    keys = {
        "plant": np.repeat(np.arange(1, plants + 1), len(t)),
        "month": np.tile(calendar, plants),
    }
    return pd.DataFrame(keys | {name: _rounded(grid.T.ravel()) for name, grid in grids.items()})


def _rounded(values: np.ndarray) -> np.ndarray:
    """Five significant digits for measurements; whole numbers for flags and counts."""
    if values.dtype.kind != "f":
        return values.astype(np.int64)
    with np.errstate(divide="ignore"):
        scale = 10.0 ** np.clip(4 - np.floor(np.log10(values)), 0, 22)
    return np.round(values * scale) / scale


def _complete(params: Mapping[str, Any]) -> dict[str, Any]:
    check_names("parameter", params, PUBLISHED | _OPTIONAL)
    values: dict[str, Any] = PUBLISHED | _OPTIONAL | dict(params)
    weights = values["class_weights"] = np.asarray(values["class_weights"], dtype=float)
    if weights.ndim != 1 or (weights < 0).any() or abs(weights.sum() - 1) > 1e-8:
        raise SpecificationError("class_weights must be a sequence of shares that sum to 1.")
    for name in _AGENCIES:
        values[name] = _slopes(name, values[name])
    given = values["pollution"]
    rows = [row for _, row in given.iterrows()] if isinstance(given, pd.DataFrame) else given
    if isinstance(rows, pd.Series | Mapping) or np.isscalar(rows[0]):
        rows = [rows] * len(weights)
    values["pollution"] = pd.DataFrame([_slopes("pollution", row) for row in rows])
    if len(rows) != len(weights) or np.size(values["log_sigma_mean"]) not in (1, len(weights)):
        raise SpecificationError(
            f"pollution and log_sigma_mean need one entry, or one for each of the {len(weights)} "
            "class_weights."
        )
    return values


def _slopes(name: str, given: Any) -> pd.Series:
    known = PUBLISHED[name]
    if not isinstance(given, pd.Series | Mapping):
        if np.shape(given) != known.shape:
            raise SpecificationError(f"{name} must be indexed by regressor: {list(known.index)}.")
        return pd.Series(given, known.index)
    check_names(f"regressor of {name}", given.keys(), known.index)
    return pd.Series(dict(known) | dict(given))


def _ranks(t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The plants in a random order, on a scale from 0 to 74."""
    plants = t.shape[1]
    return np.broadcast_to((rng.permutation(plants) + 0.5) * _PLANTS / plants, t.shape)


def _plants(t: np.ndarray, rng: np.random.Generator) -> Grids:
    """The plants' traits and the calendar."""
    sector, outlet = _ranks(t, rng), _ranks(t, rng)
    year = 1997 + (t + 6) // 12
    upgrade = rng.integers(1, max(t.max() + 1, 2), t.shape[1])
    return {
        "priority": _ranks(t, rng) < 25,
        "tannery": sector < 20,
        "wool": sector > _PLANTS - 6,
        "stream": outlet < 20,
        "limit": np.select(
            [outlet < 20, outlet < _PLANTS - 5], [STREAM_LIMIT, SEWER_LIMIT], np.nan
        ),
        "technology": (_ranks(t, rng) < 8) & (t >= upgrade),
        "production_index": np.maximum(100 - 0.2 * t + rng.normal(0, 4, (len(t), 1)), 0).round(1),
        "campaign": (year == 1997) | (year == 1998),
        "during_plan": (t >= -4) & (year <= 1999),
        "carrasco": (_ranks(t, rng) < 12) & (year == 1999),
    }


def _reporting(t: np.ndarray, grids: Grids, rng: np.random.Generator) -> np.ndarray:
    """Which months are reported. A report covers four months; adds `reporting_failures`."""
    report = t[:, 0] // 4 - t.min() // 4
    missed = rng.random((report[-1] + 1, t.shape[1])) < 0.6
    missed &= _ranks(t, rng)[0] < 31
    missed[: _HISTORY // 4] = False
    grids["reporting_failures"] = missed[np.maximum(report - [[1], [2]], 0)].sum(axis=0)
    return ~missed[report] & (t >= 0)


def _enforcement(
    t: np.ndarray, grids: Grids, values: dict[str, Any], rng: np.random.Generator
) -> Grids:
    """Add the counts month by month, and return the regressors that follow from them.

    The plant effects start with the sample, so `_initial` is their true relation to the history.
    """
    plants = t.shape[1]
    counts = [f"inspections_{agency}" for agency in _AGENCIES] + ["fines_imm", "actions_dca"]
    grids.update({name: np.zeros(t.shape, dtype=int) for name in counts})
    names = [f"past_{name}" for name in counts]
    names += [f"{kind}_{agency}" for kind in ("others", "probability") for agency in _AGENCIES]
    derived = {name: np.zeros(t.shape) for name in names}
    columns = grids | derived
    effects = dict.fromkeys(_AGENCIES, 0.0)
    for row, now in enumerate(t[:, 0]):
        for name in counts:
            derived[f"past_{name}"][row] = grids[name][max(row - 12, 0) : row].sum(axis=0)
        for agency in _AGENCIES:
            own = derived[f"past_inspections_{agency}"][row]
            derived[f"others_{agency}"][row] = own.sum() - own
            if now == 0:
                noise = values[f"{agency}_plant_sd"] * rng.standard_normal(plants)
                effects[agency] = values[f"{agency}_initial"] * own + noise
            if agency == "seinco" and not _CONTRACT[0] <= now <= _CONTRACT[1]:
                continue
            index = sum(slope * columns[name][row] for name, slope in values[agency].items())
            chance = expit(values[f"{agency}_constant"] + effects[agency] + index)
            derived[f"probability_{agency}"][row] = chance
            inspected = grids[f"inspections_{agency}"][row] = rng.random(plants) < chance
            if agency in _FOLLOW_UPS:
                name, share = _FOLLOW_UPS[agency]
                grids[name][row] = inspected & (rng.random(plants) < share)
    return derived


def _pollution(
    t: np.ndarray, grids: Grids, derived: Grids, values: dict[str, Any], rng: np.random.Generator
) -> np.ndarray:
    """BOD5 in every month, reported or not. Adds the inputs."""
    plants = t.shape[1]
    weights = values["class_weights"]
    group = rng.choice(len(weights), plants, p=weights)
    columns = grids | derived
    for name, typical in _TYPICAL_INPUTS.items():
        columns[f"log_{name}"] = deviation = _autoregression(0.7, 0.15, t.shape, rng)
        grids[name] = typical * np.exp(rng.normal(0, 0.7, plants) + deviation)
    slopes = values["pollution"]
    index = sum(slopes[name].to_numpy()[group] * columns[name] for name in slopes)
    level = np.where(grids["stream"], 4.3, 6.3) + rng.normal(0, 0.6, plants)
    rho = np.tanh(rng.normal(values["rho_mean"], values["rho_sd"], plants))
    centre = np.broadcast_to(values["log_sigma_mean"], weights.shape)[group]
    sigma = np.exp(rng.normal(centre, values["log_sigma_sd"]))
    shocks = rng.normal(0, values["month_sd"], (len(t), 1))
    return np.exp(level + index + shocks + _autoregression(rho, sigma, t.shape, rng))


def _autoregression(
    rho: Any, sigma: Any, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    errors = sigma * rng.standard_normal(shape)
    errors[0] /= np.sqrt(1 - rho**2)
    for row in range(1, len(errors)):
        errors[row] += rho * errors[row - 1]
    return errors
