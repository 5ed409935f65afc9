import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdyn as bd
from bayesdyn.studies import monitoring
from bayesdyn.studies.monitoring import PUBLISHED

pytestmark = pytest.mark.filterwarnings("ignore:The policy .* outside their observed range")


def assert_recovers(fit, truth):
    """The fit has converged, and every true value lies within 3.5 sd of its posterior mean."""
    assert fit.converged, fit.problems
    values, distances = fit.model.complete(truth) | {"log_sigma_sd": truth["log_sigma_sd"]}, {}
    for name in truth.keys() & fit.draws.keys():
        draws = fit.draws[name]
        errors = draws.mean(axis=0) - np.reshape(values[name], draws.shape[1:])
        distances[name] = np.abs(errors / draws.std(axis=0)).max()
    table = fit.summary()
    print(table.r_hat.max(), table.ess_bulk.min(), distances)
    assert len(distances) > 5 and max(distances.values()) < 3.5, distances


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(progress=False, cores=1)


def test_the_default_fit_at_the_chapters_size_covers_the_truth(fit):
    assert_recovers(fit, PUBLISHED)


def test_the_compiled_gradient_matches_finite_differences(model):
    point, direction = 0.02 * np.random.default_rng(0).normal(size=(2, model.space.size))
    rise = model.target(point + 1e-5 * direction)[0] - model.target(point - 1e-5 * direction)[0]
    assert model.target(point)[1] @ direction == pytest.approx(rise / 2e-5, rel=1e-6)


def test_the_samplers_coordinates_change_no_density(model):
    """The target is the likelihood and the plain priors, with a Jacobian found by differences."""
    space, rng = model.space, np.random.default_rng(0)
    for point in 0.03 * rng.normal(size=(2, space.size)) + [[0], [0.1]]:
        moved = space.constrain(np.vstack([point, point + 1e-6 * np.eye(space.size)]))
        flat = np.hstack([moved[name].reshape(space.size + 1, -1) for name in space.slices])
        expected = np.linalg.slogdet((flat[1:] - flat[0]) / 1e-6)[1]
        values = {name: x[0] for name, x in moved.items()}
        for name, prior in model.priors.items():
            mu, sigma = prior.arguments.get("mu", 0), prior.arguments["sigma"]
            family = stats.norm if prior.distribution == "Normal" else stats.halfnorm
            sigma = values[sigma] if isinstance(sigma, str) else sigma
            expected += family.logpdf(values[name], mu, sigma).sum()
        expected += model.log_likelihood(values).sum()
        assert model.target(point)[0] == pytest.approx(expected, abs=1e-4)
        np.testing.assert_allclose(space.unconstrain(moved)[0], point, atol=1e-9)


def test_specification_tests_find_what_was_simulated(fit):
    table = fit.specification_tests()
    assert table.loc["hausman_imm", "montevideo"] == "98.7 (9)"
    found = table.drop(["chow_rho", "durbin_watson"])
    assert (found.p_value < 0.01).all() and (found.probability > 0.95).all()
    assert table.loc["durbin_watson", "statistic"] < 1.5 and table.probability["durbin_watson"] == 1
    assert fit.slope_shifts().loc["imm[past_inspections_imm]", "upper"] < 0
    own = fit.model.tables["panel"].frame.groupby("plant").bod5.agg(lambda x: np.log(x).std())
    assert fit.plants().sigma.corr(own) > 0.9


def test_counterfactual_bands_hold_the_true_change(fit):
    with pytest.warns(UserWarning, match="outside their observed range"):
        effects = fit.counterfactual("more_city_inspections", draws=60, progress=False)
    truth = [fit.model.outcomes(PUBLISHED, name) for name in ("baseline", "more_city_inspections")]
    for name in ("inspections_imm", "bod5", "violation_rate"):
        changes = effects.draws[name].diff("policy")
        assert abs(changes.mean() - truth[1][name] + truth[0][name]) < 3.5 * changes.std()
    assert effects.paths["bod5"].shape == (2, 60, 52) and "extrapolation" in repr(effects)
    realised = fit.counterfactual([], draws=60, predictive=True, progress=False).draws
    assert realised["inspections"].std() > effects.draws["inspections"][0].std()


def test_replicated_panels_resemble_the_observed_one(fit):
    table = fit.predictive(draws=60, progress=False)
    assert (abs(table.observed - table["mean"]) < table.upper - table.lower).all(), table


def test_under_reporting_is_found_where_it_was_put_in(model):
    table = model.under_reporting(progress=False, cores=1)
    assert table.attrs["converged"] and len(table) == 7
    assert (abs(table.excess - np.expm1(0.2)) < table.upper - table.lower).all()
    assert (table.probability > 0.99).all() and (table.loc["imm"].paired_p_value < 0.01).all()


