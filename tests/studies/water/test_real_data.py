"""North Carolina: fitted on 2017 to 2019, and scored on any violation in 2020."""

import arviz as az
import numpy as np
import pytest

import bayesdyn as bd
from bayesdyn.studies import water

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def panel(real_data):
    export, systems = "water/nc_sdwis_violations.csv.gz", "water/nc_system_years.csv"
    return water.read_sdwis(real_data(export), systems=real_data(systems))


@pytest.fixture(scope="module")
def past(panel):
    return panel[panel["year"] < 2020]


@pytest.fixture(scope="module")
def violated(panel):
    return (panel["violation_quarters"] > 0).to_numpy().reshape(-1, 4)


@pytest.fixture(scope="module")
def score(violated):
    """The log score of each system's chance, or with None of last year's violation."""
    before, after = violated[:, :2], violated[:, 1:3]
    again = np.where(violated[:, 2], after[before].mean(), after[~before].mean())

    def score(chance):
        chance = again if chance is None else np.ravel(chance)
        ours, simple = (np.log(np.where(violated[:, 3], p, 1 - p)) for p in (chance, again))
        error = np.std(ours - simple) * np.sqrt(ours.size)
        print(f"Score {ours.sum():.2f}; gap's error {error:.2f}; mean chance {chance.mean():.4f}")
        return ours.sum()

    return score


@pytest.fixture(scope="module")
def fit(past):
    return water.Model(past).fit(progress=False)


def test_the_simple_predictors_have_their_check_values(past, violated, score):
    chances = [violated[:, :3].mean(), None, water.Model(past).forecast(water.PUBLISHED)]
    for persistence in (0.99, 1):
        model = water.Model(past, persistence=persistence, estimate_persistence=False)
        *thresholds, spread = model.estimate()["estimate"]
        chances.append(model.forecast({"violation_thresholds": thresholds, "initial_sd": spread}))
    scores = [score(chance) for chance in chances]
    assert scores == pytest.approx([-166.1, -110.6, -197.6, -126.0, -110.4], abs=0.051)


def test_the_export_becomes_a_forecast_and_a_report(fit, score, tmp_path):
    assert fit.converged and not fit.problems
    chance = fit.forecast(draws=2000)["violation_probability"]
    assert score(chance) == pytest.approx(-112.2, abs=0.3)
    assert "no project records" in fit.summary().to_string()
    fit.report(tmp_path / "report.html", draws=50, progress=False)
    page = (tmp_path / "report.html").read_text()
    assert "no project records" in page and "Systems most likely" in page


def test_quality_that_reverts_to_its_mean_fits_and_forecasts_better(past, fit, score):
    priors = {"persistence": bd.Prior("Uniform", lower=0.5, upper=1)}
    reverting = water.Model(past, initial_mean=0, priors=priors).fit(progress=False)
    fits = {"default": fit, "reverting": reverting}
    table = az.compare({name: f.loo(progress=False) for name, f in fits.items()}, round_to="none")
    checks = reverting.predictive(progress=False)
    print(*(x.to_string() for x in (reverting.summary(), checks, table)), sep="\n")
    ours = score(reverting.forecast(draws=2000)["violation_probability"])
    assert reverting.converged and not reverting.problems
    assert table.index[0] == "reverting"
    assert ours > -110.4
