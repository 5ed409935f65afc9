"""The bus study on the records of Rust (1987)."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesdyn.inference.solution import Solution
from bayesdyn.studies import bus
from bayesdyn.studies.bus import primitives


@pytest.fixture(scope="module")
def records(real_data):
    return pd.read_csv(real_data("bus/rust_bus.csv"))


@pytest.mark.parametrize(
    ("groups", "discount", "estimates", "errors", "log_likelihood"),
    [
        ([4], 0.9999, [10.0749, 2.2931], [1.582, 0.638], -163.5843),
        ([1, 2, 3], 0.9999, [11.7271, 4.8260], [2.602, 1.792], -132.3887),
        ([1, 2, 3, 4], 0.9999, [9.7558, 2.6276], [1.227, 0.617], -300.2503),
        ([4], 0, [7.6358, 71.5133], [0.720, 13.778], -165.4585),
        ([1, 2, 3], 0, [8.2986, 109.9038], [1.046, 26.163], -134.7468),
        ([1, 2, 3, 4], 0, [7.3056, 70.2771], [0.507, 10.750], -306.6411),
    ],
)
def test_table_nine(records, groups, discount, estimates, errors, log_likelihood):
    model = bus.Model(records[records["group"].isin(groups)], discount=discount)
    table = model.estimate()
    np.testing.assert_allclose(table["estimate"], estimates, atol=1e-4, rtol=0)
    np.testing.assert_allclose(table["std_error"], errors, atol=1e-3, rtol=0)
    assert model.log_likelihood(table["estimate"]).sum() == pytest.approx(log_likelihood, abs=1e-4)


def test_the_posterior_agrees_with_quadrature(records):
    panel = records[records["group"] == 4]
    fit = bus.Model(panel, increments="observed").fit(draws=4000, progress=False)
    entries = primitives.transitions(np.bincount(panel["increment"]) / len(panel), 90, 3)
    counts, plan = np.zeros((90, 2)), entries.plan
    np.add.at(counts, (panel["state"], panel["replace"]), 1)

    def log_density(a, b):
        solved = Solution(
            primitives.utility(np.exp(a), np.exp(b), 90), entries.values, 0.9999, plan
        )
        return (counts * solved.log_probabilities).sum()

    grid = np.meshgrid(np.linspace(1.5, 3.1, 80), np.linspace(-1.2, 2.2, 80))
    logs = np.vectorize(log_density)(*grid)
    logs += stats.norm.logpdf(grid[0], 2, 1) + stats.norm.logpdf(grid[1], 1, 1.5)
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    assert weights.sum() - weights[1:-1, 1:-1].sum() < 1e-5
    summary = fit.summary()
    for name, values in zip(bus.PUBLISHED, np.exp(grid), strict=True):
        mean, row = (weights * values).sum(), summary.loc[name]
        assert abs(row["mean"] - mean) < 3.5 * row["mcse_mean"]
        assert (
            abs(row["sd"] - np.sqrt((weights * (values - mean) ** 2).sum())) < 3.5 * row["mcse_sd"]
        )
