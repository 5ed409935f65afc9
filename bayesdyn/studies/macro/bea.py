"""Input-output tables laid out as squares, as the Bureau of Economic Analysis publishes them."""

import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdyn.errors import DataError, SpecificationError, check_names
from bayesdyn.studies.macro.schema import INPUT_OUTPUT
from bayesdyn.tables import Column, Schema, Source, Table, read_table
from bayesdyn.tables.cells import as_text
from bayesdyn.tables.headers import matches, squash
from bayesdyn.tables.sources import load

_NOT_A_SECTOR = re.compile(r"[TVF]\d\d+[A-Z0-9]*|VA(BAS|PRO)")  # totals, value added, final uses
_CONSUMPTION = ("F010", "F01000")
_HEADER_ROWS = 12


def _load(source: Source, first: Table) -> Table:
    """The source again, under the header that repeats the codes of its first column."""
    codes = {code.strip() for code in first.frame.iloc[:, 0].map(as_text)}
    return load(source, codes - {""}, INPUT_OUTPUT.name)


def _square(cells: Table) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """The cells by the codes of their row and column, the rows' names, and notes."""
    text = cells.frame.map(as_text).map(str.strip).astype(object)
    codes = text.iloc[:, 0]
    # In a DataFrame the titles and a row of names may still stand above the row of codes.
    headers = [[str(name).strip() for name in text], *text.head(_HEADER_ROWS).to_numpy().tolist()]
    known = set(codes) - {""}
    at = int(np.argmax([len(known.intersection(row[1:])) for row in headers]))
    header = headers[at]
    if not known.intersection(header[1:]):
        raise DataError(
            f"{cells.origin} is not an input-output table. Give the columns buyer, seller and "
            "value, or a square with the sellers' codes in the first column and the same codes, "
            "as buyers, in the header."
        )
    named = header[1] not in known and header[1] not in _CONSUMPTION
    columns = [c for c in range(1 + named, len(header)) if header[c]]
    columns = [c for c in columns if header[c] in _CONSUMPTION or _is_sector(header[c])]
    rows = (np.arange(len(text)) >= at) & codes.map(_is_sector).to_numpy(dtype=bool)
    rows &= (text.iloc[:, columns] != "").any(axis=1).to_numpy() | codes.isin(header[1:]).to_numpy()
    frame = text.iloc[rows, columns].replace("...", "").reset_index(drop=True)
    frame.columns = pd.Index([header[c] for c in columns])
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"{cells.origin} has two columns for {twice!r}. Keep one.")
    lines = np.arange(len(text)) if cells.lines is None else cells.lines
    body = replace(cells, frame=frame.astype("str"), lines=lines[rows], headers={})
    body.require(~codes[rows].duplicated(), str(text.columns[0]), "the code repeats", "Keep one")
    schema = Schema("input_output", [Column(code, "number", "", missing=True) for code in frame])
    table = read_table(body, schema)
    names = dict(zip(codes[rows], text.iloc[rows, 1], strict=True)) if named else {}
    return table.frame.fillna(0.0).set_axis(list(codes[rows])), names, table.notes


def _is_sector(code: str) -> bool:
    return bool(code) and code != "IOCode" and not _NOT_A_SECTOR.fullmatch(code)


def _paired(use: pd.DataFrame, notes: list[str]) -> list[str]:
    """The codes that have both a row and a column. Any others are noted."""
    if alone := sorted(({*use.index} ^ {*use.columns}) - {*_CONSUMPTION}):
        listed = ", ".join(alone[:10]) + ", ..." * (len(alone) > 10)
        notes.append(f"Codes with only a row or only a column were left out: {listed}.")
    return [code for code in use.index if code in use.columns]


def _long(use: pd.DataFrame, sectors: list[str], notes: list[str]) -> pd.DataFrame:
    values = use.loc[sectors, sectors].to_numpy().T
    if negative := int((values < 0).sum()):
        notes.append(f"{negative} negative purchases were set to 0.")
    return pd.DataFrame(
        {
            "buyer": np.repeat(sectors, len(sectors)),
            "seller": np.tile(sectors, len(sectors)),
            "value": np.maximum(values, 0).ravel(),
        }
    )


def read_purchases(
    source: Source, columns: Mapping[str, str], sectors: Collection[str] | None
) -> Table:
    """The input_output table, from rows of buyer, seller and value or from a square.

    A square has sellers in rows, unless its first column is headed "buyer". Only the given
    sectors are taken from it.
    """
    wanted = [columns.get(column.name, column.name) for column in INPUT_OUTPUT.columns]
    cells = load(source, wanted, INPUT_OUTPUT.name)
    if columns or matches(list(cells.frame), wanted) >= 2:
        return read_table(cells, INPUT_OUTPUT, columns)
    cells = _load(source, cells)
    use, _, notes = _square(cells)
    if squash(cells.frame.columns[0]) == "buyer":
        use = use.T
    shared = _paired(use, notes)
    kept = [code for code in shared if sectors is None or code in sectors]
    if absent := [code for code in sectors or () if code not in shared]:
        raise DataError(
            f"{cells.origin} lacks a row or a column for sector {absent[0]!r}. Use the codes of "
            "the sectors table; macro.read_bea(..., digits=3) adds up finer ones."
        )
    if len(kept) < len(shared):
        notes.append(f"{len(shared) - len(kept)} sectors outside the sectors table were left out.")
    return read_table(Table(_long(use, kept, notes), cells.origin, notes), INPUT_OUTPUT)


def read_bea(
    source: Source, sectors: Collection[Any] | None = None, digits: int | None = None
) -> dict[str, pd.DataFrame]:
    """The `input_output` and `sectors` tables from one of BEA's use tables.

    Commodities are in rows and industries in columns. Totals, value added and final uses are set
    aside. `digits` adds up the codes that agree in their first characters, and `sectors` picks
    the codes to keep: by default all that have both a row and a column. The `sectors` table has
    `consumption_share` if the source has personal consumption; add `release_share` yourself.
    """
    if digits is not None and digits < 1:
        raise SpecificationError(f"digits must be at least 1, not {digits}.")
    use, names, _ = _square(_load(source, load(source)))
    consumption = [code for code in _CONSUMPTION if code in use]
    demand = (
        use.pop(consumption[0]).groupby(lambda code: code[:digits]).sum() if consumption else None
    )
    for _ in range(2):
        use = use.groupby(lambda code: code[:digits], sort=False).sum().T
    notes: list[str] = []
    kept = _paired(use, notes if sectors is None else [])
    if sectors is not None:
        check_names("sector", sectors, kept)
        kept = list(dict.fromkeys(map(str, sectors)))
    table = pd.DataFrame({"sector": kept, "name": [names.get(code, code) for code in kept]})
    if demand is not None:
        table["consumption_share"] = demand[kept].clip(lower=0).to_numpy()
        if negative := int((demand[kept] < 0).sum()):
            notes.append(f"Negative consumption in {negative} sectors was set to 0.")
    tables = {"input_output": _long(use, kept, notes), "sectors": table}
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return tables
