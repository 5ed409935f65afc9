"""The log likelihood by unit and draw, and LOO from it."""

import warnings
from typing import TYPE_CHECKING, Any

import arviz as az
import numpy as np
import xarray as xr

from bayesdyn.inference.parameters import Values
from bayesdyn.inference.runner import Runner

if TYPE_CHECKING:
    from bayesdyn.inference.fit import Fit
    from bayesdyn.inference.model import Model

_STORED = 10_000_000  # The most values that `fit.idata` holds.
_ON_DEMAND = 30_000_000  # The most that LOO takes, unless that leaves too few draws.
_FEWEST_DRAWS = 400


def fits(fit: "Fit") -> bool:
    """Whether the pointwise likelihood exists, and is small enough to keep for every draw."""
    return 0 < fit.model.informative * _total(fit) <= _STORED


def _total(fit: "Fit") -> int:
    return fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]


def _by_unit(model: "Model", values: Values) -> np.ndarray:
    by_unit = model.evaluator.by_unit(values)
    return by_unit if model.rows is None else by_unit[model.rows >= 0]


def log_likelihood(fit: "Fit", thin: int = 1, progress: bool = True) -> xr.Dataset:
    """By chain, draw and unit. Units that carry no information are left out, as ArviZ needs."""
    model = fit.model
    units = model.require_units("LOO")
    units = units if model.rows is None else units[model.rows >= 0]
    positions = np.arange(_total(fit)).reshape(fit.posterior.sizes["chain"], -1)[:, ::thin]
    draws = [model.draw_values(fit.unadjusted, i) for i in positions.ravel()]
    values = np.array(Runner(progress).each("Scoring units", _by_unit, model, draws))
    varies = np.ptp(values, axis=0) > 1e-12
    values = (values if varies.all() else values[:, varies]).reshape(*positions.shape, -1)
    dim = str(units.name or "unit")
    coords = {
        "chain": fit.posterior["chain"].values,
        "draw": fit.posterior["draw"].values[::thin],
        dim: units[varies].tolist(),
    }
    return xr.Dataset({"record": (("chain", "draw", dim), values)}, coords)


def loo(fit: "Fit", progress: bool) -> Any:
    thin = 1
    if "log_likelihood" in fit.idata:
        scores = fit.idata["log_likelihood"].to_dataset()
    else:
        wanted = -(-fit.model.informative * _total(fit) // _ON_DEMAND)
        thin = max(1, min(wanted, _total(fit) // _FEWEST_DRAWS))
        scores = log_likelihood(fit, thin, progress)
    thinned = fit.posterior.isel(draw=slice(None, None, thin))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # From variables that never vary.
        return az.loo(xr.DataTree.from_dict({"posterior": thinned, "log_likelihood": scores}))
