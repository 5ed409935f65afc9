import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from bayesdyn.studies.water import bellman, kernel
from bayesdyn.studies.water.histories import Histories
from bayesdyn.studies.water.lattice import transitions
from bayesdyn.studies.water.published import PUBLISHED
from bayesdyn.studies.water.settings import Settings, first_year_nodes, thetas
from tests.reference.water import Water
from tests.studies.water.cases import PANEL

EVERYTHING = kernel.GRADIENT | kernel.WITH_EFFECTS | kernel.WITH_PERSISTENCE


def theta(**changes):
    return thetas({"persistence": 0.99, **PUBLISHED, **changes, "class_weights": [1]})[0]


def run(vector, records, task=kernel.VALUE, **keywords):
    """The kernel on a panel, or on lists of (quarters, project, cost), in the order given."""
    if not isinstance(records, pd.DataFrame):
        rows = [(n, t, *row) for n, record in enumerate(records) for t, row in enumerate(record)]
        records = pd.DataFrame(rows, columns=PANEL.columns).astype({"violation_quarters": float})
    chosen, histories = Settings(**keywords), Histories.of(records)
    inputs = *chosen.manager(), chosen.grid, first_year_nodes(), *histories.arrays()
    return [x[histories.rows] if len(x) else x for x in kernel.run(vector, *inputs, task)]


quarters = st.sampled_from([0, 1, 2, 3, 4, None])
year = st.tuples(quarters, st.sampled_from(["none", None]), st.just(0.0)) | st.tuples(
    quarters, st.sampled_from(["proactive", "reactive"]), st.floats(0.01, 60)
)
records = st.lists(st.lists(year, min_size=1, max_size=6), min_size=1, max_size=4)
parameters = st.fixed_dictionaries(
    {
        "cost_weight": st.floats(0.5, 30),
        "reactive_threshold": st.floats(42, 52),
        "violation_thresholds": st.lists(st.floats(0.1, 2), min_size=4, max_size=4).map(
            lambda gaps: 48 - np.cumsum(gaps)
        ),
        "proactive_effect": st.floats(0.005, 0.2),
        "reactive_effect": st.floats(0.005, 0.2),
        "initial_sd": st.floats(0.2, 5),
        "persistence": st.floats(0.95, 0.9999),
    }
)


def test_the_managers_rule_has_its_check_values():
    chosen, vector = Settings(), theta()
    terms, sizes, weights = chosen.manager()
    points = np.r_[chosen.grid, 42, 47, 52]
    bands, start = transitions(0.99 * points, vector[6:8], sizes, weights, chosen.grid, False)
    curves = bellman.logistics(vector, points)
    solved, value, odds, _, _ = bellman.solve(9.522, terms, curves, bands, start, 81)
    assert solved
    assert expit(odds[-3:]) == pytest.approx([0.13209798, 0.28558845, 0.23616259], abs=1e-6)
    assert value[points[:81] == 47] == pytest.approx(-157.65960, abs=1e-4)
    assert bands.sum(axis=2) == pytest.approx(1, abs=1e-13)


def test_the_likelihood_and_gradient_have_their_check_values():
    values, jacobian, _ = run(theta(), PANEL, EVERYTHING)
    assert values == pytest.approx([-6.13571314, -18.82473269], abs=1e-6)
    expected = [0.24859, -0.18787, 1.22607, 0.85346, 0.90425, 0.07684, 9.91627, 8.71717, 7.10212]
    assert jacobian.sum(axis=0)[:9] == pytest.approx(expected, abs=1e-4)


@settings(max_examples=15)
@given(parameters, records, st.sampled_from([0.0, 0.95]), st.sampled_from([0.75, 0.6]))
def test_likelihood_and_smoothed_weights_match_the_reference(params, records, discount, step):
    values, _, smoothed = run(
        theta(**params), records, kernel.SMOOTHED, discount=discount, step=step
    )
    reference = Water(params, discount=discount, step=step)
    for record, value, weights in zip(records, values, smoothed, strict=True):
        expected, _, by_year = reference.smooth(record)
        assert value == pytest.approx(expected, abs=1e-8)
        for ours, theirs in zip(weights, by_year, strict=False):
            assert ours[: theirs.size] == pytest.approx(theirs, abs=1e-8)


