"""The four tables of the macro study."""

from collections.abc import Sequence

from bayesdyn.studies.macro.published import ELASTICITIES
from bayesdyn.tables import Column, Schema


def plant_schema(
    labor: Sequence[str] = ("labor",), logs: bool = False, inputs: bool = True
) -> Schema:
    """The plant panel, in levels or in logs. `inputs` says whether those columns are required."""

    def level(name: str, doc: str, required: bool = True) -> Column:
        return Column(name, "number", doc, required, missing=True, minimum=None if logs else 0)

    return Schema(
        "plants",
        [
            Column("plant", "id", "The plant."),
            Column("year", "integer", "The calendar year."),
            Column("sector", "id", "The plant's sector. Without it there is one.", required=False),
            level("output", "Real gross output, or value added with value_added=True."),
            level("capital", "Real capital in place.", inputs),
            *(level(name, "Workers or hours.", inputs) for name in labor),
            level("materials", "Real materials, energy included.", inputs),
            level("releases", "Toxic releases, weighted by toxicity.", required=False),
            level("revenue", "Revenue. By default, output.", required=False),
            level("investment", "Real investment, for regressions= only.", required=False),
            Column(
                "weight",
                "number",
                "The row's weight in the regressions on regulation. By default, 1.",
                required=False,
                minimum=0,
            ),
        ],
        key=("plant", "year"),
        constant=("sector",),
    )


REGULATION = Schema(
    "regulation",
    [
        Column("sector", "id", "The sector. Without it one index serves all.", required=False),
        Column("year", "integer", "The calendar year, with no gaps."),
        Column("epa_index", "number", "The stock of rules, on any scale.", minimum=0),
    ],
    key=("sector", "year"),
    consecutive=True,
)

SECTOR_TABLE = Schema(
    "sectors",
    [
        Column("sector", "id", "The sector. Published estimates go by three-digit NAICS code."),
        Column("name", "text", "The sector in words.", required=False, missing=True),
        Column("consumption_share", "number", "Household spending, on any scale.", minimum=0),
        Column("release_share", "number", "Releases in the first year, on any scale.", minimum=0),
        *(
            Column(name + suffix, "number", doc, required=False, missing=True, minimum=0)
            for name in ELASTICITIES
            for suffix, doc in (
                ("", "An outside estimate, in place of the published one."),
                ("_se", "Its standard error."),
            )
        ),
    ],
    key=("sector",),
)

INPUT_OUTPUT = Schema(
    "input_output",
    [
        Column("buyer", "id", "The sector that buys."),
        Column("seller", "id", "The sector that sells."),
        Column("value", "number", "Purchases, on any scale. An absent pair is 0.", minimum=0),
    ],
    key=("buyer", "seller"),
)
