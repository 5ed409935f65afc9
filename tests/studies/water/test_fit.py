import warnings

import pytest

from bayesdyn.studies import water
from tests.studies.water.cases import TWO_CLASSES


def check_recovery(fit, truth):
    table = fit.summary()
    print(fit, table.to_string(), fit._groups["sample_stats"].attrs, sep="\n")
    assert fit.converged and not fit.problems
    assert table["r_hat"].max() <= 1.01 and table["ess_bulk"].min() >= 400
    assert not fit.idata["sample_stats"]["diverging"].any()
    for name, value in truth.items():
        draws = fit.draws[name]
        assert (abs(draws.mean(axis=0) - value) < 3.5 * draws.std(axis=0)).all(), name


@pytest.fixture(scope="module")
def fit():
    with warnings.catch_warnings(action="ignore"):  # So few projects miss their mean by chance.
        model = water.Model(water.simulate(units=64))
    return model.fit(progress=False, cores=1)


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
    result = water.calibration().calibrate(100, progress=False)
    coverage = result.coverage()
    print(result, coverage, sep="\n")
    assert result.passed and len(result.ranks) == 100
    assert (abs(coverage["coverage"] - 0.9) < 3.5 * coverage["mc_error"]).all()
