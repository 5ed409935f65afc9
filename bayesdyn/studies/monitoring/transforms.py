"""The coordinates in which random effects and their sd are sampled. They change no density.

A plant's record says about as much of its effect as the prior does, so centred and non-centred
effects both tie the sd down. Here an effect is measured from a rough normal approximation to its
posterior given the sd, which leaves the two nearly independent.
"""

import numpy as np
from scipy.special import expit, logit

from bayesdyn.inference import Parameter, Prior
from bayesdyn.inference.transforms import Pooled, Softplus
from bayesdyn.studies.monitoring import classical
from bayesdyn.studies.monitoring.equations import Equation


def spread(scale: float, knee: float) -> Parameter:
    """The sd of some effects, with a half-normal prior."""
    return Parameter(Prior("HalfNormal", sigma=scale), lower=0, transform=Softplus(knee))


def effects(dim: str, sd: str, transform: Pooled) -> Parameter:
    """Effects along `dim`, with the parameter `sd` as their sd."""
    prior = Prior("Normal", mu=0, sigma=sd)
    return Parameter(prior, dims=(dim,), default=0.0, latent=True, transform=transform)


def logit_effects(equation: Equation, chances: np.ndarray) -> Pooled:
    """Around each plant's mode under a N(0, 1) prior, on top of the plain logit's `chances`."""
    index, events, mode = logit(chances), (equation.signs > 0).sum(axis=0), np.zeros(())
    for _ in range(8):
        p = expit(index + mode)
        score, information = events - p.sum(axis=0), (p * (1 - p)).sum(axis=0)
        linear = score + information * mode
        mode = mode + ((score - mode) / (information + 1)).clip(-1, 1)
    return Pooled(linear, information)


def rho_effects(residuals: np.ndarray) -> Pooled:
    """Of atanh(rho_i), from each plant's regression of a residual on the one before."""
    pairs = classical.adjacent(residuals)[0].sum(axis=0)
    own = classical.plant_rhos(residuals).clip(-0.95, 0.95)
    common = pairs @ own / max(pairs.sum(), 1)
    return Pooled(pairs * (own - common), pairs * (1 - common**2))


def month_effects(residuals: np.ndarray) -> Pooled:
    """From each period's least-squares residuals."""
    variance = max(np.nanvar(residuals), 1e-12)
    counts = np.isfinite(residuals).sum(axis=1)
    return Pooled(np.nansum(residuals, axis=1) / variance, counts / variance)
