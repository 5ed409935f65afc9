import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from bayesdyn.studies.monitoring import kernel
from bayesdyn.studies.monitoring.autoregression import autoregression, autoregression_backward
from bayesdyn.studies.monitoring.conditional import conditional_logit, conditional_logit_backward
from tests.reference import monitoring as reference

seeds = st.integers(0, 2**32 - 1)


def one_plant(values):
    return np.array(values, dtype=float).reshape(1, -1, 1)


def conditional(eta, y):
    value, score = conditional_logit(one_plant(eta), one_plant(2 * np.array(y) - 1))
    return value.item(), score.ravel()


def assert_gradients(forward, backward, inputs, data):
    """Compare the way back with central differences, under a random cotangent."""
    outputs = forward(*inputs, *data)
    cotangent = np.random.default_rng(0).normal(size=outputs[0].shape)
    gradients = backward(cotangent, *inputs, *data, *outputs)
    for array, gradient in zip(inputs, gradients, strict=True):
        differences = np.empty(array.shape)
        for at in np.ndindex(array.shape):
            kept, sides = array[at], []
            for step in (1e-6, -1e-6):
                array[at] = kept + step
                sides.append((cotangent * forward(*inputs, *data)[0]).sum())
            array[at] = kept
            differences[at] = (sides[0] - sides[1]) / 2e-6
        np.testing.assert_allclose(gradient, differences, rtol=1e-6, atol=1e-6)


def test_conditional_logit_check_value():
    value, score = conditional([0.5, -1, 0, 2], [1, 0, 0, 1])
    assert value == pytest.approx(-0.715388, abs=1e-6)
    assert score == pytest.approx([0.420473, -0.148224, -0.377541, 0.105292], abs=1e-6)


@given(seeds, st.integers(1, 9), st.sampled_from([0.1, 2.0, 50.0, 2000.0]))
def test_conditional_logit_matches_enumeration(seed, periods, spread):
    rng = np.random.default_rng(seed)
    index = rng.normal(0, spread, (2, periods, 3))
    signs = rng.choice([-1.0, 0.0, 1.0], index.shape, p=[0.4, 0.2, 0.4])
    value, score = conditional_logit(index, signs)
    for e, i in np.ndindex(value.shape):
        used = signs[e, :, i] != 0
        expected = reference.conditional_by_enumeration(index[e, used, i], signs[e, used, i] > 0)
        assert value[e, i] == pytest.approx(expected, rel=1e-11, abs=1e-10)
    assert np.all(score[signs == 0] == 0)
    assert np.abs(score.sum(axis=1)).max() < 1e-10


@pytest.mark.parametrize("spread", [0.0, 1.0, 30.0, 1000.0])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.9])
@pytest.mark.parametrize("periods", [520, 3000])
def test_conditional_logit_stays_finite_on_long_panels(periods, share, spread):
    rng = np.random.default_rng(1)
    eta, y = rng.normal(900, spread, periods), rng.random(periods) < share
    value, score = conditional(eta, y)
    assert value == pytest.approx(reference.conditional_in_logs(eta - 900, y), rel=1e-10)
    assert np.abs(score).max() <= 1 + 1e-9 and abs(score.sum()) < 1e-8


@given(seeds, st.floats(-500, 500))
def test_conditional_logit_ignores_a_plant_effect_and_the_order(seed, effect):
    rng = np.random.default_rng(seed)
    eta, y, order = rng.normal(size=30), rng.random(30) < rng.random(), rng.permutation(30)
    assert conditional(eta[order] + effect, y[order])[0] == pytest.approx(conditional(eta, y)[0])


def test_autoregression_check_value():
    y, seen = one_plant([0.3, -0.1, 9, 9, 0.4])[0], one_plant([1, 1, 0, 0, 1])[0]
    inputs = np.zeros((1, 5, 1)), np.array([0.5]), np.log([0.8]), np.zeros(1)
    assert autoregression(*inputs, y, seen)[0].item() == pytest.approx(-2.034623, abs=1e-6)


def autoregression_inputs(seed, periods, plants, spread=0.0):
    rng = np.random.default_rng(seed)
    inputs = [
        rng.normal(size=(2, periods, plants)),
        rng.uniform(-0.98, 0.98, plants),
        rng.uniform(-1, 1, 2),
        np.array([spread]),
    ]
    seen = rng.random((periods, plants)) < np.linspace(0, 1, plants)
    return inputs, [rng.normal(3, 1, (periods, plants)), seen.astype(float)]


