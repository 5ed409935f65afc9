"""The monitoring study's kernels against statsmodels and SciPy."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import linalg, special
from statsmodels.discrete.conditional_models import ConditionalLogit

from bayesdyn.studies import monitoring
from bayesdyn.studies.monitoring import classical, design, histories, kernel, policies
from bayesdyn.studies.monitoring.autoregression import autoregression, autoregression_backward
from bayesdyn.studies.monitoring.equations import Equation, conditioned
from benchmarks.contract import HotKernel, Study
from benchmarks.measure import compare, in_turn, real_data, seconds


def conditional_logit(what: str, equation: Equation) -> None:
    """Both sides start from the slopes, and have their data arranged beforehand."""
    equation = conditioned(equation, [])
    slopes = 0.5 * classical.chamberlain(equation).coefficients.to_numpy()
    ours = classical.conditional_objective(equation)
    peer = ConditionalLogit(equation.y[equation.used], equation.x, groups=equation.plant)

    def theirs() -> tuple[float, np.ndarray]:
        return peer.loglike(slopes), peer.score(slopes)

    np.testing.assert_allclose(np.hstack(ours(slopes)), np.hstack(theirs()), rtol=1e-7)
    time, baseline = in_turn(lambda: ours(slopes), theirs)
    what = f"Conditional logit, value and gradient, {what}"
    compare(what, time, "statsmodels' ConditionalLogit", baseline)


def dense_normal(y: np.ndarray, used: np.ndarray, rho: float, sigma: float) -> Callable[[], float]:
    """The same likelihood by a Cholesky factor of each plant's covariance; the value alone."""
    months = [np.flatnonzero(column) for column in used.T]
    lags = [np.abs(np.subtract.outer(m, m)) for m in months]
    sides = [np.column_stack([y[m, i], np.ones(m.size)]) for i, m in enumerate(months)]

    def value() -> float:
        total = 0.0
        for lag, side in zip(lags, sides, strict=True):
            factor = np.linalg.cholesky((sigma**2 / (1 - rho**2) * rho ** np.arange(len(y)))[lag])
            r, o = linalg.solve_triangular(factor, side, lower=True, check_finite=False).T
            total += (len(r) - 1) * np.log(2 * np.pi) + 2 * np.log(factor.diagonal()).sum()
            total += r @ r - (o @ r) ** 2 / (o @ o) + np.log(o @ o)
        return -total / 2

    return value


def errors(equation: Equation) -> None:
    y, plants = np.where(equation.used, equation.y, 0.0), equation.used.shape[1]
    ones = np.ones((1, plants))
    seen = equation.used.astype(float)
    inputs = (np.zeros((1, *y.shape)), 0.4 * ones[0], np.log([0.6]), np.zeros(1), y, seen)
    theirs = dense_normal(y, equation.used, 0.4, 0.6)
    np.testing.assert_allclose(autoregression(*inputs)[0].sum(), theirs())
    time, baseline = in_turn(
        lambda: autoregression_backward(ones, *inputs, *autoregression(*inputs)), theirs
    )
    what = "AR(1) likelihood, value and gradient, 74 simulated plants"
    compare(what, time, "dense normal, value alone", baseline)


def plain_gradient(model: monitoring.Model) -> float:
    """NumPy logits and a dense normal per plant, at one sigma where we integrate over it.

    The normal's gradient is not timed: it is charged as much again as its value.
    """
    logits = [(e.x, e.y[e.used], e.plant) for e in model.system.inspections.values()]
    pollution, effects = model.system.fitted["pollution"], np.zeros(len(model.units))
    normal, z = dense_normal(pollution.y, pollution.used, 0.4, 0.6), pollution.x

    def rest() -> None:
        for x, y, plant in logits:
            index = x @ np.full(x.shape[1], -0.01) + effects[plant]
            surprise = y - special.expit(index)
            _ = y @ index - np.logaddexp(0, index).sum(), surprise @ x, np.bincount(plant, surprise)
        _ = (z @ np.ones(z.shape[1])) @ z

    return seconds(rest) + 2 * seconds(normal)


def baseline_world(model: monitoring.Model) -> tuple[histories.World, np.ndarray]:
    values = model.complete(monitoring.PUBLISHED)
    world = model.forward.world(values, model.forward.plants(values, None))[0]
    return world, np.random.default_rng(1).random((policies.HISTORIES, *world.base.shape))


