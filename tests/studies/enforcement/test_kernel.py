from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from bayesdyn.errors import SolverError
from bayesdyn.kernels.unrolled import LANES
from bayesdyn.studies import enforcement
from bayesdyn.studies.enforcement import grid, histories, published, schema, solver
from bayesdyn.studies.enforcement.examples import TWO_CLASSES
from bayesdyn.studies.enforcement.grid import COMPLIANT, DISCOUNT
from bayesdyn.studies.enforcement.kernel import actions, likelihood, steady
from bayesdyn.studies.enforcement.panel import read_panel
from bayesdyn.studies.enforcement.regulator import Regulator
from bayesdyn.tables import read_table
from tests.reference import enforcement as reference
from tests.studies.enforcement.cases import (
    CELL,
    INTERIM,
    QML,
    STATE,
    TABLE,
    TWO_TILES,
    costs_of,
    reference_regulator,
)

CELLS = published.cells()
PAIR = ["depreciated_violations", "lag_investment"]


@pytest.fixture(scope="module")
def table():
    return Regulator.read(TABLE, CELLS).actions()


def test_check_values():
    one = Regulator.read(TABLE, pd.DataFrame([CELL])).actions()
    value, p, _, means = (x[0] for x in solver.solve(one, np.arange(1), QML, DISCOUNT))
    between = 0.2 * p[grid.index(3, 1, 1, 2)] + 0.8 * p[grid.index(4, 1, 1, 2)]
    assert_allclose(
        [value[COMPLIANT], means[4], means[0], p[0], p[grid.index(0, 0, 1, 2)], between],
        [-0.3924957773, 0.0040738738, 0.0039715172, 0.0505809944, 0.5097817988, 0.6028204029],
        rtol=0,
        atol=1e-9,
    )


@pytest.mark.parametrize("discount", [0.0, DISCOUNT, 0.9995])
@pytest.mark.parametrize(
    "costs",
    [QML, [2, 0, 2.2, 7.5, -0.07], [9, -1, -1, 0, -2], [-0.15, 2.5, 2, 7.5, 2.4]],
    ids=["published", "negative hpv_cost", "trap", "eager"],
)
def test_solution_matches_the_reference(table, costs, discount):
    cells, costs = np.array([0, 101, 349]), np.array(costs, float)
    solution = solver.solve(table, cells, costs, discount)
    for n, cell in enumerate(CELLS.iloc[cells, :3].itertuples(index=False)):
        moves, means = reference_regulator(*cell)
        value, p = reference.solve(moves, means, costs, discount)
        assert_allclose(solution.value[n, STATE], value, rtol=1e-8, atol=1e-8)
        assert_allclose(solution.invest[n, INTERIM], p, rtol=1e-7)
        # The reference subtracts to get 1 - p, which costs it the digits of the rarest states.
        mass = reference.steady_state(moves, p)
        assert_allclose(solution.steady[n, STATE], mass, rtol=1e-6, atol=1e-20)


def test_steady_state_keeps_its_accuracy_in_a_deep_trap():
    steep = TABLE.copy()
    by_stock = (steep.term == "depreciated_violations") & (steep.lagged_status == "hpv")
    steep.loc[by_stock & (steep.equation == "to_hpv"), "value"] = 3
    steep.loc[by_stock & (steep.equation == "violation"), "value"] = 1
    one = Regulator.read(steep, pd.DataFrame([CELL])).actions()
    solution = solver.solve(one, np.arange(1), QML, DISCOUNT)
    moves, _ = reference.regulator(reference.as_dict(steep), CELL)
    # Some p round to 1 here, so the chance of waiting is taken from V.
    wait, invest = DISCOUNT * reference.NEXT @ solution.value[0, STATE]
    waits = np.append(1.0, expit(wait - invest + QML[0])[1:])
    expected = reference.steady_state(moves, solution.invest[0, INTERIM], waits)
    assert expected[0] < 1e-8
    assert_allclose(solution.steady[0, STATE], expected, rtol=1e-10)


@settings(max_examples=25)
@given(st.lists(st.floats(-8, 12), min_size=5, max_size=5), st.integers(0, 340), st.integers(1, 9))
def test_invariants(table, costs, first, count):
    cells = np.arange(first, first + count)
    value, p, mass, means = solver.solve(table, cells, costs, DISCOUNT)
    assert ((p >= 0) & (p <= 1) & (mass >= 0)).all()
    assert_allclose(mass.sum(axis=1), 1, rtol=1e-12)
    assert_allclose(mass[:, grid.STATUS == 2].sum(axis=1), means[:, 4], rtol=1e-10)
    # A cell does not depend on its neighbours in a tile, and a dearer life is worth no more.
    alone = solver.solve(table, cells[-1:], costs, DISCOUNT)
    assert_allclose(alone.value[0], value[-1], atol=1e-9 * max(1, abs(value).max()))
    assert (solver.solve(table, cells, np.add(costs, 0.1), DISCOUNT).value <= value + 1e-7).all()


