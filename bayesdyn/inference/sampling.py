"""From a model to its posterior draws: mode, whitening, and rounds of NUTS until converged."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import linalg

from bayesdyn import limits
from bayesdyn.errors import SpecificationError
from bayesdyn.inference import diagnostics, labels
from bayesdyn.inference.checkpoint import Part
from bayesdyn.inference.modes import Mode, find_mode
from bayesdyn.inference.nuts import Chain, run_chain
from bayesdyn.inference.runner import Runner, stream
from bayesdyn.inference.space import Draws
from bayesdyn.kernels import whiten

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model

_CHAINS, _ADJUST = 1, 2  # The places of these random numbers in a fit.
_CAUTIOUS = (0.95, 0.99)  # The acceptance rates to try in turn after a divergence.


@dataclass(frozen=True)
class Tuning:
    """How a model is sampled by default. Counts are per chain."""

    tune: int = 200
    draws: int = 500
    most_draws: int = 4000
    growth: float = 1.0  # A further round adds this share of the draws so far.
    target_accept: float = 0.8
    starts: int | None = None  # Of the search for the mode; more with more classes. 0: no search.
    whiten: bool = True  # By the curvature at the mode. A block of n costs n^2 a gradient.
    contrasts: bool = False  # Sample latent classes as their mean and contrasts.
    adaptation: Literal["diag", "low_rank"] = "diag"  # nutpie's, on top of the whitening.


@dataclass(frozen=True)
class Sample:
    chains: int
    draws: Draws  # Chain after chain.
    unadjusted: Draws | None  # Before `Model.adjust`, if that moved them.
    statistics: dict[str, np.ndarray]  # (chains, draws)
    problems: list[str]  # Those of convergence.
    gradients: int  # Spent by NUTS, with warm-up and discarded rounds.


def plan(
    model: "Model", draws: int | None, tune: int | None, chains: int, target_accept: float | None
) -> Tuning:
    """The model's tuning with the user's arguments, once they are checked."""
    tuning = model.tuning
    limits.count("chains", chains, limits.CHAINS)
    if draws is not None:
        draws = limits.count("draws", draws, limits.DRAWS, least=4)
        tuning = replace(tuning, draws=draws, most_draws=draws)
    if tune is not None:
        tuning = replace(tuning, tune=limits.count("tune", tune, limits.DRAWS))
    if target_accept is not None:
        if not 0 < target_accept < 1:
            raise SpecificationError(
                f"target_accept must lie between 0 and 1, not {target_accept}."
            )
        tuning = replace(tuning, target_accept=float(target_accept))
    size = sum(int(np.prod(model.shape(name))) for name in model.parameters)
    if chains * tuning.most_draws * size > limits.STORED_VALUES:
        raise SpecificationError(
            f"{chains} chains of {tuning.most_draws:,} draws of {size:,} values pass the limit of "
            f"{limits.STORED_VALUES:,} numbers. Ask for fewer draws or chains."
        )
    return tuning


def sample(model: "Model", tuning: Tuning, chains: int, seed: int, runner: Runner) -> Sample:
    """Draw until the chains have mixed without a divergence, or `tuning.most_draws` is reached.

    A round that diverges is dropped for one with shorter steps. A round that has not mixed is
    kept, and the next goes on from its last points, whitened by what the draws so far have shown.
    """
    if not model.pymc.potentials:
        return _from_prior(model, tuning.draws, chains, seed)
    mode = find_mode(model, seed, runner)
    at_mode = model.space.constrain(mode.point[None])
    setups = _first_chains(model, mode, tuning, chains)
    cautious = [rate for rate in _CAUTIOUS if rate > tuning.target_accept]
    adaptive = tuning.most_draws > tuning.draws
    kept: list[list[Part]] = []
    gradients = rounds = 0
    while True:
        rounds += 1
        seeds = stream(seed, _CHAINS, rounds).integers(2**62, size=chains)
        setups = [replace(c, seed=int(s)) for c, s in zip(setups, seeds, strict=True)]
        label = "Sampling" if rounds == 1 else f"Sampling round {rounds}"
        kept.append(runner.map(label, run_chain, model, setups))
        gradients += sum(int(part["gradients"]) for part in kept[-1])
        statistics = {
            name: np.concatenate([[part[name] for part in parts] for parts in kept], axis=1)
            for name in kept[0][0]
            if name != "gradients"
        }
        points = statistics.pop("points")
        count = points.shape[1]
        if adaptive and cautious and statistics["diverging"].any():
            kept, more, accept = [], count, cautious.pop(0)
        else:
            draws = labels.align(model, model.space.constrain(np.concatenate(points)), at_mode)
            mixed = diagnostics.mixing(draws, chains)
            if mixed.enough or count >= tuning.most_draws:
                break
            more = min(int(tuning.growth * count), tuning.most_draws - count)
            accept = setups[0].target_accept
        setups = [replace(c, draws=more, target_accept=accept) for c in _go_on(setups, points)]
    adjusted = model.adjust(draws, mode, stream(seed, _ADJUST))
    return Sample(
        chains,
        labels.number(model, adjusted, adjusted),
        None if adjusted is draws else labels.number(model, draws, adjusted),
        statistics,
        list(diagnostics.convergence_problems(mixed, statistics)),
        gradients,
    )


def _whiten(point: np.ndarray, center: np.ndarray, factor: np.ndarray) -> np.ndarray:
    shift = point - center
    return (
        linalg.solve_triangular(factor, shift, lower=True) if len(factor) > 1 else shift / factor[0]
    )


def _first_chains(model: "Model", mode: Mode, tuning: Tuning, chains: int) -> list[Chain]:
    """Chains start around the mode. One starts at a rival mode, so that R-hat can see it."""
    starts = np.tile(mode.point, (chains, 1))
    if len(mode.rivals) and chains > 1:
        space = model.space
        rival = labels.align(model, space.constrain(mode.rivals[:1]), space.constrain(starts[:1]))
        starts[-1] = space.unconstrain(rival)[0]
    return [
        Chain(
            center=mode.point,
            factor=mode.factor,
            start=_whiten(start, mode.point, mode.factor),
            jitter=1.0 if tuning.whiten else 0.2,
            tune=tuning.tune,
            draws=tuning.draws,
            target_accept=tuning.target_accept,
            adaptation=tuning.adaptation,
            seed=0,
        )
        for start in starts
    ]


def _go_on(setups: list[Chain], points: np.ndarray) -> list[Chain]:
    """Chains that start from the last of `points`, which is (chains, draws, size)."""
    center, factor = setups[0].center, setups[0].factor
    if len(factor) > 1:
        # Within chains, so that classes numbered differently do not stretch it.
        within = np.concatenate(points - points.mean(axis=1, keepdims=True))
        trust = 10 * center.size  # The old covariance counts as this many draws.
        old, factor = factor, np.zeros(factor.shape)
        for block in whiten.blocks(old != 0):
            seen, square = within[:, block], np.ix_(block, block)
            total = seen.T @ seen + trust * old[square] @ old[square].T
            factor[square] = np.linalg.cholesky(total / (len(within) + trust))
    return [
        replace(chain, factor=factor, start=_whiten(last, center, factor), jitter=1e-6)
        for chain, last in zip(setups, points[:, -1], strict=True)
    ]


def _from_prior(model: "Model", count: int, chains: int, seed: int) -> Sample:
    """Without a likelihood the draws are independent and exact."""
    draws = model.space.constrain(model.space.prior_points(chains * count, stream(seed, _CHAINS)))
    none = np.zeros((chains, count), dtype=bool)
    return Sample(chains, draws, None, {"diverging": none, "failed_solve": none}, [], 0)
