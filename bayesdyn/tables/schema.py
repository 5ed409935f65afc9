"""What a table must hold: its columns, their kinds and its key."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayesdyn.errors import SpecificationError, check_names

KINDS = ("id", "integer", "number", "flag", "category", "text", "date", "period")


@dataclass(frozen=True)
class Column:
    """One column. `required` is about the column, `missing` allows blank cells in it."""

    name: str
    kind: str
    doc: str
    required: bool = True
    missing: bool = False
    minimum: float | None = None
    maximum: float | None = None
    choices: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_names("kind of column", [self.kind], KINDS)
        object.__setattr__(self, "choices", tuple(self.choices))

    @property
    def allowed(self) -> str:
        """The values that the column takes, in words."""
        if self.kind == "category" and self.choices:
            return "one of " + ", ".join(self.choices)
        words = {
            "id": "any label or number",
            "integer": "a whole number",
            "number": "a number",
            "flag": "0 or 1 (or no/yes, false/true)",
            "date": "a date such as 2007-03-31",
            "period": "a whole number, a quarter such as 2007Q1 or a month such as 1997-07",
        }.get(self.kind, "text")
        if self.minimum is not None and self.maximum is not None:
            return f"{words} from {self.minimum:.15g} to {self.maximum:.15g}"
        if self.minimum is not None:
            return f"{words} of at least {self.minimum:.15g}"
        if self.maximum is not None:
            return f"{words} of at most {self.maximum:.15g}"
        return words


@dataclass(frozen=True)
class Schema:
    """A table's columns and the rules between its rows.

    `key` is unique and sorts the rows. `extras` keeps undeclared columns. The `constant` columns
    may not change within `key[0]`. `consecutive` refuses gaps in the last key. `repeated` is the
    remedy to offer for a repeated key.
    """

    name: str
    columns: Sequence[Column]
    key: Sequence[str] = ()
    extras: bool = False
    constant: Sequence[str] = ()
    consecutive: bool = False
    repeated: str = ""

    def __post_init__(self) -> None:
        for part in ("columns", "key", "constant"):
            object.__setattr__(self, part, tuple(getattr(self, part)))
        names = [column.name for column in self.columns]
        if len(set(names)) < len(names):
            raise SpecificationError(f"The schema {self.name!r} declares a column twice.")
        check_names("column", [*self.key, *self.constant], names)
        if (self.constant or self.consecutive) and not self.key:
            raise SpecificationError("`constant` and `consecutive` need a `key`.")

    def dictionary(self) -> pd.DataFrame:
        """The column dictionary: a row per column."""
        rows = [
            (c.name, c.kind, c.required, c.allowed + (", or blank" if c.missing else ""), c.doc)
            for c in self.columns
        ]
        headers = ["column", "kind", "required", "values", "description"]
        return pd.DataFrame(rows, columns=headers).set_index("column")
