"""Phase II: the fixed point of `step`, and its gradient by implicit differentiation.

Both iterations use Anderson's acceleration over the last three iterates. Where that stalls, they
go on by damped steps: full ones can oscillate in a cell where sulfur reaches its floor.
"""

import numpy as np

from bayesdyn.kernels.jit import kernel
from bayesdyn.studies.allowances.kernel.expectation import expect, transposed
from bayesdyn.studies.allowances.kernel.layout import (
    NOT_CONCAVE,
    NOT_CONVERGED,
    PHASE_TWO,
    SOLVED,
    Firm,
)
from bayesdyn.studies.allowances.kernel.step import floor_values, step, step_back

_ACCELERATED = 60  # Later iterations are damped, which is slower and surer.
_LIMIT = 5000


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for h in range(source.shape[0]):
        for i in range(source.shape[1]):
            target[h, i] = source[h, i]


@kernel
def _accelerate(
    count: int, images: np.ndarray, residuals: np.ndarray, gram: np.ndarray, point: np.ndarray
) -> float:
    """Move `point`, whose image is images[count % 3], on. Returns its squared residual."""
    new, old, older = count % 3, max(count - 1, 0) % 3, max(count - 2, 0) % 3
    nn, no, nq = 0.0, 0.0, 0.0
    for h in range(point.shape[0]):
        for i in range(point.shape[1]):
            residuals[new, h, i] = images[new, h, i] - point[h, i]
        for i in range(point.shape[1]):
            residual = residuals[new, h, i]
            nn += residual * residual
            no += residual * residuals[old, h, i]
            nq += residual * residuals[older, h, i]
    oo, oq, qq = gram[0], gram[1], gram[2]
    gram[0], gram[1], gram[2] = nn, no, oo
    if count >= _ACCELERATED:
        share = 0.5 / np.sqrt(count // _ACCELERATED)
        for h in range(point.shape[0]):
            for i in range(point.shape[1]):
                point[h, i] += share * residuals[new, h, i]
        return nn
    a, b = 0.0, 0.0
    if count > 0 and nn < oo:
        aa, ab, bb = nn - 2.0 * no + oo, nn - no - nq + oq, nn - 2.0 * nq + qq
        determinant = aa * bb - ab * ab
        if count > 1 and min(aa, bb) > 1e-10 * nn and determinant > 1e-10 * aa * bb:
            a = ((nn - no) * bb - (nn - nq) * ab) / determinant
            b = ((nn - nq) * aa - (nn - no) * ab) / determinant
        elif aa > 1e-10 * nn:
            a = (nn - no) / aa
    for h in range(point.shape[0]):
        for i in range(point.shape[1]):
            image = images[new, h, i]
            point[h, i] = (1.0 - a - b) * image + a * images[old, h, i] + b * images[older, h, i]
    return nn


@kernel
def fixed_point(
    firm: Firm, option: int, weights: np.ndarray, lam: np.ndarray, m: np.ndarray, cell: np.ndarray
) -> int:
    """Iterate from the table in `lam` until its root mean square change is within tolerance."""
    heat, heat_weights = firm.heat[1], firm.heat_weights[2]
    switch_heat, allocation = firm.switch_heat[option], firm.next_allocation[PHASE_TWO]
    t, states, prices = firm.terms, firm.states, firm.nodes.size
    floor = floor_values(t, states, heat, switch_heat)
    nodes, size = lam.shape
    images, residuals = np.empty((3, nodes, size)), np.empty((3, nodes, size))
    gram, work = np.zeros(3), np.empty((3, size))
    for count in range(_LIMIT):
        image = images[count % 3]
        expect(lam, heat_weights, weights, image, m)
        concave = step(
            t, states, prices, heat, switch_heat, allocation, floor, m, cell, work, image
        )
        change = _accelerate(count, images, residuals, gram, lam)
        if change <= lam.size * firm.tolerance**2:
            copy(image, lam)
            return SOLVED if concave else NOT_CONCAVE
        if not change < np.inf:
            break
    return NOT_CONVERGED


@kernel
def fixed_point_back(
    firm: Firm,
    weights: np.ndarray,
    linear: np.ndarray,
    cell: np.ndarray,
    target: float,
    lam_bar: np.ndarray,
    m_bar: np.ndarray,
) -> int:
    """Turn the direct gradients in the tables `lam` and `m` into total ones, in place.

    Stops when the squared change is within `target`.
    """
    heat_weights, back = transposed(firm.heat_weights[2]), transposed(weights)
    prices = firm.nodes.size
    nodes, size = lam_bar.shape
    images, residuals = np.empty((3, nodes, size)), np.empty((3, nodes, size))
    gram, work = np.zeros(3), np.empty((nodes, size))
    source, through = np.empty((nodes, size)), np.empty((nodes, size))
    step_back(lam_bar, linear, cell, prices, m_bar)
    copy(m_bar, source)
    for count in range(_LIMIT):
        image = images[count % 3]
        expect(m_bar, heat_weights, back, work, through)
        copy(source, image)
        step_back(through, linear, cell, prices, image)
        change = _accelerate(count, images, residuals, gram, m_bar)
        if change <= target:
            expect(m_bar, heat_weights, back, work, through)
            for h in range(nodes):
                for i in range(size):
                    lam_bar[h, i] += through[h, i]
            return SOLVED
        if not change < np.inf:
            break
    return NOT_CONVERGED
