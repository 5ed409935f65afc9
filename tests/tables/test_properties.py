import contextlib

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesdyn.errors import DataError
from bayesdyn.tables import Column, Schema, read_raw, read_table, write_table
from bayesdyn.tables.schema import KINDS
from tests.tables.examples import CLEAN, EXPECTED, SCHEMA, assert_same, read_column, save

PANEL = Schema(
    "panel",
    [
        Column("unit", "id", ""),
        Column("year", "period", ""),
        Column("amount", "number", "", missing=True),
        Column("done", "flag", ""),
        Column("remark", "text", "", missing=True),
    ],
    key=("unit", "year"),
)
TEXT = st.text("aZé語05 ,;\t\n\"'=+-@.$\\#", max_size=6)
IDS = (
    st.integers(-(2**63), 2**63 - 1),
    st.integers(0, 999).map("{:03d}".format),
    st.text("aZé0,;\"'=-", max_size=4).map(lambda text: text + "x"),
)


@st.composite
def panels(draw):
    row = st.tuples(
        draw(st.sampled_from(IDS)),
        st.integers(1990, 1993),
        st.floats(-1e300, 1e300) | st.just(float("nan")),
        st.booleans(),
        TEXT,
    )
    rows = draw(st.lists(row, min_size=1, max_size=6, unique_by=lambda row: row[:2]))
    return pd.DataFrame(rows, columns=[column.name for column in PANEL.columns])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@pytest.mark.parametrize("suffix", [".csv", ".tsv.gz", ".xlsx", ".parquet", ".dta"])
@settings(max_examples=20)
@given(frame=panels())
def test_a_file_equals_the_frame_it_was_written_from(folder, suffix, frame):
    write_table(frame, folder / f"panel{suffix}")
    assert_same(read_table(folder / f"panel{suffix}", PANEL).frame, read_table(frame, PANEL).frame)


@settings(max_examples=20)
@given(frame=panels(), random=st.randoms(use_true_random=False))
def test_order_and_reading_again_change_nothing(frame, random):
    checked = read_table(frame, PANEL).frame
    shuffled = frame.iloc[random.sample(range(len(frame)), len(frame)), ::-1]
    assert_same(read_table(shuffled, PANEL).frame, checked)
    assert_same(read_table(checked, PANEL).frame, checked)
    assert_same(read_table(read_raw(frame), PANEL).frame, checked)


@settings(max_examples=50)
@given(
    cents=st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=4),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]),
    currency=st.sampled_from(["{}", "${}", "{} €"]),
)
def test_money_in_any_locale(cents, marks, currency):
    spelled = [f"{c / 100:,.2f}".translate(str.maketrans(",.", marks)) for c in cents]
    read = read_column([currency.format(text) for text in spelled], "number")
    assert read.tolist() == [c / 100 for c in cents]


@settings(max_examples=150)
@given(
    kind=st.sampled_from(KINDS),
    values=st.lists(st.text("0127.,-/ eQm$(%'", max_size=8) | st.floats(), min_size=1, max_size=3),
)
def test_any_cells_are_refused_or_read_to_a_fixed_point(kind, values):
    try:
        once = read_column(values, kind, missing=True)
    except DataError as error:
        assert "row " in str(error)
    else:
        pd.testing.assert_series_equal(read_column(once, kind, missing=True), once)


@settings(max_examples=80)
@given(
    at=st.integers(0, len(CLEAN)),
    cut=st.integers(0, 30),
    junk=st.binary(max_size=3) | TEXT.map(str.encode),
)
def test_a_damaged_file_is_refused_or_keeps_its_types(folder, at, cut, junk):
    content = CLEAN.encode()
    path = save(folder, content[:at] + junk + content[at + cut :])
    with contextlib.suppress(DataError):
        frame = read_table(path, SCHEMA).frame
        assert frame.dtypes["fine":].equals(EXPECTED.dtypes["fine":])
