"""What every study's `simulate` does with its arguments."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesdyn import limits
from bayesdyn.errors import SpecificationError
from bayesdyn.inference.parameters import WEIGHTS
from bayesdyn.tables.limits import MAX_ROWS


def size(units: int | None, periods: int | None, default: tuple[int, int]) -> tuple[int, int]:
    """The checked numbers of units and periods."""
    units = limits.count("units", default[0] if units is None else units, MAX_ROWS)
    periods = limits.count("periods", default[1] if periods is None else periods, MAX_ROWS)
    if units * periods > MAX_ROWS:
        raise SpecificationError(
            f"{units:,} units over {periods:,} periods pass the limit of {MAX_ROWS:,} rows. "
            "Simulate fewer."
        )
    return units, periods


def grid(units: int | None, periods: int | None, default: tuple[int, int]) -> np.ndarray:
    """The unit and the period of each row of a balanced panel, both from 1."""
    return np.indices(size(units, periods, default)).reshape(2, -1) + 1


def classes(params: Mapping[str, Any]) -> int:
    return int(np.size(params.get(WEIGHTS, 1)))


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(limits.seed(seed))
