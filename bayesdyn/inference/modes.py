"""Finds the posterior's mode from several starts, and the curvature there."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from scipy import linalg, optimize

from bayesdyn.errors import SolverError
from bayesdyn.inference.checkpoint import Part
from bayesdyn.inference.runner import Runner, advance, stream
from bayesdyn.kernels import whiten

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model

_STARTS = 0  # The place of the starts' random numbers in a fit.
_FLATTEST = 0.05  # Stands in for scaled curvature where there is none, or it has the wrong sign.
_RIVAL = 3.0  # A mode this close to the best in log density may hold a real share of the mass.


class Density(Protocol):
    """What the search needs of a `Target`."""

    @property
    def size(self) -> int: ...

    def whitened(self, center: np.ndarray, factor: np.ndarray) -> Self: ...

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]: ...


@dataclass(frozen=True)
class Mode:
    """The highest point found, in the unconstrained space of `Model.space`."""

    point: np.ndarray
    logp: float
    # The lower Cholesky factor of the inverse curvature. Without whitening, one row: prior spreads.
    factor: np.ndarray
    rivals: np.ndarray  # Other modes of nearly the same height, as rows.

    @property
    def covariance(self) -> np.ndarray:
        return self.factor @ self.factor.T


def find_mode(model: "Model", seed: int = 1, runner: Runner | None = None) -> Mode:
    runner = runner or Runner()
    tuning = model.tuning
    items = [(x, tuning.starts != 0) for x in start_points(model, seed)]
    found = runner.map("Finding the mode", _climb, model, items)
    found.sort(key=lambda part: -float(part["logp"]))
    best = found[0]
    if not np.isfinite(best["logp"]):
        model.evaluator.total(model.draw_values(model.space.constrain(best["point"][None]), 0))
        raise SolverError(
            "The log posterior is not finite at any start: the model cannot be solved there, or "
            "the data are impossible under it. Check the data and the settings, and centre the "
            "priors on plausible values."
        )
    # Modes of equal height are the same mode, perhaps with the classes renumbered.
    rivals = [p["point"] for p in found if 0.2 < best["logp"] - p["logp"] < _RIVAL]
    if tuning.whiten:
        (best,) = runner.map("Measuring curvature", _polish, model, [best["point"]])
        factor = best["factor"]
    else:
        points = model.space.prior_points(100, stream(seed, _STARTS))
        factor = np.diff(np.quantile(points, [0.16, 0.84], axis=0), axis=0) / 2
    return Mode(
        best["point"], float(best["logp"]), factor, np.reshape(rivals, (-1, model.space.size))
    )


def start_points(model: "Model", seed: int) -> np.ndarray:
    """Points between the prior's centre and draws from it, with the model's own suggestions."""
    space, rng = model.space, stream(seed, _STARTS)
    count = 4 * model.classes - 2 if model.tuning.starts is None else max(model.tuning.starts, 1)
    draws = space.prior_points(40 + count, rng)
    center = np.median(draws, axis=0)
    spread = np.r_[0.1, np.full(count - 1, 0.5)][:, None]
    points = center + spread * (draws[:count] - center)
    suggested = [model.start(index, rng) for index in range(count)]
    if any(suggested):
        values = space.constrain(points)
        for index, suggestion in enumerate(suggested):
            for name, value in suggestion.items():
                if name in space.slices:
                    values[name][index] = np.broadcast_to(value, model.shape(name)).reshape(
                        values[name][index].shape
                    )
        points = space.unconstrain(values)
    return points


def _climb(model: "Model", item: tuple[np.ndarray, bool]) -> Part:
    point, optimise = item
    point, logp = maximise(model.target, point) if optimise else (point, model.target(point)[0])
    return {"point": point, "logp": logp}


def maximise(target: Density, start: np.ndarray) -> tuple[np.ndarray, float]:
    """L-BFGS, until ten steps together gain nothing that matters to a posterior."""
    best: list[Any] = [start, target(start)[0]]
    if not np.isfinite(best[1]):
        return start, -np.inf
    heights: list[float] = []

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        advance(0.0)
        logp, gradient = target(x)
        if not np.isfinite(logp):  # A finite wall, which the line search can back away from.
            return -best[1] + 10.0 * (abs(best[1]) + 1.0), gradient
        if logp > best[1]:
            best[:] = x.copy(), logp
        return -logp, -gradient

    def watch(x: np.ndarray) -> None:
        heights.append(best[1])
        if len(heights) > 10 and heights[-1] - heights[-11] < 0.01:
            raise StopIteration

    options = {"maxcor": 40, "maxiter": 2000, "ftol": 1e-12, "gtol": 1e-3}
    optimize.minimize(loss, start, jac=True, method="L-BFGS-B", callback=watch, options=options)
    return best[0], best[1]


def curvature_factor(target: Density, point: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """A factor of the inverse Hessian, from the exact gradient along the columns of `factor`."""
    local = target.whitened(point, factor)
    at_point = local(np.zeros(target.size))[1]
    rows: list[np.ndarray] = []
    for step in 0.1 * np.eye(target.size):
        advance(len(rows) / target.size)
        logp, gradient = local(step)
        rows.append(at_point - gradient if np.isfinite(logp) else local(-step)[1] - at_point)
    inverse = linalg.solve_triangular(factor, np.eye(target.size), lower=True)
    precision = inverse.T @ (np.array(rows) / 0.1) @ inverse
    precision = (precision + precision.T) / 2
    # Scaled first, since parameters may differ in size by many orders of magnitude.
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(precision)), 1e-12))
    precision, result = precision * np.outer(scale, scale), np.zeros(precision.shape)
    for block in whiten.blocks(np.abs(precision) > 1e-9):
        values, vectors = np.linalg.eigh(precision[np.ix_(block, block)])
        values = np.where(values > 1e-9, values, np.maximum(-values, _FLATTEST))
        result[np.ix_(block, block)] = np.linalg.cholesky((vectors / values) @ vectors.T)
    return scale[:, None] * result


def _polish(model: "Model", point: np.ndarray) -> Part:
    return polish(model.target, point)


def polish(target: Density, point: np.ndarray) -> Part:
    """Climb on in whitened coordinates, where ridges are round, until the point stays put."""
    factor = curvature_factor(target, point, 1e-4 * np.eye(target.size))
    for _ in range(4):
        z, logp = maximise(target.whitened(point, factor), np.zeros(target.size))
        point = point + factor @ z
        factor = curvature_factor(target, point, factor)
        if np.linalg.norm(z) < 0.5:
            break
    return {"point": point, "logp": logp, "factor": factor}
