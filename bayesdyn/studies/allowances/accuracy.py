"""How far the solution on the grid is from the exact one."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayesdyn.studies.allowances.firms import HEAT, HEAT2
from bayesdyn.studies.allowances.kernel import layout as at
from bayesdyn.studies.allowances.problem import Problem
from bayesdyn.studies.allowances.settings import MOST_PRICE_NODES, Settings

_PRICE_POINTS, _HEAT_POINTS = 81, 5
_BATCH = 100  # Rows at a time, which bounds the memory.


def finer(settings: Settings) -> Settings:
    """Half the spacing in stocks and prices, one more heat node, and a tighter tolerance."""
    return replace(
        settings,
        stock_nodes=min(2 * settings.stock_nodes - 1, 1000),
        price_step=max(settings.price_step / 2, settings.price_max / (MOST_PRICE_NODES - 1)),
        heat_nodes=min(settings.heat_nodes + 1, 9),
        tolerance=max(settings.tolerance / 10, 1e-12),
    )


def euler_residuals(problem: Problem, costs: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    """By row, in $/ton: m less the discounted mean of next year's `lam`. `beliefs` is one class's.

    Next year's choices are solved afresh at the holding carried over, at prices and heats off the
    grid.
    """
    results = problem.run(costs, beliefs[None])[1][0]
    batches = np.array_split(np.arange(len(results)), 1 + len(results) // _BATCH)
    expected = [_expected(problem, costs, beliefs, results, batch) for batch in batches]
    return results[:, at.M] - problem.settings.discount * np.concatenate(expected)


def _expected(
    problem: Problem, costs: np.ndarray, beliefs: np.ndarray, results: np.ndarray, batch: np.ndarray
) -> np.ndarray:
    shocks, masses = special.roots_hermitenorm(_HEAT_POINTS)
    laws = problem.firms[HEAT].to_numpy(), problem.firms[HEAT2].to_numpy()
    # The weights on the grid are a midpoint rule, whose cells reach half a step past its ends.
    nodes, step = problem.settings.price_nodes, problem.settings.price_step
    blocks, weights, owners = [], [], []
    for i in batch:
        f, row, out = problem.firm[i], problem.rows[i], results[i]
        stage = int(row[at.STAGE])
        intercept, slope, sd = beliefs[f, int(row[at.VIEW]), stage]
        mean = intercept + slope * row[at.PRICE]
        centre = np.clip(mean, nodes[0], nodes[-1])
        low, high = max(centre - 5 * sd, -step / 2), min(centre + 5 * sd, nodes[-1] + step / 2)
        prices = low + (high - low) * (np.arange(_PRICE_POINTS) + 0.5) / _PRICE_POINTS
        law, heat = laws[stage >= at.SWITCH_STAGE][f], row[at.HEAT]
        options, chances = row[[at.OPTION]], np.ones(1)
        if stage == at.SWITCH_STAGE:
            options = np.arange(problem.panel.counts[f, 1])
            chances = out[at.PROBABILITIES + options]
            heat *= problem.firms.heat_ratio.iloc[f]
        states = np.meshgrid(
            options, prices, law[0] + law[1] * heat + law[2] * shocks, indexing="ij"
        )
        later = np.tile(row, (states[0].size, 1))
        later[:, [at.OPTION, at.PRICE, at.HEAT]] = np.reshape(states, (3, -1)).T
        later[:, at.STAGE], later[:, at.COMPLIES] = min(stage + 1, at.PHASE_TWO), 1.0
        later[:, at.START] = out[at.NEXT_STOCK]
        later[:, at.ALLOCATION] = problem.panel.next_allocation[f, stage]
        # The row itself comes first, so that the kernel solves for all that it foresees.
        blocks.append(np.vstack([row, later]))
        blocks[-1][0, at.START] = out[at.STOCK]
        by_price = special.softmax(-0.5 * ((prices - mean) / sd) ** 2)
        weight = np.einsum("j,p,h->jph", chances, by_price, masses / masses.sum())
        weights.append(np.r_[0.0, weight.ravel()])
        owners.append(np.full(len(blocks[-1]), i))
    owner = np.concatenate(owners)
    panel = problem.at(problem.firm[owner], np.concatenate(blocks)).extrapolating()
    lam = problem.run(costs, beliefs[None], panel)[1][0, :, at.LAM]
    return np.bincount(owner - batch[0], np.concatenate(weights) * lam)
