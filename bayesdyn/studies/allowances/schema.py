"""The tables of the study. Money is in dollars of one year, and heat in trillion Btu (TBtu)."""

from functools import partial

from bayesdyn.tables import Column, Schema

FIRST_YEAR, SWITCH_YEAR, PHASE_TWO_YEAR = 1995, 1999, 2000
CHOICES = ("sulfur", "net_purchase", "next_vintage_purchase")

_FIRM = Column("firm", "id", "The firm.")
_optional = partial(Column, required=False, missing=True)

PANEL = Schema(
    "panel",
    [
        _FIRM,
        Column("year", "integer", "The compliance year.", minimum=FIRST_YEAR, maximum=2100),
        Column("heat_input", "number", "Heat of the units that comply, in TBtu.", minimum=0),
        Column("allocation", "number", "Allowances allocated for the year, in tons.", minimum=0),
        Column(
            "stock",
            "number",
            "Allowances held at the start of the year, before the allocation; may be negative.",
            missing=True,
        ),
        Column(
            "sulfur",
            "number",
            "Sulfur of the coal at bituminous units, in lb SO2/MMBtu.",
            missing=True,
        ),
        Column("net_purchase", "number", "Tons bought less tons sold, usable now.", missing=True),
        _optional("next_vintage_purchase", "number", "The same, of next year's vintage."),
        _optional("emissions", "number", "Tons of SO2.", minimum=0),
    ],
    key=("firm", "year"),
    consecutive=True,
)

PRICES = Schema(
    "prices",
    [
        Column("year", "integer", "The year.", minimum=1900, maximum=2200),
        Column("month", "integer", "The month.", required=False, minimum=1, maximum=12),
        Column("price", "number", "Dollars for a ton of SO2.", missing=True, minimum=0),
    ],
    key=("year", "month"),
)

FIRMS = Schema(
    "firms",
    [
        _FIRM,
        _optional("capacity_mw", "number", "Coal capacity, in MW.", minimum=0),
        _optional("deregulated", "flag", "1 if its state deregulated the wholesale market."),
        _optional("revenue", "number", "Yearly revenue, in dollars.", minimum=0),
        _optional("damage", "number", "Harm done by a ton of its SO2, in dollars."),
        _optional("allocation2", "number", "The allocation it expects from 2000.", minimum=0),
        _optional("coal_linear", "number", "Cents/MMBtu of coal price per unit of sulfur."),
        _optional("coal_quadratic", "number", "The same, per unit of its square.", minimum=1e-6),
        _optional("sub_sulfur", "number", "Sulfur of sub-bituminous coal.", minimum=0),
        _optional("sub_premium", "number", "Its price premium, in cents/MMBtu."),
        *(
            column
            for prefix, phase in (("heat", "Phase I"), ("heat2", "Phase II"))
            for column in (
                _optional(f"{prefix}_intercept", "number", f"Heat's {phase} autoregression, TBtu."),
                _optional(f"{prefix}_slope", "number", "Its slope.", minimum=-0.99, maximum=0.99),
                _optional(f"{prefix}_sd", "number", "Its shock's standard deviation.", minimum=0),
            )
        ),
        _optional("heat_ratio", "number", "Heat of all units over that of Phase I's.", minimum=0),
    ],
    key=("firm",),
    extras=True,
)

OPTIONS = Schema(
    "options",
    [
        _FIRM,
        Column("option", "integer", "Each includes those before it.", minimum=1, maximum=20),
        Column("switch_mw", "number", "Capacity switched to sub-bituminous coal.", minimum=0),
        Column("switch_heat", "number", "Its heat, in TBtu a year.", minimum=0),
        Column("chosen", "flag", "1 for the option taken; all 0 if the firm did not switch."),
    ],
    key=("firm", "option"),
    consecutive=True,
)

SHIPMENTS = Schema(
    "shipments",
    [
        Column("plant", "id", "The plant that received the coal."),
        Column("year", "integer", "The year."),
        Column("month", "integer", "The month.", minimum=1, maximum=12),
        Column("county", "id", "The county of the mine."),
        Column("coal_price", "number", "Delivered price, in cents/MMBtu.", minimum=0),
        Column("sulfur", "number", "Sulfur, in lb SO2/MMBtu.", minimum=0),
        Column("ash", "number", "Ash content.", required=False),
        Column("heat_content", "number", "Heat content.", required=False),
        Column("distance", "number", "Distance from mine to plant.", required=False),
    ],
)

HEAT = Schema(
    "heat",
    [
        _FIRM,
        Column("phase", "integer", "1: the Phase I units; 2: all units.", minimum=1, maximum=2),
        Column("year", "integer", "The year."),
        Column("heat_input", "number", "Heat, in TBtu.", minimum=0),
    ],
    key=("firm", "phase", "year"),
)
