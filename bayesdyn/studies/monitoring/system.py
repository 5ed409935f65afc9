"""The equations that a table and its settings give: a logit per agency, and one outcome."""

import warnings

import numpy as np
import pandas as pd

from bayesdyn.errors import DataError, SpecificationError, check_names
from bayesdyn.studies.monitoring import classical, equations
from bayesdyn.studies.monitoring.equations import Equation, listing
from bayesdyn.studies.monitoring.panel import SEWER_LIMIT, STREAM_LIMIT, build_panel
from bayesdyn.studies.monitoring.settings import Settings
from bayesdyn.tables import Table

# An agency's name becomes the name of its coefficients, so it cannot be one of these.
_RESERVED = ("pollution", "response", "violation", "rho", "plant", "month", "chain", "draw")


class System:
    """`inspections` and `pollution` have every usable regressor. `fitted` holds them, by name, as
    the likelihood takes them, which for the conditional logit is with fewer.
    """

    def __init__(self, table: Table, settings: Settings) -> None:
        self.settings = settings
        self.notes: list[str] = []
        self.caveats: list[str] = []
        self.panel = panel = build_panel(table, settings.start, settings.window, self.notes)
        self.outcome = self._choose_outcome()
        self.per_year = settings.periods_per_year or self._periods_per_year()
        self.conditional = settings.plant_effects == "conditional"
        self.hierarchical = settings.plant_effects == "hierarchical"
        self.joint = settings.probabilities == "joint" and not self.conditional

        self.agencies = self._find_agencies()
        self.inspections = {
            agency: equations.inspection_equation(
                panel, agency, self._listed(agency), settings.active.get(agency), self.notes
            )
            for agency in self.agencies
        }
        self.fitted = {name: self._logit(equation) for name, equation in self.inspections.items()}
        self._chances: dict[str, np.ndarray] = {}
        self.pollution: Equation | None = None
        if self.outcome != "none":
            chances = {agency: self.chances(e) for agency, e in self.inspections.items()}
            listed = self._listed("pollution")
            full = equations.outcome_equation(panel, self.outcome, listed, chances, self.notes)
            self.pollution = full
            self.fitted["pollution"] = self._logit(full) if self.outcome == "violation" else full
        self._caution()

    @property
    def continuous(self) -> bool:
        """Whether the outcome is a logarithm with AR(1) errors."""
        return self.outcome in ("bod5", "load")

    @property
    def logits(self) -> dict[str, Equation]:
        """The fitted logits, by the prefix of their constant and plant effects."""
        found = {agency: self.fitted[agency] for agency in self.agencies}
        return found | (
            {"violation": self.fitted["pollution"]} if self.outcome == "violation" else {}
        )

    def chances(self, equation: Equation) -> np.ndarray:
        """The plain logit's probabilities, of one of the system's binary equations."""
        if equation.name not in self._chances:
            estimate = classical.plain_logit(equation)
            self._chances[equation.name] = classical.fitted_chances(equation, estimate)
        return self._chances[equation.name]

    def _choose_outcome(self) -> str:
        if self.settings.outcome is not None:
            return self.settings.outcome
        if "bod5" in self.panel.grids:
            return "bod5"
        if "violation" in self.panel.grids:
            self.notes.append("There is no bod5 column, so the outcome is violation.")
            return "violation"
        self.notes.append("There is no bod5 or violation column, so only inspections are fitted.")
        return "none"

    def _periods_per_year(self) -> float:
        first = self.panel.calendar[0]
        if isinstance(first, str):
            return 4.0 if "Q" in first else 12.0
        years = 1800 <= first <= 2200
        self.notes.append(
            f"The periods are taken as {'years' if years else 'months'} in rates per year; "
            "periods_per_year= changes that."
        )
        return 1.0 if years else 12.0

    def _find_agencies(self) -> list[str]:
        panel, agencies = self.panel, []
        for agency in panel.named("inspections_"):
            if agency in _RESERVED:
                raise DataError(
                    f"{panel.table.origin}: an agency cannot be called {agency!r}. Rename the "
                    f"column inspections_{agency}, or map it with columns=."
                )
            if (panel[f"inspections_{agency}"] > 0).any():
                agencies.append(agency)
            else:
                self.notes.append(f"{agency} made no inspection in the sample and has no equation.")
        if not agencies:
            raise DataError(
                f"{panel.table.origin} records no inspection from {panel.periods[0]} on. Check the "
                "inspections_ columns and the setting start."
            )
        known = panel.named("inspections_")
        check_names("equation in regressors", self.settings.regressors, [*known, "pollution"])
        check_names("agency in active", self.settings.active, known)
        return agencies

    def _listed(self, name: str) -> list[str]:
        outcome = self.outcome if name == "pollution" else None
        if name not in self.settings.regressors:
            return list(equations.default_regressors(self.panel, name, outcome))
        listed = list(self.settings.regressors[name])
        own = f"inspections_{name}" if outcome is None else outcome
        if own in listed or f"log_{own}" in listed:
            raise SpecificationError(f"{own} cannot explain itself. Did you mean past_{own}?")
        chances = [f"probability_{agency}" for agency in self.agencies if outcome]
        if absent := [x for x in listed if x not in chances and self.panel.column(x) is None]:
            warnings.warn(f"Regressors of {name} not found, and left out: {absent}.", stacklevel=2)
        return listed

    def _logit(self, equation: Equation) -> Equation:
        """Name the plants and regressors without variation; drop them if conditional."""
        fate = (
            "The conditional logit learns nothing from them"
            if self.conditional
            else "They are kept"
        )
        event = "in violation" if equation.name == "pollution" else "inspected"
        for word, which in zip(("never", "always"), equation.constant_plants(), strict=True):
            if which.any():
                self.notes.append(
                    f"{equation.name}: plants {word} {event} ({which.sum()}): "
                    f"{listing(self.panel.plants[which])}. {fate}."
                )
        if self.conditional:
            inner = equations.conditioned(equation, self.notes)
            if not inner.columns:
                raise SpecificationError(
                    f"The conditional logit of {equation.name} has nothing to estimate: no "
                    "regressor varies within a plant whose outcome varies. Use "
                    'plant_effects="hierarchical".'
                )
            return inner
        if fixed := equations.fixed_regressors(equation):
            self.notes.append(
                f"{equation.name}: these never vary within a plant, so they rest on comparisons "
                f"between plants: {', '.join(fixed)}."
            )
        return equation

    def _caution(self) -> None:
        frame = self.panel.table.frame
        given = self.outcome == "violation" and "violation" in frame
        if self.outcome != "none" and "bod5" in frame and "limit" not in frame and not given:
            self.caveats.append(
                "There is no limit column, so violations use Montevideo's standing limits: "
                f"{STREAM_LIMIT:g} mg/l on a stream, else {SEWER_LIMIT:g}. Laxer limits held "
                "during its plan. Add a limit column."
            )
        lagged = {x for e in self.logits.values() for x in e.columns if x.startswith("past_")}
        if self.conditional and lagged:
            self.caveats.append(
                "The conditional logit is biased when regressors depend on earlier outcomes, as "
                f"these past_ sums do: {', '.join(sorted(lagged))}. The coefficient on "
                'own past inspections is pushed down. Use plant_effects="hierarchical".'
            )
        for caveat in self.caveats:
            warnings.warn(caveat, stacklevel=2)
        if self.conditional and self.outcome == "violation":
            self.caveats.append(
                "The conditional logit of violations assumes no serial correlation."
            )
        if self.pollution is not None and not self.joint:
            self.notes.append(
                "The probabilities of inspection are fixed at the plain logit's estimates, so the "
                "bands leave out their uncertainty."
            )

    def plants(self) -> pd.DataFrame:
        """By plant: its periods, its inspections, and how much of the outcome is missing."""
        table = pd.DataFrame({"periods": self.panel.present.sum(axis=0)}, self.panel.plants)
        binary = dict(self.inspections)
        if self.pollution is not None:
            table["reports"] = self.pollution.used.sum(axis=0)
            table["share_missing"] = 1 - table["reports"] / table["periods"]
            if self.outcome == "violation":
                binary["violation"] = self.pollution
        for name, equation in binary.items():
            label = "violations" if name == "violation" else f"inspected_{name}"
            table[label] = (equation.signs > 0).sum(axis=0)
            cases = [~equation.used.any(axis=0), *equation.constant_plants()]
            table[f"pattern_{name}"] = np.select(cases, ["absent", "never", "always"], "varies")
        return table

    def estimate(self) -> pd.DataFrame:
        """The classical estimates, labelled as the posterior's summary is."""
        tables = []
        for prefix, equation in self.logits.items():
            estimator = classical.chamberlain if self.conditional else classical.plain_logit
            result = estimator(equation)
            classical.check_separation(equation, result)
            labels = [f"{equation.name}[{name}]" for name in equation.columns]
            tables.append(
                result.table.set_axis([*labels, f"{prefix}_constant"][: len(result.table)])
            )
        if self.continuous:
            table = classical.pollution_regression(self.fitted["pollution"]).table
            tables.append(table.rename(index="pollution[{}]".format))
        return pd.concat(tables).rename_axis("parameter")
