"""Simulated plant-quarter panels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import simulation
from bayesdyn.studies.enforcement import published
from bayesdyn.studies.enforcement.grid import COSTS, DISCOUNT, MILLION, STATUSES
from bayesdyn.studies.enforcement.kernel.paths import simulate_rows
from bayesdyn.studies.enforcement.regulator import CALIBRATED, Regulator
from bayesdyn.studies.enforcement.schema import CELL
from bayesdyn.studies.enforcement.solver import Solution, solve
from bayesdyn.tables import Source


class Rows(NamedTuple):
    """Simulated quarters. The last four are by plant."""

    lagged_status: np.ndarray
    status: np.ndarray
    inspection: np.ndarray
    violation: np.ndarray
    investment: np.ndarray
    fine: np.ndarray
    first_stock: np.ndarray
    first_lag: np.ndarray
    summed_value: np.ndarray
    latent_class: np.ndarray


def run_plants(
    regulator: Regulator,
    solutions: Sequence[Solution],
    weights: np.ndarray,
    bounds: np.ndarray,
    cell: np.ndarray,
    rng: np.random.Generator,
    inspection_scale: np.ndarray | None = None,
) -> Rows:
    """Draw each plant's class, and simulate its rows from the class's steady state."""
    classes = rng.choice(len(weights), size=len(cell), p=weights)
    flags, fines, by_plant = simulate_rows(
        regulator.dense,
        regulator.dummies,
        np.ones(3) if inspection_scale is None else inspection_scale,
        np.array([solution[:3] for solution in solutions]),
        bounds,
        cell.astype(np.int64),
        classes,
        rng,
    )
    return Rows._make([*flags, fines, *by_plant, classes])


def columns(rows: Rows, bounds: np.ndarray, pair: bool = True) -> dict[str, Any]:
    """Simulated quarters as a panel's columns."""
    result = {
        "status": pd.array(STATUSES, dtype="str").take(rows.status),
        "inspection": rows.inspection,
        "violation": rows.violation,
        "fine": rows.fine * MILLION,
        "investment": rows.investment,
    }
    if pair:
        firsts = {"depreciated_violations": rows.first_stock, "lag_investment": rows.first_lag}
        for name, values in firsts.items():
            result[name] = np.full(bounds[-1], np.nan)
            result[name][bounds[:-1]] = values
    return result


def checked_classes(params: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The costs (classes, 5) and the weights. Costs that are left out are the paper's."""
    check_names("parameter", params, [*COSTS, "class_weights"])
    params = published.PUBLISHED | dict(params)
    try:
        given = [np.atleast_1d(np.asarray(params[name], dtype=float)) for name in COSTS]
        costs = np.column_stack(np.broadcast_arrays(*given))
        weights = np.array(params.get("class_weights", np.ones(len(costs)) / len(costs)), float)
        costs = np.broadcast_to(costs, (len(weights), 5))
    except (TypeError, ValueError):
        raise SpecificationError(
            "Each cost must be a number, or one number per class, like class_weights."
        ) from None
    if not np.isfinite(costs).all():
        raise SpecificationError("A cost is missing or infinite.")
    if not ((weights >= 0).all() and abs(weights.sum() - 1) <= 1e-3):
        raise SpecificationError(f"class_weights must be shares that sum to 1, not {weights}.")
    return costs, weights / weights.sum()


def simulate(
    params: Mapping[str, Any] | None = None,
    units: int | None = None,
    periods: int | None = None,
    seed: int = 1,
    *,
    regions: Sequence[int] | None = None,
    sectors: Sequence[int] | None = None,
    gravities: Sequence[int] | None = None,
    regulator: Source = CALIBRATED,
    discount: float = DISCOUNT,
) -> pd.DataFrame:
    """A simulated panel of `units` plants over `periods` quarters, by default 107,000 by 22.

    Costs that `params` leaves out are the paper's. A cost given as a list makes latent classes,
    with shares `class_weights`. The plants fall in the paper's 350 cells, or in those of the
    given `regions`, `sectors` and `gravities`. The default regulator is calibrated to the paper's
    tables; it is not the authors' estimate.
    """
    costs, weights = checked_classes(params or {})
    units, periods = simulation.size(units, periods, default=(107_000, 22))
    if not 0 <= discount < 1:
        raise SpecificationError(f"discount must be at least 0 and below 1, not {discount!r}.")
    cells = published.cells()
    for factor, levels in zip(CELL, (regions, sectors, gravities), strict=True):
        if levels is not None:
            check_names(factor, levels or ["none"], cells[factor].unique())
            cells = cells[cells[factor].astype(str).isin(list(map(str, levels)))]

    rng = simulation.generator(seed)
    cell = rng.choice(len(cells), size=units, p=cells["share"] / cells["share"].sum())
    policy = Regulator.read(regulator, cells)
    actions, bounds = policy.actions(), periods * np.arange(units + 1)
    solutions = [solve(actions, np.arange(len(cells)), row, discount) for row in costs]
    rows = run_plants(policy, solutions, weights, bounds, cell, rng)
    identity = {
        "plant": np.repeat(np.arange(1, units + 1), periods),
        "quarter": np.tile(np.arange(1, periods + 1), units),
        **{factor: np.repeat(cells[factor].to_numpy()[cell], periods) for factor in CELL},
    }
    return pd.DataFrame(identity | columns(rows, bounds), copy=False)