def test_the_regulators_moves_are_probabilities(table):
    moves = table[:, :, :, : grid.RETURN + 1]
    assert moves.min() >= 0
    assert_allclose(moves[:, :-1].sum(axis=3), 1, rtol=1e-14)
    assert_allclose(moves[:, -1, 0].sum(axis=1), 1, rtol=1e-14)


def scorer_for(initial, pair=True):
    frame = enforcement.simulate(TWO_CLASSES, units=1500, **TWO_TILES)
    panel = read_panel(read_table(frame if pair else frame.drop(columns=PAIR), schema.PANEL))
    regulator = Regulator.read(TABLE, panel.cells)
    reduced, _ = histories.by_plant(panel, keep_idle=initial == likelihood.JOINT)
    return solver.Scorer(regulator.actions(), DISCOUNT, initial, reduced), regulator


def slope(function, step):
    return (function(step) - function(-step)) / (2 * step)


@pytest.mark.parametrize("pair", [True, False])
@pytest.mark.parametrize("initial", [likelihood.IGNORED, likelihood.CONDITIONAL, likelihood.JOINT])
def test_gradients_match_finite_differences(initial, pair):
    scorer, regulator = scorer_for(initial, pair)
    costs, weights = costs_of(TWO_CLASSES) - [0, 0, 0, 0, 0.1], np.array([0.6, 0.4])
    score = scorer(costs, weights, likelihood.ACTIONS)

    moves = np.eye(10).reshape(10, 2, 5)
    numeric = [slope(lambda h, e=e: scorer(costs + h * e, weights).total, 1e-5) for e in moves]
    assert_allclose(score.costs_bar.ravel(), numeric, rtol=1e-5, atol=1e-4)
    numeric = [slope(lambda h, e=e: scorer(costs, weights + h * e).total, 1e-5) for e in np.eye(2)]
    assert_allclose(score.weights_bar, numeric, rtol=1e-6, atol=1e-5)

    def moved(h, e):
        table = regulator.at(regulator.vector + h * e).actions()
        return replace(scorer, actions=table)(costs, weights, likelihood.VALUE).total

    dense = actions.pull_back(score.actions_bar, regulator.dense, regulator.tiled_dummies)
    axes = np.eye(len(regulator.vector))
    numeric = [slope(lambda h, e=e: moved(h, e), 1e-6) for e in axes]
    assert_allclose(dense[regulator.present], numeric, rtol=1e-4, atol=2e-3)


def test_anchors_change_no_result():
    scorer, _ = scorer_for(likelihood.CONDITIONAL)
    costs, weights = costs_of(TWO_CLASSES), [0.7, 0.3]
    plain, anchored = scorer(costs, weights), scorer.anchored([QML, costs[1]])(costs, weights)
    assert anchored.total == pytest.approx(plain.total, abs=1e-7)
    assert_allclose(anchored.costs_bar, plain.costs_bar, rtol=1e-5, atol=1e-5)


def test_a_failed_solve_is_reported(table):
    scorer, _ = scorer_for(likelihood.IGNORED)
    for bad in (np.nan, np.inf):
        score = scorer([2, 0, bad, 6, 0])
        assert score.total == -np.inf
        assert not score.costs_bar.any()
        with pytest.raises(SolverError, match="violation_cost"):
            solver.solve(table, np.arange(3), np.array([2, 0, bad, 6, 0]), DISCOUNT)


def test_moments_match_the_reference(table):
    points = np.array([QML, costs_of(TWO_CLASSES)[1]])
    tile, lane = divmod(101, LANES)
    positions, start = np.array(INTERIM[1:]) * LANES + lane, np.zeros((grid.STATES, LANES))
    solved, moments = steady.moments(table[tile], points, DISCOUNT, start, positions)
    assert solved
    for j, costs in enumerate(points):
        expected = reference.moments(*reference_regulator(*CELLS.iloc[101, :3].astype(int)), costs)
        assert_allclose(moments[:, :, j], expected[:, 1:], rtol=1e-7)
