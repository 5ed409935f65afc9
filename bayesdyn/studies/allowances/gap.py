"""Beliefs set against the process that prices followed, draw by draw."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesdyn.inference import Values
from bayesdyn.inference.bands import band
from bayesdyn.studies.allowances.market import forecast
from bayesdyn.studies.allowances.schema import FIRST_YEAR, PHASE_TWO_YEAR

if TYPE_CHECKING:
    from bayesdyn.studies.allowances.model import Model


def _groups(model: "Model") -> dict[str, np.ndarray]:
    """Each group's firms: all, and those on each side of each covariate."""
    groups = {"all": np.ones(len(model.firm_constants), dtype=bool)}
    for name, values in zip(model.settings.covariates, model.beliefs.values.T, strict=True):
        if np.isin(values, (0, 1)).all():
            groups |= {f"{name}=0": values == 0, f"{name}=1": values == 1}
        else:
            high = values > np.median(values)
            groups |= {f"low {name}": ~high, f"high {name}": high}
    return {name: members for name, members in groups.items() if members.any()}


def forecasts(model: "Model", draws: list[Values], seed: int) -> xr.Dataset:
    """Forecasts of next year's price, made in each year at that year's price."""
    problem, market, rng = model.problem, model.market, np.random.default_rng(seed)
    stages, prices = np.minimum(problem.years - FIRST_YEAR, 5), problem.prices.to_numpy()
    groups, believed = _groups(model), []
    for values in draws:
        paths = model.inputs(values)[1][:, :, problem.views, stages]
        own = paths[..., 0] + paths[..., 1] * prices  # (classes, firms, years)
        pooled = np.tensordot(values["class_weights"], own, 1)
        believed.append([pooled[members].mean(axis=0) for members in groups.values()])
        believed[-1] += list(own.mean(axis=1)) if model.classes > 1 else []
    labels = [*groups, *(f"class {k}" for k in range(model.classes) if model.classes > 1)]
    phases = [regression.draws(len(draws), rng) for regression in market.phases]
    rational, adaptive = np.full((2, len(draws), len(prices)), np.nan)
    for i, (year, price) in enumerate(problem.prices.items()):
        rational[:, i] = forecast(phases[int(year >= PHASE_TWO_YEAR)], year, price)
        if known := market.adaptive(year):
            adaptive[:, i] = forecast(known.draws(len(draws), rng), year, price)
    realised = model.tables["prices"].frame.groupby("year").price.mean().reindex(problem.years + 1)
    return xr.Dataset(
        {
            "believed": (("draw", "group", "year"), np.array(believed)),
            "rational": (("draw", "year"), rational),
            "adaptive": (("draw", "year"), adaptive),
            "price": ("year", prices),
            "realised": ("year", realised.to_numpy()),
            "rational_trend": ("draw", phases[0][:, 1]),
        },
        {"group": labels, "year": problem.years},
    )


def table(found: xr.Dataset, prob: float) -> pd.DataFrame:
    columns = {"price": found.price, "realised": found.realised}
    gaps = {"gap": found.believed - found.rational, "adaptive_gap": found.believed - found.adaptive}
    for name, draws in {"believed": found.believed, "rational": found.rational, **gaps}.items():
        ordered = draws.transpose("draw", ...)
        for suffix, x in zip(("", "_lower", "_upper"), band(ordered, prob).values(), strict=True):
            columns[name + suffix] = ordered.isel(draw=0, drop=True).copy(data=x)
        if name in gaps:
            columns[f"{name}_positive"] = (draws > 0).mean("draw").where(columns[name].notnull())
    return xr.Dataset(columns).to_dataframe(["group", "year"])


def claims(model: "Model", draws: list[Values], found: xr.Dataset) -> pd.Series:
    """The posterior probabilities of the paper's findings, for those that this model can judge."""
    gap, holds = found.believed - found.rational, {}
    early, size = found.year < PHASE_TWO_YEAR, abs(gap.sel(group="all"))
    if early.any():
        trend = [values["class_weights"] @ values["belief_intercept_trend"] for values in draws]
        holds["firms underrate the trend in Phase I"] = np.array(trend) < found.rational_trend
    if early.any() and not early.all():
        late = size.where(~early).mean("year")
        holds["the gap is smaller in Phase II"] = late < size.where(early).mean("year")
    square = (gap**2).mean("year")
    for name in model.settings.covariates:
        for low, high in ((f"{name}=0", f"{name}=1"), (f"low {name}", f"high {name}")):
            if {low, high} <= set(found.group.values):
                smaller = square.sel(group=high, drop=True) < square.sel(group=low, drop=True)
                holds[f"the gap is smaller with {high}"] = smaller
    return pd.Series({k: float(x.mean()) for k, x in holds.items()}, name="probability")


def lines(found: xr.Dataset) -> xr.Dataset:
    """A panel for each group, by the year that is forecast, as the plot of paths takes them."""
    shown = xr.broadcast(found.realised, found.believed, found.rational)
    stacked = xr.concat(shown, pd.Index(["actual", "believed", "rational"], name="policy"))
    stacked = stacked.assign_coords(year=found.year + 1)
    return xr.Dataset({"price": stacked.transpose("policy", "draw", "year", "group")})
