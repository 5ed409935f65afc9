"""Charts that check a model: predictive statistics and calibration ranks."""

import math
from functools import cache, partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesdyn.errors import SpecificationError
from bayesdyn.report.bands import ROW, label_rows
from bayesdyn.report.canvas import BLUE, GREY, INK, RED, Chart, Panel, left_out, number

_REACH = 3.0  # half-widths of the band, beyond which an observation is drawn as an arrow


def outside(table: pd.DataFrame) -> np.ndarray:
    """Which observed statistics lie outside their bands by more than rounding."""
    observed, lower, upper = table[["observed", "lower", "upper"]].to_numpy(dtype=float).T
    slack = 1e-9 * abs(np.nan_to_num(observed))
    return (observed < lower - slack) | (observed > upper + slack)


def predictive(table: pd.DataFrame, limit: int) -> Chart:
    shown = table.iloc[:limit]
    count = 1 if len(shown) <= 6 else 3 * math.ceil(len(shown) / 36)  # fills rows of three
    size = math.ceil(len(shown) / count)
    panels = []
    for start in range(0, len(shown), size or 1):
        rows = shown.iloc[start : start + size]
        last = start + len(rows)
        title = f"Statistics {start + 1} to {last}" if len(rows) > 1 else f"Statistic {last}"
        panels.append(Panel(title, partial(_statistics, rows, size), "", 0.7 + ROW * size, False))
    caption = (
        "Each observed statistic (dot and figure) against its band over replicated panels. "
        "Red ones lie outside; arrows lie off the scale."
    )
    return Chart(panels, caption + left_out(len(shown), len(table), "statistics"))


def _statistics(table: pd.DataFrame, size: int, axes: Axes) -> None:
    observed, lower, upper = table[["observed", "lower", "upper"]].to_numpy(dtype=float).T
    rows, out = np.arange(len(table)), outside(table)
    with np.errstate(all="ignore"):
        x = (2 * observed - lower - upper) / (upper - lower)
    x = np.where((upper == lower) & ~out & ~np.isnan(observed), 0, x).clip(-_REACH, _REACH)
    axes.hlines(rows[~np.isnan(upper - lower)], -1, 1, color=BLUE, linewidth=5, alpha=0.3)
    for marker, chosen in (("o", abs(x) < _REACH), ("<", x == -_REACH), (">", x == _REACH)):
        if chosen.any():
            colours = np.where(out, RED, INK)[chosen].tolist()
            axes.scatter(x[chosen], rows[chosen], c=colours, s=22, marker=marker, zorder=3)
    labels = [", ".join(map(str, s)) if isinstance(s, tuple) else s for s in table.index]
    label_rows(axes, labels, [number(value, 3) for value in observed], 44)
    axes.set_xlim(-_REACH - 0.15, _REACH + 0.15)
    axes.set_ylim(size - 0.65, -0.7)
    axes.set_xticks([-1, 1], ["lower", "upper"])


def ranks(table: pd.DataFrame, draws: int, limit: int) -> Chart:
    values = table.to_numpy(dtype=float)
    if ((values < 0) | (values > draws)).any():
        raise SpecificationError(f"Ranks among {draws} draws must lie from 0 to {draws}.")
    panels = [
        Panel(str(name), partial(_ecdf, column[~np.isnan(column)], draws), "rank, as a fraction")
        for name, column in zip(table.columns[:limit], values.T, strict=False)
    ]
    caption = (
        "The distribution function of the true value's rank, less the uniform one. If the "
        "posterior is calibrated, a whole line stays in its band 95% of the time; red lines leave."
    )
    return Chart(panels, caption + left_out(len(panels), table.shape[1], "quantities"))


@cache
def uniform_band(count: int, draws: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut points, and bounds on how many of `count` uniform ranks lie below each of them.

    The bounds hold at all cuts at once with probability 0.95. Their pointwise level is found by
    simulation, as in Säilynoja, Bürkner and Vehtari (2022).
    """
    from scipy.stats import binom

    cuts = np.unique(np.linspace(0, draws + 1, 51).round().astype(int))
    shares = cuts / (draws + 1)
    below = np.random.default_rng(0).multinomial(count, np.diff(shares), 4000).cumsum(axis=1)
    possible = np.arange(count + 1)[:, None]
    tails = np.minimum(binom.cdf(possible, count, shares), binom.sf(possible - 1, count, shares))
    level = np.quantile(tails[below, np.arange(1, len(cuts))].min(axis=1), 0.05, method="lower")
    allowed = tails >= level
    return cuts, allowed.argmax(axis=0), count - allowed[::-1].argmax(axis=0)


def _ecdf(values: np.ndarray, draws: int, axes: Axes) -> None:
    if not (count := len(values)):
        axes.text(0.5, 0.5, "no ranks", color=GREY, ha="center", transform=axes.transAxes)
        return
    cuts, lower, upper = uniform_band(count, draws)
    shares, below = cuts / (draws + 1), np.searchsorted(np.sort(values), cuts)
    colour = RED if ((below < lower) | (below > upper)).any() else INK
    axes.fill_between(
        shares, lower / count - shares, upper / count - shares, color=BLUE, alpha=0.16, linewidth=0
    )
    axes.plot(shares, below / count - shares, color=colour, linewidth=1.4)
    axes.set_xlim(0, 1)
