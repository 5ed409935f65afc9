"""What a fit of this study answers beyond the counterfactuals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesdyn import inference, limits
from bayesdyn.errors import SolverError, SpecificationError, check_names
from bayesdyn.inference import Values, checks
from bayesdyn.inference.bands import band
from bayesdyn.studies.allowances import accuracy, gap
from bayesdyn.studies.allowances.outcomes import PhaseOne
from bayesdyn.studies.allowances.policies import POLICIES, Policy
from bayesdyn.studies.allowances.problem import Problem

_PROFIT_MARGIN = 0.1
_REVIEW_DRAWS = (30, 200)  # The second only where the first leaves a doubt.
_TOLERATED_SHIFT = 0.1


class Fit(inference.Fit):
    def _forecasts(self, draws: int, seed: int) -> tuple[list[Values], Any]:
        values = self.values(draws)
        return values, gap.forecasts(self.model, values, limits.seed(seed))

    def _belief_notes(self) -> list[str]:
        """A word if the rational belief is not fitted to these prices."""
        if all(regression.pairs for regression in self.model.market.phases):
            return []
        return ["The rational belief is wholly or partly that of Chen (2018), taken as certain."]

    def belief_gap(self, prob: float = 0.9, draws: int = 1000, seed: int = 1) -> pd.DataFrame:
        """By group and year: the believed and the rational forecast of next year's price.

        `gap` is the first less the second, and `gap_positive` its probability of being above 0.
        `adaptive_gap` is against a regression on the prices known at the time.
        """
        table = gap.table(self._forecasts(draws, seed)[1], prob)
        return self._noted(table, *self._belief_notes())

    def belief_claims(self, draws: int = 1000, seed: int = 1) -> pd.DataFrame:
        """The posterior probability of each of the paper's findings on beliefs."""
        found = gap.claims(self.model, *self._forecasts(draws, seed))
        return self._noted(found.rename_axis("claim").to_frame(), *self._belief_notes())

    def plot_beliefs(self, prob: float = 0.9, draws: int = 1000, seed: int = 1) -> Any:
        """A matplotlib figure of actual prices, and of the forecasts made a year before."""
        from bayesdyn.report import plots

        lines = gap.lines(self._forecasts(draws, seed)[1])
        return self._marked(plots.paths(lines, limits.probability(prob)))

    def forgone_payoffs(
        self, against: str = "model", prob: float = 0.9, draws: int = 200, progress: bool = True
    ) -> pd.DataFrame:
        """By Phase I firm: the dollars a year that rational beliefs would have gained it.

        The gain is over the firm's path in the model, or `against="recorded"`, over its records as
        in the paper's Table 8. The shares are of a profit of a tenth of `revenue`.
        """
        check_names("comparison", [against], ("model", "recorded"))
        model, prob = self.model, limits.probability(prob)
        if reason := model.obstacle(POLICIES["full_information"]):
            raise SpecificationError(f"Forgone payoffs do not apply: {reason}")

        def task(model: Any, values: Values) -> np.ndarray:
            phase, baseline = PhaseOne(model, values), Policy(name="baseline")
            actual = phase.follow(baseline) if against == "model" else phase.recorded()
            paths = [phase.follow(POLICIES["full_information"]), actual]
            informed, own = phase.dynamic_payoffs(baseline, paths)
            return phase.mean(informed - own, phase.firms)

        gains = np.array(self.over_draws("Solving payoffs", task, draws, progress))
        firms = model.firm_constants[model.firm_constants.phase_one]
        table = pd.DataFrame(band(gains, prob), firms.index)
        if "revenue" in firms:
            shares = table.div(_PROFIT_MARGIN * firms.revenue.where(firms.revenue > 0), axis=0)
            table[["share", "share_lower", "share_upper"]] = shares
        return self._noted(table, *self._belief_notes())

    def grid_check(self, draws: int = 100) -> pd.DataFrame:
        """How far a grid twice as fine would move each posterior mean, in posterior sd.

        To first order that is the covariance of the parameter with the change in log likelihood.
        """
        model, values = self.model, self.values(draws)
        finer = Problem(model.tables, model.firm_constants, accuracy.finer(model.settings))

        def total(params: Values, problem: Problem) -> float:
            return special.logsumexp(model.by_class(params, problem), axis=0).sum()

        changes = np.array([total(v, finer) - total(v, model.problem) for v in values])
        names = [name for name in model.parameters if name in self.draws]
        shaped = {
            name: np.reshape([v[name] for v in values], (-1, *self.draws[name].shape[1:]))
            for name in names
        }
        points = checks.scalars(model, shaped, names)
        terms = ((points - points.mean()) / points.std()).mul(changes - changes.mean(), axis=0)
        table = pd.DataFrame({"shift": terms.sum() / (len(terms) - 1), "mc_error": terms.sem()})
        return table.rename_axis("parameter")

    def review_grid(self) -> list[str]:
        """Note the accuracy of the solution, and return it as a problem if it is poor."""
        model = self.model
        remedy = "Raise stock_nodes and heat_nodes, and lower price_step."
        try:
            for draws in _REVIEW_DRAWS:
                table = self.grid_check(draws).fillna(0.0)
                if table["shift"].abs().max() <= _TOLERATED_SHIFT:
                    break
            costs, beliefs = model.inputs(self.values(1)[0])
            residuals = abs(
                np.r_[*(accuracy.euler_residuals(model.problem, costs, b) for b in beliefs)]
            )
        except (SolverError, SpecificationError) as error:
            return [f"The accuracy of the grid could not be checked. {error}"]
        size = table["shift"].abs()
        moved = f"A grid twice as fine would move {size.idxmax()} by {size.max():.2f} posterior sd"
        self.notes.append(
            f"{moved}, and no mean by more. Euler residuals at one draw average "
            f"{residuals.mean():.2g} $/ton, and reach {residuals.max():.2g}."
        )
        return (
            [f"{moved}. {remedy}"] if (size - 2 * table.mc_error > _TOLERATED_SHIFT).any() else []
        )

    def report_tables(self) -> dict[str, pd.DataFrame]:
        shown = ["price", "realised", "believed", "rational", "gap", "gap_lower", "gap_upper"]
        tables = {
            "Believed and rational forecasts of next year's price": self.belief_gap()[shown],
            "The paper's findings on beliefs": self.belief_claims(),
        }
        if self.model.obstacle(POLICIES["full_information"]) is None:
            forgone = self.forgone_payoffs(draws=100, progress=False)
            tables["Payoffs forgone through biased beliefs, in dollars a year"] = forgone
        return tables


# The two are functions of a fit as well as its methods.
belief_gap = Fit.belief_gap
forgone_payoffs = Fit.forgone_payoffs
