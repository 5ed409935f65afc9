import gzip
import tracemalloc
import zipfile

import pytest

from bayesdyn.errors import DataError
from bayesdyn.tables import limits, read_table, write_table
from tests.tables.examples import EXPECTED, SCHEMA, save


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".xlsx", ".parquet", ".dta"])
@pytest.mark.parametrize(
    ("limit", "value", "word"),
    [("MAX_ROWS", 2, "rows"), ("MAX_COLUMNS", 7, "columns"), ("MAX_CELLS", 23, "cells")],
)
def test_each_limit_holds_exactly(tmp_path, monkeypatch, suffix, limit, value, word):
    path = tmp_path / f"panel{suffix}"
    write_table(EXPECTED, path)
    monkeypatch.setattr(limits, limit, value)
    for source in (path, EXPECTED):
        with pytest.raises(DataError, match=f"limit of {value} {word}"):
            read_table(source, SCHEMA)
    monkeypatch.setattr(limits, limit, value + 1)
    assert len(read_table(path, SCHEMA).frame) == 3


def test_a_gzip_that_swells_is_refused_before_it_takes_memory(tmp_path):
    path = save(tmp_path, gzip.compress((b"0" * 1023 + b"\n") * 1024) * 200, "panel.csv.gz")
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="expands to more than the limit"):
            read_table(path, SCHEMA)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_a_workbook_that_swells_is_refused_unopened(tmp_path):
    with zipfile.ZipFile(tmp_path / "panel.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(limits.SMALL_BYTES + 1))
    with pytest.raises(DataError, match="expands to more than the limit"):
        read_table(tmp_path / "panel.xlsx", SCHEMA)


def test_an_endless_line(tmp_path):
    with pytest.raises(DataError, match="a line longer than the limit"):
        read_table(save(tmp_path, "a," * limits.MAX_LINE_BYTES), SCHEMA)
