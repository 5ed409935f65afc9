import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

from bayesdyn import ConvergenceWarning
from bayesdyn.studies import monitoring
from bayesdyn.studies.monitoring import classical, specification
from bayesdyn.studies.monitoring.equations import Equation, conditioned


def union_model(real_data, **settings):
    union = pd.read_csv(real_data("monitoring/union.csv"))
    union = union.assign(plant=union.idcode, month=union.groupby("idcode").cumcount())
    regressors = {"union": ["age", "grade", "not_smsa", "south", "south_t"]}
    columns = {"inspections_union": "union"}
    return monitoring.Model(union, columns=columns, regressors=regressors, **settings)


def test_plain_logit_reproduces_stata_on_the_union_panel(real_data):
    model = union_model(real_data, plant_effects="none")
    table = model.estimate()
    published = [0.0099931, 0.0483487, -0.2214908, -0.7144461, 0.0068356, -1.888256]
    errors = [0.0026737, 0.0064259, 0.0355831, 0.0612146, 0.0052258, 0.113141]
    np.testing.assert_allclose(table.estimate, published, atol=6e-7)
    np.testing.assert_allclose(table.std_error, errors, atol=6e-7)
    params = {"union": table.estimate.to_numpy()[:5], "union_constant": table.estimate.iloc[5]}
    assert model.log_likelihood(params).sum() == pytest.approx(-13545.736, abs=5e-4)


def test_conditional_logit_reproduces_stata_on_the_union_panel(real_data):
    """The likelihood and the counts are Stata's; the coefficients were computed elsewhere."""
    model = union_model(real_data, plant_effects="conditional")
    table = model.estimate()
    computed = [0.0079706, 0.0811808, 0.0210368, -1.0073178, 0.0263495]
    errors = [0.0050283, 0.0419138, 0.1131542, 0.1500498, 0.0083244]
    np.testing.assert_allclose(table.estimate, computed, atol=2e-7)
    np.testing.assert_allclose(table.std_error, errors, atol=2e-7)
    by_plant = model.log_likelihood({"union": table.estimate.to_numpy()})
    assert by_plant.sum() == pytest.approx(-4511.1042, abs=5e-5)
    used = model.plants().query("pattern_union == 'varies'")
    assert (len(used), used.periods.sum(), (by_plant != 0).sum()) == (1690, 12035, 1690)


@pytest.fixture(params=["grunfeld5", "grunfeld10", "grunfeld10 with gaps"])
def grunfeld(request, real_data):
    frame = pd.read_csv(real_data(f"monitoring/{request.param.split()[0]}.csv"))
    if "gaps" in request.param:
        frame = frame.sample(frac=0.85, random_state=1).sort_index()
    grids = {
        name: frame.pivot(index="year", columns="firm")[name].to_numpy()
        for name in frame.columns[2:]
    }
    y = grids.pop("invest")
    return frame, Equation("pollution", y, np.isfinite(y), grids)


def with_dummies(frame):
    return smf.ols("invest ~ value + capital + C(firm)", frame)


def assert_agrees(estimate, frame):
    clusters = {"groups": frame.firm.factorize()[0], "use_correction": False}
    peer = with_dummies(frame).fit(cov_type="cluster", cov_kwds=clusters)
    np.testing.assert_allclose(estimate.table.estimate, peer.params[["value", "capital"]])
    np.testing.assert_allclose(estimate.table.std_error, peer.bse[["value", "capital"]])


def test_panel_regression_agrees_with_statsmodels(grunfeld):
    frame, equation = grunfeld
    assert_agrees(classical.within_regression(equation)[0], frame)
    frame = frame.assign(v=with_dummies(frame).fit().resid)
    pairs = frame.merge(frame.assign(year=frame.year + 1), on=["firm", "year"], suffixes=("", "_1"))
    sums = (
        pairs.assign(a=pairs.v * pairs.v_1, b=pairs.v_1**2)
        .groupby("firm")[["a", "b"]]
        .transform("sum")
    )
    rho = (sums.a / sums.b).clip(-0.99, 0.99)
    changed = {
        name: pairs[name] - rho * pairs[f"{name}_1"] for name in ("invest", "value", "capital")
    }
    assert_agrees(classical.pollution_regression(equation), pairs.assign(**changed))


