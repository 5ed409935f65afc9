"""What a macro fit answers beyond the usual."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesdyn import inference, limits
from bayesdyn.errors import SpecificationError
from bayesdyn.inference.noted import noted
from bayesdyn.studies.macro.policies import Equilibrium
from bayesdyn.studies.macro.production import GROSS


class Fit(inference.Fit):
    @cached_property
    def _classical(self) -> pd.Series | str:
        """The classical point estimates, or why there are none."""
        try:
            return self.model.estimate(bootstrap=0)["estimate"]
        except SpecificationError as error:
            return f"There is no classical estimate. {error}"

    def summary(self, var_names: Sequence[str] | None = None, **keywords: Any) -> pd.DataFrame:
        """ArviZ's table, with the classical estimates of `Model.estimate` in a last column."""
        table = pd.DataFrame(super().summary(var_names, **keywords))
        if isinstance(self._classical, str):
            return noted(table, [*self.warnings, self._classical])
        notes = self.warnings
        if self.model.production.fitted and not self.model.settings.value_added:
            notes.append(f"`classical` holds the Levinsohn-Petrin estimator. {GROSS}")
        return noted(table.assign(classical=self._classical), notes)

    def cross_elasticities(
        self,
        equilibrium: Equilibrium = "general",
        linkages: bool = True,
        *,
        quantile: float | None = None,
        draws: int = 200,
    ) -> pd.DataFrame:
        """The posterior mean of `Model.cross_elasticities`, or the given quantile of each cell."""
        self.model.require_estimates()
        tables = [
            self.model.cross_elasticities(values, equilibrium, linkages)
            for values in self.values(draws)
        ]
        if quantile is None:
            cells = np.mean(tables, axis=0)
        else:
            cells = np.quantile(tables, limits.probability(quantile), axis=0)
        return self._noted(pd.DataFrame(cells, tables[0].index, tables[0].columns))
