import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest

import bayesdyn as bd
from tests.reference import choice as reference

WEAR = np.arange(8.0)
PARTS = np.array([reference.bus_problem(0, 0, step, 8)[1] for step in np.eye(2)])
TRUTH = {"cost": 3.0, "slope": 0.3, "wearing": 0.6}
PRIORS = {
    "cost": bd.Prior("LogNormal", mu=1, sigma=1),
    "slope": bd.Prior("HalfNormal", sigma=1),
    "wearing": bd.Prior("Beta", alpha=2, beta=2),
}
UNIT, PERIOD = np.indices((80, 30)).reshape(2, -1)
BLANK = pd.DataFrame({"unit": UNIT, "period": PERIOD, "state": 0, "action": 0})


def build(panel=BLANK, **changes):
    keywords = {
        "utility": lambda cost, slope, tax=0.0: [-slope * WEAR, -cost - tax],
        "transitions": lambda wearing: (1 - wearing) * PARTS[0] + wearing * PARTS[1],
        "discount": 0.9,
        "priors": PRIORS,
        "log_likelihood": lambda wearing: 600 * pt.log(wearing) + 400 * pt.log(1 - wearing),
    }
    return bd.DiscreteChoice(panel, **keywords | changes)


@pytest.fixture(scope="module")
def panel():
    return build().simulate(TRUTH)


@pytest.fixture(scope="module")
def fit(panel):
    return build(panel).fit(progress=False)


def test_the_likelihood_matches_the_reference(panel):
    expected = reference.log_probabilities(*reference.bus_problem(3, 300, [0.4, 0.6], 8), 0.9)
    found = build(panel).log_likelihood(TRUTH).sum()
    assert found == pytest.approx(expected[panel["state"], panel["action"]].sum())


def test_the_posterior_and_maximum_likelihood_agree_on_the_truth(fit):
    summary, classical = fit.summary(), fit.model.estimate()
    assert fit.converged
    assert (abs(summary["mean"] - list(TRUTH.values())) < 3.5 * summary["sd"]).all()
    assert (abs(summary["mean"] - classical["estimate"]) < 0.3 * summary["sd"]).all()
    np.testing.assert_allclose(summary["sd"], classical["std_error"], rtol=0.1)


def test_policies_set_and_scale_parameters(panel):
    model = build(panel)
    dearer = model.outcomes(TRUTH | {"cost": 4.5})
    assert model.outcomes(TRUTH, bd.Policy("a", scale={"cost": 1.5})) == pytest.approx(dearer)
    assert model.outcomes(TRUTH, bd.Policy("b", set={"tax": 1.5})) == pytest.approx(dearer)
    assert dearer["share_action_1"] < model.outcomes(TRUTH)["share_action_1"]
    with pytest.raises(bd.SpecificationError, match="Unknown parameter 'costs'"):
        model.outcomes(TRUTH, bd.Policy("c", set={"costs": 1}))


def test_a_saved_fit_is_joined_to_its_functions(fit, panel, tmp_path):
    fit.save(tmp_path / "fit.nc")
    alone = bd.load(tmp_path / "fit.nc")
    assert alone.summary().equals(fit.summary()) and alone.loo().elpd == fit.loo().elpd
    with pytest.raises(bd.SpecificationError, match="model=model"):
        alone.counterfactual()
    policy = bd.Policy("tax", set={"tax": 1})
    joined = bd.load(tmp_path / "fit.nc", model=build(panel))
    assert joined.counterfactual(policy, 9).draws.equals(fit.counterfactual(policy, 9).draws)
    with pytest.raises(bd.SpecificationError, match="differs .* settings and data"):
        bd.load(tmp_path / "fit.nc", model=build(discount=0.8))


def test_failed_solves_in_the_sampler_are_counted(panel):
    def utility(cost, slope):
        return [-slope * WEAR, -cost + pt.switch(cost > 3.1, np.nan, 0)]

    with pytest.warns(bd.ConvergenceWarning, match=r"could not be solved in \d+ of 800"):
        build(panel, utility=utility).fit(draws=200, progress=False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"discount": 1}, "below 1"),
        ({"transitions": lambda wearing: 0.9 * PARTS[0] + 0 * wearing}, "sum to 0.9"),
        ({"transitions": 0.9 * PARTS[0]}, "sum to 0.9"),
        ({"priors": {"cost": PRIORS["cost"]}}, "'slope' has no prior"),
        ({"priors": PRIORS | {"extra": PRIORS["cost"]}}, "Unknown prior 'extra'"),
        ({"utility": lambda cost, slope: np.column_stack([slope * WEAR, cost])}, "list of columns"),
        ({"utility": lambda cost, slope: [slope * WEAR[1:], cost]}, "shape"),
        ({"by_class": ["tax"]}, "Unknown parameter 'tax'"),
        ({"clases": 2}, "Did you mean 'classes'"),
        ({"panel": BLANK.assign(action=(UNIT == 3) * 2)}, "row 90.*unknown action code"),
        ({"panel": BLANK.assign(state=8)}, "only 8 states"),
        ({"panel": BLANK.assign(period=PERIOD // 2)}, "period"),
        (
            {"utility": lambda cost, slope: [np.where(WEAR, 0, -np.inf) - slope, -cost]},
            "not open in that state",
        ),
    ],
)
def test_a_bad_model_or_panel_is_refused_with_the_cause(changes, message):
    with pytest.raises(bd.Error, match=message):
        build(**changes)
