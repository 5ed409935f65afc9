"""Tables, parameters, the simulator and the paper's estimator."""

import numpy as np
import pandas as pd
import pytest

from bayesdyn import DataError, SpecificationError
from bayesdyn.studies.allowances import PUBLISHED, Model, classical, simulate
from bayesdyn.studies.allowances.kernel import layout as at
from tests.studies.allowances.cases import COARSE, TRADES


@pytest.fixture(scope="module")
def tables():
    return simulate(units=6)


def edited(tables, name, row, **cells):
    frame = tables[name].astype(dict.fromkeys(cells, object))
    frame.loc[row, list(cells)] = list(cells.values())
    return tables | {name: frame}


@pytest.mark.parametrize(
    ("name", "row", "cells", "message"),
    [
        ("panel", 0, {"stock": None}, "row 0, column 'stock'.*first row"),
        ("panel", 3, {"heat_input": 9e7}, "row 3, column 'heat_input'.*Divide"),
        ("panel", 0, {"year": 1994}, "row 0, column 'year'"),
        ("panel", 28, {"stock": -5.0}, "row 28.*entrant cannot owe"),
        ("options", 1, {"switch_heat": 0.0}, "row 1, column 'switch_heat'.*cumulative"),
        ("options", [0, 1], {"chosen": 1}, "row 1, column 'chosen'"),
        ("firms", 2, {"heat_sd": None}, "row 2, column 'heat_sd'.*part of a heat process"),
        ("firms", 2, {"firm": 77}, "no row for firm 3"),
        ("prices", 30, {"price": 9000.0}, "price_max"),
    ],
)
def test_bad_cells_are_named(tables, name, row, cells, message):
    with pytest.raises(DataError, match=message):
        Model(**edited(tables, name, row, **cells))


def test_tables_that_do_not_fit_together_are_refused(tables):
    panel = tables["panel"]
    with pytest.raises(DataError, match="no price for 1997"):
        Model(**tables | {"prices": tables["prices"].query("year != 1997")})
    with pytest.raises(DataError, match="between year 1996 and 1998"):
        Model(**tables | {"panel": panel.drop(2)})
    with pytest.raises(DataError, match="no choices before 1999"):
        Model(**tables | {"panel": panel.assign(allocation=panel.allocation * (panel.year > 1999))})
    with pytest.raises(DataError, match="allocation2"):
        Model(panel.query("year < 2000"), tables["prices"])
    with pytest.raises(DataError, match="no sulfur or trade"):
        Model(**tables | {"panel": panel.assign(**dict.fromkeys(["sulfur", *TRADES], np.nan))})
    with pytest.raises(DataError, match="column 'capacity_mw'.*covariate"):
        Model(**edited(tables, "firms", 1, capacity_mw=None), covariates=["large"])
    with pytest.raises(SpecificationError, match="Did you mean 'large'"):
        Model(**tables, covariates=["larg"])
    with pytest.raises(SpecificationError, match="needs a firms table"):
        Model(panel, tables["prices"], covariates="large")


def test_order_and_labels_of_rows_do_not_matter(tables):
    shuffled = {name: frame.sample(frac=1, random_state=1) for name, frame in tables.items()}
    for name in ("panel", "firms", "options"):
        shuffled[name] = shuffled[name].assign(firm="co " + (9 - shuffled[name].firm).astype(str))
    found = Model(**shuffled).log_likelihood(PUBLISHED)
    assert found.tolist()[::-1] == pytest.approx(Model(**tables).log_likelihood(PUBLISHED).tolist())


def test_a_blank_choice_drops_its_term_and_later_stocks_do_not_enter(tables):
    model = Model(**tables)
    true = model.decisions(PUBLISHED).sulfur.iloc[2]
    term = -0.5 * ((tables["panel"].sulfur[2] - true) / 0.3) ** 2 - np.log(0.3 * (2 * np.pi) ** 0.5)
    blank = Model(**edited(tables, "panel", 2, sulfur=None, stock=None, emissions=0.0))
    assert (model.log_likelihood(PUBLISHED) - blank.log_likelihood(PUBLISHED)).sum() == (
        pytest.approx(term)
    )


