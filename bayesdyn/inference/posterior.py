"""Builds a model's priors and likelihood into a PyMC model."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdyn.errors import SpecificationError
from bayesdyn.inference.graphs import BUILDING
from bayesdyn.inference.parameters import CLASS, WEIGHTS, Values
from bayesdyn.inference.space import Space

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model


def coords(model: "Model") -> dict[str, Any]:
    """The labels of every dimension that the posterior has."""
    known = {CLASS: range(model.classes), **model.coords}
    return {dim: list(known[dim]) for name in model.parameters for dim in model.dims(name)}


def _add_priors(model: "Model") -> Values:
    """Add the sampled parameters to the open PyMC model, and return them with the fixed ones."""
    values, variables = Values(), {}  # type: ignore[var-annotated]
    for name, parameter in model.parameters.items():
        if parameter.fixed is not None:
            values[name] = pt.constant(np.full(model.shape(name), parameter.fixed, dtype=float))
        elif parameter.prior:
            dims = model.dims(name)
            shape = model.shape(name)[len(model.shape(name)) - len(dims) :]
            keywords: dict[str, Any] = {"dims": dims or None}
            if parameter.transform:
                keywords["default_transform"] = parameter.transform
            if parameter.order:
                ascending = parameter.order == "ascending"
                keywords["transform"] = pm.distributions.transforms.Ordered(ascending=ascending)
            variables[name] = parameter.prior.variable(name, shape, variables, **keywords)
            values[name] = pt.atleast_Nd(variables[name], n=len(model.shape(name)))
    return values


def build(model: "Model") -> pm.Model:
    with pm.Model(coords=coords(model), model=None) as built:
        values = _add_priors(model)
        for name, tensor in model.derive(Values(values)).items():
            shape, dims = model.shape(name), model.dims(name)
            values[name] = pt.specify_shape(tensor, shape) if shape else pt.as_tensor(tensor)
            stored = values[name][0] if len(dims) < len(shape) else values[name]
            pm.Deterministic(name, stored, dims=dims or None)
        if likelihood := model.likelihood(values):
            pm.Potential(
                "likelihood", likelihood.summed(values[WEIGHTS], model.classes, model.rows)
            )
    ordered = [name for name, p in model.parameters.items() if p.order and p.prior]
    if ordered:  # PyMC's own start would put every element at the same value.
        draws = _prior_draws(model)
        for name in ordered:
            built.set_initval(built[name], np.median(draws[name], axis=0))
    return built


def _prior_draws(model: "Model") -> dict[str, np.ndarray]:
    with BUILDING, pm.Model(coords=coords(model), model=None) as priors:
        _add_priors(model)
    return Space(priors, model.parameters).prior_draws(200, np.random.default_rng(0))


def check_priors(model: "Model", names: Iterable[str]) -> None:
    """Refuse a user's prior that cannot be drawn from, or that leaves its parameter's range."""
    draws = _prior_draws(model)
    for name in names:
        parameter, values = model.parameters[name], draws[name]
        if not np.isfinite(values).all() or (np.ptp(values, axis=0) == 0).all():
            raise SpecificationError(
                f"The prior {parameter.prior} of {name} is degenerate. Check its arguments."
            )
        if (values < parameter.lower).any() or (values > parameter.upper).any():
            raise SpecificationError(
                f"{name} must lie from {parameter.lower:g} to {parameter.upper:g}, but its prior "
                f"{parameter.prior} does not. Truncate it with lower= or upper=, or choose another."
            )
