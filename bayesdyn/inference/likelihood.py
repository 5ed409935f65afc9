"""A model's likelihood, and how its latent classes are summed out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesdyn.ops.kernel import data
from bayesdyn.ops.mixture import log_mixture


@dataclass(frozen=True)
class Likelihood:
    """The parts of a log likelihood, as tensors. A row is a unit, or a history that units share.

    With weights w, a row's log likelihood is

        shared + log sum_k w_k exp(offset_k + terms_k) - log sum_k w_k exp(offset_k),

    and the last sum is left out unless `conditional`.
    """

    terms: Any = None  # (classes, rows); (rows,) will do with one class. None without units.
    offset: Any = None  # (classes, rows): the log chance of a row's initial condition.
    conditional: bool = True
    shared: Any = None  # (rows,): terms that are equal across classes.
    extra: Any = None  # A scalar that belongs to no unit.
    total: Any = None  # The sum over all units by a cheaper route, for the sampler.

    def by_class(self, weights: Any) -> Any:
        """(classes, rows): the log of each class's joint probability with the row."""
        joint = pt.log(weights)[:, None] + pt.atleast_2d(self.terms)
        return joint if self.offset is None else joint + self.offset

    def by_row(self, weights: Any, classes: int) -> Any:
        joint = self.terms
        if self.offset is not None and (classes > 1 or not self.conditional):
            joint = joint + self.offset
        if classes == 1:
            result = joint[0] if joint.ndim == 2 else joint
        else:
            result = log_mixture(pt.log(weights), joint)
            if self.offset is not None and self.conditional:
                result = result - log_mixture(pt.log(weights), self.offset)
        return result if self.shared is None else result + self.shared

    def summed(self, weights: Any, classes: int, rows: np.ndarray | None) -> Any:
        """The whole log likelihood. `rows` gives each unit's row, or -1 where it has none."""
        if self.total is not None:
            total = self.total
        elif self.terms is None:
            total = pt.zeros(())
        elif rows is None:
            total = self.by_row(weights, classes).sum()
        else:
            counts = np.bincount(rows[rows >= 0]).astype(float)
            total = (self.by_row(weights, classes) * data(counts)).sum()
        return total if self.extra is None else total + self.extra
