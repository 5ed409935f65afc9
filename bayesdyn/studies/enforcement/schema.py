"""The columns of a plant-quarter panel, a regulator's coefficients and pollution damages."""

from bayesdyn.studies.enforcement.grid import STATUSES
from bayesdyn.studies.enforcement.kernel.actions import EQUATIONS
from bayesdyn.tables import Column, Schema

CELL = ["region", "sector", "gravity"]

PANEL = Schema(
    "panel",
    [
        Column("plant", "id", "The plant."),
        Column("quarter", "period", "The quarter."),
        Column("region", "id", "The regulator's region."),
        Column("sector", "id", "The industry, such as a two-digit NAICS code."),
        Column("gravity", "id", "How grave a violation by this plant is expected to be."),
        Column("status", "category", "The status after the regulator's move.", choices=STATUSES),
        Column("inspection", "flag", "The plant was inspected."),
        Column("violation", "flag", "The plant received a notice of violation."),
        Column("fine", "number", "The fine, in dollars.", minimum=0),
        Column("investment", "flag", "The plant invested in abatement. Read as 0 in compliance."),
        Column(
            "depreciated_violations",
            "number",
            "The stock of violations at the end of the quarter. Read on a plant's first row only.",
            required=False,
            missing=True,
            minimum=0,
        ),
        Column(
            "lag_investment",
            "flag",
            "The plant invested in the quarter before. Read on a plant's first row only.",
            required=False,
            missing=True,
        ),
    ],
    key=("plant", "quarter"),
    constant=CELL,
)

COEFFICIENTS = Schema(
    "coefficients",
    [
        Column("equation", "category", "The regulator's action.", choices=EQUATIONS),
        Column("lagged_status", "category", "Last quarter's status.", choices=STATUSES),
        Column("term", "text", "The term, such as intercept or sector_22."),
        Column("value", "number", "The coefficient. Fines are in millions of dollars."),
    ],
    key=("equation", "lagged_status", "term"),
)

DAMAGES = Schema(
    "damages",
    [
        Column("region", "id", "The region, if damages vary by it.", required=False),
        Column("sector", "id", "The industry."),
        Column("gravity", "id", "The gravity, if damages vary by it.", required=False),
        Column("status", "category", "The plant's status.", choices=STATUSES),
        Column(
            "damage", "number", "Pollution damage, in dollars per plant and quarter.", minimum=0
        ),
    ],
    key=(*CELL, "status"),
)
