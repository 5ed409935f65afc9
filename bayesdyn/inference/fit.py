"""A fitted model: its draws, the verdict on them, and the questions that they answer."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

import bayesdyn
from bayesdyn import limits, registry
from bayesdyn.errors import ConvergenceWarning, Error, SpecificationError
from bayesdyn.inference import checks, diagnostics, effects, pointwise, posterior, storage
from bayesdyn.inference.noted import NOT_CONVERGED, marked, noted
from bayesdyn.inference.parameters import CLASS, Values
from bayesdyn.inference.priors import Prior
from bayesdyn.inference.runner import Runner, stream
from bayesdyn.inference.sampling import Sample
from bayesdyn.inference.space import Draws
from bayesdyn.tables.paths import check_writable

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model

_UNADJUSTED = "unadjusted_posterior"
_MEMBERSHIP_DRAWS = 400


class Fit:
    """Made by `Model.fit` and `bd.load`.

    `converged` is the verdict on the sampling. `problems` gives the reasons for a bad one, and
    any other finding that bears on the results, each with its remedy.
    """

    def __init__(
        self,
        model: "Model | None",
        groups: dict[str, xr.Dataset],
        tables: Mapping[str, pd.DataFrame],
        record: dict[str, Any],
    ) -> None:
        self._model, self._groups, self._tables, self._record = model, groups, tables, record
        self._progress = True  # Of work that a property starts.
        self.converged: bool = record["converged"]
        self.problems: list[str] = record["problems"]
        self.notes: list[str] = record["notes"]

    @classmethod
    def from_sample(cls, model: "Model", sample: Sample, seed: int, progress: bool) -> Self:
        groups = {"posterior": as_dataset(model, sample.draws, sample.chains)}
        groups["sample_stats"] = xr.Dataset(
            {name: (("chain", "draw"), x) for name, x in sample.statistics.items()},
            {dim: groups["posterior"][dim] for dim in ("chain", "draw")},
            {"gradient_evaluations": sample.gradients},
        )
        if sample.unadjusted:
            groups[_UNADJUSTED] = as_dataset(model, sample.unadjusted, sample.chains)
        record = model.description() | {
            "version": bayesdyn.__version__,
            "data": model.data_digest,
            "seed": seed,
            "converged": not sample.problems,
            "problems": [*sample.problems, *diagnostics.class_problems(model, sample.draws)],
            "notes": list(model.notes),
            "caveats": list(model.caveats),
            "latent": [name for name, parameter in model.parameters.items() if parameter.latent],
        }
        fit = cls(model, groups, {name: t.frame for name, t in model.tables.items()}, record)
        fit._progress = progress
        fit.problems.extend(model.review(fit))
        fit._warn(stacklevel=4)
        return fit

    def __repr__(self) -> str:
        sizes = self._groups["posterior"].sizes
        verdict = "converged" if self.converged else "NOT CONVERGED"
        head = f"<Fit: {sizes['chain']} chains of {sizes['draw']} draws, {verdict}>"
        return "\n".join([head, *self.problems])

    def _warn(self, stacklevel: int = 3) -> None:
        if not self.converged:
            message = "The fit has not converged. " + " ".join(self.problems)
            warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)

    @property
    def warnings(self) -> list[str]:
        """What must be said beside any result of this fit."""
        verdict = [] if self.converged else [NOT_CONVERGED]
        return [*verdict, *self.problems, *self._record["caveats"]]

    def _noted(self, table: pd.DataFrame, *notes: str) -> pd.DataFrame:
        """A table of results, which prints the warnings and `notes` below itself."""
        self._warn(stacklevel=4)
        return noted(table, [*self.warnings, *notes])

    def _marked(self, figure: Any) -> Any:
        """A figure of results, which says so if the fit has not converged."""
        return marked(figure, self.warnings)

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        if self._model is None:
            raise SpecificationError(
                "This fit is of your own model, whose functions are not saved. Build the model "
                "again, and load the fit with bd.load(path, model=model)."
            )
        return self._model

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws for ArviZ, with the pointwise log likelihood unless that is very large."""
        if "log_likelihood" not in self._groups and self._model and pointwise.fits(self):
            self._groups["log_likelihood"] = pointwise.log_likelihood(self, progress=self._progress)
        return xr.DataTree.from_dict(self._groups)

    @property
    def posterior(self) -> xr.Dataset:
        return self._groups["posterior"]

    @cached_property
    def draws(self) -> Draws:
        """The draws of each variable, chain after chain."""
        return _as_draws(self.posterior)

    @cached_property
    def unadjusted(self) -> Draws:
        """The draws as sampled, before any `Model.adjust`. The likelihood is scored at these."""
        return _as_draws(self._groups.get(_UNADJUSTED, self.posterior))

    def values(self, draws: int, adjusted: bool = True) -> list[Values]:
        """Parameter values at evenly spaced draws, or at all of them if there are fewer."""
        total = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        count = min(limits.count("draws", draws, limits.DRAWS), total)
        source = self.draws if adjusted else self.unadjusted
        return [self.model.draw_values(source, i * total // count) for i in range(count)]

    def over_draws(
        self, label: str, task: Callable[[Any, Any], Any], draws: int, progress: bool = True
    ) -> list[Any]:
        """`task(model, values)` at evenly spaced draws, on all cores."""
        self._warn(stacklevel=4)
        return Runner(progress).each(label, task, self.model, self.values(draws))

    def summary(self, var_names: Sequence[str] | None = None, **keywords: Any) -> pd.DataFrame:
        """ArviZ's table, unrounded, with any warnings below it. Keywords go to `az.summary`.

        Units' own effects are left out unless `var_names` asks for them.
        """
        names = var_names or [str(n) for n in self.posterior if n not in self._record["latent"]]
        keywords = {"round_to": "none", **keywords}
        with np.errstate(all="ignore"):
            table = pd.DataFrame(az.summary(self.posterior, var_names=names, **keywords))
            if (before := self._groups.get(_UNADJUSTED)) is not None and "r_hat" in table:
                sampled = az.summary(before, kind="diagnostics", round_to=keywords["round_to"])
                table.update(pd.DataFrame(sampled)[["ess_bulk", "ess_tail", "r_hat"]])
        return self._noted(table)

    def loo(self, progress: bool = True) -> Any:
        """ArviZ's leave-one-unit-out estimate. Pass these to `az.compare` to choose among fits."""
        self._warn()
        return pointwise.loo(self, progress)

    def memberships(self, progress: bool = True) -> pd.DataFrame:
        """Each unit's posterior probability of each latent class."""
        model = self.model
        units = model.require_units("memberships")
        shares: Any = np.ones((len(units), 1))
        if model.classes > 1:
            values = self.values(_MEMBERSHIP_DRAWS, adjusted=False)
            groups = [values[start::20] for start in range(min(20, len(values)))]
            shares = sum(Runner(progress).map("Classing units", _add_memberships, model, groups))
            shares /= len(values)
        return self._noted(pd.DataFrame(shares, units, pd.RangeIndex(model.classes, name=CLASS)))

    def predictive(
        self, draws: int = 200, seed: int = 1, prob: float = 0.9, progress: bool = True
    ) -> pd.DataFrame:
        """The observed statistics beside those of panels replicated from the posterior.

        `p_value` is the share of replications above the observed value, with half of the ties.
        """
        seed, prob = limits.seed(seed), limits.probability(prob)
        table = checks.predictive(self.model, self.values(draws), seed, prob, Runner(progress))
        return self._noted(table, *table.attrs["notes"])

    def sensitivity(self) -> pd.DataFrame:
        """For each sampled parameter, how far the prior drives its posterior."""
        model = self.model
        if not model.pymc.potentials:
            raise SpecificationError("This model has no likelihood: its draws are its priors.")
        logp = self._groups["sample_stats"]["lp"].to_numpy()
        prior = model.space.prior_draws(1000, stream(self._record["seed"]))
        return checks.sensitivity(model, self.unadjusted, prior, logp)

    def counterfactual(
        self,
        policies: Any = None,
        draws: int = 200,
        seed: int = 1,
        predictive: bool = False,
        progress: bool = True,
        *,
        cores: int | None = None,
        client: Any = None,
    ) -> effects.Effects:
        """Solve policies, given as names or Policy objects, at evenly spaced posterior draws.

        The bands are for expected outcomes, or if `predictive`, for what the panel's own units
        would realise. By default all the named policies that apply are solved.
        """
        chosen, values = effects.resolve(self.model, policies), self.values(draws)
        self._warn()
        notes = self.warnings
        if len(values) < draws:
            notes.append(f"The fit has only {len(values)} draws, and all were used.")
        runner = Runner(progress, cores, client)
        return effects.counterfactual(
            self.model, values, chosen, limits.seed(seed), predictive, runner, notes
        )

    def report_tables(self) -> dict[str, pd.DataFrame]:
        """A study's own tables for the report, by title."""
        return {}

    def report(
        self,
        path: str | Path,
        effects: effects.Effects | None = None,
        draws: int = 200,
        seed: int = 1,
        progress: bool = True,
    ) -> None:
        """Write one self-contained HTML page. `effects` replaces the named policies."""
        from bayesdyn.inference import reporting

        check_writable(path)
        self._warn()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            reporting.write(self, self._record, path, effects, draws, seed, progress)

    def save(self, path: str | Path) -> None:
        """Write the draws, data, settings and priors as netCDF. A failure harms no older file."""
        check_writable(path)
        groups = {str(name): node.to_dataset() for name, node in self.idata.children.items()}
        storage.write(path, groups, self._tables, self._record)


def _add_memberships(model: "Model", draws: Sequence[Values]) -> Any:
    return sum(model.evaluator.memberships(values) for values in draws)


def _as_draws(dataset: xr.Dataset) -> Draws:
    return {str(name): x.values.reshape(-1, *x.shape[2:]) for name, x in dataset.items()}


def as_dataset(model: "Model", draws: Draws, chains: int) -> xr.Dataset:
    variables = {
        name: (("chain", "draw", *model.dims(name)), x.reshape(chains, -1, *x.shape[1:]))
        for name in model.parameters
        if (x := draws.get(name)) is not None
    }
    dataset = xr.Dataset(variables)
    labels = {dim: range(size) for dim, size in dataset.sizes.items()} | posterior.coords(model)
    return dataset.assign_coords({dim: list(labels[dim]) for dim in dataset.dims})


def load(path: str | Path, model: "Model | None" = None) -> Any:
    """Open a saved fit. No code is run from the file.

    A fit of your own model needs `model`, built as before, for all but its draws and summary.
    """
    groups, tables, record = storage.read(path)
    try:
        if model is not None:
            _check_same(model, record, path)
        elif record["study"] is not None:
            priors = {
                k: Prior(p["distribution"], **p["arguments"]) for k, p in record["priors"].items()
            }
            study = registry.study(record["study"])
            model = study.Model(
                **tables, **record["settings"], classes=record["classes"], priors=priors
            )
        fit = (model.Fit if model else Fit)(model, groups, tables, record)
        repr(fit)  # Reads every part that the methods rely on.
    except Error:
        raise
    except (KeyError, TypeError, AttributeError) as error:
        raise storage.damaged(path) from error
    return fit


def _check_same(model: "Model", record: dict[str, Any], path: str | Path) -> None:
    own = model.description() | {"data": model.data_digest}
    if differing := [part for part, value in own.items() if record[part] != value]:
        raise SpecificationError(
            f"The model differs from the one in {path} in its {' and '.join(differing)}. "
            "Build it as it was when it was fitted."
        )
