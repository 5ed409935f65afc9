"""Phase I under a policy: the firms' paths, their payoffs, and the totals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayesdyn.inference import Outcomes, Values
from bayesdyn.studies.allowances.kernel import layout as at
from bayesdyn.studies.allowances.kernel.controls import DOLLARS, TONS
from bayesdyn.studies.allowances.kernel.panel import Panel
from bayesdyn.studies.allowances.policies import Policy
from bayesdyn.studies.allowances.schema import FIRST_YEAR

if TYPE_CHECKING:
    from bayesdyn.studies.allowances.model import Model

_YEARS = 5
_ROOM = 2.0  # A policy's grid reaches this many times as high as the model's.


class PhaseOne:
    """The Phase I firms' rows before 2000, at one parameter value."""

    def __init__(self, model: "Model", params: Values) -> None:
        self.model, self.params, problem = model, params, model.problem
        phase_one = model.firm_constants.phase_one.to_numpy()
        self.used = phase_one[problem.firm] & (problem.rows[:, at.STAGE] < at.PHASE_TWO)
        self.firm, self.rows = problem.firm[self.used], problem.rows[self.used]
        self.firms, self.starts = np.unique(self.firm, return_index=True)
        self.stage = self.rows[:, at.STAGE].astype(int)
        self.last = self.stage == at.SWITCH_STAGE
        self.costs, self.beliefs = model.inputs(params)
        self.shares = np.ones((1, len(phase_one)))  # Of each class in each firm.
        if model.classes > 1:
            self.shares = special.softmax(model.by_class(params), axis=0)

    def _setting(
        self, policy: Policy, firm: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, Panel]:
        """The costs, and a panel of these rows, under the policy's scales and collar."""
        costs, rows, base = self.costs.copy(), rows.copy(), self.model.problem.panel
        costs[at.TRADE] *= policy.trade_cost_scale
        rows[:, at.ALLOCATION] *= policy.allocation_scale
        rows[:, at.PRICE] = np.clip(rows[:, at.PRICE], *policy.collar)
        # Nodes are added above the model's own, so the spacing among those is kept.
        room = _ROOM * max(1.0, policy.allocation_scale, 1 / policy.trade_cost_scale)
        cells = base.stocks.shape[1] - 1
        nodes = (np.arange(np.ceil(cells * np.sqrt(room)) + 1) / cells) ** 2
        changed = base._replace(
            prices=np.stack([base.prices[0], np.clip(base.prices[0], *policy.collar)]),
            stocks=np.outer(base.stocks[:, -1], nodes),
            next_allocation=policy.allocation_scale * base.next_allocation,
        )
        return costs, self.model.problem.at(firm, rows, changed)

    def follow(self, policy: Policy) -> np.ndarray:
        """(classes, rows, results)."""
        model, beliefs, rows = self.model, self.beliefs, self.rows
        if policy.tax is not None:
            return self._taxed(policy.tax)
        if isinstance(policy.beliefs, str | tuple):
            path = model.market.path if policy.beliefs == "rational" else np.array(policy.beliefs)
            beliefs, rows = np.tile(path, (1, beliefs.shape[1], 1, 1, 1)), rows.copy()
            rows[:, at.VIEW] = 0
        elif policy.beliefs or policy.covariates:
            traits = model.beliefs.values.copy()
            for name, value in (policy.covariates or {}).items():
                traits[:, model.settings.covariates.index(name)] = value
            beliefs = model.inputs({**self.params, **(policy.beliefs or {})}, traits)[1]
        costs, panel = self._setting(policy, self.firm, rows)
        results = model.problem.run(costs, beliefs, panel)[1]
        return np.broadcast_to(results, (model.classes, *results.shape[1:]))

    def burn(self, sulfur: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's emissions and cost of coal."""
        coal, heat = self.model.problem.panel.coal[self.firm], self.rows[:, at.HEAT]
        return TONS * heat * sulfur, DOLLARS * heat * sulfur * (coal[:, 0] + coal[:, 1] * sulfur)

    def _taxed(self, tax: float) -> np.ndarray:
        model, coal = self.model, self.model.problem.panel.coal[self.firm]
        sulfur = -(coal[:, 0] + self.costs[at.WEIGHT] * tax * TONS / DOLLARS) / (2 * coal[:, 1])
        sulfur = np.clip(sulfur, model.settings.sulfur_min, model.settings.sulfur_max)
        columns = at.PROBABILITIES + model.problem.switch_mw.shape[1]
        results = np.full((model.classes, len(sulfur), columns), np.nan)
        results[..., at.EMISSIONS], results[..., at.COAL_COST] = self.burn(sulfur)
        results[..., [at.PURCHASE, at.NEXT]] = 0.0
        return results

    def recorded(self) -> np.ndarray:
        """Results that hold only the payoffs and stocks in the firms' records."""
        rows, settings = self.rows, self.model.settings
        a, n = rows[:, at.SEEN_PURCHASE], rows[:, at.SEEN_NEXT]
        if "next_vintage_purchase" not in self.model.problem.frame:
            n = np.zeros(len(rows))
        spent = self.costs[at.WEIGHT] * rows[:, at.PRICE] * (a + settings.next_vintage_ratio * n)
        spent += self.costs[at.TRADE] * (a**2 + n**2) + self.burn(rows[:, at.SEEN_SULFUR])[1]
        results = np.full((self.model.classes, len(rows), at.PROBABILITIES), np.nan)
        results[..., at.PAYOFF] = -spent
        results[..., at.STOCK] = self.model.problem.frame.stock.to_numpy()[self.used]
        return results

    def dynamic_payoffs(self, policy: Policy, paths: Sequence[np.ndarray]) -> np.ndarray:
        """(paths, classes, firms): payoffs to 1998 and the rational value in 1999, per year.

        It is NaN for a firm without a row for 1999. Of the policy, only the scales are used.
        """
        model, discount = self.model, self.model.settings.discount
        stocks = np.stack([results[:, self.last, at.STOCK] for results in paths])
        repeats = stocks.shape[0] * stocks.shape[1]
        opening = stocks.reshape(repeats, -1).T.ravel()
        rows = np.repeat(self.rows[self.last], repeats, axis=0)
        rows[:, at.START], rows[:, at.VIEW] = np.nan_to_num(opening), 0
        scales = Policy(
            name=policy.name,
            allocation_scale=policy.allocation_scale,
            trade_cost_scale=policy.trade_cost_scale,
        )
        costs, panel = self._setting(scales, np.repeat(self.firm[self.last], repeats), rows)
        rational = np.tile(model.market.path, (1, self.beliefs.shape[1], 1, 1, 1))
        values = model.problem.run(costs, rational, panel)[1][0, :, at.VALUE]
        flows = np.stack([results[..., at.PAYOFF] for results in paths])
        values = np.where(np.isnan(opening), np.nan, values)
        flows[..., self.last] = values.reshape(-1, repeats).T.reshape(stocks.shape)
        totals = np.add.reduceat(flows * discount**self.stage, self.starts, axis=2) / _YEARS
        return np.where(np.isin(self.firms, self.firm[self.last]), totals, np.nan)

    def mean(self, by_class: np.ndarray, firm: np.ndarray) -> np.ndarray:
        """Average over each firm's classes, which are the first axis; `firm` labels the second."""
        return np.einsum("cr,cr...->r...", self.shares[:, firm], by_class)


def solve(
    model: "Model", params: Values, policies: Sequence[Policy], seed: int, predictive: bool
) -> list[Outcomes]:
    phase = PhaseOne(model, params)
    luck = None
    if predictive:
        rng = np.random.default_rng(seed)
        phase.shares = _pick(phase.shares.T, rng.random(phase.shares.shape[1])).T
        luck = rng.random(phase.last.sum())
    paths = [phase.follow(policy) for policy in policies]
    # Policies with the same scales share one solve under the rational belief.
    groups: dict[tuple[float, float], list[int]] = {}
    for i, policy in enumerate(policies):
        groups.setdefault((policy.allocation_scale, policy.trade_cost_scale), []).append(i)
    payoffs: dict[int, np.ndarray] = {}
    for members in groups.values():
        found = phase.dynamic_payoffs(policies[members[0]], [paths[i] for i in members])
        payoffs |= dict(zip(members, found, strict=True))
    return [_totals(phase, results, payoffs[i], luck) for i, results in enumerate(paths)]


def _pick(chances: np.ndarray, luck: np.ndarray) -> np.ndarray:
    """A one in each row, at the column that its uniform number selects. NaN stays NaN."""
    passed = (chances.cumsum(axis=1)[:, :-1] <= luck[:, None]).sum(axis=1)
    return np.eye(chances.shape[1])[passed] + 0 * chances


def _totals(
    phase: PhaseOne, by_class: np.ndarray, payoffs: np.ndarray, luck: np.ndarray | None
) -> Outcomes:
    model, last = phase.model, phase.last
    results, payoffs = phase.mean(by_class, phase.firm), phase.mean(payoffs, phase.firms)
    flows = {
        "emissions": results[:, at.EMISSIONS],
        "coal_cost": results[:, at.COAL_COST],
        "net_purchases": results[:, at.PURCHASE] + results[:, at.NEXT],
    }
    if "damage" in model.firm_constants:
        damage = model.firm_constants.damage.to_numpy()[phase.firm]
        flows["net_benefit"] = -damage * flows["emissions"] - flows["coal_cost"]
    chances = results[last, at.PROBABILITIES :]
    chances = chances if luck is None else _pick(chances, luck)
    values = {name: flow.sum() for name, flow in flows.items()}
    values["coal_cost_per_firm"] = values["coal_cost"] / len(phase.firms)
    staying = np.isin(phase.firms, phase.firm[last])
    values |= dict.fromkeys(("final_stock", "switched_mw", "dynamic_payoff"), np.nan)
    if last.any():
        values["final_stock"] = results[last, at.NEXT_STOCK].sum()
        values["switched_mw"] = (chances * model.problem.switch_mw[phase.firm[last]]).sum()
        values["dynamic_payoff"] = payoffs[staying].mean()
    notes = []
    if not staying.all():
        notes.append(
            f"{(~staying).sum()} firms have no row for 1999, and are left out of final_stock, "
            "switched_mw and dynamic_payoff"
        )
    stages, year = np.unique(phase.stage, return_inverse=True)
    yearly = flows | {"closing_stock": results[:, at.NEXT_STOCK]}
    by_firm = {name: np.add.reduceat(flow, phase.starts) for name, flow in flows.items()}
    return Outcomes(
        {name: float(value) for name, value in values.items()},
        paths={name: ("year", np.bincount(year, flow)) for name, flow in yearly.items()},
        by={"firm": by_firm | {"dynamic_payoff": payoffs}},
        coords={
            "year": (FIRST_YEAR + stages).tolist(),
            "firm": model.firm_constants.index[phase.firms].tolist(),
        },
        notes=notes,
    )
