import numpy as np
import pytest

from bayesdyn import SpecificationError
from bayesdyn.studies import monitoring
from bayesdyn.studies.monitoring import POLICIES, PUBLISHED, Policy, policies
from tests.reference import monitoring as reference

pytestmark = pytest.mark.filterwarnings("ignore:The policy .* outside their observed range")


def test_a_history_matches_the_reference(monkeypatch):
    frame = monitoring.simulate(units=40, periods=28, seed=2)
    frame = frame.fillna(dict.fromkeys(["bod5", "price", "labor", "water", "energy", "flow"], 90.0))
    model = monitoring.Model(frame, start="1997-07", plant_effects="none")
    kept = {name: model.coords[f"{name}_regressor"] for name in model.system.fitted}
    params = PUBLISHED | {name: PUBLISHED[name][labels] for name, labels in kept.items()}
    values = model.complete(params)
    plants = model.forward.plants(values, None)
    means = plants.mean - model.blocks["pollution"].centres @ params["pollution"]
    policy = Policy(
        "all", {"imm": 3, "seinco": 0.5}, True, fine_probability=0.6, enforcement_scale=2
    )
    monkeypatch.setattr(policies, "HISTORIES", 1)
    (solved,) = policies.solve(
        model.forward, values, plants, [policy], np.random.default_rng(5), False
    )
    uniforms = np.random.default_rng(5).random((4, 28, 40))
    assert solved.values == pytest.approx(
        reference.policy_outcomes(frame, params, means, policy, uniforms)
    )


def test_the_baseline_is_near_the_panel(panel, model):
    outcomes, sample = model.outcomes(PUBLISHED), panel[panel.month >= "1997-07"]
    violations = (sample.bod5 > sample.limit)[(sample.bod5 + sample.limit).notna()]
    assert outcomes["inspections_imm"] == pytest.approx(
        sample.inspections_imm.sum() * 12 / 52, rel=0.1
    )
    assert outcomes["bod5"] == pytest.approx(sample.bod5.mean(), rel=0.15)
    assert outcomes["violation_rate"] == pytest.approx(violations.mean(), abs=0.03)


def test_the_named_policies_move_what_they_should(model):
    baseline = model.outcomes(PUBLISHED)
    solved = {name: model.outcomes(PUBLISHED, name) for name in POLICIES}
    assert model.outcomes(PUBLISHED, Policy("nothing")) == baseline
    assert (
        1.3 < solved["more_city_inspections"]["inspections_imm"] / baseline["inspections_imm"] < 2
    )
    assert solved["no_contractor"]["inspections_seinco"] == 0
    assert solved["double_enforcement"]["fines"] == pytest.approx(2 * baseline["fines"])
    assert solved["fine_violators"]["fines"] > 2 * baseline["fines"]
    for name, outcomes in solved.items():
        assert outcomes["bod5"] < baseline["bod5"], name


@pytest.mark.parametrize(("outcome", "own"), [("load", "load"), ("violation", "violation_rate")])
def test_other_fits_give_their_own_outcome_only(panel, outcome, own):
    extra = (
        {"violation_constant": -0.5, "violation_plant_sd": 1.0} if outcome == "violation" else {}
    )
    model = monitoring.Model(panel, outcome=outcome)
    baseline, fined = (model.outcomes(PUBLISHED | extra, p) for p in ("baseline", "fine_violators"))
    assert set(baseline) & {"bod5", "load", "violation_rate"} == {own}
    assert fined[own] < baseline[own] and fined["fines"] > baseline["fines"]
    values, rng = model.complete(PUBLISHED | extra), np.random.default_rng(0)
    again = model.with_tables(model.replicate(values, rng))
    assert np.array_equal(again.system.pollution.used, model.system.pollution.used)


def test_extrapolation_is_warned_of(model, recwarn):
    model.outcomes(PUBLISHED, Policy("slight", inspection_odds={"imm": 1.01}))
    assert not recwarn
    with pytest.warns(UserWarning, match="outside their observed range.*past_inspections_imm"):
        model.outcomes(PUBLISHED, Policy("blitz", inspection_odds={"imm": 50}))


def test_policies_that_do_not_apply_are_refused(panel, model):
    with pytest.raises(SpecificationError, match="Known names: imm, dca, seinco"):
        model.outcomes(PUBLISHED, Policy("x", inspection_odds={"epa": 2}))
    with pytest.raises(SpecificationError, match="inspection_odds"):
        Policy("x", inspection_odds={"imm": -1})
    bare = monitoring.Model(panel.drop(columns=["priority", "fines_imm", "actions_dca"]))
    for name in ("target_priority_plants", "double_enforcement", "fine_violators"):
        with pytest.raises(SpecificationError, match="does not apply"):
            bare.outcomes(PUBLISHED, name)
    with pytest.warns(UserWarning, match="biased"):
        conditional = monitoring.Model(panel, plant_effects="conditional")
    with pytest.raises(SpecificationError, match="conditional logit gives no probabilities"):
        conditional.outcomes(PUBLISHED, "no_contractor")
