"""Checks the tables against each other, and gathers what is constant for each firm."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesdyn.errors import DataError, SpecificationError, check_names
from bayesdyn.studies.allowances.first_stage import HeatProcess, fit_heat
from bayesdyn.studies.allowances.schema import PHASE_TWO_YEAR, SWITCH_YEAR
from bayesdyn.studies.allowances.settings import Settings
from bayesdyn.tables import Table

HEAT = [f"heat_{part}" for part in HeatProcess._fields]
HEAT2 = [f"heat2_{part}" for part in HeatProcess._fields]
_PHASE_TWO_SHARE = 1.2 / 2.5  # The allocation fell from 2.5 to 1.2 lb/MMBtu of base-year heat.
_MOST_HEAT = 1e5  # TBtu. All coal burnt in the United States in a year was about 20,000.


def is_phase_one(panel: pd.DataFrame) -> pd.Series:
    """By row: whether the firm has a positive allocation before 2000."""
    allocated = (panel.allocation > 0) & (panel.year < PHASE_TWO_YEAR)
    return allocated.groupby(panel.firm, sort=False).transform("any")


def complies(panel: pd.DataFrame) -> pd.Series:
    """By row: false only for an entrant in 1999."""
    return is_phase_one(panel) | (panel.year >= PHASE_TWO_YEAR)


def check_panel(table: Table) -> None:
    panel = table.frame
    first, active = ~panel.firm.duplicated(), complies(panel)
    table.require(
        ~first | panel.stock.notna(), "stock", "a firm's first row needs its stock",
        "Fill it in; 0 if the firm held none",
    )  # fmt: skip
    table.require(
        panel.heat_input < _MOST_HEAT, "heat_input", "too large for trillions of Btu",
        "Divide MMBtu by a million",
    )  # fmt: skip
    table.require(
        active | (panel.year == SWITCH_YEAR), "year",
        "a firm with no allocation before 2000 has no choices before 1999",
        "Remove its earlier rows; their heat can go in the heat table",
    )  # fmt: skip
    table.require(
        active | ~(panel.stock < 0), "stock", "an entrant cannot owe allowances in 1999",
        "Record a sale of the next vintage under next_vintage_purchase",
    )  # fmt: skip
    unused = int((~active & (panel.sulfur.notna() | (panel.net_purchase.abs() > 0))).sum())
    if unused:
        table.notes.append(
            f"Entrants did not comply in 1999: {unused} rows' sulfur and net_purchase are not used."
        )


def of_panel(table: Table | None, ids: pd.Index, complete: bool = False) -> pd.DataFrame | None:
    """A side table's rows for the panel's firms, with `firm` as a position among `ids`."""
    if table is None:
        return None
    position = ids.astype(str).get_indexer(table.frame.firm.astype(str))
    remedy = "Spell each firm as the panel does"
    table.require((position >= 0).any(), "firm", "none of these firms is in the panel", remedy)
    if complete and len(absent := np.setdiff1d(np.arange(len(ids)), position)):
        raise DataError(
            f"{table.origin}, column 'firm': no row for firm {ids[absent[0]]} of the panel "
            f"({len(absent)} in all). Add a row for each; its other cells may be blank."
        )
    if (position < 0).any():
        others = table.frame.firm[position < 0].unique()
        table.notes.append(
            f"{len(others)} firms are not in the panel and are not used, such as {others[0]}."
        )
    return table.frame.assign(firm=position)[position >= 0]


def check_options(table: Table) -> None:
    frame = table.frame
    by_firm = frame.groupby("firm", sort=False)
    table.require(
        frame.option == by_firm.cumcount() + 1, "option", "a firm's options must start from 1",
        "Number them 1, 2, ...; option 0, no switch, needs no row",
    )  # fmt: skip
    for name in ("switch_mw", "switch_heat"):
        table.require(
            ~(by_firm[name].diff() < 0), name, "less than in the option before",
            "Options are cumulative: give the total switched under each",
        )  # fmt: skip
    table.require(
        by_firm.chosen.cumsum() * frame.chosen <= 1, "chosen", "the firm chose another option too",
        "Mark only the largest option that it took",
    )  # fmt: skip


def constants(
    tables: Mapping[str, Table], coal: Mapping[str, float], settings: Settings
) -> pd.DataFrame:
    """A row for each firm: what the firms table gives, and the rest fitted or by default."""
    panel = tables["panel"].frame
    panel = panel.assign(phase_one=is_phase_one(panel))
    ids = pd.Index(panel.firm.unique(), name="firm")
    given = of_panel(tables.get("firms"), ids, complete=True)
    given = pd.DataFrame(index=range(len(ids))) if given is None else given.set_index("firm")
    if "firms" in tables:
        for names in (HEAT, HEAT2):
            present = tables["firms"].frame.reindex(columns=names).notna()
            for name in names:
                tables["firms"].require(
                    present[name] | ~present.any(axis=1), name, "only part of a heat process",
                    f"Give all of {', '.join(names)}, or none to have them fitted",
                )  # fmt: skip
    history = of_panel(tables.get("heat"), ids)
    histories = {} if history is None else dict(iter(history.groupby(["firm", "phase"])))
    defaults = {**coal, "sub_sulfur": settings.sub_sulfur, "sub_premium": settings.sub_premium}
    records = []
    for f, (_, rows) in enumerate(panel.groupby("firm", sort=False)):
        own = given.loc[f].dropna().to_dict()
        phase_one, late = bool(rows.phase_one.iloc[0]), rows.year >= PHASE_TWO_YEAR
        heat = [histories.get((f, 1), rows[rows.phase_one & ~late])]
        heat.append(histories.get((f, 2), rows[~rows.phase_one | late]))
        allocation = rows.allocation[late].mean() if late.any() else np.nan
        if phase_one and not late.any():
            allocation = _PHASE_TWO_SHARE * rows.allocation.iloc[-1]
        fitted = _heat_constants(own, [h.set_index("year").heat_input for h in heat], phase_one)
        records.append(
            defaults | {"allocation2": allocation, "phase_one": phase_one} | fitted | own
        )
    frame = pd.DataFrame(records, index=ids)
    tables["panel"].require(
        frame.allocation2.notna()[panel.firm], "firm", "an entrant with no row from 2000 on",
        "Give its allocation2 in the firms table, or remove it",
    )  # fmt: skip
    if "capacity_mw" in frame and "large" not in frame:
        capacity = frame.capacity_mw
        frame["large"] = (capacity > capacity.median()).astype(float).where(capacity.notna())
    return frame


def _heat_constants(own: dict[str, float], heat: list[pd.Series], phase_one: bool) -> dict:
    """Both heat processes and the ratio of their means. One phase stands in for a missing other."""
    found: list[tuple[HeatProcess, float]] = []
    for names, series in zip((HEAT, HEAT2), heat, strict=True):
        if names[0] in own:
            process = HeatProcess(*(own[name] for name in names))
            found.append((process, process.mean))
        elif len(series):
            found.append((fit_heat(series), float(series.mean())))
    (first, mean), (second, mean2) = found[0 if phase_one else -1], found[-1]
    ratio = mean2 / mean if mean > 0 else 1.0
    if phase_one and len(found) == 1 and "heat_ratio" in own:
        scale = own["heat_ratio"]
        second = HeatProcess(scale * first.intercept, first.slope, scale * first.sd)
    return dict(zip(HEAT + HEAT2, (*first, *second), strict=True)) | {"heat_ratio": ratio}


def covariate_values(
    firms: pd.DataFrame, table: Table | None, names: tuple[str, ...]
) -> np.ndarray:
    """(firms, covariates)."""
    if not names:
        return np.zeros((len(firms), 0))
    if table is None:
        raise SpecificationError(f"covariates={list(names)} needs a firms table that holds them.")
    known = [c for c in table.frame if c != "firm"] + ["large"] * ("capacity_mw" in table.frame)
    check_names("covariate", names, dict.fromkeys(known))
    used = table.frame.firm.astype(str).isin(firms.index.astype(str))
    for name in names:
        source = name if name in table.frame else "capacity_mw"
        numbers = pd.to_numeric(table.frame[source], errors="coerce")
        table.require(~used | numbers.notna(), source, "a covariate needs a number", "Fill it in")
    return firms[list(names)].to_numpy(float)
