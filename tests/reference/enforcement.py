"""The enforcement model for one cell, in dense NumPy and plain loops.

States are tuples (status, level, lag, lag2) and interim states (status, level, violation, lag).
Compliance comes first in both lists.
"""

from itertools import product

import numpy as np
from scipy.special import expit, log_ndtr, logsumexp, ndtr, ndtri, softmax

BETA = 0.95**0.25
NAMES = ["compliant", "violator", "hpv"]
C = (0, 0, 0, 0)
STATES = [C, *product((1, 2), range(20), (0, 1), (0, 1))]
AT = {state: n for n, state in enumerate(STATES)}
SHOCKS = ndtri((np.arange(1, 21) - 0.5) / 20)


def split(stock):
    """The two levels around a stock, with their weights."""
    below = min(int(stock / 0.5), 18)
    return [(below, 1 - (stock / 0.5 - below)), (below + 1, stock / 0.5 - below)]


def _next_states():
    matrices = np.zeros((2, 161, 161))
    matrices[:, 0, 0] = 1
    for (status, level, violation, lag), x in product(STATES[1:], (0, 1)):
        for to, weight in split(min(9.5, 0.9 * 0.5 * level + violation)):
            matrices[x, AT[status, level, violation, lag], AT[status, to, x, lag]] += weight
    return matrices


NEXT = _next_states()  # By choice, from interim state to next quarter's state.
HPV = np.array([state[0] == 2 for state in STATES], float)


def index(coefficients, equation, status, cell, **values):
    """`coefficients` maps (equation, lagged status, term) to a value; `cell` is a dict."""
    values |= {"intercept": 1} | {f"{factor}_{level}": 1 for factor, level in cell.items()}
    return sum(coefficients.get((equation, NAMES[status], t), 0) * x for t, x in values.items())


def as_dict(table):
    return {(r.equation, r.lagged_status, r.term): r.value for r in table.itertuples()}


def regulator(coefficients, cell, inspection_scale=(1, 1, 1)):
    """The matrix from state to interim state, and the mean inspection, violation and fine."""
    moves, means = np.zeros((161, 161)), np.zeros((161, 3))
    for n, (status, level, lag, lag2) in enumerate(STATES):
        state = {"depreciated_violations": level / 2, "lag_investment": lag}
        state["lag2_investment"] = lag2

        def z(equation, status=status, state=state, **more):
            return index(coefficients, equation, status, cell, **state, **more)

        for i, v in product((0, 1), (0, 1)):
            inspected = min(1, inspection_scale[status] * ndtr(z("inspection")))
            chance = (inspected if i else 1 - inspected) / 20
            chance *= ndtr((2 * v - 1) * z("violation", inspection=i))
            events = {"inspection": i, "violation": v}
            sigma = coefficients["fine", NAMES[status], "sigma"]
            fine = np.maximum(0, z("fine", **events) + sigma * SHOCKS)
            utilities = [z(to, **events, fine=fine) for to in ("to_violator", "to_hpv")]
            new = softmax([np.zeros(20), *utilities], axis=0).sum(axis=1)
            for to, share in zip([C, (1, level, v, lag), (2, level, v, lag)], new, strict=True):
                moves[n, AT[to]] += chance * share
            means[n] += chance * np.array([20 * i, 20 * v, fine.sum()])
    return moves, means


def choose(value, investment_cost, beta=BETA):
    wait, invest = beta * NEXT @ value
    interim = np.logaddexp(wait, invest - investment_cost)
    p = expit(invest - investment_cost - wait)
    interim[0], p[0] = wait[0], 0
    return interim, p


def chain(moves, p, wait=None):
    wait = 1 - p if wait is None else wait
    return moves @ (wait[:, None] * NEXT[0] + p[:, None] * NEXT[1])


def solve(moves, means, costs, beta=BETA):
    """V and p, by Newton's method from V = 0."""
    flow = -means @ costs[1:4] - costs[4] * moves @ HPV
    value = np.zeros(161)
    for _ in range(100):
        interim, p = choose(value, costs[0], beta)
        residual = flow + moves @ interim - value
        if abs(residual).max() < 1e-13 * max(1, abs(value).max()):
            return value, p
        value = value + np.linalg.solve(np.eye(161) - beta * chain(moves, p), residual)
    raise RuntimeError("Newton's method did not converge")


