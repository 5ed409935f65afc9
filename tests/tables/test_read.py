import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayesdyn.errors import DataError, SpecificationError
from bayesdyn.tables import Column, Schema, read_raw, read_table
from tests.tables.examples import CLEAN, EXPECTED, SCHEMA, assert_same, save


def test_the_users_frame_and_ours_are_independent():
    theirs = EXPECTED.copy()
    ours = read_table(theirs, SCHEMA).frame
    ours.loc[0, ["fine", "staff"]] = 1
    assert_same(theirs)


def test_a_named_index_counts_as_columns():
    assert_same(read_table(EXPECTED.set_index(["plant", "quarter"])[::-1], SCHEMA).frame)


def test_nullable_and_categorical_columns():
    assert_same(read_table(EXPECTED.convert_dtypes(), SCHEMA).frame)
    assert_same(read_table(EXPECTED.convert_dtypes(dtype_backend="pyarrow"), SCHEMA).frame)
    assert_same(read_table(EXPECTED.astype("category"), SCHEMA).frame)
    assert_same(read_table(EXPECTED.astype(object), SCHEMA).frame)


def test_columns_are_mapped_and_errors_use_the_users_names():
    theirs = EXPECTED.rename(columns={"plant": "Site ID", "staff": "plant"})
    table = read_table(theirs, SCHEMA, {"plant": "site id", "staff": "plant"})
    assert_same(table.frame)
    with pytest.raises(DataError, match=r"column 'plant' \(staff\), value 950"):
        table.require(table.frame["staff"] > 1000, "staff", "too few", "Hire.")


def test_absent_and_unknown_columns():
    with pytest.raises(DataError, match="no column 'staff'.*columns={'staff': 'Stafff'}"):
        read_table(EXPECTED.rename(columns={"staff": "Stafff"}), SCHEMA)
    with pytest.raises(DataError, match=r"no column 'w' \(given for weight\)"):
        read_table(EXPECTED, SCHEMA, {"weight": "w"})
    with pytest.raises(SpecificationError, match="Did you mean 'plant'"):
        read_table(EXPECTED, SCHEMA, {"plants": "plant"})
    assert read_table(EXPECTED.assign(wieght=1), SCHEMA).notes == ["Columns not used: 'wieght'."]


def test_require_names_the_first_line_of_the_file_not_of_the_sorted_frame(tmp_path):
    header, *rows = CLEAN.splitlines(keepends=True)
    path = save(tmp_path, header + "".join(rows[::-1]))
    table = read_table(read_table(path, SCHEMA), SCHEMA)
    table.require([True] * 3, "staff", "never raised", "")
    with pytest.raises(DataError) as caught:
        table.require(table.frame["staff"] < 1000, "staff", "too many", "split the plant")
    assert str(caught.value) == (
        f"{path}, line 3, column 'staff', value 12500: too many (2 rows in all). Split the plant."
    )


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("quarter", "2007Q4", r"plant '007', quarter '2007Q4' is repeated \(.* of row 0\)"),
        ("quarter", "2008Q2", "gap .* plant '007', between quarter 2007Q4 and 2008Q2"),
        ("opened", pd.NaT, "opened changes within plant '007'"),
        ("plant", " ", "the value is missing"),
        ("staff", 0, "below 1. Expected a whole number from 1 to 100000"),
        ("staff", 100_001, "above 100000"),
        ("status", "hpv", "one of none, high_priority"),
    ],
)
def test_rules(column, value, cause):
    frame = EXPECTED.copy()
    frame.loc[1, column] = value
    with pytest.raises(DataError, match=f"row 1, column '{column}'.*{cause}"):
        read_table(frame, SCHEMA)


def test_a_schema_may_word_the_remedy_for_a_repeated_key():
    with pytest.raises(DataError, match="Pool them."):
        read_table(pd.concat([EXPECTED, EXPECTED]), replace(SCHEMA, repeated="Pool them."))


def test_an_absent_optional_key_drops_out_of_the_key():
    columns = [Column("year", "integer", ""), Column("month", "integer", "", required=False)]
    schema = Schema("prices", columns, key=("year", "month"))
    assert read_table(pd.DataFrame({"year": [10, 9]}), schema).frame["year"].tolist() == [9, 10]
    with pytest.raises(DataError, match="year 9 is repeated"):
        read_table(pd.DataFrame({"year": [9, 9]}), schema)


def test_extras_are_numbers_where_they_parse(tmp_path):
    path = save(tmp_path, ",id,Heat Input,CoalFired,zip,sex\n0,2,$5,yes,02134,F\n1,1,NA,no,10,F\n")
    table = read_table(path, Schema("t", [Column("id", "id", "")], key=("id",), extras=True))
    expected = {"id": [1, 2], "heat_input": [np.nan, 5], "coal_fired": [0.0, 1.0]}
    assert_same(table.frame, pd.DataFrame(expected | {"zip": ["10", "02134"], "sex": ["F", "F"]}))


def test_read_raw_parses_numbers_and_still_knows_their_spelling(tmp_path):
    raw = read_raw(save(tmp_path, "Unit ID,Count,Open\n1.10,2,Y\n1.1,3,N\n"))
    assert raw.frame.to_dict("list") == {"unit_id": [1.1, 1.1], "count": [2, 3], "open": ["Y", "N"]}
    table = read_table(raw, Schema("t", [Column("unit", "id", "")]), {"unit": "Unit ID"})
    assert table.frame["unit"].tolist() == ["1.10", "1.1"]


def test_what_is_not_a_table(tmp_path):
    for source, cause in (
        (tmp_path / "absent.csv", "does not exist"),
        (tmp_path, "is a folder"),
        ([1, 2], "not a list"),
        (EXPECTED[:0], "has no rows"),
    ):
        with pytest.raises(DataError, match=cause):
            read_table(source, SCHEMA)


def test_describe_and_dictionary():
    text = read_table(EXPECTED, SCHEMA).describe()
    assert "2 values of plant, with 1 to 2 rows each" in text
    assert "0 to 1200.5, mean 600.25; 1 blank" in text
    dictionary = SCHEMA.dictionary()
    assert dictionary.loc["fine", "values"] == "a number of at least 0, or blank"
    assert dictionary.index[~dictionary["required"]].tolist() == ["weight"]


def test_a_schema_checks_itself():
    with pytest.raises(SpecificationError, match="Unknown kind of column 'float'"):
        Column("x", "float", "")
    with pytest.raises(SpecificationError, match="Unknown column 'y'"):
        Schema("t", [Column("x", "id", "")], key=("y",))


def test_importing_loads_no_sampler():
    code = "import sys, bayesdyn.tables; assert not {'numba', 'pymc', 'arviz'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
