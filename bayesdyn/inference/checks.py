"""Checks of a model against its data and its priors."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from bayesdyn.errors import SolverError
from bayesdyn.inference.noted import noted
from bayesdyn.inference.parameters import Values
from bayesdyn.inference.runner import Runner, stream
from bayesdyn.inference.space import Draws

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model

_SENSITIVE = 0.05  # The threshold of Kallioinen, Paananen, Bürkner and Vehtari (2024).
_UNINFORMED = 0.7  # The share of the prior's spread that the posterior may keep.


def _replicate(model: "Model", item: tuple[Values, int, int]) -> dict[str, float] | None:
    values, seed, index = item
    try:
        return dict(model.replicate_statistics(values, stream(seed, index)))
    except SolverError:
        return None


def predictive(
    model: "Model", draws: Sequence[Values], seed: int, prob: float, runner: Runner
) -> pd.DataFrame:
    """Observed statistics beside those of panels replicated at `draws`."""
    frames = {name: table.frame for name, table in model.tables.items()}
    observed = pd.Series(dict(model.statistics(frames)), dtype=float)
    items = [(values, seed, index) for index, values in enumerate(draws)]
    results = runner.each("Replicating panels", _replicate, model, items)
    solved = [result for result in results if result is not None]
    if not solved:
        raise SolverError("The model could not be solved at any draw, so no panel was replicated.")
    replicated = pd.DataFrame(solved, dtype=float).reindex(columns=observed.index)
    above = (replicated > observed).sum() + (replicated == observed).sum() / 2
    table = pd.DataFrame(
        {
            "observed": observed,
            "mean": replicated.mean(),
            "lower": replicated.quantile((1 - prob) / 2),
            "upper": replicated.quantile((1 + prob) / 2),
            "p_value": (above / replicated.count()).where(observed.notna()),
        }
    ).rename_axis("statistic")
    lost = len(results) - len(solved)
    note = f"The model could not be solved at {lost} of {len(results)} draws, which are left out."
    return noted(table, [note] * (lost > 0))


def scalars(model: "Model", draws: Draws, names: Sequence[str]) -> pd.DataFrame:
    """A column for each element of the named variables, labelled as ArviZ labels them."""
    known = {"latent_class": range(model.classes), **model.coords}
    columns = {}
    for name in names:
        labels = [list(known[dim]) for dim in model.dims(name)]
        for index in np.ndindex(*map(len, labels)):
            inside = ", ".join(str(dim[i]) for dim, i in zip(labels, index, strict=True))
            columns[f"{name}[{inside}]" if index else name] = draws[name][(slice(None), *index)]
    return pd.DataFrame(columns)


def sensitivity(model: "Model", draws: Draws, prior: Draws, logp: np.ndarray) -> pd.DataFrame:
    """How much each sampled parameter leans on its prior. `logp` is (chains, draws).

    The sensitivities are ArviZ's, to raising the prior or the likelihood to a power near 1.
    """
    names = [name for name, p in model.parameters.items() if p.prior and not p.latent]
    after, before = scalars(model, draws, names), scalars(model, prior, names)
    top, whole = model.space.log_prior(model.space.unconstrain(draws))
    sample = ("chain", "draw")
    values = after.to_numpy().reshape(*logp.shape, -1)
    tree = xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"value": ((*sample, "parameter"), values)}),
            "log_prior": xr.Dataset({"value": (sample, top.reshape(logp.shape))}),
            "log_likelihood": xr.Dataset({"value": (sample, logp - whole.reshape(logp.shape))}),
        }
    )

    def spread(frame: pd.DataFrame) -> pd.Series:
        return frame.quantile(0.84) - frame.quantile(0.16)

    table = pd.DataFrame({"spread_kept": spread(after) / spread(before)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ warns of its own use of xarray.
        for group in ("prior", "likelihood"):
            table[f"{group}_sensitivity"] = az.psense(tree, group=group)["value"].to_numpy()
    pulled = table["prior_sensitivity"] > np.maximum(_SENSITIVE, table["likelihood_sensitivity"])
    table["prior_driven"] = pulled | (table["spread_kept"] > _UNINFORMED)
    return table.rename_axis("parameter")
