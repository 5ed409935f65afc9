"""Rust (1987), Table IX, group 4, at a discount of 0.9999."""

import numpy as np

PUBLISHED = {"replacement_cost": 10.0749, "maintenance_cost": 2.2931}
INCREMENTS = np.array([1682, 2555, 55]) / 4292  # That group's sample shares.
