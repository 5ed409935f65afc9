import arviz as az
import numpy as np
import pytest
import xarray as xr

import bayesdyn as bd
from bayesdyn.inference import Tuning
from bayesdyn.studies import bus


def test_a_default_fit_converges_and_arviz_takes_it(fit):
    summary = az.summary(fit.idata, round_to="none")
    assert fit.converged and fit.problems == []
    assert summary["r_hat"].max() <= 1.01 and summary["ess_bulk"].min() >= 400
    assert not fit.idata.sample_stats["diverging"].any()
    assert az.loo(fit.idata).elpd == pytest.approx(fit.loo().elpd)


def test_the_pointwise_likelihood_is_the_models(fit, model):
    draw = fit.posterior.isel(chain=2, draw=7)
    expected = model.log_likelihood({name: x.to_numpy() for name, x in draw.items()})
    np.testing.assert_allclose(fit.idata.log_likelihood["record"][2, 7], expected)


def test_a_large_pointwise_likelihood_is_thinned_on_demand(fit, model, monkeypatch):
    whole = fit.loo()
    monkeypatch.setattr("bayesdyn.inference.pointwise._STORED", 1000)
    monkeypatch.setattr("bayesdyn.inference.pointwise._ON_DEMAND", 30_000)
    again = model.fit(progress=False)
    assert "log_likelihood" not in again.idata
    assert again.loo().n_samples < whole.n_samples
    assert again.loo().elpd == pytest.approx(whole.elpd, abs=0.5)


def test_the_seed_alone_decides_the_draws(fit, model):
    xr.testing.assert_identical(model.fit(progress=False, cores=1).posterior, fit.posterior)
    assert not model.fit(seed=2, progress=False).posterior.equals(fit.posterior)


def test_sampling_goes_on_until_converged(panel):
    model = bus.Model(panel)
    model.tuning = Tuning(draws=20)
    fit = model.fit(progress=False)
    assert fit.converged and fit.posterior.sizes["draw"] > 20


def test_an_unconverged_fit_says_so_everywhere(model, tmp_path):
    with pytest.warns(bd.ConvergenceWarning, match="more draws"):
        fit = model.fit(draws=20, progress=False)
    assert not fit.converged and any("ESS" in problem for problem in fit.problems)
    with pytest.warns(bd.ConvergenceWarning):
        effects = fit.counterfactual(draws=100)
        shown = [fit, fit.summary(), effects.summary(), fit.predictive(5)]
        fit.report(tmp_path / "report.html", effects, draws=5)
    assert all("NOT CONVERGED" in repr(thing) for thing in shown)
    assert "NOT CONVERGED" in effects.plot().get_suptitle()
    assert "only 80 draws" in repr(effects)
    assert "not converged" in (tmp_path / "report.html").read_text().lower()


def test_divergences_are_a_problem(model):
    with pytest.warns(bd.ConvergenceWarning, match="diverged.*target_accept"):
        model.fit(draws=100, target_accept=0.01, progress=False)


def test_a_null_policy_changes_exactly_nothing(fit):
    for predictive in (False, True):
        table = fit.counterfactual(bus.Policy("same"), 20, predictive=predictive).summary()
        assert list(table.index.unique("policy")) == ["baseline", "same"]
        assert (table[["change", "change_lower", "change_upper"]] == 0).all(axis=None)


def test_predictive_bands_are_wider_around_the_same_mean(fit):
    # The rarest outcome has about one event a draw, so its mean needs all the draws.
    solved = (fit.counterfactual(draws=2000, predictive=p) for p in (False, True))
    expected, realised = (effects.summary() for effects in solved)
    assert (realised["upper"] - realised["lower"] > expected["upper"] - expected["lower"]).all()
    np.testing.assert_allclose(realised["mean"], expected["mean"], rtol=0.1)


def test_bands_are_quantiles_of_paired_outcomes(fit, model):
    effects = fit.counterfactual("half_replacement_cost", draws=30)
    params = [{k: np.squeeze(x) for k, x in values.items()} for values in fit.values(30)]
    changes = [
        model.outcomes(p, "half_replacement_cost")["mean_state"] - model.outcomes(p)["mean_state"]
        for p in params
    ]
    row = effects.summary(prob=0.8).loc["half_replacement_cost", "mean_state"]
    np.testing.assert_allclose(
        row[["change_lower", "change_upper"]], np.quantile(changes, [0.1, 0.9])
    )
    assert effects.draws["mean_state"].dims == ("policy", "draw")


def test_failed_solves_are_counted(fit, model, monkeypatch):
    solve, cut = model.solve_policies, np.median(fit.draws["replacement_cost"])

    def sometimes(params, *rest):
        if params["replacement_cost"][0] > cut:
            raise bd.SolverError("No root.")
        return solve(params, *rest)

    monkeypatch.setattr(model, "solve_policies", sometimes)
    with pytest.warns(bd.ConvergenceWarning, match="could not be solved at .* of 40 draws"):
        effects = fit.counterfactual(draws=40)
    assert 0 < effects.failed == effects.draws["mean_state"][0].isnull().sum() < 40
    assert effects.summary().notna().all(axis=None)


def test_predictive_checks_pass_the_true_model_and_catch_a_wrong_one(fit):
    assert fit.predictive()["p_value"].dropna().between(0.002, 0.998).all()
    mixed = bus.simulate({"replacement_cost": [3, 12], "class_weights": [0.3, 0.7]}, units=60)
    checks = bus.Model(mixed).fit(progress=False).predictive()
    assert checks.loc["share with replace = 1, sd across units", "p_value"] == 0


def test_sensitivity_finds_a_parameter_driven_by_its_prior(fit, panel):
    assert not fit.sensitivity()["prior_driven"].any()
    tight = {"replacement_cost": bd.Prior("LogNormal", mu=2.3, sigma=0.01)}
    driven = bus.Model(panel, priors=tight).fit(progress=False).sensitivity()["prior_driven"]
    assert list(driven[driven].index) == ["replacement_cost"]
