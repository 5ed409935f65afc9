"""From parameter values to the `World` in which histories are simulated."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from bayesdyn.inference import Values
from bayesdyn.studies.monitoring import autoregression as ar
from bayesdyn.studies.monitoring import kernel
from bayesdyn.studies.monitoring.design import Block
from bayesdyn.studies.monitoring.histories import World
from bayesdyn.studies.monitoring.system import System

_GRID = np.linspace(-8, 8, 161)  # For log sigma, in widths around its mode.


@dataclass(frozen=True)
class Plants:
    """Each plant's own values in the outcome equation."""

    group: np.ndarray
    mean: np.ndarray
    rho: np.ndarray
    sigma: np.ndarray

    @property
    def sd(self) -> np.ndarray:
        return self.sigma / np.sqrt(np.maximum(1 - self.rho**2, 1e-12))


def _pick(logs: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    """For each column, a row drawn by its log weight; without `rng`, the heaviest."""
    if rng is None:
        return logs.argmax(axis=0)
    below = softmax(logs, axis=0).cumsum(axis=0)[:-1]
    return (below < rng.random(logs.shape[1])).sum(axis=0)


class Forward:
    """The regressors, split into those that a history simulates and those that stay as observed."""

    def __init__(self, system: System, blocks: Mapping[str, Block]) -> None:
        self.system, self.blocks = system, dict(blocks)
        panel, agencies = system.panel, system.agencies
        self.shape = panel.present.shape
        self.fining = "imm" if "imm" in agencies else agencies[0]
        self.states = [
            *(f"past_inspections_{agency}" for agency in agencies),
            *(f"others_{agency}" for agency in agencies),
            f"past_fines_{self.fining}",
            *(f"probability_{agency}" for agency in agencies),
        ]
        self.observed = {
            name: np.reshape([part.filled(x) for x in part.names], (-1, *self.shape))
            for name, part in blocks.items()
        }
        # The part of each sum of fines or actions that falls in the sample, which a policy scales.
        self.enforcement = {}
        for name, counts in panel.grids.items():
            if name.startswith(("fines_", "actions_")):
                inside = np.arange(len(counts))[:, None] >= panel.first
                self.enforcement[f"past_{name}"] = panel.past(counts * inside)
        inherited, visits = [], []
        for agency, equation in system.inspections.items():
            counts = panel.grids[f"inspections_{agency}"].copy()
            sample = counts[panel.first :]
            visits.append(sample[equation.signs > 0].mean())
            sample[equation.used] = 0.0
            inherited.append(panel.past(counts))
        self.inherited, self.visits = np.array(inherited), np.array(visits)
        self.threshold = self._threshold()
        self.reported = np.zeros(self.shape, bool)
        if system.pollution is not None:
            self.reported = system.pollution.used
        self.months = list(panel.periods)
        fines = [panel[f"fines_{agency}"] for agency in panel.named("fines_")]
        self.fines = np.nansum(fines, axis=(0, 2)) if fines else None  # Observed, by period.

    def _threshold(self) -> np.ndarray:
        """The outcome's index at the limit; infinite where there is none."""
        panel, outcome = self.system.panel, self.system.outcome
        if not self.system.continuous:
            pollution = self.system.pollution
            known = pollution is not None and pollution.used.any(axis=0)
            return np.where(known, 0.0, np.inf) + np.zeros(self.shape)
        limit = panel.column("limit")
        flow = panel.column("flow") if outcome == "load" else np.full(self.shape, 1000.0)
        if limit is None or flow is None:
            return np.full(self.shape, np.inf)
        flow = np.where(flow > 0, flow, np.nan)
        usual = np.nansum(flow, axis=0) / np.maximum(np.isfinite(flow).sum(axis=0), 1)
        with np.errstate(divide="ignore"):
            threshold = np.log(limit * np.where(np.isnan(flow), usual, flow) / 1000)
        reporting = self.blocks["pollution"].equation.used.any(axis=0)
        return np.where(np.isnan(threshold) | ~reporting, np.inf, threshold)

    def slopes(self, name: str, values: Values) -> np.ndarray:
        """(classes, regressors); an agency has one class."""
        rows = len(values["class_weights"]) if name == "pollution" else 1
        return np.atleast_2d(values[name]) if self.blocks[name].names else np.zeros((rows, 0))

    def index(self, name: str, values: Values) -> np.ndarray:
        """(classes, periods, plants): an equation's index at the observed regressors."""
        part, slopes = self.blocks[name], self.slopes(name, values)
        index = np.tensordot(slopes, self.observed[name], 1)
        index -= (slopes @ part.offsets)[:, None, None]
        prefix = "violation" if name == "pollution" else name
        if prefix in self.system.logits and not self.system.conditional:
            index += values[f"{prefix}_level"]
            if part.initial is not None:
                index += values[f"{prefix}_initial"] * (part.initial - part.centres["initial"])
            if self.system.hierarchical:
                index += values[f"{prefix}_plant_effect"]
        if name == "pollution" and self.system.settings.month_effects:
            index += values["month_effect"][:, None]
        return index

    def chances(self, values: Values) -> dict[str, np.ndarray]:
        """The logits' probabilities along the observed history, by the name of their regressor."""
        return {
            f"probability_{agency}": expit(self.index(agency, values)[0]) * equation.used
            for agency, equation in self.system.inspections.items()
        }

    def outcome_index(self, values: Values) -> np.ndarray:
        """`index` of the outcome, with the probabilities that its likelihood takes."""
        index, slopes = self.index("pollution", values), self.slopes("pollution", values)
        chances = self.chances(values) if self.system.joint else {}
        for j, name in enumerate(self.blocks["pollution"].names):
            if name in chances:
                index += slopes[:, j, None, None] * (chances[name] - self.observed["pollution"][j])
        return index

    def plants(self, values: Values, rng: np.random.Generator | None) -> Plants:
        """Each plant's class, sigma and mean given its record: drawn, or else the likeliest."""
        each = np.arange(self.shape[1])
        zeros = np.zeros(each.size)
        if self.system.pollution is None:
            return Plants(0 * each, zeros, zeros, zeros + 1)
        equation, index = self.system.pollution, self.outcome_index(values)
        with np.errstate(divide="ignore"):
            prior = np.log(values["class_weights"])[:, None]
        if not self.system.continuous:
            signs = np.repeat(equation.signs[None], len(index), axis=0)
            logs = kernel.logit(index, signs)[0][:, -1]
            return Plants(_pick(prior + logs, rng), zeros, zeros, zeros + 1)
        rho = np.tanh(values["rho_mean"] + values["rho_plant_effect"])
        centres, spread = values["log_sigma_mean"], values["log_sigma_sd"].reshape(1)
        y, seen = np.where(equation.used, equation.y, 0.0), equation.used.astype(float)
        logs, moments, *_ = ar.autoregression(index, rho, centres, spread, y, seen)
        group = _pick(prior + logs, rng)
        own = moments[group, :, each].T
        u = own[ar.MODE] + own[ar.WIDTH] * _GRID[:, None]
        log_sigma = centres[group] + spread * u
        freedom = np.maximum(seen.sum(axis=0) - 1, 0)
        density = -freedom * log_sigma - (own[ar.SQUARES] * np.exp(-2 * log_sigma) + u**2) / 2
        sigma = np.exp(log_sigma[_pick(density, rng), each])
        noise = zeros if rng is None else rng.standard_normal(each.size)
        return Plants(group, own[ar.MEAN] + sigma * own[ar.MEAN_SD] * noise, rho, sigma)

    def world(self, values: Values, plants: Plants) -> tuple[World, np.ndarray]:
        """The baseline, and the part of each index that the sample's fines and actions make up."""
        agencies, each = self.system.agencies, np.arange(self.shape[1])
        base = np.zeros((len(agencies) + 1, *self.shape))
        enforcement = np.zeros(base.shape)
        slopes = np.zeros((len(base), len(self.states), each.size))
        chances = self.chances(values)
        for e, (name, part) in enumerate(self.blocks.items()):
            if name == "pollution":
                group = plants.group
                base[e] = self.outcome_index(values)[group, :, each].T + plants.mean
            else:
                group = 0 * each
                base[e] = np.where(part.equation.used, self.index(name, values)[0], -np.inf)
            own = self.slopes(name, values)[group].T
            for j, (regressor, slope) in enumerate(zip(part.names, own, strict=True)):
                if regressor in self.states:
                    slopes[e, self.states.index(regressor)] = slope
                if regressor in self.enforcement:
                    enforcement[e] += slope * self.enforcement[regressor]
                elif regressor in self.states:
                    base[e] -= slope * chances.get(regressor, self.observed[name][j])
        world = World(
            base=base,
            slopes=slopes,
            inherited=self.inherited,
            visits=self.visits,
            window=self.system.panel.window,
            threshold=self.threshold,
            spread=plants.sd,
            logistic=not self.system.continuous,
            fining_agency=agencies.index(self.fining),
            fine_probability=0.0,
        )
        return world, enforcement

    def realise(self, world: World, plants: Plants, rng: np.random.Generator) -> World:
        """The world with a draw of the outcome's errors added to its index."""
        if world.logistic:
            errors = rng.logistic(size=self.shape)
        else:
            errors = plants.sigma * rng.standard_normal(self.shape)
            errors[0] *= plants.sd / plants.sigma
            for t in range(1, len(errors)):
                errors[t] += plants.rho * errors[t - 1]
        base = world.base.copy()
        base[-1] += errors
        return world._replace(base=base, spread=np.zeros(self.shape[1]))
