"""Both Ops inside a user's own PyMC model."""

import pickle

import numpy as np
import pymc as pm
import pytest
from pytensor.gradient import verify_grad
from scipy.special import logsumexp

import bayesdyn as bd
from bayesdyn.kernels import mixture
from bayesdyn.ops.mixture import log_mixture
from tests.reference import choice as reference

TRUTH = {"cost": 4.0, "gap": 1.5}


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(1)
    utility, transitions = reference.bus_problem(TRUTH["cost"], 50, [0.4, 0.6], states=15)
    chances = np.exp(reference.log_probabilities(utility, transitions, 0.95))
    counts = rng.multinomial(200, chances).astype(float)
    moves, hidden = np.array([[[0.9, 0.1], [0.2, 0.8]]]), np.zeros((200, 10), dtype=int)
    for t in range(1, 10):
        hidden[:, t] = rng.random(200) < moves[0, hidden[:, t - 1], 1]
    seen = rng.normal(TRUTH["gap"] * hidden)
    with pm.Model() as built:
        cost, gap = pm.Normal("cost", 3, 2), pm.Normal("gap", 1, 1)
        u = utility * [1, 0] - cost * np.array([0.0, 1.0])
        pm.Potential("a", (counts * bd.ops.choice_log_probabilities(u, transitions, 0.95)).sum())
        emission = -0.5 * (seen[..., None] - gap * np.arange(2.0)) ** 2
        pm.Potential("b", bd.ops.filter_log_likelihood([1.0, 0], moves, 0 * hidden, emission))
    return built


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_both_samplers_recover_the_truth_in_native_code(model, sampler):
    with model:
        idata = pm.sample(
            300, tune=200, chains=2, cores=1, nuts_sampler=sampler, random_seed=1, quiet=True
        )
    for name, value in TRUTH.items():
        draws = idata.posterior[name].to_numpy()
        assert abs(draws.mean() - value) < 3.5 * draws.std() < 0.25 * value


def test_an_op_survives_pickling_with_its_kernel():
    again = pickle.loads(pickle.dumps(log_mixture))
    assert again == log_mixture and again.kernel.function is mixture.forward


def test_the_mixture_and_its_gradient():
    rng = np.random.default_rng(1)
    weights, terms = np.log([0.2, 0.3, 0.5]), 300 * rng.normal(size=(3, 20))
    terms[0, 0] = terms[:, 1] = -np.inf
    found = log_mixture(weights, terms).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(found, logsumexp(weights[:, None] + terms, axis=0))
    point = [weights, rng.normal(size=(3, 5))]
    verify_grad(log_mixture, point, rng=rng, mode="FAST_COMPILE")