def assert_matches_dense_normal(seed, periods, plants, spread=0.0, tolerance=1e-9):
    inputs, (y, seen) = autoregression_inputs(seed, periods, plants, spread)
    index, rho, centre, _ = inputs
    value, moments, *_ = autoregression(*inputs, y, seen)
    for k, i in np.ndindex(value.shape):
        months = np.flatnonzero(seen[:, i])
        plant = (months, (y - index[k])[months, i], rho[i])
        expected = reference.mixed_autoregression(*plant, centre[k], spread)
        assert value[k, i] == pytest.approx(expected, rel=1e-9, abs=tolerance)
        if len(months):
            assert moments[k, :2, i] == pytest.approx(reference.plant_effect(*plant, 1.0))


@given(seeds, st.integers(1, 20))
def test_autoregression_matches_the_dense_normal_with_gaps(seed, periods):
    assert_matches_dense_normal(seed, periods, 5)


@pytest.mark.parametrize(("periods", "plants"), [(520, 3), (10, 75)])
def test_autoregression_matches_on_long_and_wide_panels(periods, plants):
    assert_matches_dense_normal(1, periods, plants)


@pytest.mark.parametrize(("spread", "tolerance"), [(0.1, 1e-9), (0.4, 1e-6), (1.5, 1e-3)])
def test_quadrature_over_sigma_matches_a_fine_grid(spread, tolerance):
    assert_matches_dense_normal(1, 52, 60, spread, tolerance)


@given(seeds, st.floats(-20, 20), st.floats(0, 2))
def test_autoregression_ignores_the_plant_level(seed, level, spread):
    inputs, (y, seen) = autoregression_inputs(seed, 12, 5, spread)
    moved = autoregression(*inputs, y + level, seen)[0]
    np.testing.assert_allclose(moved, autoregression(*inputs, y, seen)[0], atol=1e-7)


@pytest.mark.parametrize("spread", [0.0, 0.3])
def test_autoregression_gradients(spread):
    inputs = autoregression_inputs(2, 9, 19, spread)
    assert_gradients(autoregression, autoregression_backward, *inputs)


@given(seeds, st.sampled_from([1, 7, 1200]), st.sampled_from([1.0, 40.0, 1000.0]))
def test_logit_matches_the_reference(seed, periods, spread):
    rng = np.random.default_rng(seed)
    index = rng.normal(0, spread, (2, periods, 19))
    signs = rng.choice([-1.0, 0.0, 1.0], index.shape)
    (result,) = kernel.logit(index, signs)
    expected = (reference.logit_log_likelihood(index, signs) * np.abs(signs)).sum(axis=1)
    np.testing.assert_allclose(result[:, -1], expected, rtol=1e-12, atol=1e-13)
    np.testing.assert_allclose(result[:, :-1], expit(index) * np.abs(signs), atol=1e-15)


@pytest.mark.parametrize(
    "pair", [(kernel.logit, kernel.logit_backward), (conditional_logit, conditional_logit_backward)]
)
def test_logit_gradients(pair):
    rng = np.random.default_rng(3)
    index = rng.normal(size=(2, 8, 19))
    assert_gradients(*pair, [index], [rng.choice([-1.0, 0.0, 1.0], index.shape)])


def test_linear_index_and_its_gradients():
    rng = np.random.default_rng(4)
    inputs = [rng.normal(size=shape) for shape in (8, (2, 19), 5, (2, 6, 19))]
    x, offsets = rng.normal(size=(3, 5, 19)), rng.normal(size=8)
    x[kernel.BY_PLANT], x[kernel.BY_PERIOD] = x[1, :1], x[2, :, :1]
    terms = np.array([(e, e if k == kernel.CHANCE else k, k) for e in (1, 0) for k in range(4)])
    coefficients, effects, shocks, chances = inputs
    expected = effects[:, None] + shocks[:, None]
    for (e, column, kind), b, offset in zip(terms, coefficients, offsets, strict=True):
        expected[e] += b * ((chances[column, :5] if kind == kernel.CHANCE else x[column]) - offset)
    np.testing.assert_allclose(kernel.linear(*inputs, x, terms, offsets)[0], expected)
    assert_gradients(kernel.linear, kernel.linear_backward, inputs, [x, terms, offsets])
