import csv

import openpyxl
import pandas as pd
import pytest

from bayesdyn.errors import DataError
from bayesdyn.tables import read_raw, read_table, write_table
from bayesdyn.tables.paths import atomic, check_writable
from bayesdyn.tables.write import SUFFIXES
from tests.tables.examples import EXPECTED, SCHEMA, assert_same

RISKY = ["=1+1", "+A1", "-A1", "@SUM(A1)", "'=kept", "a;=1+1"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_reads_back(tmp_path, suffix):
    path = tmp_path / "new folder" / f"panel{suffix}"
    write_table(EXPECTED.set_index(["plant", "quarter"]), path)
    assert_same(read_table(path, SCHEMA).frame)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", [".xlsx", ".dta"])
@pytest.mark.parametrize("large", [-(2**63), 2**40, 2**53 + 1])
def test_long_ids_keep_every_digit(tmp_path, suffix, large):
    frame = EXPECTED.assign(plant=[large, large, large + 2])
    write_table(frame, tmp_path / f"panel{suffix}")
    assert_same(read_table(tmp_path / f"panel{suffix}", SCHEMA).frame, frame)


def test_text_stays_text_in_csv(tmp_path):
    write_table(pd.DataFrame({"=name": RISKY, "change": -1.5}), tmp_path / "t.csv")
    text = (tmp_path / "t.csv").read_text()
    header, *rows = csv.reader(text.splitlines())
    assert not any(row[0].startswith(tuple("=+-@")) for row in [header, *rows])
    assert {row[1] for row in rows} == {"-1.5"} and '"a;=1+1"' in text
    assert read_raw(tmp_path / "t.csv").frame["name"].tolist() == RISKY


def test_text_stays_text_in_excel(tmp_path):
    write_table(pd.DataFrame({"=name": RISKY, "change": -1.5}), tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(c.value, c.data_type) for c in sheet["A"]] == [(t, "s") for t in ["=name", *RISKY]]
    assert sheet["B2"].value == -1.5


@pytest.mark.parametrize(
    ("name", "cause"),
    [("t.json", "End its name in .csv"), ("t.dta", "column names"), ("t.xlsx", "control")],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, name, cause):
    with pytest.raises(DataError, match=cause):
        write_table(pd.DataFrame({"two words": ["\x07"]}), tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), DataError)],
)
def test_a_failed_write_leaves_the_old_file(tmp_path, failure, raised):
    path = tmp_path / "fit.nc"
    path.write_text("old")
    with pytest.raises(raised), atomic(path) as temporary:
        temporary.write_text("half")
        raise failure
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_replaced_file_keeps_its_mode_and_links(tmp_path):
    path, link = tmp_path / "fit.nc", tmp_path / "latest.nc"
    path.touch(0o600)
    link.symlink_to(path)
    with atomic(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink() and path.read_text() == "new" and path.stat().st_mode & 0o777 == 0o600


def test_bad_paths_are_found_without_writing(tmp_path):
    (tmp_path / "file").touch()
    for path, cause in (
        (tmp_path, "it is a folder"),
        (f"{tmp_path}/new/", "it is a folder"),
        (tmp_path / "file" / "fit.nc", "is not a folder"),
        (tmp_path / "new" / ("x" * 300), "too long"),
    ):
        with pytest.raises(DataError, match=cause):
            check_writable(path)
    check_writable(tmp_path / "new" / "fit.nc")
    assert list(tmp_path.iterdir()) == [tmp_path / "file"]
