"""One sector's plants as arrays, in the forms that the production estimators take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.int64]
LANES = 16  # The filter's loops are fastest over a multiple of this many spells.


@dataclass(frozen=True)
class Panel:
    """Rows in order of plant and year.

    The columns of `logs` are capital, one or more kinds of labor, releases if they are known,
    materials and output. Those between capital and materials are the free inputs.
    """

    plant: Index
    year: Index
    logs: Array
    labor_kinds: int = 1

    @cached_property
    def continuing(self) -> Index:
        """The rows that follow the same plant's previous year."""
        return 1 + np.flatnonzero((np.diff(self.plant) == 0) & (np.diff(self.year) == 1))

    def resample(self, rng: np.random.Generator) -> tuple[Index, Index]:
        """Draw plants with replacement: the rows taken, and a new plant number for each."""
        _, first, length = np.unique(self.plant, return_index=True, return_counts=True)
        drawn = rng.integers(len(first), size=len(first))
        plant = np.repeat(np.arange(len(drawn)), length[drawn])
        offset = first[drawn] - (np.cumsum(length[drawn]) - length[drawn])
        return np.arange(len(plant)) + offset[plant], plant

    def yearly_means(self) -> Array:
        """For each row, the means of `logs` in its year."""
        _, year, count = np.unique(self.year, return_inverse=True, return_counts=True)
        return np.column_stack([np.bincount(year, column) / count for column in self.logs.T])[year]

    def centred(self) -> "Panel":
        """Less each year's means. A plant that is alone in a year says nothing then."""
        _, year, count = np.unique(self.year, return_inverse=True, return_counts=True)
        keep = count[year] > 1
        logs = (self.logs - self.yearly_means())[keep]
        return Panel(self.plant[keep], self.year[keep], logs, self.labor_kinds)

    def spells(self) -> tuple[Index, Index]:
        """The first row and the length of each run of consecutive years."""
        starts = np.ones(len(self.plant), dtype=bool)
        starts[self.continuing] = False
        first = np.flatnonzero(starts)
        return first, np.diff(first, append=len(self.plant))


def pack_spells(panels: list[Panel]) -> tuple[Array, Index, Array]:
    """The data of `production_kernel.filter_plants`, whose size does not grow with the plants.

    The likelihood is quadratic in the data, so the spells of one length can give way to the
    triangular factor of their matrix: made-up spells with the same cross products. Those of the
    longest spells are put in reverse, so that the ones still at zero in any year come first.
    """
    width = panels[0].logs.shape[1]
    longest = max(panel.spells()[1].max() for panel in panels)
    layout = np.zeros((len(panels), longest + 1, 4), dtype=np.int64)
    products = np.zeros((len(panels), 2 * width - 1, 2 * width - 1))
    blocks, offset = [], 0
    for s, panel in enumerate(panels):
        first, length = panel.spells()
        groups = []
        for years in np.unique(length)[::-1]:
            rows = first[length == years, None] + np.arange(years)
            group = np.linalg.qr(panel.logs[rows].reshape(len(rows), -1), mode="r")
            groups.append(group.reshape(len(group), years, width))
        rank = len(groups[0])
        groups[0] = np.pad(groups[0][::-1], ((LANES, 0), (0, 0), (0, 0)))
        for t in range(length.max()):
            block = np.vstack([group[:, t] for group in groups if group.shape[1] > t])
            skip = LANES + max(rank - (t + 1) * width, 0)
            skip -= (skip - len(block)) % LANES
            layout[s, t] = offset, len(block), (length > t).sum(), skip
            blocks.append(block)
            offset += len(block)
        pairs = np.hstack([panel.logs[panel.continuing], panel.logs[panel.continuing - 1, :-1]])
        products[s] = pairs.T @ pairs
    return np.ascontiguousarray(np.vstack(blocks).T), layout, products
