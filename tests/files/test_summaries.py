"""Rows that sum up others, and columns that number the rows, are not data."""

import pytest

from alm import InputError
from alm.files import tables
from alm.files.tables import TableOptions, read_table
from alm.studies.kinds.mix import OutsideMix


@pytest.fixture(params=["row by row", "in one go"])
def read(request, write, monkeypatch):
    if request.param == "in one go":
        monkeypatch.setattr(tables, "_QUICK_BYTES", 0)
    return lambda text, **keys: read_table(write("t.csv", text), TableOptions(**keys), ["a", "b"])


@pytest.mark.parametrize(
    "text",
    [
        "name,a,b\nP,1,10\nQ,2,20\nR,6,30\nTotal / average,9,20",
        "name,a,b\nP,1,10\nSubtotal,1,10\nQ,2,20\nR,6,30\nSub-total,8,50",
        "id,a,b\n1,1,10\n2,2,20\nTotal,3,30\n3,6,30",
        "name,a,b\nP,1,10\nQ,2,20\nQ Total,3,30\nR,6,30\nR Total,6,30",
        "name,a,b\nAll of them,9,60\nP,1,10\nQ,2,20\nR,6,30",
        "name,a,b\nP,1,10\nQ,2,20\nR,6,30\nMin,1,10\nMax,6,30",
        "name,a,b\nP,1,10\nQ,2,20\nR,6,30\n,9,60",
        "a,b\n1,10\n2,20\n6,30\n\n9,60",
        "a,b\n1,10\n2,20\n6,30\n\n3,20\n2.6,10",
        "a,b\n1,10\n2,20\n6,30\n\n100,700",
    ],
)
def test_summaries_are_left_off_with_a_warning(read, text):
    table = read(text)
    assert table.numbers(table.column("a")).tolist() == [1, 2, 6]
    assert "left off" in table.doubts[0]


@pytest.mark.parametrize("label", ["Max", "Min", "STD", "Total Return Bond", "All Share", "\nS"])
def test_a_name_that_only_sounds_like_a_summary_is_data(read, label):
    table = read(f"name,a,b\nP,1,10\nQ,2,20\nR,6,30\n{label},4,30")
    assert table.numbers(1).tolist() == [1, 2, 6, 4]


def test_a_row_after_a_blank_one_is_data_if_it_sums_up_nothing(read):
    assert read("a,b\n1,10\n2,20\n6,30\n\n7,60").numbers(0).tolist() == [1, 2, 6, 7]


def test_totals_that_where_asks_for_are_read(read):
    text = "name,a,b\nP,1,1\nQ,2,2\nTotal,3,3\nP,2,2\nQ,2,2\nTotal,4,4\nP,5,5"
    assert read(text, where={"name": "Total"}).numbers(1).tolist() == [3, 4]


def profits(write, heading, labels, **keys):
    text = f"{heading},held\n" + "".join(f"{label},{label % 3}.5\n" for label in labels)
    return list(OutsideMix(profits=write("p.csv", text), **keys).read())


@pytest.mark.parametrize("heading", ["Sim", "Run", "id", "Path #", "Scenario No.", "seed"])
def test_a_column_that_numbers_the_paths_is_not_a_strategy(write, heading):
    assert profits(write, heading, [1, 2, 3]) == ["held"]
    assert profits(write, heading, [8, 3, 21, 5, 13]) == ["held"]


def test_a_column_of_another_name_that_counts_the_rows_needs_names(write):
    with pytest.raises(InputError, match=r"'draw': it counts the rows.*names"):
        profits(write, "draw", range(6))
    assert profits(write, "draw", range(6), names=["draw", "held"]) == ["draw", "held"]
