"""Estimates from Chen (2018)."""

import numpy as np

# Tables 6 and 7. The paper's mean trade error of 0.225 is a standard deviation of 0.282. It gives
# no value for the last two, which are our own.
PUBLISHED = {
    "belief_intercept": 61.13,
    "belief_intercept_trend": 14.979,
    "belief_slope": 0.478,
    "belief_slope_trend": -0.101,
    "belief_sd": 28.66,
    "belief2_intercept": 220.19,
    "belief2_slope": -0.435,
    "belief2_sd": 29.69,
    "capital_weight": 0.847,
    "allowance_weight": 0.636,
    "trade_cost": 5.72e-5,
    "trade_error": 0.282,
    "trade_error_floor": 20000.0,
    "sulfur_error": 0.3,
}

# Table 5: the price of coal in its sulfur.
COAL = {"coal_linear": -7.693, "coal_quadratic": 0.641}

# Tables 3 and 7, the process that prices followed: intercept, its trend, slope, its trend, and the
# shock's standard deviation. The second is for Phase II, where the trends have ended.
FULL_INFORMATION = (
    np.array([-15.39, 81.16, 0.871, -0.463, 23.04]),
    np.array([250.08, 0.0, -0.721, 0.0, 24.31]),
)
