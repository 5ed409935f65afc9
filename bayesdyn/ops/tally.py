"""A panel's log likelihood from a table of log probabilities and the counts of its cells."""

from typing import Any

import numpy as np
from scipy import sparse

from bayesdyn.kernels import tally as kernels
from bayesdyn.ops.kernel import KernelOp

_tally = KernelOp(kernels.forward, kernels.backward, gradients=1, outputs=(1,))


def tally(counts: sparse.csr_array, cells: Any) -> Any:
    """`counts @ cells`, where a cell that is never counted may be -inf."""
    indices = (part.astype(np.uint64) for part in (counts.indptr, counts.indices))
    return _tally(cells, *indices, counts.data.astype(float))
