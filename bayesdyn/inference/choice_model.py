"""Dynamic choice with an observed state and logit shocks, as a `Model`."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import sparse

from bayesdyn.inference import simulation
from bayesdyn.inference.effects import Outcomes
from bayesdyn.inference.graphs import Interpreted, built_once
from bayesdyn.inference.likelihood import Likelihood
from bayesdyn.inference.model import Model
from bayesdyn.inference.parameters import WEIGHTS, Values
from bayesdyn.inference.solution import Solution, Solved
from bayesdyn.ops.choice import choice_log_probabilities
from bayesdyn.ops.tally import tally
from bayesdyn.ops.transitions import SparseTransitions, as_sparse
from bayesdyn.tables import ordinals

_BINS = 5  # Of states, in the predictive checks.


class ChoiceModel(Model):
    """A subclass gives the primitives, the outcomes and what a policy does to the parameters."""

    unit_column: ClassVar[str] = "unit"
    action_column: ClassVar[str] = "action"
    measures: Mapping[str, Callable[[Solved], float]]  # The outcomes.
    horizon: int | None = None  # Periods that a predictive draw covers; None for the panel's own.

    def primitives(self, p: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        """Utility, transitions and discount, as tensors of one class's parameters."""
        raise NotImplementedError

    def further_term(self, p: Values) -> Any:
        """A scalar tensor to add to the log likelihood, or None."""
        return None

    def apply(self, params: Values, policy: Any) -> Values:
        """The parameters under the policy."""
        raise NotImplementedError

    def prepare(self) -> None:
        frame = self.tables["panel"].frame
        self.unit, units = pd.factorize(frame[self.unit_column])
        self.units = pd.Index(units, name=self.unit_column)
        self.state = frame["state"].to_numpy(np.int64)
        self.action = frame[self.action_column].to_numpy(np.int64)
        # A spell is a unit's run of consecutive periods.
        gaps = (np.diff(self.unit) != 0) | (np.diff(ordinals(frame["period"])) != 1)
        self.begins = np.r_[True, gaps]

    def of_class(self, p: Values, k: int) -> Values:
        own = {name: x for name, x in p.items() if name != WEIGHTS}
        return Values({n: x[k] if self.parameters[n].by_class else x for n, x in own.items()})

    def _problem(self, p: Values, k: int) -> tuple[Any, SparseTransitions, Any]:
        utility, transitions, discount = self.primitives(self.of_class(p, k))
        return utility, as_sparse(transitions, utility.type.shape[::-1]), discount

    def likelihood(self, p: Values) -> Likelihood:
        tables = [choice_log_probabilities(*self._problem(p, k)) for k in range(self.classes)]
        states, actions = tables[0].type.shape
        cells, ones = self.state * actions + self.action, np.ones(self.unit.size)

        def sums(rows: np.ndarray, table: Any) -> Any:
            counts = sparse.csr_array((ones, (rows, cells)), (rows[-1] + 1, states * actions))
            return tally(counts, table.ravel())

        return Likelihood(
            terms=pt.stack([sums(self.unit, table) for table in tables]),
            total=sums(0 * self.unit, tables[0])[0] if self.classes == 1 else None,
            extra=self.further_term(p),
        )

    @property
    @built_once
    def problems(self) -> list[tuple[Interpreted, SparseTransitions]]:
        """By class: its utility, transition values and discount as a function, and its pattern."""
        inputs, result = self.evaluator.inputs, []
        for k in range(self.classes):
            utility, entries, discount = self._problem(inputs, k)
            outputs = [
                pt.as_tensor(x, dtype="float64") for x in (utility, entries.values, discount)
            ]
            result.append((Interpreted(inputs, outputs), entries))
        return result

    def solve(self, params: Values) -> list[Solution]:
        """Each class's solution."""
        solutions = []
        for function, entries in self.problems:
            utility, transitions, discount = function(params)
            solutions.append(Solution(utility, transitions, discount, entries.plan))
        return solutions

    def solve_policy(
        self, params: Values, policy: Any, rng: np.random.Generator, predictive: bool
    ) -> Outcomes:
        params = self.apply(params, policy)
        solutions, weights = self.solve(params), params[WEIGHTS]
        states = solutions[0].values.size
        start = np.bincount(self.state[self.begins], minlength=states).astype(float)
        steady = [solution.steady_state(start) for solution in solutions]
        choices = [np.exp(solution.log_probabilities) for solution in solutions]
        frequencies = [pi[:, None] * p for pi, p in zip(steady, choices, strict=True)]
        if predictive:
            counts = self._realise(solutions, steady, weights, rng)
            weights = np.array([c.sum() for c in counts]) / np.sum(counts)
            frequencies = [c / max(c.sum(), 1) for c in counts]
        totals = dict.fromkeys(self.measures, 0.0)
        for k in np.flatnonzero(weights).tolist():
            solved = Solved(
                self.of_class(params, k), choices[k], solutions[k].values, frequencies[k]
            )
            for name, measure in self.measures.items():
                totals[name] += weights[k] * float(measure(solved))
        return Outcomes(totals)

    def _realise(
        self,
        solutions: list[Solution],
        steady: list[np.ndarray],
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> list[np.ndarray]:
        """By class, the counts (states, actions) of the panel's units, from the steady state."""
        unit = self.unit
        if self.horizon:
            unit = np.repeat(np.arange(unit[-1] + 1), self.horizon)
        first = rng.random(unit[-1] + 1)
        starts = [np.searchsorted(np.cumsum(pi)[:-1], first, side="right")[unit] for pi in steady]
        begins = np.r_[True, np.diff(unit) != 0]
        (state, action, _), kind = self._walk(solutions, weights, unit, starts, begins, rng)
        counts = np.zeros((self.classes, *solutions[0].log_probabilities.shape))
        np.add.at(counts, (kind, state, action), 1)
        return list(counts)

    def _walk(
        self,
        solutions: list[Solution],
        weights: np.ndarray,
        unit: np.ndarray,
        starts: list[np.ndarray],
        begins: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulated rows of states, actions and entries, and the class of each."""
        kind = rng.choice(self.classes, unit[-1] + 1, p=weights)[unit]
        uniforms = rng.random((unit.size, 2))
        result = np.empty((3, unit.size), np.int64)
        for k, solution in enumerate(solutions):
            own = kind == k
            result[:, own] = solution.simulate(starts[k][own], begins[own], uniforms[own])
        return result, kind

    def walk(self, params: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The panel's spells simulated from their first states, as `_walk` returns them."""
        starts = [self.state] * self.classes
        return self._walk(self.solve(params), params[WEIGHTS], self.unit, starts, self.begins, rng)

    def simulate(self, params: Mapping[str, Any], seed: int = 1) -> pd.DataFrame:
        """A simulated panel with this one's units, periods and first states.

        With classes, the column `latent_class` gives each unit's.
        """
        values = self.complete(params)
        panel = self.replicate(values, simulation.generator(seed))["panel"]
        if self.classes == 1:
            return panel
        return panel.assign(latent_class=self.walk(values, simulation.generator(seed))[1])

    def replicate(self, params: Values, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        (state, action, _), _ = self.walk(params, rng)
        columns = {"state": state, self.action_column: action}
        return {"panel": self.tables["panel"].frame.assign(**columns)}

    def statistics(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, float]:
        """The mean state, and each action's share: overall, across units and by state."""
        state, action = (tables["panel"][name].to_numpy() for name in ("state", self.action_column))
        result = {"mean state": state.mean(), "sd of state": state.std()}
        edges = np.unique(np.linspace(0, self.state.max() + 1, _BINS + 1).astype(int))
        for a in range(1, self.problems[0][1].actions):
            name, taken = f"share with {self.action_column} = {a}", action == a
            result[name] = taken.mean()
            result[f"{name}, sd across units"] = np.std(
                np.bincount(self.unit, taken) / np.bincount(self.unit)
            )
            for low, high in zip(edges[:-1], edges[1:], strict=True):
                inside = taken[(low <= state) & (state < high)]
                result[f"{name}, states {low}-{high - 1}"] = (
                    inside.mean() if inside.size else np.nan
                )
        return result
