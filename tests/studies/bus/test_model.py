import numpy as np
import pytest

import bayesdyn as bd
from bayesdyn.studies import bus
from tests.reference import choice as reference

SHARES = [0.3, 0.6, 0.1]
PARAMS = bus.PUBLISHED | {"increment_probabilities": SHARES}


@pytest.fixture(scope="module")
def panel():
    return bus.simulate(PARAMS, units=150)


def chances(replacement_cost=10.0749, maintenance_cost=2.2931):
    utility, transitions = reference.bus_problem(replacement_cost, maintenance_cost, SHARES)
    return np.exp(reference.log_probabilities(utility, transitions, 0.9999)), transitions


def test_the_likelihood_by_bus_with_and_without_classes(panel):
    def by_bus(cost):
        scored = panel.assign(p=np.log(chances(cost)[0][panel["state"], panel["replace"]]))
        return scored.groupby("bus")["p"].sum()

    np.testing.assert_allclose(bus.Model(panel).log_likelihood(PARAMS), by_bus(10.0749), rtol=1e-8)
    mixed = PARAMS | {"replacement_cost": [6, 12], "class_weights": [0.3, 0.7]}
    expected = np.logaddexp(np.log(0.3) + by_bus(6), np.log(0.7) + by_bus(12))
    np.testing.assert_allclose(
        bus.Model(panel, classes=2).log_likelihood(mixed), expected, rtol=1e-8
    )


def test_outcomes_are_the_steady_state(panel):
    p, transitions = chances(10.0749 / 2)
    pi = reference.steady_state(p, transitions)
    assert bus.Model(panel).outcomes(PARAMS, "half_replacement_cost") == pytest.approx(
        {"replacements_per_year": 12 * pi @ p[:, 1], "mean_state": pi @ np.arange(90)}
    )


def test_simulated_states_follow_their_increments(panel):
    before = panel.groupby("bus").shift().dropna()
    expected = np.minimum(
        before["state"] * (1 - before["replace"]) + panel["increment"], 89
    ).dropna()
    np.testing.assert_array_equal(panel["state"][before.index], expected)


def test_the_fit_covers_the_truth_and_demand_falls_with_cost(panel):
    fit = bus.Model(panel).fit(progress=False)
    summary = fit.summary()
    truth = [*bus.PUBLISHED.values(), *SHARES]
    assert fit.converged and (abs(summary["mean"] - truth) < 3.5 * summary["sd"]).all()
    demand = fit.demand_curve([0.5, 1, 2], draws=20).axes[0].lines[0].get_ydata()
    assert (np.diff(demand) < 0).all()


def test_bad_rows_are_named(panel, tmp_path):
    path = tmp_path / "fleet.csv"
    panel.iloc[[0, 1, 2, 1]].to_csv(path, index=False)
    with pytest.raises(bd.DataError, match=r"fleet.csv, line 5.*period"):
        bus.Model(path)
    panel.head().assign(replace=[0, 0, 2, 0, 0]).to_csv(path, index=False)
    with pytest.raises(bd.DataError, match=r"fleet.csv, line 4, column 'replace'"):
        bus.Model(path)
    with pytest.raises(bd.DataError, match="only 10 states.*Set states="):
        bus.Model(panel, states=10)


@pytest.mark.slow
def test_calibration():
    result = bus.calibration().calibrate(100, progress=False)
    print(result.coverage(), result, sep="\n")
    assert result.passed
