"""Priors and likelihood."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesdyn import inference
from bayesdyn.errors import SpecificationError
from bayesdyn.inference import Likelihood, Outcomes, Parameter, Prior, Tuning, Values
from bayesdyn.ops import KernelOp, data
from bayesdyn.studies.water import checks, kernel, lives, planning, quality
from bayesdyn.studies.water.fit import Fit
from bayesdyn.studies.water.histories import Histories
from bayesdyn.studies.water.policies import POLICIES, Policy, expected
from bayesdyn.studies.water.schema import PANEL, PROJECTS, completed
from bayesdyn.studies.water.settings import NAMES, PAPER_MEAN, Settings, first_year_nodes
from bayesdyn.studies.water.statistics import statistics

_VALUE = KernelOp(kernel.run, kernel.backward, gradients=0, outputs=(1, 2, 3))
_DIFFERENTIABLE = KernelOp(kernel.run, kernel.backward, gradients=1, outputs=(1, 2, 3))

# What only project records identify.
_OF_PROJECTS = ("cost_weight", "reactive_threshold", "proactive_effect", "reactive_effect")


class Model(inference.Model):
    """`Model(panel, classes=1, by_class=("cost_weight",), discount=0.95, ...)`.

    The panel has a row per system and year: `system`, `year`, `violation_quarters` and, where
    they are known, `project` and `cost`.
    """

    study = "water"
    schemas = {"panel": PANEL}
    Settings, Policy, Fit = Settings, Policy, Fit
    policies = POLICIES
    _replica = False

    def definition(self) -> dict[str, Any]:
        """A replicated panel has the settings' own costs, so a gap is chance and not warned of."""
        return {"_replica": True}

    def prepare(self) -> None:
        self.panel = completed(self.tables["panel"])
        self.settings, notes = checks.first_stage(self.panel, self.settings, not self._replica)
        self.notes += notes
        self._histories = Histories.of(self.panel)
        self.units, self.rows = self._histories.systems, self._histories.rows
        self.coords["quarters"] = range(1, 5)
        recorded = int(self.panel["project"].notna().sum())
        self._has_projects = recorded > 0
        if recorded and self.classes == 1:  # Once whitened, this posterior is close to normal.
            self.tuning = Tuning(tune=75, draws=350, target_accept=0.75)
        default = "cost_weight" if recorded else "violation_thresholds"
        self._by_class = self.settings.by_class or (default,)
        if not recorded:
            self.caveats.append(
                f"The panel has no project records, so {', '.join(_OF_PROJECTS)} are held at "
                "Sileo's (2023) estimates for Kentucky. What a policy achieves rests on them, and "
                "the bands leave out their uncertainty."
            )
        elif unknown := self._histories.lengths.sum() - recorded:
            self.notes.append(f"{unknown:,} years with no project record are integrated out.")

    def declare(self) -> dict[str, Parameter]:
        settings, shift = self.settings, self.settings.initial_mean - PAPER_MEAN
        effect = Parameter(Prior("LogNormal", mu=-3, sigma=1), lower=0)
        parameters = {
            "cost_weight": Parameter(Prior("LogNormal", mu=2, sigma=1), lower=0),
            "reactive_threshold": Parameter(Prior("Normal", mu=47 + shift, sigma=5)),
            "violation_thresholds": Parameter(
                Prior("Normal", mu=44 + shift, sigma=5), ("quarters",), order="descending"
            ),
            "proactive_effect": effect,
            "reactive_effect": effect,
            "initial_sd": Parameter(Prior("LogNormal", mu=0, sigma=0.5), lower=0),
            "persistence": Parameter(
                Prior("ScaledBeta", alpha=4, beta=1, lower=0.95, upper=1),
                default=settings.persistence,
                lower=0,
                upper=1,
            ),
        }
        held = {} if self._has_projects else {k: settings.published()[k] for k in _OF_PROJECTS}
        free = settings.estimate_persistence
        if not (not self._has_projects if free is None else free):
            held["persistence"] = settings.persistence
        for name, value in held.items():
            parameters[name] = replace(parameters[name], prior=None, fixed=value)
        for name in self._by_class:
            if name in held and self.classes > 1:
                raise SpecificationError(
                    f"{name} is not estimated in this model, so it cannot vary by class. Choose "
                    f"by_class among {', '.join(k for k in NAMES if k not in held)}."
                )
            parameters[name] = replace(parameters[name], by_class=True)
        return parameters

    def likelihood(self, p: Values) -> Likelihood:
        settings = self.settings
        arrays = *settings.manager(), settings.grid, first_year_nodes(), *self._histories.arrays()
        inputs = [data(array) for array in arrays]
        thetas = [
            pt.concatenate([pt.atleast_1d(p[n][k] if n in self._by_class else p[n]) for n in NAMES])
            for k in range(self.classes)
        ]
        task = kernel.GRADIENT | kernel.WITH_EFFECTS * self._has_projects
        task |= kernel.WITH_PERSISTENCE * bool(self.parameters["persistence"].prior)
        sampled = Likelihood(pt.stack([_DIFFERENTIABLE(t, *inputs, task) for t in thetas]))
        return Likelihood(
            pt.stack([_VALUE(theta, *inputs, kernel.VALUE) for theta in thetas]),
            total=sampled.summed(p["class_weights"], self.classes, self.rows),
        )

    def class_key(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        key = draws[self._by_class[0]]
        return key if key.ndim == 2 else key[..., 0]

    def review(self, fit: Any) -> Iterable[str]:
        return checks.grid_problems(self._histories, self.settings, self.mean_values(fit.draws))

    def solve_policy(
        self, params: Values, policy: Any, rng: np.random.Generator, predictive: bool
    ) -> Outcomes:
        if predictive:
            systems = len(self._histories.systems)
            values, paths = lives.realised(params, self.settings, policy, systems, rng)
        else:
            values, paths = expected(params, self.settings, policy)
        years = self._histories.first_years.min() + np.arange(self.settings.horizon)
        by_year = {name: (("year",), path) for name, path in paths.items()}
        return Outcomes(values, by_year, coords={"year": years.tolist()})

    def replicate(self, params: Values, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        """The same systems and years, with the same cells unrecorded."""
        panel, histories = self.panel, self._histories
        size = len(histories.systems), histories.lengths.max()
        drawn = lives.live(params, self.settings, POLICIES["baseline"], *size, rng)
        unit = pd.factorize(panel["system"])[0]
        cell = panel["year"].to_numpy() - histories.first_years[unit], unit
        quarters = pd.Series(drawn.quarters[cell], panel.index)
        project = pd.Series(pd.array(PROJECTS, "str")[drawn.projects[cell]], panel.index)
        frame = panel.assign(
            violation_quarters=quarters.where(panel["violation_quarters"].notna()),
            project=project.where(panel["project"].notna()),
            cost=drawn.costs[cell] * panel["project"].notna(),
        )
        return {"panel": frame}

    def statistics(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, float]:
        return statistics(tables["panel"])

    def quality(self, params: Mapping[str, Any], prob: float = 0.9) -> pd.DataFrame:
        """`Fit.quality` at one parameter value."""
        return quality.quality(self.panel, self.settings, [self.complete(params)], prob)

    def forecast(self, params: Mapping[str, Any], years: int = 1) -> pd.DataFrame:
        """`Fit.forecast` at one parameter value, and so without a band."""
        table = quality.forecast(self.panel, self.settings, [self.complete(params)], years, 0.9)
        return table[["violation_probability"]]

    def project_value(
        self, params: Mapping[str, Any], quality: Any, project: str, cost: Any
    ) -> Any:
        """The quarters of violation that one project avoids (Sileo 2023, Figure 2).

        `project` is "proactive" or "reactive". `quality` and `cost` may be arrays.
        """
        return planning.project_value(self.complete(params), quality, project, cost)

    def best_split(
        self,
        params: Mapping[str, Any],
        budget: float | None = None,
        objective: str = "years_in_violation_if_any",
    ) -> Any:
        """The Policy of free projects whose increases cost `budget` and minimise `objective`.

        The budget is in millions per system over the horizon; by default, `promote_reactive`'s.
        """
        return planning.best_split(self.complete(params), self.settings, budget, objective)