def test_chow_tests_agree_with_statsmodels(grunfeld):
    frame, equation = grunfeld
    tests, free = specification.pollution_tests(equation), with_dummies(frame).fit()
    peer = anova_lm(smf.ols("invest ~ value + capital", frame).fit(), free)
    assert tests["chow_plant_effects"]["statistic"] == pytest.approx(peer.F[1])
    frame = frame.assign(v=free.resid)
    pairs = frame.merge(frame.assign(year=frame.year + 1), on=["firm", "year"], suffixes=("", "_1"))
    peer = anova_lm(*(smf.ols(f"v ~ 0 + {x}", pairs).fit() for x in ("v_1", "v_1:C(firm)")))
    assert tests["chow_rho"]["statistic"] == pytest.approx(peer.F[1])
    assert tests["chow_rho"]["p_value"] == pytest.approx(peer["Pr(>F)"][1])


def test_past_inspections_bias_the_conditional_logit():
    """With no effect of past inspections and no plant effects, it finds both."""
    params = {"imm": {"past_inspections_imm": 0.0}, "imm_plant_sd": 0.0}
    rows = []
    for seed in range(20):
        frame = monitoring.simulate(params, seed=seed).filter(regex="^(?!bod5|.*_dca)")
        equation = monitoring.Model(frame, start="1997-07").system.inspections["imm"]
        fits = classical.plain_logit(equation), classical.chamberlain(conditioned(equation, []))
        slopes = [fit.coefficients["past_inspections_imm"] for fit in fits]
        rows.append([*slopes, specification.hausman(equation)["p_value"] < 0.05])
    plain, conditional, rejections = np.mean(rows, axis=0)
    print(f"plain {plain:.3f}, conditional {conditional:.3f}, Hausman rejects {rejections:.0%}")
    assert abs(plain) < 0.04 and conditional < -0.1 and rejections > 0.3


def test_the_bias_is_warned_of_only_with_past_regressors(panel, recwarn):
    exogenous = dict.fromkeys(("imm", "dca", "seinco"), ["production_index"])
    monitoring.Model(panel, plant_effects="conditional", regressors=exogenous)
    assert not recwarn
    with pytest.warns(UserWarning, match="conditional logit is biased.*past_inspections_imm"):
        model = monitoring.Model(panel, plant_effects="conditional")
    assert "biased" in model.estimate().to_string()


def test_separation_is_warned_of(panel):
    leak = panel.assign(tip=panel.inspections_dca * (panel.plant % 2))
    with pytest.warns(ConvergenceWarning, match="tip can predict"):
        monitoring.Model(leak, regressors={"dca": ["tip", "carrasco"]}).estimate()


def test_simulated_panels_give_the_chapters_counts_and_tests():
    rows = []
    for seed in range(8):
        model = monitoring.Model(monitoring.simulate(seed=seed))
        plants, tests = model.plants(), specification.pollution_tests(model.system.pollution)
        row = plants[["inspected_imm", "inspected_dca", "reports"]].sum().to_dict()
        row |= {"seen": (plants.inspected_dca > 0).sum()}
        rows.append(row | {name: test["statistic"] for name, test in tests.items()})
    means = pd.DataFrame(rows).mean()
    expected = {"inspected_imm": 549, "inspected_dca": 211, "seen": 58, "durbin_watson": 1.2812}
    expected |= {"chow_plant_effects": 71.69, "reports": 2886}
    assert means[list(expected)].to_dict() == pytest.approx(expected, rel=0.15)
