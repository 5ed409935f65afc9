"""The regulator's policy estimated from a panel: the posterior's mode, and its curvature there.

Each lagged status has two probits, a tobit and a multinomial logit. The priors keep a coefficient
finite where the data separate, as when no HPV leaves without investing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from bayesdyn.errors import DataError, SolverError
from bayesdyn.studies.enforcement.grid import STATUSES
from bayesdyn.studies.enforcement.kernel.actions import EQUATIONS, SIGMA, TERMS
from bayesdyn.studies.enforcement.panel import Panel
from bayesdyn.studies.enforcement.regulator import Regulator

PRIOR_SD = 5.0
_LOG_SIGMA_PRIOR = (-2.0, 2.0)
_CLIFF = 20.0  # A fall in log density two sd out, where a normal law would fall by 2.

# (indices (m, rows), outcome) -> each row's log-likelihood, with two derivatives in the indices
type Law = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


def _log_cdf(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
    return special.log_ndtr(z), ratio, -ratio * (z + ratio)


def _probit(index: np.ndarray, happened: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    sign = 2.0 * happened - 1
    value, slope, curve = _log_cdf(sign * index[0])
    return value, (sign * slope)[None], curve[None, None]


def _tobit(index: np.ndarray, fine: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The indices are the mean and log sigma."""
    fined, scale = fine > 0, np.exp(-index[1])
    e = (fine - index[0]) * scale
    value, slope, curve = _log_cdf(e)
    value = np.where(fined, -(e**2) / 2 - index[1], value)
    slope, curve = np.where(fined, -e, slope), np.where(fined, -1.0, curve)
    cross = curve * e + slope
    second = [[curve * scale**2, cross * scale], [cross * scale, cross * e]]
    return value, np.array([-slope * scale, -slope * e - fined]), np.array(second)


