"""Priors and likelihood."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pydantic import Field

from bayesdyn import inference, limits
from bayesdyn.inference import Discount, Parameter, Prior, Values
from bayesdyn.inference.choice_model import ChoiceModel
from bayesdyn.inference.solution import Solution
from bayesdyn.ops import data
from bayesdyn.studies.bus import classical, policies, primitives
from bayesdyn.studies.bus.fit import Fit
from bayesdyn.studies.bus.schema import PANEL


class Settings(inference.Settings):
    discount: Discount = 0.9999
    states: Annotated[int, Field(ge=2, le=limits.STATES)] = 90
    increments: Literal["sampled", "observed"] = "sampled"


class Model(ChoiceModel):
    """`Model(panel, discount=0.9999, states=90, increments="sampled")`.

    `increments="observed"` holds the increments' probabilities at the sample shares. Both costs
    vary by latent class.
    """

    study = "bus"
    schemas = {"panel": PANEL}
    unit_column, action_column = "bus", "replace"
    Settings, Policy, Fit = Settings, policies.Policy, Fit
    measures, horizon = policies.OUTCOMES, policies.MONTHS
    policies = policies.POLICIES

    def prepare(self) -> None:
        super().prepare()
        panel, states = self.tables["panel"], self.settings.states
        panel.require(
            self.state < states,
            "state",
            f"the model has only {states} states",
            f"Set states={self.state.max() + 1} or more, or use wider bins",
        )
        self.counts = np.bincount(panel.frame["increment"], minlength=3).astype(float)
        self.coords["increment"] = range(self.counts.size)

    def declare(self) -> dict[str, Parameter]:
        shares = self.counts / self.counts.sum()
        if self.settings.increments == "observed":
            increments = Parameter(dims=("increment",), fixed=shares, lower=0)
        else:
            increments = Parameter(Prior("Dirichlet", a=1), ("increment",), default=shares, lower=0)
        return {
            "replacement_cost": Parameter(Prior("LogNormal", mu=2, sigma=1), by_class=True),
            "maintenance_cost": Parameter(Prior("LogNormal", mu=1, sigma=1.5), by_class=True),
            "increment_probabilities": increments,
        }

    def primitives(self, p: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        states = self.settings.states
        return (
            primitives.utility(p["replacement_cost"], p["maintenance_cost"], states),
            primitives.transitions(p["increment_probabilities"], states, self.counts.size),
            self.settings.discount,
        )

    def solve(self, params: Values) -> list[Solution]:
        """As the core would, but in NumPy: the graph takes longer than the solve."""
        settings, plan = self.settings, self.problems[0][1].plan
        chances = np.tile(params["increment_probabilities"], 2 * settings.states)
        costs = zip(params["replacement_cost"], params["maintenance_cost"], strict=True)
        return [
            Solution(primitives.utility(*own, settings.states), chances, settings.discount, plan)
            for own in costs
        ]

    def further_term(self, p: Values) -> Any:
        if self.settings.increments == "observed":
            return None
        return (data(self.counts) * pt.log(p["increment_probabilities"])).sum()

    def class_key(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        return draws["replacement_cost"]

    def apply(self, params: Values, policy: Any) -> Values:
        costs = ("replacement_cost", "maintenance_cost")
        return Values(params | {c: params[c] * getattr(policy, f"{c}_scale") for c in costs})

    def replicate(self, params: Values, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        (state, action, entry), _ = self.walk(params, rng)
        steps, chances = self.counts.size, params["increment_probabilities"]
        increment = np.roll(entry % steps, 1)
        increment[self.begins] = rng.choice(steps, self.begins.sum(), p=chances)
        frame = self.tables["panel"].frame
        return {"panel": frame.assign(state=state, replace=action, increment=increment)}

    def estimate(self) -> pd.DataFrame:
        """Rust's two-step estimator, with one class. `attrs["log_likelihood"]` is the choices'."""
        settings = self.settings.as_json() | {"increments": "observed"}
        return classical.two_step(Model(self.tables["panel"], **settings))
