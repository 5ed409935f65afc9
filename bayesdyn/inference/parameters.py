"""What a model declares about its parameters, and the checking of values for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference.priors import Prior

CLASS = "latent_class"
WEIGHTS = "class_weights"


@dataclass(frozen=True)
class Parameter:
    """One named quantity of a model: sampled (`prior`), held (`fixed`) or derived (neither)."""

    prior: Prior | None = None
    dims: tuple[str, ...] = ()
    by_class: bool = False
    fixed: Any = None
    default: Any = None  # Used when `params` gives no value.
    lower: float = -np.inf  # Values in `params`, and users' priors, must respect the bounds.
    upper: float = np.inf
    order: Literal["ascending", "descending"] | None = None  # Along the last dimension.
    latent: bool = False  # A unit's own effect or a raw form: left out of summaries.
    transform: Any = None  # A PyMC transform to sample in, while the prior is the declared one.

    @property
    def shares(self) -> bool:
        return self.prior is not None and self.prior.distribution == "Dirichlet"

    @property
    def derived(self) -> bool:
        return self.prior is None and self.fixed is None


class Values(dict[str, Any]):
    """Parameter values by name, as hooks receive them.

    Each is a float64 array. One that is `by_class` has the class as its first axis, also when
    there is only one class, and `class_weights` is always present.
    """

    def __missing__(self, name: str) -> Any:
        raise SpecificationError(f"params has no value for {name!r}. Add it.")


def checked_value(
    name: str, parameter: Parameter, value: Any, coords: Mapping[str, Sequence[Any]], classes: int
) -> np.ndarray:
    """A user's value as an array of the parameter's full shape."""
    if isinstance(value, pd.Series) and len(parameter.dims) == 1:
        labels = [str(label) for label in coords[parameter.dims[0]]]
        check_names(f"{parameter.dims[0]} of {name}:", value.index, labels)
        value = value.rename(index=str).reindex(labels)
    own = tuple(len(coords[dim]) for dim in parameter.dims)
    shape = (classes, *own) if parameter.by_class else own
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise SpecificationError(f"{name} must be numeric, not {value!r}.") from None
    if array.shape not in ((), own, shape):
        per_class = f", one value per class of {classes}" if parameter.by_class else ""
        needed = own if classes == 1 else shape
        raise SpecificationError(f"{name} has shape {array.shape}, but needs {needed}{per_class}.")
    array = np.broadcast_to(array, shape).copy()
    if not np.isfinite(array).all():
        raise SpecificationError(f"{name} has a missing or infinite value: {value!r}.")
    if (array < parameter.lower).any() or (array > parameter.upper).any():
        raise SpecificationError(
            f"{name} must lie from {parameter.lower:g} to {parameter.upper:g}, not {value!r}."
        )
    if (
        parameter.order
        and (np.diff(array) * (1 if parameter.order == "ascending" else -1) <= 0).any()
    ):
        raise SpecificationError(f"{name} must be in {parameter.order} order, not {value!r}.")
    if parameter.shares:
        total = array.sum(axis=-1, keepdims=True)
        if (array < 0).any() or (abs(total - 1) > 1e-3).any():
            raise SpecificationError(f"{name} must be shares that sum to 1, not {value!r}.")
        array /= total
    return array
