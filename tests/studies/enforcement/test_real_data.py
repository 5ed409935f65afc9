"""The authors' value function for mining, and the real decisions that it scores."""

import numpy as np
import pandas as pd
import pytest

from bayesdyn.studies.enforcement import PUBLISHED, grid
from bayesdyn.studies.enforcement.kernel import steady

KEY = ["region", "gravity"]


def positions(frame, other):
    states = grid.index(frame.dav_index, frame.lag_investment, frame[other], frame.status)
    return np.where(frame.status > 0, states, grid.COMPLIANT)


@pytest.fixture(scope="module")
def solved(real_data):
    start = pd.read_csv(real_data("enforcement/mining_value_start.csv"))
    cells = pd.MultiIndex.from_frame(start[KEY]).unique()

    def cell_of(frame):
        return cells.get_indexer(pd.MultiIndex.from_frame(frame[KEY]))

    values = np.zeros((len(cells), grid.STATES))
    values[cell_of(start), positions(start, "lag2_investment")] = start.value
    return cell_of, *steady.choices(values, PUBLISHED["investment_cost"], grid.DISCOUNT)


def test_interim_values(real_data, solved):
    cell_of, interim, _ = solved
    theirs = pd.read_csv(real_data("enforcement/mining_value_interim.csv"))
    errors = abs(interim[cell_of(theirs), positions(theirs, "violation")] - theirs.value)
    # The authors print six digits.
    assert len(errors) == 7245
    assert errors.median() < 1e-5
    assert errors[theirs.dav_index <= 16].max() < 1e-4
    assert errors.max() < 1e-3


def test_log_likelihood_of_the_real_decisions(real_data, solved):
    cell_of, _, invest = solved
    rows = pd.read_csv(real_data("enforcement/mining_violators.csv"))
    level, weight = grid.neighbours(rows.dav)
    state = grid.index(level, rows.lag_investment, rows.violation, rows.status)
    cell = cell_of(rows)
    p = (1 - weight) * invest[cell, state] + weight * invest[cell, state + 8]
    assert len(p) == 20_651
    assert abs(p - rows.invest_prob).max() < 2e-5
    assert np.log(np.where(rows.investment, p, 1 - p)).sum() == pytest.approx(-5927.8534, abs=1e-4)
