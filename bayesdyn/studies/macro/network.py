"""The sectors, their regulation and their trade, from checked tables to arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdyn.errors import DataError
from bayesdyn.studies.macro.panel import Array, Index
from bayesdyn.studies.macro.published import SECTORS
from bayesdyn.tables import Table

MAX_SECTORS = 500
MAX_YEARS = 500
ONLY_SECTOR = "all"  # of a panel that has no such column


def labels(table: Table, column: str = "sector") -> list[str]:
    """The distinct sectors in a column, sorted, as text."""
    if column not in table.frame:
        return [ONLY_SECTOR]
    return [str(label) for label in np.sort(table.frame[column].unique())]


def positions(table: Table, sectors: Sequence[str], column: str = "sector") -> Index:
    """Each row's place among `sectors`, or -1."""
    if column not in table.frame:
        return np.full(len(table.frame), 0 if len(sectors) == 1 else -1)
    codes, found = pd.factorize(table.frame[column])
    return pd.Index(sectors).get_indexer(pd.Index([str(label) for label in found]))[codes]


def known_positions(table: Table, sectors: Sequence[str], column: str = "sector") -> Index:
    """As `positions`, refusing any other sector."""
    found = positions(table, sectors, column)
    if column not in table.frame and len(sectors) > 1:
        raise DataError(f"{table.origin} has no column 'sector', but there are several. Add it.")
    listed = ", ".join(sectors[:20]) + ", ..." * (len(sectors) > 20)
    table.require(found >= 0, column, "unknown sector", f"Use one of {listed}")
    return found


def all_sectors(tables: Mapping[str, Table]) -> list[str]:
    """The sectors of the first table that names any. With no table, the paper's."""
    named = [tables[n] for n in ("sectors", "regulation", "plants") if n in tables]
    table = next((table for table in named if "sector" in table.frame), None)
    if table is None:
        return [ONLY_SECTOR] if "plants" in tables else list(SECTORS)
    if len(sectors := labels(table)) > MAX_SECTORS:
        raise DataError(
            f"{table.origin} has {len(sectors):,} sectors, and the limit is {MAX_SECTORS}. "
            "Use coarser codes."
        )
    return sectors


def regulation_index(table: Table, sectors: Sequence[str]) -> tuple[Index, Array]:
    """The years, and each sector's index over its value in the first: (years, sectors)."""
    year = table.frame["year"].to_numpy()
    first, count = year.min(), year.max() - year.min() + 1
    if not 2 <= count <= MAX_YEARS:
        raise DataError(f"{table.origin} spans {count:,} years. Give from 2 to {MAX_YEARS}.")
    values = table.frame["epa_index"].to_numpy()
    table.require(
        (year > first) | (values > 0),
        "epa_index",
        "the index is 0 in the first year, by which it is divided",
        "Start in a later year",
    )
    index = np.full((count, len(sectors)), np.nan)
    if "sector" in table.frame:
        index[year - first, known_positions(table, sectors)] = values
    else:
        index[year - first] = values[:, None]
    for t, j in np.argwhere(np.isnan(index))[:1]:
        raise DataError(
            f"{table.origin} has no row for sector {sectors[j]} in {first + t}. Give every "
            "sector the same years, or leave out the sector column if one index serves all."
        )
    return first + np.arange(count), index / index[0]


def purchase_shares(table: Table, sectors: Sequence[str]) -> Array:
    """Omega: each seller's share in the purchases of the row's buyer."""
    buyer, seller = (known_positions(table, sectors, column) for column in ("buyer", "seller"))
    omega = np.zeros((len(sectors), len(sectors)))
    omega[buyer, seller] = table.frame["value"]
    for j in np.flatnonzero(omega.sum(axis=1) == 0)[:1]:
        raise DataError(
            f"{table.origin}: sector {sectors[j]} buys from none of the sectors. Add its "
            "purchases, or leave it out of every table."
        )
    return omega / omega.sum(axis=1, keepdims=True)


def _shares(table: Table, column: str) -> Array:
    values = table.frame[column].to_numpy()
    table.require(values.sum() > 0, column, "every share is 0", "Make at least one positive")
    return values / values.sum()


@dataclass(frozen=True)
class Network:
    """All that the economy takes from the tables."""

    sectors: list[str]
    years: Index
    index: Array
    omega: Array
    demand: Array
    release_shares: Array

    @classmethod
    def build(cls, table: Table, years: Index, index: Array, omega: Array) -> "Network":
        demand = _shares(table, "consumption_share")
        selling = demand > 0
        for _ in demand:
            selling = selling | (selling @ omega > 0)
        table.require(
            selling,
            "consumption_share",
            "the sector sells neither to households nor to a sector that serves them",
            "Give it some consumption, or leave it out of every table",
        )
        return cls(labels(table), years, index, omega, demand, _shares(table, "release_share"))
