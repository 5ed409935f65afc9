import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesdyn as bd
from bayesdyn.studies import macro
from bayesdyn.studies.macro.published import ELASTICITIES
from tests.reference import macro as reference

TRUTH = dict(zip(ELASTICITIES, [0.2, 0.25, 0.45, 0.02], strict=True))
CHILE = {
    "plant": "id",
    "output": "log_y",
    "capital": "log_k",
    "skilled": "log_lab1",
    "unskilled": "log_lab2",
    "materials": "log_materials",
}
# Levinsohn-Petrin estimates and standard errors in the vignette of Rovigatti's package prodest.
PRODEST = {"capital": (0.117, 0.041), "skilled": (0.199, 0.025), "unskilled": (0.169, 0.022)}


def chile(real_data, **settings):
    return macro.Model(
        real_data("macro/chile_plants.csv"),
        columns=CHILE,
        labor=["skilled", "unskilled"],
        logs=True,
        value_added=True,
        **settings,
    )


def assert_covers(fit, truth):
    for name, value in truth.items():
        draws = fit.draws[name]
        assert (abs(draws.mean(axis=0) - value) < 3.5 * draws.std(axis=0)).all(), name


def assert_least_squares_misses(fit, truth):
    labor = fit.model.estimate("least_squares").filter(like="labor_elasticity", axis=0)
    assert (labor["estimate"] - truth > 3.5 * labor["std_error"]).all()


@pytest.fixture(scope="module")
def fit():
    tables = macro.simulate(TRUTH, units=1500, periods=10, sectors=3)
    return macro.Model(**tables).fit(progress=False, cores=1)


def test_the_state_space_model_recovers_what_least_squares_misses(fit):
    assert fit.converged
    assert not fit.problems
    law = {"persistence": 0.8, "productivity_sd": 0.1, "output_noise_sd": 0.1}
    assert_covers(fit, TRUTH | law | {"kappa_1": 0.278})
    assert fit.draws["labor_elasticity"].std(axis=0).max() < 0.025
    assert_least_squares_misses(fit, 0.25)
    summary = fit.summary()
    assert summary["classical"].notna().sum() == 13
    assert "weakly identified" in summary.to_string()


