from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesdyn as bd
from bayesdyn.studies import enforcement
from bayesdyn.studies.enforcement import POLICIES, PUBLISHED, PUBLISHED_CLASSES, Model, Policy
from bayesdyn.studies.enforcement.examples import TWO_CLASSES, paper_cells
from tests.reference import enforcement as reference
from tests.studies.enforcement.cases import (
    CELL,
    COEFFICIENTS,
    FEW_CELLS,
    QML,
    TABLE,
    one_plant,
)

ROOT = Path(__file__).parents[3]
DAMAGES = np.array([895e3, 2800e3, 5894e3])
STATUS = np.array([state[0] for state in reference.STATES])


@pytest.fixture(scope="module")
def model():
    return Model(one_plant(), regulator=TABLE)


def expected(scale=(1, 1, 1), extra=(0, 0, 0), costs=QML, inspections=(1, 1, 1)):
    moves, means = reference.regulator(COEFFICIENTS, CELL, inspections)
    means[:, 2] = np.take(scale, STATUS) * means[:, 2] + moves @ np.take(extra, STATUS) / 1e6
    return reference.outcomes(moves, means, costs, DAMAGES)


@pytest.mark.parametrize(
    ("policy", "plain"),
    [
        ("baseline", {}),
        ("double_hpv_fines", {"scale": (1, 1, 2)}),
        ("half_pigouvian_fines", {"scale": (0, 0, 0), "extra": (DAMAGES - DAMAGES[0]) / 2}),
        ("double_hpv_cost", {"costs": QML * [1, 1, 1, 1, 2]}),
        (Policy("x", flat_fine=5000), {"scale": (0, 0, 0), "extra": (0, 5000, 5000)}),
        (Policy("x", flat_fine={"hpv": 9e4}), {"scale": (0, 0, 0), "extra": (0, 0, 9e4)}),
        (Policy("x", flat_fine=0), {"scale": (0, 0, 0)}),
        (Policy("x", inspection_scale={"hpv": 3}), {"inspections": (1, 1, 3)}),
    ],
)
def test_outcomes_match_the_reference(model, policy, plain):
    assert model.outcomes(PUBLISHED, policy) == pytest.approx(expected(**plain), rel=1e-8)


@pytest.mark.parametrize("name", ["flat_fines_same_total", "flat_fines_same_pollution"])
def test_a_matched_fine_is_flat_and_keeps_its_target(model, name):
    kept, outcomes = POLICIES[name].match, model.outcomes(PUBLISHED, name)
    assert outcomes[kept] == pytest.approx(model.outcomes(PUBLISHED)[kept], rel=1e-9)
    fine = outcomes["mean_fine"] / (1 - outcomes["compliant_share"])
    plain = expected((0, 0, 0), (0, fine, fine), QML * [1, 1, 1, 1, 0])
    assert outcomes == pytest.approx(plain, rel=1e-7)


def test_a_cell_with_no_matching_fine_is_named(model):
    deaf = Policy("deaf", match="pollution_damage", cost_scale={"fine_cost": 0})
    (result,) = model.solve_policies(model.complete(PUBLISHED), [deaf], 1, False)
    assert "region 4, sector 32, gravity 5" in result.notes[0]


@pytest.mark.parametrize(
    ("params", "policy", "figures"),
    [
        (PUBLISHED, "baseline", [3.89, 1.42, 0.45, 9.43, 0.55, 0.30, 1542, -0.007]),
        (PUBLISHED, "flat_fines_same_total", [3.70, 6.84, 0.57, 12.67, 3.44, 0.30, 2129, -0.005]),
        (PUBLISHED, "tenth_pigouvian_fines", [2.20, 0.26, 1.02, 8.88, 0.39, 9.31, 1352, -0.076]),
        (PUBLISHED_CLASSES, "baseline", [3.57, 1.58, 0.58, 9.61, 0.77, 0.43, 1531, 0.007]),
    ],
)
def test_steady_state_over_the_papers_cells(params, policy, figures):
    """The figures are the calibrated design's, from a separate dense implementation."""
    outcomes = np.array(list(paper_cells(params, [policy]).loc[policy]))[1:]
    printed = outcomes * [100, 100, 100, 100, 100, 1e-3, 1e-3, 1]
    # Two figures were rounded twice: 0.56499 to 0.57, and 0.424997 to 0.43.
    assert (abs(printed - figures) <= [0.00505] * 6 + [0.5, 0.0005]).all()


