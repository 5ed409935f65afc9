"""Which months and which regressors each equation takes. Whatever is left out gets a note."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesdyn.errors import DataError, SpecificationError
from bayesdyn.studies.monitoring.panel import Panel, position

_SECTORS = ("tannery", "wool")
# Equations (7.1) to (7.3).
INSPECTION_REGRESSORS = {
    "imm": (
        *("past_inspections_imm", "others_imm", "past_inspections_seinco", "past_fines_imm"),
        *("production_index", "reporting_failures", "campaign", "during_plan", "stream"),
        *("priority", *_SECTORS),
    ),
    "dca": (
        *("past_inspections_dca", "others_dca", "past_actions_dca", "production_index"),
        *("carrasco", "stream", *_SECTORS),
    ),
    "seinco": (
        *("past_inspections_seinco", "past_inspections_imm", "past_inspections_dca", "stream"),
        *("priority", *_SECTORS),
    ),
}
INPUTS = ("price", "labor", "water", "energy", "flow")
_NAMED_IN_A_NOTE = 20


@dataclass(frozen=True)
class Equation:
    """An outcome and its regressors, as (period, plant) grids that count where `used` holds."""

    name: str
    y: np.ndarray
    used: np.ndarray
    columns: dict[str, np.ndarray]

    @property
    def signs(self) -> np.ndarray:
        """A binary outcome as the kernels take it."""
        return np.where(self.used, np.where(self.y > 0, 1.0, -1.0), 0.0)

    @property
    def x(self) -> np.ndarray:
        """The regressors in the rows that are used."""
        x = np.empty((self.used.sum(), len(self.columns)))
        for j, column in enumerate(self.columns.values()):
            x[:, j] = column[self.used]
        return x

    @property
    def plant(self) -> np.ndarray:
        """The plant of each row that is used."""
        return np.nonzero(self.used)[1]

    def constant_plants(self) -> tuple[np.ndarray, np.ndarray]:
        """The plants that never have the event, and those that always have it."""
        periods, events = self.used.sum(axis=0), (self.signs > 0).sum(axis=0)
        return (periods > 0) & (events == 0), (periods > 0) & (events == periods)


def demean(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Rows less the mean of their group."""
    totals = np.zeros((groups.max(initial=0) + 1, *values.shape[1:]))
    np.add.at(totals, groups, values)
    return values - (totals[groups].T / np.bincount(groups)[groups]).T


def listing(names: Iterable[object]) -> str:
    """Names for a note; past twenty, it points to the full table."""
    shown = [str(name) for name in names]
    rest = len(shown) - _NAMED_IN_A_NOTE
    more = f" and {rest} more (model.plants() lists them all)" if rest > 0 else ""
    return ", ".join(shown[:_NAMED_IN_A_NOTE]) + more


def default_regressors(panel: Panel, name: str, outcome: str | None = None) -> Sequence[str]:
    """The chapter's list for an agency or, with `outcome`, for equation (7.4)."""
    enforcement = [
        f"past_{kind}_{a}" for kind in ("fines", "actions") for a in panel.named(kind + "_")
    ]
    if outcome is not None:
        agencies = panel.named("inspections_")
        return [
            *(f"log_{item}" for item in INPUTS if (item, outcome) != ("flow", "load")),
            "technology",
            *(f"probability_{agency}" for agency in agencies),
            # The contractor's past visits are nearly collinear with its probability.
            *(f"past_inspections_{agency}" for agency in agencies if agency != "seinco"),
            *enforcement,
            "during_plan",
        ]
    if name in INSPECTION_REGRESSORS:
        return INSPECTION_REGRESSORS[name]
    own = [item for item in enforcement if item.split("_", 2)[2] == name]
    return [f"past_inspections_{name}", f"others_{name}", *own, *INSPECTION_REGRESSORS["imm"][4:]]


def _gather(
    panel: Panel, name: str, listed: Sequence[str], extra: dict[str, np.ndarray], notes: list[str]
) -> dict[str, np.ndarray]:
    found = {item: extra.get(item, panel.column(item)) for item in listed}
    for item in listed:
        if found[item] is None and item in panel.table.frame:
            raise DataError(
                f"{panel.table.origin}: the regressor {item!r} of the {name} equation is not "
                "numeric. Give numbers, with a 0/1 column for each category."
            )
    if absent := [item for item, column in found.items() if column is None]:
        notes.append(f"{name}: left out, because the table lacks them: {', '.join(absent)}.")
    return {item: column for item, column in found.items() if column is not None}