def test_the_posterior_gradient_matches_finite_differences(fit):
    target, x = fit.model.target, fit.model.space.unconstrain(fit.draws)[0]
    slopes = [(target(x + h)[0] - target(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert_allclose(target(x)[1], slopes, rtol=1e-5, atol=2e-3)


def test_replicated_panels_look_like_the_data(fit):
    checks = fit.predictive(draws=30, progress=False)
    assert len(checks) == 12
    assert_allclose(checks["mean"], checks["observed"], atol=0.02)
    assert 0 < checks.loc["sd of its sector-year means", "p_value"] < 1


def test_bands_cover_the_true_fall_in_releases(fit):
    releases = fit.counterfactual("baseline", draws=100, progress=False).draws["releases"]
    truth = fit.model.outcomes(TRUTH | {"kappa_1": 0.278})["releases"]
    assert abs(releases.mean() - truth) < 3.5 * releases.std()


def test_the_partial_correlations_have_the_lkj_prior(fit):
    shape = np.array(fit.model.priors["input_dependence"].arguments["alpha"])

    def cells(partials):
        return reference.correlation_from_partials(partials, 4)[np.tril_indices(4, -1)]

    gaps = []
    for p in np.random.default_rng(0).uniform(-0.8, 0.8, (5, 6)):
        jacobian = np.array([cells(p + h) - cells(p - h) for h in 1e-6 * np.eye(6)]) / 2e-6
        density = stats.beta.pdf((p + 1) / 2, shape, shape).prod() / np.linalg.det(jacobian)
        gaps.append(np.log(density / np.linalg.det(reference.correlation_from_partials(p, 4))))
    assert np.ptp(gaps) < 1e-7


def test_levinsohn_petrin_reproduces_the_published_figures(real_data):
    found = chile(real_data, degree=2).estimate(bootstrap=200)
    for name, (estimate, error) in PRODEST.items():
        row = found.loc[f"{name}_elasticity[all]"]
        assert round(row["estimate"], 3) == estimate
        assert row["std_error"] == pytest.approx(error, rel=0.2)
    frame = pd.read_csv(real_data("macro/chile_plants.csv"))
    frame = frame.rename(columns={theirs: ours for ours, theirs in CHILE.items()})
    expected = reference.levinsohn_petrin(frame, ["skilled", "unskilled"], 2)
    assert_allclose(found["estimate"], expected, atol=1e-6)


def test_the_default_posterior_agrees_with_the_published_figures(real_data, tmp_path):
    fit = chile(real_data).fit(progress=False, cores=1)
    assert fit.converged
    for name, (estimate, error) in PRODEST.items():
        draws = fit.draws[f"{name}_elasticity"]
        assert np.quantile(draws, 0.05) < estimate < np.quantile(draws, 0.95)
        assert draws.std() == pytest.approx(error, rel=0.25)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bd.load(tmp_path / "fit.nc").summary(), fit.summary())


@pytest.mark.slow
def test_the_proxy_method_recovers_what_least_squares_misses():
    plants = macro.simulate(TRUTH, 500, 10, sectors=1, value_added=True)["plants"]
    fit = macro.Model(plants, value_added=True).fit(progress=False, cores=1)
    assert fit.converged
    assert_covers(fit, {k: x for k, x in TRUTH.items() if k != "materials_elasticity"})
    assert_least_squares_misses(fit, 0.25)


def test_the_proxy_method_has_bands_of_the_right_width():
    errors = []
    for seed in range(100):
        plants = macro.simulate(TRUTH, 200, 8, seed, sectors=1, value_added=True)["plants"]
        block = macro.Model(plants, value_added=True).production
        errors.append(block.target[0] - block.design[0] @ [0.2, 0.25, 0.02])
    assert 0.82 < np.mean(np.square(errors).sum(axis=1) < stats.chi2.ppf(0.9, 3)) < 0.97


def test_levinsohn_petrin_minimises_its_moments_for_gross_output():
    plants = macro.simulate(TRUTH, 300, 8, sectors=1)["plants"].drop(columns="sector")
    found = macro.Model(plants).estimate(bootstrap=0)["estimate"]
    best = found[["capital_elasticity[all]", "materials_elasticity[all]"]].to_numpy()
    logs = plants[["plant", "year"]].join(np.log(plants.drop(columns=["plant", "year"])))
    rivals = [best + 1e-3 * step for step in np.r_[np.eye(2), -np.eye(2)]]
    rivals += list(np.random.default_rng(0).uniform(0, 1, (20, 2)))
    least = reference.gross_output_criterion(logs, *best)
    assert all(least < reference.gross_output_criterion(logs, *rival) for rival in rivals)


def test_gross_output_reports_that_its_moments_fail_where_input_prices_differ():
    found = macro.Model(macro.simulate(TRUTH, 5000, 10, sectors=1)["plants"]).estimate(bootstrap=0)
    assert (found["j_p_value"] < 0.01).all()
    assert found.loc["labor_elasticity[311]", "estimate"] > 0.35


def test_other_data_share_the_compiled_posterior(fit):
    other = macro.Model(**macro.simulate(TRUTH, units=600, periods=10, seed=2, sectors=3))
    assert other.target.entry is fit.model.target.entry


def test_further_regressions_find_the_effects_in_a_replicated_panel():
    tables = macro.simulate(units=600, periods=8, sectors=6)
    tables["plants"]["weight"] = np.random.default_rng(0).uniform(0.5, 2, 4800)
    model = macro.Model(**tables, parts="regulation", regressions=["labor"])
    truth = {"kappa_1": 0.3, "effect_on_labor": -0.2}
    quiet = {p + name: 1e-4 for p in ("", "labor_") for name in ("noise_sd", "sector_shock_sd")}
    again = model.replicate(model.complete(truth | quiet), np.random.default_rng(0))
    assert_allclose(model.with_tables(again).estimate()["estimate"], [0.3, -0.2], atol=2e-3)


@pytest.mark.slow
def test_the_paper_sized_economy():
    model = macro.Model(**macro.simulate())
    assert model.target.size == 700
    began = time.process_time()
    fit = model.fit(progress=False)
    spent, ess = time.process_time() - began, fit.summary(list(fit.draws))["ess_bulk"].min()
    print(fit, f"Least bulk ESS {ess:.0f} in {spent:.0f} CPU seconds")
    assert fit.converged
    assert_covers(fit, macro.PUBLISHED)
    assert_least_squares_misses(fit, np.array(macro.PUBLISHED["labor_elasticity"]))
    assert fit.counterfactual(progress=False).failed == 0


@pytest.mark.slow
def test_a_million_rows_of_regressions():
    tables = macro.simulate(units=45_000)
    model = macro.Model(
        tables["plants"], tables["regulation"], parts="regulation", regressions="releases"
    )
    fit = model.fit(progress=False)
    assert fit.converged
    assert_covers(fit, {"kappa_1": 0.278, "sector_shock_sd": 0.02})
    assert fit.draws["effect_on_releases"].mean() < 0


@pytest.mark.slow
def test_71_sectors_from_plants_to_bands():
    tables = macro.simulate(units=71 * 60, periods=10, sectors=71, value_added=True)
    fit = macro.Model(**tables, value_added=True).fit(progress=False)
    assert fit.converged
    displaced = macro.Policy(name="displaced", initial_capital=0.8)
    effects = fit.counterfactual(["partial_equilibrium", displaced], draws=50, progress=False)
    assert effects.failed == 0
    assert effects.paths.sizes["sector"] == 71


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdyn.ConvergenceWarning")
def test_the_state_space_model_says_that_it_fails_on_the_chilean_plants(real_data):
    fit = chile(real_data, method="state_space").fit(draws=300, progress=False)
    print(fit.summary()[["mean", "sd"]])
    assert any('method="proxy"' in problem for problem in fit.problems)


@pytest.mark.slow
def test_calibration():
    policies = ["no_regulation", "partial_equilibrium"]
    result = macro.calibration().calibrate(100, progress=False, policies=policies)
    coverage = result.coverage()
    print(result, coverage, sep="\n")
    assert result.passed
    assert len(result.ranks) == 100
    assert (abs(coverage["coverage"] - 0.9) < 3.5 * coverage["mc_error"]).all()
