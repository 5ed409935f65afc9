"""The Numba code of the plant's problem, which solves four cells at once.

From the bottom up: `lanes` (vector instructions), `blocks` and `band` (linear algebra), `chain`
and `bellman` (one class in one tile of cells), then the kernels that Python calls: `actions`,
`likelihood` and `steady`.
"""
