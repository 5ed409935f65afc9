import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from bayesdyn.errors import SpecificationError
from bayesdyn.studies.macro.absorb import absorb
from bayesdyn.studies.macro.panel import Panel, pack_spells
from bayesdyn.studies.macro.production_kernel import filter_plants
from tests.reference import macro as reference


def random_panel(rng, size, plants, years=4):
    plant, year = np.nonzero(rng.random((plants, years)) < 0.8)
    return Panel(plant, year, rng.normal(size=(len(plant), size + 1)))


def random_parameters(rng, size):
    vectors = rng.normal(0, 0.4, (4, size))
    sds, scalars = rng.uniform(0.3, 1.5, size), rng.uniform(0.2, 0.95, 4)
    matrix, partials = rng.normal(0, 0.3, (size, size)), rng.uniform(-0.7, 0.7, sum(range(size)))
    named = dict(zip(("rho", "shock_sd", "noise_sd", "first_sd"), scalars, strict=True))
    named |= dict(zip(("theta", "lagged", "shock", "slope"), vectors, strict=True))
    correlation = reference.correlation_from_partials(partials, size)
    named |= {"matrix": matrix, "covariance": correlation * np.outer(sds, sds)}
    return np.r_[scalars, vectors.ravel(), sds, matrix.ravel(), partials], named


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.integers(3, 5))
def test_filter_matches_the_joint_normal_density(seed, size):
    rng = np.random.default_rng(seed)
    panels = [random_panel(rng, size, 80), random_panel(rng, size, 5, years=7)]
    drawn = [random_parameters(rng, size) for _ in panels]
    value, _ = filter_plants(np.array([packed for packed, _ in drawn]), *pack_spells(panels))
    for found, panel, (_, named) in zip(value, panels, drawn, strict=True):
        spells = [panel.logs[i : i + n] for i, n in zip(*panel.spells(), strict=True)]
        expected = sum(reference.spell_log_likelihood(spell, named) for spell in spells)
        assert found == pytest.approx(expected, rel=1e-10)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(3, 5))
def test_filter_gradient_matches_finite_differences(seed, size):
    rng = np.random.default_rng(seed)
    data = pack_spells([random_panel(rng, size, 40, years=6)])
    p = random_parameters(rng, size)[0][None]
    steps = 1e-6 * np.eye(p.size)
    slopes = [filter_plants(p + h, *data)[0] - filter_plants(p - h, *data)[0] for h in steps]
    assert_allclose(filter_plants(p, *data)[1][0], np.ravel(slopes) / 2e-6, rtol=1e-6, atol=1e-4)


def test_filter_skips_only_what_is_zero():
    rng = np.random.default_rng(0)
    plant, year = np.divmod(np.arange(90 * 14), 14)
    keep = (plant < 80) | (rng.random(len(plant)) < 0.8)
    panel = Panel(plant[keep], year[keep], rng.normal(size=(keep.sum(), 5)))
    (p, named), (data, layout, products) = random_parameters(rng, 4), pack_spells([panel])
    assert layout[0, 1, 3] > 48
    value, gradient = filter_plants(p[None], data, layout, products)
    spells = [panel.logs[i : i + n] for i, n in zip(*panel.spells(), strict=True)]
    expected = sum(reference.spell_log_likelihood(spell, named) for spell in spells)
    assert value[0] == pytest.approx(expected, rel=1e-10)
    layout[:, :, 3] = 0
    assert_allclose(gradient, filter_plants(p[None], data, layout, products)[1], rtol=1e-10)


def test_filter_data_do_not_grow_with_the_plants():
    rng = np.random.default_rng(0)
    few, many = (pack_spells([random_panel(rng, 4, n)])[0] for n in (500, 20_000))
    assert few.shape == many.shape


def test_filter_rejects_impossible_parameters():
    rng = np.random.default_rng(0)
    p = random_parameters(rng, 4)[0][None]
    p[0, 2] = 0.0
    value, gradient = filter_plants(p, *pack_spells([random_panel(rng, 4, 10)]))
    assert value[0] == -np.inf
    assert not gradient.any()


def random_changes(seed):
    rng = np.random.default_rng(seed)
    plant, year = np.nonzero(rng.random((24, 5)) < 0.75)
    index = rng.normal(size=(5, 4))
    return (
        rng.normal(size=len(plant)),
        rng.uniform(0.5, 3, len(plant)),
        plant,
        year,
        plant % 4,
        index,
    )


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_absorbed_likelihood_matches_the_dense_one(seed):
    y, weight, plant, year, sector, index = data = random_changes(seed)
    r, rng, gaps = absorb(*data), np.random.default_rng(seed), []
    for noise, shock in rng.uniform(0.2, 2, (3, 2)):
        slope, effects = rng.normal(), rng.normal(size=5)
        residual = y - slope * index[year, sector] - effects[year]
        cell = year * 4 + sector
        dense = reference.regulation_log_likelihood(residual, weight, plant, cell, noise, shock)
        sd = np.sqrt(noise**2 / r.precision + shock**2)
        ours = stats.norm.logpdf(r.contrast, slope * r.index + r.years @ effects, sd).sum()
        gaps.append(ours - r.freedom * np.log(noise) - r.squares / (2 * noise**2) - dense)
    assert np.ptp(gaps) < 1e-8


def test_absorbed_least_squares_matches_dummy_variables():
    y, weight, plant, year, sector, index = data = random_changes(1)
    x = np.c_[index[year, sector], reference.dummies(plant), reference.dummies(year)[:, 1:]]
    fit = sm.WLS(y, x, weight).fit(
        cov_type="cluster", cov_kwds={"groups": sector, "use_correction": False}
    )
    assert_allclose(absorb(*data).least_squares(), [fit.params[0], fit.bse[0] * np.sqrt(4 / 3)])


def test_a_national_index_is_refused():
    *data, index = random_changes(1)
    with pytest.raises(SpecificationError, match="absorb kappa_1"):
        absorb(*data, np.tile(index[:, :1], 4))
