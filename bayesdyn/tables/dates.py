"""Dates in the usual spellings. The order of day and month is never guessed."""

import datetime
import re

import numpy as np
import pandas as pd

from bayesdyn.tables.cells import is_blank, refuse

_NAMES = "january february march april may june july august september october november december"
MONTHS = {
    spelling: number
    for number, name in enumerate(_NAMES.split(), 1)
    for spelling in (name, name[:3])
} | {"sept": 9}

_TIME = re.compile(
    r"(?:t|,? +|:)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$"
)
_YEAR = r"(?P<y>\d{4}|\d\d)"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        r"(?P<y>\d{4})[-/. ](?P<m>\d\d?|[a-z]+)[-/. ](?P<d>\d\d?)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?:\.0)?",
        rf"{_DAY}[-/. ]*(?P<m>[a-z]+)[-/., ]*{_YEAR}",
        rf"(?:[a-z]+day,? )?(?P<m>[a-z]+)[-/. ]*{_DAY}[-/, ]+{_YEAR}",
        rf"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?{_YEAR}",
    )
]
_EITHER = re.compile(r"(\d\d?)[-/](\d\d?)[-/](\d{4}|\d\d)", re.ASCII)


def full_year(digits: str) -> int:
    """Two-digit years run from 1969 to 2068, as in POSIX."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)


def parse_dates(text: pd.Series, periods: bool = False) -> np.ndarray:
    """Days, with NaT for blanks. With `periods`, the dates stand for months or longer spans."""
    blank = is_blank(text)
    days = np.full(len(text), "NaT", "datetime64[D]")
    day_first, month_first = days.copy(), days.copy()
    for i, value in enumerate(text.str.lower()):
        value = _TIME.sub("", value)
        if found := _EITHER.fullmatch(value):
            first, second, year = found.groups()
            day_first[i], month_first[i] = _day(year, second, first), _day(year, first, second)
        elif found := next(filter(None, (form.fullmatch(value) for form in _FORMS)), None):
            days[i] = _day(found["y"], found["m"], found["d"])
    by_day, by_month = ~np.isnat(day_first), ~np.isnat(month_first)
    either = by_day | by_month
    unread = np.isnat(days) & ~either & ~blank
    remedy = "Write dates as year-month-day, such as 2007-03-31."
    serial = unread & text.str.fullmatch(r"[0-9]{5}(?:\.[0-9]+)?").to_numpy()
    refuse(serial, "this is a serial day number, whose origin differs between programs", remedy)
    refuse(unread, "this is not a date")
    readings = [dates for dates in (day_first, month_first) if not np.isnat(dates[either]).any()]
    if not readings:
        rarer = min(either & ~by_day, either & ~by_month, key=np.sum)
        refuse(rarer, "the column mixes day/month and month/day dates", remedy)
    if periods:
        starts = [d for d in readings if (d == d.astype("datetime64[M]"))[either].all()]
        readings = starts or readings
    refuse(
        either & (readings[0] != readings[-1]),
        "this is ambiguous: it could be day/month or month/day, and no other date tells which",
        remedy,
    )
    return np.where(either, readings[0], days)


def _day(year: str, month: str, day: str) -> np.datetime64:
    try:
        return np.datetime64(
            datetime.date(full_year(year), MONTHS.get(month) or int(month), int(day))
        )
    except ValueError:
        return np.datetime64("NaT", "D")
