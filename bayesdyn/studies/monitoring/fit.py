"""A fitted monitoring model, and its further questions."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesdyn import inference, limits
from bayesdyn.errors import Error
from bayesdyn.inference import effects
from bayesdyn.inference.bands import band
from bayesdyn.studies.monitoring import classical, specification
from bayesdyn.studies.monitoring.forward import Plants

_DRAWS = 400


class Fit(inference.Fit):
    def counterfactual(self, policies: Any = None, *args: Any, **keywords: Any) -> effects.Effects:
        """As for every study; it also warns of policies that extrapolate."""
        self.model.require_histories()
        result = super().counterfactual(policies, *args, **keywords)
        middle = self.model.mean_values(self.draws)
        result.notes.extend(self.model.caution(middle, effects.resolve(self.model, policies)))
        return result

    def _plants(self, seed: int) -> list[tuple[Any, Plants]]:
        rng = np.random.default_rng(limits.seed(seed))
        return [(values, self.model.forward.plants(values, rng)) for values in self.values(_DRAWS)]

    def plants(self, seed: int = 1) -> pd.DataFrame:
        """`model.plants()`, with the posterior means of each plant's own parameters."""
        model, table = self.model, self.model.plants()
        for name, draws in self._plant_effects().items():
            table[f"{name}_effect"] = draws.mean(axis=0)
        if model.system.continuous:
            plants = [plants for _, plants in self._plants(seed)]
            for name, field in (("log_mean", "mean"), ("rho", "rho"), ("sigma", "sigma")):
                means = np.mean([getattr(draw, field) for draw in plants], axis=0)
                table[name] = np.where(table["reports"] > 0, means, np.nan)
        return self._noted(table)

    def _plant_effects(self) -> dict[str, np.ndarray]:
        """(draws, plants): each logit's plant effects, around its level."""
        system, draws, result = self.model.system, self.draws, {}
        for name, equation in system.logits.items() if system.hierarchical else ():
            result[name] = draws[f"{name}_plant_effect"].copy()
            if (part := self.model.blocks[equation.name]).initial is not None:
                history = part.initial - part.centres["initial"]
                result[name] += draws[f"{name}_initial"][:, None] * history
        return result

    def specification_tests(self, seed: int = 1) -> pd.DataFrame:
        """Each of the chapter's tests beside its Bayesian counterpart."""
        system = self.model.system
        draws = {f"{name}_effect_sd": x.std(axis=1) for name, x in self._plant_effects().items()}
        if system.continuous:
            used, shares = system.pollution.used, []
            for _, plants in self._plants(seed):
                between = np.broadcast_to(plants.mean, used.shape)[used].var()
                shares.append(
                    between / (between + np.broadcast_to(plants.sd**2, used.shape)[used].mean())
                )
            draws["plant_share"] = np.array(shares)
        bayesian = specification.counterparts(self.draws | draws, system.agencies)
        return self._noted(specification.table(system, bayesian))

    def slope_shifts(self, prob: float = 0.9) -> pd.DataFrame:
        """How far each slope of the inspection logits lies from the plain logit's estimate."""
        system, rows = self.model.system, {}
        for agency, equation in system.inspections.items():
            plain = classical.plain_logit(equation).coefficients
            for j, name in enumerate(system.fitted[agency].columns):
                shift = band(self.draws[agency][:, j] - plain[name], prob)
                rows[f"{agency}[{name}]"] = {"plain": plain[name], **shift}
        table = pd.DataFrame.from_dict(rows, orient="index").rename(columns={"mean": "shift"})
        return self._noted(table.rename_axis("parameter"))

    def report_tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Specification tests": self.specification_tests()}
        try:
            tables["Classical estimates"] = self.model.estimate()
        except Error as error:
            warnings.warn(f"The report has no classical estimates. {error}", stacklevel=2)
        return tables | {"Plants": self.plants()}
