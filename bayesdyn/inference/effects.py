"""Counterfactuals: policies solved draw by draw, and their bands."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdyn import limits
from bayesdyn.errors import ConvergenceWarning, SolverError, SpecificationError, check_names
from bayesdyn.inference.bands import band
from bayesdyn.inference.noted import marked, noted
from bayesdyn.inference.options import Policy
from bayesdyn.inference.parameters import Values
from bayesdyn.inference.runner import Runner, stream

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model

BASELINE = "baseline"
_CHANGES = ("change", "change_lower", "change_upper")


@dataclass(frozen=True)
class Outcomes:
    """What one policy achieves at one draw. Every policy gives the same names."""

    values: Mapping[str, float]
    paths: Mapping[str, tuple[Any, np.ndarray]] = field(default_factory=dict)  # (dims, array)
    by: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)  # dim: outcome: array
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # Of those dims.
    notes: Sequence[str] = ()  # Sentences; the core adds how many draws gave each.


def obstacle(model: "Model") -> str | None:
    """Why the model has no counterfactuals at all, if it has none."""
    return model.obstacle(model.Policy(name=BASELINE))


def resolve(model: "Model", policies: Any) -> list[Policy]:
    """The baseline, then the policies asked for: by default, the named ones that apply."""
    if reason := obstacle(model):
        raise SpecificationError(f"This model has no counterfactuals: {reason}")
    baseline = model.Policy(name=BASELINE)
    named = {BASELINE: baseline, **model.policies}
    if policies is None:
        policies = [p for p in named.values() if model.obstacle(p) is None]
    elif isinstance(policies, str | Policy):
        policies = [policies]
    elif isinstance(policies, Mapping):
        policies = policies.values()
    chosen = {BASELINE: baseline}
    for policy in policies:
        if isinstance(policy, str):
            check_names("policy", [policy], named)
            policy = named[policy]
        if not isinstance(policy, model.Policy):
            raise SpecificationError(f"{policy!r} is neither this model's Policy nor a name.")
        if chosen.setdefault(policy.name, policy) != policy:
            raise SpecificationError(f"Two policies are named {policy.name!r}. Rename one.")
        if reason := model.obstacle(policy):
            raise SpecificationError(f"The policy {policy.name!r} does not apply: {reason}")
    return list(chosen.values())


@dataclass(frozen=True, repr=False)
class Effects:
    """Outcomes by policy and draw. Changes are from the baseline at the same draw."""

    draws: xr.Dataset
    paths: xr.Dataset | None  # The same over time, where the study has paths.
    by: dict[str, xr.Dataset]  # The same by group, where the study has groups.
    notes: list[str]
    failed: int  # Draws at which a policy could not be solved. They hold NaN.

    def __repr__(self) -> str:
        return self.summary().to_string()

    def summary(self, prob: float = 0.9, by: str | None = None) -> pd.DataFrame:
        """Means and equal-tailed bands, of levels and of changes.

        `by` names a group, such as "sector", or is "paths" for the outcomes over time.
        """
        parts = self.by | ({} if self.paths is None else {"paths": self.paths})
        check_names("breakdown", [] if by is None else [by], parts)
        source = self.draws if by is None else parts[by]
        frames = [_bands(values, prob).assign(outcome=name) for name, values in source.items()]
        table = pd.concat(frames, ignore_index=True)
        place = {name: i for i, name in enumerate(source["policy"].to_numpy())}
        table = table.sort_values("policy", key=lambda names: names.map(place), kind="stable")
        others = [str(dim) for dim in source.dims if dim not in ("policy", "draw")]
        return noted(table.set_index(["policy", "outcome", *others]), self.notes)

    def plot(self, prob: float = 0.9, paths: bool = False) -> Any:
        """A matplotlib figure of the bands: of the outcomes, or of their `paths` over time."""
        from bayesdyn.report import plots

        if not paths:
            figure = plots.effects(self.summary(prob), prob)
        elif self.paths is None:
            raise SpecificationError("This study has no paths. Leave out `paths`.")
        else:
            figure = plots.paths(self.paths, limits.probability(prob))
        return marked(figure, self.notes)


def _bands(values: xr.DataArray, prob: float) -> pd.DataFrame:
    values = values.transpose("draw", "policy", ...)
    levels = values.to_numpy()
    changes = band(levels - levels[:, :1], prob).values()
    figures = band(levels, prob) | dict(zip(_CHANGES, changes, strict=True))
    columns = {name: x.ravel() for name, x in figures.items()}
    dims = values.dims[1:]
    index = pd.MultiIndex.from_product([values[dim].to_numpy() for dim in dims], names=dims)
    return pd.DataFrame(columns, index=index).reset_index()


def _solve(model: "Model", item: tuple[Values, list[Policy], int, bool]) -> list[Outcomes] | str:
    try:
        return model.solve_policies(*item)
    except SolverError as error:
        return str(error)


def counterfactual(
    model: "Model",
    draws: Sequence[Values],
    policies: list[Policy],
    seed: int,
    predictive: bool,
    runner: Runner,
    notes: Sequence[str] = (),
) -> Effects:
    seeds = stream(seed).integers(2**62, size=len(draws))
    items = [(values, policies, int(s), predictive) for values, s in zip(draws, seeds, strict=True)]
    results = runner.each("Solving policies", _solve, model, items)
    solved = {i: result for i, result in enumerate(results) if not isinstance(result, str)}
    errors = [result for result in results if isinstance(result, str)]
    if not solved:
        raise SolverError(f"The policies could not be solved at any draw. {errors[0]}")
    said = Counter(
        note
        for result in solved.values()
        for note in dict.fromkeys(n for o in result for n in o.notes)
    )
    notes = [
        *notes,
        *(f"{note.rstrip('.')} (in {n} of {len(draws)} draws)." for note, n in said.items()),
    ]
    if errors:
        notes.append(
            f"The policies could not be solved at {len(errors)} of {len(draws)} draws, which the "
            f"bands leave out. {errors[0]}"
        )
        warnings.warn(notes[-1], ConvergenceWarning, stacklevel=3)
    first = next(iter(solved.values()))[0]

    def gather(dims: Mapping[str, Any], pick: Any) -> xr.Dataset:
        variables = {}
        for name, own in dims.items():
            stacked = np.full((len(policies), len(draws), *np.shape(pick(first, name))), np.nan)
            for i, result in solved.items():
                stacked[:, i] = [pick(outcomes, name) for outcomes in result]
            variables[name] = (
                ("policy", "draw", *([own] if isinstance(own, str) else own)),
                stacked,
            )
        used = {dim for names, _ in variables.values() for dim in names}
        labels = {"policy": [p.name for p in policies], "draw": range(len(draws)), **first.coords}
        return xr.Dataset(variables, {dim: list(labels[dim]) for dim in labels if dim in used})

    paths = gather({k: dims for k, (dims, _) in first.paths.items()}, lambda o, k: o.paths[k][1])
    return Effects(
        gather(dict.fromkeys(first.values, ()), lambda o, name: o.values[name]),
        paths if first.paths else None,
        {
            dim: gather(dict.fromkeys(names, dim), lambda o, name, dim=dim: o.by[dim][name])
            for dim, names in first.by.items()
        },
        notes,
        len(errors),
    )
