"""The macro study: transitions against SciPy's root finder, and the speed of counterfactuals."""

import time
from functools import partial

import numpy as np
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

from bayesdyn.studies import macro
from bayesdyn.studies.macro.economy import Economy, cap_returns
from bayesdyn.studies.macro.production_kernel import filter_plants
from bayesdyn.studies.macro.published import ELASTICITIES
from benchmarks.contract import HotKernel, Study
from benchmarks.measure import compare, duration, real_data, seconds
from tests.reference import macro as reference

YEARS, PLANTS = 23, 4500
POINT = np.random.default_rng(0).uniform(0.1, 0.5, (15, 46))  # of the production kernel


def technology(size: int) -> np.ndarray:
    return cap_returns(np.array([np.resize(macro.PUBLISHED[n], size) for n in ELASTICITIES]), 0.95)


def numpy_filter(logs: np.ndarray, p: np.ndarray) -> float:
    """A sector's log likelihood by a Kalman filter over `logs`: (years, plants, 5)."""
    (rho, shock, noise, first), (theta, lagged, response, slope, sd) = p[:4], p[4:24].reshape(5, 4)
    w, r = logs[..., :4], logs[..., 4] - logs[..., :4] @ theta
    load, push = np.append(lagged, rho), np.append(response, 1.0)
    rest = shock**2 * np.outer(push, push)
    rest[:4, :4] += reference.correlation_from_partials(p[40:], 4) * np.outer(sd, sd)
    rest[4, 4] += noise**2
    mean, gain = w[0] @ slope, first**2 / (first**2 + noise**2)
    total = stats.norm.logpdf(r[0], mean, np.hypot(first, noise)).sum()
    mean, variance = mean + gain * (r[0] - mean), gain * noise**2
    for t in range(1, len(logs)):
        v = np.column_stack([w[t] - w[t - 1] @ p[24:40].reshape(4, 4).T, r[t]])
        v -= np.outer(mean, load)
        inverse = np.linalg.inv(variance * np.outer(load, load) + rest)
        total += (
            len(v) * np.linalg.slogdet(inverse / (2 * np.pi))[1] - np.vdot(v @ inverse, v)
        ) / 2
        c = rho * variance * load + shock**2 * push
        mean = rho * mean + v @ (inverse @ c)
        variance = rho**2 * variance + shock**2 - c @ inverse @ c
    return total


def plain_gradient(model: macro.Model) -> float:
    """One sector's filter, times the sectors and the evaluations of a forward difference."""
    panel = model.production.centred[0]
    logs = np.ascontiguousarray(panel.logs.reshape(-1, YEARS, 5).transpose(1, 0, 2))
    data, layout, products = model.production.data
    layout = layout.copy()
    layout[:, :YEARS, 2] = logs.shape[1]  # The model counts one plant less, for the yearly means.
    ours = filter_plants(POINT, data, layout, products)[0][0]
    assert np.isclose(ours, numpy_filter(logs, POINT[0]), rtol=1e-9)
    return seconds(lambda: numpy_filter(logs, POINT[0]), 0.3) * (POINT.size + len(POINT))


def plain_draw(model: macro.Model) -> float:
    """Each year's prices and spending by SciPy's root finder, given that capital stays put."""
    network, (_, _, kappa, gamma) = model.network, technology(15)

    def excess(x: np.ndarray, tax: np.ndarray) -> np.ndarray:
        prices, spending = x[:-1], x[-1]
        costs = kappa * (network.omega @ prices) + (1 - kappa - gamma) * spending + gamma * tax
        return np.append(prices - costs, np.exp(prices).mean() - 1)

    def solve() -> float:
        for tax in macro.PUBLISHED["kappa_1"] * (network.index - 1):
            spending = optimize.root(excess, np.zeros(16), args=(tax,)).x[-1]
        return 100 * (np.exp(spending - tax) @ network.release_shares - 1)

    assert np.isclose(solve(), model.outcomes(macro.PUBLISHED)["releases"])
    return seconds(solve, 0.3)


def kernels(model: macro.Model) -> list[HotKernel]:
    # In year t a sector has 5 (t + 1) made-up spells. Each takes 72 operations to project and
    # gather, and 41 in the filter and its reverse.
    flops = len(POINT) * 113 * sum(5 * (t + 1) for t in range(1, YEARS))
    return [HotKernel(filter_plants, partial(filter_plants, POINT, *model.production.data), flops)]


STUDY = Study(
    model=lambda scale: macro.Model(**macro.simulate(units=PLANTS * scale)),
    baseline="a NumPy Kalman filter with finite differences (one sector, scaled); SciPy's root",
    gradient=plain_gradient,
    policy="baseline",
    counterfactual=plain_draw,
    kernels=kernels,
)


def transition(size: int, horizon: int, method: str, **options: float) -> None:
    """From capital displaced by up to 20%. SciPy finds capital only; we also find the prices."""
    network = macro.Model(**macro.simulate(units=size, sectors=size) | {"plants": None}).network
    theta = technology(size)
    economy = Economy(theta[None], network.omega, network.demand, horizon=horizon)
    tax, start = 0.278 * (network.index - 1), np.linspace(0.8, 1.2, size)
    solve = partial(economy.transition, tax, initial_capital=start)
    ours, capital = seconds(solve, 0.5), solve().capital[1:]
    problem = theta, network.omega, network.demand, capital[0], YEARS - 1 + horizon
    began = time.process_time()
    found = reference.general_capital(*problem, method=method, **options)
    theirs = time.process_time() - began
    gap = np.abs(found[:YEARS] / capital - 1).max()
    assert gap < 1e-6, "The two solvers disagree."
    baseline = f"scipy.optimize.root, {method} (paths differ by {gap:.0e})"
    compare(f"Transition, {size} sectors, horizon {horizon}", ours, baseline, theirs)


def experiments() -> None:
    fit = macro.Model(**reference.real_tables(real_data)).fit(progress=False)
    fit.counterfactual(draws=2, progress=False)
    for label, policies in (("the main experiment", "baseline"), ("all experiments", None)):
        began, cpu = time.perf_counter(), time.process_time()
        effects = fit.counterfactual(policies, draws=1000, progress=False, cores=2)
        print(
            f"1,000 draws of {label} on 2 cores: {duration(time.perf_counter() - began)} "
            f"({duration(time.process_time() - cpu)} of CPU), {effects.failed} failed"
        )
    print(effects.summary().xs("releases", level="outcome").round(2).to_string())


def main() -> None:
    with threadpool_limits(1):
        # SciPy's default factors a dense Jacobian, so a short horizon favours it.
        transition(15, 50, "hybr", xtol=1e-11)
        for size in (15, 71):
            transition(size, 200, "krylov", fatol=1e-10)
        experiments()


if __name__ == "__main__":
    main()
