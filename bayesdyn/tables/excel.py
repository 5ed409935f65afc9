"""Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

from bayesdyn.errors import DataError
from bayesdyn.tables import limits
from bayesdyn.tables.cells import as_text, gather
from bayesdyn.tables.headers import HEAD_ROWS, extent, find_header, matches, squash
from bayesdyn.tables.sheet import assemble
from bayesdyn.tables.table import Table


def read_excel(path: Path, origin: str, wanted: Collection[str], name: str) -> Table:
    """The sheet that has the `wanted` columns; among several, the one called `name`."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError(
                f"{origin} is a zip archive but not an .xlsx workbook. "
                "Unpack it, or save the table as .xlsx or CSV."
            )
        size = sum(member.file_size for member in archive.infolist())
    limits.check_size(origin, size, path.stat().st_size, limits.MAX_EXCEL_BYTES)
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheet, head, at = _choose(book, origin, wanted, name)
            if len(book.worksheets) > 1:
                origin = f"{origin}, sheet {sheet.title!r}"
            width = max(map(extent, head[at:]))
            header = (head[at] + [""] * width)[:width]
            limits.check_shape(origin, 1, width)
            if _has_formulas(path):
                _check_calculated(file, sheet, origin)
            columns, lines = gather(_rows(sheet, origin, at + 2, width), width, origin)
    return assemble(origin, head[:at], header, columns, lines, "row")


def _has_formulas(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                with archive.open(name) as member:
                    tail = b""
                    while block := member.read(2**20):
                        if b"</f>" in tail + block:
                            return True
                        tail = block[-3:]
    return False


def _check_calculated(file: IO[bytes], sheet: Any, origin: str) -> None:
    """Refuse a formula that was saved without its result, and would pass for a blank."""
    import openpyxl

    with closing(openpyxl.load_workbook(file, read_only=True)) as book:
        formulas = book[sheet.title]
        formulas.reset_dimensions()
        cells = (chain.from_iterable(each.iter_rows()) for each in (formulas, sheet))
        for formula, result in zip(*cells, strict=True):
            if formula.data_type == "f" and result.value is None and result.data_type == "n":
                raise DataError(
                    f"{origin}, cell {formula.coordinate}: the formula has no stored result. "
                    "Open the file in a spreadsheet program and save it again."
                )


def _choose(
    book: Any, origin: str, wanted: Collection[str], name: str
) -> tuple[Any, list[list[str]], int]:
    found = []
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers record them wrongly
        head = [list(map(_cell, row)) for row in islice(sheet.iter_rows(), HEAD_ROWS)]
        if (at := find_header(head, wanted)) is not None:
            score = (
                matches(head[at], wanted),
                squash(sheet.title) == squash(name),
                sheet.sheet_state == "visible",
                extent(head[at]) > 1,
            )
            found.append((score, (sheet, head, at)))
    if not found:
        raise DataError(f"{origin} is empty. It needs a header and a row for each observation.")
    best = [choice for score, choice in found if score == max(score for score, _ in found)]
    if len(best) > 1:
        titles = ", ".join(repr(sheet.title) for sheet, _, _ in best)
        rename = f"Name the right one {name!r}, or save" if name else "Save"
        raise DataError(
            f"{origin} has several sheets that could be the table: {titles}. "
            f"{rename} it in a file of its own."
        )
    return best[0]


def _rows(sheet: Any, origin: str, start: int, width: int) -> Iterator[tuple[int, list[str]]]:
    for number, row in enumerate(sheet.iter_rows(min_row=start), start):
        limits.check_shape(origin, number - start + 1, width)
        cells = list(map(_cell, row))
        if extent(cells[width:]):
            raise DataError(
                f"{origin}, row {number}: a cell lies to the right of the last header. "
                "Give its column a header, or clear it."
            )
        if any(cells):
            yield number, cells


def _cell(cell: Any) -> str:
    value = cell.value
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return f"{value:0{len(cell.number_format)}d}"  # an id shown with leading zeros
    return as_text(value)
