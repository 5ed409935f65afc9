import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.gradient import verify_grad
from scipy import sparse

import bayesdyn as bd
from bayesdyn.inference.solution import Solution
from bayesdyn.kernels.plan import unpack
from bayesdyn.ops.transitions import as_sparse
from bayesdyn.studies.bus import primitives
from tests.reference import choice as reference

DISCOUNTS = [0.0, 0.9, 0.9999]


def problem(seed=0, states=12, actions=3, density=0.3):
    rng = np.random.default_rng(seed)
    transitions = rng.random((actions, states, states))
    transitions *= rng.random(transitions.shape) < density
    transitions[:, np.arange(states), (np.arange(states) + 1) % states] += 0.1
    return rng.normal(size=(states, actions)), transitions / transitions.sum(axis=2, keepdims=True)


def solve(*arguments):
    return bd.ops.choice_log_probabilities(*arguments).eval(mode="FAST_COMPILE")


def solution(utility, transitions, discount):
    entries = as_sparse(transitions)
    return Solution(utility, entries.values, discount, entries.plan)


@pytest.mark.parametrize("discount", DISCOUNTS)
@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        lambda t: [sparse.csr_matrix(m) for m in t],
        pytensor.shared,
        lambda t: bd.ops.SparseTransitions(*t.nonzero(), pytensor.shared(t[t != 0]), t.shape[:2]),
    ],
    ids=["array", "scipy", "tensor", "pattern"],
)
def test_matches_the_reference(form, discount):
    utility, transitions = problem()
    utility[3, 1] = -np.inf
    expected = reference.log_probabilities(utility, transitions, discount)
    np.testing.assert_allclose(solve(utility, form(transitions), discount), expected, atol=1e-9)


@pytest.mark.parametrize("discount", DISCOUNTS)
def test_gradients_in_every_argument(discount):
    utility, transitions = problem(states=6, density=1)
    point, rng = [utility, transitions, np.array(discount)], np.random.default_rng(1)
    verify_grad(bd.ops.choice_log_probabilities, point, rng=rng, mode="FAST_COMPILE", abs_tol=1e-5)


def test_gradients_with_a_pattern_and_a_closed_action():
    utility, transitions = problem(states=30, density=0.1)
    closed = np.where(np.arange(90).reshape(30, 3) % 7 == 0, -np.inf, 0)

    def open_entries(u, values):
        pattern = bd.ops.SparseTransitions(*transitions.nonzero(), values, (3, 30))
        return bd.ops.choice_log_probabilities(u + closed, pattern, 0.99)[closed == 0]

    point = [utility, transitions[transitions != 0]]
    verify_grad(open_entries, point, rng=np.random.default_rng(1), mode="FAST_COMPILE")


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10_000),
    states=st.integers(1, 40),
    actions=st.integers(1, 4),
    density=st.floats(0, 1),
    discount=st.sampled_from(DISCOUNTS),
    scale=st.sampled_from([1e-3, 1.0, 1e3]),
)
def test_any_pattern_and_scale(seed, states, actions, density, discount, scale):
    utility, transitions = problem(seed, states, actions, density)
    found = solution(scale * utility, transitions, discount)
    expected = reference.log_probabilities(scale * utility, transitions, discount)
    np.testing.assert_allclose(found.log_probabilities, expected, atol=1e-8 * max(scale, 1))
    np.testing.assert_allclose(np.exp(found.log_probabilities).sum(axis=1), 1)
    values = reference.values(scale * utility, transitions, discount)
    np.testing.assert_allclose(found.values, values, rtol=1e-7, atol=1e-6)
    shifted = solution(scale * (utility + 50), transitions, discount)
    np.testing.assert_allclose(shifted.log_probabilities, expected, atol=1e-7 * max(scale, 1))


def test_huge_utilities_stay_finite():
    utility, transitions = reference.bus_problem(1e6, 3e5, [0.4, 0.59, 0.01])
    found = solution(utility, transitions, 0.9999).log_probabilities
    assert np.isfinite(found).all()
    expected = reference.log_probabilities(utility, transitions, 0.9999)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-4)


def test_steady_state():
    utility, transitions = problem()
    found = solution(utility, transitions, 0.95)
    expected = reference.steady_state(np.exp(found.log_probabilities), transitions)
    np.testing.assert_allclose(found.steady_state(np.eye(12)[0]), expected, atol=1e-12)


def test_steady_state_with_two_traps_depends_on_the_start():
    transitions = np.array([[[1, 0, 0], [0.25, 0, 0.75], [0, 0, 1.0]]])
    found = solution(np.zeros((3, 1)), transitions, 0.5).steady_state(np.array([0.2, 0.8, 0]))
    np.testing.assert_allclose(found, [0.4, 0, 0.6], atol=1e-8)


@pytest.mark.parametrize("shuffled", [False, True])
def test_factors_of_a_large_sparse_problem_stay_sparse(shuffled):
    entries = primitives.transitions(np.array([0.4, 0.5, 0.1]), 3000, 3)
    names = np.random.default_rng(0).permutation(3000) if shuffled else np.arange(3000)
    action, source, target = entries.pattern
    entries = bd.ops.SparseTransitions(
        action, names[source], names[target], entries.values, (2, 3000)
    )
    assert unpack.py_func(entries.plan)[7].size < 12 * 3000


@pytest.mark.parametrize("discount", [1, 1.5, -0.1, np.nan])
def test_a_discount_out_of_range_is_refused(discount):
    with pytest.raises(bd.SpecificationError, match="discount must be .* below 1"):
        solve(*problem(), discount)


def test_a_tensor_discount_of_one_is_refused():
    with pytest.raises(ValueError, match="discount of 1"):
        solve(*problem(), pytensor.shared(1.0))


def test_rows_that_do_not_sum_to_one_are_refused():
    utility, transitions = problem()
    transitions[1, 4] *= 0.9
    with pytest.raises(bd.SpecificationError, match="state 4 under action 1 sum to 0.9"):
        solve(utility, transitions, 0.9)
    with pytest.raises(bd.SpecificationError, match="do not sum to 1"):
        solve(utility, pytensor.shared(transitions), 0.9)


def test_only_a_closed_action_may_have_an_empty_row():
    utility, transitions = problem()
    transitions[1, 4] = 0
    with pytest.raises(bd.SpecificationError, match="sum to 0,"):
        solve(utility, transitions, 0.9)
    utility[4, 1] = -np.inf
    expected = reference.log_probabilities(utility, transitions, 0.9)
    np.testing.assert_allclose(solve(utility, transitions, 0.9), expected, atol=1e-10)


def test_shapes_that_disagree_are_refused():
    utility, transitions = problem()
    for wrong in (utility.T, pytensor.shared(utility[:-1])):
        with pytest.raises(bd.SpecificationError, match="shape"):
            solve(wrong, transitions, 0.9)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_failed_solve_is_minus_infinity_with_no_gradient(bad):
    utility, transitions = problem()
    utility[0, 0] = bad
    u = pytensor.shared(utility)
    result = bd.ops.choice_log_probabilities(u, transitions, 0.9)
    assert np.isneginf(result.eval(mode="FAST_COMPILE")).all()
    assert not pt.grad(result.sum(), u).eval(mode="FAST_COMPILE").any()
    with pytest.raises(bd.SolverError):
        solution(utility, transitions, 0.9)
