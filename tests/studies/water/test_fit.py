import numpy as np
import pytest

from bayesdyn.studies import water
from tests.studies.water.cases import TWO_CLASSES


def check_recovery(fit, truth):
    table = fit.summary()
    print(table)
    assert fit.converged and not fit.problems
    assert table["r_hat"].max() <= 1.01 and table["ess_bulk"].min() >= 400
    assert not fit.idata["sample_stats"]["diverging"].any()
    for name, value in truth.items():
        draws = fit.draws[name]
        assert (abs(draws.mean(axis=0) - value) < 3.5 * draws.std(axis=0)).all(), name


@pytest.fixture(scope="module")
def fit():
    return water.Model(water.simulate(units=64)).fit(progress=False, cores=1)


def test_a_small_fit_covers_the_truth(fit):
    check_recovery(fit, water.PUBLISHED)


def test_a_fit_ranks_systems_by_their_quality(fit):
    quality, forecast = fit.quality(draws=20), fit.forecast(years=3, draws=20)
    assert len(quality) == 64 * 13
    assert quality.eval("lower < mean < upper").all()
    assert forecast.eval("0 < lower < violation_probability < upper < 1").all()
    last = quality["mean"].xs(2019, level="year")
    chance = forecast["violation_probability"].xs(2020, level="year")
    assert last.corr(chance, method="spearman") < -0.95


@pytest.mark.parametrize("predictive", [False, True])
def test_policies_come_as_paths_with_bands(fit, predictive):
    policies = ["combined", water.Policy("nothing")]
    effects = fit.counterfactual(policies, draws=10, predictive=predictive, progress=False)
    table = effects.summary()
    assert (table.loc["nothing", "change"] == 0).all()
    assert table.loc[("combined", "years_in_violation"), "change_upper"] < -20
    assert effects.paths["year"].values.tolist() == list(range(2007, 2057))
    years = effects.paths["violation_quarters"].sum("year") / 4
    assert years.values == pytest.approx(effects.draws["years_in_violation"].values)


@pytest.mark.slow
def test_the_paper_sized_fit_converges_and_covers_the_truth():
    check_recovery(water.Model(water.simulate()).fit(progress=False), water.PUBLISHED)


@pytest.mark.slow
def test_two_classes_are_recovered():
    truth = water.PUBLISHED | TWO_CLASSES
    fit = water.Model(water.simulate(truth, units=496), classes=2).fit(progress=False)
    check_recovery(fit, truth)
    assert fit.memberships().max(axis=1).mean() > 0.95


@pytest.mark.slow
def test_the_bands_are_calibrated():
    assert water.calibration().calibrate(100, progress=False).passed


@pytest.mark.slow
def test_north_carolina_goes_from_the_export_to_a_forecast_and_a_report(real_data, tmp_path):
    export, systems = "water/nc_sdwis_violations.csv.gz", "water/nc_system_years.csv"
    panel = water.read_sdwis(real_data(export), systems=real_data(systems))
    past = panel[panel["year"] < 2020]
    violated = (panel["violation_quarters"] > 0).to_numpy().reshape(-1, 4)

    def score(chance):
        chance = np.ravel(chance)
        return np.log(np.where(violated[:, 3], chance, 1 - chance)).sum()

    before, after = violated[:, :2], violated[:, 1:3]
    again = np.where(violated[:, 2], after[before].mean(), after[~before].mean())
    scores = [score(violated[:, :3].mean()), score(again)]
    scores.append(score(water.Model(past).forecast(water.PUBLISHED)))
    for persistence in (0.99, 1):
        model = water.Model(past, persistence=persistence, estimate_persistence=False)
        *thresholds, spread = model.estimate()["estimate"]
        scores.append(
            score(model.forecast({"violation_thresholds": thresholds, "initial_sd": spread}))
        )
    assert scores == pytest.approx([-166.1, -110.6, -197.6, -126.0, -110.4], abs=0.051)

    fit = water.Model(past).fit(progress=False)
    assert fit.converged and not fit.problems
    assert score(fit.forecast()["violation_probability"]) == pytest.approx(-112.0, abs=0.3)
    assert "no project records" in fit.summary().to_string()
    fit.report(tmp_path / "report.html", draws=50, progress=False)
    page = (tmp_path / "report.html").read_text()
    assert "no project records" in page and "Systems most likely" in page
