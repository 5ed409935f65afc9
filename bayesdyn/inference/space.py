"""The flat, unconstrained space in which modes are sought and chains move."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import collect_default_updates, constant_fold
from pytensor.graph import graph_replace

from bayesdyn.errors import SpecificationError
from bayesdyn.inference.graphs import BUILDING, Interpreted
from bayesdyn.inference.parameters import Parameter

Draws = dict[str, np.ndarray]  # By name, with the draw as first axis, shaped as in the posterior.


class Space:
    """Maps between rows of unconstrained numbers and the named variables of a PyMC model."""

    def __init__(self, model: pm.Model, parameters: Mapping[str, Parameter]) -> None:
        self.model = model
        self._orders = {name: p.order for name, p in parameters.items() if p.order and p.prior}
        self._latent = {name for name, p in parameters.items() if p.latent}
        self.slices: dict[str, slice] = {}
        self.size = 0
        shapes = {}
        for rv in model.free_RVs:
            shape = rv.type.shape
            if None in shape:  # Truncated and custom distributions forget theirs.
                shape = tuple(map(int, constant_fold(list(rv.shape))))
            if isinstance(model.rvs_to_transforms[rv], type(pm.distributions.transforms.simplex)):
                shape = (*shape[:-1], shape[-1] - 1)
            shapes[rv] = shape
            self.slices[rv.name] = slice(self.size, self.size + int(np.prod(shape)))
            self.size = self.slices[rv.name].stop
        self.point = pt.tensor("point", shape=(self.size,))
        self.pieces = {
            model.rvs_to_values[rv]: _piece(self.point, self.slices[rv.name], shape)
            for rv, shape in shapes.items()
        }

    @property
    def flat(self) -> "Space":
        """A space with the same points, whose PyMC model has the sampler's density."""
        return self

    def flatten(self, outputs: list[Any]) -> list[Any]:
        """Graphs of PyMC's value variables, as graphs of `point`."""
        return graph_replace(outputs, self.pieces, strict=False)

    @cached_property
    def _constrain(self) -> Interpreted:
        with BUILDING:
            named = self.model.replace_rvs_by_values(self._named)
            return Interpreted({"point": self.point}, self.flatten(named), batch=True)

    @cached_property
    def _unconstrain(self) -> Interpreted:
        with BUILDING:
            inputs = {rv: rv.type() for rv in self.model.free_RVs}
            pieces = []
            for rv, x in inputs.items():
                transform = self.model.rvs_to_transforms[rv]
                pieces.append((transform.forward(x, *rv.owner.inputs) if transform else x).ravel())
            flat = graph_replace(pt.concatenate(pieces), inputs, strict=False)
            return Interpreted({rv.name: x for rv, x in inputs.items()}, [flat], batch=True)

    @cached_property
    def _log_prior(self) -> Interpreted:
        with BUILDING:
            free = self.model.free_RVs
            top = [rv for rv in free if rv.name not in self._latent]
            both = [self.model.logp(vars=top, jacobian=False), self.model.logp(vars=free)]
            return Interpreted({"point": self.point}, self.flatten(both), batch=True)

    @cached_property
    def _random(self) -> tuple[Any, list[Any]]:
        free = self.model.free_RVs
        updates = collect_default_updates(free)
        return pytensor.function([], free, updates=updates, mode="FAST_COMPILE"), list(updates)

    @property
    def _named(self) -> list[Any]:
        return [*self.model.free_RVs, *self.model.deterministics]

    def constrain(self, points: np.ndarray) -> Draws:
        """Every sampled and derived variable at each row of `points`."""
        result = {}
        for variable, value in zip(self._named, self._constrain({"point": points}), strict=True):
            shape = (len(points), *value.shape[value.ndim - variable.ndim :])
            result[variable.name] = np.array(np.broadcast_to(value, shape))
        return result

    def unconstrain(self, draws: Mapping[str, Any]) -> np.ndarray:
        """The inverse of `constrain`. It reads the sampled variables only."""
        return self._unconstrain(draws)[0]

    def log_prior(self, points: np.ndarray) -> list[np.ndarray]:
        """Two log prior densities by row: of the non-latent variables, and of the point."""
        return self._log_prior({"point": points})

    def prior_points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws from the prior, as rows."""
        return self.unconstrain(self.prior_draws(count, rng))

    def prior_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Independent draws of the sampled variables from the prior."""
        with BUILDING:  # The streams belong to the graph, so threads take turns.
            function, streams = self._random
            for stream, child in zip(streams, rng.spawn(len(streams)), strict=True):
                stream.set_value(child, borrow=True)
            try:
                columns = zip(*(function() for _ in range(count)), strict=True)
                draws = dict(zip(self.slices, map(np.array, columns), strict=True))
            except (ValueError, AssertionError) as error:
                reason = str(error).splitlines()[0]
                raise SpecificationError(f"A prior has an impossible argument: {reason}") from error
        for name, order in self._orders.items():
            draws[name] = np.sort(draws[name])[..., :: 1 if order == "ascending" else -1]
        return draws


def _piece(point: Any, part: slice, shape: tuple[int, ...]) -> Any:
    if not shape:
        return point[part.start]
    return point[part] if len(shape) == 1 else point[part].reshape(shape)
