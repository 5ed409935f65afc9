"""The water likelihood and gradient against NumPy, and its growth up to 50,000 systems."""

import tracemalloc
from functools import partial

import numpy as np
from scipy.special import expit

from bayesdyn.studies import water
from bayesdyn.studies.water import kernel
from bayesdyn.studies.water.histories import Histories
from bayesdyn.studies.water.lattice import REACH, bell_width
from bayesdyn.studies.water.policies import expected
from bayesdyn.studies.water.settings import Settings, first_year_nodes, thetas
from benchmarks.contract import HotKernel, Study
from benchmarks.measure import compare, duration, seconds

SETTINGS = Settings()
THETA = thetas({**water.PUBLISHED, "persistence": 0.99, "class_weights": [1.0]})[0]
TASK = kernel.GRADIENT | kernel.WITH_EFFECTS


def density(distance, step):
    return step / np.sqrt(2 * np.pi) * np.exp(-0.5 * distance**2)


def fold(weights, first, n):
    """Rows of weights that start at the nodes `first`, summed onto a grid of n nodes."""
    node = (first[..., None] + np.arange(weights.shape[-1])).clip(0, n - 1)
    node += n * np.arange(len(node)).reshape(-1, *[1] * (node.ndim - 1))
    return np.bincount(node.ravel(), weights.ravel(), len(node) * n).reshape(-1, n)


def numpy_manager(theta, grid, increases=(0, 0), paid=1.0):
    """Newton's method with dense matrices, where the manager pays a share of the usual costs.

    Returns the points, and at each the chances of investing, of a reactive project and of m or
    more bad quarters, and the step to the grid.
    """
    weight, reactive, thresholds, effects, spread, rho = np.split(theta, [1, 2, 6, 8, 9])
    (discount, loss, mean, *bills), sizes, shares = SETTINGS.manager()
    n, step = grid.size, grid[1] - grid[0]
    points = np.r_[grid, mean + spread * first_year_nodes()]

    def move(lifts, chances):
        means = rho * points[:, None] + lifts
        first = np.ceil((means - REACH - grid[0]) / step).astype(int)
        reached = step * np.arange(bell_width.py_func(step))
        distance = (grid[0] + step * first - means)[..., None] + reached
        return fold(density(distance, step) * chances[:, None], first, n)

    wait, r = move(np.zeros(1), np.ones(1)), expit(reactive - points)
    invest = (1 - r[:, None]) * move(effects[0] * (sizes[0] + increases[0]), shares)
    invest += r[:, None] * move(effects[1] * (sizes[1] + increases[1]), shares)
    at_least = expit(thresholds[:, None] - points)
    flow, bill = -weight * loss * at_least.sum(0), paid * ((1 - r) * bills[0] + r * bills[1])
    value, change = np.zeros(n), np.inf
    while np.abs(change).max() > 1e-12 * (1 + np.abs(value).max()):
        v0, v1 = flow + discount * wait @ value, flow - bill + discount * invest @ value
        p = expit(v1 - v0)
        mixed = wait + p[:, None] * (invest - wait)
        change = np.linalg.solve(np.eye(n) - discount * mixed[:n], np.logaddexp(v0, v1)[:n] - value)
        value += change
    return points, p, r, at_least, mixed


def numpy_filter(theta, quarters, projects, costs):
    """A balanced panel's log-likelihood on the same grid, vectorised over systems.

    It has the kernel's own economies: Newton's method, and one matrix product for all systems,
    with a project's lift as two scalings and a shift.
    """
    grid, step, z = SETTINGS.grid, SETTINGS.step, first_year_nodes()
    n, pad, effects, rho = grid.size, 13, theta[6:8], theta[9]
    wide = grid[0] + step * np.arange(-pad, n + pad)
    points, p, r, at_least, _ = numpy_manager(theta, grid)
    seen = -np.diff(at_least, axis=0, prepend=1.0, append=0.0)
    emission = seen[:, None] * np.array([1 - p, p * (1 - r), p * r])
    first_year, later = slice(n, None), slice(n)
    opening, usual = (
        density(wide - rho * points[part, None], step) for part in (first_year, later)
    )
    mass, total = np.exp(-0.5 * z**2) / np.exp(-0.5 * z**2).sum(), 0.0
    for t in range(quarters.shape[1]):
        part, matrix = (later, usual) if t else (first_year, opening)
        joint = mass * emission[quarters[:, t], projects[:, t], part]
        chance = joint.sum(axis=1)
        total += np.log(chance).sum()
        if t == quarters.shape[1] - 1:
            return total
        joint /= chance[:, None]
        lifted = np.flatnonzero(projects[:, t])
        lift = effects[projects[lifted, t] - 1] * costs[lifted, t]
        shift = np.rint(lift / step).astype(int)
        rest = (lift - shift * step)[:, None]
        joint[lifted] *= np.exp(-rest * rho * points[part])
        landed = joint @ matrix
        mass = landed[:, pad:-pad].copy()
        mass[:, 0] += landed[:, :pad].sum(axis=1)
        mass[:, -1] += landed[:, -pad:].sum(axis=1)
        mass[lifted] = fold(landed[lifted] * np.exp(rest * (wide - rest / 2)), shift - pad, n)


