"""The regulator's coefficients for a set of cells: their names, their table, and its actions."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from bayesdyn.errors import DataError
from bayesdyn.kernels.unrolled import LANES
from bayesdyn.studies.enforcement.grid import STATUSES
from bayesdyn.studies.enforcement.kernel.actions import EQUATIONS, SIGMA, TERMS, tabulate
from bayesdyn.studies.enforcement.schema import CELL, COEFFICIENTS
from bayesdyn.tables import Source, read_table

CALIBRATED = Path(__file__).with_name("calibrated_regulator.csv")
_STATE_TERMS = TERMS[1:4]
_EXTRA_TERMS = (
    (),
    ("inspection",),
    ("inspection", "violation", "sigma"),
    ("inspection", "violation", "fine"),
    ("inspection", "violation", "fine"),
)


def _applies(equation: int, status: int, term: str) -> bool:
    if term in _STATE_TERMS:
        return status > 0
    return term == "intercept" or term not in TERMS or term in _EXTRA_TERMS[equation]


@dataclass(frozen=True, eq=False)
class Regulator:
    """`vector` holds the coefficients by equation, lagged status and term, with log sigma."""

    terms: tuple[str, ...]
    dummies: np.ndarray  # (cells, 3): the terms of a cell's region, sector and gravity, or -1
    vector: np.ndarray

    @classmethod
    def zero(cls, cells: pd.DataFrame, bases: dict[str, object] | None = None) -> Self:
        """All coefficients 0. The base of a factor is its lowest level, unless `bases` is given."""
        terms, dummies = list(TERMS), np.full((len(cells), 3), -1)
        for column, factor in enumerate(CELL):
            levels = sorted(cells[factor].unique())
            base = levels[0] if bases is None else bases.get(factor)
            for level in (level for level in levels if level != base):
                dummies[cells[factor].to_numpy() == level, column] = len(terms)
                terms.append(f"{factor}_{level}")
        blank = cls(tuple(terms), dummies, np.empty(0))
        return blank.at(np.zeros(blank.present.sum()))

    @classmethod
    def read(cls, source: Source, cells: pd.DataFrame, notes: list[str] | None = None) -> Self:
        """A table's coefficients. Terms for levels that `cells` lacks are ignored."""
        table = read_table(source, COEFFICIENTS)
        frame = table.frame
        equation = frame["equation"].map(EQUATIONS.index).to_numpy()
        status = frame["lagged_status"].map(STATUSES.index).to_numpy()
        term = frame["term"].to_numpy()
        table.require(
            [t in TERMS or bool(re.match(f"({'|'.join(CELL)})_.", t)) for t in term],
            "term",
            "the term is unknown",
            f"Use {', '.join(TERMS)}, or a level such as region_2, sector_22 or gravity_5.",
        )
        table.require(
            list(map(_applies, equation, status, term)),
            "term",
            "the term does not enter this equation at this lagged status",
            "Remove the row.",
        )
        is_sigma = term == "sigma"
        table.require(
            ~is_sigma | (frame["value"] > 0), "value", "sigma is not positive", "Correct it."
        )
        given = set(zip(equation, status, term, strict=True))
        for e, s in np.ndindex(5, 3):
            for needed in ("intercept", "sigma"):
                if _applies(e, s, needed) and (e, s, needed) not in given:
                    raise DataError(
                        f"{table.origin} has no {needed} for the equation {EQUATIONS[e]!r} at "
                        f"lagged status {STATUSES[s]!r}. Add that row."
                    )

        bases = {}
        for factor in CELL:
            unnamed = [x for x in sorted(cells[factor].unique()) if f"{factor}_{x}" not in term]
            if len(unnamed) > 1 and any(t.startswith(f"{factor}_") for t in term):
                raise DataError(
                    f"{table.origin} has no terms for the {factor} levels "
                    f"{', '.join(map(str, unnamed))}, and only one can be the base. Add terms "
                    f"such as {factor}_{unnamed[-1]}."
                )
            if len(unnamed) == 1:
                bases[factor] = unnamed[0]
        if notes is not None and bases:
            named = ", ".join(f"{factor} {level}" for factor, level in bases.items())
            notes.append(f"The regulator's table has no terms for {named}: taken as the base.")

        regulator = cls.zero(cells, bases)
        values = frame["value"].to_numpy(copy=True)
        values[is_sigma] = np.log(values[is_sigma])
        column = pd.Index(regulator.terms).get_indexer(term)
        dense, used = regulator.dense, column >= 0
        dense[equation[used], status[used], column[used]] = values[used]
        return regulator.at(dense[regulator.present])

    def at(self, vector: np.ndarray) -> Self:
        """The same terms with other coefficients."""
        return replace(self, vector=np.asarray(vector, dtype=float))

    @cached_property
    def present(self) -> np.ndarray:
        """(equations, statuses, terms): which coefficients exist."""
        flags = [[_applies(e, s, term) for term in self.terms] for e, s in np.ndindex(5, 3)]
        return np.reshape(flags, (5, 3, -1))

    @property
    def slots(self) -> np.ndarray:
        """(equations, statuses, terms): each coefficient's place in `vector`, or -1."""
        return np.where(self.present, np.cumsum(self.present).reshape(self.present.shape) - 1, -1)

    @property
    def dense(self) -> np.ndarray:
        """(equations, statuses, terms): the coefficients, with 0 where there is none."""
        dense = np.zeros(self.present.shape)
        dense[self.present] = self.vector
        return dense

    @property
    def tiled_dummies(self) -> np.ndarray:
        """`dummies`, with the last cell repeated to fill its tile."""
        return np.pad(self.dummies, ((0, -len(self.dummies) % LANES), (0, 0)), mode="edge")

    @property
    def labels(self) -> list[str]:
        """The names of `vector`'s entries, such as "fine:hpv:log_sigma"."""
        terms = [*self.terms[:SIGMA], "log_sigma", *self.terms[SIGMA + 1 :]]
        return [f"{EQUATIONS[e]}:{STATUSES[s]}:{terms[t]}" for e, s, t in np.argwhere(self.present)]

    def actions(self, inspection_scale: np.ndarray | None = None) -> np.ndarray:
        """What the regulator does from each state of each cell, as the kernels take it."""
        scale = np.ones(3) if inspection_scale is None else inspection_scale
        return tabulate(self.dense, self.tiled_dummies, scale)

    def table(self, std_errors: np.ndarray | None = None) -> pd.DataFrame:
        """The coefficients in the layout that `read` takes."""
        equation, status, term = np.nonzero(self.present)
        values = self.vector.copy()
        values[term == SIGMA] = np.exp(values[term == SIGMA])
        frame = pd.DataFrame(
            {
                "equation": np.take(EQUATIONS, equation),
                "lagged_status": np.take(STATUSES, status),
                "term": np.take(self.terms, term),
                "value": values,
            }
        )
        if std_errors is not None:
            frame["std_error"] = std_errors * np.where(term == SIGMA, values, 1.0)
        return frame
