import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesdyn.errors import DataError
from bayesdyn.tables import Column, Schema, read_raw, read_table
from tests.tables.examples import EXPECTED, SCHEMA, assert_same

HEADER = list(EXPECTED)
ROWS = [
    [7, "2007Q4", "$1,200.50", True, "none", 12000, datetime.date(2001, 3, 25), "Café Nord"],
    [7, datetime.date(2008, 1, 1), 0, "no", "high_priority", "12500", "25 Mar 2001", "Café Nord"],
    [],
    ["012", "Q4 2007", None, 1, "none", 950.0],
]


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet["A"]:
            cell.number_format = "000"
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_a_workbook_as_people_keep_one(tmp_path):
    path = workbook(tmp_path, about=[["Read me"]], data=[["Plants"], [], HEADER, *ROWS])
    table = read_table(path, SCHEMA)
    assert_same(table.frame)
    assert table.origin.endswith("sheet 'data'") and table.place(2) == "row 7"


def test_rival_sheets_are_told_apart_only_by_name(tmp_path):
    with pytest.raises(DataError, match="several sheets.*'old', 'new'"):
        read_table(workbook(tmp_path, old=[HEADER, ROWS[0]], new=[HEADER, *ROWS]), SCHEMA)
    path = workbook(tmp_path, old=[HEADER, ROWS[0]], Panel=[HEADER, *ROWS])
    assert_same(read_table(path, SCHEMA).frame)


@pytest.mark.parametrize(
    ("fine", "cause"), [("=1+1", "cell C2: the formula has no stored"), ("#DIV/0!", "not a number")]
)
def test_a_formula_without_a_result_is_not_a_blank(tmp_path, fine, cause):
    with pytest.raises(DataError, match=cause):
        read_table(workbook(tmp_path, data=[HEADER, [*ROWS[0][:2], fine, *ROWS[0][3:]]]), SCHEMA)


def test_stata_labels_dates_and_missing_codes(tmp_path):
    frame = EXPECTED.assign(
        plant=[1, 1, 2],
        quarter=pd.to_datetime(["2007-10-01", "2008-01-01", "2007-10-01"]),
        fine=[1200.5, 0, 777.25],
        inspected=[1, 2, 1],
        status=[0, 5, 0],
        name=EXPECTED["name"].fillna("").astype(object),
    )
    labels = {
        "plant": {1: "007", 2: "012"},
        "inspected": {1: "Yes", 2: "No"},
        "status": {0: "None", 5: "High priority"},
        "staff": {950: "small"},
    }
    path = tmp_path / "panel.dta"
    dates = {"quarter": "tq", "opened": "td"}
    frame.to_stata(path, write_index=False, convert_dates=dates, value_labels=labels, version=118)
    missing_a = bytes.fromhex("000000000001e07f")
    path.write_bytes(path.read_bytes().replace(np.float64(777.25).tobytes(), missing_a))
    table = read_table(path, SCHEMA)
    assert_same(table.frame)
    assert "Column 'staff': the codes were read, not value labels such as 'small'." in table.notes
    assert_same(read_table(read_raw(path), SCHEMA).frame)


def test_stata_codes_stand_where_labels_only_describe_them(tmp_path):
    years = pd.to_datetime(["2001-01-01", "2002-01-01"])
    frame = pd.DataFrame({"sector": [21, 31], "year": years, "private": [0, 1]})
    labels = {"sector": {21: "Mining", 31: "Food"}, "private": {0: "state", 1: "investor"}}
    path = tmp_path / "t.dta"
    frame.to_stata(path, write_index=False, convert_dates={"year": "ty"}, value_labels=labels)
    schema = Schema("t", [Column("sector", "id", ""), Column("year", "integer", "")], extras=True)
    assert_same(read_table(path, schema).frame, frame.assign(year=[2001, 2002], private=[0.0, 1]))


def test_parquet_with_an_index(tmp_path):
    EXPECTED.set_index("plant").to_parquet(tmp_path / "panel.parquet")
    assert_same(read_table(tmp_path / "panel.parquet", SCHEMA).frame)
