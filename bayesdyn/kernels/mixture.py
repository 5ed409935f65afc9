"""A finite mixture over latent classes, row by row."""

import numpy as np

from bayesdyn.kernels import simd
from bayesdyn.kernels.jit import kernel


@kernel
def forward(log_weights: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log sum_k exp(log_weights[k] + terms[k, row]), and each class's share of that sum."""
    classes, rows = terms.shape
    top = np.full(rows, -1e300)
    for k in range(classes):
        for i in range(rows):
            term = log_weights[k] + terms[k, i]
            top[i] = term if term > top[i] else top[i]
    shares = np.empty((classes, rows))
    total = np.zeros(rows)
    for k in range(classes):
        for i in range(rows):
            shares[k, i] = simd.exp(log_weights[k] + terms[k, i] - top[i])
            total[i] += shares[k, i]
    for i in range(rows):
        top[i] += simd.log(total[i])
        total[i] = 1.0 / total[i] if total[i] > 0.0 else 0.0
    for k in range(classes):
        for i in range(rows):
            shares[k, i] *= total[i]
    return top, shares


@kernel
def backward(
    cotangent: np.ndarray,
    log_weights: np.ndarray,
    terms: np.ndarray,
    value: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    classes, rows = terms.shape
    d_weights = np.empty(classes)
    d_terms = np.empty((classes, rows))
    for k in range(classes):
        total = 0.0
        for i in range(rows):
            d_terms[k, i] = cotangent[i] * shares[k, i]
            total += d_terms[k, i]
        d_weights[k] = total
    return d_weights, d_terms
