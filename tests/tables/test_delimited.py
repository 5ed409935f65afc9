import gzip

import numpy as np
import pandas as pd
import pytest

from bayesdyn.errors import DataError
from bayesdyn.tables import Column, Schema, delimited, read_raw, read_table
from tests.tables.examples import CLEAN, SCHEMA, assert_same, save

HEADER, *ROWS = CLEAN.splitlines(keepends=True)
SEMICOLONS = CLEAN.replace(",", ";").replace("1200.5", "1.200,5").replace("12000", "12.000")
SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "bars": CLEAN.replace(",", "|"),
    "spaces after commas": CLEAN.replace(",", ", ").replace("Café Nord", '"Café Nord"'),
    "title": "Plants, by quarter\nExported: today\n\n" + CLEAN,
    "padded title": "Plants;;;;;;;\n;;;;;;;\n" + SEMICOLONS,
    "empty rows": HEADER + "\n" + ROWS[0] + ",,,,,,,\n   \n" + "".join(ROWS[1:]) + "\n\n",
    "remark": CLEAN + "\nSource: simulated\n",
    "total": CLEAN + "Total,,1200.5,2,,25450,,\n",
    "repeated header": HEADER + ROWS[0] + HEADER + "".join(ROWS[1:]),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "header case": HEADER.upper().replace(",", " , ") + "".join(ROWS),
    "row order": HEADER + "".join(ROWS[::-1]),
    "words for flags": CLEAN.replace(",1,", ",Yes,").replace(",0,high", ",FALSE,high"),
    "dollars": CLEAN.replace("1200.5", '"$1,200.50"').replace("12000", '"12,000"'),
    "category spelling": CLEAN.replace("high_priority", "High Priority").replace("none", "None"),
    "missing mark": CLEAN.replace("Q4,,", "Q4,NA,"),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(tmp_path, form):
    path = save(tmp_path, SAVED[form])
    assert_same(read_table(path, SCHEMA).frame)
    assert_same(read_table(read_raw(path), SCHEMA).frame)


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("windows-1252", "read as Windows-1252"),
        ("title", "'Plants by quarter'"),
        ("remark", "line 6, below the table"),
        ("total", "line 5, a row of totals"),
        ("repeated header", "first on line 3"),
    ],
)
def test_what_is_skipped_or_assumed_is_noted(tmp_path, form, note):
    assert note in read_table(save(tmp_path, SAVED[form]), SCHEMA).describe()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (HEADER, "has no rows"),
        (CLEAN[:-10], "line 4: the row has 5 cells and the header has 8"),
        (CLEAN.replace("1200.5", "1,200.5"), "line 2: the row has 9 cells"),
        (HEADER + ROWS[0] + "page two follows\n" + ROWS[1], "line 3: the row has 1 cells"),
        (CLEAN.replace("Café", '"Café', 1), "line 2: a quoted cell is not closed"),
        (CLEAN.replace("Café", "Фабрика").encode("cp1251"), "line 2: .* unknown encoding"),
        (CLEAN.encode().replace("é".encode(), b"\xe9", 1), "line 2: the file mixes UTF-8"),
        (CLEAN + "\0\0", "line 5: there is a NUL byte"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"old \(.xls\)"),
        (CLEAN.replace("name", "Fine"), "two columns that could be 'fine'"),
    ],
)
def test_broken_files_are_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(DataError, match=f"panel.csv.*{cause}"):
        read_table(save(tmp_path, content), SCHEMA)


@pytest.mark.parametrize(("name", "line"), [("Nord", 6), ('"North\nand south"', 7)])
def test_errors_count_lines_as_an_editor_does(tmp_path, name, line):
    rows = [ROWS[1].replace("Café Nord", name), "\n", ROWS[0].replace("12000", "many")]
    with pytest.raises(DataError, match=f"line {line}, column 'staff', value 'many'"):
        read_table(save(tmp_path, "A title\n\n" + HEADER + "".join(rows)), SCHEMA)


PAIR = Schema("t", [Column("a", "number", ""), Column("b", "number", "")])


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("a;b\n1.200;0,5\n", 1200),
        ("a;b\n1.200;0.5\n", 1.2),
        ("a;b\n1,200;0,5\n", 1.2),
        ("a;b\n$1,200;1\n", 1200),
        ("a\tb\n1,200\t0.5\n", 1200),
        ("a\tb\n1.200\t1\n", 1.2),
        ("a,b\n1.200,1\n", 1.2),
        ('a,b\n"1,200",1\n', 1200),
        ('a,b\n"1,200","0,5"\n', 1.2),
    ],
)
def test_the_rest_of_the_file_settles_the_decimal_mark(tmp_path, content, value):
    assert read_table(save(tmp_path, content), PAIR).frame["a"].item() == value


@pytest.mark.parametrize(
    "content",
    [
        "a;b\n1.200;1\n",
        "a;b\n1,200;1\n",
        "a\tb\n1,200\t1\n",
        'a,b\n1.200,"0,5"\n',
        "a;b;industry\n1.200;1;10.71\n",
    ],
)
def test_an_unsettled_decimal_mark_is_refused(tmp_path, content):
    with pytest.raises(DataError, match="line 2, column 'a'.*thousands or decimals"):
        read_table(save(tmp_path, content), PAIR)


def test_a_file_of_many_blocks_equals_its_frame(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 60_000)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.normal(size=9000), "b": np.arange(9000.0) // 20})
    frame.to_csv(tmp_path / "t.csv", index=False, lineterminator="\r\n")
    table = read_table(tmp_path / "t.csv", PAIR)
    assert_same(table.frame, frame)
    assert table.place(8999) == "line 9001"
    with (tmp_path / "t.csv").open("a") as file:
        file.write(",1\n")
    with pytest.raises(DataError, match="line 9002, column 'a': the value is missing"):
        read_table(tmp_path / "t.csv", PAIR)
