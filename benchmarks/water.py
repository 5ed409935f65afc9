"""The water likelihood and gradient against NumPy, and its growth up to 50,000 systems."""

import tracemalloc
from functools import partial

import numpy as np
from scipy.special import expit

from bayesdyn.studies import water
from bayesdyn.studies.water import kernel
from bayesdyn.studies.water.histories import Histories
from bayesdyn.studies.water.lattice import bell_width
from bayesdyn.studies.water.settings import Settings, first_year_nodes, thetas
from benchmarks.measure import compare, duration, seconds

SETTINGS = Settings()
THETA = thetas({**water.PUBLISHED, "persistence": 0.99, "class_weights": [1.0]})[0]
TASK = kernel.GRADIENT | kernel.WITH_EFFECTS


def numpy_filter(theta, quarters, projects, costs):
    """A balanced panel's log-likelihood on the same grid, vectorised over systems.

    It has the kernel's own economies: Newton's method, and one matrix product for all systems,
    with a project's lift as two scalings and a shift.
    """
    weight, reactive, thresholds, effects, spread, rho = np.split(theta, [1, 2, 6, 8, 9])
    (discount, loss, mean, *bills), sizes, shares = SETTINGS.manager()
    grid, step, z = SETTINGS.grid, SETTINGS.step, first_year_nodes()
    n, pad = grid.size, 13
    points = np.r_[grid, mean + spread * z]
    wide = grid[0] + step * np.arange(-pad, n + pad)

    def fold(weights, first):
        """Rows of weights that start at the nodes `first`, summed onto the grid."""
        node = (first[..., None] + np.arange(weights.shape[-1])).clip(0, n - 1)
        node += n * np.arange(len(node)).reshape(-1, *[1] * (node.ndim - 1))
        return np.bincount(node.ravel(), weights.ravel(), len(node) * n).reshape(-1, n)

    def density(distance):
        return step / np.sqrt(2 * np.pi) * np.exp(-0.5 * distance**2)

    def move(lifts, chances):
        means = rho * points[:, None] + lifts
        first = np.ceil((means - 8.5 - grid[0]) / step).astype(int)
        distance = (grid[0] + step * first - means)[..., None] + step * np.arange(23)
        return fold(density(distance) * chances[:, None], first)

    wait, r = move(np.zeros(1), np.ones(1)), expit(reactive - points)
    invest = (1 - r[:, None]) * move(effects[0] * sizes[0], shares)
    invest += r[:, None] * move(effects[1] * sizes[1], shares)
    at_least = expit(thresholds[:, None] - points)
    flow, bill = -weight * loss * at_least.sum(0), (1 - r) * bills[0] + r * bills[1]
    value, change = np.zeros(n), np.inf
    while np.abs(change).max() > 1e-12 * (1 + np.abs(value).max()):
        v0, v1 = flow + discount * wait @ value, flow - bill + discount * invest @ value
        p = expit(v1 - v0)
        mixed = (wait + p[:, None] * (invest - wait))[:n]
        change = np.linalg.solve(np.eye(n) - discount * mixed, np.logaddexp(v0, v1)[:n] - value)
        value += change

    seen = -np.diff(at_least, axis=0, prepend=1.0, append=0.0)
    emission = seen[:, None] * np.array([1 - p, p * (1 - r), p * r])
    first_year, later = slice(n, None), slice(n)
    opening, usual = (density(wide - rho * points[part, None]) for part in (first_year, later))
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
        mass[lifted] = fold(landed[lifted] * np.exp(rest * (wide - rest / 2)), shift - pad)


def numpy_gradient(arrays):
    """Central differences in the nine estimated parameters."""
    steps = np.diag(1e-6 * np.minimum(THETA, 10))[:9]
    changes = [numpy_filter(THETA + h, *arrays) - numpy_filter(THETA - h, *arrays) for h in steps]
    return numpy_filter(THETA, *arrays), np.array(changes) / (2 * steps.sum(axis=1))


def ours(arrays):
    inputs = *SETTINGS.manager(), SETTINGS.grid, first_year_nodes(), *arrays
    return partial(kernel.run, THETA, *inputs, TASK)


def simulated(systems):
    histories = Histories.of(water.simulate(units=systems))
    return tuple(array[histories.rows] for array in histories.arrays())


def main():
    arrays = simulated(353)
    values, jacobian, _ = ours(arrays)()
    value, gradient = numpy_gradient(arrays)
    error = np.abs(jacobian.sum(axis=0)[:9] - gradient).max() / np.abs(gradient).max()
    print(f"Difference from NumPy: {abs(values.sum() - value):.1e}; gradient, relative {error:.1e}")
    time = seconds(ours(arrays), 2.0)
    baseline = seconds(partial(numpy_gradient, arrays), 3.0)
    compare("Value and gradient, 353 x 13", time, "NumPy with central differences", baseline)
    # Only the band's multiplications and additions count: there and back, for twelve steps.
    flops = 353 * 2 * 2 * (11 * SETTINGS.grid.size + 65) * bell_width.py_func(SETTINGS.step)
    print(f"Banded products: {flops / 1e6:.1f} Mflop a call, {flops / time / 1e9:.1f} Gflop/s")

    for systems in (500, 5_000, 50_000):
        call = ours(simulated(systems))
        time = seconds(call, 1.5)
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{systems:,} systems: {duration(time)}, {duration(time / systems)} a system; "
            f"peak memory of a call {peak / 1e6:.1f} MB"
        )


if __name__ == "__main__":
    main()