def numpy_history(world: histories.World, uniforms: np.ndarray) -> np.ndarray:
    """The outcome's index along one history without added fines, month by month."""
    agencies, periods, plants = world.inherited.shape
    events, index = np.zeros(world.inherited.shape), np.empty((periods, plants))
    for t in range(periods):
        recent = events[:, max(t - world.window, 0) : t].sum(axis=1)
        own = world.inherited[:, t] + world.visits[:, None] * recent
        state = np.vstack([own, own.sum(axis=1, keepdims=True) - own])
        eta = world.base[:, t] + (world.slopes[:, : 2 * agencies] * state).sum(axis=1)
        chances = special.expit(eta[:-1])
        events[:, t] = uniforms[:-1, t] < chances
        index[t] = eta[-1] + (world.slopes[-1, -agencies:] * chances).sum(axis=0)
    return index


def plain_draw(model: monitoring.Model) -> float:
    """One history in NumPy, scaled to those of the baseline and of one policy."""
    world, uniforms = baseline_world(model)
    expected = histories.history(world, uniforms[0])[2]
    np.testing.assert_allclose(numpy_history(world, uniforms[0]), expected)

    def one() -> tuple[np.ndarray, np.ndarray]:
        index = numpy_history(world, uniforms[0])
        return np.exp(index), special.ndtr((index - world.threshold) / world.spread)

    return 2 * policies.HISTORIES * seconds(one)


def hot_kernels(model: monitoring.Model) -> list[HotKernel]:
    """An exp counts as 30 operations."""
    system = model.system
    signs = np.array([equation.signs for equation in system.inspections.values()])
    index, (_, periods, plants) = -2 + 0.1 * signs, signs.shape
    terms = design.terms([model.blocks[agency] for agency in system.agencies], True, {})
    slopes, grids = np.full(len(terms[1]), 0.01), (terms[1][:, 2] == kernel.BOTH).sum()
    linear = (slopes, index[:, 0].copy(), np.zeros(periods), np.zeros((0, periods + 1, plants)))
    products = 2 * (grids + len(signs)) * periods * plants
    pollution = system.fitted["pollution"]
    y, seen = np.where(pollution.used, pollution.y, 0.0), pollution.used.astype(float)
    errors = (index[:1], np.full(plants, 0.4), np.array([-0.5]), np.array([0.4]), y, seen)
    return [
        HotKernel(kernel.logit, lambda: kernel.logit(index, signs), 37 * signs.size),
        HotKernel(kernel.linear, lambda: kernel.linear(*linear, *terms), products),
        HotKernel(
            kernel.linear_backward,
            lambda: kernel.linear_backward(index, *linear, *terms, index),
            products,
        ),
        # 39 a period, and 82 at each of the 24 nodes for sigma.
        HotKernel(autoregression, lambda: autoregression(*errors), 39 * y.size + 82 * 24 * plants),
    ]


def scaled_model(scale: int) -> monitoring.Model:
    """The effect of others_imm shrinks as that sum grows, so inspections stay as frequent."""
    params = {"imm": {"others_imm": monitoring.PUBLISHED["imm"]["others_imm"] / scale}}
    return monitoring.Model(monitoring.simulate(params, units=74 * scale))


STUDY = Study(
    model=scaled_model,
    baseline="NumPy, with a dense normal per plant (value timed, doubled); one history, scaled",
    gradient=plain_gradient,
    policy="more_city_inspections",
    counterfactual=plain_draw,
    kernels=hot_kernels,
)


def main() -> None:
    model = monitoring.Model(monitoring.simulate())
    conditional_logit("74 simulated plants, 52 months", model.system.inspections["imm"])
    errors(model.system.fitted["pollution"])

    union = pd.read_csv(real_data("monitoring/union.csv"))
    union = union.assign(plant=union.idcode, month=union.groupby("idcode").cumcount())
    regressors = {"union": ["age", "grade", "not_smsa", "south", "south_t"]}
    model = monitoring.Model(union, columns={"inspections_union": "union"}, regressors=regressors)
    conditional_logit("the union panel", model.system.inspections["union"])


if __name__ == "__main__":
    main()
