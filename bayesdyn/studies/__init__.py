"""One package per model. None imports another."""
