import numpy as np
import pytest
from scipy import stats

import bayesdyn as bd
from bayesdyn.studies import bus

NORMAL = bd.Prior("Normal", mu=10, sigma=1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"discont": 0.9}, "Did you mean 'discount'"),
        ({"discount": 1}, "discount=1 .* less than 1"),
        ({"increments": "fixed"}, "'sampled' or 'observed'"),
        ({"states": 10**9}, "states="),
        ({"classes": 0}, "classes must be a whole number from 1 to 20"),
        ({"classes": 2.5}, "whole number"),
        ({"priors": {"cost": NORMAL}}, "Known names: replacement_cost, maintenance_cost"),
        ({"priors": {"replacement_cost": 3}}, "must be a bd.Prior"),
        ({"priors": {"increment_probabilities": NORMAL}}, "Dirichlet"),
        ({"priors": {"replacement_cost": bd.Prior("Normal", mu=1, sigma=-1)}}, "impossible"),
        ({"priors": {"replacement_cost": bd.Prior("Normal", mu=[1, 2], sigma=1)}}, "does not suit"),
        ({"columns": {"buss": "id"}}, "Unknown column 'buss'"),
    ],
)
def test_a_bad_specification_is_refused(panel, keywords, message):
    with pytest.raises(bd.SpecificationError, match=message):
        bus.Model(panel, **keywords)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"replacement_cost": 1}, "no value for 'maintenance_cost'"),
        (bus.PUBLISHED | {"rc": 1}, "Unknown parameter 'rc'"),
        (bus.PUBLISHED | {"replacement_cost": [1, 2]}, "shape"),
        (bus.PUBLISHED | {"replacement_cost": np.nan}, "missing or infinite"),
        (bus.PUBLISHED | {"increment_probabilities": [0.5, 0.3, 0.1]}, "sum to 1"),
    ],
)
def test_bad_params_are_refused(model, params, message):
    with pytest.raises(bd.SpecificationError, match=message):
        model.log_likelihood(params)


def test_bad_priors_and_policies_are_refused(model):
    with pytest.raises(bd.SpecificationError, match="Did you mean 'LogNormal'"):
        bd.Prior("LogNorml", mu=0)
    with pytest.raises(bd.SpecificationError, match="Known names: mu, sigma"):
        bd.Prior("Normal", sd=1)
    with pytest.raises(bd.SpecificationError, match="Known names: name, replacement_cost_scale"):
        bus.Policy("x", scale=2)
    with pytest.raises(bd.SpecificationError, match="Known names: baseline, half"):
        model.outcomes(bus.PUBLISHED, "halve")
    with pytest.raises(bd.SpecificationError, match="Two policies are named 'baseline'"):
        model.outcomes(bus.PUBLISHED, bus.Policy("baseline", replacement_cost_scale=2))


@pytest.mark.parametrize(
    "keywords", [{"draws": 10**9}, {"chains": 0}, {"seed": -1}, {"draws": 10**6, "chains": 200}]
)
def test_a_run_past_the_limits_is_refused(model, keywords):
    with pytest.raises(bd.SpecificationError):
        model.fit(**keywords)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (bd.Prior("Normal", mu=1, sigma=2, lower=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (bd.Prior("Exponential", lam=1, upper=2), stats.truncexpon(2)),
        (bd.Prior("ScaledBeta", alpha=2, beta=3, lower=1, upper=5), stats.beta(2, 3, 1, 4)),
    ],
)
def test_a_prior_has_the_right_draws_and_density(panel, prior, expected):
    model = bus.Model(panel, priors={"maintenance_cost": prior})
    assert f"maintenance_cost ~ {prior}" in repr(model.priors)
    draws = model.prior_draws(300, np.random.default_rng(1))
    assert stats.kstest(draws["maintenance_cost"], expected.cdf).pvalue > 0.001
    others = stats.lognorm(1, scale=np.exp(2)).logpdf(draws["replacement_cost"]) + np.log(2)
    found = model.space.log_prior(model.space.unconstrain(draws))[0]
    np.testing.assert_allclose(
        found - others, expected.logpdf(draws["maintenance_cost"]), atol=1e-7
    )


def test_the_native_density_is_the_pymc_models_and_its_gradient_is_exact(model):
    point = np.array([2.2, 0.7, 1.0, 1.4])
    logp, gradient = model.target(point)
    values = dict(zip(model.pymc.value_vars, [point[0], point[1], point[2:]], strict=True))
    assert logp == pytest.approx(model.pymc.logp().eval(values, mode="FAST_COMPILE"), rel=1e-12)
    steps = 1e-5 * np.eye(4)
    differences = [(model.target(point + h)[0] - model.target(point - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(gradient, differences, rtol=1e-6)


def test_compiled_code_is_shared_by_data_but_not_by_settings(model, panel):
    point = np.array([2.2, 0.7, 1.0, 1.4])
    fewer, myopic = bus.Model(panel.head(1000)), bus.Model(panel, discount=0.5)
    assert fewer.target.entry is model.target.entry
    assert len({m.target(point)[0] for m in (model, fewer, myopic)}) == 3


def test_columns_are_mapped_and_row_order_is_free(model, panel):
    other = panel.rename(columns={"bus": "Vehicle"}).sample(frac=1, random_state=1)
    found = bus.Model(other, columns={"bus": "Vehicle"}).log_likelihood(bus.PUBLISHED)
    assert found.equals(model.log_likelihood(bus.PUBLISHED))
