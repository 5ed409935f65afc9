import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesdyn as bd
from bayesdyn.studies import macro
from bayesdyn.studies.macro.economy import Economy
from bayesdyn.studies.macro.published import ELASTICITIES
from tests.reference.macro import imbalances, real_tables
from tests.studies.macro.test_economy import DEMAND, OMEGA, SHARES, THETA

PARAMS = {"kappa_1": 0.278, **dict(zip(ELASTICITIES, THETA, strict=True))}


def small_tables():
    names = ["a", "b", "c"]
    index = 1 + np.outer([0.5, 1.0, 0.2], np.linspace(0, 1, 11))
    return {
        "regulation": pd.DataFrame(
            {
                "sector": np.repeat(names, 11),
                "year": [*range(11)] * 3,
                "epa_index": 7 * index.ravel(),
            }
        ),
        "sectors": pd.DataFrame(
            {"sector": names, "consumption_share": 9 * DEMAND, "release_share": 4 * SHARES}
        ),
        "input_output": pd.DataFrame(
            {"buyer": np.repeat(names, 3), "seller": names * 3, "value": 5 * OMEGA.ravel()}
        ),
    }


@pytest.fixture(scope="module")
def small():
    return macro.Model(**small_tables())


@pytest.fixture(scope="module")
def published(real_data):
    return macro.Model(**real_tables(real_data)).fit(progress=False, cores=1)


def test_check_values_through_the_tables(small):
    for fields, releases in [
        ({}, 0.802452),
        ({"equilibrium": "partial"}, 0.769926),
        ({"equilibrium": "partial", "expectations": "surprise"}, 0.779483),
        ({"initial_capital": {"a": 0.8, "c": 1.1}}, 0.791669),
        ({"initial_capital": [0.8, 1.0, 1.1]}, 0.791669),
    ]:
        found = small.outcomes(PARAMS, macro.Policy(name="x", **fields))
        assert found["releases"] == pytest.approx(100 * (releases - 1), abs=5e-5)
    assert small.outcomes(PARAMS)["wage"] == pytest.approx(-0.9366, abs=5e-5)
    assert set(small.outcomes(PARAMS, "no_regulation").values()) == {0.0}


def test_a_path_of_ones_own_can_repeat_the_observed_one(small):
    paths = {s: rise * np.arange(1, 11) / 10 for s, rise in zip("abc", [0.5, 1, 0.2], strict=True)}
    own = macro.Policy(name="x", regulation_scale=0, index_change=paths, equilibrium="partial")
    assert small.outcomes(PARAMS, own) == pytest.approx(
        small.outcomes(PARAMS, "partial_equilibrium")
    )


