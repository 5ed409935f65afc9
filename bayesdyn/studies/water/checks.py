"""Checks of the model against its data: project costs, and the grid."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayesdyn.errors import DataError
from bayesdyn.studies.water import kernel
from bayesdyn.studies.water.histories import Histories
from bayesdyn.studies.water.schema import PROJECTS
from bayesdyn.studies.water.settings import Settings, first_year_nodes, lattice, thetas

_ENOUGH_PROJECTS = 30
_COST_GAP = 0.25
_GRID_ERROR = 0.01


def first_stage(panel: pd.DataFrame, settings: Settings, warn: bool) -> tuple[Settings, list[str]]:
    """The settings, with each type's lognormal cost fitted if they ask for it, and notes on it."""
    notes = []
    for kind, assumed in zip(PROJECTS[1:], settings.cost_means, strict=True):
        logs = np.log(panel.loc[panel["project"] == kind, "cost"].to_numpy())
        if settings.project_costs == "estimate":
            if logs.size < 2:
                raise DataError(
                    f"The costs of {kind} projects cannot be estimated from {logs.size}. Leave out "
                    f"project_costs, and set {kind}_cost_mean and {kind}_cost_log_sd."
                )
        elif logs.size < _ENOUGH_PROJECTS:
            continue
        mean = np.exp(logs.mean() + logs.var() / 2)
        if settings.project_costs == "estimate":
            fitted: dict[str, Any] = {f"{kind}_cost_mean": mean, f"{kind}_cost_log_sd": logs.std()}
            settings = replace(settings, **fitted)
            notes.append(f"The mean cost of {logs.size:,} {kind} projects is fitted as {mean:.3g}.")
        elif abs(mean / assumed - 1) > _COST_GAP:
            notes.append(
                f"The panel's {kind} projects have a mean cost of {mean:.3g} million, but managers "
                f"are taken to expect {assumed:.3g}. Check the units, or set {kind}_cost_mean or "
                'project_costs="estimate".'
            )
            if warn:
                warnings.warn(notes[-1], stacklevel=4)
    return settings, notes


def grid_problems(
    histories: Histories, settings: Settings, values: Mapping[str, Any]
) -> Iterator[str]:
    """A sentence if the log-likelihood moves on a grid that is finer and wider."""

    def total(grid: np.ndarray, normal: np.ndarray) -> float:
        inputs = *settings.manager(), grid, normal, *histories.arrays(), kernel.VALUE
        logs = np.array([kernel.run(theta, *inputs)[0] for theta in thetas(values)])
        return logsumexp(logs.T, axis=1, b=values["class_weights"])[histories.rows].sum()

    lower, upper, step = settings.ends[0] - 20, settings.ends[1] + 20, settings.step / 2
    finer = total(lattice(lower, upper, step), first_year_nodes(129))
    change = abs(finer - total(settings.grid, first_year_nodes()))
    if not change < _GRID_ERROR:
        yield (
            f"The log-likelihood moves by {change:.2g} on a finer, wider grid, so the grid affects "
            f"the estimates. Fit again with lower={lower:g}, upper={upper:g} and step={step:g}."
        )