def test_parameters_that_no_row_informs_are_left_out(tables):
    panel, prices = tables["panel"], tables["prices"]
    early = Model(**simulate(units=4, periods=5))
    assert "forecast2" not in early.priors and "capital_weight" in early.priors
    late = Model(**tables | {"panel": panel.query("year >= 2000")})
    assert {"forecast_1995", "belief_sd", "capital_weight"}.isdisjoint(late.priors)
    bare = Model(panel.drop(columns="next_vintage_purchase").assign(sulfur=np.nan), prices)
    assert {"capital_weight", "sulfur_error"}.isdisjoint(bare.priors)
    for model in (early, late, bare):
        assert np.isfinite(model.log_likelihood(PUBLISHED)).all()
    with pytest.raises(SpecificationError, match="no firm has an allocation before 2000"):
        late.outcomes(PUBLISHED)


def test_beliefs_may_be_given_in_either_form(tables):
    model = Model(**tables)
    raised = model.log_likelihood(PUBLISHED | {"belief2_intercept": 230.19})
    forecast = {"forecast2": 230.19 - 0.435 * 130}
    assert model.log_likelihood(PUBLISHED | forecast).tolist() == pytest.approx(raised.tolist())
    whole = {name: value.item() for name, value in model.complete(PUBLISHED).items()}
    assert model.log_likelihood(whole).sum() == pytest.approx(model.log_likelihood(PUBLISHED).sum())
    with pytest.raises(SpecificationError, match="Give either"):
        model.log_likelihood(whole | forecast)
    with pytest.raises(SpecificationError, match="no value for 'trade_cost'"):
        model.log_likelihood({k: v for k, v in PUBLISHED.items() if k != "trade_cost"})
    with pytest.raises(SpecificationError, match="Lower price_step"):
        model.log_likelihood(PUBLISHED | {"belief_sd": 3})


def test_covariates_move_forecasts_and_slopes(tables):
    model = Model(**tables, covariates=["large"])
    effects = {"large_effect_forecast2": 10.0, "large_effect_belief2_slope": 0.3}
    slope = 0.95 * np.tanh(np.arctanh(-0.435 / 0.95) + 0.3)
    moved = {"belief2_slope": slope, "belief2_intercept": 230.19 + 130 * (-0.435 - slope)}
    plain, large = Model(**tables), model.firm_constants.large == 1
    expected = plain.log_likelihood(PUBLISHED | moved).where(large, plain.log_likelihood(PUBLISHED))
    assert model.log_likelihood(PUBLISHED | effects).tolist() == pytest.approx(expected.tolist())
    assert large.sum() == 3


def test_a_yearly_shift_is_unforeseen(tables):
    model, plain = Model(**tables, beliefs="yearly"), Model(**tables)
    before = plain.decisions(PUBLISHED).loc[1, TRADES]
    after = model.decisions(PUBLISHED | {"forecast_shift": 20.0 * np.eye(9)[2]}).loc[1, TRADES]
    assert after.loc[:1996].to_numpy() == pytest.approx(before.loc[:1996].to_numpy(), abs=1)
    assert (after.loc[1997] > before.loc[1997] + 10_000).all()
    both = {"belief_intercept": 66.13, "belief2_intercept": 225.19}
    assert model.log_likelihood(PUBLISHED | {"forecast_shift": 5.0}).sum() == pytest.approx(
        plain.log_likelihood(PUBLISHED | both).sum(), abs=1e-3
    )


def test_the_samplers_graph_has_the_same_likelihood(tables):
    model = Model(**tables, classes=2, covariates=["large"], beliefs="yearly", **COARSE)
    params = PUBLISHED | {"belief_intercept": [50, 70], "class_weights": [0.4, 0.6]}
    params |= {"large_effect_slope_2000": 0.3, "forecast_shift": np.arange(9.0)}
    by_graph = model.evaluator.by_unit(model.complete(params))
    assert by_graph == pytest.approx(model.log_likelihood(params).to_numpy())


