"""Heat, the price of coal, and the process that allowance prices followed."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from bayesdyn import DataError
from bayesdyn.studies.allowances import PUBLISHED, Model, simulate
from bayesdyn.studies.allowances.first_stage import fit_heat
from tests.studies.allowances import real
from tests.studies.allowances.cases import example


def test_a_long_heat_series_is_fitted_by_least_squares():
    rng, heat = np.random.default_rng(1), [100.0]
    for _ in range(3000):
        heat.append(30 + 0.7 * heat[-1] + 5 * rng.standard_normal())
    process = fit_heat(pd.Series(heat))
    assert (process.slope, process.intercept) == pytest.approx(np.polyfit(heat[:-1], heat[1:], 1))
    assert (process.mean, process.slope, process.sd) == pytest.approx((100, 0.7, 5), rel=0.06)
    assert fit_heat(pd.Series(100 * 1.1 ** np.arange(12))).slope == 0.97


def test_a_short_heat_series_reverts_to_its_mean_and_gaps_make_no_pairs():
    assert fit_heat(pd.Series([90.0, 110, 100], [1, 2, 9])) == pytest.approx((20, 0.8, 18))
    assert fit_heat(pd.Series([50.0])) == pytest.approx((10, 0.8, 1))


def test_defaults_come_from_the_panel():
    tables = simulate(units=5)
    found = Model(tables["panel"], tables["prices"]).firm_constants
    panel = tables["panel"].set_index(["firm", "year"])
    stays, leaves, enters = (found.loc[firm] for firm in (1, 2, 4))
    heat = panel.heat_input[1]
    assert stays.heat_ratio == pytest.approx(heat.loc[2000:].mean() / heat.loc[:1999].mean())
    assert stays.allocation2 == pytest.approx(panel.allocation[1, 2000])
    assert leaves.allocation2 == pytest.approx(0.48 * panel.allocation[2, 1999])
    assert (leaves.heat_ratio, leaves.heat2_sd) == (1.0, leaves.heat_sd)
    assert enters.heat2_intercept == pytest.approx(0.2 * panel.heat_input[4].mean())
    assert found.phase_one.tolist() == [True, True, True, False, False]


def shipments(quadratic):
    rng, count = np.random.default_rng(2), 600
    frame = pd.DataFrame(
        {
            "plant": rng.integers(12, size=count),
            "county": rng.integers(20, size=count),
            "year": rng.integers(1995, 2000, count),
            "month": rng.integers(1, 13, count),
            "ash": rng.uniform(5, 15, count),
        }
    )
    frame["sulfur"] = rng.uniform(0.6, 4, count) + 0.1 * frame.county
    price = 120 - 7 * frame.sulfur + quadratic * frame.sulfur**2 + frame.county + frame.plant
    return frame.assign(coal_price=price - frame.ash + rng.normal(0, 2, count))


def test_the_coal_regression_is_least_squares_with_fixed_effects():
    frame = shipments(0.6)
    model = Model(**example(), shipments=frame)
    formula = "coal_price ~ sulfur + I(sulfur**2) + ash + C(plant) + C(county) + C(year) + C(month)"
    plain = smf.ols(formula, frame).fit(cov_type="HC1")
    terms = ["sulfur", "I(sulfur ** 2)"]
    assert model.coal_regression.estimate.tolist() == pytest.approx(plain.params[terms].tolist())
    assert model.coal_regression.std_error.tolist() == pytest.approx(plain.bse[terms].tolist())
    assert model.firm_constants.coal_linear.item() == pytest.approx(plain.params["sulfur"])


@pytest.mark.parametrize(
    ("frame", "message"),
    [(shipments(-0.6), "not convex"), (shipments(0.6).assign(sulfur=2.0), "varies too little")],
)
def test_shipments_that_cannot_price_sulfur_are_refused(frame, message):
    with pytest.raises(DataError, match=message):
        Model(**example(), shipments=frame)


def test_the_rational_path_splices_two_regressions():
    tables = simulate(units=2)
    model, prices = Model(**tables), tables["prices"]
    pairs = prices.assign(later=prices.price.shift(-12), trend=(prices.year - 1995).clip(0, 5))
    for phase, sample, trends in ((1, pairs[pairs.year < 2000], range(5)), (2, pairs, [5])):
        plain = smf.ols("later ~ trend * price", sample).fit()
        found = model.price_process.loc[phase]
        assert found.estimate.tolist() == pytest.approx([*plain.params, plain.scale**0.5])
        assert found.std_error[:4].tolist() == pytest.approx((12**0.5 * plain.bse).tolist())
        i0, i1, s0, s1 = plain.params
        for trend in trends:
            assert model.market.path[trend, :2] == pytest.approx([i0 + i1 * trend, s0 + s1 * trend])
    early = model.market.adaptive(1997)
    assert early.pairs == 36 and early.estimate[[1, 3]].tolist() == [0, 0]
    assert model.market.adaptive(1994) is None
    draws = model.market.phases[0].draws(20_000, np.random.default_rng(1))
    assert draws.std(axis=0) == pytest.approx(model.price_process.std_error[1][:4], rel=0.04)


def test_too_few_prices_fall_back_to_the_paper_and_say_so():
    model = Model(**example())
    assert model.market.path[[0, 5]].tolist() == [[-15.39, 0.871, 23.04], [250.08, -0.721, 24.31]]
    assert sum("Chen (2018)" in note for note in model.notes) == 2
    short = example()
    short["panel"], short["prices"] = short["panel"][:3], short["prices"][:3]
    with pytest.raises(DataError, match="too few prices"):
        Model(**short, rational="fitted")


def test_heat_and_prices_are_fitted_to_the_real_files(real_data):
    heat = real.heat(real_data("allowances/unit_years.csv"))
    prices = real.prices(real_data("allowances/auction_prices.csv"))
    model = Model(real.panel(heat), prices, heat=heat, rational="fitted")
    for state, history in heat[heat.phase == 1].groupby("firm"):
        series = history.heat_input.to_numpy()
        slope = np.clip(np.polyfit(series[:-1], series[1:], 1)[0], 0, 0.97)
        assert model.firm_constants.heat_slope[state] == pytest.approx(slope)
    assert len(model.firm_constants) > 15 and (model.firm_constants.heat_ratio > 0.95).all()
    pairs = prices.assign(later=prices.price.shift(-1), trend=(prices.year - 1995).clip(0, 5))
    plain = smf.ols("later ~ trend * price", pairs).fit()
    assert model.price_process.estimate[2][:4].tolist() == pytest.approx(plain.params.tolist())
    assert model.decisions(PUBLISHED).euler_residual.abs().mean() < 0.25
