import numpy as np
import pandas as pd
import pytest

import bayesdyn as bd
from bayesdyn.studies import water
from bayesdyn.studies.water import checks
from bayesdyn.studies.water.histories import Histories
from tests.studies.water.cases import PANEL, TWO_CLASSES, UNRECORDED


@pytest.fixture(scope="module")
def paper_sized():
    return water.simulate()


def test_log_likelihoods_have_their_check_values():
    one = water.Model(PANEL.iloc[::-1]).log_likelihood(water.PUBLISHED)
    assert one.to_dict() == pytest.approx({"A": -6.13571314, "B": -18.82473269}, abs=1e-6)
    two = water.Model(PANEL, classes=2).log_likelihood(water.PUBLISHED | TWO_CLASSES)
    assert two.tolist() == pytest.approx([-7.09331502, -18.73332862], abs=1e-6)


def test_without_project_records_the_paper_supplies_what_is_not_identified():
    model = water.Model(UNRECORDED)
    assert model.log_likelihood(water.PUBLISHED)["C"] == pytest.approx(-8.165036, abs=1e-6)
    assert list(model.priors) == ["violation_thresholds", "initial_sd", "persistence"]
    assert "no project records" in model.caveats[0]
    assert "persistence" not in water.Model(UNRECORDED, estimate_persistence=False).priors
    assert "persistence" in water.Model(PANEL, estimate_persistence=True).priors


def test_a_skipped_year_is_a_year_with_nothing_recorded():
    blank = PANEL.copy()
    blank.loc[4, ["violation_quarters", "project", "cost"]] = np.nan
    skipped, kept = (water.Model(p).log_likelihood(water.PUBLISHED) for p in (PANEL.drop(4), blank))
    assert skipped.tolist() == kept.tolist()
    assert skipped["B"] > -18.8


def test_systems_with_one_history_share_a_row():
    panel = pd.concat([PANEL, PANEL.assign(system=PANEL["system"] + "2", year=PANEL["year"] + 5)])
    model = water.Model(panel)
    assert len(set(model.rows)) == 2
    assert model.log_likelihood(water.PUBLISHED)["B2"] == pytest.approx(-18.82473269, abs=1e-6)


def test_halving_the_step_barely_moves_the_paper_sized_likelihood(paper_sized):
    usual, fine = (
        water.Model(paper_sized, step=step).log_likelihood(water.PUBLISHED).sum()
        for step in (0.75, 0.375)
    )
    assert abs(usual - fine) < 1e-4


def test_a_grid_that_is_too_narrow_is_reported(paper_sized):
    def problems(**settings):
        model = water.Model(paper_sized, **settings)
        values = model.complete(water.PUBLISHED)
        return list(checks.grid_problems(Histories.of(model.panel), model.settings, values))

    assert not problems()
    assert "Fit again with lower=20" in problems(lower=40)[0]


def test_the_gradient_of_the_posterior_matches_finite_differences():
    panel = pd.concat([PANEL, UNRECORDED.assign(year=[2007, 2008, 2009])])
    by_class = ("violation_thresholds", "proactive_effect")
    model = water.Model(panel, classes=2, by_class=by_class, estimate_persistence=True)
    start = model.pymc.initial_point()
    f = model.pymc.logp_dlogp_function(ravel_inputs=True, initial_point=start, mode="FAST_COMPILE")
    f.set_extra_values({})
    x = np.concatenate([np.ravel(value) for value in start.values()])
    x += np.random.default_rng(1).normal(0, 0.2, x.size)
    differences = [(f(x + h)[0] - f(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(x.size)]
    assert f(x)[1] == pytest.approx(differences, abs=1e-5)


def test_the_grid_and_priors_move_with_the_initial_mean():
    shifted = water.Model(PANEL, initial_mean=70, persistence=1)
    moved = shifted.log_likelihood(shifted.settings.published())
    usual = water.Model(PANEL, persistence=1).log_likelihood(water.PUBLISHED)
    assert moved.tolist() == pytest.approx(usual.tolist(), abs=1e-9)
    assert shifted.priors["reactive_threshold"] == bd.Prior("Normal", mu=67, sigma=5)


def test_project_costs_are_estimated_or_checked(paper_sized):
    settings = water.Model(paper_sized, project_costs="estimate").settings
    logs = np.log(paper_sized.query("project == 'reactive'")["cost"])
    assert settings.reactive_cost_log_sd == pytest.approx(logs.std(ddof=0))
    assert settings.reactive_cost_mean == pytest.approx(np.exp(logs.mean() + logs.var(ddof=0) / 2))
    assert settings.proactive_cost_mean == pytest.approx(2.54, rel=0.2)
    with pytest.warns(UserWarning, match="proactive projects have a mean cost"):
        water.Model(paper_sized, proactive_cost_mean=10)
    with pytest.raises(bd.DataError, match="cannot be estimated from 1"):
        water.Model(PANEL, project_costs="estimate")


@pytest.mark.filterwarnings("error")
def test_a_replication_notes_a_gap_in_costs_without_a_warning(paper_sized):
    dearer = paper_sized.assign(cost=2 * paper_sized["cost"])
    assert "mean cost" in water.Model(paper_sized).with_tables({"panel": dearer}).notes[0]


def test_a_replication_keeps_the_panels_rows_and_blanks():
    model = water.Model(pd.concat([PANEL.drop(4), UNRECORDED.assign(year=[2001, 2002, 2005])]))
    again = model.replicate(model.complete(water.PUBLISHED), np.random.default_rng(1))
    panel = model.with_tables(again).panel
    assert panel[["system", "year"]].equals(model.panel[["system", "year"]])
    assert panel.isna().equals(model.panel.isna())


def test_the_predictive_statistics_count_systems():
    model = water.Model(PANEL)
    found = model.statistics({"panel": model.panel})
    assert found["share that ever violates"] == 1
    assert found["4 quarters in violation, 2008"] == found["reactive projects, 2009"] == 1
    expected = np.corrcoef([0, 0, 2], [0, 1, 4])[0, 1]
    assert found["correlation of quarters with last year's"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (1, "year", 2007, "footnote 31"),
        (1, "cost", 0, "row 1, column 'cost'.*needs a cost"),
        (0, "cost", 3, "no proactive or reactive project"),
        (1, "cost", 2e6, "in millions"),
        (2, "violation_quarters", 5, "violation_quarters"),
        (2, "project", "other", "one of none, proactive, reactive"),
        (2, "year", 9, "in full"),
    ],
)
def test_a_bad_panel_is_refused(row, column, value, message):
    panel = PANEL.copy()
    panel.loc[row, column] = value
    with pytest.raises(bd.DataError, match=message):
        water.Model(panel)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: water.Model(PANEL, lower=55), "must contain"),
        (lambda: water.Model(PANEL, upper=1e5), "limit"),
        (lambda: water.Model(PANEL, by_class="cost"), "Known names"),
        (lambda: water.Model(UNRECORDED, classes=2, by_class="cost_weight"), "cannot vary"),
        (lambda: water.simulate({"violation_thresholds": (41, 42, 43, 44)}), "descending"),
        (lambda: water.Policy("x", proactive_subsidy=2), "proactive_subsidy"),
        (lambda: water.Model(PANEL).forecast(water.PUBLISHED, years=0), "years"),
    ],
)
def test_a_bad_specification_is_refused(call, message):
    with pytest.raises(bd.SpecificationError, match=message):
        call()
