"""The firm's problem of Chen (2018), in Numba. `panel.evaluate` is the one way in."""
