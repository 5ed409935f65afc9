"""The panel: one row per bus and month."""

from bayesdyn.tables import Column, Schema

PANEL = Schema(
    "panel",
    [
        Column("bus", "id", "The bus."),
        Column("period", "period", "The month."),
        Column("state", "integer", "Miles since the last new engine, in bins of 5,000.", minimum=0),
        Column("replace", "flag", "1 in the last month before a new engine."),
        Column("increment", "integer", "Bins that led into this row.", minimum=0, maximum=1000),
    ],
    key=("bus", "period"),
)
