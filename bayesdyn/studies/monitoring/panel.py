"""The checked table as (period, plant) grids, and the regressors derived from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdyn.errors import DataError, SpecificationError
from bayesdyn.tables import Table, ordinals

STREAM_LIMIT, SEWER_LIMIT = 60.0, 700.0  # mg/l of BOD5


@dataclass(frozen=True)
class Panel:
    """Every numeric column on a grid that starts with the history. NaN marks what is absent."""

    table: Table
    plants: pd.Index
    calendar: pd.Index
    cells: tuple[np.ndarray, np.ndarray]  # The period and plant of each row of the table.
    grids: dict[str, np.ndarray]
    first: int  # The first period of the sample; those before it only feed the sums.
    window: int

    @property
    def periods(self) -> pd.Index:
        return self.calendar[self.first :]

    @property
    def present(self) -> np.ndarray:
        present = np.zeros((len(self.calendar), len(self.plants)), dtype=bool)
        present[self.cells] = True
        return present[self.first :]

    def named(self, prefix: str) -> list[str]:
        """What follows `prefix` in the names of the columns that start with it."""
        return [name.removeprefix(prefix) for name in self.grids if name.startswith(prefix)]

    def column(self, name: str) -> np.ndarray | None:
        """A column or derived regressor over the sample, or None where the table cannot give it."""
        kind, _, source = name.partition("_")
        if kind == "past" and source in self.grids:
            return self.past(self.grids[source])
        if kind == "others" and f"inspections_{source}" in self.grids:
            own = self.past(self.grids[f"inspections_{source}"])
            return own.sum(axis=1, keepdims=True) - own
        if name in self.grids:
            return self.grids[name][self.first :]
        if kind == "log" and (level := self.column(source)) is not None:
            return np.log(np.where(level > 0, level, np.nan))
        return None

    def __getitem__(self, name: str) -> np.ndarray:
        column = self.column(name)
        if column is None:
            raise DataError(
                f"{self.table.origin} has no column to give {name!r}. Add it, or map yours to it "
                "with columns=."
            )
        return column

    def past(self, counts: np.ndarray) -> np.ndarray:
        """For each period of the sample, the sum of a grid over the `window` periods before it."""
        totals = np.vstack([np.zeros(len(self.plants)), np.nan_to_num(counts).cumsum(axis=0)])
        now = np.arange(self.first, len(self.calendar))
        return totals[now] - totals[np.maximum(now - self.window, 0)]

    def rows(self, values: np.ndarray, history: object) -> np.ndarray:
        """A grid over the sample as a column of the table, with `history` in the earlier rows."""
        period, plant = self.cells
        sample = values[np.maximum(period - self.first, 0), plant]
        return np.where(period >= self.first, sample, np.asarray(history))


def position(calendar: pd.Index, period: object, setting: str) -> int:
    """Where a period that a setting names stands in the calendar."""
    labels = [str(label) for label in calendar]
    for spelling in (str(period), str(period)[:7]):  # A date stands for its month.
        if spelling in labels:
            return labels.index(spelling)
    raise SpecificationError(
        f"The setting {setting} names the period {period!r}, but the periods run from "
        f"{labels[0]} to {labels[-1]}. Name one of them, spelled that way."
    )


def build_panel(table: Table, start: object, window: int, notes: list[str]) -> Panel:
    """Spread a checked table over the grid, and add `load` and `violation`."""
    frame = table.frame
    plant, plants = pd.factorize(frame["plant"])
    period, calendar = _calendar(table)
    grids = spread_out(frame, (period, plant))
    derive_reports(grids)

    first = 0 if start is None else position(calendar, start, "start")
    reports = grids["bod5"] > 0 if "bod5" in grids else grids.get("violation", np.nan) >= 0
    if start is None and np.any(reports):
        first = int(np.any(reports, axis=1).argmax())
        if first:
            notes.append(
                f"The sample starts in {calendar[first]}, with the first report; the {first} "
                "earlier periods only feed the past_ sums. Set start= to change that."
            )
    entry = np.full(len(plants), len(calendar))
    np.minimum.at(entry, plant, period)
    if short := int((entry > first - window).sum()):
        notes.append(
            f"{short} of {len(plants)} plants have fewer than {window} periods of history before "
            "their sample starts. What came before the file counts as zero in the past_ sums."
        )
    return Panel(
        table, pd.Index(plants, name="plant"), calendar, (period, plant), grids, first, window
    )


def spread_out(frame: pd.DataFrame, cells: tuple[np.ndarray, np.ndarray]) -> dict[str, np.ndarray]:
    """Each numeric column as a grid."""
    grids = {}
    for name in frame.columns.drop(["plant", "month"]):
        if pd.api.types.is_numeric_dtype(frame[name]):
            grids[name] = np.full([at.max() + 1 for at in cells], np.nan)
            grids[name][cells] = frame[name].to_numpy(float, na_value=np.nan)
    return grids


def _calendar(table: Table) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the periods, and the periods' labels."""
    month = table.frame["month"]
    numbers, rows, period = np.unique(ordinals(month), return_index=True, return_inverse=True)
    follows = np.diff(numbers, prepend=numbers[0] - 1) == 1
    table.require(
        follows[period],
        "month",
        "follows a period in which no plant has a row",
        "Add the rows that are missing, or fit the two stretches apart.",
    )
    return period, pd.Index(month.iloc[rows], name="month")


def derive_reports(grids: dict[str, np.ndarray]) -> None:
    """Add `load`, `limit` and `violation`, unless the table gives them."""
    if "bod5" not in grids:
        return
    bod5 = np.where(grids["bod5"] > 0, grids["bod5"], np.nan)
    if "flow" in grids:
        grids.setdefault("load", bod5 * grids["flow"] / 1000)
    if "limit" not in grids:
        stream = grids.get("stream", np.zeros(bod5.shape))
        grids["limit"] = np.where(stream == 1, STREAM_LIMIT, SEWER_LIMIT)
    excess = bod5 - grids["limit"]
    grids.setdefault("violation", np.where(np.isnan(excess), np.nan, excess > 0))
