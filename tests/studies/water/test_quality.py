import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from scipy.stats import norm

from bayesdyn.studies import water
from bayesdyn.studies.water import lives, quality
from tests.reference.water import Water
from tests.studies.water.cases import PANEL, TWO_CLASSES, UNRECORDED

A = [(0, "none", 0), (0, "proactive", 2.0), (1, "none", 0)]


def test_quality_and_forecast_have_their_check_values():
    table = water.Model(PANEL).quality(water.PUBLISHED)[["mean", "sd"]]
    assert table.loc["A", 2007].tolist() == pytest.approx([49.357185, 1.056271], abs=1e-6)
    assert table.loc["B", 2010].tolist() == pytest.approx([43.435546, 1.284027], abs=1e-6)
    chance = water.Model(UNRECORDED).forecast(water.PUBLISHED)["violation_probability"]
    assert chance.to_dict() == pytest.approx({("C", 4): 0.560432}, abs=1e-6)


def test_quantiles_come_from_the_smooth_density():
    table = water.Model(PANEL).quality(water.PUBLISHED, prob=0.8)
    _, nodes, weights = Water(water.PUBLISHED, step=0.1).smooth(A)
    for year in (1, 2):
        expected = np.interp([0.1, 0.9], np.cumsum(weights[year]), nodes[year] + 0.05)
        assert table.iloc[year][["lower", "upper"]].tolist() == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("spread", [0.1, 3.0])
def test_a_first_year_with_nothing_seen_has_the_initial_distribution(spread):
    model = water.Model(UNRECORDED.iloc[:1].assign(violation_quarters=np.nan))
    row = model.quality(water.PUBLISHED | {"initial_sd": spread}).iloc[0]
    expected = [50, spread, *norm.interval(0.9, 50, spread)]
    assert row.tolist() == pytest.approx(expected, abs=1e-3 * spread)


def test_classes_are_mixed_by_their_posterior_chances():
    model = water.Model(PANEL, classes=2)
    classes = [Water(water.PUBLISHED | {"cost_weight": weight}) for weight in (4, 20)]
    smoothed = [c.smooth([*A, (None, None, 0), (None, None, 0)]) for c in classes]
    shares = softmax(np.log([0.3, 0.7]) + [s[0] for s in smoothed])
    mixed = [shares @ np.array([s[2][year] for s in smoothed]) for year in (1, 4)]
    params, grid = water.PUBLISHED | TWO_CLASSES, classes[0].x
    assert model.quality(params).loc["A", 2008]["mean"] == pytest.approx(mixed[0] @ grid)
    chances = model.forecast(params, years=2)["violation_probability"]
    assert chances.index.tolist() == [("A", 2011), ("A", 2012), ("B", 2011), ("B", 2012)]
    assert chances["A", 2011] == pytest.approx(mixed[1] @ expit(44.776 - grid))


def test_draws_are_mixed_equally():
    model = water.Model(PANEL)
    params = [water.PUBLISHED, water.PUBLISHED | {"initial_sd": 2.5, "reactive_threshold": 45}]
    one, two = (model.quality(p) for p in params)
    both = quality.quality(model.panel, model.settings, [model.complete(p) for p in params], 0.9)
    assert both["mean"].tolist() == pytest.approx((one["mean"] + two["mean"]) / 2)
    variance = (one["sd"] ** 2 + two["sd"] ** 2) / 2 + (one["mean"] - two["mean"]) ** 2 / 4
    assert (both["sd"] ** 2).tolist() == pytest.approx(variance)


def test_the_bands_hold_the_simulated_quality_nine_times_in_ten():
    small = water.Model(PANEL)
    values, rng = small.complete(water.PUBLISHED), np.random.default_rng(1)
    drawn = lives.live(values, small.settings, water.POLICIES["baseline"], 2000, 13, rng)
    year, system = np.indices(drawn.quality.shape).reshape(2, -1)
    project = np.array(["none", "proactive", "reactive"])[drawn.projects]
    columns = [system, year, drawn.quarters.ravel(), project.ravel(), drawn.costs.ravel()]
    table = water.Model(pd.DataFrame(dict(zip(PANEL, columns, strict=True)))).quality(
        water.PUBLISHED
    )
    truth = drawn.quality.T.ravel()
    covered = ((table["lower"] < truth) & (truth < table["upper"])).groupby("system").mean()
    assert abs(covered.mean() - 0.9) < 3.5 * covered.sem()
