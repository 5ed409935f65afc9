"""Quarters and months in the usual spellings, as the labels "2007Q1" and "1997-07"."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesdyn.errors import DataError
from bayesdyn.tables.cells import BadCells, distinct, is_blank, refuse
from bayesdyn.tables.dates import MONTHS, full_year, parse_dates

_GAP = r"[-/.,:_' ]*"
_QUARTER = r"(?:q|qtr|quarter|t)"
_FORMS = [
    (per_year, re.compile(form, re.ASCII))
    for per_year, form in (
        (4, rf"(?P<y>\d{{4}}|\d\d){_GAP}{_QUARTER}{_GAP}0?(?P<n>\d)"),
        (4, rf"{_QUARTER} ?(?P<n>\d){_GAP}(?P<y>\d{{4}}|\d\d)"),
        (4, rf"(?P<n>\d)(?:st|nd|rd|th)? ?{_QUARTER}{_GAP}(?P<y>\d{{4}}|\d\d)"),
        (4, r"(?P<y>\d{4})[-:. ](?P<n>i{1,3}|iv)"),
        (12, rf"(?P<y>\d{{4}})(?:[-/:_ ]|{_GAP}m)(?P<n>\d\d?)"),
        (12, r"(?P<y>\d{4})\.(?P<n>\d\d)"),
        (12, r"(?P<n>\d\d?)[-/.](?P<y>\d{4})"),
        (12, rf"(?P<n>[a-z]{{3,}}){_GAP}(?P<y>\d{{4}}|\d\d)"),
        (12, rf"(?P<y>\d{{4}}){_GAP}(?P<n>[a-z]{{3,}})"),
    )
]
_WORDS = MONTHS | {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_DECIMAL = "this is ambiguous: the decimals could be a quarter, a month or a part of a year"
_REMEDY = "Write every period in one way: a whole number, 2007Q1 or 1997-07."


def parse_periods(text: pd.Series, name: str, note: Callable[[str], None]) -> pd.Series:
    """Labels of quarters or months, or years as numbers. The column's `name` settles doubts."""
    blank = is_blank(text)
    per_year, year, part = np.array([_split(value) for value in text.str.lower()]).T
    named = next((n for w, n in (("month", 12), ("quarter", 4), ("year", 1)) if w in name), 0)
    if (dated := (per_year == 0) & ~blank).any():
        try:
            days = parse_dates(text.where(dated, ""), periods=True)
        except BadCells as error:
            if error.remedy:
                raise
            refuse(
                text.str.fullmatch(r"[0-9]{4}[.,][0-9]+").to_numpy() & error.bad, _DECIMAL, _REMEDY
            )
            raise BadCells(error.bad, "this is not a period like the others", _REMEDY) from None
        months = days[dated].astype("datetime64[M]").astype(np.int64) + 1970 * 12
        step = np.gcd.reduce(months - months[0])
        spaced = 12 if step % 3 or not step else 4 if step % 12 else 1
        frequency = per_year.max() or named or spaced
        per_year[dated], year[dated] = frequency, months // 12
        part[dated] = months % 12 * frequency // 12 + 1
        note("dates were read as " + {1: "years", 4: "quarters", 12: "months"}[frequency])
    # "2007-1" to "2007-4" are quarters as often as months.
    bare = text.str.fullmatch(r"[0-9]{4}[-/:_ ][1-4]|[1-4][-/.][0-9]{4}").to_numpy()
    if bare.any() and (bare | blank).all() and named != 12:
        refuse(bare & (named != 4), "this is ambiguous: it could be a quarter or a month", _REMEDY)
        per_year[bare] = 4
    spans = text.str.fullmatch("[0-9]{4}[-/][0-9]{2}").to_numpy() & (part == (year + 1) % 100)
    if len(set(year[spans])) > 1 and (spans | blank).all() and named != 12:
        refuse(
            spans,
            "this is ambiguous: it could be a fiscal year or a month",
            "Write a fiscal year as one number, or a month as 1997m7.",
        )
    if (per_year == 4).any() and (per_year == 12).any():
        rarer = min(per_year == 4, per_year == 12, key=np.sum)
        refuse(rarer, "the column mixes quarters and months", _REMEDY)
    if per_year.max() == 1:
        return pd.Series(np.where(blank, np.nan, year))
    form = "{:04d}Q{}" if per_year.max() == 4 else "{:04d}-{:02d}"
    return pd.Series(list(map(form.format, year, part)), dtype="str").mask(blank)


def _split(value: str) -> tuple[int, int, int]:
    """Periods per year, the year, and the period within it; zeros if `value` is no label."""
    for per_year, form in _FORMS:
        if found := form.fullmatch(value):
            part = int(found["n"]) if found["n"].isdigit() else _WORDS.get(found["n"], 0)
            if 1 <= part <= per_year:
                return per_year, full_year(found["y"]), part
    return 0, 0, 0


def ordinals(series: pd.Series) -> np.ndarray:
    """A checked period column as int64, such that successive periods differ by one.

    Whole numbers stay as they are. A quarter is 4 * year + quarter - 1, and a month is
    12 * year + month - 1.
    """
    series = pd.Series(series)
    if series.isna().any():
        raise DataError(f"The column {series.name!r} has blank periods. Fill or drop them.")
    if series.dtype.kind in "iuf" and (series % 1 == 0).all():
        return series.to_numpy(dtype=np.int64, copy=True)
    codes, text = distinct(series)
    per_year, year, part = np.array([_split(v) for v in text.str.lower()], int).reshape(-1, 3).T
    if not per_year.all() or len(set(per_year)) > 1:
        raise DataError(f"{text.iloc[per_year.argmin()]!r} is not a period here. {_REMEDY}")
    return (per_year * year + part - 1)[codes]
