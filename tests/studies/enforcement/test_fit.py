import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesdyn.studies import enforcement
from bayesdyn.studies.enforcement import PUBLISHED, PUBLISHED_CLASSES, Model
from bayesdyn.studies.enforcement.examples import TWO_CLASSES
from tests.studies.enforcement.cases import FEW_CELLS, TABLE, one_plant


def jacobian(function, x, step=1e-5):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(x.size)]) / (2 * step)


def test_contrasts_keep_the_posterior():
    """Their log prior is the classes' own, times the Jacobian of the map between the two."""
    model = Model(one_plant(), regulator=TABLE, classes=3)
    params = {name: np.array([values[:3]]) for name, values in PUBLISHED_CLASSES.items()}
    params["class_weights"] = np.array([[0.5, 0.2, 0.3]])
    space, plain = model.space, type(model.space).__base__(model.pymc, model.parameters)
    (point,) = space.unconstrain(params)
    for name, values in space.constrain(point[None]).items():
        assert_allclose(values, params[name], atol=1e-12)

    steps = 1e-5 * np.eye(point.size)
    up, down = (plain.unconstrain(space.constrain(point + h)) for h in (steps, -steps))
    stretch = np.linalg.slogdet((up - down) / 2e-5)[1]
    expected = plain.log_prior(plain.unconstrain(params))[1] + stretch
    assert_allclose(space.log_prior(point[None])[1], expected, atol=1e-6)


@pytest.fixture(scope="module")
def one_class_too_many():
    return Model(enforcement.simulate(units=8000, **FEW_CELLS), classes=2)


def test_the_samplers_density_and_its_gradient(one_class_too_many):
    model = one_class_too_many
    points = model.space.unconstrain({name: np.array([x]) for name, x in TWO_CLASSES.items()})
    logp, gradient = model.target(points[0])
    prior = model.space.log_prior(points)[1][0]
    assert logp == pytest.approx(prior + model.log_likelihood(TWO_CLASSES).sum(), abs=1e-6)
    numeric = jacobian(lambda x: model.target(x)[0], points[0])
    assert_allclose(gradient, numeric, rtol=1e-5, atol=1e-3)


@pytest.mark.filterwarnings("ignore::bayesdyn.ConvergenceWarning")
def test_a_class_too_many_is_reported(one_class_too_many):
    fit = one_class_too_many.fit(draws=100, tune=100, chains=2, progress=False)
    assert any("do not support 2 classes" in problem for problem in fit.problems)
    # The search for the mode must not end where the spare class has no weight.
    assert fit.idata["sample_stats"]["n_steps"].mean() < 100
    assert_allclose(fit.memberships().sum(axis=1), 1)


def fit_at_the_papers_size(truth, classes):
    model = Model(enforcement.simulate(truth), classes=classes)
    _, start = model.target, time.process_time()
    fit = model.fit(progress=False)
    spent = time.process_time() - start
    effects = fit.counterfactual("double_hpv_fines", draws=40, progress=False)
    solved = pd.DataFrame({p: model.outcomes(truth, p) for p in ("baseline", "double_hpv_fines")})
    unit = 1 if sys.platform == "darwin" else 1024
    return {
        "cells": len(model._panel.cells),
        "summary": pd.DataFrame(fit.summary()),
        "problems": fit.problems,
        "changes": effects.draws.diff("policy").squeeze("policy", drop=True).to_dataframe(),
        "change": solved["double_hpv_fines"] - solved["baseline"],
        "GiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30,
        "CPU seconds": spent,
        "gradients": fit._groups["sample_stats"].attrs["gradient_evaluations"],
    }


@pytest.mark.slow
@pytest.mark.parametrize(("truth", "classes"), [(PUBLISHED, 1), (TWO_CLASSES, 2)], ids=["1", "2"])
def test_recovery_at_the_papers_size(truth, classes):
    # A process of its own, so that its peak memory is its own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        result = pool.submit(fit_at_the_papers_size, truth, classes).result()
    table, changes = result["summary"], result["changes"]
    table["z"] = (table["mean"] - np.hstack(list(truth.values()))) / table["sd"]
    print(table.to_string(), {key: result[key] for key in ("GiB", "CPU seconds", "gradients")})
    assert result["cells"] == 350
    assert not result["problems"]
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert abs(table["z"]).max() < 3.5
    assert (abs(changes.mean() - result["change"]) < 3.5 * changes.std()).all()
    assert result["GiB"] < 2


@pytest.mark.slow
def test_two_stage_bands_against_the_joint_posterior():
    panel = enforcement.simulate(units=30_000, regions=[1, 4], sectors=[21, 32], gravities=[1, 5])
    draws = {}
    for treatment in ("fixed", "two_stage", "joint"):
        fit = Model(panel, regulator=treatment).fit(progress=False)
        assert fit.converged, fit.problems
        effects = fit.counterfactual("double_hpv_fines", draws=1000, progress=False).draws
        changes = effects.diff("policy").squeeze("policy", drop=True).to_dataframe()
        costs = pd.DataFrame({name: fit.draws[name] for name in PUBLISHED})
        draws[treatment] = pd.concat([costs, changes], axis=1)

    bands = {name: x.quantile([0.05, 0.5, 0.95]) for name, x in draws.items()}
    widths = pd.DataFrame({name: band.loc[0.95] - band.loc[0.05] for name, band in bands.items()})
    table = widths.div(widths["joint"], axis=0)
    table["shift"] = (bands["two_stage"] - bands["joint"]).loc[0.5] / widths["joint"]
    print(table.round(2).to_string())
    # Only the joint posterior learns of the regulator from the plants' choices. So it is the
    # narrower, and the gap between the two centres has the difference of their variances
    # (Hausman). A 90% band is 3.29 standard deviations; a tenth of it allows for sampling noise.
    gap_sd = np.sqrt(np.maximum(table["two_stage"] ** 2 - 1, 0)) / 3.29
    assert (abs(table["shift"]) < np.maximum(3.5 * gap_sd, 0.1)).all()
    assert table["two_stage"].min() > 0.8
    assert table["two_stage"][list(PUBLISHED)].max() < 1.25
    assert table["fixed"].min() < 0.8


@pytest.mark.slow
def test_calibration():
    result = enforcement.calibration().calibrate(40, progress=False)
    coverage = result.coverage()
    print(result, coverage.to_string(), sep="\n")
    assert result.passed
    assert len(result.ranks) == 40
    assert (abs(coverage["coverage"] - 0.9) < 3 * np.sqrt(0.9 * 0.1 / 40)).all()
