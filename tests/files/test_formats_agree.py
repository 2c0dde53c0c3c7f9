"""One table, with the same flaws, gives the same values or the same refusal in every format."""

import csv
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from alm import InputError
from alm.files import quick, tables
from alm.files.tables import TableOptions, read_table

NAMES = ["path", "a", "b", "unused"]
CELLS = ["", "#N/A", "#NUM!", "NaN", ".", "inf", "0x10", "1_0", "oops", "2%", "(3)", " 4 ", "1e2"]
ROWS = [
    ["", "", "", ""],
    ["# p9", 1.5, 2.0, 3.0],
    ["#N/A"] * 4,
    ["", "#DIV/0!", "#DIV/0!", ""],
    ["oops"] * 4,
    ["Total", 9.0, 9.0, 9.0],
    ["Source: our own model", "", "", ""],
    ["", 7.0, 7.0, 7.0],
    NAMES,
]


@st.composite
def flawed(draw):
    count, label = draw(st.integers(3, 30)), draw(st.sampled_from([float, "p{}".format]))
    numbers = np.random.default_rng(draw(st.integers(0, 99))).uniform(-0.4, 0.4, (count, 3))
    rows = [[label(i + 1), *row] for i, row in enumerate(numbers.round(4).tolist())]
    cells = st.tuples(st.integers(0, count - 1), st.integers(0, 3), st.sampled_from(CELLS))
    for row, column, cell in draw(st.lists(cells, max_size=2)):
        rows[row][column] = cell
    places = st.one_of(st.integers(0, count), st.just(count + 9))
    for place, row in draw(st.lists(st.tuples(places, st.sampled_from(ROWS)), max_size=2)):
        rows.insert(place, row)
    return rows


def text(cell):
    return cell if isinstance(cell, str) else f"{cell:g}"


def write_csv(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([NAMES, *([text(cell) for cell in row] for row in rows)])


def write_xlsx(path, rows):
    with xlsxwriter.Workbook(path, {"in_memory": True}) as book:
        sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0%"})
        for row, cells in enumerate([NAMES, *rows]):
            for column, cell in enumerate(cells):
                if cell in ("#N/A", "#NUM!", "#DIV/0!"):
                    sheet.write_formula(row, column, "=NA()", None, cell)
                elif cell == "2%" and column:
                    sheet.write(row, column, 0.02, percent)
                else:
                    sheet.write(row, column, cell)


def write_parquet(path, rows):
    def column(cells):
        if all(cell == "" or isinstance(cell, float) for cell in cells):
            return pa.array([None if cell == "" else cell for cell in cells], pa.float64())
        return pa.array(map(text, cells), pa.string())

    columns = [column(cells) for cells in zip(*rows, strict=True)]
    pyarrow.parquet.write_table(pa.table(columns, NAMES), path)


def outcome(path, unit, header_rows=0):
    """The values and remarks, or the refusal. Parquet's names are not in a row of their own."""
    try:
        table = read_table(path, TableOptions(), ["path"])
        found = [table.numbers(table.column(name), unit).tolist() for name in "ab"]
        said = repr((table.remarks, table.doubts))
    except InputError as error:
        found, said = None, str(error)
    said = re.sub(r"(rows? |(?<=\d) to )(\d+)", lambda m: f"{m[1]}{int(m[2]) + header_rows}", said)
    return found, said.replace(path.name, "")


@settings(max_examples=80)
@given(flawed(), st.sampled_from([None, "percent"]))
def test_the_same_flaws_give_the_same_outcome_in_every_format(tmp_path, rows, unit):
    write_csv(tmp_path / "t.csv", rows)
    write_xlsx(tmp_path / "t.xlsx", rows)
    write_parquet(tmp_path / "t.parquet", rows)
    small = outcome(tmp_path / "t.csv", unit)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tables, "_QUICK_BYTES", 0)
        assert outcome(tmp_path / "t.csv", unit) == small
    found, said = outcome(tmp_path / "t.xlsx", unit)
    assert found == small[0]
    assert found or said == small[1]
    assert outcome(tmp_path / "t.parquet", unit, header_rows=1) == small


@pytest.mark.parametrize(
    ("flaw", "place", "is_quick", "expected"),
    [
        (["# p9", 1.5, 2.0, 3.0], 250, False, None),
        (["Total", 9.0, 9.0, 9.0], 8000, True, None),
        (["p0", 0.5, 0.5, "?"], 250, True, None),
        (["p0", "0x10", 0.5, 1.0], 250, True, "row 252, column 'a': '0x10' is not a number"),
        (["p0", "#N/A", 0.5, 1.0], 250, True, "row 252, column 'a': '#N/A' is not a number"),
        (NAMES, 250, False, "holds 2 tables"),
    ],
)
def test_a_file_that_really_is_large(tmp_path, monkeypatch, flaw, place, is_quick, expected):
    rows = [[f"p{i}", 0.123456, 0.654321, 0.111111] for i in range(8000)]
    rows.insert(place, flaw)
    write_csv(tmp_path / "t.csv", rows)
    taken, from_text = [], quick.from_text
    monkeypatch.setattr(quick, "from_text", lambda *x: taken.append(from_text(*x)) or taken[0])
    found, said = outcome(tmp_path / "t.csv", None)
    assert (taken[0] is not None) == is_quick
    if expected:
        assert expected in said
    else:
        assert found[0] == [row[1] for row in rows if row[0][0] == "p"]
