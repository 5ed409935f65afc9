import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesdyn as bd
from bayesdyn.studies import enforcement
from bayesdyn.studies.enforcement import PUBLISHED, Model
from bayesdyn.studies.enforcement.examples import TWO_CLASSES
from tests.reference import enforcement as reference
from tests.studies.enforcement.cases import (
    FEW_CELLS,
    TABLE,
    TWO_TILES,
    costs_of,
    one_plant,
    reference_regulator,
)

PAIR = {"depreciated_violations": 1.2, "lag_investment": 0}


@pytest.mark.parametrize(
    ("pair", "initial", "expected"),
    [
        ({}, "conditional", -1.5199580230),
        ({}, "joint", -7.0060566410),
        (PAIR, "conditional", -2.2414004180),
        (PAIR, "joint", -11.0550845751),
    ],
)
def test_check_values(pair, initial, expected):
    model = Model(one_plant(**pair), regulator=TABLE, classes=2, initial=initial)
    assert model.log_likelihood(TWO_CLASSES)["a"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("pair", [True, False])
@pytest.mark.parametrize("initial", ["conditional", "joint"])
@pytest.mark.parametrize("classes", [1, 2])
def test_likelihood_matches_the_reference_with_entry_and_exit(classes, initial, pair):
    rng = np.random.default_rng(0)
    panel = enforcement.simulate(PUBLISHED | {"hpv_cost": -0.1}, units=120, **TWO_TILES)
    if not pair:
        entry = rng.integers(1, 8, 121)[panel.plant]
        panel = panel[panel.quarter >= entry].drop(columns=list(PAIR))
    panel = panel[panel.quarter <= rng.integers(7, 23, 121)[panel.plant]]
    params = TWO_CLASSES if classes == 2 else PUBLISHED
    weights = params.get("class_weights", [1.0])

    expected = {}
    for cell, plants in panel.groupby(["region", "sector", "gravity"]):
        moves, means = reference_regulator(*cell)
        choices = [reference.solve(moves, means, costs)[1] for costs in costs_of(params)]
        solved = [(p, reference.steady_state(moves, p)) for p in choices]
        for name, rows in plants.groupby("plant"):
            expected[name] = reference.plant_log_likelihood(
                rows, solved, weights, initial == "joint"
            )

    shuffled = panel.sample(frac=1, random_state=0)
    model = Model(shuffled, regulator=TABLE, classes=classes, initial=initial)
    assert_allclose(model.log_likelihood(params), pd.Series(expected).sort_index(), atol=1e-8)
    assert model.evaluator.total(model.complete(params)) == pytest.approx(sum(expected.values()))


def test_what_is_skipped_is_counted():
    panel = one_plant().assign(investment=[0, 1, 1, 0, 0, 1, 0])
    notes = " ".join(Model(panel, regulator=TABLE).notes)
    assert "investments in compliance, read as 0: 1." in notes
    assert "until a plant has been in compliance: 2." in notes


def test_a_gap_is_refused_or_skipped():
    record = pd.concat([one_plant(), one_plant(quarter=range(11, 18))], ignore_index=True)
    with pytest.raises(bd.DataError, match="row 7, column 'quarter', value 11: there is a gap"):
        Model(record, regulator=TABLE)
    skipped = Model(record, regulator=TABLE, gaps="skip").log_likelihood(PUBLISHED)
    assert_allclose(skipped, 2 * Model(one_plant(), regulator=TABLE).log_likelihood(PUBLISHED))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"quarter": [1, 2, 3, 3, 4, 5, 6]}, "repeated"),
        ({"sector": [32] * 6 + [21]}, "sector changes"),
        ({"status": "fine"}, "status"),
        ({"fine": -1}, "fine"),
        ({"lag_investment": 0}, "go together"),
        (PAIR | {"lag_investment": np.nan}, "missing on the first row"),
        (PAIR | {"depreciated_violations": 9.6}, "9.5"),
    ],
)
def test_bad_panels(change, message):
    with pytest.raises(bd.DataError, match=message):
        Model(one_plant(**change), regulator=TABLE)


def test_bad_regulators():
    def edited(term, **values):
        table = TABLE.copy()
        table.loc[(table.term == term).idxmax(), list(values)] = list(values.values())
        return table

    cases = {
        "unknown": TABLE.replace({"lag2_investment": "lag3_investment"}),
        "does not enter": edited("depreciated_violations", lagged_status="compliant"),
        "sigma is not positive": edited("sigma", value=0.0),
        "no intercept": TABLE[TABLE.term != "intercept"],
    }
    for message, table in cases.items():
        with pytest.raises(bd.DataError, match=message):
            Model(one_plant(), regulator=table)
    strangers = pd.concat([one_plant(sector=98), one_plant(plant="b", sector=99)])
    with pytest.raises(bd.DataError, match="sector levels 98, 99"):
        Model(strangers, regulator=TABLE)
    with pytest.raises(bd.SpecificationError, match="Did you mean 'two_stage'"):
        Model(one_plant(), regulator="twostage")
    with pytest.raises(bd.DataError, match="cannot be estimated"):
        Model(one_plant().iloc[:4])


def test_an_estimated_regulator_can_be_given_back(tmp_path):
    panel = enforcement.simulate(units=5000, **FEW_CELLS)
    model = Model(panel)
    model.regulator_table().to_csv(tmp_path / "regulator.csv", index=False)
    again = Model(panel, regulator=str(tmp_path / "regulator.csv"))
    assert_allclose(again.log_likelihood(PUBLISHED), model.log_likelihood(PUBLISHED), atol=1e-9)
    assert again.outcomes(PUBLISHED) == pytest.approx(model.outcomes(PUBLISHED))


def test_simulate_checks_its_arguments():
    for bad in (
        {"params": {"fine": 1}},
        {"params": {"fine_cost": [1, 2], "class_weights": [0.2, 0.2, 0.6]}},
        {"params": {"fine_cost": [1, 2], "class_weights": [0.2, 0.2]}},
        {"units": 0},
        {"sectors": [23]},
    ):
        with pytest.raises(bd.SpecificationError):
            enforcement.simulate(**bad)
