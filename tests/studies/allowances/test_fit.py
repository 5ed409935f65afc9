"""Posteriors: they recover the truth, and answer the paper's questions."""

import numpy as np
import pytest

import bayesdyn as bd
from bayesdyn.studies import allowances
from bayesdyn.studies.allowances import Model, records, simulate
from tests.studies.allowances import real
from tests.studies.allowances.cases import COARSE, standard_scores

EFFECT = {"large_effect_forecast_1995": 15.0}


@pytest.fixture(scope="module")
def fit():
    """The calibration's own graph, so that it is compiled once."""
    return allowances.calibration().fit(chains=2, progress=False)


@pytest.fixture(scope="module")
def by_size(fit):
    """The same draws, in a model where large firms expect $15 more in 1995."""
    frames = {name: table.frame for name, table in fit.model.tables.items()}
    settings = fit.model.settings.as_json() | {"covariates": ["large"], "rational": "fitted"}
    model = Model(**frames, **settings)
    effects = {
        name: 0 * fit.posterior.trade_cost + EFFECT.get(name, 0.0)
        for name in model.parameters
        if "_effect_" in name
    }
    return refit(model, fit.posterior.assign(effects))


def refit(model, posterior):
    record = {"converged": True, "problems": [], "notes": [], "caveats": []}
    return allowances.Fit(model, {"posterior": posterior}, {}, record)


def test_a_small_fit_recovers_the_truth(fit):
    assert fit.converged
    assert standard_scores(fit, {}).abs().max() < 3.5
    assert fit.draws["allowance_weight"].std() < 0.05


def test_the_samplers_gradient_matches_finite_differences(fit):
    frames = {name: table.frame for name, table in fit.model.tables.items()}
    settings = fit.model.settings.as_json() | {"tolerance": 1e-10}
    target = Model(**frames, **settings, priors=fit.model.priors).target
    point = fit.model.space.unconstrain({k: x[:1] for k, x in fit.draws.items()})[0]
    differences = [
        (target(point + h)[0] - target(point - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(point))
    ]
    assert target(point)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)


def test_the_gap_is_the_belief_less_the_rational_forecast(by_size):
    fit = by_size
    gap = allowances.belief_gap(fit, draws=4000)
    assert (gap.believed["large=1", 1995] - gap.believed["large=0", 1995]) == pytest.approx(15)
    assert gap.index.unique("group").tolist() == ["all", "large=0", "large=1"]
    row, draws = gap.loc["large=0", 1996], fit.draws
    slope = draws["belief_slope"] + draws["belief_slope_trend"]
    believed = draws["belief_intercept"] + draws["belief_intercept_trend"] + 80 * slope
    assert (row.price, row.realised, row.believed) == pytest.approx((80, 93, believed.mean()), 1e-3)
    assert row.rational == pytest.approx(fit.model.market.path[1, :2] @ [1, 80], abs=2)
    assert row.gap == pytest.approx(row.believed - row.rational)
    assert row.gap_lower < row.gap < row.gap_upper and np.isfinite(row.adaptive_gap)
    assert np.isnan(gap.realised["all", 2003])
    claims = fit.belief_claims().probability
    assert len(claims) == 3 and claims["firms underrate the trend in Phase I"] > 0.95
    assert len(fit.plot_beliefs(draws=50).axes) == 3


def test_forgone_payoffs_average_to_the_change_under_full_information(fit):
    effects = fit.counterfactual(draws=20, progress=False)
    assert "inform_regulated_firms" not in effects.draws.policy
    forgone = allowances.forgone_payoffs(fit, draws=20, progress=False)
    change = effects.summary().change["full_information", "dynamic_payoff"]
    assert forgone["mean"].mean() == pytest.approx(change)
    revenue = fit.model.firm_constants.revenue[forgone.index]
    assert forgone.share.tolist() == pytest.approx((10 * forgone["mean"] / revenue).tolist())
    assert effects.paths.emissions.sum("year").values == pytest.approx(
        effects.draws.emissions.values
    )
    recorded = fit.forgone_payoffs("recorded", draws=20, progress=False)
    assert np.isfinite(recorded["mean"]).all() and not np.allclose(
        recorded["mean"], forgone["mean"]
    )
    with pytest.raises(bd.SpecificationError, match="recorded"):
        fit.forgone_payoffs("records")