def test_the_simulated_panel_is_of_the_papers_size():
    tables = simulate()
    panel = tables["panel"]
    assert panel.groupby("year").size().tolist() == [26] * 4 + [42] + [32] * 4
    early = panel.query("year < 2000 and allocation > 0")
    found = early[["heat_input", "allocation", "emissions", "stock"]].mean()
    assert found.tolist() == pytest.approx([97, 154e3, 135e3, 205e3], rel=0.15)
    change = panel.allocation + panel.net_purchase + panel.next_vintage_purchase - panel.emissions
    closing = (panel.stock + change).groupby(panel.firm).shift()
    assert (closing - panel.stock).abs().max() < 1e-3
    assert tables["prices"].groupby("year").price.mean()[1996] == pytest.approx(80)
    pd.testing.assert_frame_equal(simulate()["panel"], panel)
    assert not simulate(seed=2)["panel"].equals(panel)


def test_replicated_records_have_the_stated_errors():
    model = Model(**simulate(), **COARSE)
    values, rng = model.complete(PUBLISHED), np.random.default_rng(1)
    errors, switches = [], []
    for _ in range(5):
        other = model.with_tables(model.replicate(values, rng))
        true = other.problem.run(*other.inputs(values))[1][0]
        rows = other.problem.rows
        spread = np.hypot(0.282 * rows[:, at.ERROR_SCALE], 20_000)
        errors += [(rows[:, at.SEEN_NEXT] - true[:, at.NEXT]) / spread]
        errors += [(rows[:, at.SEEN_SULFUR] - true[:, at.SULFUR]) / 0.3]
        choosing = rows[:, at.SWITCHES] == 1
        switches += [(rows[choosing, at.OPTION] == 0) - true[choosing, at.PROBABILITIES]]
    assert np.nanstd(errors) == pytest.approx(1, abs=0.05) and abs(np.nanmean(errors)) < 0.07
    assert abs(np.mean(switches)) < 3.5 * np.std(switches) / np.sqrt(np.size(switches))


def test_the_papers_estimator_recovers_the_costs():
    found = Model(**simulate(), **COARSE).estimate(paths=10)
    assert list(found.index) == list(PUBLISHED)
    scores = (found.estimate - pd.Series(PUBLISHED)) / found.std_error
    assert (scores[["allowance_weight", "trade_cost", "capital_weight"]].abs() < 3.5).all()


@pytest.mark.filterwarnings("ignore::bayesdyn.ConvergenceWarning")  # One path ends on a kink.
def test_given_the_true_stocks_its_second_step_recovers_the_beliefs(monkeypatch):
    model = Model(**simulate(**COARSE), **COARSE)
    stocks = model.decisions(PUBLISHED).stock.to_numpy()[:, None]
    monkeypatch.setattr(classical, "_stock_paths", lambda *_: stocks)
    monkeypatch.setattr(classical, "_costs", lambda _: ((0.636, 5.72e-5), (np.nan, np.nan)))
    found = model.estimate(paths=1)
    scores = ((found.estimate - pd.Series(PUBLISHED)) / found.std_error).dropna()
    assert len(scores) >= 9 and (scores.abs() < 3.5).all()


def test_the_simulated_likelihoods_scores_match_finite_differences(tables):
    problem = Model(**tables, **COARSE, tolerance=1e-11).problem
    likelihood = classical._Simulated(problem, 0.6, 6e-5, 5, np.random.default_rng(1))
    point = np.array([125, 130, 160, 0.4, 0.1, -0.3, 25, 30, 0.9, 15_000, 0.35])
    scores = likelihood.scores(point, likelihood.value(point)[1]).sum(axis=0)
    for score, step in zip(scores, np.diag(1e-6 * point), strict=True):
        change = likelihood.value(point + step)[0] - likelihood.value(point - step)[0]
        assert score == pytest.approx(change / (2 * step.sum()), rel=1e-3)


def test_the_papers_estimator_refuses_trades_that_say_nothing(tables):
    with pytest.raises(DataError, match="Use fit"):
        Model(**tables | {"panel": tables["panel"].assign(net_purchase=0.0)}).estimate()
