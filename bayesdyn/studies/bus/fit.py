"""The demand for engines, from a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesdyn import inference, limits
from bayesdyn.studies.bus import policies


class Fit(inference.Fit):
    def demand_curve(
        self, scales: Sequence[float] | None = None, draws: int = 200, prob: float = 0.9
    ) -> Any:
        """A figure of the yearly demand for engines against their cost, with its band."""
        from bayesdyn.report import plots

        sweep = np.unique(np.geomspace(0.25, 3, 21) if scales is None else scales)
        chosen = [policies.Policy(str(i), replacement_cost_scale=s) for i, s in enumerate(sweep)]
        effects = self.counterfactual(chosen, draws)
        demand = effects.draws["replacements_per_year"].to_numpy()[1:]
        labels = ("Replacement cost, as a multiple of today's", "Engines per bus and year")
        return self._marked(plots.curve(sweep, demand, limits.probability(prob), *labels))
