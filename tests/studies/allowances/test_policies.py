from pathlib import Path

import numpy as np
import pytest

from bayesdyn import SpecificationError
from bayesdyn.studies.allowances import POLICIES, PUBLISHED, Model, Policy, cap_versus_tax, simulate
from bayesdyn.studies.allowances.outcomes import PhaseOne
from tests.studies.allowances.cases import FINE, example

CHECK_VALUES = {
    "baseline": (739_040, -85.393e6),
    "full_information": (720_796, -84.155e6),
    "price_collar": (739_128, -85.399e6),
    "emission_tax": (259_945, -36.530e6),
}


@pytest.mark.parametrize(("grid", "allowed", "payoff"), [(FINE, 2e-5, 0.002), ({}, 1e-3, 0.02)])
def test_check_values(grid, allowed, payoff):
    model = Model(**example(), rational="published", **grid)
    found = {name: model.outcomes(PUBLISHED, name) for name in CHECK_VALUES}
    for name, expected in CHECK_VALUES.items():
        assert (found[name]["emissions"], found[name]["coal_cost"]) == pytest.approx(
            expected, allowed
        )
    forgone = found["full_information"]["dynamic_payoff"] - found["baseline"]["dynamic_payoff"]
    assert forgone == pytest.approx(318_800, rel=payoff)
    assert np.isnan([found["emission_tax"][k] for k in ("final_stock", "switched_mw")]).all()
    assert np.isnan(found["emission_tax"]["dynamic_payoff"])


@pytest.mark.parametrize(
    ("mc", "benefit"),
    [((100, 100), 265), ((90, 110), 475), ((60, 140), 745), ((110, 90), -5), ((140, 60), -1175)],
)
def test_table_9(mc, benefit):
    assert cap_versus_tax(mc, (50, 20), (2, 10), (60, 140)) == pytest.approx(benefit)


@pytest.fixture(scope="module")
def tables():
    tables = simulate(units=8)
    tables["firms"]["damage"] = 100.0 * tables["firms"].firm
    return tables


@pytest.fixture(scope="module")
def model(tables):
    return Model(**tables, covariates=["large"])


def test_a_policy_that_restates_the_baseline_changes_nothing(model):
    baseline = model.outcomes(PUBLISHED)
    assert model.outcomes(PUBLISHED, Policy(name="null")) == baseline
    assert model.outcomes(PUBLISHED, Policy(name="wide", price_ceiling=1000)) == baseline
    assert model.outcomes(PUBLISHED, "inform_small_firms") == baseline
    path = [(61.13 + 14.979 * trend, 0.478 - 0.101 * trend, 28.66) for trend in range(6)]
    own = model.outcomes(PUBLISHED, Policy(name="own", beliefs=np.array(path)))
    assert own == pytest.approx(baseline, rel=1e-8)


def test_allowances_are_conserved(model, tables):
    panel = tables["panel"].query("year < 2000")
    for scale in (1.0, 0.5, 3.0):
        found = model.outcomes(PUBLISHED, Policy(name="cap", allocation_scale=scale))
        held = scale * panel.allocation.sum() + found["net_purchases"] - found["emissions"]
        assert found["final_stock"] == pytest.approx(held)


def test_policies_equal_the_worlds_that_they_describe(model, tables):
    def same(policy, world, params):
        expected = world.outcomes(PUBLISHED | params)
        assert model.outcomes(PUBLISHED, policy) == pytest.approx(expected, rel=3e-3)
        assert expected["emissions"] != pytest.approx(model.outcomes(PUBLISHED)["emissions"], 1e-3)

    same(Policy(name="a", beliefs={"belief_intercept": 80}), model, {"belief_intercept": 80})
    same(Policy(name="b", trade_cost_scale=3), model, {"trade_cost": 3 * PUBLISHED["trade_cost"]})
    panel, firms = tables["panel"].copy(), tables["firms"].copy()
    panel["allocation"] *= 0.8
    firms["allocation2"] *= 0.8
    tighter = Model(**tables | {"panel": panel, "firms": firms})
    expected = tighter.outcomes(PUBLISHED)
    found = model.outcomes(PUBLISHED, Policy(name="c", allocation_scale=0.8))
    for name in ("emissions", "coal_cost", "dynamic_payoff"):
        assert found[name] == pytest.approx(expected[name], rel=1e-3)


