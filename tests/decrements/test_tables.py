import importlib.util
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from alm import InputError
from alm.decrements import Decrement
from alm.decrements.reading import read_rates
from alm.files.tables import RateOptions
from alm.reproduce.judging import published
from alm.with_profits import Fund
from alm.with_profits.fund import exit_rates

FOLDER = Path(importlib.util.find_spec("pymort").origin).with_name("table_xml")

EXPORT = """Table Name:,"Made up – select"
Table Identity:,9999
Content Type:,Insured Lives Mortality

Table # ,1,
Scaling Factor:,0,
"Row, Column (if applicable)->AxisName:",Age,Duration
"Row, Column (if applicable)->MinScaleValue:",40,1

Row\\Column,1,2
40,0.001,0.002
41,0.0015,

Table # ,2,
"Row, Column (if applicable)->AxisName:",Age,

Row\\Column,1,
42,0.003,
43,0.004,
"""


def test_rates_continue_and_scale_up_to_one():
    assert Decrement(rates=[0.1, 0.6], multiplier=2).yearly(3).tolist() == [0.2, 1, 1]


def test_a_plain_table_and_an_age_outside_it(write):
    table = Decrement(table=write("q.csv", "Our table\nAge;qx\n41;0,2%\n40;0,1%\n"))
    assert table.yearly(2, 40).tolist() == [0.001, 0.002]
    with pytest.raises(InputError, match=r"no rate for age 42. It covers 40 to 41"):
        table.yearly(3, 40)
    with pytest.raises(InputError, match="age is required"):
        table.yearly(1)


def test_rates_per_mille_need_a_key(write):
    path = write("q.csv", "age,qx\n40,0.9\n41,1.1\n")
    with pytest.raises(InputError, match=r"row 3, column 'qx'.*per-mille"):
        Decrement(table=path).yearly(1, 40)
    assert Decrement(table=path, unit="per-mille").yearly(1, 40) == pytest.approx(0.0009)


def test_the_soa_s_export(write):
    table = Decrement(table=write("t.csv", EXPORT, "cp1252"))
    assert table.yearly(4, 40).tolist() == [0.001, 0.002, 0.003, 0.004]
    with pytest.raises(InputError, match="issue age 41 in policy year 2"):
        table.yearly(2, 41)


@pytest.mark.parametrize(
    ("number", "age", "years", "survival"),
    [
        (400, 35, 10, 0.98216),
        (2360, 40, 25, 8821.2612 / 9854.3036),  # l₆₅ over l₍₄₀₎ in the printed AM92 table
    ],
)
def test_survival_matches_published_values(number, age, years, survival):
    assert np.prod(1 - Decrement(table=f"soa:{number}").yearly(years, age)) == pytest.approx(
        survival, abs=5e-6
    )


@pytest.mark.parametrize(
    ("number", "ages", "rate"),
    [
        (355, (35, 39), 0.00092),
        (353, (35, 39), 0.00091),
        (359, (2, 4), 0.00065),
        (359, (1, 1), 0.00133),
        (1449, (0, 0), 0.00027),
        (1152, (0, 0), 0.00041),
        (752, (None, 50), 0.125),
    ],
)
def test_the_first_rate_of_awkward_tables(number, ages, rate):
    assert [Decrement(table=f"soa:{number}").yearly(1, age)[0] for age in ages] == [rate, rate]


def test_the_rates_shipped_for_the_papers_are_the_soa_s():
    for row in published("decrements"):
        rates = [float(x) for x in row["rates"].split()]
        assert (
            Decrement(table=f"soa:{row['table']}").yearly(len(rates), int(row["age"])).tolist()
            == rates
        )


def test_every_table_of_pymort_is_read_as_it_stands_or_refused_with_a_reason():
    counts = Counter()
    reasons = "holds '|holds factors|Set part|goes by|between 0 and 1|abridged|attained age"
    for path in FOLDER.glob("t*.xml"):
        try:
            table = read_rates(str(path), None, RateOptions())
        except InputError as error:
            counts[re.search(reasons, str(error))[0]] += 1
            continue
        counts["read"] += 1
        cells = re.findall(r'<Y t="\s*(\d+)\s*">\s*([^<\s]+)', path.read_text(encoding="utf-8-sig"))
        last = table.by_age or {year + 1: rate for year, rate in table.by_year.items()}
        if last:  # the last table of the file, cell for cell
            assert list(last.values()) == [float(rate) for _, rate in cells[-len(last) :]], (
                path.name
            )
        if table.by_age:
            assert list(last) == [int(age) for age, _ in cells[-len(last) :]], path.name
        selected = {rate for row in table.select.values() for rate in row.values()}
        assert selected == {float(rate) for _, rate in cells[: len(cells) - len(last)]}, path.name
    print(dict(counts))
    assert counts["read"] > 1700


def test_alternatives_need_a_part_and_causes_must_match():
    with pytest.raises(InputError, match="Set part"):
        Decrement(table="soa:2192").yearly(1)
    assert Decrement(table="soa:2192", part=2).yearly(1) == 0.049
    with pytest.raises(InputError, match=r"fund.mortality: soa:752 is a table of lapse"):
        exit_rates(Fund(mortality="soa:752"), 5)


@pytest.mark.parametrize(
    ("xml", "message"),
    [
        ('<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><XTbML>&b;</XTbML>', "entities"),
        ("<XTbML>" + "<a>" * 5000 + "</a>" * 5000 + "</XTbML>", "nested"),
        ("<XTbML><Table>", "well-formed"),
        ("<html/>", "not an XTbML"),
    ],
    ids=range(4),
)
def test_bad_xml_is_refused(write, xml, message):
    with pytest.raises(InputError, match=message):
        Decrement(table=write("t.xml", xml)).yearly(1, 40)