def numpy_gradient(arrays):
    """Central differences in the nine estimated parameters."""
    steps = np.diag(1e-6 * np.minimum(THETA, 10))[:9]
    changes = [numpy_filter(THETA + h, *arrays) - numpy_filter(THETA - h, *arrays) for h in steps]
    return numpy_filter(THETA, *arrays), np.array(changes) / (2 * steps.sum(axis=1))


def numpy_policy():
    """The years in violation and the share of systems that violate, under `combined`."""
    grid, z = SETTINGS.long_run_grid, first_year_nodes()
    *_, at_least, mixed = numpy_manager(THETA, grid, (11.84, 110.6), paid=0.0)
    # Every system, and those that have had no violation yet.
    mass = np.tile(np.exp(-0.5 * z**2) / np.exp(-0.5 * z**2).sum(), (2, 1))
    part, quarters = slice(grid.size, None), 0.0
    for _ in range(SETTINGS.horizon):
        quarters += mass[0] @ at_least[:, part].sum(axis=0)
        mass[1] *= 1 - at_least[0, part]
        mass, part = mass @ mixed[part], slice(grid.size)
    return quarters / 4, 1 - mass[1].sum()


def ours(arrays):
    inputs = *SETTINGS.manager(), SETTINGS.grid, first_year_nodes(), *arrays
    return partial(kernel.run, THETA, *inputs, TASK)


def by_system(model):
    histories = Histories.of(model.panel)
    return tuple(array[histories.rows] for array in histories.arrays())


def hot_kernels(model):
    """Only the band's multiplications and additions count: forth and back, in every year's step."""
    arrays = by_system(model)
    systems, years = arrays[0].shape
    nodes = first_year_nodes().size + (years - 2) * SETTINGS.grid.size
    flops = systems * 2 * 2 * nodes * bell_width.py_func(SETTINGS.step)
    return [HotKernel(kernel.run, ours(arrays), flops)]


STUDY = Study(
    model=lambda scale: water.Model(water.simulate(units=353 * scale)),
    baseline="vectorised NumPy filter with central differences; dense Newton for the policy",
    gradient=lambda model: seconds(partial(numpy_gradient, by_system(model))),
    policy="combined",
    counterfactual=lambda model: seconds(numpy_policy),
    kernels=hot_kernels,
)


def main():
    model = STUDY.model(1)
    arrays, (hot,) = by_system(model), hot_kernels(model)
    values, jacobian, _ = hot.call()
    value, gradient = numpy_gradient(arrays)
    error = np.abs(jacobian.sum(axis=0)[:9] - gradient).max() / np.abs(gradient).max()
    print(f"Difference from NumPy: {abs(values.sum() - value):.1e}; gradient, relative {error:.1e}")
    assert abs(values.sum() - value) < 1e-7 and error < 1e-6
    time, baseline = seconds(hot.call), STUDY.gradient(model)
    compare("Value and gradient, 353 x 13", time, "NumPy with central differences", baseline)
    print(f"Banded products: {hot.flops / 1e6:.1f} Mflop, {hot.flops / time / 1e9:.1f} Gflop/s")

    policy = water.POLICIES[STUDY.policy]
    solve = partial(expected, model.complete(water.PUBLISHED), SETTINGS, policy)
    found = solve()[0]
    assert np.allclose([found["years_in_violation"], found["share_violating"]], numpy_policy())
    compare("One draw of a policy", seconds(solve), "dense NumPy", STUDY.counterfactual(model))

    for systems in (500, 5_000, 50_000):
        panel = water.simulate(units=systems)
        tracemalloc.start()
        call = ours(by_system(water.Model(panel)))
        held, reading = tracemalloc.get_traced_memory()
        tracemalloc.reset_peak()
        call()
        calling = tracemalloc.get_traced_memory()[1] - held
        tracemalloc.stop()
        time = seconds(call)
        print(
            f"{systems:,} systems: {duration(time)}, {duration(time / systems)} a system; peak "
            f"memory {reading / 1e6:.1f} MB to build the model, {calling / 1e6:.1f} MB for a call"
        )


if __name__ == "__main__":
    main()
