from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import bayesdyn as bd
from bayesdyn.studies import water
from bayesdyn.studies.water import lives, policies
from tests.reference.water import Water
from tests.studies.water.cases import PANEL, TWO_CLASSES

SHOWN = (
    "years_in_violation",
    "years_in_violation_if_any",
    "share_violating",
    "proactive_projects",
    "reactive_projects",
)
LOGISTIC, GUMBEL = water.Model(PANEL), water.Model(PANEL, outcome_shock="gumbel")


def outcomes(model, policy, names=SHOWN):
    found = model.outcomes(water.PUBLISHED, policy)
    return [found[name] for name in names]


def test_outcomes_have_their_check_values():
    two = ("years_in_violation", "share_violating")
    baseline = outcomes(LOGISTIC, "baseline", two + SHOWN[3:])
    assert baseline == pytest.approx([31.159561, 0.998644, 2.475361, 4.471908], abs=1e-5)
    combined = outcomes(LOGISTIC, "combined", (*two, "public_cost"))
    assert combined == pytest.approx([0.128830, 0.261997, 581.456214], abs=1e-5)
    assert outcomes(GUMBEL, "combined", two) == pytest.approx([0.022558, 0.072845], abs=1e-5)


@pytest.mark.parametrize(
    ("policy", "gumbel", "logistic"),
    [
        ("promote_proactive", [0.78, 27.61, 0.028, 15.99, 0.45], [0.79, 9.55, 0.083, 15.93, 0.83]),
        (
            "promote_proactive_free",
            [0.69, 30.21, 0.023, 26.26, 0.36],
            [0.66, 12.97, 0.051, 26.22, 0.52],
        ),
        ("promote_reactive", [1.22, 1.37, 0.896, 7.21, 16.16], [2.53, 2.57, 0.983, 8.17, 15.94]),
    ],
)
def test_the_targeted_policies_have_their_computed_outcomes(policy, gumbel, logistic):
    assert outcomes(GUMBEL, policy) == pytest.approx(gumbel, abs=0.0051)
    assert outcomes(LOGISTIC, policy) == pytest.approx(logistic, abs=0.0051)


@pytest.mark.parametrize(
    ("policy", "computed", "published"),
    [
        ("small_penalty", -1.26, -1),
        ("large_penalty", -5.09, -4.7),
        ("full_subsidy", -4.12, -3.7),
        ("larger_projects", 1.35, 1),
    ],
)
def test_the_first_policies_change_the_years_much_as_published(policy, computed, published):
    change = outcomes(LOGISTIC, policy)[0] - outcomes(LOGISTIC, "baseline")[0]
    assert change == pytest.approx(computed, abs=0.0051)
    assert change == pytest.approx(published, abs=0.5)


def test_table_7_is_met_within_what_the_manual_says():
    table = pd.read_csv(Path(__file__).parents[3] / "data" / "water" / "table7.csv", index_col=0)
    ours = pd.DataFrame([outcomes(GUMBEL, name) for name in table.index], table.index, SHOWN)
    assert ((ours - table).abs().max() < [0.3, 3.7, 0.016, 2.3, 0.4]).all()


def test_the_paths_match_the_reference():
    reference = Water(water.PUBLISHED, lower=0, upper=150, step=0.5)
    nodes, mass, expected = reference.q0, reference.f0, []
    for _ in range(4):
        chances, violation = reference.chances(nodes), expit(reference.c[:, None] - nodes)
        rows = nodes, violation.sum(0), violation[0], chances["proactive"], chances["reactive"]
        expected.append(np.array(rows) @ mass)
        mass = sum((mass * chances[k]) @ move for k, move in reference.moves(nodes).items())
        nodes = reference.x
    values = LOGISTIC.complete(water.PUBLISHED)
    paths = policies.expected(values, LOGISTIC.settings, water.POLICIES["baseline"])[1]
    assert np.array(list(paths.values())).T[:4] == pytest.approx(np.array(expected), abs=1e-9)


@pytest.mark.parametrize("shock", ["logistic", "gumbel"])
@pytest.mark.parametrize("policy", ["baseline", "promote_reactive"])
def test_simulated_futures_average_to_the_expected_outcomes(shock, policy):
    model = water.Model(PANEL, classes=2, outcome_shock=shock, horizon=20)
    params, rng = water.PUBLISHED | TWO_CLASSES, np.random.default_rng(1)
    arguments = model.complete(params), model.settings, water.POLICIES[policy], 1000, rng
    futures = np.array([list(lives.realised(*arguments)[0].values()) for _ in range(30)])
    error = futures.mean(axis=0) - list(model.outcomes(params, policy).values())
    assert (abs(error) <= 4 * futures.std(axis=0) / np.sqrt(30)).all()


@settings(max_examples=15)
@given(st.floats(0, 100), *[st.floats(0, 300)] * 2, *[st.floats(0, 1)] * 3)
def test_any_policy_gives_possible_outcomes(a, b, c, d, e, f):
    years, if_any, share, proactive, reactive = outcomes(
        LOGISTIC, water.Policy("x", a, b, c, d, e, f)
    )
    assert 0 < years <= if_any <= 50
    assert if_any >= 0.25
    assert 0 < share <= 1 + 1e-12
    assert 0 <= proactive + reactive <= 50


def test_a_penalty_is_a_higher_cost_weight():
    heavier = LOGISTIC.outcomes(water.PUBLISHED | {"cost_weight": 9.522 + 5})
    assert LOGISTIC.outcomes(water.PUBLISHED, "small_penalty") == pytest.approx(heavier)


def test_the_value_of_a_project_is_as_published():
    params, quality = water.PUBLISHED | {"reactive_effect": 0.0376}, np.arange(30, 60, 0.5)
    for project, cost, best in [("proactive", 2.54, 1.275), ("reactive", 3.16, 0.977)]:
        value = LOGISTIC.project_value(params, quality, project, cost)
        assert value.max() == pytest.approx(best, abs=1e-3)
        assert quality[value.argmax()] == 47.5
    high, low = (LOGISTIC.project_value(params, q, "proactive", 2.54) for q in (55, 47))
    assert high / low == pytest.approx(0.89, abs=0.005)


def test_the_best_split_spends_the_budget_and_beats_the_papers():
    best, names = GUMBEL.best_split(water.PUBLISHED), ("increase_cost", "years_in_violation_if_any")
    cost, objective = outcomes(GUMBEL, best, names)
    assert cost == pytest.approx(outcomes(GUMBEL, "promote_reactive", names)[0], rel=1e-8)
    papers = replace(water.POLICIES["combined"], reactive_increase=109.2)
    assert outcomes(GUMBEL, papers, names)[0] == pytest.approx(cost, rel=1e-3)
    assert objective <= outcomes(GUMBEL, papers, names)[1]
    assert best.proactive_increase == pytest.approx(11.84, abs=1)
    with pytest.raises(bd.SpecificationError, match="budget"):
        GUMBEL.best_split(water.PUBLISHED, budget=0)
