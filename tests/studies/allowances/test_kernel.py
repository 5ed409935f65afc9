"""The firm's problem: check values, the plain reference, gradients and invariants."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from bayesdyn import SolverError
from bayesdyn.studies.allowances import PUBLISHED, Model, Policy, simulate
from bayesdyn.studies.allowances.kernel import layout as at
from bayesdyn.studies.allowances.kernel.controls import Terms, Year, decide
from tests.reference import allowances as reference
from tests.studies.allowances.cases import FINE, PRICES, TRADES, example

# Stock, sulfur, the two trades, and the two shadow prices.
CHECK_VALUES = {
    1995: (0, 2.883, -12847, -18688, 79.94, 77.64),
    1996: (-18688, 3.296, 161539, 170434, 69.36, 69.36),
    1999: (280971, 2.428, -177641, -100000, 91.61, 91.61),
    2000: (38944, 2.303, 150452, 164017, 94.80, 94.80),
}


@pytest.mark.parametrize(
    ("grid", "allowed", "chance", "height", "euler"),
    [
        (FINE, (20, 0.001, 20, 20, 0.01, 0.01), 1e-4, 0.02, 0.005),
        ({}, (4000, 0.005, 2000, 2000, 0.25, 0.25), 0.002, 0.2, 0.25),
    ],
)
def test_check_values(grid, allowed, chance, height, euler):
    model = Model(**example(), **grid)
    path = model.decisions(PUBLISHED).loc["example"]
    columns = ["stock", "sulfur", *TRADES, "shadow_price", "next_shadow_price"]
    errors = path.loc[list(CHECK_VALUES), columns].to_numpy() - list(CHECK_VALUES.values())
    assert (abs(errors) <= allowed).all()
    chances = path.loc[1999, ["option_0", "option_1", "option_2"]]
    assert chances.tolist() == pytest.approx([0.9746, 0.02535, 0.00005], abs=chance)
    assert model.log_likelihood(PUBLISHED).item() == pytest.approx(-286.03, abs=height)
    assert path.euler_residual.abs().max() < euler


def test_euler_residuals_expose_a_poor_grid():
    poor = Model(**example(), stock_nodes=5).decisions(PUBLISHED)
    assert poor.euler_residual.abs().max() > 1.0


def plain_firm(model, params, **changes):
    constants, panel = model.firm_constants.iloc[0], model.problem.panel
    laws = [
        [constants[f"{h}_{k}"] for k in ("intercept", "slope", "sd")] for h in ("heat", "heat2")
    ]
    frame, options = model.tables["panel"].frame, model.tables["options"].frame
    firm = {
        "params": params,
        "stocks": panel.stocks[0],
        "prices": panel.prices[0],
        "heat_nodes": panel.counts[0, 0],
        "laws": laws,
        "heat_ratio": constants.heat_ratio,
        "allocations": dict(zip(frame.year, frame.allocation, strict=True)),
        "options": [(0, 0), *zip(options.switch_mw, options.switch_heat, strict=True)],
    }
    p = params
    belief = [
        (
            p["belief_intercept"] + trend * p["belief_intercept_trend"],
            p["belief_slope"] + trend * p["belief_slope_trend"],
            p["belief_sd"],
        )
        for trend in range(6)
    ]
    belief2 = [(p["belief2_intercept"], p["belief2_slope"], p["belief2_sd"])] * 6
    rows = [(r.year, PRICES[r.year], r.heat_input, r.allocation) for r in frame.itertuples()]
    return reference.Firm(**firm | changes).follow(belief, belief2, rows, frame.stock[0], 1)


CASES = {
    "plain": ({}, {}),
    "entrant": ({"entrant": True, "size": 0.3}, {}),
    "in debt, late start": ({"first": 1997, "stock": -400_000.0}, {"trade_cost": 3e-4}),
    "switches all its heat": ({"switch_heat": (190, 400), "size": 0.2}, {"belief2_slope": 0.1}),
    "sulfur at its floor": ({"size": 2.0}, {"allowance_weight": 1.1}),
}


@pytest.mark.parametrize("case", CASES)
def test_matches_the_plain_reference(case):
    shape, changes = CASES[case]
    params = PUBLISHED | changes
    model = Model(**example(**shape), stock_nodes=9, price_step=37.5, tolerance=1e-10)
    expected, path = plain_firm(model, params), model.decisions(params)
    for row, (_, found) in zip(expected, path.iterrows(), strict=True):
        for name, value in row.items():
            slack = 1e-3 if name in ("stock", *TRADES) else 1e-7
            assert found[name] == pytest.approx(value, rel=1e-7, abs=slack, nan_ok=True), name
    frame = model.tables["panel"].frame
    scales = frame.allocation.where(frame.allocation > 0, frame.allocation.iloc[-1])
    records = frame[["sulfur", *TRADES]].to_numpy()
    height = reference.log_likelihood(params, expected, records, scales, 1)
    assert model.log_likelihood(params).item() == pytest.approx(height, rel=1e-7)


def test_a_collar_matches_the_plain_reference():
    model = Model(**example(), stock_nodes=9, price_step=37.5, tolerance=1e-10)
    path = plain_firm(model, PUBLISHED, collar=(100, 150))
    found = model.outcomes(PUBLISHED, Policy(name="tight", price_floor=100, price_ceiling=150))
    # A policy's grid reaches higher than the reference's, which extrapolates there.
    assert found["emissions"] == pytest.approx(
        sum(5e4 * row["sulfur"] for row in path[:5]), rel=1e-4
    )
    assert abs(found["emissions"] / model.outcomes(PUBLISHED)["emissions"] - 1) > 2e-3


def assert_gradients(model, params):
    costs, beliefs = model.inputs(model.complete(params))
    *_, by_costs, by_beliefs = model.problem.run(costs, beliefs, gradient=1)

    def slope(cost_step, belief_step):
        up = model.problem.run(costs + cost_step, beliefs + belief_step)[0]
        return (up - model.problem.run(costs - cost_step, beliefs - belief_step)[0]) / 2e-6

    for i, unit in enumerate(np.eye(len(costs))):
        found = by_costs[..., i] * costs[i]
        assert found == pytest.approx(slope(1e-6 * unit * costs, 0), rel=2e-5, abs=2e-5)
    for index in np.ndindex(beliefs.shape[2:]):
        step = np.zeros(beliefs.shape[2:])
        step[index] = (100, 1, 30)[index[-1]]
        found = by_beliefs[(..., *index)] * step[index]
        assert found == pytest.approx(slope(0, 1e-6 * step), rel=2e-5, abs=2e-5)


@pytest.mark.parametrize("case", CASES)
def test_gradients_match_finite_differences(case):
    shape, changes = CASES[case]
    assert_gradients(Model(**example(**shape), tolerance=1e-11), PUBLISHED | changes)


def test_a_large_firm_that_can_hardly_trade_is_solved():
    """Here undamped iteration cycles."""
    params = PUBLISHED | {"trade_cost": 2e-3, "allowance_weight": 1.1}
    model = Model(**example(size=6.0), tolerance=1e-11)
    exact = Model(**example(size=6.0), **FINE).decisions(params)
    assert (model.decisions(params).sulfur - exact.sulfur).abs().max() < 0.1
    assert_gradients(model, params)


def test_the_default_tolerance_is_far_below_the_grids_error():
    tables = simulate()
    model, tight = Model(**tables), Model(**tables, tolerance=1e-11)
    inputs = model.inputs(model.complete(PUBLISHED))
    found, exact = (m.problem.run(*inputs, gradient=1) for m in (model, tight))
    assert abs(found[0].sum() - exact[0].sum()) < 0.01
    assert abs(found[1] - exact[1])[..., [at.PURCHASE, at.NEXT]].max() < 50
    for ours, theirs in zip(found[3:], exact[3:], strict=True):
        assert (abs(ours - theirs).sum(axis=1) <= 0.01 * abs(theirs).sum(axis=1)).all()


def test_the_cases_bind_every_constraint():
    binds = {"bank": False, "next vintage": False, "sulfur": False}
    for shape, changes in CASES.values():
        model = Model(**example(**shape))
        path = model.decisions(PUBLISHED | changes)
        later = model.tables["panel"].frame.allocation.shift(-1).to_numpy()
        binds["bank"] |= (path.shadow_price > path.next_shadow_price + 0.1).any()
        binds["next vintage"] |= (path.next_vintage_purchase == -later).any()
        binds["sulfur"] |= (path.sulfur == 0.6).any()
    assert all(binds.values())


def test_gradients_with_yearly_beliefs_and_firms_that_leave():
    model = Model(**simulate(units=4), beliefs="yearly", stock_nodes=10, tolerance=1e-11)
    assert_gradients(model, PUBLISHED | {"forecast_shift": np.linspace(-9, 9, 9)})


@pytest.fixture(scope="module")
def industry():
    return Model(**simulate(units=5), stock_range=2e7, stock_nodes=40)


@settings(max_examples=25)
@given(
    forecasts=st.tuples(*[st.floats(70, 200)] * 3),
    slopes=st.tuples(*[st.floats(-0.9, 0.9)] * 3),
    trade_cost=st.floats(5e-5, 2e-3),
    weight=st.floats(0.3, 1.3),
)
def test_paths_are_feasible_and_meet_the_first_order_conditions(
    industry, forecasts, slopes, trade_cost, weight
):
    names = ("forecast_1995", "forecast_2000", "forecast2", "belief_slope", "slope_2000")
    params = dict(zip((*names, "belief2_slope"), forecasts + slopes, strict=True))
    params = {
        k: v for k, v in PUBLISHED.items() if "intercept" not in k and "trend" not in k
    } | params
    values = industry.complete(params | {"trade_cost": trade_cost, "allowance_weight": weight})
    problem = industry.problem
    out, rows = problem.run(*industry.inputs(values))[1][0].T, problem.rows.T
    bank = out[at.STOCK] + rows[at.ALLOCATION] + out[at.PURCHASE] - out[at.EMISSIONS]
    later = problem.panel.next_allocation[problem.firm, rows[at.STAGE].astype(int)]
    assert (bank > -1e-3).all() and (out[at.NEXT] >= -later).all()
    assert out[at.NEXT_STOCK] == pytest.approx(bank + out[at.NEXT], abs=1e-3)
    assert (out[at.LAM] >= out[at.M] - 1e-9).all()
    assert (out[at.LAM] - out[at.M]) * bank == pytest.approx(0, abs=1e-2)
    marginal = weight * rows[at.PRICE] + 2 * trade_cost * out[at.PURCHASE]
    assert (marginal - out[at.LAM]) * rows[at.COMPLIES] == pytest.approx(0, abs=1e-8)
    chances = out[at.PROBABILITIES :, rows[at.STAGE] == at.SWITCH_STAGE]
    assert chances.sum(axis=0) == pytest.approx(1.0)


@settings(max_examples=40)
@given(holding=st.floats(-3e5, 1.5e6), price=st.floats(20, 280), heat=st.floats(1, 600))
def test_one_years_choice_is_what_an_optimiser_finds(holding, price, heat):
    stocks = 4e6 * np.linspace(0, 1, 12) ** 2
    column = 30 + 60 * np.exp(-stocks / 6e5)
    firm = reference.Firm(PUBLISHED, stocks, None, 1, None, 1, None, None)
    terms = Terms(0.5 / 5.72e-5, 0.636, 0.98, 7.693 / 1.282, 0.025 / 0.641, 0.6, 8.0, 0.8, -10.0)
    lam, m, carried, _ = decide(terms, Year(price, heat, 0.0, 1e5, 1.0), holding, column, stocks)

    def gain(x, bank, n):
        a = bank + 500 * heat * x - holding
        return firm.payoff(x, a, n, price, heat, 0) + reference.area(bank + n + 1e5, stocks, column)

    best = optimize.minimize(
        lambda v: -gain(v[0], 1e5 * v[1], 1e5 * v[2]) / 1e6,
        [2.0, 1.0, 0.0],
        bounds=[(0.6, 8), (0, None), (-1, None)],
        tol=1e-13,
    )
    n = max(firm.trade(m, 0.98 * price), -1e5)
    assert gain(firm.sulfur(lam), carried - n - 1e5, n) == pytest.approx(-1e6 * best.fun, abs=1.0)


def test_without_a_future_nothing_is_banked():
    path = Model(**example(), discount=0).decisions(PUBLISHED)
    assert (path.next_shadow_price == 0).all()
    assert path.next_stock.tolist() == pytest.approx([-157_000] * 4 + [-100_000] * 5)


def test_a_result_does_not_depend_on_earlier_calls_or_other_firms():
    tables = simulate(units=5)
    whole = Model(**tables)
    first = whole.log_likelihood(PUBLISHED)
    whole.log_likelihood(PUBLISHED | {"belief_slope": 0.1})
    assert whole.log_likelihood(PUBLISHED).equals(first)
    alone = Model(**tables | {"panel": tables["panel"].query("firm == 3")})
    assert alone.log_likelihood(PUBLISHED)[3] == pytest.approx(first[3], abs=1e-9)


def test_leaving_the_grid_is_an_error_with_a_remedy():
    with pytest.raises(SolverError, match="firm example.*Raise stock_range"):
        Model(**example()).log_likelihood(PUBLISHED | {"trade_cost": 1e-6})


@pytest.mark.parametrize("bad", [np.nan, np.inf, 0.0])
def test_the_kernel_rejects_a_meaningless_trade_cost(bad):
    model = Model(**example())
    costs, beliefs = model.inputs(model.complete(PUBLISHED))
    costs[at.TRADE] = bad
    with pytest.raises(SolverError):
        model.problem.run(costs, beliefs, gradient=1)
