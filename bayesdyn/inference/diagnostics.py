"""Verdicts on a set of draws, each with its remedy."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from arviz_stats.base import array_stats

from bayesdyn.inference.parameters import WEIGHTS, Values
from bayesdyn.inference.space import Draws

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model

R_HAT = 1.01
ESS = 400


@dataclass(frozen=True)
class Mixing:
    """The worst R-hat and bulk ESS, and the variables that have them."""

    r_hat: float
    r_hat_name: str
    ess: float
    ess_name: str

    @property
    def enough(self) -> bool:
        return self.r_hat <= R_HAT and self.ess >= ESS


def mixing(draws: Draws, chains: int) -> Mixing:
    r_hats, sizes = [(1.0, "")], [(np.inf, "")]
    for name, values in draws.items():
        flat = values.reshape(len(values), -1)
        flat = flat[:, ~(np.ptp(flat, axis=0) == 0)]  # A constant has no diagnostics.
        if flat.size:
            by_chain = flat.T.reshape(flat.shape[1], chains, -1)
            with np.errstate(all="ignore"):
                sizes.append((np.nan_to_num(array_stats.ess(by_chain)).min(), name))
                if chains > 1:
                    r_hats.append(
                        (np.nan_to_num(array_stats.rhat(by_chain), nan=np.inf).max(), name)
                    )
    if len(sizes) == 1:  # Nothing moved at all.
        sizes.append((0.0, next(iter(draws))))
    return Mixing(*max(r_hats), *min(sizes))


def convergence_problems(mixed: Mixing, statistics: Mapping[str, np.ndarray]) -> Iterator[str]:
    chains, draws = statistics["diverging"].shape
    more = f"Fit again with more draws, such as draws={max(1000, 4 * draws)}"
    if chains < 2:
        yield "One chain cannot show convergence. Fit again with chains=4."
    if mixed.r_hat > R_HAT:
        yield (
            f"The chains disagree: R-hat is {mixed.r_hat:.3f} for {mixed.r_hat_name}, above "
            f"{R_HAT}. {more}; if that fails, use tighter priors or fewer classes."
        )
    if mixed.ess < ESS:
        yield f"The bulk ESS is {mixed.ess:.0f} for {mixed.ess_name}, below {ESS}. {more}."
    failed = int(statistics["failed_solve"].sum())
    diverged = int(statistics["diverging"].sum()) - failed
    if failed:
        yield (
            f"The model could not be solved in {failed} of {chains * draws} trajectories, which "
            "may cut off part of the posterior. Use tighter priors, or a wider grid if it has one."
        )
    if diverged:
        yield (
            f"{diverged} of {chains * draws} trajectories diverged, so the draws may be biased. "
            "Fit again with target_accept=0.99, or use tighter priors."
        )


def class_problems(model: "Model", draws: Draws) -> Iterator[str]:
    """Says so if two classes can be made one at less loss of likelihood than BIC allows."""
    if model.classes == 1:
        return
    mean = model.mean_values(draws)
    varying = [name for name, p in model.parameters.items() if p.by_class and name != WEIGHTS]
    sampled = [name for name in varying if model.parameters[name].prior]
    allowed = (1 + sum(mean[name][0].size for name in sampled)) * np.log(model.informative) / 2

    def merged(j: int, k: int, share: float) -> float:
        values = Values({name: x.copy() for name, x in mean.items()})
        for name in varying:
            values[name][[j, k]] = share * mean[name][j] + (1 - share) * mean[name][k]
        return model.evaluator.total(values)

    weights = mean[WEIGHTS]
    best, j, k = max(
        (merged(j, k, share), j, k)
        for j, k in combinations(range(model.classes), 2)
        for share in (0.0, weights[j] / (weights[j] + weights[k]), 1.0)
    )
    loss = model.evaluator.total(mean) - best
    if loss < allowed:
        yield (
            f"The data do not support {model.classes} classes: making one of classes {j} and {k} "
            f"costs only {max(loss, 0):.1f} in log likelihood, where a class should earn "
            f"{allowed:.1f}. Their estimates lean on the priors. Fit again with "
            f"classes={model.classes - 1}, and compare the two by LOO."
        )
