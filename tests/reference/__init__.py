"""Slow, plain references, written apart from the kernels that they check."""
