"""Charts of counterfactuals: effects, paths and curves, each with its band."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bayesdyn.errors import SpecificationError
from bayesdyn.report.canvas import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    LITERAL,
    Chart,
    Key,
    Panel,
    left_out,
    number,
    percent,
    shorten,
)

BASELINE = "baseline"
ROW = 0.38  # inches for a labelled interval


def effects(summary: pd.DataFrame, prob: float, limit: int) -> Chart:
    """A panel per outcome: each policy's change, or its level where no change is defined."""
    keys = {key.label: key for key in _keys(summary.index.unique(0))}
    outcomes = summary.index.unique(1)
    panels = []
    for outcome in outcomes[:limit]:
        rows: Any = summary.xs(outcome, level=1)
        changes = rows.drop(BASELINE, errors="ignore")[["change", "change_lower", "change_upper"]]
        changed = bool(changes["change"].notna().any())
        shown = changes if changed else rows[["mean", "lower", "upper"]]
        label = "change from the baseline" if changed else "level"
        if changed and BASELINE in rows.index:
            label += f" of {number(rows.loc[BASELINE, 'mean'])}"
        draw = partial(_intervals, [keys[str(p)] for p in shown.index], _finite(shown), changed)
        panels.append(Panel(str(outcome), draw, label, 0.85 + ROW * len(shown), False))
    caption = f"Posterior means with {percent(prob)} bands."
    return Chart(panels, caption + left_out(len(panels), len(outcomes), "outcomes"))


def label_rows(axes: Axes, labels: Sequence[object], figures: Sequence[str], room: int) -> None:
    """Write a label and a figure above each row's interval, in `room` characters in all."""
    axes.set_ylim(len(labels) - 0.65, -0.7)
    style: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "fontsize": 8.5, **LITERAL}
    style |= {"bbox": {"facecolor": "white", "edgecolor": "none", "pad": 0.5}, "in_layout": False}
    for row, (label, figure) in enumerate(zip(labels, figures, strict=True)):
        axes.text(0, row - 0.22, shorten(label, room - len(figure)), color=INK, **style)
        axes.text(1, row - 0.22, figure, color=GREY, ha="right", **style)


def _intervals(keys: list[Key], values: np.ndarray, changed: bool, axes: Axes) -> None:
    mean, lower, upper = values.T
    rows, colours = np.arange(len(keys)), [key.colour for key in keys]
    if changed:
        axes.axvline(0, color=GREY, linewidth=0.7)
    axes.hlines(rows, lower, upper, colors=colours, linewidth=4, alpha=0.4)
    axes.scatter(mean, rows, c=colours, s=20, zorder=3)
    figures = [
        "not defined" if np.isnan(x) else "+" * (changed and x > 0) + number(x, 3)
        for x in mean.tolist()
    ]
    label_rows(axes, [key.label for key in keys], figures, 44)


def paths(dataset: xr.Dataset, prob: float, limit: int) -> Chart:
    """A panel per variable, and per entry of its further dimension; a line per policy."""
    _check(prob)
    keys = _keys(dataset["policy"].values) if dataset.data_vars else []
    panels: list[Panel] = []
    total = 0
    for name, array in sorted(dataset.data_vars.items(), key=lambda item: item[1].ndim):
        time, *others = (dim for dim in array.dims if dim not in ("policy", "draw"))
        array = array.transpose(*others, "policy", time, "draw")
        for index in np.ndindex(array.shape[:-3]):
            total += 1
            if total <= limit:
                labels = [str(array[dim].values[i]) for dim, i in zip(others, index, strict=True)]
                title = f"{name}[{', '.join(labels)}]" if labels else str(name)
                draw = partial(_lines, array[time].values, array.values[index], keys, prob)
                panels.append(Panel(title, draw, str(time)))
    caption = f"Posterior means with {percent(prob)} bands."
    return Chart(panels, caption + left_out(len(panels), total, "paths"), keys)


def curve(x: ArrayLike, draws: ArrayLike, prob: float, xlabel: str, ylabel: str) -> Chart:
    _check(prob)
    points, values = np.asarray(x), np.asarray(draws, dtype=float)
    if values.ndim != 2 or points.shape != values.shape[:1]:
        raise SpecificationError(
            f"`draws` needs a row for each of the {points.size} values of `x` and a column for "
            f"each draw, but has shape {values.shape}."
        )
    if points.dtype.kind in "iuf":
        order = points.argsort()
        points, values = points[order], values[order]

    def draw(axes: Axes) -> None:
        _lines(points, values[None], [Key("", BLUE)], prob, axes)
        axes.set_ylabel(ylabel, fontsize=8.5, color=GREY, **LITERAL)

    return Chart([Panel("", draw, xlabel, 3.4)], f"Posterior mean with a {percent(prob)} band.")


def _lines(x: np.ndarray, draws: np.ndarray, keys: list[Key], prob: float, axes: Axes) -> None:
    """A mean and a band for each key, from `draws` of shape (keys, x, draws)."""
    if x.dtype.kind not in "iuf":
        labels = np.datetime_as_string(x, "D") if x.dtype.kind == "M" else x
        x = np.arange(len(x))
        ticks = x[:: max(1, -(-len(x) // 4))]
        axes.set_xticks(ticks, [shorten(labels[i], 10) for i in ticks], **LITERAL)
    elif x.dtype.kind != "f":
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    draws = _finite(draws)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all-NaN periods
        means = np.nanmean(draws, axis=-1)
        quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
        lowers, uppers = quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=-1)
    for key, mean, lower, upper in zip(keys, means, lowers, uppers, strict=True):
        axes.fill_between(x, lower, upper, color=key.colour, alpha=0.16, linewidth=0)
        axes.plot(x, mean, color=key.colour, linestyle=key.style, linewidth=1.4)
        if len(x) == 1:
            axes.vlines(x, lower, upper, color=key.colour, alpha=0.4, linewidth=4)
            axes.scatter(x, mean, color=key.colour, s=20)


def _keys(policies: Any) -> list[Key]:
    """The baseline in black, and the same colour for a policy in every chart."""
    names = [str(policy) for policy in policies]
    others = {name: i for i, name in enumerate(name for name in names if name != BASELINE)}
    styles = ("solid", "dashed", "dotted")
    return [
        Key(name, COLOURS[i % len(COLOURS)], styles[i // len(COLOURS) % len(styles)])
        if (i := others.get(name)) is not None
        else Key(name, INK)
        for name in names
    ]


def _finite(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array, np.nan)


def _check(prob: float) -> None:
    if not 0 < prob < 1:
        raise SpecificationError(f"`prob` must lie between 0 and 1, such as 0.9, not {prob}.")
