import pandas as pd
import pytest

from bayesdyn.errors import DataError, SpecificationError
from bayesdyn.studies.water.sdwis import read_sdwis

EXPORT = """\
PWS ID,PWS Type,Is Health Based,Compliance Period Begin Date,Compliance Period End Date,RTC Date
A,Community water system,Y,01-NOV-2017,31-JAN-2018,01-DEC-2019
A,Community water system,Y,01-JAN-2018,30-JUN-2018,
A,Community water system,N,01-JAN-2019,31-DEC-2019,
B,Community water system,Y,15-MAR-2017,,02-APR-2017
B,Community water system,Y,01-JUL-2019,,
T,Transient non-community system,Y,01-JAN-2018,31-DEC-2018,
"""


@pytest.fixture
def export(tmp_path):
    (tmp_path / "export.csv").write_text(EXPORT)
    return tmp_path / "export.csv"


def test_a_quarter_counts_once_if_any_health_violation_touches_it(export):
    panel = read_sdwis(export, ["A", "B", "C"]).set_index(["system", "year"])
    assert list(panel) == ["violation_quarters"]
    by_year = panel["violation_quarters"].unstack()
    assert list(by_year) == [2017, 2018, 2019]
    assert by_year.T.to_dict("list") == {"A": [1, 2, 0], "B": [2, 0, 2], "C": [0, 0, 0]}


def test_years_cut_the_violations(export):
    assert read_sdwis(export, ["A", "B"], years=(2018, 2018))["violation_quarters"].tolist() == [
        2,
        0,
    ]
    with pytest.raises(SpecificationError, match="first and a last year"):
        read_sdwis(export, ["A", "B"], years=(2019, 2017))


def test_projects_are_pooled_by_type_and_the_dearer_type_is_kept(export):
    rows = [("A", 2018, "proactive", 2), ("A", 2018, "reactive", 3), ("A", 2018, "proactive", 2)]
    columns = ["system", "year", "project", "cost"]
    projects = pd.DataFrame([*rows, ("B", 2030, "reactive", 1)], columns=columns)
    with pytest.warns(UserWarning, match="1 of 4 projects"):
        panel = read_sdwis(export, ["A", "B"], projects)
    assert panel["project"].tolist() == ["none", "proactive", *["none"] * 4]
    assert panel["cost"].tolist() == [0, 4, 0, 0, 0, 0]


def test_systems_that_are_left_out_are_mentioned(export):
    with pytest.warns(UserWarning, match="never had a violation"):
        assert set(read_sdwis(export)["system"]) == {"A", "B"}
    with pytest.warns(UserWarning, match="such as B"):
        read_sdwis(export, ["A"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("30-JUN-2018", "30-JUN-2017", "line 3, column 'Compliance Period End Date'.*ends before"),
        ("15-MAR-2017", "soon", "line 5, column 'Compliance Period Begin Date'"),
        ("Is Health Based", "Other", "not an SDWIS table"),
    ],
)
def test_a_bad_export_is_refused(export, old, new, message):
    export.write_text(EXPORT.replace(old, new))
    with pytest.raises(DataError, match=message):
        read_sdwis(export, ["A", "B"])


def test_north_carolinas_export_gives_the_known_panel(real_data):
    known = real_data("water/nc_system_years.csv")
    panel = read_sdwis(real_data("water/nc_sdwis_violations.csv.gz"), systems=known)
    pd.testing.assert_frame_equal(panel, pd.read_csv(known).drop(columns="population"))


def test_the_envirofacts_layout_agrees_with_a_plain_count(real_data):
    path = real_data("water/pr_envirofacts_violations.csv")
    raw = pd.read_csv(path).rename(columns=lambda name: name.removeprefix("VIOLATION."))
    touched = set()
    for row in raw.query("IS_HEALTH_BASED_IND == 'Y' and PWS_TYPE_CODE == 'CWS'").itertuples():
        end = next(filter(pd.notna, [row.COMPL_PER_END_DATE, row.RTC_DATE, "31-DEC-18"]))
        ends = pd.to_datetime([row.COMPL_PER_BEGIN_DATE, end], format="%d-%b-%y")
        touched |= {(row.PWSID, q.year, q.quarter) for q in pd.period_range(*ends, freq="Q")}
    with pytest.warns(UserWarning, match="never had a violation"):
        panel = read_sdwis(path, years=(1992, 2018)).query("violation_quarters > 0")
    counts = pd.DataFrame(list(touched)).groupby([0, 1]).size()
    assert panel.set_index(["system", "year"])["violation_quarters"].to_dict() == counts.to_dict()
