"""The macro study: estimates from plants, carried through an input-output economy."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdyn import inference, limits
from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import Likelihood, Outcomes, Parameter, Tuning, Values, effects
from bayesdyn.studies.macro import bea, blocks, network, policies, schema
from bayesdyn.studies.macro.fit import Fit
from bayesdyn.studies.macro.policies import POLICIES, Equilibrium, Experiments, Policy
from bayesdyn.studies.macro.production import Proxy
from bayesdyn.studies.macro.published import ELASTICITIES
from bayesdyn.studies.macro.regulation import Regulation
from bayesdyn.studies.macro.settings import Settings
from bayesdyn.studies.macro.state_space import StateSpace
from bayesdyn.studies.macro.statistics import plant_statistics
from bayesdyn.tables import Source, Table, read_table


class Model(inference.Model):
    """`Model(plants, regulation, sectors, input_output)`: Smirnyagin, Tsyvinski and Wu (2023).

    `plants` gives production functions, and with `regulation` the effect kappa_1. What is not
    fitted is drawn from the published estimates. Counterfactuals need the last three tables.
    """

    study = "macro"
    schemas = {
        "plants": replace(schema.plant_schema(), extras=True),  # for the kinds of labor
        "regulation": schema.REGULATION,
        "sectors": schema.SECTOR_TABLE,
        "input_output": schema.INPUT_OUTPUT,
    }
    optional = tuple(schemas)
    Settings = Settings
    Policy = Policy
    Fit = Fit
    takes_classes = False
    policies = POLICIES
    # With hundreds of parameters, fewer draws leave the largest R-hat above 1.01 by chance.
    tuning = Tuning(starts=1, draws=800, growth=0.5)

    def read(self, name: str, source: Source, columns: Mapping[str, str]) -> Table:
        s = self.settings
        if name == "plants":
            inputs = s.parts is None or "production" in s.parts
            return read_table(source, schema.plant_schema(s.labor, s.logs, inputs), columns)
        if name == "input_output":
            sectors = self.tables.get("sectors")
            return bea.read_purchases(source, columns, network.labels(sectors) if sectors else None)
        return super().read(name, source, columns)

    def prepare(self) -> None:
        s, tables, parts = self.settings, self.tables, self._parts()
        sectors = network.all_sectors(tables)
        self.network: network.Network | None = None
        if "regulation" in tables:
            years, index = network.regulation_index(tables["regulation"], sectors)
        if {"regulation", "sectors", "input_output"} <= set(tables):
            omega = network.purchase_shares(tables["input_output"], sectors)
            self.network = network.Network.build(tables["sectors"], years, index, omega)

        self.production: blocks.Block
        self.regulation: blocks.Block = blocks.PublishedRegulation(s.published_sample)
        if "regulation" in parts:
            self.regulation = Regulation(tables["plants"], sectors, years, index, s)
        if "production" in parts:
            proxy = s.method == "proxy" or (s.method is None and s.value_added)
            self.production = (Proxy if proxy else StateSpace)(tables["plants"], sectors, s)
        else:
            self.production = blocks.PublishedProduction(sectors, tables.get("sectors"))
        # A block with no data is there for the economy's sake, or when nothing else is.
        self.blocks = [
            block
            for block in (self.production, self.regulation)
            if block.fitted or self.network or not parts
        ]
        for block in self.blocks:
            self.coords |= block.coords
            self.notes += block.notes
            self.caveats += block.caveats

    def _parts(self) -> Sequence[str]:
        """The blocks to fit: those asked for, or all that the tables allow."""
        s, plants = self.settings, self.tables.get("plants")
        parts = s.parts
        if parts is None:
            parts = ["production"] if plants else []
            if plants and "regulation" in self.tables and "releases" in plants.frame:
                parts.append("regulation")
        if s.regressions and "regulation" not in parts:
            raise SpecificationError(
                '`regressions` needs plants with releases, a regulation table, and "regulation" '
                "among the `parts`."
            )
        for name in ["plants"] * bool(parts) + ["regulation"] * ("regulation" in parts):
            if name not in self.tables:
                raise SpecificationError(f"parts={parts} needs the table {name!r}. Pass it.")
        return parts

    def declare(self) -> dict[str, Parameter]:
        parameters: dict[str, Parameter] = {}
        for block in reversed(self.blocks):
            parameters |= block.declare()
        if "sector" in self.coords:
            parameters["returns_to_scale"] = Parameter(dims=("sector",))
        return parameters

    def derive(self, p: Values) -> dict[str, Any]:
        derived: dict[str, Any] = {}
        if "sector" in self.coords:
            if "labor_elasticity" not in p:
                kinds = self.settings.labor
                derived["labor_elasticity"] = sum(p[f"{name}_elasticity"] for name in kinds)
            derived["returns_to_scale"] = sum((p | derived).get(name, 0) for name in ELASTICITIES)
        return derived

    def likelihood(self, p: Values) -> Likelihood | None:
        terms = [block.log_likelihood(p) for block in self.blocks if block.fitted]
        return Likelihood(extra=sum(terms)) if terms else None

    def start(self, index: int, rng: np.random.Generator) -> Mapping[str, Any]:
        values = {name: x for block in self.blocks for name, x in block.start().items()}
        for name, x in values.items():  # A user's prior may be cut more narrowly than ours.
            prior = self.priors[name].arguments
            lower, upper = (
                np.array(prior.get("lower", -np.inf)),
                np.array(prior.get("upper", np.inf)),
            )
            margin = np.minimum(1e-3, (upper - lower) / 4)
            values[name] = np.clip(x, lower + margin, upper - margin)
        return values

    def review(self, fit: Any) -> Iterable[str]:
        yield from self.production.review(fit.draws)
        if self.production in self.blocks and (lacking := self._lacking_estimates()):
            yield lacking

    def replicate(self, params: Values, rng: np.random.Generator) -> Mapping[str, pd.DataFrame]:
        if not any(block.fitted for block in self.blocks):
            return super().replicate(params, rng)
        plants = self.tables["plants"].frame
        for block in self.blocks:
            plants = block.replicate(plants, params, rng)
        return {"plants": plants}

    def statistics(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, float]:
        production, regulation = self.production.fitted, self.regulation.fitted
        if not (production or regulation):
            return {}
        return plant_statistics(tables["plants"], self.settings, production, regulation)

    def estimate(
        self, method: str = "levinsohn_petrin", bootstrap: int = 100, seed: int = 1
    ) -> pd.DataFrame:
        """Classical estimates of the parts that are fitted. With none, the published ones.

        Regressions are by least squares, clustered by sector. Production functions are by
        "levinsohn_petrin", with `bootstrap` samples of plants, or by "least_squares".
        """
        check_names("method", [method], ["levinsohn_petrin", "least_squares"])
        if bootstrap:
            limits.count("bootstrap", bootstrap, limits.DRAWS, least=2)
        rng = np.random.default_rng(limits.seed(seed))
        rows: blocks.Estimates = {}
        for block in reversed([b for b in self.blocks if b.fitted] or self.blocks):
            rows |= block.estimate(method, bootstrap, rng)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def obstacle(self, policy: Any) -> str | None:
        if self.network is None:
            absent = [name for name in list(self.schemas)[1:] if name not in self.tables]
            return f"the economy needs more tables. Pass {' and '.join(absent)} to Model."
        if "pollution_elasticity" not in self.parameters:
            return "the plants have no releases. Add them, or leave production out of `parts`."
        if absent := [s for s in self.network.sectors if s not in self.coords["sector"]]:
            return (
                f"no plants are in sector {', '.join(absent)}, and the economy needs estimates for "
                "every sector. Add plants, or leave the sector out of every table."
            )
        return policies.obstacle(policy, self.network)

    def _lacking_estimates(self) -> str | None:
        block = self.production
        if isinstance(block, blocks.PublishedProduction) and (some := block.lacking(self.priors)):
            return (
                f"There are no published elasticities for sector {', '.join(some)}. Fit them to "
                "plants, or give them in the sectors table, as capital_elasticity, "
                "capital_elasticity_se and so on."
            )
        return None

    def require_estimates(self) -> None:
        """Refuse to put bands on an economy whose elasticities are mere default priors."""
        if lacking := self._lacking_estimates():
            raise SpecificationError(lacking)

    def _experiments(self, params: Values, chosen: Sequence[Any]) -> Experiments:
        for policy in chosen:
            if reason := self.obstacle(policy):
                raise SpecificationError(f"There is no counterfactual: {reason}")
        assert self.network
        return Experiments(self.network, self.settings, params)

    def solve_policies(
        self, params: Values, policies: Sequence[Any], seed: int, predictive: bool
    ) -> list[Outcomes]:
        experiments = self._experiments(params, policies[:1])
        self.require_estimates()
        return [experiments.outcomes(policy, seed) for policy in policies]

    def outcomes(self, params: Mapping[str, Any], policy: Any = "baseline") -> dict[str, float]:
        """Percent changes from the first year to the last, at one value of the parameters.

        `params` needs kappa_1 and the four elasticities. Tables D1 and D2 are taken as printed.
        """
        chosen: Any = effects.resolve(self, [policy])[-1]
        solved = self._experiments(self.complete(params), [chosen]).outcomes(chosen, None)
        return {name: float(value) for name, value in solved.values.items()}

    def cross_elasticities(
        self, params: Mapping[str, Any], equilibrium: Equilibrium = "general", linkages: bool = True
    ) -> pd.DataFrame:
        """Percent change in the row's steady releases as the column's index goes 1 to 1.1."""
        policy = Policy(name="cross_elasticities", equilibrium=equilibrium, linkages=linkages)
        values = params if isinstance(params, Values) else self.complete(params)
        cells = self._experiments(values, [policy]).cross_elasticities(policy)
        sectors = pd.Index(self.coords["sector"])
        return pd.DataFrame(cells, sectors.rename("sector"), sectors.rename("regulated"))
