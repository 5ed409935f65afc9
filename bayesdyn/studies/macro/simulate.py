"""A simulated economy: its plants, its regulation and its input-output table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdyn import limits
from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import simulation
from bayesdyn.studies.macro.network import MAX_SECTORS
from bayesdyn.studies.macro.panel import Array
from bayesdyn.studies.macro.published import ELASTICITIES, NAMES, PUBLISHED, SECTORS

FIRST_YEAR = 1999
PLANTS_PER_SECTOR = 300
PRICE_SDS = np.array([0.2, 0.2, 0.8])[:, None]  # of labor, materials and releases
BURN_IN = 40


def _technology(values: Mapping[str, Any], size: int, value_added: bool) -> Array:
    rows = []
    for name in ELASTICITIES:
        row = np.asarray(values.get(name, np.resize(PUBLISHED[name], size)), dtype=float)
        if row.shape not in ((), (size,)):
            raise SpecificationError(f"{name} needs one value, or one for each of {size} sectors.")
        rows.append(np.broadcast_to(row, size))
    theta = np.array(rows)
    if value_added:
        theta[2] = 0.0
    used = np.delete(theta, 2, axis=0) if value_added else theta
    if not ((used > 0).all() and (theta[1:].sum(axis=0) < 1).all()):
        raise SpecificationError(
            "Elasticities must be positive, and those of labor, materials and pollution must sum "
            "to less than 1, or plants have no best size."
        )
    return theta


def _plants(theta: Array, tax: Array, value_added: bool, rng: np.random.Generator) -> Array:
    """Log output, capital, labor, materials and releases: (years, 5, plants)."""
    count = theta.shape[1]
    z, k, prices = np.zeros(count), np.zeros(count), np.zeros((3, count))
    log_shares = np.log(np.where(theta[1:] > 0, theta[1:], 1.0))
    logs = np.empty((len(tax), 5, count))
    for t in range(-BURN_IN, len(tax)):
        k = 0.8 * k + 0.3 * z + rng.normal(0, 0.2, count)
        z = 0.8 * z + rng.normal(0, 0.1, count)
        prices = 0.3 * prices + PRICE_SDS * rng.standard_normal((3, count))
        if t < 0:
            continue
        per_output = log_shares - prices
        per_output[2] -= tax[t]
        planned = (z + theta[0] * k + (theta[1:] * per_output).sum(axis=0)) / (1 - theta[1:].sum(0))
        logs[t] = planned + rng.normal(0, 0.1, count), k, *(planned + per_output)
        if value_added:
            logs[t, 3] = 0.5 * k + 2 * z
    return logs


def simulate(
    params: Mapping[str, Any] | None = None,
    units: int | None = None,
    periods: int | None = None,
    seed: int = 1,
    *,
    sectors: int | None = None,
    value_added: bool = False,
) -> dict[str, pd.DataFrame]:
    """All four tables of a simulated economy, to pass as `Model(**tables)`.

    `params` may give `kappa_1` and the four elasticities, each a number or one per sector; the
    rest are the published estimates. There are `units` plants in all (300 a sector) and `periods`
    years (23), in the paper's 15 sectors unless `sectors` or `params` give another number.

    Plants choose labor, materials and releases knowing their productivity and their own input
    prices, and capital follows last year's productivity, so least squares is biased. With
    `value_added`, materials do not enter production and reveal productivity given capital, as
    Levinsohn and Petrin (2003) assume.
    """
    values = dict(params or {})
    check_names("parameter", values, PUBLISHED)
    lengths = [np.size(values[name]) for name in ELASTICITIES if np.ndim(values.get(name, 0))]
    size = sectors if sectors is not None else lengths[0] if lengths else len(SECTORS)
    size = limits.count("sectors", size, MAX_SECTORS)
    units, periods = simulation.size(units, periods, default=(PLANTS_PER_SECTOR * size, 23))
    if units < size:
        raise SpecificationError(f"Simulate at least one plant for each of the {size} sectors.")
    theta = _technology(values, size, value_added)
    # Past the paper's 15, sectors borrow their elasticities in turn and get made-up codes.
    codes = np.array([*map(int, SECTORS), *range(1001, 1001 + size)])[:size]
    names = [NAMES.get(str(code), f"Sector {code}") for code in codes]
    years = FIRST_YEAR + np.arange(periods)

    economy, rng = simulation.generator(seed).spawn(2)
    omega = 0.3 * np.eye(size) + 0.7 * economy.dirichlet(np.full(size, 0.5), size)
    demand, releases = economy.dirichlet(np.full(size, 2.0), 2)
    rises = economy.gamma(0.2, 0.13, (periods, size))  # rules come in bursts
    rises[0] = 0.0
    index = 1 + rises.cumsum(axis=0)
    tax = float(values.get("kappa_1", PUBLISHED["kappa_1"])) * (index - 1)
    tax += rng.normal(0, 0.02, tax.shape).cumsum(axis=0)

    sector = np.arange(units) * size // units
    levels = np.exp(_plants(theta[:, sector], tax[:, sector], value_added, rng))
    columns = ("output", "capital", "labor", "materials", "releases")
    return {
        "plants": pd.DataFrame(
            {
                "plant": np.repeat(np.arange(1, units + 1), periods),
                "year": np.tile(years, units),
                "sector": np.repeat(codes[sector], periods),
                **{name: levels[:, c].T.ravel() for c, name in enumerate(columns)},
            }
        ),
        "regulation": pd.DataFrame(
            {
                "sector": np.repeat(codes, periods),
                "year": np.tile(years, size),
                "epa_index": index.T.ravel(),
            }
        ),
        "sectors": pd.DataFrame(
            {"sector": codes, "name": names, "consumption_share": demand, "release_share": releases}
        ),
        "input_output": pd.DataFrame(
            {
                "buyer": np.repeat(codes, size),
                "seller": np.tile(codes, size),
                "value": omega.ravel(),
            }
        ),
    }
