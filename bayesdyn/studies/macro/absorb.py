"""A regression with plant and year effects, reduced to a few numbers per sector and year."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesdyn.errors import SpecificationError
from bayesdyn.studies.macro.panel import Array, Index


@dataclass(frozen=True)
class Regression:
    """All that the likelihood needs, once plant effects are integrated out.

    Each sector's year effects, net of its plants', are rotated into independent contrasts:
    `contrast` ~ N(`index` kappa_1 + `years` year_effects, noise_sd^2 / `precision` +
    sector_shock_sd^2). The remaining `freedom` dimensions hold noise alone, with sum of squares
    `squares`.
    """

    contrast: Array
    precision: Array
    index: Array
    years: Array
    sector: Index
    squares: float
    freedom: float

    def noise(self) -> float:
        """An estimate of noise_sd."""
        return max(self.squares / self.freedom, 1e-12) ** 0.5

    def resolution(self) -> float:
        """About the smallest sector_shock_sd that the data can tell from 0."""
        return self.noise() * float(self.precision @ self.precision) ** -0.25

    def partial_index(self) -> Array:
        """The part of the index that the year effects do not explain, weighted."""
        root = np.sqrt(self.precision)
        years, index = self.years * root[:, None], self.index * root
        return index - years @ np.linalg.lstsq(years, index, rcond=1e-10)[0]

    def least_squares(self) -> tuple[float, float]:
        """The slope with plant and year effects, and its standard error clustered by sector."""
        root, index = np.sqrt(self.precision), self.partial_index()
        design = np.column_stack([self.index, self.years]) * root[:, None]
        fit = np.linalg.lstsq(design, self.contrast * root, rcond=1e-10)[0]
        scores = np.bincount(self.sector, index * (self.contrast * root - design @ fit))
        groups = len(np.unique(self.sector))
        # With two sectors the scores cancel by construction, and say nothing of the error.
        variance = scores @ scores * groups / (groups - 1) if groups > 2 else np.nan
        return fit[0], float(np.sqrt(variance) / (index @ index))


def absorb(
    change: Array, weight: Array, plant: Index, year: Index, sector: Index, index_change: Array
) -> Regression:
    """Reduce a row per plant and year to a few numbers per sector and year.

    `year` and `sector` number the rows and columns of `index_change`.
    """
    years = len(index_change)
    pieces, squares, freedom = [], 0.0, 0
    for j in np.unique(sector):
        rows = np.flatnonzero(sector == j)
        _, unit = np.unique(plant[rows], return_inverse=True)
        w, total = weight[rows], np.bincount(unit, weight[rows])
        y = change[rows] - (np.bincount(unit, w * change[rows]) / total)[unit]
        seen = sparse.csr_array((w / np.sqrt(total[unit]), (unit, year[rows])), (len(total), years))
        gram = np.diag(np.bincount(year[rows], w, years)) - (seen.T @ seen).toarray()
        precision, axes = np.linalg.eigh(gram)
        kept = precision > 1e-11 * w.sum()
        precision, axes = precision[kept], axes[:, kept].T
        contrast = axes @ np.bincount(year[rows], w * y, years) / precision
        squares += w @ y**2 - precision @ contrast**2
        freedom += len(rows) - len(total) - len(precision)
        pieces.append((contrast, precision, axes @ index_change[:, j], axes, np.full(len(axes), j)))
    if freedom < 1:
        raise SpecificationError(
            "The effect of regulation needs several plants of a sector, each seen in three "
            'consecutive years that the index covers. Add data, or pass parts=("production",).'
        )
    contrast, precision, index, axes, sectors = map(np.concatenate, zip(*pieces, strict=True))
    regression = Regression(contrast, precision, index, axes, sectors, squares, float(freedom))
    size = np.sqrt(precision.sum()) * np.abs(index_change).max()
    if np.linalg.norm(regression.partial_index()) <= 1e-5 * size:
        raise SpecificationError(
            "The year and plant effects absorb kappa_1, because the index moves alike in all "
            "sectors, or along straight lines. Give an index that differs by sector, or pass "
            'parts=("production",) to take kappa_1 from the published estimate.'
        )
    return regression
