from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesdyn import DataError, SpecificationError
from bayesdyn.studies import monitoring
from bayesdyn.studies.monitoring import PUBLISHED


def note_with(model, *words):
    (note,) = [note for note in model.notes if all(word in note for word in words)]
    return note


def changed(panel, where, **values):
    frame = panel.copy()
    frame.loc[frame.eval(where), list(values)] = list(values.values())
    return frame


@pytest.mark.filterwarnings("ignore:The conditional logit is biased")
@pytest.mark.parametrize("plant_effects", ["hierarchical", "conditional", "none"])
def test_plants_and_regressors_without_variation_are_named(panel, plant_effects):
    frame = changed(
        changed(panel, "plant == 7", inspections_imm=0), "plant == 9", inspections_imm=1
    )
    frame = frame.assign(campaign=1, technology=frame.wool)
    model = monitoring.Model(frame, plant_effects=plant_effects)
    assert "(1): 7." in note_with(model, "imm: plants never inspected")
    assert "(1): 9." in note_with(model, "imm: plants always inspected")
    assert model.plants().pattern_imm[[7, 8, 9]].tolist() == ["never", "varies", "always"]
    assert note_with(model, "imm: dropped", "do not vary").endswith("campaign.")
    assert note_with(model, "pollution: dropped", "within a plant").endswith("technology.")
    assert note_with(model, "imm:", "within a plant").endswith("stream, priority, tannery, wool.")
    assert ("priority" in model.coords["imm_regressor"]) == (plant_effects != "conditional")
    assert np.isfinite(model.log_likelihood(PUBLISHED)).all()


def test_collinear_and_absent_regressors_are_named(panel):
    listed = {"dca": ["campaign", "calm", "rainfall"]}
    with pytest.warns(UserWarning, match="rainfall"):
        model = monitoring.Model(panel.assign(calm=1 - panel.campaign), regressors=listed)
    assert model.coords["dca_regressor"] == ["campaign"]
    assert note_with(model, "linear combinations").endswith("calm.")
    assert note_with(model, "the table lacks").endswith("rainfall.")


def test_missing_and_zero_reports_leave_the_outcome_only(panel, model):
    frame = changed(
        changed(panel, "plant == 3", bod5=0.0), "plant == 4 & month > '2001'", labor=np.nan
    )
    other = monitoring.Model(frame)
    assert other.plants().share_missing[3] == 1 and note_with(other, "too few").endswith(": 3.")
    assert note_with(other, "log_labor has no value")
    assert np.array_equal(
        other.system.inspections["imm"].used, model.system.inspections["imm"].used
    )
    assert np.isfinite(list(other.outcomes(PUBLISHED).values())).all()


def test_history_feeds_the_sums_and_its_absence_is_noted(panel, model):
    assert (len(model.coords["month"]), model.coords["month"][0]) == (52, "1997-07")
    assert not any("counts as zero" in note for note in model.notes)
    assert note_with(monitoring.Model(panel[panel.month >= "1997-07"]), "counts as zero")
    assert monitoring.Model(panel, start=pd.Timestamp("1998-01-01")).coords["month"][0] == "1998-01"


def test_months_may_be_dates_or_numbers_in_any_order(panel, model):
    expected = model.log_likelihood(PUBLISHED)
    for month in (pd.to_datetime(panel.month), panel.groupby("plant").cumcount()):
        other = monitoring.Model(panel.assign(month=month).sample(frac=1, random_state=0))
        np.testing.assert_allclose(other.log_likelihood(PUBLISHED), expected)


def test_the_example_file_is_the_simulated_panel():
    path = Path(__file__).parents[3] / "data" / "monitoring" / "simulated.csv"
    ours, theirs = monitoring.Model(path), monitoring.Model(monitoring.simulate(units=16))
    np.testing.assert_allclose(ours.log_likelihood(PUBLISHED), theirs.log_likelihood(PUBLISHED))


def test_default_limits_are_warned_of(panel):
    with pytest.warns(UserWarning, match="no limit column"):
        model = monitoring.Model(panel.drop(columns="limit"), outcome="violation")
    violations = panel.bod5 > np.where(panel.stream, 60, 700)
    assert model.plants().violations.sum() == violations.sum()


def test_other_agencies_get_equations_and_policies(panel):
    frame = panel.drop(columns="inspections_seinco").rename(
        columns=lambda c: c.replace("imm", "city")
    )
    model = monitoring.Model(frame, columns={"inspections_state": "inspections_dca"})
    assert sorted(model.system.agencies) == ["city", "state"]
    assert model.coords["city_regressor"][:3] == [
        "past_inspections_city",
        "others_city",
        "past_fines_city",
    ]
    assert "more_state_inspections" in model.policies


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.drop(index=30), "month"),
        (lambda frame: pd.concat([frame, frame[:1]]), "plant"),
        (
            lambda frame: changed(frame, "index == 40", inspections_dca=-1),
            "row 40.*inspections_dca",
        ),
        (lambda frame: changed(frame, "index == 40", bod5=-1.0), "row 40.*bod5"),
        (
            lambda frame: frame.assign(fines_imm=frame.fines_imm.where(frame.index != 3)),
            "fines_imm",
        ),
        (lambda frame: frame.filter(regex="^(?!inspections)"), "no column of inspections"),
        (lambda frame: frame.assign(bod5=np.nan), "no plant has two periods"),
    ],
)
def test_bad_tables_are_refused(panel, spoil, message):
    with pytest.raises(DataError, match=message):
        monitoring.Model(spoil(panel))


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"plant_effects": "fixed"}, SpecificationError, "hierarchical"),
        ({"start": "1990-01"}, SpecificationError, "1996-07 to 2001-10"),
        ({"regressors": {"im": []}}, SpecificationError, "Did you mean 'imm'"),
        ({"regressors": {"imm": ["inspections_imm"]}}, SpecificationError, "explain itself"),
        ({"regressors": {"imm": ["log_labor"]}}, DataError, "labor.*in every period"),
        ({"active": {"dca": ("2000-01", "1999-01")}}, SpecificationError, "active"),
        ({"outcome": "none", "classes": 2}, SpecificationError, "classes"),
    ],
)
def test_bad_settings_are_refused(panel, settings, error, message):
    with pytest.raises(error, match=message):
        monitoring.Model(panel, **settings)
