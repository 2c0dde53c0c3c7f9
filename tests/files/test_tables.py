import io
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from alm import InputError
from alm.files import tables, workbooks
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
        read_table(path, TableOptions()).numbers(0)
    assert read_table(path, TableOptions()).numbers(1) == 1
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
    monkeypatch.setattr(workbooks, "MAX_WORKBOOK", 1000)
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


def read(path, *expect, **keys):
    return read_table(path, TableOptions(**keys), expect)


def values(table, name, unit=None):
    return table.numbers(table.column(name), unit).tolist()


def test_an_xls_workbook_with_percentages_and_an_error():
    """The file has a sheet of notes, and these invented rates. It was written with xlwt."""
    table = read(Path(__file__).with_name("rates.xls"), "age")
    for name in ("shown", "literal", "plain"):
        assert values(table, name, "percent") == [0.01, 0.02, 0.03]
    assert values(table, "own format", "percent") == [0.0123, 0.02, 0.03]
    with pytest.raises(InputError, match=r"row 3, column 'broken': '#DIV/0!' is not a number"):
        values(table, "broken")
    assert not table.doubts


def test_an_xls_workbook_that_holds_an_archive_is_still_an_xls(write):
    theme = io.BytesIO()
    with zipfile.ZipFile(theme, "w") as archive:
        archive.writestr("theme.xml", "<theme/>")
    content = Path(__file__).with_name("rates.xls").read_bytes() + theme.getvalue().ljust(
        512, b"\0"
    )
    assert values(read(write("t.xls", content), "age"), "shown", "percent") == [0.01, 0.02, 0.03]


def test_a_formula_that_was_never_calculated_is_not_a_blank_row(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], ["=A2", "=B2"], [3, 4]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="row 3, column 'a': '#NOT CALCULATED!'"):
        values(read(tmp_path / "t.xlsx"), "a")


@pytest.mark.parametrize(
    "text",
    [
        "Our title\n\nage,q\n60,1\n61,2\n",
        "Run,7\nAge,all\nBy,Kim\n\nage,q\n60,1\n61,2\n",
        "age,q\nyears,%\n60,1\n61,2\n",
        "age,q\n60,1\n61,2\nSource: our own figures, of 2020\n",
        "age,q\n60,1\n61,2\nTotal,3\n",
        "age,r,q\n60,1,1\n61,1,2\n\n,,3\n",
        "Unit,age\nScale,1\nx,q\n60,1\n61,2\n",
        "age,q,r\n60,1,1\n61,2,1\n\nMeans over time,,\n,This,That\n1990-2020,5,5\n",
        "age,q\n60,1\n# 60,9\n61,2\n",
        "# age,q\n60,1\n61,2\n",
        "Format,MPF\nLINES,2\n!2,age,q\nTYPES,I,N\n*,60,1\n*,61,2\n##END##\nCHECK,7,7\n",
        'age,x,x,q,\n60,?,"1,234",1,\n61,#REF!,,2,a note\n',
        "Land, of old\tRevised: 1 May 2020;  v1\n\n age   r    q\n  60   5    1\n 61+   6    2\n",
        "  age   r     q\n   60   5     1\n   61         2\n",
        "       Big r     q\n   60      5     1\n   61      6     2\n",
        "age    q\n---   --\n 60    1\n 61    2\n",
        "age,q\n-,-\n60,1\n61,2\n",
        "age q\n60 1\n61 2\n",
    ],
)
def test_the_table_is_found_among_what_surrounds_it(write, text):
    assert values(read(write("t.txt", text), "age", "q"), "q") == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,q\n60,1\noops,oops\n62,2\n", "row 3, column 'q': 'oops'"),
        ("age,q\n60,1\n61,2\noops,oops\n", "row 4, column 'q': 'oops'"),
        ("age,q\n60,1\n61,2\n\n#N/A,#N/A\n", "row 5, column 'q': '#N/A'"),
        ("age r q\n60 5 1\n61 2\n62 5 3\n", "row 3: it has 2 cells.*cannot be told"),
        ("age,q,q\n60,1,2\n", r"two columns are named 'q'.*\['#2', '#3'\]"),
    ],
)
def test_a_fault_is_not_mistaken_for_the_end_of_the_table(write, text, message):
    with pytest.raises(InputError, match=message):
        values(read(write("t.csv", text), "age"), "q")