@pytest.mark.parametrize(
    ("estimator", "params", "total"), [("qml", PUBLISHED, 1), ("gmm", PUBLISHED_CLASSES, 0.976)]
)
def test_the_manuals_comparison_with_tables_5_and_6(estimator, params, total):
    printed = pd.read_csv(ROOT / "data/enforcement/tables_5_and_6.csv", index_col=[1, 2])
    theirs = printed.loc[estimator] / total
    ours, manual = paper_cells(params, theirs.index), (ROOT / "docs/enforcement.md").read_text()
    formats = [(100, 2)] * 5 + [(1e-3, 2), (1e-3, 0), (1, 3)]
    for policy in theirs.index:
        entries = [
            " / ".join(f"{table.loc[policy, name] * scale:.{digits}f}" for table in (ours, theirs))
            for name, (scale, digits) in zip(ours.columns[1:], formats, strict=True)
        ]
        assert f"| `{policy}` | {' | '.join(entries)} |" in manual


def test_the_example_files_are_read():
    folder = ROOT / "data/enforcement"
    own = Model(folder / "simulated.csv", regulator=TABLE, damages=folder / "damages.csv")
    default = Model(folder / "simulated.csv", regulator=TABLE)
    assert own.outcomes(PUBLISHED) == default.outcomes(PUBLISHED)


def test_breakdowns_add_up_and_simulation_agrees():
    panel = enforcement.simulate(TWO_CLASSES, units=20_000, periods=10, **FEW_CELLS)
    model = Model(panel, regulator=TABLE, classes=2)
    params = model.complete(TWO_CLASSES)
    policies = [Policy("baseline"), Policy("same"), Policy("x", flat_fine=3e4, inspection_scale=2)]
    steady = model.solve_policies(params, policies, 1, False)
    shares = panel.sector.value_counts(normalize=True).sort_index()
    for name, value in steady[2].values.items():
        assert steady[2].by["latent_class"][name] @ [0.7, 0.3] == pytest.approx(value)
        assert steady[2].by["sector"][name] @ shares == pytest.approx(value)

    runs = [model.solve_policies(params, policies, seed, True) for seed in range(12)]
    assert runs[0][0].values == runs[0][1].values
    for n in (0, 2):
        realised = pd.DataFrame([run[n].values for run in runs])
        # Besides noise, simulated fines take the normal law and not its 20 points.
        slack = 4 * realised.sem() + 0.03 * abs(realised.mean())
        slack["mean_fine"] += 60 * (n == 0)
        assert (abs(realised.mean() - pd.Series(steady[n].values)) < slack).all()


def test_own_damages():
    table = pd.DataFrame(
        {"sector": 32, "gravity": 5, "status": reference.NAMES, "damage": [0, 1, 1]}
    )
    outcomes = Model(one_plant(), regulator=TABLE, damages=table).outcomes(PUBLISHED)
    assert_allclose(outcomes["pollution_damage"], 1 - outcomes["compliant_share"])
    with pytest.raises(bd.DataError, match="no damage for sector 32, gravity 5, status hpv"):
        Model(one_plant(), regulator=TABLE, damages=table[:2])

    unknown = Model(one_plant(sector=99), regulator=TABLE)
    assert "pollution_damage" not in unknown.outcomes(PUBLISHED)
    with pytest.raises(bd.SpecificationError, match="sector 99"):
        unknown.outcomes(PUBLISHED, "pigouvian_fines")


@pytest.mark.parametrize(
    "fields",
    [
        {"fine_scale": -1},
        {"fine_scale": {"hvp": 2}},
        {"flat_fine": {"compliant": 1}},
        {"cost_scale": {"fine": 2}},
        {"match": "hpv_share"},
        {"flat_fine": 1, "damage_share": 1},
        {"fine_scale": 2, "match": "mean_fine"},
    ],
)
def test_bad_policies(fields):
    with pytest.raises(bd.SpecificationError):
        Policy("x", **fields)
