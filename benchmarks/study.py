"""Measures one study in a process of its own: `python -m benchmarks.study NAME JOB`."""

import json
import resource
import sys
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

import arviz as az
import numpy as np
import nutpie
from numba.core.dispatcher import Dispatcher
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

from bayesdyn.inference.modes import start_points
from bayesdyn.inference.nuts import Chain, run_chain
from bayesdyn.inference.runner import Runner
from benchmarks import machine
from benchmarks.contract import Study
from benchmarks.measure import seconds

_SPAN = 4.0  # Seconds on one core, of each run that compares one core with two.


def timed[T](call: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def peak_memory() -> float:
    """MiB."""
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def kernels_compiled() -> int:
    """How many kernels this process did not find in the disk cache."""
    modules = [module for name, module in sys.modules.items() if name.startswith("bayesdyn.")]
    found = {x for module in modules for x in vars(module).values() if isinstance(x, Dispatcher)}
    return sum(bool(x.stats.cache_path and x.stats.cache_misses) for x in found)


def default_nuts(covariance: np.ndarray) -> float:
    """Gradients per effective draw of nutpie, at its defaults, on a normal density."""
    precision, size = np.linalg.inv(covariance), len(covariance)

    def density(x: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = -precision @ x
        return x @ gradient / 2, gradient

    normal = from_pyfunc(
        size,
        lambda: density,
        lambda *seeds: lambda x: {"x": x},
        [np.dtype(float)],
        [(size,)],
        ["x"],
        make_initial_point_fn=lambda seed: np.linalg.cholesky(covariance).sum(axis=1),
    )
    with threadpool_limits(1):
        trace = nutpie.sample(normal, chains=1, seed=1, progress_bar=False)
    steps = sum(trace[group]["n_steps"].sum() for group in ("sample_stats", "warmup_sample_stats"))
    return float(steps / az.ess(trace["posterior"].to_dataset())["x"].min())


def two_cores(run: Callable[[int], object]) -> float:
    """The best of three times on one core, over the best of three on two."""
    one, two = np.min([[timed(lambda n=n: run(n))[1] for n in (1, 2)] for _ in range(3)], axis=0)
    return one / two


def fit(study: Study) -> dict[str, Any]:
    """The default fit and the main experiment, on all cores, and their baselines."""
    bare, model = peak_memory(), study.model(1)
    _, wait = timed(lambda: model.target)
    compiled = kernels_compiled()
    fitted, spent = timed(lambda: model.fit(progress=False))
    fitted.counterfactual(study.policy, 2, progress=False)
    _, solving = timed(lambda: fitted.counterfactual(study.policy, 200, progress=False))
    memory = peak_memory()
    table = fitted.summary(var_names=list(fitted.unadjusted))
    points = model.space.unconstrain(fitted.unadjusted)
    gradient = seconds(lambda: model.target(points[0]))
    statistics = fitted._groups["sample_stats"]

    center, covariance = points.mean(axis=0), np.cov(points.T)
    factor = np.linalg.cholesky(covariance)
    each = max(gradient, 2e-5) * float(statistics["n_steps"].mean())
    half = max(10, int(_SPAN / each / 4))
    chains = [Chain(center, factor, 0 * center, 1.0, half, half, 0.8, "diag", 1)] * 2
    draws = int(np.clip(_SPAN * 100 / solving, 8, len(points)))
    return {
        "parameters": model.space.size,
        "wait": wait,
        "compiled": compiled,
        "fit": spent,
        "converged": fitted.converged,
        "ess": table["ess_bulk"].min(),
        "gradients": int(statistics.attrs["gradient_evaluations"]),
        "gradient": gradient,
        "draw": solving / 200,
        "memory": memory,
        "bare_memory": bare,
        "sampling_on_two": two_cores(lambda n: Runner(cores=n).map("", run_chain, model, chains)),
        "solving_on_two": two_cores(
            lambda n: fitted.counterfactual(study.policy, draws, progress=False, cores=n)
        ),
        "baseline": study.baseline,
        "policy": study.policy,
        "baseline_gradient": study.gradient(model),
        "baseline_draw": study.counterfactual(model),
        "baseline_gradients": default_nuts(covariance),
        "kernels": [
            [
                f"{hot.compiled.__module__.split('.')[-1]}.{hot.compiled.__name__}",
                each := seconds(hot.call),
                hot.flops / each,
                machine.vector_share(hot.compiled),
            ]
            for hot in study.kernels(model)
        ],
    }


def size(study: Study, scale: int) -> dict[str, float]:
    """The time of a gradient, and the memory that the model and a gradient add to the libraries."""
    bare, model = peak_memory(), study.model(scale)
    point = start_points(model, seed=1)[0]
    assert np.isfinite(model.target(point)[0])
    return {"gradient": seconds(lambda: model.target(point)), "memory": peak_memory() - bare}


if __name__ == "__main__":
    chosen, job = import_module(f"benchmarks.{sys.argv[1]}").STUDY, sys.argv[2]
    print(json.dumps(fit(chosen) if job == "fit" else size(chosen, int(job))))
