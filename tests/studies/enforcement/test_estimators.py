import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesdyn as bd
from bayesdyn.kernels.unrolled import LANES
from bayesdyn.studies import enforcement
from bayesdyn.studies.enforcement import PUBLISHED_CLASSES, Model, gmm, grid, schema
from bayesdyn.studies.enforcement.first_stage import FirstStage
from bayesdyn.studies.enforcement.panel import read_panel
from bayesdyn.studies.enforcement.regulator import Regulator
from bayesdyn.tables import read_table
from tests.reference import enforcement as reference
from tests.studies.enforcement.cases import (
    FEW_CELLS,
    ONE_CELL,
    QML,
    TABLE,
    TWO_TILES,
    costs_of,
    one_plant,
)


def arrays(frame):
    return read_panel(read_table(frame, schema.PANEL))


@pytest.fixture(scope="module")
def panel():
    return enforcement.simulate(units=30_000, sectors=[21, 32], regions=[1, 4], gravities=[1, 5])


def test_first_stage_is_the_mode_of_the_reference_posterior():
    frame = enforcement.simulate({"hpv_cost": -0.1}, units=150, periods=12, **FEW_CELLS)
    regulator, factor, narrowed = FirstStage(arrays(frame)).fit()
    is_sigma = np.char.endswith(regulator.labels, "sigma")

    def log_posterior(vector):
        coefficients = reference.as_dict(regulator.at(vector).table())
        prior = stats.norm.logpdf(vector, np.where(is_sigma, -2, 0), np.where(is_sigma, 2, 5))
        return reference.regulator_log_likelihood(frame, coefficients) + prior.sum()

    # Along a random direction of unit length under the covariance, the slope is 0.
    direction = np.random.default_rng(0).standard_normal(len(factor))
    step = 0.01 * factor @ (direction / np.linalg.norm(direction))
    low, top, high = (log_posterior(regulator.vector + n * step) for n in (-1, 0, 1))
    assert abs(high - low) / 0.02 < 1e-3
    assert 0 < (2 * top - low - high) / 1e-4 < 1.01
    assert narrowed.any()


def test_first_stage_covers_the_truth(panel):
    table = Model(panel).regulator_table().merge(TABLE, on=["equation", "lagged_status", "term"])
    z = (table.value_x - table.value_y) / table.std_error
    assert len(z) == 120
    assert abs(z).max() < 3.5
    assert 0.75 < z.std() < 1.25


def test_separated_data_give_finite_coefficients_and_sane_draws(panel):
    never_fined = panel.assign(fine=panel.fine.where(panel.sector == 21, 0.0))
    model = Model(never_fined)
    assert "never happens" in model.caveats[0]
    row = model.regulator_table().query("equation == 'fine' and term == 'sector_32'")
    assert (row.value + 2 * row.std_error < 0).all()


def test_quasi_likelihood_covers_the_truth(panel):
    model = Model(panel, regulator=TABLE)
    table = model.estimate()
    assert (abs(table.estimate - QML) < 3.5 * table.std_error).all()
    best = model.log_likelihood(table.estimate.to_dict()).sum()
    for name, error in table.std_error.items():
        for sign in (-0.01, 0.01):
            moved = table.estimate.to_dict() | {name: table.estimate[name] + sign * error}
            assert model.log_likelihood(moved).sum() < best


def test_bootstrap_adds_the_regulators_error(panel):
    known, estimated = Model(panel, regulator=TABLE), Model(panel)
    hessian = known.estimate().std_error
    # The standard deviation of 30 draws has an error of 13%.
    assert_allclose(known.estimate(bootstrap=30).std_error, hessian, rtol=0.45)
    both = estimated.estimate(bootstrap=30).std_error
    assert (both / estimated.estimate().std_error).mean() > 1.1


def test_a_flat_likelihood_is_refused():
    with pytest.raises(bd.SolverError, match="too few decisions"):
        Model(one_plant(), regulator=TABLE).estimate()


def test_the_grid_holds_the_papers_classes():
    points = gmm.grid_points(QML, 10_000)
    numbers = np.array([3217, 9817, 1633, 5537, 6385, 1485])
    assert len(points) == 10_001
    assert_allclose(points[numbers - 20], costs_of(PUBLISHED_CLASSES), atol=0.002)


def test_data_moments_by_hand():
    record = one_plant().iloc[[2, 3, 4, 5, 5, 5, 5, 5, 6]].assign(quarter=range(9))
    record["investment"] = [0, 0, 1, 0, 1, 1, 0, 0, 0]
    moments, sizes = gmm.data_moments(arrays(record))
    assert sizes.tolist() == [[8, 8, 2]]
    assert_allclose(moments[0].sum(axis=1), [7 / 8, 3 / 8, 2 / 2])
    # Three rows follow an investment, with stocks of 1.9, 1.539 and 1.3851.
    assert moments[0, 0, grid.index(4, 1, 0, 2)] == pytest.approx((0.8 + 0.078) / 8)
    assert moments[0, 2, grid.index(2, 0, 1, 2)] == 1


def test_least_on_the_simplex():
    residuals = np.random.default_rng(0).normal(0.3, 1, (30, 200)) * np.geomspace(1, 1e3, 200)
    gram = residuals.T @ residuals
    weights = gmm.least_on_simplex(np.triu(gram))
    expected = optimize.nnls(np.vstack([residuals, np.ones(200)]), np.eye(31)[-1])[0]
    assert_allclose(weights, expected / expected.sum(), atol=1e-8)


def test_gmm_recovers_a_mixture_of_grid_points_from_its_moments():
    points, weights = gmm.grid_points(QML, 40), np.bincount([0, 17], [0.6, 0.4], 41)
    params = dict(zip(grid.COSTS, points[[0, 17]].T, strict=True)) | {"class_weights": [0.6, 0.4]}
    panel = arrays(enforcement.simulate(params, units=60_000, **ONE_CELL))
    problem = gmm.Problem(panel, Regulator.read(TABLE, panel.cells).actions(), grid.DISCOUNT, QML)
    exact = problem.moments(0, points, LANES * np.arange(grid.COMPLIANT))[:3] @ weights
    assert_allclose(problem.data[0].sum(axis=1), exact.sum(axis=1), rtol=0.1)
    # One cell's sample is too noisy to tell neighbouring points apart, so the limit is used.
    problem.data = exact[None]
    first = problem.step(points, np.eye(41)[0])
    assert_allclose([first, problem.step(points, first)], [weights, weights], atol=1e-5)


def test_gmm_finds_one_class():
    model = Model(enforcement.simulate(units=30_000, **TWO_TILES), regulator=TABLE)
    table = model.estimate(method="gmm", grid=50)
    assert table.index[0] == 0
    assert table.weight.iloc[0] > 0.85
    assert_allclose(table.iloc[0, :5], model.estimate().estimate)
    with pytest.raises(bd.SpecificationError, match="grid="):
        model.estimate(grid=50)
