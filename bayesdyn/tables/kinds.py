"""Turn a column of any source into the one representation that its kind has."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesdyn.tables.cells import BadCells, distinct, is_blank, refuse
from bayesdyn.tables.dates import parse_dates
from bayesdyn.tables.numbers import parse_numbers, plain_numbers
from bayesdyn.tables.periods import parse_periods
from bayesdyn.tables.schema import Column

_TRUTH = dict.fromkeys(("yes", "y", "true", "t"), "1") | dict.fromkeys(
    ("no", "n", "false", "f"), "0"
)
_EXACT = 2**53  # floats hold every whole number below this
_COUNT = r"[+-]?(?:[0-9]+|[1-9][0-9]{0,2}(?:,[0-9]{3})+)(?:[.,]0+)?"
_WHOLE = r"(?:0|-?[1-9][0-9]{0,18})(?:\.0+)?"


@dataclass(frozen=True)
class Context:
    """What the rest of the file says about a column, and where to leave a note on it."""

    delimiter: str
    file_mark: Callable[[], str]
    note: Callable[[str], None]

    def numbers(self, text: pd.Series) -> np.ndarray:
        return parse_numbers(text, self.delimiter, self.file_mark, self.note)


def convert(cells: pd.Series, column: Column, context: Context) -> pd.Series:
    """Parse and check a column. Raises BadCells with a mask over its rows."""
    if cells.dtype.kind in "biuf" and column.kind in ("id", "integer", "number", "flag", "period"):
        values = _typed(cells)
        if column.kind != "id" or _are_whole(values):
            return _check_numbers(values, column)
    if column.kind == "number" and (plain := plain_numbers(cells)) is not None:
        return _check_numbers(plain, column)
    codes, text = distinct(cells)
    try:
        parsed = _parse(text, column, context)
        if parsed.dtype.kind in "if":
            parsed = _check_numbers(parsed.to_numpy(), column)
        else:
            _check_blanks(parsed.isna(), column)
    except BadCells as error:
        raise BadCells(error.bad[codes], error.problem, error.remedy) from None
    return _spread(parsed, codes)


def infer(cells: pd.Series, context: Context, raw: bool) -> pd.Series:
    """An undeclared column: numbers where all of it parses, and otherwise text.

    Codes with leading zeros or too many digits stay text. Numbers are floats, and yes/no is 1/0.
    With `raw`, whole numbers are integers and words stay words.
    """
    if cells.dtype.kind in "biuf":
        values = _typed(cells)
        if values.dtype.kind == "f" or (abs(values.astype(float)) < _EXACT).all():
            return pd.Series(values if raw else values.astype(float), copy=False)
    codes, text = distinct(cells)
    if not text.str.fullmatch(r"0[0-9]+|-?[0-9]{17,}|9[0-9]{15}").any():
        try:
            # A lone "T" or "F" may be any code, but "Y" and "N" are yes and no.
            words = raw or text.str.lower().isin(("t", "f")).any()
            values = context.numbers(text if words else _truth(text))
            whole = raw and _are_whole(values)
            return pd.Series((values.astype(np.int64) if whole else values)[codes], copy=False)
        except BadCells as error:
            if not raw and (error.remedy or error.bad.mean() < 0.25):
                context.note(
                    f"kept as text, because of {text[error.bad].iloc[0]!r}: {error.problem}"
                )
    return _spread(text.mask(text == ""), codes)


def _spread(values: pd.Series, codes: np.ndarray) -> pd.Series:
    """From distinct values back to rows. Text is categorical, which is light and quick to sort."""
    if values.dtype != "str":
        return pd.Series(values.array.take(codes), copy=False)
    ranks, labels = pd.factorize(values, sort=True)
    return pd.Series(pd.Categorical.from_codes(ranks.astype(np.int32)[codes], labels), copy=False)


def _typed(cells: pd.Series) -> np.ndarray:
    """A copy of a numeric column as int64 or float64."""
    if cells.dtype.kind == "f" and cells.dtype.itemsize == 4:
        # Single precision stands for the decimals that it prints as: 0.1, not 0.10000000149.
        single = pa.array(cells.to_numpy(dtype=np.float32, na_value=np.nan))
        return np.array(single.cast(pa.string()).cast(pa.float64()))
    if (
        cells.dtype.kind == "f"
        or cells.hasnans
        or (cells.dtype.kind == "u" and cells.max() >= 2**63)
    ):
        return cells.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    return cells.to_numpy(dtype=np.int64, copy=True)


def _are_whole(values: np.ndarray) -> bool:
    return values.dtype.kind == "i" or bool(
        ((values == np.rint(values)) & (abs(values) < _EXACT)).all()
    )


def _truth(text: pd.Series) -> pd.Series:
    lower = text.str.lower()
    words = lower.isin(_TRUTH)
    return text.mask(words, lower[words].map(_TRUTH)) if words.any() else text


def _parse(text: pd.Series, column: Column, context: Context) -> pd.Series:
    match column.kind:
        case "id":
            return _ids(text)
        case "text":
            return text.mask(text == "")
        case "category":
            return _categories(text, column)
        case "date":
            return pd.Series(parse_dates(text).astype("datetime64[us]"))
        case "flag":
            try:
                return pd.Series(context.numbers(_truth(text)))
            except BadCells as error:
                raise BadCells(error.bad, "this is neither yes nor no") from None
        case "period" if not (text.str.fullmatch(_COUNT).to_numpy() | is_blank(text)).all():
            counts = text.str.fullmatch(_COUNT).to_numpy()
            if counts.mean() > 0.5:
                refuse(~counts & ~is_blank(text), "this is not a whole number like the others")
            return parse_periods(text, column.name, context.note)
        case "integer" if column.name == "year" and text.str.fullmatch("[0-9]{4}-01-01").all():
            text = text.str[:4]  # Stata's yearly dates
        case "integer" | "number" if text.str.lower().isin(("true", "false")).all():
            text = _truth(text)
    return pd.Series(context.numbers(text))


def _ids(text: pd.Series) -> pd.Series:
    refuse(
        text.str.fullmatch(r"[0-9][.,][0-9]+[eE]\+[0-9]+"),
        "this id was rounded to scientific notation, so different ids may have merged",
        "Export the ids again, stored as text.",
    )
    whole, blank = text.str.fullmatch(_WHOLE).to_numpy(), is_blank(text)
    if whole.any() and (whole | blank).all():
        text = text.str.replace(r"\.0+$", "", regex=True)
        try:
            return (
                text.mask(blank)
                if blank.any()
                else pd.Series(pa.array(text).cast(pa.int64()).to_numpy())
            )
        except pa.ArrowInvalid:  # beyond 64 bits
            return text
    # Among labels, "NA" may well be one.
    return text.mask(text.isin(("", "#N/A"))).str.normalize("NFC")


def _categories(text: pd.Series, column: Column) -> pd.Series:
    if not column.choices:
        return text.str.lower().mask(text == "")
    known = {_fold(choice): choice for choice in column.choices}
    chosen = pd.Series([known.get(_fold(value)) for value in text], dtype="str")
    refuse(chosen.isna().to_numpy() & ~is_blank(text), "this is not a known value")
    return chosen


def _fold(value: str) -> str:
    return re.sub(r"(?<=\w)[\s_-]+|(?<=\d)\.0+$", " ", value.lower()).strip()


def _check_blanks(blank: Any, column: Column) -> None:
    if not column.missing:
        refuse(blank, "the value is missing", f"Fill in {column.allowed}, or remove the row.")


def _check_numbers(values: np.ndarray, column: Column) -> pd.Series:
    blank = np.isnan(values)
    _check_blanks(blank, column)
    refuse(np.isinf(values), "this is not a finite number")
    if column.kind == "flag":
        refuse((values != 0) & (values != 1) & ~blank, "this is neither 0 nor 1")
    elif column.kind != "number" and values.dtype.kind == "f":
        refuse((values != np.rint(values)) & ~blank, "this is not a whole number")
        refuse(abs(values) >= _EXACT, "this is too large to be held exactly")
    if column.minimum is not None:
        refuse(values < column.minimum, f"this is below {column.minimum:.15g}")
    if column.maximum is not None:
        refuse(values > column.maximum, f"this is above {column.maximum:.15g}")
    if column.kind == "number" or (column.missing and column.kind in ("integer", "flag")):
        return pd.Series(values.astype(np.float64, copy=False), copy=False)
    dtype = np.float64 if blank.any() else np.int8 if column.kind == "flag" else np.int64
    return pd.Series(values.astype(dtype, copy=False), copy=False)
