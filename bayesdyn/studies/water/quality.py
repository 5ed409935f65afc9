"""Each system's hidden quality given its whole record, and its chance of a violation to come."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, sici, softmax

from bayesdyn import limits
from bayesdyn.errors import SolverError
from bayesdyn.studies.water import kernel
from bayesdyn.studies.water.bellman import INITIAL_SD, THRESHOLDS
from bayesdyn.studies.water.histories import Histories
from bayesdyn.studies.water.settings import Settings, first_year_nodes, thetas

MAX_FORECAST_YEARS = 100
_CHUNK = 8_192  # Years of history smoothed at once, which bounds memory.

Draws = Sequence[Mapping[str, Any]]


def quality(panel: pd.DataFrame, settings: Settings, draws: Draws, prob: float) -> pd.DataFrame:
    """The mean, sd and central interval of quality, mixed over the draws and the classes."""
    tails, histories = _tails(prob), Histories.of(panel)
    grid, standard = settings.grid, first_year_nodes()
    widest = max(thetas(values)[:, INITIAL_SD].max() for values in draws)
    first_mesh = settings.initial_mean + widest * first_year_nodes(513)
    mesh = np.linspace(grid[0], grid[-1], 8 * grid.size)
    out = np.empty((*histories.quarters.shape, 4))
    for part in _parts(histories):
        moments, first_cdf, later = np.zeros_like(out[part, :, :2]), 0.0, 0.0
        for values in draws:
            for theta, weights in _smoothed(histories, part, settings, values):
                nodes = settings.initial_mean + theta[INITIAL_SD] * standard
                first = weights[:, 0, : nodes.size] / len(draws)
                moments[:, 0] += first @ np.vander(nodes, 3, increasing=True)[:, 1:]
                first_cdf += first @ _smooth_steps(nodes, first_mesh)
                later += weights[:, 1:, : grid.size] / len(draws)
        moments[:, 1:] = later @ np.vander(grid, 3, increasing=True)[:, 1:]
        out[part, :, 0] = moments[..., 0]
        out[part, :, 1] = np.sqrt(np.maximum(moments[..., 1] - moments[..., 0] ** 2, 0.0))
        out[part, 0, 2:] = _quantiles(np.asarray(first_cdf), first_mesh, tails)
        out[part, 1:, 2:] = _quantiles(later @ _smooth_steps(grid, mesh), mesh, tails)
    unit, age = np.nonzero(np.arange(out.shape[1]) < histories.lengths[:, None])
    index = _index(histories, unit, histories.first_years[unit] + age)
    return pd.DataFrame(out[histories.rows[unit], age], index, ["mean", "sd", "lower", "upper"])


def forecast(
    panel: pd.DataFrame, settings: Settings, draws: Draws, years: int, prob: float
) -> pd.DataFrame:
    """The chance of any violation in each of the years that follow the panel's last."""
    years = limits.count("years", years, MAX_FORECAST_YEARS)
    tails, last = _tails(prob), int(panel["year"].max())
    histories, grid = Histories.of(panel, until=last + years), settings.grid
    out = np.empty((*histories.quarters.shape, 3))
    for part in _parts(histories):
        chances = np.zeros((len(draws), *out[part].shape[:2]))
        for chance, values in zip(chances, draws, strict=True):
            for theta, weights in _smoothed(histories, part, settings, values):
                chance += weights[..., : grid.size] @ expit(theta[THRESHOLDS] - grid)
        out[part] = np.dstack([chances.mean(axis=0), *np.quantile(chances, tails, axis=0)])
    unit = np.repeat(np.arange(len(histories.systems)), years)
    year = np.tile(last + 1 + np.arange(years), len(histories.systems))
    return pd.DataFrame(
        out[histories.rows[unit], year - histories.first_years[unit]],
        _index(histories, unit, year),
        ["violation_probability", "lower", "upper"],
    )


def _tails(prob: float) -> np.ndarray:
    prob = limits.probability(prob)
    return np.array([1 - prob, 1 + prob]) / 2


def _parts(histories: Histories) -> Iterator[slice]:
    count, years = histories.quarters.shape
    size = _CHUNK // years
    return (slice(first, first + size) for first in range(0, count, size))


def _index(histories: Histories, unit: np.ndarray, year: np.ndarray) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([histories.systems[unit], year], names=["system", "year"])


def _smoothed(
    histories: Histories, part: slice, settings: Settings, values: Mapping[str, Any]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """By class: its theta, and the chance of the class and node (histories, years, nodes)."""
    inputs = *settings.manager(), settings.grid, first_year_nodes(), *histories.arrays(part)
    classes = thetas(values)
    logs, _, weights = zip(*(kernel.run(t, *inputs, kernel.SMOOTHED) for t in classes), strict=True)
    with np.errstate(all="ignore"):
        shares = softmax(np.log(values["class_weights"])[:, None] + logs, axis=0)
    if np.isnan(shares).any():
        raise SolverError(
            "A system's record is impossible at these parameter values, or the model could not "
            "be solved. Try values of a more usual size."
        )
    for theta, share, weight in zip(classes, shares, weights, strict=True):
        weight[share == 0] = 0.0
        weight *= share[:, None, None]
        yield theta, weight


def _smooth_steps(nodes: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """(nodes, mesh): turns weights at even nodes into the cdf of their band-limited density."""
    spacing = max(nodes[1] - nodes[0], 1e-300)
    return 0.5 + sici(np.pi * (mesh - nodes[:, None]) / spacing)[0] / np.pi


def _quantiles(cdf: np.ndarray, mesh: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Where each cdf, given along its last axis, reaches each level."""
    after = np.stack([(cdf < level).sum(axis=-1) for level in levels], -1).clip(1, mesh.size - 1)
    low, high = (np.take_along_axis(cdf, at, axis=-1) for at in (after - 1, after))
    fraction = ((levels - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
    return mesh[after - 1] + fraction * (mesh[1] - mesh[0])
