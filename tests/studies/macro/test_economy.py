import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayesdyn.errors import SolverError
from bayesdyn.studies.macro import transition_kernel as kernel
from bayesdyn.studies.macro.economy import Economy, cap_returns
from tests.reference import macro as reference

THETA = np.array([[0.2, 0.3, 0.15], [0.25, 0.2, 0.3], [0.45, 0.4, 0.35], [0.02, 0.04, 0.01]])
OMEGA = np.array([[0.6, 0.3, 0.1], [0.2, 0.7, 0.1], [0.3, 0.3, 0.4]])
DEMAND, SHARES = np.array([0.5, 0.2, 0.3]), np.array([0.3, 0.6, 0.1])
TAX = 0.278 * np.linspace(0, 1, 11)[:, None] * [0.5, 1.0, 0.2]
DISPLACED = np.array([0.8, 1.0, 1.1])


def random_economy(seed, size, years, changing=False):
    rng = np.random.default_rng(seed)
    low, high = np.array([[0.05, 0.1, 0.2, 0.001], [0.4, 0.35, 0.6, 0.05]])[:, :, None]
    theta = rng.uniform(low, high, (4, size))[None]
    if changing:
        theta = np.linspace(theta[0], theta[0] * rng.uniform(0.9, 1.1, (4, size)), years)
    omega = rng.dirichlet(np.ones(size), size) * (rng.random((size, size)) < 0.7) + np.eye(size)
    omega /= omega.sum(axis=1, keepdims=True)
    tax = np.vstack([np.zeros(size), rng.normal(0.02, 0.05, (years - 1, size)).cumsum(axis=0)])
    return cap_returns(theta, 0.95), omega, rng.dirichlet(np.ones(size)), tax


def test_check_values():
    economy = Economy(THETA[None], OMEGA, DEMAND)
    path = economy.transition(TAX)
    assert_allclose(path.capital[0], [2.522299, 2.312501, 0.979906], atol=5e-7)
    assert_allclose([economy.capital_price, path.spending[0]], [0.480162, 1.589366], atol=5e-7)
    assert path.wage[10] == pytest.approx(0.990634, abs=5e-7)
    for options, releases in [
        ({}, 0.802452),
        ({"general": False}, 0.769926),
        ({"general": False, "foresight": False}, 0.779483),
        ({"initial_capital": DISPLACED}, 0.791669),
    ]:
        found = economy.transition(TAX, **options).releases[10] @ SHARES
        assert found == pytest.approx(releases, abs=5e-7)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([1, 2, 5, 15]), *[st.booleans()] * 4)
def test_every_market_clears(seed, size, general, foresight, changing, displaced):
    technology, omega, demand, tax = random_economy(seed, size, 12, changing)
    start = np.random.default_rng(seed).uniform(0.5, 1.5, size) if displaced else 1.0
    path = Economy(technology, omega, demand).transition(
        tax, general=general, foresight=foresight, initial_capital=start
    )
    errors = reference.imbalances(path, technology, omega, demand, tax, general, foresight)
    assert max(errors.values()) < 1e-10, errors
    assert ("budget" in errors) == general


def test_71_sectors_clear_all_the_way_to_the_steady_state():
    technology, omega, demand, tax = random_economy(1, 71, 23, changing=True)
    tax = np.pad(tax, ((0, 150), (0, 0)), mode="edge")
    economy = Economy(technology, omega, demand, horizon=50)
    path = economy.transition(tax, initial_capital=np.linspace(0.7, 1.2, 71))
    assert max(reference.imbalances(path, technology, omega, demand, tax).values()) < 1e-10
    assert_allclose(path.capital[-1], economy.steady_capital[-1], rtol=1e-4)


def test_capital_matches_a_general_root_finder():
    path = Economy(THETA[None], OMEGA, DEMAND, horizon=30).transition(
        TAX, initial_capital=DISPLACED
    )
    expected = reference.general_capital(THETA, OMEGA, DEMAND, path.capital[1], 40, xtol=1e-12)
    assert_allclose(path.capital[1:], expected[:11], rtol=1e-9)


def test_newton_step_matches_finite_differences():
    economy, years = Economy(THETA[None], OMEGA, DEMAND), 6
    path = np.log(economy.steady_capital) + np.random.default_rng(0).normal(0, 0.02, (years, 3))
    equations = reference.euler_equations(THETA, OMEGA, DEMAND, np.exp(path[0]), years)
    x = path[1:].ravel()
    jacobian = np.array([equations(x + h) - equations(x - h) for h in 1e-6 * np.eye(15)]).T / 2e-6
    work, step = np.empty((years, 9, 3)), np.empty((years - 1, 3))
    coefficients = economy.rent, economy.labor, economy.kept, economy.constants
    kernel._general_residual(path, *coefficients, work, step)
    kernel._general_step(work, step, economy.constants, np.empty((years - 1, 3, 3)))
    assert_allclose(step.ravel(), np.linalg.solve(jacobian, equations(x)), atol=1e-8)


@given(st.integers(0, 2**32), st.integers(2, 8))
def test_regulation_moves_neither_capital_nor_labor(seed, size):
    technology, omega, demand, tax = random_economy(seed, size, 6)
    economy = Economy(technology, omega, demand)
    path, surprised = economy.transition(tax), economy.transition(tax, foresight=False)
    assert_allclose(path.capital / path.capital[0], 1, rtol=1e-12)
    assert_allclose(path.revenue / path.wage[:, None] / path.revenue[0], 1, rtol=1e-12)
    assert_allclose(surprised.releases, path.releases, rtol=1e-12)
    spending = path.spending[:, None] / path.spending[0]
    assert_allclose(path.releases, spending * np.exp(-tax), rtol=1e-12)

    change = economy.steady_releases(0.03 * np.eye(size)) - 1
    spillovers = change[~np.eye(size, dtype=bool)].reshape(size, -1)
    assert (spillovers < 0).all()
    assert np.ptp(spillovers, axis=1).max() < 1e-14
    assert (0.2 * np.diag(change) < spillovers.T).all()


def test_partial_equilibrium_ends_at_its_closed_form():
    economy, tax = Economy(THETA[None], OMEGA, DEMAND), np.pad(TAX, ((0, 2500), (0, 0)), "edge")
    expected = np.exp(-(1 + THETA[3] / (1 - THETA.sum(axis=0))) * TAX[-1])
    assert_allclose(economy.transition(tax, general=False).releases[-1], expected, rtol=1e-8)
    assert_allclose(economy.steady_releases(TAX[-1:], general=False)[0], expected)


@pytest.mark.parametrize(
    "options", [{"adjustment_cost": 0.0}, {"depreciation": 1.0}, {"capital_good_share": 0.0}]
)
@pytest.mark.parametrize("general", [True, False])
def test_capital_returns_at_the_edges_of_the_settings(options, general):
    economy = Economy(THETA[None], OMEGA, DEMAND, **options)
    path = economy.transition(np.zeros((900, 3)), general=general, initial_capital=DISPLACED)
    assert_allclose(path.capital[-1], path.capital[0], rtol=1e-4)


def test_a_path_that_does_not_exist_is_an_error():
    with pytest.raises(SolverError, match="general equilibrium"):
        Economy(THETA[None], OMEGA, DEMAND).transition(TAX, initial_capital=1e6)
