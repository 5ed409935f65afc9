"""Charts of a posterior's draws: against the prior, and chain by chain."""

from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtr

from bayesdyn.report.canvas import BLUE, COLOURS, GREY, Chart, Key, Panel, left_out, number

PRIOR = "#c77700"


def scalars(dataset: xr.Dataset, limit: int) -> tuple[list[tuple[str, Any, dict]], int]:
    """The leading scalars, small variables first, as (label, variable, position); and the count."""
    sizes = {
        name: array.size // (array.sizes["chain"] * array.sizes["draw"])
        for name, array in dataset.data_vars.items()
    }
    found: list[tuple[str, Any, dict]] = []
    for name in sorted(sizes, key=sizes.__getitem__):
        array = dataset[name]
        dims = [dim for dim in array.dims if dim not in ("chain", "draw")]
        for index in islice(np.ndindex(*(array.sizes[dim] for dim in dims)), limit - len(found)):
            position = dict(zip(dims, index, strict=True))
            labels = ", ".join(str(array[dim].values[i]) for dim, i in position.items())
            found.append((f"{name}[{labels}]" if dims else str(name), name, position))
    return found, sum(sizes.values())


def prior_posterior(prior: xr.Dataset | None, posterior: xr.Dataset, limit: int) -> Chart:
    shown, total = scalars(posterior, limit)
    panels, priors = [], False
    for label, name, position in shown:
        after, before = _finite(posterior[name].isel(position)), np.zeros(0)
        if prior is not None and name in prior:
            before = _finite(prior[name].isel(position))
        xlabel = ""
        if before.size:
            lower, upper = np.quantile(before, [0.05, 0.95])
            xlabel = f"90% of the prior: {number(lower, 3)} to {number(upper, 3)}"
            priors = True
        panels.append(Panel(label, partial(_densities, before, after), xlabel, 2.0, False))
    caption = "Posterior densities."
    legend = []
    if priors:
        caption = "Densities on one scale: a prior far wider than its posterior lies flat."
        legend = [Key("posterior", BLUE), Key("prior", PRIOR, "dashed")]
    return Chart(panels, caption + left_out(len(panels), total, "parameters"), legend)


def _finite(array: xr.DataArray) -> np.ndarray:
    values = np.asarray(array, dtype=float).ravel()
    return values[np.isfinite(values)]


def _densities(prior: np.ndarray, posterior: np.ndarray, axes: Axes) -> None:
    if not posterior.size:
        axes.text(0.5, 0.5, "no finite draws", color=GREY, ha="center", transform=axes.transAxes)
        return
    lower, upper = np.quantile(posterior, [0.001, 0.999])
    span = upper - lower
    if span <= 1e-12 * abs(upper):
        axes.axvline(upper, color=BLUE)
        return
    x, density = _density(posterior, lower, upper)
    axes.fill_between(x, density, color=BLUE, alpha=0.22, linewidth=0)
    axes.plot(x, density, color=BLUE, linewidth=1.4)
    if prior.size > 1 and np.ptp(prior) > 0:
        # The window widens towards the prior only so far as leaves the posterior readable.
        low, high = np.quantile(prior, [0.005, 0.995])
        lower, upper = np.clip(low, lower - span, lower), np.clip(high, upper, upper + span)
        axes.plot(*_wide_density(prior), color=PRIOR, linestyle="dashed", linewidth=1.4)
    axes.set_xlim(lower - 0.03 * span, upper + 0.03 * span)
    axes.set_ylim(0, min(axes.get_ylim()[1], 3 * density.max()))


def _density(values: np.ndarray, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian kernel estimate, reflected at the ends so that no mass crosses a bound."""
    counts, edges = np.histogram(values, 200, (lower, upper))
    step = edges[1] - edges[0]
    spread = min(values.std(), np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34)
    width = np.clip(0.9 * spread * values.size**-0.2 / step, 1, 20)
    weights = np.exp(-0.5 * (np.arange(-80, 81) / width) ** 2)
    smooth = np.convolve(np.pad(counts, 80, "symmetric"), weights / weights.sum(), "valid")
    return edges[:-1] + step / 2, smooth / (values.size * step)


def _wide_density(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A density that suits any scale and heavy tails, from the slope of the normal Q-Q curve."""
    z = np.linspace(-2.8, 2.8, 113)
    quantiles = np.quantile(values, ndtr(z))
    weights = np.exp(-0.5 * ((z - z[:, None]) / 0.3) ** 2)
    centred = z - (weights @ z / weights.sum(axis=1))[:, None]
    slopes = (
        (weights * centred) @ (quantiles - quantiles.mean()) / (weights * centred**2).sum(axis=1)
    )
    return quantiles, np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi) / np.maximum(slopes, 1e-300)


def traces(posterior: xr.Dataset, limit: int) -> Chart:
    shown, total = scalars(posterior, limit)
    chains = posterior["chain"].values
    keys = [Key(f"chain {chain}", COLOURS[i % len(COLOURS)]) for i, chain in enumerate(chains)]
    panels = []
    for label, name, position in shown:
        values = posterior[name].isel(position).transpose("chain", "draw").values
        panels.append(Panel(label, partial(_chains, values, keys), "draw", 2.0))
    caption = "Chains that have mixed overlap, and show no drift."
    return Chart(panels, caption + left_out(len(panels), total, "parameters"), keys)


def _chains(values: np.ndarray, keys: list[Key], axes: Axes) -> None:
    draws = np.arange(0, values.shape[1], -(-values.shape[1] // 400))
    for chain, key in zip(values, keys, strict=True):
        axes.plot(draws, chain[draws], color=key.colour, linewidth=0.5, alpha=0.75)
    axes.margins(x=0)
