"""Gives each latent class the same number in every draw."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayesdyn.inference.parameters import WEIGHTS
from bayesdyn.inference.space import Draws

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model


def permute(model: "Model", draws: Draws, orders: np.ndarray) -> Draws:
    """In draw i, class k becomes what class `orders[i, k]` was."""
    rows = np.arange(len(orders))[:, None]
    by_class = {name for name, parameter in model.parameters.items() if parameter.by_class}
    return {name: x[rows, orders] if name in by_class else x for name, x in draws.items()}


def _features(model: "Model", draws: Draws) -> np.ndarray:
    """(draws, classes, features): the sampled values that tell classes apart."""
    columns = [
        draws[name].reshape(*draws[name].shape[:2], -1)
        for name, parameter in model.parameters.items()
        if parameter.by_class and parameter.prior and not parameter.latent
    ]
    return np.concatenate(columns, axis=2)


def align(model: "Model", draws: Draws, mode: Draws) -> Draws:
    """Match each draw's classes to the mode's, by least distance in standard deviations.

    The centres and spreads are then estimated from the matched draws, and the matching repeated.
    """
    if model.classes == 1:
        return draws
    features = _features(model, draws)
    center = _features(model, mode)[0]
    floor = 1e-12 * np.abs(features).max(axis=(0, 1)) + 1e-100  # A stuck chain has no spread.
    spread = np.broadcast_to(features.std(axis=(0, 1)), center.shape) + floor
    orders = np.empty((0, 0), dtype=int)
    for _ in range(20):
        cost = np.stack(
            [(((features - c) / s) ** 2).sum(axis=2) for c, s in zip(center, spread, strict=True)],
            axis=1,
        )
        previous, orders = orders, np.array([linear_sum_assignment(c)[1] for c in cost])
        if np.array_equal(previous, orders) or len(features) < 10:
            break
        matched = np.take_along_axis(features, orders[:, :, None], axis=1)
        center, spread = matched.mean(axis=0), matched.std(axis=0) + floor
    return permute(model, draws, orders)


def sort_keys(model: "Model", draws: Draws) -> np.ndarray:
    """(draws, classes): classes are numbered by rising key."""
    keys = model.class_key(draws)
    return -draws[WEIGHTS] if keys is None else keys


def number(model: "Model", draws: Draws, reference: Draws) -> Draws:
    """Number aligned classes by the mean of their key in `reference`."""
    if model.classes == 1:
        return draws
    order = np.argsort(sort_keys(model, reference).mean(axis=0), kind="stable")
    return permute(model, draws, np.tile(order, (len(draws[WEIGHTS]), 1)))
