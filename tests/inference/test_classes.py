import runpy
from pathlib import Path

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.special import logsumexp

import bayesdyn as bd
from bayesdyn.inference import Likelihood, labels
from bayesdyn.studies import bus


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    """What `models/own_model.py` leaves behind: three actions, two classes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("own_model"))
        return runpy.run_path(str(Path(__file__).parents[2] / "models" / "own_model.py"))


def test_a_users_model_recovers_its_parameters(script):
    fit = script["two"]
    assert fit.converged and fit.problems == []
    for name, truth in script["truth"].items():
        draws = fit.draws[name]
        assert (abs(draws.mean(axis=0) - truth) < 3.5 * draws.std(axis=0)).all()


def test_memberships_are_recovered(script):
    shares = script["two"].memberships()
    truth = script["panel"].groupby("unit")["latent_class"].first()
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert (shares.idxmax(axis=1) == truth).mean() > 0.95


def test_loo_prefers_two_classes(script):
    comparison = script["comparison"]
    assert comparison.index[0] == "two classes"
    assert abs(comparison["elpd_diff"].iloc[1]) > 4 * comparison["dse"].iloc[1]


def test_a_class_too_many_is_named(script):
    truth = {"running_cost": 0.15, "repair_cost": 2.0, "replacement_cost": 7.0}
    panel = script["build"](script["blank"], classes=1).simulate(truth)
    with pytest.warns(match="not converged"):
        fit = script["build"](panel, classes=2).fit(draws=50, tune=100, progress=False)
    assert any("do not support 2 classes" in problem for problem in fit.problems)


def test_shuffled_labels_are_put_back(panel):
    model, rng = bus.Model(panel, classes=3), np.random.default_rng(1)
    draws = {
        "replacement_cost": rng.normal([5, 5.5, 12], [0.5, 0.5, 1], (500, 3)),
        "maintenance_cost": rng.normal([1, 4, 2], 0.2, (500, 3)),
        "class_weights": rng.dirichlet([30, 30, 40], 500),
    }
    shuffled = labels.permute(model, draws, rng.permuted(np.tile(np.arange(3), (500, 1)), axis=1))
    aligned = labels.align(model, shuffled, {name: x[:1] for name, x in shuffled.items()})
    for name, x in labels.number(model, aligned, aligned).items():
        np.testing.assert_array_equal(x, draws[name])


@pytest.mark.parametrize("conditional", [True, False])
@pytest.mark.parametrize("weights", [[1.0], [0.3, 0.7]])
def test_offsets_and_shared_rows(weights, conditional):
    terms, offset = np.random.default_rng(1).normal(size=(2, len(weights), 3))
    start = np.log(weights)[:, None] + offset
    by_row = logsumexp(start + terms, axis=0) - conditional * logsumexp(start, axis=0) + 0.5
    likelihood = Likelihood(pt.as_tensor(terms), pt.as_tensor(offset), conditional, 0.5, extra=2.0)
    total = likelihood.summed(pt.as_tensor(weights), len(weights), np.array([2, 0, -1, 1, 2]))
    assert total.eval(mode="FAST_COMPILE") == pytest.approx(by_row @ [1, 1, 2] + 2)


@pytest.mark.parametrize(
    "prior",
    [
        bd.Prior("LogNormal", mu=2, sigma=1, lower=5, upper=15),
        bd.Prior("ScaledBeta", alpha=2, beta=2, lower=5, upper=15),
    ],
    ids=lambda prior: prior.distribution,
)
def test_a_bounded_prior_by_class(panel, prior):
    space = bus.Model(panel, classes=2, priors={"replacement_cost": prior}).space
    points = space.prior_points(20, np.random.default_rng(1))
    costs = space.constrain(points)["replacement_cost"]
    assert costs.shape == (20, 2) and costs.min() > 5 and costs.max() < 15
    assert np.unique(costs).size == 40 and np.isfinite(space.log_prior(points)[1]).all()
