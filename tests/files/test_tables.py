import zipfile

import pandas as pd
import pytest

from alm import InputError
from alm.files import sheets, tables
from alm.files.tables import TableOptions, read_table
from alm.files.writing import replacing


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('a,b\n"1,234.5",1\n(2),1', [1234.5, -2]),
        ("a;b\n1.234,5;1\n−2;1", [1234.5, -2]),
        ("sep=;\na;b\n1 234,5;1\n2e1;1", [1234.5, 20]),
        ("a\n.5\n+2.", [0.5, 2]),
    ],
)
def test_numbers_as_they_are_typed(write, text, expected):
    assert read_table(write("t.csv", text), TableOptions()).numbers(0).tolist() == expected


def test_a_mark_that_could_be_either_needs_a_key(write):
    path = write("t.csv", "a;b\n1,234;1\n")
    with pytest.raises(InputError, match="two ways"):
        read_table(path, TableOptions())
    assert [read_table(path, TableOptions(decimal=mark)).numbers(0)[0] for mark in ",."] == [
        1.234,
        1234,
    ]


def test_a_workbook_with_two_tables_needs_a_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        for name in "xy":
            pd.DataFrame({"a": [1.234, "?"], "b": [1, 2]}).to_excel(
                book, sheet_name=name, startrow=2, index=False
            )
    with pytest.raises(InputError, match="set sheet"):
        read_table(tmp_path / "t.xlsx", TableOptions())
    with pytest.raises(InputError, match=r"row 5, column 'a'"):
        read_table(tmp_path / "t.xlsx", TableOptions(sheet="Y")).numbers(0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\n \n", "empty"),
        (b"a,b\n", "no rows"),
        (b"1,5\n3,4\n", "expected a header"),
        (b"\x89PNG\0\0\x01\x02\xff", "not a table"),
        (b"PK\x03\x04broken", "not a readable workbook"),
        (b"PAR1broken", "not a readable Parquet"),
        pytest.param(b"a," * 600_000, "over the limit", id="long line"),
    ],
)
def test_what_is_not_a_table_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write("t.csv", content), TableOptions())


def test_size_limits_refuse_before_reading(write, tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_WORKBOOK", 1000)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sheet.xml", "0" * 10_000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(tmp_path / "t.xlsx", TableOptions())
    monkeypatch.setattr(tables, "MAX_BYTES", 5)
    with pytest.raises(InputError, match="over the limit"):
        read_table(write("t.csv", "a,b\n1,2\n"), TableOptions())


def test_a_write_that_fails_leaves_the_old_file(write):
    path = write("kept.txt", "old")
    with pytest.raises(ZeroDivisionError), replacing(path) as draft:
        draft.write_text("new")
        raise ZeroDivisionError
    assert [(p.name, p.read_text()) for p in path.parent.iterdir()] == [("kept.txt", "old")]