def test_rows_that_are_left_off_bring_a_warning(write):
    table = read(write("t.csv", "path,a\np1,?\np2,1\np3,2\nmean,1.5\n"), "path")
    assert len(table) == 2
    assert table.doubts == [
        "t.csv: row 2 ('p1') was taken as headings, not as data.",
        "t.csv: 1 row below the table left off, from 'mean'.",
    ]


def test_total_is_a_category_if_it_labels_several_rows(write):
    path = write("t.csv", "sex,age,q\nMale,60,1\nMale,61,2\nTotal,60,3\nTotal,61,4\n")
    assert values(read(path, where={"sex": "total"}), "q") == [3, 4]


@pytest.mark.parametrize("header", ["age,q\n", ""])
def test_several_blocks_need_part_or_header_row(write, header):
    path = write("t.csv", f"Men\nage,q\n60,1\n61,2\n\nWomen\n{header}60,3\n61,4\n")
    with pytest.raises(InputError, match=r"2 tables. Set part.*1: Men, rows 3 to 4; 2: Women"):
        read(path)
    assert [values(read(path, part=part), "q") for part in (1, 2)] == [[1, 2], [3, 4]]
    assert values(read(path, header_row=2), "q") == [1, 2]
    with pytest.raises(InputError, match="has 2 tables, so part = 3"):
        read(path, part=3)
    with pytest.raises(InputError, match="header_row = 5, but that row is empty"):
        read(path, header_row=5)


@pytest.mark.parametrize("groups", [",Men,,,,Women,,", ",,Men,,,,Women,", ",,,Men,,,,Women"])
def test_a_heading_covers_its_group_wherever_it_stands(write, groups):
    table = read(write("t.csv", f"{groups}\nage,m,q,l,,m,q,l\n60,1,2,3,,4,5,6\n"), "age")
    assert [values(table, name) for name in ("Men q", "q women", "#7")] == [[2], [5], [5]]


def test_letter_case_tells_two_columns_apart(write):
    table = read(write("t.csv", "x,l(x),L(x)\n60,1,2\n"))
    assert (values(table, "l(x)"), values(table, "L(x)")) == ([1], [2])


def test_a_unit_in_the_headings_is_used_unless_the_numbers_leave_doubt(write):
    table = read(write("t.csv", "a (%),b %,c,Equity 60%\n,,per 1000,\n2.5,0.5,0.5,0.5\n"))
    assert [table.unit(column, None) for column in (0, 2, 3)] == ["percent", "per-mille", None]
    with pytest.raises(InputError, match=r"column 'b %'.*Set unit"):
        table.unit(1, None)


def test_where_compares_values_and_errors_keep_their_row(write):
    path = write("t.csv", "Year,Sex,q\n2019,M,?\n2020.0,F,1\n2020,M,2\n2021,M,!\n")
    assert values(read(path, where={"year": 2020, "SEX": "m"}), "q") == [2]
    assert values(read(path, where={"Year": 2020, "Sex": ["F", "M"]}), "q") == [1, 2]
    with pytest.raises(InputError, match="row 5, column 'q'"):
        values(read(path, where={"Year": 2021}), "q")
    with pytest.raises(InputError, match=r"no row has 'X'. There are: M, F"):
        read(path, where={"Sex": ["M", "X"]})


def test_a_header_below_junk_with_a_column_of_labels(tmp_path):
    sheets = {
        "down": [[], ["", "Menu", "Here", "There"], ["", "", "H_1", "T_1"], ["", "UFR", 3.3, 3.4]]
        + [["", term, term / 100, term / 50] for term in (1, 2)],
        "across": [
            ["Curve"],
            [],
            ["", "Maturity"],
            ["years:", 0.5, 1],
            ["junk"],
            ["2020-01-31", 4, 5],
        ],
    }
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    down = read(tmp_path / "t.xlsx", sheet="down", column="There")
    assert (down.texts(0).tolist(), values(down, "T_1")) == (["UFR", "1", "2"], [3.4, 0.02, 0.04])
    across = read(tmp_path / "t.xlsx", "years:", sheet="across")
    assert (across.names, values(across, "1")) == (["years:", "0.5", "1"], [5])