def steady_state(moves, p, wait=None):
    """By state reduction, which keeps small probabilities accurate."""
    matrix = chain(moves, p, wait)
    for n in range(160, 0, -1):
        matrix[:n, n] /= matrix[n, :n].sum()
        matrix[:n, :n] += np.outer(matrix[:n, n], matrix[n, :n])
    mass = np.ones(161)
    for n in range(1, 161):
        mass[n] = mass[:n] @ matrix[:n, n]
    return mass / mass.sum()


def outcomes(moves, means, costs, damages, beta=BETA):
    value, p = solve(moves, means, costs, beta)
    mass = steady_state(moves, p)
    shares = np.bincount([state[0] for state in STATES], mass)
    return {
        **{f"{name}_share": share for name, share in zip(NAMES, shares, strict=True)},
        "investment_rate": mass @ moves @ p,
        "inspection_rate": mass @ means[:, 0],
        "violation_rate": mass @ means[:, 1],
        "mean_fine": 1e6 * mass @ means[:, 2],
        "pollution_damage": shares @ damages,
        "plant_utility": (1 - beta) * mass @ value,
    }


def walk(plant):
    """The scored rows of a plant's frame, each with the (status, stock, lag, lag2) it opens in."""
    state = None
    for n, row in enumerate(plant.itertuples()):
        status = NAMES.index(row.status)
        if state is not None:
            yield row, state
        if status == 0:
            state = C
        elif state is not None:
            state = (status, min(9.5, 0.9 * state[1] + row.violation), row.investment, state[2])
        elif n == 0 and "lag_investment" in plant:
            state = (status, row.depreciated_violations, row.investment, int(row.lag_investment))


def plant_log_likelihood(plant, classes, weights, joint):
    """`classes` holds each class's (p, steady state) in the plant's cell."""
    first = plant.iloc[0]
    start, starts, choices = NAMES.index(first.status), [], []
    for p, mass in classes:
        total = 0.0
        for row, (_, stock, lag, _) in walk(plant):
            if status := NAMES.index(row.status):
                chance = sum(w * p[AT[status, k, row.violation, lag]] for k, w in split(stock))
                total += np.log(chance if row.investment else 1 - chance)
        choices.append(total)
        if start and "lag_investment" in plant:
            lags = first.investment, int(first.lag_investment)
            around = split(first.depreciated_violations)
            starts.append(sum(w * mass[AT[start, k, *lags]] for k, w in around))
        else:
            starts.append(sum(mass[AT[state]] for state in STATES if state[0] == start))
    prior = np.log(weights) + np.log(np.maximum(starts, 1e-300))
    return logsumexp(prior + choices) - (0 if joint else logsumexp(prior))


def regulator_log_likelihood(panel, coefficients):
    total = 0.0
    for _, plant in panel.groupby("plant"):
        cell = plant.iloc[0][["region", "sector", "gravity"]].to_dict()
        for row, (status, stock, lag, lag2) in walk(plant):
            x = {"depreciated_violations": stock, "lag_investment": lag, "lag2_investment": lag2}
            for event in ("inspection", "violation"):
                x[event] = getattr(row, event)
                total += log_ndtr(
                    (2 * x[event] - 1) * index(coefficients, event, status, cell, **x)
                )
            mean = index(coefficients, "fine", status, cell, **x)
            sigma, x["fine"] = coefficients["fine", NAMES[status], "sigma"], row.fine / 1e6
            if row.fine > 0:
                total -= ((x["fine"] - mean) / sigma) ** 2 / 2 + np.log(sigma)
            else:
                total += log_ndtr(-mean / sigma)
            z = [0, *(index(coefficients, f"to_{to}", status, cell, **x) for to in NAMES[1:])]
            total += z[NAMES.index(row.status)] - logsumexp(z)
    return total


def moments(moves, means, costs):
    """By interim state: rho, rho p, and rho p times E N and E N^2, tracking N's distribution."""
    _, p = solve(moves, means, costs)
    rho = steady_state(moves, p) @ moves
    counts = np.zeros((7, 161, 161))  # By investments so far, interim state at first, and state.
    counts[0] = NEXT[1]
    for _ in range(6):
        interim = counts @ moves
        counts = (interim * (1 - p)) @ NEXT[0] + np.roll((interim * p) @ NEXT[1], 1, axis=0)
    law, n = counts.sum(axis=2), np.arange(7)
    return np.array([rho, rho * p, rho * p * (n @ law), rho * p * (n**2 @ law)])
