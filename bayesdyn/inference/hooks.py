"""What a study supplies to the core. `Model` builds everything else on these."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesdyn.errors import SpecificationError
from bayesdyn.inference import options
from bayesdyn.inference.effects import Outcomes
from bayesdyn.inference.fit import Fit
from bayesdyn.inference.likelihood import Likelihood
from bayesdyn.inference.modes import Mode
from bayesdyn.inference.parameters import Parameter, Values
from bayesdyn.inference.sampling import Tuning
from bayesdyn.inference.space import Draws
from bayesdyn.tables import Schema, Source, Table, read_table


class Hooks:
    # Declared by the class.
    study: ClassVar[str | None] = None  # Its name in the registry; None for a user's own model.
    schemas: ClassVar[Mapping[str, Schema]] = {}  # In the order of the positional arguments.
    optional: ClassVar[tuple[str, ...] | None] = None  # Tables; by default all but the first.
    Settings: ClassVar[type[options.Settings]] = options.Settings
    Policy: ClassVar[type[options.Policy]] = options.Policy
    Fit: ClassVar[type[Fit]] = Fit
    takes_classes: ClassVar[bool] = True
    policies: Mapping[str, Any] = {}  # The named experiments.
    tuning: Tuning = Tuning()

    # Set by the core before `prepare`.
    tables: dict[str, Table]
    settings: Any
    classes: int

    # Set by `prepare`.
    units: pd.Index | None = None  # Named after the id column. None: no LOO.
    rows: np.ndarray | None = None  # Each unit's row of the likelihood, or -1. None: its own.
    coords: dict[str, Sequence[Any]]  # The labels of the parameters' dimensions.
    notes: list[str]  # What was assumed, dropped or counted.
    caveats: list[str]  # What must be said beside every summary and counterfactual.

    def read(self, name: str, source: Source, columns: Mapping[str, str]) -> Table:
        """Read one table. Reading the result's frame again must give the same frame."""
        return read_table(source, self.schemas[name], columns)

    def prepare(self) -> None:
        """Check the tables further, and reduce them to the arrays that the kernels take."""

    def declare(self) -> dict[str, Parameter]:
        """The parameters and derived quantities. The core adds `class_weights`."""
        raise NotImplementedError

    def derive(self, p: Values) -> dict[str, Any]:
        """The declared derived quantities, as tensors of the sampled and fixed ones."""
        return {}

    def likelihood(self, p: Values) -> Likelihood | None:
        """The likelihood, as tensors of the parameters. None draws them from their priors."""
        raise NotImplementedError

    def start(self, index: int, rng: np.random.Generator) -> Mapping[str, Any]:
        """Values of any sampled parameters for start number `index` of the search for the mode."""
        return {}

    def class_key(self, draws: Draws) -> np.ndarray | None:
        """(draws, classes): classes are numbered by its rising mean. None: by falling weight."""
        return None

    def adjust(self, draws: Draws, mode: Mode, rng: np.random.Generator) -> Draws:
        """A new dict of draws, moved after sampling; their classes are numbered as the mode's.

        It may add declared quantities that `derive` does not give. Convergence is judged before.
        """
        return draws

    def review(self, fit: Any) -> Iterable[str]:
        """The study's own findings for `fit.problems`, each a sentence with a remedy."""
        return ()

    def obstacle(self, policy: Any) -> str | None:
        """Why the policy does not apply to this model, with the remedy; None if it does."""
        return None

    def solve_policy(
        self, params: Values, policy: Any, rng: np.random.Generator, predictive: bool
    ) -> Outcomes:
        """One policy's outcomes: expected, or if `predictive`, realised by the panel's units."""
        raise NotImplementedError

    def solve_policies(
        self, params: Values, policies: Sequence[Any], seed: int, predictive: bool
    ) -> list[Outcomes]:
        """One draw's outcomes, each policy on the same random numbers. The first is the baseline.

        Override it where the policies share work. It runs on several threads at once.
        """
        return [
            self.solve_policy(params, policy, np.random.default_rng(seed), predictive)
            for policy in policies
        ]

    def replicate(self, params: Values, rng: np.random.Generator) -> Mapping[str, pd.DataFrame]:
        """The tables that hold outcomes, simulated again for the panel's own units."""
        raise SpecificationError("This model has no data to replicate.")

    def statistics(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, float]:
        """The statistics of the predictive checks, for observed or replicated tables."""
        return {}

    def replicate_statistics(self, params: Values, rng: np.random.Generator) -> Mapping[str, float]:
        """Override it where the statistics can be had without building the tables."""
        frames = {name: table.frame for name, table in self.tables.items()}
        return self.statistics(frames | dict(self.replicate(params, rng)))
