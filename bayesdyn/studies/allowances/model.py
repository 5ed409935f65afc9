"""The Bayesian model of Chen (2018)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import special

from bayesdyn import inference, limits
from bayesdyn.errors import DataError, SpecificationError
from bayesdyn.inference import Likelihood, Outcomes, Parameter, Tuning, Values
from bayesdyn.inference.parameters import checked_value
from bayesdyn.ops.kernel import KernelOp, data
from bayesdyn.studies.allowances import (
    accuracy,
    classical,
    firms,
    outcomes,
    parameters,
    records,
    schema,
)
from bayesdyn.studies.allowances.beliefs import Beliefs, to_table
from bayesdyn.studies.allowances.first_stage import fit_coal
from bayesdyn.studies.allowances.fit import Fit
from bayesdyn.studies.allowances.kernel import layout as at
from bayesdyn.studies.allowances.kernel.panel import evaluate, evaluate_back
from bayesdyn.studies.allowances.market import Market
from bayesdyn.studies.allowances.policies import POLICIES, Policy, obstacle
from bayesdyn.studies.allowances.problem import Problem
from bayesdyn.studies.allowances.published import COAL, PUBLISHED
from bayesdyn.studies.allowances.settings import Settings
from bayesdyn.studies.allowances.statistics import statistics

_LOG_LIKELIHOOD = KernelOp(evaluate, evaluate_back, gradients=2, outputs=(2, 3, 2, 3, 5))


class Model(inference.Model):
    """Firms' beliefs about the price of allowances, from their coal, trades and fuel switches.

    `Model(panel, prices, firms=None, options=None, shipments=None, heat=None, **settings)`. The
    first stage is in `firm_constants`, `coal_regression` and `price_process`.
    """

    study = "allowances"
    schemas = {
        table.name: table
        for table in (
            schema.PANEL,
            schema.PRICES,
            schema.FIRMS,
            schema.OPTIONS,
            schema.SHIPMENTS,
            schema.HEAT,
        )
    }
    optional = ("firms", "options", "shipments", "heat")
    Settings = Settings
    Policy = Policy
    Fit = Fit
    policies = POLICIES
    tuning = Tuning(tune=100, draws=500, growth=0.5, target_accept=0.7)

    def prepare(self) -> None:
        tables, settings = self.tables, self.settings
        firms.check_panel(tables["panel"])
        if "options" in tables:
            firms.check_options(tables["options"])
        self.coal_regression = fit_coal(tables["shipments"]) if "shipments" in tables else None
        coal = COAL if self.coal_regression is None else self.coal_regression.estimate.to_dict()
        self.firm_constants = firms.constants(tables, coal, settings)
        self.units = self.firm_constants.index
        self.problem = Problem(tables, self.firm_constants, settings)
        if np.isnan(self.problem.rows[:, [at.SEEN_SULFUR, at.SEEN_PURCHASE, at.SEEN_NEXT]]).all():
            raise DataError(
                f"{tables['panel'].origin} has no sulfur or trade of a firm that complies. Fill in "
                f"one of {', '.join(schema.CHOICES)}."
            )
        self.market = Market(tables["prices"], settings.rational)
        self.price_process = self.market.table()
        traits = firms.covariate_values(
            self.firm_constants, tables.get("firms"), settings.covariates
        )
        years = self.problem.years if settings.beliefs == "yearly" else None
        self.beliefs = Beliefs(settings.covariates, traits, years)
        self.coords = {"year": self.problem.years.tolist()}
        said = [f"{name}: {note}" for name, table in tables.items() for note in table.notes]
        self.notes = list(dict.fromkeys(self.notes + said))

    def declare(self) -> dict[str, Parameter]:
        return parameters.declare(self.problem)

    def derive(self, p: Values) -> dict[str, Any]:
        return to_table(p)

    def complete(self, params: Mapping[str, Any]) -> Values:
        """Beliefs may be given as the paper's intercepts and trends, or as the sampled forecasts.

        Those of the paper's parameters that this panel does not inform are passed over.
        """
        given = {
            k: v for k, v in dict(params).items() if k in self.parameters or k not in PUBLISHED
        }
        checked = {
            name: checked_value(name, self.parameters[name], value, self.coords, self.classes)
            for name, value in given.items()
            if name in self.parameters
        }
        if stated := {k: checked[k] for k in parameters.SAMPLED_ONLY if k in checked}:
            given = {k: v for k, v in given.items() if k not in parameters.DERIVED}
            given |= parameters.reconcile(checked, stated)
        values = super().complete(given)
        values.update(parameters.sampled_form(values) | values)
        least = parameters.least_sd(self.settings.price_step)
        for name in {"belief_sd", "belief2_sd"} & set(values):
            if values[name] < least:
                raise SpecificationError(
                    f"{name}={values[name]:g} is too small for the price grid. Lower price_step to "
                    f"{self.settings.price_step * values[name] / least:.3g}."
                )
        return values

    def inputs(self, p: Mapping[str, Any], traits: Any = None, xp: Any = np) -> tuple[Any, Any]:
        """The kernel's costs and belief paths. A parameter that is left out has no effect."""
        used = {name: p[name] for name in PUBLISHED if name in self.parameters}
        costs = xp.stack([used.get(name, PUBLISHED[name]) for name in at.COSTS])
        return costs, self.beliefs.paths(p, self.classes, traits, xp)

    def likelihood(self, p: Values) -> Likelihood:
        costs, beliefs = self.inputs(p, data(self.beliefs.values), pt)
        return Likelihood(_LOG_LIKELIHOOD(costs, beliefs, *self.problem.panel, 1))

    def by_class(self, params: Values, problem: Problem | None = None) -> np.ndarray:
        """(classes, firms): the log of each class's joint probability with the firm's record."""
        terms = (problem or self.problem).run(*self.inputs(params))[0]
        with np.errstate(divide="ignore"):
            return terms + np.log(params["class_weights"])[:, None]

    def log_likelihood(self, params: Mapping[str, Any]) -> pd.Series:
        """Each firm's log likelihood, with its class summed out."""
        by_firm = special.logsumexp(self.by_class(self.complete(params)), axis=0)
        return pd.Series(by_firm, index=self.units, name="log_likelihood")

    def decisions(self, params: Mapping[str, Any]) -> pd.DataFrame:
        """Each firm's true path at one parameter value, with the Euler residual in $/ton.

        With latent classes, there is a path for each.
        """
        costs, beliefs = self.inputs(self.complete(params))
        tables = [
            self.problem.table(results).assign(
                euler_residual=accuracy.euler_residuals(self.problem, costs, own)
            )
            for results, own in zip(self.problem.run(costs, beliefs)[1], beliefs, strict=True)
        ]
        if self.classes == 1:
            return tables[0]
        return pd.concat(tables, keys=range(self.classes), names=["latent_class"])

    def class_key(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        return draws["forecast_1995" if "forecast_1995" in draws else "forecast2"]

    def review(self, fit: Any) -> list[str]:
        return fit.review_grid()

    def obstacle(self, policy: Any) -> str | None:
        return obstacle(self, policy)

    def solve_policies(
        self, params: Values, policies: Sequence[Any], seed: int, predictive: bool
    ) -> list[Outcomes]:
        return outcomes.solve(self, params, policies, seed, predictive)

    def replicate(self, params: Values, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        classes = rng.choice(self.classes, len(self.firm_constants), p=params["class_weights"])
        return records.replicate(self, params, classes, rng)

    def statistics(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, float]:
        return statistics(tables)

    def estimate(self, paths: int = 100, seed: int = 1) -> pd.DataFrame:
        """The paper's two-step estimator of one belief for all firms, on `paths` stock paths."""
        paths = limits.count("paths", paths, 10_000)
        return classical.estimate(self.problem, list(self.parameters), paths, limits.seed(seed))
