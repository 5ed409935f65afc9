"""Inspections and water pollution in Montevideo: who is inspected, and to what effect."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from bayesdyn import inference, limits
from bayesdyn.errors import SpecificationError
from bayesdyn.inference import Likelihood, Outcomes, Parameter, Prior, Tuning, Values, effects
from bayesdyn.inference.noted import noted
from bayesdyn.studies.monitoring import design, parameters, replicate, specification
from bayesdyn.studies.monitoring.fit import Fit
from bayesdyn.studies.monitoring.forward import Forward
from bayesdyn.studies.monitoring.likelihood import likelihood
from bayesdyn.studies.monitoring.policies import (
    NO_COUNTERFACTUALS,
    POLICIES,
    Policy,
    cautions,
    obstacle,
    solve,
)
from bayesdyn.studies.monitoring.schema import PANEL, read_panel
from bayesdyn.studies.monitoring.settings import Settings
from bayesdyn.studies.monitoring.statistics import statistics
from bayesdyn.studies.monitoring.system import System
from bayesdyn.studies.monitoring.under_reporting import under_reporting
from bayesdyn.tables import Source, Table


class Model(inference.Model):
    """A logit for each agency's inspections, fitted together with one outcome of the plants.

    The table has a row per plant and period. See `Settings` for the keywords.
    """

    study = "monitoring"
    schemas = {"panel": PANEL}
    Settings = Settings
    Policy = Policy
    Fit = Fit
    policies = POLICIES
    # The joint mode of the plant effects and their sd lies far from the posterior's mass.
    tuning = Tuning(tune=200, draws=800, target_accept=0.7, starts=0, whiten=False)
    centres: Mapping[str, pd.Series] = {}

    def read(self, name: str, source: Source, columns: Mapping[str, str]) -> Table:
        return read_panel(source, columns)

    def definition(self) -> dict[str, Any]:
        """On other data the levels, and so their priors, keep their meaning."""
        return {"centres": self.centres}

    def prepare(self) -> None:
        self.system = system = System(self.tables["panel"], self.settings)
        self.notes += system.notes
        self.caveats += system.caveats
        self.units = system.panel.plants
        self.coords = parameters.coords(system, self.classes)
        self.blocks = {}
        for name, equation in system.fitted.items():
            past = system.panel.column(f"past_inspections_{name}") if system.hierarchical else None
            self.blocks[name] = design.block(equation, past, self.centres.get(name))
        self.centres = {name: part.centres for name, part in self.blocks.items()}
        if not any(self.obstacle(p) is None for p in POLICIES.values() if p.inspection_odds):
            doubled = [
                Policy(name=f"more_{a}_inspections", inspection_odds={a: 2})
                for a in system.agencies
            ]
            self.policies = {policy.name: policy for policy in doubled} | POLICIES

    @cached_property
    def forward(self) -> Forward:
        return Forward(self.system, self.blocks)

    def declare(self) -> dict[str, Parameter]:
        return parameters.declare(self.system, self.blocks, self.coords)

    def derive(self, p: Values) -> dict[str, Any]:
        return parameters.derive(self.system, self.blocks, self.coords, p)

    def likelihood(self, p: Values) -> Likelihood:
        return likelihood(self.system, self.blocks, self.classes, p)

    def complete(self, params: Mapping[str, Any]) -> Values:
        """Without plant-level values in `params`, a_i, rho_i and sigma_i stand at their centres."""
        values = super().complete(parameters.fitting(dict(params), self.parameters, self.coords))
        parameters.add_levels(self.system, self.blocks, values)
        if self.system.continuous and "rho_plant_effect" not in params:
            values["log_sigma_sd"] = np.zeros(())
        return values

    def start(self, index: int, rng: np.random.Generator) -> Mapping[str, Any]:
        """No slopes and no plant effects, at the observed rates."""
        start: dict[str, Any] = {
            name: 0.0
            for name, p in self.parameters.items()
            if p.dims and name not in self._replaced
        }
        for prefix, equation in self.system.logits.items():
            if f"{prefix}_level" not in self._replaced:
                start[f"{prefix}_level"] = logit(equation.y[equation.used].mean().clip(0.01, 0.99))
        return start

    def class_key(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """The coefficient on the city's past inspections, or else on the first agency's."""
        names = list(self.coords["response_regressor"])
        preferred = ["past_inspections_imm", *(x for x in names if x.startswith("past_")), *names]
        return draws["response"][:, :, names.index(next(x for x in preferred if x in names))]

    def obstacle(self, policy: Any) -> str | None:
        return obstacle(self.forward, policy)

    def require_histories(self) -> None:
        if self.system.conditional:
            raise SpecificationError(f"Nothing can be simulated: {NO_COUNTERFACTUALS}")

    def solve_policies(
        self, params: Values, policies: Sequence[Any], seed: int, predictive: bool
    ) -> list[Outcomes]:
        self.require_histories()
        rng = np.random.default_rng(seed)
        plants = self.forward.plants(params, rng)
        return solve(self.forward, params, plants, policies, rng, predictive)

    def caution(self, params: Values, policies: Sequence[Any]) -> list[str]:
        """Warn of, and return, what these policies assume beyond the data."""
        notes = cautions(self.forward, params, policies[1:]) if len(policies) > 1 else []
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return notes

    def outcomes(self, params: Mapping[str, Any], policy: Any = "baseline") -> dict[str, float]:
        """The expected outcomes at one parameter value, at each plant's likeliest own values."""
        self.require_histories()
        values = self.complete(params)
        chosen: list[Any] = effects.resolve(self, [policy])
        self.caution(values, chosen)
        plants, rng = self.forward.plants(values, None), np.random.default_rng(1)
        return dict(solve(self.forward, values, plants, chosen[-1:], rng, False)[0].values)

    def replicate(self, params: Values, rng: np.random.Generator) -> Mapping[str, pd.DataFrame]:
        self.require_histories()
        return {"panel": replicate.replicate(self.forward, params, rng)}

    def statistics(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, float]:
        return {} if self.system.conditional else statistics(self.system, tables["panel"])

    def estimate(self) -> pd.DataFrame:
        """The chapter's estimators. The logits are plain, unless `plant_effects="conditional"`."""
        return noted(self.system.estimate(), self.caveats)

    def plants(self) -> pd.DataFrame:
        """By plant: its share of missing reports, and who never or always inspected it."""
        return self.system.plants()

    def specification_tests(self, fit: Any = None) -> pd.DataFrame:
        """The chapter's tests; given a fit of this model, beside their Bayesian counterparts."""
        return specification.table(self.system, None) if fit is None else fit.specification_tests()

    def under_reporting(
        self, prob: float = 0.9, priors: Mapping[str, Prior] | None = None, **keywords: Any
    ) -> pd.DataFrame:
        """How far inspectors' samples exceed the reports, by agency and period.

        `excess` is exp(gap) - 1, with its band, and `probability` is P(gap > 0). Further keywords
        are those of `fit`.
        """
        return under_reporting(self.system.panel, limits.probability(prob), priors, **keywords)