def test_the_predictive_check_covers_the_panel(fit):
    p_values = fit.predictive(draws=100, progress=False).p_value
    assert len(p_values) > 20 and p_values.between(0.02, 0.98).mean() > 0.85


def test_a_poor_grid_is_reported(fit):
    assert any("Euler residuals" in note for note in fit.notes)
    frames = {name: table.frame for name, table in fit.model.tables.items()}
    poor = Model(**frames, **COARSE | {"stock_nodes": 4, "stock_range": 2e7})
    assert "Raise stock_nodes" in refit(poor, fit.posterior).review_grid()[0]


def describe(fit, truth, folder):
    """Print and save a slow fit, and return its summary with the distances from the truth."""
    fit.save(folder / "fit.nc")
    summary = fit.summary()[["mean", "sd", "ess_bulk", "r_hat"]]
    summary = summary.assign(score=standard_scores(fit, truth))
    print(fit, fit.notes, fit.idata.sample_stats.attrs, summary.to_string(), sep="\n")
    return summary


@pytest.mark.slow
def test_the_default_fit_at_the_papers_size(tmp_path):
    fit = Model(**simulate()).fit(progress=False)
    summary, shifts = describe(fit, {}, tmp_path), fit.grid_check(draws=200)
    print(shifts.round(3))
    assert fit.converged and not fit.problems
    assert summary.r_hat.max() <= 1.01 and summary.ess_bulk.min() >= 400
    assert summary.score.abs().max() < 3.5
    assert shifts["shift"].abs().max() < 0.1


@pytest.mark.slow
def test_two_classes_are_recovered_on_a_larger_panel(tmp_path):
    truth = {
        "belief_intercept": [45.0, 80.0],
        "belief2_intercept": [225.0, 190.0],
        "class_weights": [0.6, 0.4],
    }
    # Without the fuel switch, a firm has one fixed point to solve in place of three.
    tables, rng = simulate(units=63), np.random.default_rng(1)
    model = Model(tables["panel"], tables["prices"], tables["firms"], classes=2, **COARSE)
    members = rng.choice(2, 63, p=truth["class_weights"])
    drawn = records.replicate(model, model.complete(allowances.PUBLISHED | truth), members, rng)
    fit = model.with_tables(drawn).fit(progress=False)
    summary = describe(fit, truth, tmp_path)
    right = (fit.memberships().idxmax(axis=1).to_numpy() == members).mean()
    print(f"Firms classed rightly: {right:.3f}")
    assert fit.converged and summary.score.abs().max() < 3.5 and right > 0.9


@pytest.mark.slow
def test_a_simulated_panel_on_the_real_auction_prices(real_data, tmp_path):
    prices = real.prices(real_data("allowances/auction_prices.csv"))
    tables = simulate(units=16, prices=prices, **COARSE)
    fit = Model(**tables, rational="fitted", **COARSE).fit(progress=False)
    assert describe(fit, {}, tmp_path).score.abs().max() < 3.5 and fit.converged
    assert fit.belief_gap().realised["all", 1998] == 200.55


@pytest.mark.slow
def test_the_bands_are_calibrated():
    # 400 draws are enough for 99 ranks, though too few to be called converged.
    calibration = allowances.calibration().calibrate(40, progress=False, draws=200, tune=60)
    coverage = calibration.coverage()
    print(calibration, coverage, sep="\n")
    assert calibration.passed
    assert (abs(coverage.coverage - 0.9) < 3.5 * np.sqrt(0.09 / 40)).all()
