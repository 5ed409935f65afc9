"""The input-output economy at one set of elasticities: its steady state and its transitions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from bayesdyn.errors import SolverError
from bayesdyn.studies.macro.market_kernel import clear_markets, sales_shares
from bayesdyn.studies.macro.panel import Array, Index
from bayesdyn.studies.macro.transition_kernel import first_guess, general_path, partial_path


def cap_returns(technology: Array, limit: Array | float) -> Array:
    """Scale down the elasticities, on the next to last axis, where they sum to over `limit`."""
    return technology * np.minimum(1.0, limit / technology.sum(axis=-2, keepdims=True))


@dataclass(frozen=True)
class Transition:
    """An equilibrium, a row per year. In year 0 all prices and the wage are 1."""

    capital: Array  # one year more than the rest
    revenue: Array
    prices: Array
    releases: Array  # as a multiple of the sector's releases in year 0
    wage: Array
    spending: Array  # the household's


class Economy:
    """Equations (2) to (9) of Smirnyagin, Tsyvinski and Wu (2023), calibrated to year 0.

    `technology` is (years, 4, sectors): the elasticities of capital, labor, materials and
    releases. Its last year lasts for ever, so one year is a fixed technology. `omega` has a row
    per buyer and `demand` holds consumption shares.
    """

    def __init__(
        self,
        technology: Array,
        omega: Array,
        demand: Array,
        *,
        discount: float = 0.96,
        depreciation: float = 0.1,
        adjustment_cost: float = 2.0,
        capital_good_share: float = 0.33,
        horizon: int = 200,
    ) -> None:
        self.technology = np.array(technology, dtype=float, order="C")
        self.horizon = horizon
        beta, delta, phi = discount, depreciation, adjustment_cost
        self.constants = np.array([beta, delta, phi, capital_good_share], dtype=float)
        self.sales, self.inverses = sales_shares(
            self.technology, np.array(omega, dtype=float, order="C"), np.array(demand, dtype=float)
        )
        self.rent = self.technology[:, 0] * self.sales
        self.labor = (self.technology[:, 1] * self.sales).sum(axis=1)
        self.kept = 1.0 - (self.technology[:, 3] * self.sales).sum(axis=1)

        # The steady state of each year's technology, in units of the wage.
        labor_share = 1.0 - capital_good_share
        self.capital_price = delta ** (1 / labor_share - 1) / labor_share
        self.user_cost = (self.capital_price + 2 * phi * delta) * (1 / beta - 1 + delta)
        self.user_cost -= phi * delta**2
        upkeep = phi * delta**2 + delta ** (1 / labor_share)
        self.final_spending = 1 / (self.labor + upkeep * self.rent.sum(axis=1) / self.user_cost)
        self.steady_capital = self.rent * self.final_spending[:, None] / self.user_cost

    def transition(
        self,
        tax: Array,
        *,
        general: bool = True,
        foresight: bool = True,
        initial_capital: Array | float = 1.0,
    ) -> Transition:
        """The path that follows `tax`, the log change in each sector's tax since year 0.

        News comes in year 1, when capital is `initial_capital` times its steady state.
        """
        years = len(tax)
        base = np.log(self.steady_capital[0])
        path = np.empty((years + 1, len(base)))
        path[0], path[1] = base, base + np.log(initial_capital)
        if foresight:
            path[1:] = self._foresee(path[1], tax, 1, years, general)[:years]
        else:
            for t in range(1, years):
                path[t + 1] = self._foresee(path[t], tax, t, t + 1, general)[1]
        return self._settle(np.exp(path), tax, general)

    def steady_releases(self, tax: Array, *, general: bool = True) -> Array:
        """Releases over their first level in the steady state of each row of `tax`."""
        theta = self.technology[0]
        if not general:
            return np.exp(-(1 + theta[3] / (1 - theta.sum(axis=0))) * tax)
        tax = np.vstack([np.zeros_like(tax[0]), tax])
        capital = np.tile(self.steady_capital[0], (len(tax) + 1, 1))
        return self._settle(capital, tax, True).releases[1:]

    def _rows(self, first: int, stop: int) -> Index:
        return np.minimum(np.arange(first, stop), len(self.technology) - 1)

    def _fixed_price_revenue(self, tax: Array, rows: Index) -> tuple[Array, Array]:
        """(a, b) in log R = a + b log k, for a firm that faces the first year's prices."""
        theta, first = self.technology[rows], self.technology[0, 1:]
        fixed = 1 - theta[:, 1:].sum(axis=1)
        shift = (xlogy(theta[:, 1:], theta[:, 1:]) - xlogy(theta[:, 1:], first)).sum(axis=1)
        power = theta[:, 0] / fixed
        base = np.log(self.sales[0] * self.final_spending[0])
        level = base + (shift - theta[:, 3] * tax) / fixed - power * np.log(self.steady_capital[0])
        return level, power

    def _foresee(self, start: Array, tax: Array, first: int, stop: int, general: bool) -> Array:
        """Log capital from year `first` on, if the values of year `stop` - 1 last for ever."""
        rows, years = self._rows(first, stop), stop - first + self.horizon
        if general:
            target = np.log(self.steady_capital[rows[-1]])
            path = first_guess(start, target, years, self.constants[1])
            solved = general_path(
                path, self.rent[rows], self.labor[rows], self.kept[rows], self.constants
            )
        else:
            level, power = self._fixed_price_revenue(tax[first:stop], rows)
            level += np.log(self.technology[rows, 0])
            target = (level[-1] - np.log(self.user_cost)) / (1 - power[-1])
            path = first_guess(start, target, years, self.constants[1])
            solved = partial_path(path, level, power - 1, self.capital_price, self.constants)
        if not solved:
            remedy = "" if general else ", or lower max_returns_to_scale"
            raise SolverError(
                f"No path of capital was found in {'general' if general else 'partial'} "
                f"equilibrium. Try a smaller change{remedy}."
            )
        return path

    def _settle(self, capital: Array, tax: Array, general: bool) -> Transition:
        """Everything else, given capital."""
        tax = np.array(tax, dtype=float, order="C")
        rows = self._rows(0, len(tax))
        if general:
            prices, growth, wage = clear_markets(
                capital, tax, self.technology, self.sales, self.inverses, self.constants
            )
            final = self.final_spending[0] * np.exp(growth)
            revenue, spending = self.sales[rows] * final[:, None], self.kept[rows] * final
        else:
            level, power = self._fixed_price_revenue(tax, rows)
            revenue = np.exp(level + power * np.log(capital[:-1]))
            prices, wage = np.zeros_like(tax), np.zeros(len(tax))
            spending = np.full(len(tax), self.kept[0] * self.final_spending[0])
        paid = self.technology[rows, 3] * revenue
        releases = paid / paid[0] * np.exp(-tax)
        if not np.isfinite(releases).all():
            raise SolverError("No prices clear the markets. Try a smaller change.")
        return Transition(capital, revenue, np.exp(prices), releases, np.exp(wage), spending)
