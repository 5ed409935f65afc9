"""Default parameter values, and the test statistics that the chapter prints."""

from typing import Any

import pandas as pd

from bayesdyn.studies.monitoring.equations import INSPECTION_REGRESSORS

# The chapter prints no coefficients. These are NOT estimates: they were chosen so that simulated
# panels give its counts of inspections and fines, and its test statistics.
PUBLISHED: dict[str, Any] = {
    "imm": pd.Series(
        [-0.15, -0.002, -0.1, 0.4, 0.01, 0.1, 0.5, -0.2, 0.1, 0.6, 0.3, 0.3],
        INSPECTION_REGRESSORS["imm"],
    ),
    "imm_constant": -2.61,  # -1.85 at others_imm = 120 and production_index = 100.
    "imm_initial": 0.0,
    "imm_plant_sd": 0.5,
    "dca": pd.Series([0.1, 0.0, 0.3, 0.0, 1.5, 0.3, 0.3, 0.3], INSPECTION_REGRESSORS["dca"]),
    "dca_constant": -3.65,
    "dca_initial": 0.0,
    "dca_plant_sd": 0.7,
    "seinco": pd.Series([-0.2, 0.05, 0.0, 0.0, 0.8, 0.3, 0.3], INSPECTION_REGRESSORS["seinco"]),
    "seinco_constant": -1.0,
    "seinco_plant_sd": 0.5,
    "pollution": pd.Series(
        {
            "log_price": 0.1,
            "log_labor": 0.2,
            "log_water": -0.1,
            "log_energy": 0.1,
            "log_flow": -0.2,
            "technology": -0.6,
            "probability_imm": -0.5,
            "probability_dca": -0.3,
            "probability_seinco": 0.0,
            "past_inspections_imm": -0.04,
            "past_inspections_dca": -0.03,
            "past_fines_imm": -0.15,
            "past_actions_dca": -0.05,
            "during_plan": 0.15,
        }
    ),
    "rho_mean": 0.42,
    "rho_sd": 0.2,
    "log_sigma_mean": -0.5,
    "log_sigma_sd": 0.4,
}

# The statistics on the Montevideo panel, with their degrees of freedom as printed.
MONTEVIDEO_TESTS = {
    "hausman_imm": "98.7 (9)",
    "hausman_dca": "91.48 (6)",
    "hausman_seinco": "238.6 (4)",
    "chow_plant_effects": "71.69 (73, 2705)",
    "durbin_watson": "1.2812",
    "chow_rho": "1.4509 (146, 3034)",
    "bartlett": "1194.6 (73)",
    "levene": "8.3630 (73, 2812)",
    "brown_forsythe": "6.9412 (73, 2812)",
}
