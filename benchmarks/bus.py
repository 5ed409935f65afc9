"""The bus study on the real data, against a dense Newton solver in NumPy and LAPACK."""

import time
from functools import partial

import arviz as az
import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from bayesdyn.kernels import bellman
from bayesdyn.studies import bus
from bayesdyn.studies.bus import primitives
from benchmarks.contract import HotKernel, Study
from benchmarks.measure import compare, duration, in_turn, real_data, seconds

DISCOUNT, STATES = 0.9999, 90


class Dense:
    """The same log posterior, in the logs of the costs and the log odds of the increments."""

    def __init__(self, model: bus.Model) -> None:
        self.choices = np.zeros((2, STATES))
        np.add.at(self.choices, (model.action, model.state), 1)
        self.increments = model.counts + 1  # With the Jacobian of the log odds.
        self.wear = 0.001 * np.arange(STATES)
        self.steps = np.zeros((3, STATES, STATES))
        for step in range(3):
            self.steps[step, range(STATES), np.minimum(np.arange(STATES) + step, STATES - 1)] = 1
        self.identity = np.eye(STATES)

    def __call__(self, x: np.ndarray, gradient: bool) -> tuple[float, np.ndarray | None]:
        cost, slope = np.exp(x[:2])
        shares = np.exp(np.append(x[2:], 0))
        shares /= shares.sum()
        moves = DISCOUNT * np.tensordot(shares, self.steps, 1)
        values, error, self.iterations = np.zeros(STATES), np.inf, 0
        while error > 1e-13 * (1 + abs(values[0])):
            self.iterations += 1
            ahead = moves @ values
            keep, replace = ahead - slope * self.wear, ahead[0] - cost
            best = np.logaddexp(keep, replace)
            error, p = np.abs(best - values).max(), np.exp(keep - best)
            if gradient or error > 1e-13 * (1 + abs(values[0])):
                jacobian = self.identity - p[:, None] * moves - np.outer(1 - p, moves[0])
                lu, pivots, _ = lapack.dgetrf(jacobian.T, overwrite_a=True)
                values = values + lapack.dgetrs(lu, pivots, best - values, trans=1)[0]
        prior = (x[:2] - [2, 1]) / [1, 1.5]
        logp = self.choices[0] @ (keep - best) + self.choices[1] @ (replace - best)
        logp += self.increments @ np.log(shares) - prior @ prior / 2
        if not gradient:
            return logp, None
        d_keep = self.choices[0] - self.choices.sum(axis=0) * p
        adjoint = lapack.dgetrs(lu, pivots, d_keep @ moves - d_keep.sum() * moves[0])[0]
        d_keep, d_replace = d_keep + p * adjoint, (adjoint * (1 - p) - d_keep).sum()
        ahead = DISCOUNT * self.steps @ (values - values[0])
        d_shares = shares * (ahead @ d_keep + ahead[:, 0] * d_replace) + self.increments
        d_costs = -np.array([cost * d_replace, slope * self.wear @ d_keep]) - prior / [1, 1.5]
        return logp, np.append(d_costs, (d_shares - shares * d_shares.sum())[:2])


def dense_point(draws: dict[str, np.ndarray]) -> np.ndarray:
    shares = draws["increment_probabilities"]
    costs = [draws["replacement_cost"], draws["maintenance_cost"]]
    return np.log(np.column_stack([*costs, shares[:, :2] / shares[:, 2:]]))


def metropolis(density: Dense, posterior: np.ndarray, steps: int) -> float:
    """CPU seconds per effective draw. It is given the posterior's mean and covariance for free."""
    rng = np.random.default_rng(1)
    jumps = rng.multivariate_normal(np.zeros(4), 2.38**2 / 4 * np.cov(posterior.T), steps)
    chain, x = [], posterior.mean(axis=0)
    start, logp = time.process_time(), density(x, False)[0]
    for jump, bar in zip(jumps, np.log(rng.random(steps)), strict=True):
        if (proposed := density(x + jump, False)[0]) - logp > bar:
            x, logp = x + jump, proposed
        chain.append(x)
    spent = time.process_time() - start
    return spent / min(az.ess(column[None]) for column in np.array(chain).T)


POINT = np.log([10.0, 2.3, 0.39 / 0.013, 0.6 / 0.013])


def dense_counterfactual(model: bus.Model) -> float:
    """Two dense solves, each with a dense solve for the steady state."""
    dense = Dense(model)
    system = dense.identity - DISCOUNT * dense.steps.mean(axis=0).T
    return 2 * seconds(lambda: (dense(POINT, False), np.linalg.solve(system, dense.wear)))


def kernels(model: bus.Model) -> list[HotKernel]:
    entries = primitives.transitions(model.counts / model.counts.sum(), STATES, 3)
    inputs = (primitives.utility(10.0, 2.3, STATES), entries.values, DISCOUNT, entries.plan)
    dense = Dense(model)
    dense(POINT, False)
    # In each Newton step, a state takes 16 operations for its expectations, 95 for its
    # exponentials and logarithm, 25 for the factors and 15 for the solve.
    flops = dense.iterations * STATES * 151
    return [HotKernel(bellman.forward, partial(bellman.forward, *inputs), flops)]


STUDY = Study(
    model=lambda scale: bus.Model(bus.simulate(units=162 * scale, periods=96)),
    baseline="dense Newton's method in NumPy and LAPACK",
    gradient=lambda model: seconds(partial(Dense(model), POINT, True)),
    policy="half_replacement_cost",
    counterfactual=dense_counterfactual,
    kernels=kernels,
)


def main() -> None:
    path = real_data("bus/rust_bus.csv")
    model = bus.Model(path)
    draws = model.fit(progress=False).draws
    dense, points, own = Dense(model), dense_point(draws), model.space.unconstrain(draws)
    gaps = [model.target(own[i])[0] - dense(points[i], True)[0] for i in range(5)]
    assert np.ptp(gaps) < 1e-6, "The two densities differ by more than a constant."
    assert np.allclose(model.target(own[0])[1][:2], dense(points[0], True)[1][:2], atol=1e-5)
    ours, theirs = in_turn(lambda: model.target(own[0]), lambda: dense(points[0], True))
    compare("Value and gradient", ours, "NumPy/LAPACK", theirs)

    with threadpool_limits(1):
        theirs = metropolis(dense, points, 20_000)
    for count in (None, 5000):
        start = time.process_time()
        fit = model.fit(draws=count, progress=False, cores=1)
        each = (time.process_time() - start) / fit.summary()["ess_bulk"].min()
        what = f"Per effective draw, whole fit of 4 x {fit.posterior.sizes['draw']}"
        compare(what, each, "random-walk Metropolis on that solver", theirs)

    for states in (90, 900, 9000):
        target = bus.Model(path, states=states).target
        each = seconds(lambda target=target: target(own[0]))
        print(f"{states:>5} states: {duration(each)}, or {duration(each / states)} a state")


if __name__ == "__main__":
    main()
