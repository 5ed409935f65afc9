"""The posterior of the plants' costs, and what is asked of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesdyn import inference, limits
from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import Likelihood, Outcomes, Parameter, Prior, Tuning, Values, estimators
from bayesdyn.inference.modes import Mode
from bayesdyn.inference.parameters import WEIGHTS
from bayesdyn.inference.space import Draws
from bayesdyn.ops.kernel import data
from bayesdyn.studies.enforcement import (
    classical,
    damages,
    gmm,
    histories,
    ops,
    outcomes,
    schema,
    two_stage,
)
from bayesdyn.studies.enforcement.first_stage import FirstStage, remarks
from bayesdyn.studies.enforcement.grid import COSTS, DISCOUNT
from bayesdyn.studies.enforcement.kernel.likelihood import CONDITIONAL, IGNORED, JOINT
from bayesdyn.studies.enforcement.long_run import Industry
from bayesdyn.studies.enforcement.panel import read_panel
from bayesdyn.studies.enforcement.policies import POLICIES, Policy
from bayesdyn.studies.enforcement.regulator import Regulator
from bayesdyn.studies.enforcement.simulate import Rows, columns, run_plants
from bayesdyn.studies.enforcement.solver import Scorer
from bayesdyn.studies.enforcement.statistics import statistics
from bayesdyn.tables import Source, Table

Stage = Literal["two_stage", "joint", "fixed"]
_MOST_CELLS = 5_000  # A cell takes about 25 kB, and 10 microseconds a class in each gradient.
_LINEAR = 3.0  # The two-stage correction is trusted to widen a posterior this many times.


class Settings(inference.Settings):
    discount: inference.Discount = DISCOUNT
    regulator: Stage = "two_stage"
    initial: Literal["conditional", "joint"] = "conditional"
    gaps: Literal["refuse", "skip"] = "refuse"


class Model(inference.Model):
    """Plants' costs of investment and of enforcement, from a plant-quarter panel.

    `regulator` says how the regulator's policy is treated: "two_stage" (estimated first, its
    uncertainty then added to the draws), "joint" (sampled with the costs), "fixed" (estimated,
    then taken as known), or a table of coefficients. `initial="joint"` also scores each plant's
    first state under the steady state. `gaps="skip"` accepts gaps in a plant's quarters.
    `damages` is a table of pollution damages, by default the paper's.
    """

    study = "enforcement"
    schemas = {table.name: table for table in (schema.PANEL, schema.COEFFICIENTS, schema.DAMAGES)}
    Settings = Settings
    Policy = Policy
    policies = POLICIES
    tuning = Tuning(tune=100, draws=400, contrasts=True)

    def __init__(self, *tables: Source | None, regulator: Source | None = None, **keywords: Any):
        # A bare word is a treatment, so that a misspelt one is not taken for a file.
        if regulator is not None and not (isinstance(regulator, str) and regulator.isidentifier()):
            if keywords.get("coefficients") is not None:
                raise SpecificationError("Give the regulator's table once, as regulator=.")
            keywords["coefficients"], regulator = regulator, None
        given = any(table is not None for table in (keywords.get("coefficients"), *tables[1:2]))
        regulator = regulator or ("fixed" if given else "two_stage")
        check_names("treatment of the regulator", [regulator], get_args(Stage))
        if given and regulator != "fixed":
            raise SpecificationError(
                f"regulator={regulator!r} estimates the coefficients. Leave out their table."
            )
        super().__init__(*tables, regulator=regulator, **keywords)

    def prepare(self) -> None:
        settings = self.settings
        panel = self._panel = read_panel(self.tables["panel"], settings.gaps == "skip", self.notes)
        limits.count(
            "The number of region, sector and gravity cells", len(panel.cells), _MOST_CELLS
        )
        self._damages = damages.by_cell(panel.cells, self.tables.get("damages"))
        self._factor: np.ndarray | None = None  # Of the covariance of estimated coefficients.
        if "coefficients" in self.tables:
            self._regulator = Regulator.read(self.tables["coefficients"], panel.cells, self.notes)
        else:
            self._regulator, self._factor, narrowed = FirstStage(panel).fit()
            self.caveats.extend(remarks(self._regulator, self._factor, narrowed))
        if not panel.status[panel.scored].any():
            self.caveats.append("No scored quarter is out of compliance, so no choice is seen.")

        actions = self._regulator.actions()
        pooled = Scorer(actions, settings.discount, IGNORED, histories.pooled(panel))
        self._center = classical.maximise(pooled, classical.CENTER, ridge=1.0).x
        self._pooled = pooled.anchored(self._center)
        initial = JOINT if settings.initial == "joint" else CONDITIONAL
        if initial == CONDITIONAL and self.classes == 1:
            initial = IGNORED
        by_plant, self.rows = histories.by_plant(panel, keep_idle=initial == JOINT)
        self._by_plant = replace(self._pooled, initial=initial, histories=by_plant)
        self._summed = self._pooled if initial == IGNORED else self._by_plant
        if self.classes > 1:  # A small class makes a funnel, in which longer steps diverge.
            self.tuning = replace(self.tuning, target_accept=0.95)
        elif settings.regulator != "joint":  # All but normal once whitened, so steps can be long.
            self.tuning = Tuning(tune=50, draws=400, growth=0.5, target_accept=0.6)
        self.units = panel.plants
        self.coords["coefficient"] = self._regulator.labels

    def declare(self) -> dict[str, Parameter]:
        parameters = {
            name: Parameter(Prior("Normal", mu=mean, sigma=sd), by_class=True)
            for name, mean, sd in zip(COSTS, classical.CENTER, classical.SPREAD, strict=True)
        }
        coefficients = Parameter(dims=("coefficient",), latent=True)
        if self.settings.regulator == "two_stage":
            parameters["regulator"] = replace(coefficients, default=self._regulator.vector)
        elif self.settings.regulator == "joint":
            standard = Prior("Normal", mu=0, sigma=1)
            parameters["regulator_shift"] = replace(coefficients, prior=standard, default=0.0)
            parameters["regulator"] = coefficients
        return parameters

    def derive(self, p: Values) -> dict[str, Any]:
        if self.settings.regulator != "joint":
            return {}
        shift = (data(self._factor) * p["regulator_shift"]).sum(axis=1)
        return {"regulator": data(self._regulator.vector) + shift}

    def likelihood(self, p: Values) -> Likelihood:
        costs, table = pt.stack([p[name] for name in COSTS], axis=1), None
        if self.settings.regulator == "joint":
            table = ops.regulator_actions(self._regulator, p["regulator"])
        return ops.plant_likelihood(costs, p[WEIGHTS], table, self._summed, self._by_plant)

    def start(self, index: int, rng: np.random.Generator) -> dict[str, Any]:
        """Classes scattered about the one-class estimate."""
        scatter = 0.15 * classical.SPREAD * rng.standard_normal((self.classes, 5))
        return dict(zip(COSTS, (self._center + scatter).T, strict=True)) | {"regulator_shift": 0.0}

    def adjust(self, draws: Draws, mode: Mode, rng: np.random.Generator) -> Draws:
        if self.settings.regulator != "two_stage" or self._factor is None:
            return draws

        def classes_at(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return _classes(self.draw_values(self.space.constrain(point[None]), 0))

        response = two_stage.response(self._summed, self._regulator, mode, classes_at)
        points = self.space.unconstrain(draws)
        shifts = rng.standard_normal((len(points), len(self._factor))) @ self._factor.T
        moved = self.space.constrain(points + shifts @ response.T)
        return moved | {"regulator": self._regulator.vector + shifts}

    def prior_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """The regulator's vague prior would make absurd panels, so its estimate stands in."""
        draws = super().prior_draws(count, rng)
        if self.settings.regulator == "two_stage":
            draws["regulator"] = np.tile(self._regulator.vector, (count, 1))
        return draws

    def review(self, fit: Any) -> Iterator[str]:
        if self.settings.regulator == "two_stage":
            before = fit.unadjusted
            ratios = {n: np.max(fit.draws[n].std(axis=0) / before[n].std(axis=0)) for n in COSTS}
            if ratios[name := max(ratios, key=ratios.__getitem__)] > _LINEAR:
                yield (
                    f"The regulator's uncertainty widens {name} {ratios[name]:.1f} times, too much "
                    'for a first-order correction. Fit again with regulator="joint".'
                )

    def regulator_table(self) -> pd.DataFrame:
        """The regulator's coefficients as `regulator=` takes them, with errors if estimated."""
        errors = None if self._factor is None else np.linalg.norm(self._factor, axis=1)
        return self._regulator.table(errors)

    def estimate(
        self, method: str = "qml", *, bootstrap: int = 0, grid: int | None = None, seed: int = 1
    ) -> pd.DataFrame:
        """The paper's estimators, with the regulator held at its estimate or its table.

        "qml" is the one-class quasi-likelihood. Its errors come from the Hessian, or from
        `bootstrap` resamples of the plants, each with the regulator estimated again. "gmm" puts
        weights on `grid` points (10,000 by default) around that estimate, and returns the points
        whose weight is positive.
        """
        check_names("method", [method], ["qml", "gmm"])
        if bootstrap if method == "gmm" else grid is not None:
            raise SpecificationError('bootstrap= goes with method="qml", and grid= with "gmm".')
        size = limits.count("grid", 10_000 if grid is None else grid, gmm.MOST_POINTS)
        panel, scorer = self._panel, self._pooled
        estimate, errors = classical.quasi_likelihood(scorer, self._center)
        if method == "gmm":
            return gmm.estimate(panel, scorer.actions, scorer.discount, estimate, size)
        if bootstrap:
            count = limits.count("bootstrap", bootstrap, limits.REPLICATIONS, least=2)
            estimated = None if self._factor is None else self._regulator
            arguments = (panel, estimated, count, limits.seed(seed))
            errors = classical.bootstrap_errors(scorer, estimate, *arguments)
        return estimators.table(COSTS, estimate, errors)

    def _industry(self, params: Values) -> Industry:
        regulator, actions = self._regulator, self._pooled.actions
        if not np.array_equal(params.get("regulator", regulator.vector), regulator.vector):
            regulator = regulator.at(params["regulator"])
            actions = regulator.actions()
        return Industry(regulator, actions, self._pooled.discount, self._damages, *_classes(params))

    def obstacle(self, policy: Any) -> str | None:
        if not (policy.needs_damages and np.isnan(self._damages).any()):
            return None
        sector = self._panel.cells["sector"][np.isnan(self._damages[:, 0])].iloc[0]
        return f"the paper gives no damages for sector {sector}. Pass your own as damages=."

    def solve_policies(
        self, params: Values, policies: Sequence[Any], seed: int, predictive: bool
    ) -> list[Outcomes]:
        industry = self._industry(params)
        return [outcomes.under(p, industry, self._panel, seed, predictive) for p in policies]

    def _simulate(self, params: Values, rng: np.random.Generator) -> Rows:
        industry, panel = self._industry(params), self._panel
        plants = (industry.weights, panel.bounds, panel.cell)
        return run_plants(industry.regulator, industry.baseline, *plants, rng)

    def replicate(self, params: Values, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        new = columns(self._simulate(params, rng), self._panel.bounds, self._panel.has_pair)
        return {"panel": self.tables["panel"].frame.assign(**new)}

    def statistics(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, float]:
        panel = read_panel(Table(tables["panel"], "panel"), skip_gaps=True)
        return statistics(panel, panel)

    def replicate_statistics(self, params: Values, rng: np.random.Generator) -> dict[str, float]:
        return statistics(self._simulate(params, rng), self._panel)


def _classes(params: Values) -> tuple[np.ndarray, np.ndarray]:
    return np.column_stack([params[name] for name in COSTS]), params[WEIGHTS]
