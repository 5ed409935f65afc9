"""Production with inputs and productivity modelled together, as in `production_kernel`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import optimize
from threadpoolctl import threadpool_limits

from bayesdyn.inference import Parameter, Prior, Values
from bayesdyn.ops.kernel import KernelOp
from bayesdyn.studies.macro.blocks import from_logs
from bayesdyn.studies.macro.classical import least_squares
from bayesdyn.studies.macro.panel import Array, pack_spells
from bayesdyn.studies.macro.production import Production
from bayesdyn.studies.macro.production_kernel import filter_plants, scale_gradient
from bayesdyn.studies.macro.settings import Settings
from bayesdyn.tables import Table

FILTER = KernelOp(filter_plants, scale_gradient, gradients=1, outputs=(1, 2))
MAX_PERSISTENCE = 0.97
# Least squares overstates the inputs that respond to productivity. Searches start at these
# multiples of its estimates.
SHRINKAGE = (0.9, 0.6)


class StateSpace(Production):
    """Identified as in dynamic-panel GMM: by this year's capital and last year's inputs."""

    def __init__(self, plants: Table, sectors: list[str], settings: Settings) -> None:
        super().__init__(plants, sectors, settings)
        self.centred = [panel.centred() for panel in self.panels]
        if alone := sum(map(len, self.rows)) - sum(len(panel.year) for panel in self.centred):
            note = f"Production drops {alone:,} rows that are alone in their sector and year."
            self.notes = [*self.notes, note]
        self.data = pack_spells(self.centred)
        spells = self.data[1][:, :, 2]
        spells -= spells > 1  # A year's means use up one plant.
        self.pairs = np.tril_indices(len(self.inputs), -1)
        self.coords = {
            "sector": self.sectors,
            "input": self.inputs,
            "lagged_input": self.inputs,
            "free_input": self.inputs[1:-1],
            "input_pair": [f"{self.inputs[i]}:{self.inputs[j]}" for i, j in np.c_[self.pairs]],
        }

    def _law(self) -> dict[str, Parameter]:
        """The parameters other than elasticities."""
        size = len(self.inputs)
        spread, response = Prior("HalfNormal", sigma=1), Prior("Normal", mu=0, sigma=5)
        lkj = 2 + (size - 2 - self.pairs[1]) / 2  # These betas make the correlation LKJ(2).

        def detail(prior: Prior, *dims: str, **bounds: Any) -> Parameter:
            return Parameter(prior, ("sector", *dims), latent=True, **bounds)

        return {
            "persistence": Parameter(Prior("Beta", alpha=4, beta=2), ("sector",)),
            "productivity_sd": Parameter(spread, ("sector",), lower=0),
            "output_noise_sd": Parameter(spread, ("sector",), lower=0),
            "initial_sd": detail(spread, lower=0),
            "lagged_response": detail(response, "input"),
            "free_response": detail(response, "free_input"),
            "materials_response": detail(Prior("HalfNormal", sigma=5), lower=0),
            "initial_slope": detail(Prior("Normal", mu=0, sigma=1), "input"),
            "input_sd": detail(spread, "input", lower=0),
            "input_persistence": detail(
                Prior("Normal", mu=0.5 * np.eye(size), sigma=0.5), "input", "lagged_input"
            ),
            "input_dependence": detail(
                Prior("Beta", alpha=lkj, beta=lkj), "input_pair", lower=0, upper=1
            ),
        }

    def declare(self) -> dict[str, Parameter]:
        return super().declare() | self._law()

    def _columns(self) -> list[tuple[str | None, int]]:
        """The kernel's vector, piece by piece: a parameter or None for zero, and a length."""
        size, law = len(self.inputs), list(self._law())
        return [
            *((name, 1) for name in law[:4]),
            *((name, 1) for name in self.names),
            *[(None, 1)] * self.settings.value_added,
            ("lagged_response", size),
            (None, 1),  # Capital is chosen before the shock is seen.
            ("free_response", size - 2),
            ("materials_response", 1),
            ("initial_slope", size),
            ("input_sd", size),
            ("input_persistence", size * size),
            ("input_dependence", len(self.pairs[0])),
        ]

    def log_likelihood(self, p: Values) -> Any:
        count = len(self.sectors)
        pieces = [
            p[name].reshape((count, length)) if name else pt.zeros((count, length))
            for name, length in self._columns()
        ]
        pieces[-1] = 2 * pieces[-1] - 1
        return FILTER(pt.concatenate(pieces, axis=1), *self.data).sum()

    def start(self) -> dict[str, Any]:
        """Each sector's own mode: one joint search would have to be lucky in all at once."""
        with threadpool_limits(1):
            best = np.array([self._search(j) for j in range(len(self.sectors))])
        values, at, declared = {}, 0, self.declare()
        for name, length in self._columns():
            if name:
                shape = [len(self.coords[dim]) for dim in declared[name].dims]
                values[name] = best[:, at : at + length].reshape(shape)
            at += length
        values["input_dependence"] = (values["input_dependence"] + 1) / 2
        return values

    def _search(self, j: int) -> Array:
        """The kernel's vector at the best of a few penalised maxima of sector j's likelihood."""
        data, layout, products = self.data
        limits = {None: (0.0, 0.0), "persistence": (0.05, 0.99), "input_dependence": (-0.99, 0.99)}
        floors = {name: 0.002 if p.lower == 0 else -np.inf for name, p in self.declare().items()}
        bounds = [
            limits.get(name) or (floors[str(name)], np.inf)
            for name, length in self._columns()
            for _ in range(length)
        ]
        rows = len(self.centred[j].year)

        def loss(x: Array) -> tuple[float, Array]:
            value, gradient = filter_plants(x[None], data, layout[j : j + 1], products[j : j + 1])
            return (0.05 * x @ x - value[0]) / rows, (0.1 * x - gradient[0]) / rows

        found = [
            optimize.minimize(
                loss,
                np.clip(self._guess(j, shrinkage), *np.transpose(bounds)),
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options={"maxcor": 20, "maxiter": 300, "ftol": 1e-9},
            )
            for shrinkage in SHRINKAGE
        ]
        return min(found, key=lambda result: result.fun).x

    def _guess(self, j: int, shrinkage: float) -> Array:
        """The kernel's vector by regressions that take the residual for productivity."""
        panel = self.centred[j]
        theta = least_squares(panel, self.settings.value_added)[0]
        theta[1:] *= shrinkage
        w, now = panel.logs[:, :-1], panel.continuing
        z = panel.logs[:, -1] - w @ theta
        rho = np.clip(z[now] @ z[now - 1] / (z[now - 1] @ z[now - 1]) + 0.1, 0.3, 0.9)
        xi = z[now] - rho * z[now - 1]
        x = np.column_stack([w[now - 1], z[now - 1], xi])
        b = np.linalg.lstsq(x, w[now])[0]
        sd, slope = (w[now] - x @ b).std(axis=0), np.linalg.lstsq(w, z)[0]
        scalars = rho, 0.7 * xi.std(), 0.5 * xi.std(), 0.5 * z.std()
        rest = b[-2], 2 * b[-1], slope, sd, b[:-2].T.ravel(), np.zeros(len(self.pairs[0]))
        return np.concatenate([scalars, theta, *rest])

    def review(self, draws: Mapping[str, Array]) -> Iterable[str]:
        flexible = np.sum([draws[name].mean(axis=0) for name in self.names[1:]], axis=0)
        for wrong, what in (
            (
                draws["persistence"].mean(axis=0) > MAX_PERSISTENCE,
                f"productivity's persistence is above {MAX_PERSISTENCE}, so the elasticities rest "
                "on yearly changes, which noise in the inputs biases toward 0",
            ),
            (
                flexible > MAX_PERSISTENCE,
                "the elasticities of the flexible inputs sum to about 1 or more, a sign that the "
                "model took shocks to an input's price for productivity",
            ),
        ):
            if wrong.any():
                listed = ", ".join(np.array(self.sectors)[wrong])
                yield f'In sector {listed}, {what}. Compare with a fit by method="proxy".'

    def replicate(self, plants: pd.DataFrame, p: Values, rng: np.random.Generator) -> pd.DataFrame:
        """New histories from each spell's first inputs, around the observed yearly means."""
        columns, size = [*self.inputs, "output"], len(self.inputs)
        values = plants[columns].to_numpy(dtype=float, copy=True)
        for j, (theta, panel) in enumerate(zip(self.theta(p), self.panels, strict=True)):
            own = {name: p[name][j] for name in self._law()}
            partial = np.eye(size)
            partial[self.pairs] = 2 * own["input_dependence"] - 1
            left = np.cumprod(np.c_[np.ones(size), np.sqrt(1 - partial[:, :-1] ** 2)], axis=1)
            factor = own["input_sd"][:, None] * partial * left
            response = np.r_[0.0, own["free_response"], own["materials_response"]]
            means, (first, length) = panel.yearly_means(), panel.spells()
            w = (panel.logs - means)[:, :-1]
            z = w @ own["initial_slope"] + own["initial_sd"] * rng.standard_normal(len(w))
            for t in range(1, length.max()):
                now = first[length > t] + t
                xi = own["productivity_sd"] * rng.standard_normal(len(now))
                w[now] = (
                    w[now - 1] @ own["input_persistence"].T
                    + np.outer(z[now - 1], own["lagged_response"])
                    + np.outer(xi, response)
                    + rng.standard_normal((len(now), size)) @ factor.T
                )
                z[now] = own["persistence"] * z[now - 1] + xi
            y = w @ theta + z + own["output_noise_sd"] * rng.standard_normal(len(w))
            values[self.rows[j]] = from_logs(means + np.c_[w, y], self.settings.logs)
        return plants.assign(**dict(zip(columns, values.T, strict=True)))
