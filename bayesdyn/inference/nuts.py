"""One chain of nutpie's NUTS on a `Target`."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
import nutpie
import pyarrow
from numba import types
from nutpie.compile_pymc import CompiledPyMCModel

from bayesdyn.errors import SolverError
from bayesdyn.inference.checkpoint import Part
from bayesdyn.inference.runner import advance, stream
from bayesdyn.inference.target import FAILED_SOLVE, Target

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model

# nutpie's statistics, under the names that ArviZ knows.
_STATISTICS = {
    "logp": "lp",
    "diverging": "diverging",
    "energy": "energy",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Chain:
    """All that determines a chain's draws."""

    center: np.ndarray
    factor: np.ndarray
    start: np.ndarray  # In whitened coordinates.
    jitter: float
    tune: int
    draws: int
    target_accept: float
    adaptation: str
    seed: int


def _copy_point(size: int, stored: int, point: Any, out: Any, table: Any) -> int:
    for i in range(size):
        out[i] = point[i]
    return 0


@cache
def _store_point() -> Any:
    doubles = types.CPointer(types.float64)
    signature = types.int64(types.uint64, types.uint64, doubles, doubles, types.voidptr)
    return numba.cfunc(signature, cache=True)(_copy_point)


def _for_nutpie(target: Target, start: Any) -> CompiledPyMCModel:
    return CompiledPyMCModel(
        dims={},
        reparameterized_names=[],
        compiled_logp_func=target.entry,
        compiled_expand_func=_store_point(),
        initial_point_func=start,
        shared_data={},
        shared_var_keys={},
        user_data=target.table,
        n_expanded=target.size,
        shape_info=(["z"], [slice(0, target.size)], [(target.size,)]),
        logp_func=target,  # Keeps alive the arrays that the table points to.
        expand_func=None,
        _n_dim=target.size,
        _shapes={"z": (target.size,)},
        _coords={},
    )


def run_chain(model: "Model", chain: Chain) -> Part:
    """The chain's unconstrained `points`, its statistics by draw, and its count of `gradients`."""
    target = model.target.whitened(chain.center, chain.factor)
    rng, jitter, finished = stream(chain.seed), [chain.jitter], [0]

    def start(seed: int) -> np.ndarray:
        """nutpie asks again when a start is refused; each try lies closer in."""
        point = chain.start + jitter[0] * rng.standard_normal(target.size)
        jitter[0] = max(jitter[0] / 2, 1e-8)
        return point

    def note(chains: Any) -> None:
        finished[0] = chains[0].finished_draws

    sampler = nutpie.sample(
        _for_nutpie(target, start),
        draws=chain.draws,
        tune=chain.tune,
        chains=1,
        cores=1,
        seed=chain.seed,
        adaptation=chain.adaptation,
        target_accept=chain.target_accept,
        progress_bar=False,
        progress_callback=note,
        blocking=False,
        return_raw_trace=True,
    )
    try:
        while True:
            try:
                trace = sampler.wait(timeout=0.2)
                break
            except TimeoutError:
                advance(finished[0] / (chain.tune + chain.draws))
    except RuntimeError as error:
        raise SolverError(
            f"The sampler stopped: {error}. Check the data and the settings, and centre the "
            "priors on plausible values."
        ) from error
    except BaseException:
        sampler.cancel()
        raise
    return _collect(trace, chain)


def _collect(trace: Any, chain: Chain) -> Part:
    points, statistics = (pyarrow.table(batches[0]) for batches in trace.get_arrow_trace())
    z = points["z"].combine_chunks().flatten().to_numpy().reshape(-1, chain.center.size)
    z, kept = z[chain.tune :], statistics.slice(chain.tune)
    part = {ours: kept[theirs].to_numpy() for theirs, ours in _STATISTICS.items()}
    messages = kept["divergence_message"].to_pylist()
    part["failed_solve"] = np.array([f"code: {FAILED_SOLVE}" in (m or "") for m in messages])
    part["points"] = chain.center + (
        z * chain.factor if len(chain.factor) == 1 else z @ chain.factor.T
    )
    part["gradients"] = statistics["n_steps"].to_numpy().sum()
    return part
