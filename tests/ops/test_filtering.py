import numpy as np
import pytensor
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.gradient import verify_grad
from scipy import sparse

import bayesdyn as bd
from tests.reference.choice import hidden_log_likelihood


def problem(seed=0, units=35, periods=4, states=3, actions=2):
    rng = np.random.default_rng(seed)
    return [
        rng.dirichlet(np.ones(states)),
        rng.dirichlet(np.ones(states), size=(actions, states)),
        rng.integers(actions, size=(units, periods)),
        rng.normal(size=(units, periods, states)),
    ]


def run(*arguments):
    return bd.ops.filter_log_likelihood(*arguments).eval(mode="FAST_COMPILE")


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(1, 70), *[st.integers(1, 3)] * 3)
def test_matches_the_sum_over_paths(seed, units, periods, states, actions):
    arguments = problem(seed, units, periods, states, actions)
    np.testing.assert_allclose(run(*arguments), hidden_log_likelihood(*arguments), atol=1e-12)


def test_sparse_transitions_and_extreme_emissions():
    _, _, actions, log_emission = problem()
    initial, transitions = np.array([1.0, 0, 0]), np.array([np.eye(3), np.roll(np.eye(3), 1, 1)])
    log_emission *= 2000
    log_emission[0, 0, 0] = log_emission[1, 0, 1] = -np.inf
    found = run(initial, [sparse.csr_array(m) for m in transitions], actions, log_emission)
    assert np.isneginf(found[0]) and np.isfinite(found[1:]).all()
    np.testing.assert_allclose(
        found, hidden_log_likelihood(initial, transitions, actions, log_emission)
    )


def test_a_long_record_does_not_underflow():
    initial, transitions, actions, log_emission = problem(units=2, periods=5000)
    np.testing.assert_allclose(run(initial, transitions, actions, 0 * log_emission - 3), -15000)


def test_gradients_in_every_argument():
    initial, transitions, actions, log_emission = problem()
    verify_grad(
        lambda i, t, e: bd.ops.filter_log_likelihood(i, t, actions, e),
        [initial, transitions, log_emission],
        rng=np.random.default_rng(1),
        n_tests=1,
        mode="FAST_COMPILE",
    )


@pytest.mark.parametrize("wrap", [np.asarray, pytensor.shared])
@pytest.mark.parametrize(
    ("position", "change", "message"),
    [
        (0, lambda x: 0.5 * x, "sum to 1"),
        (1, lambda x: 0.9 * x, "sum to"),
        (2, lambda x: x + 1, "action code"),
        (2, lambda x: x[:3], "units"),
        (3, lambda x: x[..., :2], "states"),
    ],
)
def test_bad_arguments_are_refused(position, change, message, wrap):
    arguments = problem()
    arguments[position] = wrap(change(arguments[position]))
    with pytest.raises(bd.Error, match=message):
        run(*arguments)
