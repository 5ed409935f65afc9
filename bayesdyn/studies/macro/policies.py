"""The experiments, and their outcomes at one parameter value."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, Literal

import numpy as np
from scipy.special import ndtr, ndtri

from bayesdyn import inference
from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import Outcomes, Positive, Values
from bayesdyn.studies.macro import published
from bayesdyn.studies.macro.economy import Economy, cap_returns
from bayesdyn.studies.macro.network import Network
from bayesdyn.studies.macro.panel import Array
from bayesdyn.studies.macro.published import ELASTICITIES
from bayesdyn.studies.macro.settings import Settings

Equilibrium = Literal["general", "partial"]
Move = Literal["published"] | Positive | dict[str, Positive]


class Policy(inference.Policy):
    """A path of regulation, and the economy that meets it. By default, the observed index.

    The index used is 1 + `regulation_scale` (index - 1), plus `index_change[sector]` from the
    second year on: a number, or one for each of those years. The key "all" is every sector.

    `technology` moves elasticities in a straight line from the first year to the last. It maps
    an elasticity's name to its last value, to last values by sector, or to "published", which
    runs from the paper's Table D1 to its Table D2. "published" alone does so for all but that of
    pollution. `initial_capital` is capital in the second year as a multiple of the steady state.
    """

    regulation_scale: float = 1.0
    index_change: dict[str, float | tuple[float, ...]] = field(default_factory=dict)
    equilibrium: Equilibrium = "general"
    expectations: Literal["foresight", "surprise"] = "foresight"
    linkages: bool = True
    technology: Literal["published"] | dict[str, Move] | None = None
    initial_capital: Positive | tuple[Positive, ...] | dict[str, Positive] | None = None

    def check(self) -> None:
        check_names("elasticity in technology", self.moves(), ELASTICITIES)

    def moves(self) -> Mapping[str, Any]:
        if isinstance(self.technology, str):
            return dict.fromkeys(ELASTICITIES[:3], self.technology)
        return self.technology or {}


POLICIES = {
    policy.name: policy
    for policy in (
        Policy(name="baseline"),
        Policy(name="no_regulation", regulation_scale=0),
        Policy(name="partial_equilibrium", equilibrium="partial"),
        Policy(name="no_linkages", linkages=False),
        Policy(name="surprise", expectations="surprise"),
        Policy(name="technology_change", technology="published"),
        Policy(name="double_regulation", regulation_scale=2),
    )
}


def obstacle(policy: Policy, network: Network) -> str | None:
    """Why the policy does not suit these sectors and years."""
    sectors, years = network.sectors, len(network.years) - 1
    by_sector = [policy.index_change, policy.initial_capital, *policy.moves().values()]
    for label in (key for given in by_sector if isinstance(given, dict) for key in given):
        if label not in (*sectors, "all"):
            return f"there is no sector {label!r}. Known names: {', '.join(sectors)}, all."
    if any(isinstance(x, tuple) and len(x) != years for x in policy.index_change.values()):
        return f"a path in index_change needs {years} values, one for each year after the first."
    if isinstance(policy.initial_capital, tuple) and len(policy.initial_capital) != len(sectors):
        return f"initial_capital needs {len(sectors)} values, one for each sector."
    if "published" in policy.moves().values() and not set(sectors) <= set(published.SECTORS):
        return "Tables D1 and D2 cover the paper's sectors only. Give last values in `technology`."
    if not (policy.linkages or (network.demand > 0).all()):
        return "without linkages a sector sells only to households, and some have no such sales."
    return None


def _spread(given: Any, sectors: list[str], default: Any) -> Array:
    """A value for each sector, from a number, a sequence or a mapping."""
    values = np.array(np.broadcast_to(default, len(sectors)), dtype=float)
    if isinstance(given, dict):
        return np.array(
            [given.get(s, given.get("all", x)) for s, x in zip(sectors, values, strict=True)]
        )
    return values if given is None else np.broadcast_to(given, len(sectors))


def _from_table(
    table: Any, name: str, sectors: list[str], rng: np.random.Generator | None
) -> Array:
    """An elasticity from Table D1 or D2: a normal draw cut at 0, or without `rng` the estimate."""
    rows = [published.SECTORS.index(sector) for sector in sectors]
    values, error = (np.array(part[name])[rows] for part in table)
    if rng is not None:
        values = values - error * ndtri((1 - rng.random(len(rows))) * ndtr(values / error))
    return np.maximum(values, published.MIN_ELASTICITY)


class Experiments:
    """The economy at one parameter value. Policies that leave its structure alone share it."""

    def __init__(self, network: Network, settings: Settings, params: Values) -> None:
        self.network, self.settings = network, settings
        self.kappa_1 = float(params["kappa_1"])
        theta = np.array([params[name] for name in ELASTICITIES])
        if not (theta[[0, 1, 3]] > 0).all():
            raise SpecificationError(
                "The economy needs positive elasticities of capital, labor and pollution."
            )
        self.capped = theta.sum(axis=0) > settings.max_returns_to_scale
        self.theta = cap_returns(theta, settings.max_returns_to_scale)
        self.economy = self._economy(self.theta[None], linkages=True)

    def _economy(self, technology: Array, linkages: bool) -> Economy:
        s, network = self.settings, self.network
        return Economy(
            technology,
            network.omega if linkages else np.eye(len(network.omega)),
            network.demand,
            discount=s.discount,
            depreciation=s.depreciation,
            adjustment_cost=s.adjustment_cost,
            capital_good_share=s.capital_good_share,
            horizon=s.horizon,
        )

    def _technology(self, policy: Policy, seed: int | None) -> tuple[Array, Any]:
        """Each year's elasticities, and which sectors met the cap.

        The cap spares pollution here: releases would follow its elasticity down.
        """
        if not policy.moves():
            return self.theta[None], self.capped
        sectors, ends = self.network.sectors, np.array([self.theta, self.theta])
        for name, move in policy.moves().items():
            f = ELASTICITIES.index(name)
            if move == "published":
                rng = None if seed is None else np.random.default_rng([seed, f])
                ends[:, f] = [_from_table(t, name, sectors, rng) for t in published.PERIODS]
            else:
                ends[1, f] = _spread(move, sectors, self.theta[f])
        path = np.linspace(ends[0], ends[1], len(self.network.years))
        room = self.settings.max_returns_to_scale - path[:, 3:]
        if (room <= 0).any() or ((path[0, 2] == 0) & (path[-1, 2] > 0)).any():
            raise SpecificationError(
                f"The technology of {policy.name!r} leaves no room under max_returns_to_scale, or "
                "brings in materials that the first year does not use. Change `technology`."
            )
        capped = (path[:, :3].sum(axis=1) > room[:, 0] + 1e-12).any(axis=0)
        path[:, :3] = cap_returns(path[:, :3], room)
        return path, capped | self.capped

    def _tax(self, policy: Policy) -> Array:
        change = policy.regulation_scale * (self.network.index - 1)
        for label, added in policy.index_change.items():
            column = slice(None) if label == "all" else [self.network.sectors.index(label)]
            change[1:, column] += np.reshape(added, (-1, 1))
        return self.kappa_1 * change

    def outcomes(self, policy: Policy, seed: int | None) -> Outcomes:
        """Percent changes since the first year. `seed` draws from Tables D1 and D2."""
        network = self.network
        technology, capped = self._technology(policy, seed)
        usual = policy.linkages and not policy.moves()
        economy = self.economy if usual else self._economy(technology, policy.linkages)
        path = economy.transition(
            self._tax(policy),
            general=policy.equilibrium == "general",
            foresight=policy.expectations == "foresight",
            initial_capital=_spread(policy.initial_capital, network.sectors, 1.0),
        )
        output, capital = path.revenue / path.prices, path.capital[:-1]
        totals = _percent(
            releases=path.releases @ network.release_shares,
            output=output.sum(axis=1),
            consumption=path.spending * np.exp(-np.log(path.prices) @ network.demand),
            capital=capital.sum(axis=1),
            wage=path.wage,
        )
        own = _percent(releases=path.releases, output=output, capital=capital)
        values = {name: x[-1] for name, x in totals.items()}
        values |= zip([f"releases_{s}" for s in network.sectors], own["releases"][-1], strict=True)
        note = (
            f"Returns to scale were cut to {self.settings.max_returns_to_scale:g} in some sector; "
            '`capped` in summary(by="sector") is each one\'s share of draws'
        )
        return Outcomes(
            values,
            paths={name: ("year", x) for name, x in totals.items()}
            | {f"sector_{name}": (("year", "sector"), x) for name, x in own.items()},
            by={"sector": {name: x[-1] for name, x in own.items()} | {"capped": 1.0 * capped}},
            coords={"year": network.years.tolist(), "sector": network.sectors},
            notes=[note] * bool(capped.any()),
        )

    def cross_elasticities(self, policy: Policy) -> Array:
        """Percent change in the row's steady releases as the column's index goes 1 to 1.1."""
        economy = self.economy if policy.linkages else self._economy(self.theta[None], False)
        tax = 0.1 * self.kappa_1 * np.eye(len(self.network.sectors))
        return 100 * (economy.steady_releases(tax, general=policy.equilibrium == "general").T - 1)


def _percent(**paths: Array) -> dict[str, Array]:
    """Changes since the first year, less the rounding error of a path that does not move."""
    return {name: np.round(100 * (x / x[0] - 1), 11) + 0.0 for name, x in paths.items()}
