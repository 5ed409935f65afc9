"""The columns of a monitoring panel. Which agencies it has is read from its headers."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from bayesdyn.errors import DataError
from bayesdyn.tables import Column, Schema, Source, Table, read_raw, read_table


def _report(name: str, doc: str) -> Column:
    return Column(name, "number", doc, required=False, missing=True, minimum=0)


def _flag(name: str, doc: str) -> Column:
    return Column(name, "flag", doc, required=False)


def _count(name: str, doc: str) -> Column:
    return Column(name, "integer", doc, required=False, minimum=0)


_BY_AGENCY = {
    "inspections_": (_count, "Inspections by {} in the period"),
    "fines_": (_count, "Fines by {} in the period"),
    "actions_": (_count, "Orders, threats and fines by {} in the period"),
    "sampled_bod5_": (_report, "BOD5 in the sample taken by {}, mg/l"),
}
_KEYS = (
    Column("plant", "id", "The plant"),
    Column("month", "period", "The period: a month, a quarter, a year or a running number"),
)
_SHARED = (
    _report("bod5", "Reported biological oxygen demand, mg/l"),
    _report("flow", "Reported effluent, m3 a day"),
    _report("price", "Price of the plant's product"),
    _report("labor", "Labour employed"),
    _report("water", "Water used"),
    _report("energy", "Energy used"),
    _report("limit", "The limit in force, mg/l; blank where there is none"),
    Column("violation", "flag", "Used in place of bod5 > limit", required=False, missing=True),
    _flag("priority", "A priority plant"),
    _flag("tannery", "A tannery"),
    _flag("wool", "A wool washer"),
    _flag("stream", "Discharges to a stream"),
    _flag("technology", "Has installed new treatment"),
    _count("reporting_failures", "Reports missed in the last two reporting periods"),
    Column("production_index", "number", "Industrial production", required=False, minimum=0),
    _flag("campaign", "The city's special campaigns, 1997-98"),
    _flag("during_plan", "The pollution reduction plan, to December 1999"),
    _flag("carrasco", "A plant of the Carrasco basin, in 1999"),
)
# Headers that are understood where the usual one is absent.
_STAND_INS = {
    "month": ("period", "date", "quarter", "year"),
    "inspections_regulator": ("inspections", "inspection"),
    "actions_regulator": ("actions", "enforcement_actions", "enforcement_action"),
    "fines_regulator": ("fines",),
}


def schema_for(names: Iterable[str]) -> Schema:
    """The schema of a table with these column names."""
    by_agency = [
        make(name, doc.format(name.removeprefix(prefix)))
        for name in dict.fromkeys(names)
        for prefix, (make, doc) in _BY_AGENCY.items()
        if name.startswith(prefix)
    ]
    columns = (*_KEYS, *by_agency, *_SHARED)
    return Schema("panel", columns, key=("plant", "month"), extras=True, consecutive=True)


_AGENCIES = ("imm", "dca", "seinco")
PANEL = schema_for(
    [
        *(f"inspections_{agency}" for agency in _AGENCIES),
        *("fines_imm", "actions_dca"),
        *(f"sampled_bod5_{agency}" for agency in _AGENCIES),
    ]
)


def read_panel(source: Source, columns: Mapping[str, str] | None = None) -> Table:
    """Read and check a panel, with whatever agencies it has."""
    raw = read_raw(source)
    mapping = dict(columns or {})
    taken = {theirs.lower() for theirs in mapping.values()}
    names = [*mapping, *(name for name in raw.frame if name not in taken)]
    named_agency = any(name.startswith("inspections_") for name in names)
    notes = []
    for ours, candidates in _STAND_INS.items():
        theirs = next((name for name in candidates if name in names), None)
        if theirs and ours not in names and (ours == "month" or not named_agency):
            mapping[ours] = theirs
            notes.append(f"The column {theirs!r} is read as {ours}.")
    names += mapping
    table = read_table(replace(raw, notes=[*raw.notes, *notes]), schema_for(names), mapping)
    if not any(name.startswith("inspections_") for name in table.frame):
        raise DataError(
            f"{table.origin} has no column of inspections. Give one per agency, named like "
            "inspections_city, or say which it is with columns={'inspections_city': 'YOURS'} "
            "(in the command, --column inspections_city=...)."
        )
    return table
