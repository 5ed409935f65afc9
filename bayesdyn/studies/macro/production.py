"""Production functions by sector: what both Bayesian methods share, and the proxy method."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesdyn.errors import DataError
from bayesdyn.inference import Parameter, Values
from bayesdyn.inference.transforms import SoftFloor
from bayesdyn.ops.kernel import data
from bayesdyn.studies.macro.blocks import (
    ELASTICITY_PRIORS,
    Block,
    Estimates,
    elasticity,
    from_logs,
    to_logs,
)
from bayesdyn.studies.macro.classical import LevinsohnPetrin, least_squares
from bayesdyn.studies.macro.network import known_positions
from bayesdyn.studies.macro.panel import Array, Panel
from bayesdyn.studies.macro.settings import Settings
from bayesdyn.tables import Table

MIN_PLANTS = 3
GROSS = (
    "For gross output it is biased where plants pay different prices, and weakly identified where "
    "they do not."
)


class Production(Block):
    """Equation (1), in the sectors that have plants."""

    fitted = True

    def __init__(self, plants: Table, sectors: list[str], settings: Settings) -> None:
        frame, self.settings = plants.frame, settings
        dirty = ["releases"] if "releases" in frame else []
        self.inputs = ["capital", *settings.labor, *dirty, "materials"]
        # The elasticities that are estimated, in the order of the inputs.
        self.names = [
            f"{'pollution' if name == 'releases' else name}_elasticity"
            for name in self.inputs[: -1 if settings.value_added else None]
        ]
        logs = to_logs(frame, [*self.inputs, "output"], settings.logs)
        complete = np.isfinite(logs).all(axis=1)
        if dropped := int((~complete).sum()):
            self.notes = [f"Production drops {dropped:,} rows with a zero or missing level."]
        plant, year = pd.factorize(frame["plant"])[0], frame["year"].to_numpy()
        sector = known_positions(plants, sectors)
        self.sectors = [sectors[j] for j in np.unique(sector)]
        self.coords = {"sector": self.sectors}
        self.rows = [np.flatnonzero(complete & (sector == j)) for j in np.unique(sector)]
        self.panels = [Panel(plant[r], year[r], logs[r], len(settings.labor)) for r in self.rows]
        for label, panel in zip(self.sectors, self.panels, strict=True):
            where = f"{plants.origin}, sector {label}"
            centred = panel.centred()
            if len(np.unique(centred.plant[centred.continuing])) < MIN_PLANTS:
                raise DataError(
                    f"{where}: fewer than {MIN_PLANTS} plants have complete rows in consecutive "
                    "years. Merge the sector with another, or leave it out."
                )
            for c in np.flatnonzero(np.abs(centred.logs).max(axis=0) < 1e-9)[:1]:
                raise DataError(
                    f"{where}: column {[*self.inputs, 'output'][c]!r} is the same for all plants "
                    "in each year. Check the column."
                )

    @cached_property
    def spreads(self) -> Array:
        """(sectors, inputs): a rough guess at the elasticities' posterior standard deviations."""
        value_added = self.settings.value_added
        return 2.5 * np.array([least_squares(panel, value_added)[1] for panel in self.panels])

    def declare(self) -> dict[str, Parameter]:
        kinds = len(self.settings.labor)
        mu, sigma = ELASTICITY_PRIORS["labor_elasticity"]
        parameters = {}
        for name in sorted(self.names, key=lambda name: name == "pollution_elasticity"):
            prior = ELASTICITY_PRIORS.get(name, (mu / kinds, sigma))
            spread = np.minimum(self.spreads[:, self.names.index(name)], prior[1])
            parameters[name] = elasticity(*prior, SoftFloor(spread))
        parameters.setdefault("labor_elasticity", Parameter(dims=("sector",), lower=0))
        parameters.setdefault("materials_elasticity", Parameter(dims=("sector",), fixed=0.0))
        return parameters

    def theta(self, p: Values) -> Array:
        """(sectors, inputs), with 0 for materials under value added."""
        theta = np.column_stack([p[name] for name in self.names])
        return np.pad(theta, ((0, 0), (0, int(self.settings.value_added))))

    def named(self, theta: Array) -> dict[str, Array]:
        """The reverse of `theta`, as a start inside the priors' support."""
        return dict(zip(self.names, np.maximum(theta.T, 0.002), strict=False))

    @cached_property
    def baselines(self) -> list[LevinsohnPetrin]:
        return [
            LevinsohnPetrin(panel, self.settings.value_added, self.settings.degree)
            for panel in self.panels
        ]

    def estimate(self, method: str, bootstrap: int, rng: np.random.Generator) -> Estimates:
        found = []
        for j, panel in enumerate(self.panels):
            test = {}
            if method == "least_squares":
                theta, error = least_squares(panel, self.settings.value_added)
            else:
                theta, error = self.baselines[j].theta, self.baselines[j].bootstrap(bootstrap, rng)
                if not self.settings.value_added:
                    result = self.baselines[j].overidentification()
                    test = {"j_statistic": result[0], "j_p_value": result[1]}
            found.append((theta, error, test))
        return {
            f"{name}[{sector}]": {"estimate": theta[c], "std_error": error[c], **test}
            for c, name in enumerate(self.names)
            for sector, (theta, error, test) in zip(self.sectors, found, strict=True)
        }


class Proxy(Production):
    """The quasi-posterior of Chernozhukov and Hong (2003) on the Levinsohn-Petrin conditions."""

    def __init__(self, plants: Table, sectors: list[str], settings: Settings) -> None:
        super().__init__(plants, sectors, settings)
        targets, designs = zip(*(baseline.conditions() for baseline in self.baselines), strict=True)
        self.target = np.array(targets)
        self.design = np.array(designs)[:, :, : len(self.names)]
        if not settings.value_added:
            self.caveats = [f"The proxy method takes materials to reveal productivity. {GROSS}"]

    def log_likelihood(self, p: Values) -> Any:
        theta = pt.stack([p[name] for name in self.names], axis=1)
        moments = data(self.target) - (data(self.design) * theta[:, None, :]).sum(axis=2)
        return -0.5 * (moments**2).sum()

    def start(self) -> dict[str, Any]:
        return self.named(np.array([baseline.theta for baseline in self.baselines]))

    def replicate(self, plants: pd.DataFrame, p: Values, rng: np.random.Generator) -> pd.DataFrame:
        """Plants drawn with replacement, with output moved so that `p` is the truth about them."""
        parts, count = [], 0
        for theta, rows, baseline in zip(self.theta(p), self.rows, self.baselines, strict=True):
            taken, plant = baseline.panel.resample(rng)
            output = baseline.panel.logs[:, -1] + baseline.logs[:, :-1] @ (theta - baseline.theta)
            output = from_logs(output[taken], self.settings.logs)
            parts.append(plants.iloc[rows[taken]].assign(plant=count + plant, output=output))
            count += plant[-1] + 1
        return pd.concat(parts, ignore_index=True)
