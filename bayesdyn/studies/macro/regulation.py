"""Equation (10): yearly changes within plants, regressed on changes in the sector's index."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesdyn.errors import DataError
from bayesdyn.inference import Parameter, Prior, Values
from bayesdyn.inference.transforms import SoftFloor
from bayesdyn.ops.kernel import data
from bayesdyn.studies.macro.absorb import absorb
from bayesdyn.studies.macro.blocks import Block, Estimates, from_logs, to_logs
from bayesdyn.studies.macro.network import known_positions
from bayesdyn.studies.macro.panel import Array, Index
from bayesdyn.studies.macro.settings import Settings
from bayesdyn.tables import Table

INTENSITY = "revenue"  # the main regression, of revenue over releases


def _names(column: str) -> list[str]:
    """A regression's slope, year effects, noise and sector shocks."""
    slope, prefix = (
        ("kappa_1", "") if column == INTENSITY else (f"effect_on_{column}", f"{column}_")
    )
    return [slope, *(prefix + name for name in ("year_effect", "noise_sd", "sector_shock_sd"))]


class Regulation(Block):
    """The regression that gives kappa_1, and any others of the same form."""

    fitted = True

    def __init__(
        self, plants: Table, sectors: list[str], years: Index, index: Array, settings: Settings
    ) -> None:
        self.sectors, self.years, self.logs = sectors, years, settings.logs
        self.index_change = np.diff(index, axis=0)
        self.coords = {"year": years[1:].tolist()}
        notes = []
        self.regressions = {}
        for column in ("releases", *settings.regressions):
            if column not in plants.frame:
                raise DataError(
                    f"{plants.origin} has no column {column!r}, which a regression on regulation "
                    "needs. Add it, or change `parts` or `regressions`."
                )
        plant, year, sector, weight, follows = self._rows(plants)
        if outside := int(((year < -1) | (year >= len(years) - 1)).sum()):
            notes.append(f"{outside:,} rows lie outside the index's years; regressions skip them.")
        for column in dict.fromkeys([INTENSITY, *settings.regressions]):
            level = np.where(weight > 0, self._level(plants.frame, column), np.nan)
            if dropped := int(np.isnan(level).sum()):
                notes.append(
                    f"The regression for {_names(column)[0]} drops {dropped:,} rows with a zero "
                    "or missing level or weight."
                )
            change = np.diff(level, prepend=np.nan)
            used = follows & np.isfinite(change)
            self.regressions[column] = absorb(
                change[used], weight[used], plant[used], year[used], sector[used], self.index_change
            )
        self.notes = notes

    def _rows(self, plants: Table) -> tuple[Index, Index, Index, Array, Any]:
        """By row: plant, row of `index_change`, sector, weight, and whether it ends a change."""
        frame = plants.frame
        plant = pd.factorize(frame["plant"])[0]
        year = frame["year"].to_numpy() - self.years[1]
        weight = frame["weight"].to_numpy() if "weight" in frame else np.ones(len(frame))
        # Weights are relative, so that their unit does not fight the prior of noise_sd.
        weight = weight / (weight[weight > 0].mean() if weight.any() else 1.0)
        follows = np.r_[False, (np.diff(plant) == 0) & (np.diff(year) == 1)]
        follows &= (year >= 0) & (year < len(self.index_change))
        return plant, year, known_positions(plants, self.sectors), weight, follows

    def _level(self, frame: pd.DataFrame, column: str) -> Array:
        if column != INTENSITY:
            return to_logs(frame, [column], self.logs)[:, 0]
        columns = ["revenue" if "revenue" in frame else "output", "releases"]
        revenue, releases = to_logs(frame, columns, self.logs).T
        return revenue - releases

    def declare(self) -> dict[str, Parameter]:
        normal, spread = Prior("Normal", mu=0, sigma=1), Prior("HalfNormal", sigma=1)
        parameters: dict[str, Parameter] = {}
        for column, r in self.regressions.items():
            slope, effects, noise, shock = _names(column)
            parameters |= {
                slope: Parameter(normal),
                effects: Parameter(normal, ("year",), default=0.0, latent=True),
                noise: Parameter(spread, lower=0),
                shock: Parameter(spread, lower=0, transform=SoftFloor(r.resolution())),
            }
        return parameters

    def log_likelihood(self, p: Values) -> Any:
        total = 0.0
        for column, r in self.regressions.items():
            slope, effects, noise, shock = (p[name] for name in _names(column))
            miss = data(r.contrast) - slope * data(r.index) - (data(r.years) * effects).sum(axis=1)
            variance = noise**2 * data(1 / r.precision) + shock**2
            freedom, squares = data(np.array(r.freedom)), data(np.array(r.squares))
            total -= 0.5 * (miss**2 / variance + pt.log(variance)).sum()
            total -= freedom * pt.log(noise) + 0.5 * squares / noise**2
        return total

    def start(self) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for column, r in self.regressions.items():
            guess = r.least_squares()[0], 0.0, r.noise(), r.resolution()
            values |= zip(_names(column), guess, strict=True)
        return values

    def replicate(self, plants: pd.DataFrame, p: Values, rng: np.random.Generator) -> pd.DataFrame:
        """Each plant's first level is kept, and its changes are drawn. Revenue comes last."""
        _, year, sector, weight, follows = self._rows(Table(plants, "The replicated panel"))
        plants = plants.copy()
        for column in reversed(self.regressions):
            slope, effects, noise, shock = (p[name] for name in _names(column))
            cells = slope * self.index_change + effects[:, None]
            cells += shock * rng.standard_normal(cells.shape)
            level = np.where(weight > 0, self._level(plants, column), np.nan)
            used = follows & np.isfinite(np.diff(level, prepend=np.nan))
            change = np.zeros(len(plants))
            change[used] = cells[year[used], sector[used]]
            change[used] += noise * rng.standard_normal(used.sum()) / np.sqrt(weight[used])
            first = np.maximum.accumulate(np.where(used, 0, np.arange(len(plants))))
            level = level[first] + change.cumsum() - change.cumsum()[first]
            if column == INTENSITY:
                level += to_logs(plants, ["releases"], self.logs)[:, 0]
            plants[column] = from_logs(level, self.logs)
        return plants

    def estimate(self, method: str, bootstrap: int, rng: np.random.Generator) -> Estimates:
        return {
            _names(column)[0]: dict(zip(("estimate", "std_error"), r.least_squares(), strict=True))
            for column, r in self.regressions.items()
        }