@pytest.mark.parametrize("panels", [3, pytest.param(40, marks=pytest.mark.slow)])
def test_without_under_reporting_alarms_come_at_the_nominal_rate(panels):
    frames = [monitoring.simulate(seed=seed + 1, gap=0) for seed in range(panels)]
    tables = [monitoring.Model(x).under_reporting(progress=False, cores=1) for x in frames]
    overall = pd.DataFrame([table.loc[("all", "all")] for table in tables])
    alarms = (overall.probability > 0.95).sum()
    print(alarms, (pd.concat(tables).probability > 0.95).mean(), overall.round(3).to_string())
    assert all(table.attrs["converged"] for table in tables)
    assert alarms <= stats.binom.ppf(0.99, panels, 0.05)
    # The estimates follow the gaps that chance drew. On normal gaps, a Student t location differs
    # from their mean by about a third of that mean's standard error.
    drawn = [np.nanmean(np.log(x.filter(like="sampled").div(x.bod5, axis=0))) for x in frames]
    bias = (np.log1p(overall.excess) - drawn).mean()
    print(f"mean gap drawn {np.mean(drawn):.4f}, bias {bias:.4f}")
    assert abs(bias) < 3.5 * 0.5 / 3 / np.sqrt(overall.samples.sum())


def test_under_reporting_needs_samples(panel):
    with pytest.raises(bd.DataError, match="sampled_bod5_imm"):
        monitoring.Model(panel.filter(regex="^(?!sampled)")).under_reporting()


@pytest.mark.slow
def test_many_plants_pin_down_the_effects_of_enforcement():
    truth = PUBLISHED | {"imm": PUBLISHED["imm"].copy(), "imm_constant": -2.85}
    truth["imm"]["others_imm"] = 0.0
    fit = monitoring.Model(monitoring.simulate(truth, units=600)).fit(progress=False, cores=1)
    assert_recovers(fit, truth)
    table = fit.summary()
    print(table.filter(like="pollution", axis=0)[["mean", "sd"]])
    assert table.sd["pollution[past_inspections_imm]"] < 0.01
    assert table.sd["pollution[probability_imm]"] < 0.25


@pytest.mark.slow
def test_two_classes_and_month_effects_are_recovered():
    deterred = PUBLISHED["pollution"].copy()
    deterred["past_inspections_imm"] = -0.4
    truth = PUBLISHED | {"pollution": [deterred, PUBLISHED["pollution"]], "month_sd": 0.15}
    truth |= {"class_weights": [0.4, 0.6], "log_sigma_mean": [-0.9, -0.4]}
    model = monitoring.Model(monitoring.simulate(truth), classes=2, month_effects=True)
    fit = model.fit(progress=False, cores=1)
    assert_recovers(fit, truth)
    assert not fit.problems and fit.memberships().max(axis=1).mean() > 0.85
    table = fit.counterfactual("more_city_inspections", draws=20, progress=False).summary()
    assert table.loc[("more_city_inspections", "bod5"), "change_upper"] < 0


@pytest.mark.slow
def test_the_conditional_posterior_agrees_with_maximum_likelihood(panel, tmp_path):
    with pytest.warns(UserWarning, match="biased"):
        model = monitoring.Model(panel, plant_effects="conditional")
    fit = model.fit(progress=False, cores=1)
    both = fit.summary().join(model.estimate()).filter(regex="^(imm|dca|seinco)", axis=0)
    assert fit.converged and (abs(both["mean"] - both.estimate) < 0.5 * both.sd).all()
    np.testing.assert_allclose(both.sd, both.std_error, rtol=0.15)
    with pytest.raises(bd.SpecificationError, match="conditional logit"):
        fit.counterfactual()
    fit.report(tmp_path / "report.html", progress=False)
    assert "conditional logit is biased" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_epa_utilities_go_from_file_to_report(real_data, tmp_path):
    columns = {"inspections_epa": "inspection", "actions_epa": "enforcement_action"}
    path = real_data("enforcement/utilities_annual.csv")
    model = monitoring.Model(path, columns=columns, window=2, start=2017)
    fit = model.fit(progress=False, cores=1)
    print(fit.summary().to_string(), *fit.notes, fit.predictive(50, progress=False), sep="\n")
    assert fit.converged, fit.problems
    effects = fit.counterfactual(draws=50, progress=False)
    print(effects)
    frame = pd.read_csv(path).query("year >= 2017")
    baseline = effects.summary().loc["baseline", "mean"]
    assert baseline["violation_rate"] == pytest.approx(frame.violation.mean(), rel=0.05)
    assert baseline["inspections"] == pytest.approx(frame.inspection.sum() / 9, rel=0.02)
    fit.report(tmp_path / "report.html", effects, draws=20, progress=False)
    page = (tmp_path / "report.html").read_text()
    assert "more_epa_inspections" in page and "plants always inspected" in page


@pytest.mark.slow
def test_calibration():
    result = monitoring.calibration().calibrate(100, progress=False, cores=1)
    coverage = result.coverage()
    print(result, coverage, sep="\n")
    assert result.passed and len(result.ranks) >= 95
    assert (abs(coverage.coverage - 0.9) < 3.5 * coverage.mc_error).all()