def test_informing_small_firms_gives_all_the_beliefs_of_large_ones(model):
    effect = PUBLISHED | {"large_effect_forecast_1995": 20, "large_effect_forecast_2000": 20}
    everyone = model.outcomes(PUBLISHED | {"belief_intercept": 81.13})
    assert model.outcomes(effect, "inform_small_firms") == pytest.approx(everyone)
    assert model.outcomes(effect)["emissions"] > everyone["emissions"]


def test_net_benefit_weighs_each_firms_emissions(model):
    path = model.decisions(PUBLISHED).query("year < 2000").reset_index()
    expected = -(100 * path.firm * path.emissions + path.coal_cost).sum()
    assert model.outcomes(PUBLISHED)["net_benefit"] == pytest.approx(expected, rel=1e-5)


def test_classes_are_averaged_by_each_firms_own_record(tables):
    two = PUBLISHED | {"belief_intercept": [61.13, 120.0], "class_weights": [0.3, 0.7]}
    found = Model(**tables, classes=2).outcomes(two)
    assert found == pytest.approx(Model(**tables).outcomes(PUBLISHED), rel=1e-6)


def test_realised_switches_average_to_the_expected(tables):
    model = Model(**tables, stock_nodes=8, price_step=37.5, heat_nodes=1)
    values, policies = model.complete(PUBLISHED), [Policy(name="a"), Policy(name="b")]
    drawn = [model.solve_policies(values, policies, seed, True) for seed in range(150)]
    assert all(a.values == b.values for a, b in drawn)
    switched = np.array([a.values["switched_mw"] for a, _ in drawn])
    error = switched.std() / np.sqrt(len(switched))
    assert abs(switched.mean() - model.outcomes(PUBLISHED)["switched_mw"]) < 3.5 * error


def test_against_its_records_a_firm_that_never_trades_forgoes_much_more():
    tables = example()
    tables["panel"]["stock"] = 32_000.0 * np.arange(9)
    model = Model(**tables, rational="published")
    phase = PhaseOne(model, model.complete(PUBLISHED))
    paths = [phase.follow(POLICIES["full_information"]), phase.recorded()]
    informed, recorded = phase.dynamic_payoffs(Policy(name="baseline"), paths)
    assert (informed - recorded).item() == pytest.approx(2.3e6, abs=0.05e6)


def test_a_panel_that_ends_early_has_no_final_stock():
    with pytest.warns(UserWarning, match="no row for 1999"):
        found = Model(**simulate(units=4, periods=3)).outcomes(PUBLISHED, "full_information")
    assert (
        found["emissions"] > 0 and np.isnan([found["final_stock"], found["dynamic_payoff"]]).all()
    )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"beliefs": {"belief_slop": 0.1}}, "Did you mean 'belief_slope'"),
        ({"beliefs": [(130, 0, 30)] * 5}, "6 rows"),
        ({"beliefs": "rationale"}, "rational"),
        ({"beliefs": {"belief_sd": 2}}, "lower price_step"),
        ({"price_floor": 200, "price_ceiling": 50}, "above price_ceiling"),
        ({"tax": 100, "price_floor": 50}, "no other field"),
        ({"covariates": {"deregulated": 1}}, r"covariates=\['deregulated'\]"),
    ],
)
def test_bad_policies_are_refused(model, fields, message):
    with pytest.raises(SpecificationError, match=message):
        model.outcomes(PUBLISHED, Policy(name="bad", **fields))


def test_the_manuals_comparison_with_the_paper_is_current():
    manual = (Path(__file__).parents[3] / "docs" / "allowances.md").read_text()
    model = Model(**simulate(), rational="published")
    baseline = model.outcomes(PUBLISHED)
    for name in ("full_information", "price_collar", "emission_tax"):
        found = model.outcomes(PUBLISHED, name)
        tons, dollars = (found[key] - baseline[key] for key in ("emissions", "coal_cost"))
        share = tons / baseline["emissions"]
        assert f"| `{name}` | {tons / 1e3:+,.0f} ({share:+.2%}) | {dollars / 1e6:+,.1f} |" in manual
