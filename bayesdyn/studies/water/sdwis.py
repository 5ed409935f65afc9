"""EPA's Safe Drinking Water Information System (SDWIS) exports, turned into the panel."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdyn.errors import DataError, SpecificationError
from bayesdyn.studies.water.schema import MAX_YEARS, PROJECTS
from bayesdyn.tables import Column, Schema, Source, Table, read_raw, read_table

# Each column's headers in Federal Reporting Services and in Envirofacts, without underscores.
_HEADERS = {
    "system": ("system", "pwsid"),
    "kind": ("pwstype", "pwstypecode"),
    "health_based": ("ishealthbased", "ishealthbasedind"),
    "begin": ("complianceperiodbegindate", "complperbegindate"),
    "end": ("complianceperiodenddate", "complperenddate"),
    "resolved": ("rtcdate",),
    "reported": ("violationfirstreporteddate",),
}
_COMMUNITY = ("cws", "community water system")

_SYSTEMS = Schema(
    "systems",
    [
        Column("system", "id", "The PWS ID."),
        Column("kind", "text", "Only community systems are kept.", required=False),
    ],
)
_VIOLATIONS = Schema(
    "violations",
    [
        *_SYSTEMS.columns,
        Column("health_based", "flag", "Whether the violation is health-based."),
        Column("begin", "date", "The start of the compliance period."),
        Column("end", "date", "Its end.", missing=True),
        Column("resolved", "date", "The return to compliance.", required=False, missing=True),
        Column("reported", "date", "When it was first reported.", required=False, missing=True),
    ],
)
_PROJECTS = Schema(
    "projects",
    [
        Column("system", "id", "The PWS ID."),
        Column("year", "integer", "The year of approval."),
        Column("project", "category", "Its type.", choices=PROJECTS[1:]),
        Column("cost", "number", "In millions of dollars."),
    ],
)


def read_sdwis(
    violations: Source,
    systems: Source | Iterable[str] | None = None,
    projects: Source | None = None,
    years: Sequence[int] | None = None,
) -> pd.DataFrame:
    """The panel of community water systems, from a violation report or an Envirofacts table.

    A quarter is in violation if a health-based violation touches it. `systems` is a table or list
    of all systems, since an export omits those that never violate. `projects` lists every project
    of those years, with columns `system`, `year`, `project` and `cost`. `years` is the first and
    last year; by default, those that the export covers in full.
    """
    table = _read(violations, _VIOLATIONS)
    export = table.frame.reindex(columns=list(_HEADERS))
    first, last = _covered(export, table.origin) if years is None else _checked(years)
    # A return to compliance is sometimes dated just before the period that it closes.
    resolved = pd.to_datetime(export["resolved"])
    end = export["end"].fillna(resolved.mask(resolved < export["begin"], export["begin"]))
    counted = (export["health_based"] == 1) & _is_community(table.frame)
    table.require(
        ~(counted & (end < export["begin"])),
        "end",
        "the violation ends before it begins",
        "Correct its dates, or remove the row.",
    )
    ids = _systems(systems, table)
    unit = ids.get_indexer(export["system"].astype(str))
    begins = _quarter(export["begin"]) - 4 * first
    quarters = 4 * (last - first + 1)
    ends = (_quarter(end) - 4 * first).fillna(quarters)  # With no end, it is still open.
    counted &= (begins < quarters) & (ends >= 0)
    if (strangers := export["system"][counted & (unit < 0)].unique()).size:
        warnings.warn(
            f"{strangers.size:,} systems with health-based violations, such as {strangers[0]}, are "
            "not in `systems` and were left out. Add them there to keep them.",
            stacklevel=2,
        )
    counted &= unit >= 0
    changes = np.zeros((len(ids), quarters + 1), np.int32)
    np.add.at(changes, (unit[counted], begins[counted].clip(0).astype(int)), 1)
    np.add.at(changes, (unit[counted], (ends[counted] + 1).clip(0, quarters).astype(int)), -1)
    touched = changes.cumsum(axis=1)[:, :-1] > 0
    index = pd.MultiIndex.from_product([ids, range(first, last + 1)], names=["system", "year"])
    panel = pd.DataFrame({"violation_quarters": touched.reshape(-1, 4).sum(axis=1)}, index)
    if projects is not None:
        panel = panel.join(_pooled(projects, index)).fillna({"project": "none", "cost": 0.0})
    return panel.reset_index()


def _read(source: Source, schema: Schema) -> Table:
    raw = read_raw(source)
    found: dict[str, str] = {}
    for column in schema.columns:
        known = _HEADERS[column.name]
        known += tuple(prefix + name for prefix in ("violation", "watersystem") for name in known)
        names = [name for name in raw.frame if name.replace("_", "") in known]
        if names:
            found[column.name] = names[0]
        elif column.required:
            raise DataError(
                f"{raw.origin} is not an SDWIS table of {schema.name}: it has no column like "
                f"{' or '.join(_HEADERS[column.name])}. Export it again with every column."
            )
    return read_table(replace(raw, frame=raw.frame[list(found.values())]), schema, found)


def _is_community(frame: pd.DataFrame) -> np.ndarray:
    if "kind" not in frame:
        return np.ones(len(frame), dtype=bool)
    return frame["kind"].str.lower().isin(_COMMUNITY).to_numpy()


def _quarter(dates: pd.Series) -> pd.Series:
    return 4 * dates.dt.year + dates.dt.quarter - 1


def _checked(years: Sequence[int]) -> tuple[int, int]:
    span = np.ravel(years)
    if span.dtype.kind not in "iu" or not span.size or not 0 <= span[-1] - span[0] < MAX_YEARS:
        raise SpecificationError(f"years must be a first and a last year, not {years!r}.")
    return int(span[0]), int(span[-1])


def _covered(export: pd.DataFrame, origin: str) -> tuple[int, int]:
    """A quarter is reported in the next, so the year of the latest report is never complete."""
    if export["reported"].isna().all():
        return _checked([export["begin"].min().year, export["begin"].max().year])
    first, last = export["reported"].min().year, export["reported"].max().year - 1
    if last < first:
        raise DataError(f"{origin} covers no whole year. Export more, or give years=(first, last).")
    return first, last


def _systems(source: Source | Iterable[str] | None, violations: Table) -> pd.Index:
    if source is None:
        warnings.warn(
            "Systems that never had a violation of any kind are not in the export, so the panel "
            "overstates violations. Pass `systems`, the state's list of all its systems.",
            stacklevel=3,
        )
        table = violations
    elif isinstance(source, Iterable) and not isinstance(source, str | pd.DataFrame):
        table = _read(pd.DataFrame({"system": list(source)}), _SYSTEMS)
    else:
        table = _read(source, _SYSTEMS)
    ids = table.frame["system"][_is_community(table.frame)].astype(str)
    if ids.empty:
        raise DataError(f"{table.origin} has no community water system. Check the export's filter.")
    return pd.Index(ids.unique()).sort_values()


def _pooled(source: Source, index: pd.MultiIndex) -> pd.DataFrame:
    """A year's projects pooled by type, and the type that cost more (Sileo 2023, footnote 31)."""
    table = read_table(source, _PROJECTS)
    frame = table.frame.astype({"system": str})
    table.require(
        frame["cost"] > 0, "cost", "a project needs a cost above 0", "Correct or drop it."
    )
    outside = np.flatnonzero(~pd.MultiIndex.from_frame(frame[["system", "year"]]).isin(index))
    if outside.size:
        warnings.warn(
            f"{table.origin}: {outside.size:,} of {len(frame):,} projects, first on "
            f"{table.place(table.first(outside))}, belong to systems or years outside the panel "
            "and were left out.",
            stacklevel=3,
        )
    totals = frame.groupby(["system", "year", "project"], as_index=False)["cost"].sum()
    larger = totals.sort_values("cost", kind="stable").drop_duplicates(
        ["system", "year"], keep="last"
    )
    return larger.set_index(["system", "year"])
