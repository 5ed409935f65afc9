"""The firms' problems as the kernel takes them, and its results as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import hermite_e
from scipy.special import factorial

from bayesdyn.errors import DataError, SolverError, SpecificationError
from bayesdyn.studies.allowances.firms import HEAT, HEAT2, complies, of_panel
from bayesdyn.studies.allowances.kernel import layout as at
from bayesdyn.studies.allowances.kernel.panel import Panel, evaluate
from bayesdyn.studies.allowances.schema import CHOICES, FIRST_YEAR, PHASE_TWO_YEAR, SWITCH_YEAR
from bayesdyn.studies.allowances.settings import Settings
from bayesdyn.tables import Table

_KINKED_NODES = 5  # Heat nodes for a firm whose heat may fall below what it switches.
_MOST_COLUMNS = 4000  # Heat nodes times price nodes: a dense matrix of this order is inverted.
_FAILURES = {
    at.NOT_CONVERGED: "the iteration did not converge. Try values of a more usual size",
    at.NOT_CONCAVE: "its value is not concave in the stock. Raise switch_scale",
    at.OFF_GRID: "its stock leaves the grid. Raise stock_range, and stock_nodes with it",
}


def yearly_prices(table: Table, years: np.ndarray, settings: Settings) -> pd.Series:
    """The mean price in each of `years`."""
    prices = table.frame.groupby("year").price.mean().reindex(years)
    if prices.isna().any():
        raise DataError(
            f"{table.origin}, column 'price': no price for {prices.index[prices.isna()][0]}. Give "
            "one for every year of the panel."
        )
    table.require(
        ~table.frame.year.isin(prices.index[prices > settings.price_max]), "price",
        f"the year's price is above the grid, which ends at {settings.price_max:g}",
        "Raise the setting price_max well above it",
    )  # fmt: skip
    return prices


class Problem:
    """Every firm's grids and rows. `views` is the belief path held in each year of the panel."""

    def __init__(
        self, tables: Mapping[str, Table], firms: pd.DataFrame, settings: Settings
    ) -> None:
        self.firms, self.settings = firms, settings
        self.frame = frame = tables["panel"].frame
        self.firm = firms.index.get_indexer(frame.firm)  # By row.
        self.years = np.unique(frame.year)
        self.prices = yearly_prices(tables["prices"], self.years, settings)
        yearly = settings.beliefs == "yearly"
        self.views = np.arange(len(self.years)) if yearly else 1 * (self.years >= PHASE_TWO_YEAR)

        self.switch_mw, switch_heat, chosen, options = _options(tables.get("options"), firms.index)
        self._laws = np.stack([firms[HEAT].to_numpy(), firms[HEAT2].to_numpy()], axis=1)
        mean, spread = self._long_run()
        kinked = (switch_heat > 0) & (abs(switch_heat - mean[:, 1:]) < 3 * spread[:, 1:])
        self._nodes = np.maximum(settings.heat_nodes, _KINKED_NODES * kinked.any(axis=1))
        if self._nodes.max() * len(settings.price_nodes) > _MOST_COLUMNS:
            raise SpecificationError("The grid is too fine. Raise price_step or lower heat_nodes.")
        heat, heat_weights = self._heat_grids()

        by_firm = frame.groupby(self.firm)
        top = settings.stock_range + by_firm.stock.first().clip(lower=0)
        top += 3 * np.maximum(by_firm.allocation.max(), firms.allocation2.to_numpy())
        constants = [settings.next_vintage_ratio, settings.sulfur_min, settings.sulfur_max]
        cost = 1000 * settings.switch_unit_cost * self.switch_mw
        grids = Panel(
            constants=np.array([*constants, settings.switch_scale, settings.tolerance, 1.0]),
            prices=np.tile(settings.price_nodes, (2, 1)),
            counts=np.column_stack([self._nodes, options, options, options]),
            coal=firms[["coal_linear", "coal_quadratic", "sub_sulfur", "sub_premium"]].to_numpy(),
            stocks=np.outer(top, np.linspace(0, 1, settings.stock_nodes) ** 2),
            next_allocation=self._next_allocation(),
            heat=heat,
            heat_weights=heat_weights,
            options=np.stack([cost, switch_heat], axis=1),
            rows=np.empty(0),
            row_heat=np.empty(0),
        )
        self.panel = Panel(*(np.array(array, order="C") for array in grids))
        self.rows = self._rows(chosen, options)
        self.panel = self.at(self.firm, self.rows)

    def at(self, firm: np.ndarray, rows: np.ndarray, like: Panel | None = None) -> Panel:
        """The panel with other rows, which must be in order of firm and then of view."""
        counts = self.panel.counts.copy()
        counts[:, 2] = np.searchsorted(firm, np.arange(len(counts)))
        counts[:, 3] = np.searchsorted(firm, np.arange(len(counts)), side="right")
        stage = rows[:, at.STAGE]
        ratio = np.where(stage == at.SWITCH_STAGE, self.firms.heat_ratio.to_numpy()[firm], 1.0)
        weights = self._weights(firm, 1 * (stage >= at.SWITCH_STAGE), ratio * rows[:, at.HEAT])
        rows = np.array(rows, order="C")
        return (like or self.panel)._replace(counts=counts, rows=rows, row_heat=weights)

    def run(
        self, costs: np.ndarray, beliefs: np.ndarray, panel: Panel | None = None, gradient: int = 0
    ) -> tuple[np.ndarray, ...]:
        """`evaluate`, where a failure is an error."""
        beliefs = np.array(beliefs, dtype=float, order="C")
        found = evaluate(np.array(costs, dtype=float), beliefs, *(panel or self.panel), gradient)
        for c, f in np.argwhere(found[2] != at.SOLVED)[:1]:
            raise SolverError(
                f"The problem of firm {self.firms.index[f]} could not be solved at these "
                f"parameter values: {_FAILURES[int(found[2][c, f])]}."
            )
        return found

    def table(self, results: np.ndarray) -> pd.DataFrame:
        """One class's results for the panel's own rows, by firm and year."""
        options = [f"option_{j}" for j in range(results.shape[1] - at.PROBABILITIES)]
        index = pd.MultiIndex.from_frame(self.frame[["firm", "year"]])
        table = pd.DataFrame(results, index=index, columns=[*at.RESULTS, *options])
        table.loc[self.rows[:, at.STAGE] != at.SWITCH_STAGE, ["value", *options]] = np.nan
        table.loc[self.rows[:, at.COMPLIES] == 0, ["sulfur", "shadow_price"]] = np.nan
        return table

    def _long_run(self) -> tuple[np.ndarray, np.ndarray]:
        """(firms, phases): the mean and the standard deviation of heat in the long run."""
        intercept, slope, sd = np.moveaxis(self._laws, 2, 0)
        mean = intercept / (1 - slope)
        # Nodes must stand apart even where heat is certain.
        return mean, np.maximum(sd / np.sqrt(1 - slope**2), 1e-2 * abs(mean) + 1e-6)

    def _weights(self, firm: np.ndarray, phase: np.ndarray, heat: np.ndarray) -> np.ndarray:
        """The discount times the mean of each node's Lagrange polynomial at next year's heat.

        In an autoregression the mean of the k-th Hermite polynomial shrinks by slope^k a year.
        """
        mean, spread = self._long_run()
        standard = (heat - mean[firm, phase]) / spread[firm, phase]
        weights = np.zeros((len(firm), self._nodes.max()))
        for count in np.unique(self._nodes):
            own, degrees = self._nodes[firm] == count, np.arange(count)
            nodes, masses = hermite_e.hermegauss(count)
            basis = hermite_e.hermevander(nodes, count - 1).T * masses / masses.sum()
            shrink = self._laws[firm[own], phase[own], 1:2] ** degrees / factorial(degrees)
            weights[own, :count] = shrink * hermite_e.hermevander(standard[own], count - 1) @ basis
        return self.settings.discount * weights

    def _heat_grids(self) -> tuple[np.ndarray, np.ndarray]:
        mean, spread = self._long_run()
        firms, most = len(mean), self._nodes.max()
        standard = np.zeros((firms, 1, most))
        for count in np.unique(self._nodes):
            standard[self._nodes == count, 0, :count] = hermite_e.hermegauss(count)[0]
        heat = mean[:, :, None] + spread[:, :, None] * standard
        starts = heat[:, [0, 0, 1]]
        starts[:, 1] *= self.firms.heat_ratio.to_numpy()[:, None]
        firm, step, _ = np.indices(starts.shape).reshape(3, -1)
        weights = self._weights(firm, np.minimum(step, 1), starts.ravel())
        return heat, weights.reshape(firms, 3, most, most)

    def _next_allocation(self) -> np.ndarray:
        """Allocations are foreseen. A firm that leaves expects its last one until 1999."""
        seen = self.frame.assign(firm=self.firm).pivot(index="firm", columns="year")["allocation"]
        early = seen.reindex(columns=range(FIRST_YEAR, PHASE_TWO_YEAR)).ffill(axis=1).fillna(0.0)
        late = self.firms.allocation2.to_numpy()
        return np.column_stack([early.to_numpy()[:, 1:], late, late])

    def _rows(self, chosen: np.ndarray, options: np.ndarray) -> np.ndarray:
        frame, firm = self.frame, self.firm
        active, first = complies(frame).to_numpy(), ~frame.firm.duplicated()
        seen = frame.reindex(columns=CHOICES).to_numpy(float, copy=True)
        seen[~active, :2] = np.nan
        stays = frame.firm.duplicated(keep="last") & (options[firm] > 1)
        columns: dict[int, Any] = {
            at.STAGE: np.minimum(frame.year - FIRST_YEAR, at.PHASE_TWO),
            at.VIEW: self.views[np.searchsorted(self.years, frame.year)],
            at.OPTION: chosen[firm],
            at.COMPLIES: active,
            at.PRICE: self.prices[frame.year],
            at.HEAT: frame.heat_input,
            at.ALLOCATION: frame.allocation,
            at.START: frame.stock.where(first),
            at.SEEN_SULFUR: seen[:, 0],
            at.SEEN_PURCHASE: seen[:, 1],
            at.SEEN_NEXT: seen[:, 2],
            at.ERROR_SCALE: np.where(active, frame.allocation, self.firms.allocation2.iloc[firm]),
            at.SWITCHES: (frame.year == SWITCH_YEAR) & stays,
            at.ROW_WEIGHT: np.ones(len(frame)),
        }
        return np.column_stack([np.asarray(columns[i], float) for i in range(at.ROW_COLUMNS)])


def _options(table: Table | None, ids: pd.Index) -> tuple[np.ndarray, ...]:
    """Capacity and heat by firm and option, from 0; each firm's choice, and its count of them."""
    frame = of_panel(table, ids)
    most = 1 if frame is None else frame.option.max() + 1
    capacity, heat = np.zeros((2, len(ids), most))
    chosen, counts = np.zeros(len(ids), np.int64), np.ones(len(ids), np.int64)
    if frame is not None:
        firm, option = frame.firm.to_numpy(), frame.option.to_numpy()
        capacity[firm, option], heat[firm, option] = frame.switch_mw, frame.switch_heat
        np.maximum.at(chosen, firm, option * frame.chosen.to_numpy())
        np.maximum.at(counts, firm, option + 1)
    return capacity, heat, chosen, counts