def _logit(index: np.ndarray, status: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    total = np.logaddexp(0, np.logaddexp(*index))
    chosen, p = status == np.array([[1], [2]]), np.exp(index - total)
    second = p[:, None] * (p[None] - np.eye(2)[:, :, None])
    return (chosen * index).sum(axis=0) - total, chosen - p, second


@dataclass(frozen=True)
class _Equation:
    """One law at one lagged status. `slots` are its coefficients' places in the whole vector."""

    name: str
    law: Law
    designs: list[np.ndarray]
    outcome: np.ndarray
    counts: np.ndarray
    slots: np.ndarray
    is_sigma: np.ndarray

    @property
    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = _LOG_SIGMA_PRIOR
        return np.where(self.is_sigma, mean, 0.0), np.where(self.is_sigma, sd, PRIOR_SD)

    def _rows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parts = np.split(x, [self.designs[0].shape[1]])
        index = [design @ part for design, part in zip(self.designs, parts, strict=False)]
        return self.law(np.array(index), self.outcome)

    def loss(self, x: np.ndarray) -> float:
        """Minus the log posterior."""
        mean, sd = self.prior
        return float((((x - mean) / sd) ** 2).sum() / 2 - self.counts @ self._rows(x)[0])

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (mean, sd), (_, first, second) = self.prior, self._rows(x)
        designs = list(enumerate(self.designs))
        score = np.concatenate([(self.counts * first[m]) @ a for m, a in designs])
        curve = [[(a.T * (self.counts * second[m, n])) @ b for n, b in designs] for m, a in designs]
        return (x - mean) / sd**2 - score, np.diag(sd**-2) - np.block(curve)

    def mode(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mode and the curvature there, by Newton's method with halved steps."""
        loss = self.loss(x)
        for _ in range(200):
            gradient, curvature = self.derivatives(x)
            values, vectors = np.linalg.eigh(curvature)  # A tobit is not concave far from its mode.
            step = vectors @ (gradient @ vectors / np.maximum(abs(values), PRIOR_SD**-2))
            if gradient @ step < 1e-6 and values[0] > 0:
                return x - step, curvature
            with np.errstate(all="ignore"):
                while not (trial := self.loss(x - step)) <= loss:
                    step /= 2
            x, loss = x - step, trial
        raise SolverError(
            f"The regulator's {self.name} could not be fitted. Check that fines are in dollars, "
            "or give the coefficients as a table with regulator=."
        )

    def narrowed(self, mode: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance, and which coefficients it was narrowed for.

        Where an event never happens, the posterior is flat toward "never" and a cliff the other
        way. A normal law of the mode's curvature would put draws far over the cliff, so it is
        fitted to the steep side, the only one that matters to a plant.
        """
        least, curvature = self.loss(mode), curvature.copy()
        covariance, narrowed = np.linalg.inv(curvature), np.zeros(len(mode), bool)

        def fall(distance: float, direction: np.ndarray) -> float:
            with np.errstate(all="ignore"):
                return min(self.loss(mode + distance * direction) - least, 1e6) - 2.0

        for n in np.argsort(-np.diag(covariance)):
            for sign in (1, -1):
                direction = sign * covariance[n] / np.sqrt(covariance[n, n])
                if fall(2.0, direction) > _CLIFF:
                    shrink = optimize.brentq(fall, 0.0, 2.0, args=(direction,), rtol=1e-3) / 2
                    curvature[n, n] += (shrink**-2 - 1) / covariance[n, n]
                    covariance, narrowed[n] = np.linalg.inv(curvature), True
        return covariance, narrowed


class FirstStage:
    """A panel's scored rows, collapsed to the distinct ones."""

    def __init__(self, panel: Panel) -> None:
        self.blank = Regulator.zero(panel.cells)
        plant = np.repeat(np.arange(len(panel.plants), dtype=np.int32), np.diff(panel.bounds))
        self._plant = plant[panel.scored]
        key = panel.cell[self._plant]
        flags = (panel.lagged_status, panel.lag, panel.lag2, panel.inspection, panel.violation)
        for flag in (*flags, panel.status):
            key = 3 * key + flag[panel.scored]
        for number in (panel.stock, panel.fine):
            codes, distinct = pd.factorize(number[panel.scored])
            key = pd.factorize(key * len(distinct) + codes)[0]
        self._group = key.astype(np.int32)
        rows = np.empty(key.max(initial=-1) + 1, np.int64)
        rows[key] = np.flatnonzero(panel.scored)

        self._lagged = panel.lagged_status[rows]
        for status, name in enumerate(STATUSES):
            if not (self._lagged == status).any():
                raise DataError(
                    f"No scored row follows a quarter with status {name!r}, so the regulator's "
                    "policy cannot be estimated. Add plants or quarters, or give its coefficients "
                    "as a table with regulator=."
                )
        self._design = np.zeros((len(rows), len(self.blank.terms) + 1))
        self._design[np.arange(len(rows))[:, None], self.blank.dummies[panel.cell[plant[rows]]]] = 1
        self._design[:, [0, SIGMA]] = 1
        terms = (panel.stock, panel.lag, panel.lag2, panel.inspection, panel.violation, panel.fine)
        self._design[:, 1:SIGMA] = np.column_stack([term[rows] for term in terms])
        self._status = panel.status[rows]

    def _equations(self, copies: np.ndarray | None) -> Iterator[_Equation]:
        counts = np.bincount(self._group, None if copies is None else copies[self._plant])
        present, slots = self.blank.present, self.blank.slots
        for status, name in enumerate(STATUSES):
            here = (self._lagged == status) & (counts > 0)
            design = self._design[here]
            for equation, law in enumerate((_probit, _probit, _tobit, _logit)):
                terms = np.flatnonzero(present[equation, status])
                parts = [(equation, terms[terms != SIGMA])]
                if law is _tobit:
                    parts.append((equation, np.array([SIGMA])))
                elif law is _logit:
                    parts.append((equation + 1, terms))
                action = "status" if law is _logit else EQUATIONS[equation]
                yield _Equation(
                    name=f"{action} equation at lagged status {name!r}",
                    law=law,
                    designs=[design[:, columns] for _, columns in parts],
                    outcome=self._status[here] if law is _logit else design[:, TERMS.index(action)],
                    counts=counts[here],
                    slots=np.concatenate([slots[e, status, columns] for e, columns in parts]),
                    is_sigma=np.concatenate([columns == SIGMA for _, columns in parts]),
                )

    def fit(self) -> tuple[Regulator, np.ndarray, np.ndarray]:
        """The mode, the Cholesky factor of its covariance, and which entries were narrowed."""
        size = len(self.blank.vector)
        vector, covariance, narrowed = np.empty(size), np.zeros((size, size)), np.empty(size, bool)
        for equation in self._equations(None):
            slots = equation.slots
            vector[slots], curvature = equation.mode(equation.prior[0])
            block, narrowed[slots] = equation.narrowed(vector[slots], curvature)
            covariance[np.ix_(slots, slots)] = block
        return self.blank.at(vector), linalg.cholesky(covariance, lower=True), narrowed

    def refit(self, start: Regulator, copies: np.ndarray) -> Regulator:
        """The mode when each plant counts `copies` times."""
        vector = start.vector.copy()
        for equation in self._equations(copies):
            vector[equation.slots] = equation.mode(vector[equation.slots])[0]
        return start.at(vector)


def remarks(regulator: Regulator, factor: np.ndarray, narrowed: np.ndarray) -> Iterator[str]:
    """What a user must know about coefficients that the panel does not pin down."""
    unseen = np.linalg.norm(factor, axis=1) > 0.99 * PRIOR_SD
    findings = {
        "The panel says nothing on {}, which keep their priors": unseen,
        "An event never happens where {} apply, so only one side of each is known": narrowed,
    }
    for finding, flags in findings.items():
        if names := np.array(regulator.labels)[flags].tolist():
            listed = ", ".join(names[:4]) + ", ..." * (len(names) > 4)
            subject = f"{len(names)} of the regulator's coefficients ({listed})"
            yield f"{finding.format(subject)}. Merge rare levels, or give regulator= a table."
