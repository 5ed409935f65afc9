"""Priors as plain data, which can be printed, replaced and saved."""

import inspect
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pymc as pm

from bayesdyn.errors import SpecificationError, check_names


class ScaledBeta:
    """A beta distribution stretched over the interval from `lower` to `upper`."""

    def __new__(cls, name: str, *, alpha: Any, beta: Any, lower: Any, upper: Any, **kw: Any) -> Any:
        interval = pm.distributions.transforms.Interval(lower, upper)
        return pm.CustomDist(
            name, alpha, beta, lower, upper, dist=cls._stretch, default_transform=interval, **kw
        )

    @classmethod
    def dist(cls, alpha: Any, beta: Any, lower: Any, upper: Any, **kw: Any) -> Any:
        return pm.CustomDist.dist(alpha, beta, lower, upper, dist=cls._stretch, **kw)

    @staticmethod
    def _stretch(alpha: Any, beta: Any, lower: Any, upper: Any, size: Any) -> Any:
        return lower + (upper - lower) * pm.Beta.dist(alpha, beta, size=size)


@cache
def _families() -> dict[str, Any]:
    """The proper, continuous distributions. A saved fit can name no others."""
    names = set(pm.distributions.continuous.__all__) - {"Flat", "HalfFlat", "Interpolated"}
    names |= {"Dirichlet", "MvNormal", "MvStudentT"}
    return {name: getattr(pm, name) for name in sorted(names)} | {"ScaledBeta": ScaledBeta}


def _argument_names(family: Any) -> list[str]:
    parameters = inspect.signature(family.dist).parameters.values()
    return [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


class Prior:
    """A PyMC distribution by name, with its arguments: `Prior("LogNormal", mu=2, sigma=1)`.

    `lower` and `upper` truncate any distribution of one variable. An argument is a number, an
    array, or the name of a parameter that is declared earlier. A number is repeated over the
    parameter's dimensions, so `Prior("Dirichlet", a=2)` serves any number of classes.
    """

    def __init__(self, distribution: str, **arguments: Any) -> None:
        check_names("distribution", [distribution], _families())
        known = dict.fromkeys([*_argument_names(_families()[distribution]), "lower", "upper"])
        check_names(f"argument of {distribution}", arguments, known)
        self.distribution = distribution
        self.arguments = {name: _plain(name, value) for name, value in arguments.items()}

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={_short(value)}" for name, value in self.arguments.items())
        return f"{self.distribution}({listed})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and vars(self) == vars(other)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the arguments imply."""
        shapes = [np.shape(x) for x in self.arguments.values() if not isinstance(x, str)]
        return max([(), *shapes], key=len)[-1 if self.distribution.startswith("Mv") else 0 :]

    def variable(
        self, name: str, shape: tuple[int, ...], earlier: Mapping[str, Any], **keywords: Any
    ) -> Any:
        """Add a variable with this prior to the PyMC model that is open."""
        family = _families()[self.distribution]
        named = [value for value in self.arguments.values() if isinstance(value, str)]
        check_names(f"parameter in the prior of {name}:", named, earlier)
        arguments = {
            key: earlier[value] if isinstance(value, str) else np.asarray(value, dtype=float)
            for key, value in self.arguments.items()
        }
        bounds = {
            key: arguments.pop(key)
            for key in ("lower", "upper")
            if key in arguments and key not in _argument_names(family)
        }
        try:
            if self.distribution == "Dirichlet":
                arguments["a"] = np.broadcast_to(arguments["a"], shape).copy()
            for value in self.arguments.values():
                if not self.distribution.startswith("Mv") and not isinstance(value, str):
                    np.broadcast_to(value, shape)
            if bounds and self.distribution == "Normal":
                return pm.TruncatedNormal(name, **arguments, **bounds, shape=shape, **keywords)
            if bounds:
                base = family.dist(**arguments)
                return pm.Truncated(name, base, **bounds, shape=shape, **keywords)
            return family(name, **arguments, shape=shape, **keywords)
        except (TypeError, ValueError, KeyError, NotImplementedError) as error:
            raise SpecificationError(
                f"The prior {self} does not suit {name}, whose shape is {shape}: {error}"
            ) from error


def require_prior(name: str, prior: object) -> None:
    if not isinstance(prior, Prior):
        raise SpecificationError(
            f'The prior of {name} must be a bd.Prior, such as bd.Prior("Normal", mu=0, sigma=1), '
            f"not {prior!r}."
        )


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return value
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if np.isnan(array).any():
        raise SpecificationError(f"A prior's {name} must be a number or an array, not {value!r}.")
    return array.tolist()


def _short(value: Any) -> str:
    if isinstance(value, list):
        shown = [*map(_short, value[:6]), *["..."] * (len(value) > 6)]
        return f"[{', '.join(shown)}]"
    return value if isinstance(value, str) else f"{value:.4g}"


class Priors(dict[str, Prior]):
    """Priors by parameter, printed one to a line."""

    def __repr__(self) -> str:
        return "\n".join(f"{name} ~ {prior}" for name, prior in self.items())
