"""The panel as the distinct histories that the filter runs over."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdyn.studies.water.schema import PROJECTS
from bayesdyn.studies.water.stages import ENDED, MISSING_QUARTERS, UNRECORDED


@dataclass(frozen=True)
class Histories:
    """Codes of shape (histories, years), counted from each system's first year."""

    quarters: np.ndarray
    projects: np.ndarray
    costs: np.ndarray
    systems: pd.Index
    rows: np.ndarray  # Each system's history.
    first_years: np.ndarray  # By system.
    lengths: np.ndarray  # By system, with any years that it skips.

    @classmethod
    def of(cls, panel: pd.DataFrame, until: int | None = None) -> "Histories":
        """From a checked panel. With `until`, every system goes on unseen up to that year."""
        unit, systems = pd.factorize(panel["system"])
        years = panel["year"].groupby(unit)
        first = years.min().to_numpy()
        lengths = (years.max().to_numpy() if until is None else until) - first + 1
        inside = np.arange(lengths.max()) < lengths[:, None]
        quarters = np.full(inside.shape, MISSING_QUARTERS, np.int8)
        projects = np.where(inside, UNRECORDED, ENDED).astype(np.int8)
        costs = np.zeros(inside.shape)
        cell = unit, panel["year"].to_numpy() - first[unit]
        quarters[cell] = panel["violation_quarters"].fillna(MISSING_QUARTERS)
        kind = pd.Index(PROJECTS).get_indexer(panel["project"])
        projects[cell] = np.where(kind < 0, UNRECORDED, kind)
        costs[cell] = panel["cost"]

        # The filter takes neighbours together, so those that need the same work are put together.
        work = np.column_stack([(projects == UNRECORDED).any(axis=1), lengths])
        keys = np.hstack(
            [work.astype(">u2").view(np.int8), projects, quarters, costs.view(np.int8)]
        )
        records = keys.view(f"V{keys.shape[1]}").ravel()
        _, kept, rows = np.unique(records, return_index=True, return_inverse=True)
        index = pd.Index(systems, name="system")
        return cls(quarters[kept], projects[kept], costs[kept], index, rows, first, lengths)

    def arrays(self, part: slice = slice(None)) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.quarters[part], self.projects[part], self.costs[part]