def identified(equation: Equation, within: bool, notes: list[str]) -> Equation:
    """Drop the regressors that a constant, or with `within` the plant effects, would absorb."""
    x, plant = equation.x, equation.plant
    sizes = np.linalg.norm(x, axis=0)
    overall, inside = demean(x, np.zeros_like(plant)), demean(x, plant)
    basis = np.empty((len(x), 0))
    kept, dropped = {}, {}
    for j, (name, column) in enumerate(equation.columns.items()):
        rest = (inside if within else overall)[:, j]
        rest = rest - basis @ (basis.T @ rest)
        if np.linalg.norm(overall[:, j]) <= 1e-10 * sizes[j]:
            dropped[name] = "they do not vary"
        elif within and np.linalg.norm(inside[:, j]) <= 1e-10 * sizes[j]:
            dropped[name] = "they never vary within a plant, so the plant effects absorb them"
        elif np.linalg.norm(rest) <= 1e-7 * np.linalg.norm(overall[:, j]):
            dropped[name] = "they are linear combinations of the regressors before them"
        else:
            kept[name] = column
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    for reason in dict.fromkeys(dropped.values()):
        names = ", ".join(name for name in dropped if dropped[name] == reason)
        notes.append(f"{equation.name}: dropped, because {reason}: {names}.")
    return replace(equation, columns=kept)


def fixed_regressors(equation: Equation) -> list[str]:
    """The regressors that never vary within a plant."""
    x = equation.x
    fixed = np.linalg.norm(demean(x, equation.plant), axis=0) <= 1e-10 * np.linalg.norm(x, axis=0)
    return [name for name, is_fixed in zip(equation.columns, fixed, strict=True) if is_fixed]


def conditioned(equation: Equation, notes: list[str]) -> Equation:
    """The part of a logit that Chamberlain's likelihood uses."""
    never, always = equation.constant_plants()
    return identified(replace(equation, used=equation.used & ~never & ~always), True, notes)


def inspection_equation(
    panel: Panel,
    agency: str,
    listed: Sequence[str],
    span: Sequence[object] | None,
    notes: list[str],
) -> Equation:
    """An agency's logit, over the periods in `span`."""
    inspected = panel[f"inspections_{agency}"] > 0
    first, last = 0, len(panel.periods) - 1
    if span is not None:
        first, last = (position(panel.periods, period, "active") for period in span)
    elif agency == "seinco":
        first, last = np.flatnonzero(inspected.any(axis=1))[[0, -1]]
    used = panel.present
    used[:first] = used[last + 1 :] = False
    if not (inspected & used).any():
        raise SpecificationError(
            f"The setting active gives {agency} the periods {span}, which hold none of its "
            "inspections. Name its first period and then its last."
        )
    if (first, last) != (0, len(panel.periods) - 1):
        outside = int((inspected & ~used).sum())
        notes.append(
            f"{agency}: the equation covers {panel.periods[first]} to {panel.periods[last]}; "
            "outside, its probability is 0."
            + (f" {outside} inspected plant-periods lie outside it." if outside else "")
        )
    columns = _gather(panel, agency, listed, {}, notes)
    for name, column in columns.items():
        panel.table.require(
            panel.rows(np.isfinite(column) | ~used, True),
            name if name in panel.table.frame else name.removeprefix("log_"),
            f"gives no value of {name}, which the {agency} equation needs in every period",
            "Fill it in, or leave it out of regressors=.",
        )
    return identified(Equation(agency, inspected.astype(float), used, columns), False, notes)


def outcome_equation(
    panel: Panel,
    outcome: str,
    listed: Sequence[str],
    chances: dict[str, np.ndarray],
    notes: list[str],
) -> Equation:
    """Equation (7.4) or the violation logit, with `chances` as the probabilities of inspection."""
    y = panel["violation" if outcome == "violation" else f"log_{outcome}"]
    extra = {f"probability_{agency}": chance for agency, chance in chances.items()}
    columns = _gather(panel, "pollution", listed, extra, notes)
    present = panel.present
    used = present & np.isfinite(y)
    if missing := int((present & ~used).sum()):
        cause = "a missing or zero report" + (", or no limit" if outcome == "violation" else "")
        notes.append(
            f"pollution: {missing:,} of {present.sum():,} plant-periods are left out for {cause}; "
            "they are taken as missing at random. model.plants() gives each plant's share."
        )
    for name, column in columns.items():
        if lost := int((used & ~np.isfinite(column)).sum()):
            notes.append(f"pollution: {lost:,} more are left out because {name} has no value.")
            used &= np.isfinite(column)
    if used.sum(axis=0).max() < 2:
        raise DataError(
            f"{panel.table.origin}: no plant has two periods with {outcome} and all of its "
            f"regressors ({', '.join(columns)}). Fill them in, or shorten regressors=."
        )
    least = 1 if outcome == "violation" else 2
    if (silent := used.sum(axis=0) < least).any():
        notes.append(
            f"pollution: {silent.sum()} plants have too few usable reports to say anything about "
            f"{outcome}: {listing(panel.plants[silent])}."
        )
    return identified(Equation("pollution", y, used, columns), outcome != "violation", notes)