def test_technology_moves_releases_through_the_pollution_elasticity(small):
    same = macro.Policy(name="x", technology={"labor_elasticity": {"a": 0.25}})
    assert small.outcomes(PARAMS, same) == pytest.approx(small.outcomes(PARAMS), abs=1e-8)
    cleaner = macro.Policy(
        name="x", regulation_scale=0, technology={"pollution_elasticity": {"b": 0.02}}
    )
    assert -53 < small.outcomes(PARAMS, cleaner)["releases_b"] < -49


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"index_change": {"z": 0.1}}, "no sector 'z'"),
        ({"index_change": {"a": [0.1, 0.2]}}, "needs 10 values"),
        ({"initial_capital": [1.0, 1.0]}, "needs 3 values"),
        ({"initial_capital": -1}, "initial_capital"),
        ({"technology": "published"}, "paper's sectors"),
        ({"technology": {"labour": 0.2}}, "Unknown elasticity"),
        ({"equilibrium": "sideways"}, "equilibrium"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(small, fields, message):
    with pytest.raises(bd.SpecificationError, match=message):
        small.outcomes(PARAMS, macro.Policy(name="x", **fields))


def test_bands_need_an_estimate_for_every_sector(small):
    fit = small.fit(progress=False, cores=1)
    with pytest.raises(bd.SpecificationError, match="no published elasticities for sector a, b, c"):
        fit.counterfactual(progress=False, cores=1)
    tables = small_tables()
    for name in ELASTICITIES:
        tables["sectors"][[name, f"{name}_se"]] = np.c_[PARAMS[name], np.full(3, 1e-7)]
    fit = macro.Model(**tables, priors={"kappa_1": bd.Prior("Normal", mu=0.278, sigma=1e-7)}).fit(
        draws=10, progress=False, cores=1
    )
    releases = fit.counterfactual("baseline", draws=10, progress=False).draws["releases"]
    assert_allclose(releases, -19.7548, atol=1e-3)


def test_check_values_on_the_real_tables(real_data):
    tables = real_tables(real_data)
    model = macro.Model(**tables)
    found = model.outcomes(macro.PUBLISHED)
    assert found["releases"] == pytest.approx(-14.72, abs=0.005)
    assert found["consumption"] == pytest.approx(-0.077, abs=0.0005)
    for params, policy, expected in [
        (macro.PUBLISHED, "no_linkages", -14.72),
        (macro.PUBLISHED | {"kappa_1": 0.165}, "baseline", -9.02),
    ]:
        assert model.outcomes(params, policy)["releases"] == pytest.approx(expected, abs=0.005)
    scale = 0.662 / (model.network.index[-1, 0] - 1)
    steeper = macro.Policy(name="x", regulation_scale=scale)
    assert model.outcomes(macro.PUBLISHED, steeper)["releases"] == pytest.approx(-16.90, abs=0.01)
    for cap, expected in {
        0.9: (-14.95, -17.16),
        0.95: (-15.13, -17.36),
        0.99: (-15.57, -17.86),
    }.items():
        capped = macro.Model(**tables, max_returns_to_scale=cap)
        partial = [
            macro.Policy(name="x", equilibrium="partial", regulation_scale=s) for s in (1, scale)
        ]
        releases = [capped.outcomes(macro.PUBLISHED, p)["releases"] for p in partial]
        assert_allclose(releases, expected, atol=0.01)

    chemical = model.cross_elasticities(macro.PUBLISHED)["325"]
    assert chemical["325"] == pytest.approx(-2.743, abs=0.0005)
    assert_allclose(chemical.drop("325"), -0.0014, atol=0.00005)


@pytest.mark.parametrize("name", macro.POLICIES)
def test_every_market_clears_in_each_experiment_on_the_real_tables(real_data, monkeypatch, name):
    solve, seen = Economy.transition, []

    def recorded(economy, tax, **options):
        seen.append((solve(economy, tax, **options), economy.technology, tax))
        return seen[-1][0]

    monkeypatch.setattr(Economy, "transition", recorded)
    model, policy = macro.Model(**real_tables(real_data)), macro.POLICIES[name]
    model.outcomes(macro.PUBLISHED, policy)
    (path, technology, tax), network = seen[-1], model.network
    omega = network.omega if policy.linkages else np.eye(15)
    general = policy.equilibrium == "general"
    errors = imbalances(path, technology, omega, network.demand, tax, general)
    assert max(errors.values()) < 1e-10, errors


def test_published_estimates_give_every_experiment_a_band(published):
    effects = published.counterfactual(draws=100, progress=False, cores=1)
    assert list(effects.draws["policy"]) == list(macro.POLICIES)
    assert effects.failed == 0
    assert any("not fitted here" in note for note in effects.notes)
    releases = effects.draws["releases"]
    band = effects.summary().loc[("baseline", "releases")]
    assert band["lower"] < -17 < -14.72 < band["upper"]
    assert_allclose(releases.sel(policy="surprise"), releases.sel(policy="baseline"), atol=1e-9)
    assert (releases.sel(policy="partial_equilibrium") < releases.sel(policy="baseline")).all()
    assert_allclose(effects.paths["releases"].sel(year=2021), releases)
    assert effects.paths["sector_releases"].shape == (7, 100, 23, 15)
    table = effects.summary(by="paths").query("policy == 'baseline' and year == 2021")
    assert len(table) == 5 + 3 * 15
    capped = effects.by["sector"]["capped"].sel(policy="baseline").mean("draw")
    assert capped.sel(sector="311") == 0
    assert capped.sel(sector="333") > 0.95


def test_cross_elasticities_have_bands(published):
    low, mean = (published.cross_elasticities(quantile=q, draws=40) for q in (0.05, None))
    assert (low < mean).all(axis=None)
    assert (mean < 0).all(axis=None)
    partial = published.cross_elasticities("partial", draws=5).to_numpy()
    assert np.count_nonzero(partial) == np.count_nonzero(np.diag(partial)) == 15


def test_a_saved_fit_without_plants_gives_the_same_bands(published, tmp_path):
    published.save(tmp_path / "fit.nc")
    before, after = (
        fit.counterfactual(draws=3, progress=False).draws
        for fit in (published, bd.load(tmp_path / "fit.nc"))
    )
    assert after.equals(before)