@settings(max_examples=20)
@given(parameters, records, st.sampled_from([(20, 80), (44, 54)]))
def test_the_gradient_matches_finite_differences(params, records, ends):
    vector, grid = theta(**params), {"lower": ends[0], "upper": ends[1]}
    jacobian = run(vector, records, EVERYTHING, **grid)[1]
    for column, h in zip(jacobian.T, 1e-6 * np.eye(10), strict=True):
        change = run(vector + h, records, **grid)[0] - run(vector - h, records, **grid)[0]
        assert column == pytest.approx(change / 2e-6, rel=1e-5, abs=2e-6)


@settings(max_examples=10)
@given(parameters, records, records)
def test_a_system_does_not_depend_on_its_neighbours(params, records, others):
    crowd = [[(y, "proactive", 1.0 + y + 7 * n)] * (1 + n) for y in range(5) for n in range(7)]
    alone = run(theta(**params), records, EVERYTHING)
    together = run(theta(**params), records + others + crowd, EVERYTHING)
    for one, many in zip(alone[:2], together[:2], strict=True):
        assert many[: len(records)] == pytest.approx(one, rel=1e-9, abs=1e-9)


@settings(max_examples=10)
@given(parameters, year)
def test_the_chances_of_all_next_years_sum_to_that_of_the_past(params, past):
    futures = itertools.product(range(5), [("none", 0), ("proactive", 1), ("reactive", 1)])
    values = run(theta(**params), [[past]] + [[past, (y, *project)] for y, project in futures])[0]
    assert np.logaddexp.reduce(values[1:]) == pytest.approx(values[0], abs=1e-10)


def test_a_partial_gradient_is_the_same_where_it_is_given():
    record = [[(0, None, 0), (1, "reactive", 9), (3, None, 0), (0, "none", 0)]]
    whole, part = (run(theta(), record, task)[1][0] for task in (EVERYTHING, kernel.GRADIENT))
    assert part == pytest.approx(whole * [1, 1, 1, 1, 1, 1, 0, 0, 1, 0], abs=1e-12)


def test_the_likelihood_is_smooth_where_a_lift_passes_to_the_next_node():
    record = [[(2, "proactive", 10.0), (1, "none", 0), (0, "none", 0)]]
    below, above = (
        run(theta(proactive_effect=0.0375 + h), record, EVERYTHING) for h in (-1e-13, 1e-13)
    )
    assert above[0] == pytest.approx(below[0], abs=1e-11)
    assert above[1] == pytest.approx(below[1], abs=1e-9)


def test_a_lift_past_the_grid_lands_on_its_end():
    smoothed = run(theta(), [[(0, "proactive", 1e4), (0, "none", 0)]], kernel.SMOOTHED)[2]
    assert smoothed[0, 1, 80] == pytest.approx(1)


def test_a_long_unlikely_record_does_not_underflow():
    record = [(4 * (t % 2), "proactive", 8) for t in range(200)]
    assert -2000 < run(theta(), [record])[0][0] < -750


@pytest.mark.parametrize(
    "changes",
    [
        {"cost_weight": np.nan},
        {"cost_weight": 1e308},
        {"initial_sd": 1e9},
        {"violation_thresholds": (41, 42, 43, 44)},
        {"violation_thresholds": (-2000, -2001, -2002, -2003)},
    ],
)
def test_a_failure_is_minus_infinity_with_no_gradient(changes):
    values, jacobian, _ = run(theta(**changes), PANEL, EVERYTHING)
    assert np.isneginf(values).all()
    assert not jacobian.any()
