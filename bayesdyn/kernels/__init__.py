"""Numba kernels: arrays in, arrays out. They release the GIL and start no threads."""
