"""Numbers as people type them: 1200, 1,200.50, 1.200,50, $1,200, 1 200, (300)."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesdyn.tables.cells import DASHES, distinct, is_blank, refuse

_CURRENCY = "(?:US\\$|R\\$|[$€£¥]|USD|EUR|GBP)"
_GAP = "[ \u00a0\u202f\u2009]"


def _pattern(decimal: str, group: str) -> str:
    thousands = [f"[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+" for mark in (group, "_")]
    lakhs = f"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    whole = f"(?:[0-9]+|{'|'.join(thousands)}|{lakhs})"
    return f"[+-]?(?:{whole}(?:{decimal}[0-9]*)?|{decimal}[0-9]+)(?:[eE][+-]?[0-9]+)?"


_POINT, _COMMA = _pattern(r"\.", ","), _pattern(",", r"\.")
_PLAIN = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_DOUBTFUL = r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}"


def plain_numbers(cells: pd.Series) -> np.ndarray | None:
    """A long column of text as floats, at speed, if it plainly has decimal points; or None."""
    if len(cells) < 1000 or not isinstance(cells.dtype, pd.StringDtype):
        return None
    if not _fits(
        cells.iloc[:1000].dropna(), r"-?(?:0\.[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))"
    ).any():
        return None
    try:
        return np.array(_floats(cells.mask(cells == "") if (cells == "").any() else cells))
    except pa.ArrowInvalid:
        return None


def parse_numbers(
    text: pd.Series, delimiter: str, file_mark: Callable[[], str], note: Callable[[str], None]
) -> np.ndarray:
    """Floats, correctly rounded, with NaN for blanks.

    "1,200" and "1.200" can each be read in two ways. The other values of the column decide; then
    a dollar sign; then the rest of the file, through `file_mark`; then the file's delimiter.
    """
    blank = is_blank(text)
    if text[blank].isin(DASHES).any():
        note("a dash was read as a missing value, not as zero")
    text = text.mask(blank, "0")
    if _fits(text, _PLAIN).all() and not _fits(text, _DOUBTFUL).any():
        return np.where(blank, np.nan, _floats(text))
    bare = _undress(text)
    point, comma = _fits(bare, _POINT), _fits(bare, _COMMA)
    unread = ~point & ~comma
    refuse(
        unread & text.str.endswith("%").to_numpy(),
        "a percentage could mean the number or a hundredth of it",
        "Write it as a plain number, in the column's unit.",
    )
    refuse(unread, "this is not a number")
    if not point.all() and not comma.all():
        refuse(
            min(~point, ~comma, key=np.sum),
            "the column mixes decimal points and decimal commas",
            "Use one decimal mark throughout.",
        )
    mark = "." if point.all() else ","
    if point.all() and comma.all():
        commas, points = _fits(bare, ".*,.*"), _fits(bare, r".*\..*")
        if (commas | points).any() and not _fits(text, r"[^R]*[$£].*").any():
            mark = file_mark()
            # Points are doubted only beside semicolons or decimal commas. Commas are taken for
            # thousands only where they could not be a locale's decimal mark.
            native = delimiter in (",", "")
            doubt = (commas & (not mark and not native)) | (
                points & (mark == "," and native or not mark and delimiter == ";")
            )
            refuse(
                doubt,
                "this is ambiguous: the mark could separate thousands or decimals, "
                "and the file's other numbers do not settle it",
                "Save the file with commas between cells, decimal points, and no thousands "
                "separators.",
            )
            if not mark and commas.any():
                note(f"the comma in {text[commas].iloc[0]!r} was read as separating thousands")
    if mark == ",":
        bare = bare.str.replace(r"[._]", "", regex=True).str.replace(",", ".")
    else:
        bare = bare.str.replace(r"[,_]", "", regex=True)
    return np.where(blank, np.nan, _floats(bare))


def decimal_mark(columns: Iterable[pd.Series]) -> str:
    """The decimal mark that a table's columns of numbers agree on, or "" if they do not tell."""
    marks = set()
    for column in columns:
        if column.dtype.kind == "O":
            text = distinct(column.iloc[:200_000])[1].iloc[:5000]
            bare = _undress(text[~is_blank(text)])
            point, comma = _fits(bare, _POINT).all(), _fits(bare, _COMMA).all()
            if point != comma:
                marks.add("." if point else ",")
    return marks.pop() if len(marks) == 1 else ""


def _undress(text: pd.Series) -> pd.Series:
    """Drop currency signs, spell the minus plainly, and mark spaced thousands with "_"."""
    for pattern, plain in (
        ("_", "?"),
        ("^[\u2212\u2013]", "-"),
        (f"^([(+-]?){_CURRENCY}{_GAP}*", r"\1"),
        (f"{_GAP}*{_CURRENCY}(\\)?)$", r"\1"),
        (r"^\(([^+-].*)\)$", r"-\1"),
        (r"^([0-9].*)-$", r"-\1"),
        (f"{_GAP}|['\u2019]", "_"),
    ):
        text = text.str.replace(pattern, plain, regex=True)
    return text


def _fits(text: pd.Series, pattern: str) -> np.ndarray:
    return text.str.fullmatch(pattern).to_numpy(dtype=bool)


def _floats(text: pd.Series) -> np.ndarray:
    return np.asarray(pa.array(text).cast(pa.float64()))
