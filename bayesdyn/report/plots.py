"""Plots as matplotlib figures. They display in a notebook; elsewhere, use `savefig`.

Where there is too much to draw, `limit` caps it and the caption says how much is left out.
"""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bayesdyn.report import bands, checks
from bayesdyn.report import draws as sampled
from bayesdyn.report.canvas import grid


def effects(summary: pd.DataFrame, prob: float, *, limit: int = 60) -> Figure:
    """Each policy's change in each outcome, from a summary indexed by (policy, outcome)."""
    return grid(bands.effects(summary, prob, limit))


def paths(paths: xr.Dataset, prob: float, *, limit: int = 24) -> Figure:
    """Outcomes over time, from variables with dims (policy, draw, time) and perhaps one more."""
    return grid(bands.paths(paths, prob, limit))


def curve(x: ArrayLike, draws: ArrayLike, prob: float, xlabel: str, ylabel: str) -> Figure:
    """A band along a sweep, such as a demand curve, from `draws` of shape (len(x), draws)."""
    return grid(bands.curve(x, draws, prob, xlabel, ylabel))


def prior_posterior(prior: xr.Dataset | None, posterior: xr.Dataset, *, limit: int = 18) -> Figure:
    """The posterior density of the leading parameters, each beside its prior."""
    return grid(sampled.prior_posterior(prior, posterior, limit))


def traces(posterior: xr.Dataset, *, limit: int = 18) -> Figure:
    """The chains of the leading parameters."""
    return grid(sampled.traces(posterior, limit))


def predictive(table: pd.DataFrame, *, limit: int = 144) -> Figure:
    """Observed statistics against their bands, from columns observed, lower and upper."""
    return grid(checks.predictive(table, limit))


def ranks(ranks: pd.DataFrame, draws: int, *, limit: int = 48) -> Figure:
    """Calibration: a column of ranks (0 to `draws`) per quantity, against the uniform band."""
    return grid(checks.ranks(ranks, draws, limit))
