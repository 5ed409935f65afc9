import numpy as np
import pandas as pd
import pytest

from bayesdyn.errors import DataError
from bayesdyn.tables import ordinals
from tests.tables.examples import read_column


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("$1,200", 1200),
        ("-$1,200.50", -1200.5),
        ("($300)", -300),
        ("1.234,5 €", 1234.5),
        ("1\u00a0234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("12,34,567", 1234567),
        ("\u22120.25", -0.25),
        ("0.25-", -0.25),
        ("0,125", 0.125),
        ("+1.5E-3", 0.0015),
        (".5", 0.5),
        ("\uff11\uff12\uff0e5", 12.5),
    ],
)
def test_numbers(text, value):
    assert read_column([text], "number").item() == value


@pytest.mark.parametrize("text", ["", " ", "NA", "n/a", "#N/A", ".", ".b", "NULL", "-", None])
def test_marks_of_a_missing_value(text):
    assert read_column([text, "2"], "integer", missing=True).isna().tolist() == [True, False]
    with pytest.raises(DataError, match="row 0.*the value is missing"):
        read_column([text, "2"], "integer")


def test_single_precision_reads_as_the_decimals_it_prints():
    assert read_column(np.float32([0.1, 1200.7]), "number").tolist() == [0.1, 1200.7]


@pytest.mark.parametrize(
    ("values", "ids"),
    [
        (["10", "-2", "0"], [10, -2, 0]),
        ([10.0, 2.0], [10, 2]),
        (["10.0", "2.0"], [10, 2]),
        (["9007199254740993"], [9007199254740993]),
        (["9" * 19], ["9" * 19]),
        (["007", "7"], ["007", "7"]),
        (["1.10", "1.1", "1e5"], ["1.10", "1.1", "1e5"]),
        ([" NA", "EU"], ["NA", "EU"]),
        ([7, "a"], ["7", "a"]),
        (["e\u0301"], ["é"]),
    ],
)
def test_ids(values, ids):
    assert read_column(values, "id").tolist() == ids


@pytest.mark.parametrize(
    ("text", "label"),
    [(q, "2007Q2") for q in ("2007q2", "2007-Q2", "Q2 2007", "2Q07", "2007:II", "2nd quarter 2007")]
    + [(m, "1997-07") for m in ("1997-7", "1997m7", "07/1997", "Jul-97", "July 1997", "1997 Jul")],
)
def test_period_labels(text, label):
    assert read_column([text], "period").item() == label


@pytest.mark.parametrize(
    ("name", "values", "periods"),
    [
        ("x", ["3", "2007"], [3, 2007]),
        ("x", pd.period_range("2007Q4", periods=2, freq="Q"), ["2007Q4", "2008Q1"]),
        ("x", pd.to_datetime(["2007-03-31", "2007-06-30"]), ["2007Q1", "2007Q2"]),
        ("x", ["2007-01-01", "2007-02-01"], ["2007-01", "2007-02"]),
        ("x", ["2007-01-01", "2008-01-01"], [2007, 2008]),
        ("x", ["01/02/2007", "01/03/2007"], ["2007-02", "2007-03"]),
        ("x", ["2/1/2007", "3/1/2007"], ["2007-02", "2007-03"]),
        ("month", ["2007-01-01", "2007-04-01"], ["2007-01", "2007-04"]),
        ("quarter", ["2007-1", "2007-4"], ["2007Q1", "2007Q4"]),
    ],
)
def test_periods_from_dates_and_numbers(name, values, periods):
    assert read_column(values, "period", name).tolist() == periods


@pytest.mark.parametrize(
    "text",
    [
        "2021-11-30T23:10:00Z",
        "30-NOV-21",
        "30nov2021",
        "November 30, 2021",
        "11/30/2021 1:05 PM",
        "30/11/2021",
        "30.11.2021",
        20211130,
        pd.Timestamp("2021-11-30 23:00", tz="America/New_York"),
    ],
)
def test_dates(text):
    assert read_column([text], "date").item() == pd.Timestamp("2021-11-30")


def test_one_clear_date_settles_the_others():
    assert read_column(["01/02/2024", "13/02/2024"], "date")[0].month == 2
    assert read_column(["01/02/2024", "02/13/2024"], "date")[0].month == 1


@pytest.mark.parametrize(
    ("kind", "values", "cause"),
    [
        ("number", ["1", "about 2"], "not a number"),
        ("number", ["1", "none"], "not a number"),
        ("number", ["1", "1_000"], "not a number"),
        ("number", ["1", "1 2"], "not a number"),
        ("number", ["1", [2]], "not a number"),
        ("number", ["1", "5%"], "percentage"),
        ("number", ["1.5", "1,5", "2.5"], "mixes decimal points and decimal commas"),
        ("number", [1, np.inf], "not a finite number"),
        ("integer", [1, 2.5], "not a whole number"),
        ("integer", [1, 1e17], "too large"),
        ("flag", [1, 2], "neither 0 nor 1"),
        ("flag", ["yes", "maybe"], "neither yes nor no"),
        ("id", ["1", "1.23457E+11"], "scientific notation"),
        ("id", ["1", "NA"], "missing"),
        ("date", ["2024-01-02", "01/02/2024"], "day/month or month/day"),
        ("date", ["13/01/2024", "01/13/2024", "14/01/2024"], "mixes day/month and month/day"),
        ("date", ["2024-01-02", "2023-02-29"], "not a date"),
        ("date", ["2024-01-02", "45000"], "serial day number"),
        ("period", ["2007Q1", "2007-05", "2007Q3"], "mixes quarters and months"),
        ("period", ["2007Q1", "2007Q5"], "not a period"),
        ("period", ["2007Q1", "2007.2"], "ambiguous"),
        ("period", ["1", "x", "3"], "not a whole number"),
    ],
)
def test_the_bad_cell_is_named_with_its_cause(kind, values, cause):
    with pytest.raises(DataError, match=f"row 1, column 'x', value .*{cause}"):
        read_column(values, kind)


@pytest.mark.parametrize(
    ("values", "cause"),
    [(["2007-1", "2007-4"], "a quarter or a month"), (["2007-08", "2008-09"], "a fiscal year")],
)
def test_ambiguous_periods(values, cause):
    with pytest.raises(DataError, match=cause):
        read_column(values, "period")


def test_ordinals_step_by_one_across_years():
    for periods in (["2007Q4", "2008Q1"], ["1997-12", "1998-01"], [5, 6]):
        assert np.diff(ordinals(pd.Series(periods))).item() == 1
    for periods in (["2007Q4", "2008-01"], ["a"], [1, None]):
        with pytest.raises(DataError, match="period"):
            ordinals(pd.Series(periods))
