"""Dense logit dynamic choice and a hidden Markov likelihood, as a textbook would give them."""

from itertools import product

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax


def values(utility, transitions, discount):
    """Policy iteration on the values themselves."""
    v = np.zeros(len(utility))
    for _ in range(60):
        q = utility + discount * (transitions @ v).T
        chain = np.einsum("sa,ast->st", softmax(q, axis=1), transitions)
        v = v + np.linalg.solve(np.eye(v.size) - discount * chain, logsumexp(q, axis=1) - v)
    return v


def log_probabilities(utility, transitions, discount):
    v = values(utility, transitions, discount)
    return log_softmax(utility + discount * (transitions @ v).T, axis=1)


def steady_state(probabilities, transitions):
    chain = np.einsum("sa,ast->st", probabilities, transitions)
    system = np.vstack([chain.T - np.eye(len(chain)), np.ones(len(chain))])
    return np.linalg.lstsq(system, np.eye(len(system))[-1], rcond=None)[0]


def hidden_log_likelihood(initial, transitions, actions, log_emission):
    """The sum over every path of hidden states."""
    units, periods, states = log_emission.shape
    result = np.full(units, -np.inf)
    with np.errstate(divide="ignore"):
        for unit, path in product(range(units), product(range(states), repeat=periods)):
            term = np.log(initial[path[0]]) + log_emission[unit, range(periods), path].sum()
            term += np.log(transitions[actions[unit, : periods - 1], path[:-1], path[1:]]).sum()
            result[unit] = np.logaddexp(result[unit], term)
    return result


def bus_problem(replacement_cost, maintenance_cost, increments, states=90):
    transitions = np.zeros((2, states, states))
    for state, (step, chance) in product(range(states), enumerate(increments)):
        transitions[0, state, min(state + step, states - 1)] += chance
        transitions[1, state, step] += chance
    keep = -0.001 * maintenance_cost * np.arange(states)
    return np.column_stack([keep, np.full(states, -replacement_cost)]), transitions
