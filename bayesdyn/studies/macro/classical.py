"""Production functions by the method of Levinsohn and Petrin (2003), and by least squares.

Elasticities come in the order of a `Panel`'s inputs. With value added, that of materials is 0.
"""

import numpy as np
from scipy import linalg, optimize, stats

from bayesdyn.errors import SpecificationError
from bayesdyn.inference import estimators
from bayesdyn.studies.macro.panel import Array, Panel

MIN_PLANTS = 20
STARTS = ((0.1, 0.3), (0.1, 0.7), (0.3, 0.5), (0.6, 0.2))  # for capital and materials


def _powers(z: Array) -> Array:
    square = z * z
    return np.array([np.ones_like(z), z, square, square * z])


def least_squares(panel: Panel, value_added: bool) -> tuple[Array, Array]:
    """Elasticities and their standard errors, clustered by plant."""
    logs = panel.logs - panel.logs.mean(axis=0)
    x = logs[:, : -2 if value_added else -1]
    theta, covariance = estimators.least_squares(x, logs[:, -1], panel.plant)
    plants = len(np.unique(panel.plant))
    error = np.sqrt(np.diag(covariance) * plants / (plants - 1))
    return np.pad(theta, (0, int(value_added))), np.pad(error, (0, int(value_added)))


class LevinsohnPetrin:
    """The estimator on one panel. `theta` is the estimate.

    Step (a) regresses output on the free inputs and a polynomial in capital and materials. Step
    (b) finds the other elasticities from the surprise in productivity, given a cubic law of motion.
    """

    def __init__(
        self, panel: Panel, value_added: bool, degree: int, start: Array | None = None
    ) -> None:
        if start is None and len(np.unique(panel.plant[panel.continuing])) < MIN_PLANTS:
            raise SpecificationError(
                f"The proxy method needs {MIN_PLANTS} plants in each sector that are seen in "
                "consecutive years. Merge small sectors, or leave them out."
            )
        self.panel, self.value_added, self.degree = panel, value_added, degree
        self.now, self.before = panel.continuing, panel.continuing - 1
        self.logs = panel.logs - panel.logs.mean(axis=0)
        k, m = (np.vander(x / x.std(), degree + 1, True) for x in self.logs[:, [0, -2]].T)
        terms = np.array(
            [k[:, i] * m[:, j] for i in range(degree + 1) for j in range(degree + 1 - i)]
        )
        scale, axes = np.linalg.eigh(terms @ terms.T)
        kept = scale > 1e-12 * scale[-1]
        self.basis = terms.T @ (axes[:, kept] / np.sqrt(scale[kept]))
        self.fitted = self.basis @ (self.basis.T @ self.logs)
        self.rest = self.logs - self.fitted
        free = self.rest[:, 1:-2]
        if np.linalg.eigvalsh(free.T @ free)[0] < 1e-10 * len(free):
            raise SpecificationError(
                "Labor and releases do not vary given capital and materials, so the proxy method "
                "cannot tell their elasticities. Check that no column repeats another."
            )
        self.theta = np.zeros(self.logs.shape[1] - 1)
        self.theta[1:-1] = np.linalg.solve(free.T @ free, free.T @ self.rest[:, -1])
        self.searched = [0] if value_added else [0, len(self.theta) - 1]
        self._rows = [
            x.T.copy()
            for x in (self.logs[self.now], self.fitted[self.now], self.fitted[self.before])
        ]
        lagged = self.logs[self.before][:, [0, -2, *range(1, 1 + panel.labor_kinds)]]
        instruments = np.column_stack([self.logs[self.now, 0], lagged])
        self.instruments = instruments - instruments.mean(axis=0)
        starts = (
            np.array(STARTS)[:, : len(self.searched)] if start is None else [start[self.searched]]
        )
        found = [
            optimize.least_squares(self._objective, x, method="lm", ftol=1e-12, x_scale=1.0)
            for x in starts
        ]
        self.theta[self.searched] = min(found, key=lambda result: result.cost).x

    def _surprise(self, searched: Array) -> tuple[Array, Array, Array]:
        """Output less its forecast, the powers of last year's productivity, and their weights."""
        a = np.append(-self.theta, 1.0)
        a[self.searched] = -searched
        residual, z, lagged = (a @ x for x in self._rows)
        powers = _powers(lagged)
        law = np.linalg.solve(powers @ powers.T, powers @ z)
        return residual - law @ powers, powers, law

    def _objective(self, searched: Array) -> Array:
        surprise = self._surprise(searched)[0]
        return surprise if self.value_added else surprise @ self.instruments / len(surprise)

    def bootstrap(self, replications: int, rng: np.random.Generator) -> Array:
        """Standard errors from drawing plants with replacement. Searches start at the estimate."""
        panel, draws = self.panel, []
        for _ in range(replications):
            rows, plant = panel.resample(rng)
            drawn = Panel(plant, panel.year[rows], panel.logs[rows], panel.labor_kinds)
            draws.append(LevinsohnPetrin(drawn, self.value_added, self.degree, self.theta).theta)
        return np.std(draws, axis=0, ddof=1) if draws else np.full(len(self.theta), np.nan)

    def conditions(self) -> tuple[Array, Array]:
        """(b, A) such that b - A theta are both steps' sample moments, scaled to unit covariance.

        The covariance is clustered by plant, and carries the error in step (a)'s polynomial into
        step (b). The law of motion is concentrated out. The moments are expanded to first order
        around the estimate, because they have other roots, which do not minimise its criterion.
        """
        a, searched = np.append(-self.theta, 1.0), self.theta[self.searched]
        surprise, powers, law = self._surprise(searched)
        instruments = self.instruments
        if self.value_added:  # the first-order condition of least squares
            change = self._surprise(searched - 1e-5)[0] - self._surprise(searched + 1e-5)[0]
            instruments = change[:, None] / 2e-5
        logs, fitted, lagged = (x.T for x in self._rows)
        free, noise = self.rest[:, 1:-2], self.rest @ a
        second = np.column_stack([powers.T, instruments])
        carried = second * ((law[1:] * [1, 2, 3]) @ powers[:3])[:, None]

        scores = np.zeros((len(noise), second.shape[1] + free.shape[1]))
        steps = second.shape[1]
        scores[self.now, :4] = (powers * (fitted @ a - law @ powers)).T
        scores[self.now, 4:steps] = instruments * surprise[:, None]
        scores[:, steps:] = free * noise[:, None]
        moments = scores.sum(axis=0)
        effect = -self.basis[self.before].T @ carried
        effect[:, :4] += self.basis[self.now].T @ powers.T
        scores[:, :steps] += noise[:, None] * (self.basis @ effect)
        scores = estimators.group_sums(self.panel.plant, scores)
        scores -= scores.mean(axis=0)
        root = np.linalg.cholesky(scores.T @ scores * len(scores) / (len(scores) - 1))

        slopes = np.vstack([powers @ fitted, instruments.T @ logs, free.T @ self.rest])[:, :-1]
        slopes[:steps] -= carried.T @ lagged[:, :-1]
        by_law = np.pad(second.T @ powers.T, ((0, free.shape[1]), (0, 0)))
        left = linalg.null_space(np.linalg.solve(root, by_law).T).T @ np.linalg.inv(root)
        return left @ (moments + slopes @ self.theta), left @ slopes

    def overidentification(self) -> tuple[float, float]:
        """Hansen's J and its p-value, one efficient step from the estimate. For gross output."""
        target, design = self.conditions()
        miss = target - design @ np.linalg.lstsq(design, target)[0]
        return float(miss @ miss), stats.chi2.sf(miss @ miss, len(target) - len(self.theta))
