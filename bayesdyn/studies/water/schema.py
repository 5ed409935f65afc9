"""The panel's columns, and the rules between them."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from bayesdyn.tables import Column, Schema, Source, Table, read_table

PROJECTS = ("none", "proactive", "reactive")
MAX_YEARS = 200

PANEL = Schema(
    "panel",
    [
        Column("system", "id", "The water system."),
        Column("year", "integer", "The calendar year. A system may skip years."),
        Column(
            "violation_quarters",
            "integer",
            "Quarters of the year with a health-based violation. Blank if not known.",
            missing=True,
            minimum=0,
            maximum=4,
        ),
        Column(
            "project",
            "category",
            "The type of project approved in the year. Blank or absent if not known.",
            required=False,
            missing=True,
            choices=PROJECTS,
        ),
        Column(
            "cost",
            "number",
            "The project's cost in millions of dollars. 0 or blank without a project.",
            required=False,
            missing=True,
            minimum=0,
        ),
    ],
    key=("system", "year"),
    repeated=(
        "Keep one row for each system and year. Sileo (2023, footnote 31) pools a year's projects "
        "by type and keeps the type that cost more; water.read_sdwis does the same."
    ),
)


def completed(table: Table) -> pd.DataFrame:
    """The panel with both optional columns, once its projects and costs are seen to agree."""
    frame = table.frame.copy(deep=False)
    if "project" not in frame:
        frame["project"] = pd.Series(index=frame.index, dtype="str")
    frame["cost"] = frame["cost"].fillna(0.0) if "cost" in frame else 0.0
    invested = frame["project"].isin(PROJECTS[1:])
    table.require(
        ~invested | (frame["cost"] > 0),
        "cost",
        "a project needs a cost above 0",
        "Give its cost in millions of dollars, or leave `project` blank to treat it as unknown.",
    )
    table.require(
        invested | (frame["cost"] == 0),
        "cost",
        "there is a cost but no proactive or reactive project",
        "Give the project's type in the column `project`, or make the cost 0 or blank.",
    )
    table.require(
        frame["cost"] < 20_000,
        "cost",
        "this is over 20 billion dollars",
        "Give costs in millions of dollars.",
    )
    table.require(
        (frame["year"] - frame["year"].median()).abs() <= MAX_YEARS / 2,
        "year",
        f"this is over {MAX_YEARS // 2} years from the panel's middle year",
        "Write every year in full, such as 2007.",
    )
    return frame


def read_panel(source: Source, columns: Mapping[str, str] | None = None) -> Table:
    """The panel, with any further columns."""
    return read_table(source, replace(PANEL, extras=True), columns)
