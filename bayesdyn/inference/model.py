"""A model: checked tables, settings and priors, and all that can be asked of them."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
from threadpoolctl import threadpool_limits

from bayesdyn import limits
from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import calibration, classical, effects, posterior, sampling
from bayesdyn.inference.checkpoint import Checkpoint
from bayesdyn.inference.contrasts import ContrastSpace
from bayesdyn.inference.evaluator import Evaluator
from bayesdyn.inference.graphs import built_once
from bayesdyn.inference.hooks import Hooks
from bayesdyn.inference.parameters import CLASS, WEIGHTS, Parameter, Values, checked_value
from bayesdyn.inference.priors import Prior, Priors, require_prior
from bayesdyn.inference.runner import Runner
from bayesdyn.inference.space import Draws, Space
from bayesdyn.inference.target import Target
from bayesdyn.tables import Source


class Model(Hooks):
    """Takes its tables by position or by name, and its settings by name.

    A table is a DataFrame or a path. `columns` maps the model's column names to yours, `priors`
    replaces default priors, and `classes` is the number of latent classes.
    """

    def __init__(
        self,
        *tables: Source | None,
        classes: int = 1,
        priors: Mapping[str, Prior] | None = None,
        columns: Mapping[str, str] | None = None,
        **keywords: Any,
    ) -> None:
        self.classes = limits.count("classes", classes, limits.CLASSES)
        if classes > 1 and not self.takes_classes:
            raise SpecificationError("This study has no latent classes. Leave out `classes`.")
        known = [*self.schemas, *self.Settings.names(), "classes", "priors", "columns"]
        check_names("table or setting", keywords, known)
        sources = self._sources(tables, keywords)
        self.settings = self.Settings(
            **{k: v for k, v in keywords.items() if k not in self.schemas}
        )
        self._read_all(sources, dict(columns or {}))
        self.coords, self.caveats = {}, []
        self.notes = [f"{name}: {note}" for name, t in self.tables.items() for note in t.notes]
        self.prepare()
        self._replaced = dict(priors or {})
        self.parameters = self._declare_all()
        if self._replaced:
            posterior.check_priors(self, self._replaced)

    def _sources(self, tables: Sequence[Any], keywords: Mapping[str, Any]) -> dict[str, Source]:
        names = list(self.schemas)
        if len(tables) > len(names) or any(name in keywords for name in names[: len(tables)]):
            raise SpecificationError(
                f"Give each table once ({', '.join(names)}), and the settings by name."
            )
        given = dict(zip(names, tables, strict=False)) | dict(keywords)
        optional = names[1:] if self.optional is None else self.optional
        for name in names:
            if given.get(name) is None and name not in optional:
                raise SpecificationError(f"The table {name!r} is needed: a DataFrame or a path.")
        return {name: given[name] for name in names if given.get(name) is not None}

    def _read_all(self, sources: Mapping[str, Source], columns: dict[str, str]) -> None:
        declared = {name: [c.name for c in self.schemas[name].columns] for name in sources}
        everywhere = dict.fromkeys(column for names in declared.values() for column in names)
        takes_extras = next((name for name in sources if self.schemas[name].extras), None)
        if takes_extras is None:
            check_names("column", columns, everywhere)
        self.tables = {}
        for name, source in sources.items():
            own = {
                ours: theirs
                for ours, theirs in columns.items()
                if ours in declared[name] or (name == takes_extras and ours not in everywhere)
            }
            self.tables[name] = self.read(name, source, own)

    def _declare_all(self) -> dict[str, Parameter]:
        parameters = dict(self.declare())
        if self.classes == 1:
            parameters[WEIGHTS] = Parameter(fixed=1.0, by_class=True)
        elif not any(p.by_class and p.prior for p in parameters.values()):
            raise SpecificationError("No sampled parameter varies by class. Leave out `classes`.")
        else:
            parameters[WEIGHTS] = Parameter(Prior("Dirichlet", a=2), by_class=True, lower=0)
        check_names("prior", self._replaced, [k for k, p in parameters.items() if p.prior])
        for name, prior in self._replaced.items():
            require_prior(name, prior)
            if parameters[name].shares and prior.distribution != "Dirichlet":
                raise SpecificationError(f"{name} are shares, so their prior must be a Dirichlet.")
            if prior != parameters[name].prior:  # Its support may differ, and so its transform.
                parameters[name] = replace(parameters[name], prior=prior, transform=None)
        return parameters

    def __repr__(self) -> str:
        tables = ", ".join(f"{name}: {len(t.frame):,} rows" for name, t in self.tables.items())
        return f"<{self.title} model; {tables or 'no tables'}; classes: {self.classes}>"

    def __getstate__(self) -> dict[str, Any]:
        """Graphs and compiled code are built again where the model arrives."""
        return {name: value for name, value in vars(self).items() if name != "_built"}

    @property
    def title(self) -> str:
        return self.study or type(self).__name__

    @property
    def priors(self) -> Priors:
        """Every prior, by parameter."""
        return Priors({name: p.prior for name, p in self.parameters.items() if p.prior})

    @property
    @built_once
    def pymc(self) -> pm.Model:
        """The PyMC model, for `pm.sample` or anything else."""
        return posterior.build(self)

    @property
    @built_once
    def space(self) -> Space:
        kind = ContrastSpace if self.tuning.contrasts and self.classes > 1 else Space
        return kind(self.pymc, self.parameters)

    @property
    @built_once
    def target(self) -> Target:
        return Target(self.space.flat)

    @property
    @built_once
    def evaluator(self) -> Evaluator:
        return Evaluator(self)

    @property
    def informative(self) -> int:
        """The number of units that have a row of the likelihood."""
        if self.rows is not None:
            return int((self.rows >= 0).sum())
        return 0 if self.units is None else len(self.units)

    def dims(self, name: str) -> tuple[str, ...]:
        """A parameter's dimensions in the posterior."""
        parameter = self.parameters[name]
        return (
            (CLASS, *parameter.dims) if parameter.by_class and self.classes > 1 else parameter.dims
        )

    def shape(self, name: str) -> tuple[int, ...]:
        """A parameter's shape in `Values`."""
        parameter = self.parameters[name]
        own = tuple(len(self.coords[dim]) for dim in parameter.dims)
        return (self.classes, *own) if parameter.by_class else own

    def complete(self, params: Mapping[str, Any]) -> Values:
        """A user's `params`, checked, with the defaults and what can be derived from them."""
        check_names("parameter", dict(params), self.parameters)
        given = {
            name: p.default if p.fixed is None else p.fixed for name, p in self.parameters.items()
        }
        values = Values()
        for name, value in (given | dict(params)).items():
            if value is not None:
                parameter = self.parameters[name]
                values[name] = checked_value(name, parameter, value, self.coords, self.classes)
        values.update(self.evaluator.derive(values))
        return values

    def draw_values(self, draws: Draws, index: int) -> Values:
        """The values of one draw."""
        values = Values()
        for name, parameter in self.parameters.items():
            if name in draws:
                values[name] = np.array(draws[name][index], dtype=float).reshape(self.shape(name))
            elif parameter.fixed is not None:
                values[name] = np.full(self.shape(name), parameter.fixed, dtype=float)
        return values

    def mean_values(self, draws: Draws) -> Values:
        """The values at the mean of the draws."""
        return self.draw_values({name: x.mean(axis=0)[None] for name, x in draws.items()}, 0)

    def prior_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Draws of every quantity from the prior. Override it to add what `adjust` adds."""
        return self.space.constrain(self.space.prior_points(count, rng))

    def log_likelihood(self, params: Mapping[str, Any]) -> pd.Series:
        """Each unit's log likelihood, with its class summed out."""
        self.require_units("likelihood by unit")
        by_unit = self.evaluator.by_unit(self.complete(params))
        return pd.Series(by_unit, index=self.units, name="log_likelihood")

    def estimate(self) -> pd.DataFrame:
        """The classical estimator: a row per parameter, with `estimate` and `std_error`.

        Unless a study has its own, it is maximum likelihood with errors from the Hessian.
        """
        return classical.maximum_likelihood(self).table

    def require_units(self, what: str) -> pd.Index:
        if self.units is None:
            raise SpecificationError(f"This model has no units, so it has no {what}.")
        return self.units

    def outcomes(self, params: Mapping[str, Any], policy: Any = "baseline") -> dict[str, float]:
        """The expected outcomes at one parameter value, under a Policy or its name."""
        policies = effects.resolve(self, [policy])
        solved = self.solve_policies(self.complete(params), policies, 1, False)[-1]
        for note in solved.notes:
            warnings.warn(note, stacklevel=2)
        return {name: float(value) for name, value in solved.values.items()}

    def fit(
        self,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        seed: int = 1,
        progress: bool = True,
        *,
        target_accept: float | None = None,
        cores: int | None = None,
        client: Any = None,
        checkpoint: str | Path | None = None,
    ) -> Any:
        """Sample the posterior, and return a `Fit`.

        Without `draws` (per chain), it goes on until R-hat is at most 1.01, the bulk ESS is at
        least 400 and nothing diverges, up to a cap. `client` is a Dask client. `checkpoint` is a
        folder from which the same call resumes. Neither, nor `cores`, changes the draws.
        """
        tuning, seed = sampling.plan(self, draws, tune, chains, target_accept), limits.seed(seed)
        kept = self.checkpoint(checkpoint, ["fit", repr(tuning), chains, seed])
        runner = Runner(progress, cores, client, kept)
        with threadpool_limits(1):
            sample = sampling.sample(self, tuning, chains, seed, runner)
            return self.Fit.from_sample(self, sample, seed, progress)

    def calibrate(
        self,
        replications: int = 100,
        seed: int = 1,
        progress: bool = True,
        *,
        policies: Sequence[Any] | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 2,
        cores: int | None = None,
        client: Any = None,
        checkpoint: str | Path | None = None,
    ) -> calibration.Calibration:
        """Simulation-based calibration on this model's own units, settings and priors.

        Each replication draws parameters from the priors, simulates the panel, fits it, and ranks
        the truth among the draws. `policies` defaults to the first named policy that applies.
        """
        limits.count("replications", replications, limits.REPLICATIONS)
        sampling.plan(self, draws, tune, chains, None)
        chosen = []
        if policies is not None or not effects.obstacle(self):
            chosen = effects.resolve(self, policies)[: 2 if policies is None else None]
        design = calibration.Design(chosen, draws, tune, chains, limits.seed(seed))
        kept = self.checkpoint(checkpoint, ["calibrate", repr(design)])
        return calibration.calibrate(
            self, design, replications, Runner(progress, cores, client, kept)
        )

    def with_tables(self, tables: Mapping[str, Any]) -> Self:
        """The same model, priors included, on other data."""
        other = object.__new__(type(self))
        vars(other).update(self.definition())
        other.classes, other.settings = self.classes, self.settings
        other.tables = self.tables | {name: self.read(name, t, {}) for name, t in tables.items()}
        other.coords, other.caveats, other.notes = {}, [], []
        other.prepare()
        sampled = [name for name, parameter in other.declare().items() if parameter.prior]
        other._replaced = {
            name: prior for name, prior in self.priors.items() if name == WEIGHTS or name in sampled
        }
        other.parameters = other._declare_all()
        return other

    def definition(self) -> dict[str, Any]:
        """Attributes that are set before `prepare`, and that are no table or setting."""
        return {}

    def description(self) -> dict[str, Any]:
        """All but the tables that defines the model, as plain data."""
        return {
            "study": self.study,
            "classes": self.classes,
            "settings": self.settings.as_json(),
            "priors": {name: vars(prior) for name, prior in self.priors.items()},
        }

    @cached_property
    def data_digest(self) -> str:
        digest = hashlib.sha256()
        for name, table in self.tables.items():
            digest.update(repr((name, list(table.frame.columns))).encode())
            digest.update(pd.util.hash_pandas_object(table.frame, index=False).to_numpy().data)
        return digest.hexdigest()

    def checkpoint(self, folder: str | Path | None, arguments: list[Any]) -> Checkpoint | None:
        """The folder's checkpoint, which must be of this model and these arguments."""
        if folder is None:
            return None
        # A user's functions cannot be compared, but what they compute can.
        draw = self.prior_draws(1, np.random.default_rng(0))
        probe = self.evaluator.total(self.draw_values(draw, 0)) if self.pymc.potentials else 0.0
        run = {"data": self.data_digest, "arguments": arguments, "probe": f"{probe:.6g}"}
        return Checkpoint(folder, self.description() | run)
