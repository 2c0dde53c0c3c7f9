"""Tables are read as their headings and titles say, or refused. All the numbers are invented."""

import pandas as pd
import pytest

from alm import InputError
from alm.decrements import Decrement


@pytest.fixture
def yearly(write):
    def yearly(text, years=2, sex=None, **keys):
        return Decrement(table=write("t.csv", text), **keys).yearly(years, 60, sex=sex).tolist()

    return yearly


@pytest.mark.parametrize(
    "header",
    [
        "Issue Age,1,2,Ultimate,Attained Age",
        "Iss. Age,1,2,Ult.,Att. Age",
        "[x],q[x],q[x]+1,qx+2,x+2",
        "x,q_[x],q_[x]+1,q(x+2),x+2",
    ],
)
def test_a_select_table_goes_by_its_issue_ages(yearly, header):
    text = f"{header}\n59,0.01,0.02,0.03,61\n60,0.04,0.05,0.06,62\n61,0.07,0.08,0.09,63"
    assert yearly(text, 4) == [0.04, 0.05, 0.06, 0.09]


def test_ages_after_the_rates_are_not_taken_for_the_rows_own(yearly):
    text = "Start,1,Ultimate,Attained Age\n59,0.01,0.02,60\n60,0.03,0.04,61"
    with pytest.raises(InputError, match='Start = "issue_age"'):
        yearly(text)
    assert yearly(text, columns={"Start": "issue_age"}) == [0.03, 0.04]


def test_select_rates_beside_a_plain_qx_need_a_key(yearly):
    text = "x,q[x],q[x-1]+1,qx\n60,0.01,0.02,0.03\n61,0.04,0.05,0.06\n62,0.07,0.08,0.09"
    with pytest.raises(InputError, match=r'ages = "attained".*column'):
        yearly(text)
    assert yearly(text, 3, ages="attained") == [0.01, 0.05, 0.09]
    assert yearly(text, 3, column="qx") == [0.03, 0.06, 0.09]


@pytest.mark.parametrize(
    ("header", "unit", "divisor"),
    [
        ("Death rates (%)\nage,qx", "percent", 100),
        ("Rates per 1,000 lives\nOurs\n\nage,qx", "per-mille", 1000),
        ("age,qx x 1000", "per-mille", 1000),
        ("age,qx*1000", "per-mille", 1000),
        ("age,Rate per 10 000 lives", "per-10000", 10_000),
        ('age,"qx per 100,000"', "per-100000", 100_000),
    ],
)
def test_a_stated_unit_is_applied_or_asked_for(yearly, header, unit, divisor):
    assert yearly(f"{header}\n60,0.5\n61,2") == [0.5 / divisor, 2 / divisor]
    small = f"{header}\n60,0.25\n61,0.5"
    with pytest.raises(InputError, match=f'Set unit = "{unit}" or "decimal"'):
        yearly(small)
    assert yearly(small, unit=unit) == [0.25 / divisor, 0.5 / divisor]


@pytest.mark.parametrize(
    "header",
    [
        "80% of our table at 4 per cent\nage,qx",
        "Survivors per 100000 born\nage,qx",
        "age,Central estimate",
        "age,qx with improvement",
        "age,Lapse (monthly premium)",
    ],
)
def test_words_that_state_no_other_unit_or_measure(yearly, header):
    assert yearly(f"{header}\n60,0.1\n61,0.2") == [0.1, 0.2]


@pytest.mark.parametrize(
    "header",
    [
        "age,Survival probability",
        "age,persistency_rate",
        "age,nMx",
        "age,Improvement",
        "age,monthly_lapse_rate",
        "Quarterly lapse rates\nage,rate",
        "Central death rates\nage,Male",
    ],
)
def test_what_is_headed_as_something_else_is_read_only_if_mapped(yearly, header):
    text = f"{header}\n60,0.1\n61,0.2"
    for keys in ({}, {"column": "#2"}):
        with pytest.raises(InputError, match=r'not the chance of leaving.*= "rate"'):
            yearly(text, **keys)
    assert yearly(text, columns={"#2": "rate"}) == [0.1, 0.2]


@pytest.mark.parametrize("name", ["qy", "q(y)", "qx_female"])
def test_a_woman_takes_the_rates_that_are_headed_as_hers(yearly, name):
    text = f"age,qx,{name}\n60,0.2,0.1"
    assert [yearly(text, 1, sex) for sex in ("male", "female", None)] == [[0.2], [0.1], [0.2]]


def test_rates_for_all_beside_those_of_each_sex_need_column(yearly):
    with pytest.raises(InputError, match=r"Set column.*'qx', 'Women'"):
        yearly("age,qx,Men,Women\n60,0.2,0.3,0.1", 1, "female")


def test_sexes_centred_over_blocks_that_share_their_ages(yearly):
    text = "Age,,,Males,,,,Females\nx,mx,qx,lx,,mx,qx,lx\n60,0.5,0.2,9,,0.5,0.1,9"
    assert [yearly(text, 1, sex) for sex in ("male", "female")] == [[0.2], [0.1]]


@pytest.mark.parametrize("label", ["Thereafter", "Ultimate", "later years", ">2"])
def test_a_last_row_for_all_later_years(yearly, label):
    assert yearly(f"duration,lapse\n1,0.3\n2,0.2\n{label},0.1", 4) == [0.3, 0.2, 0.1, 0.1]


def test_ages_that_pandas_saved_as_a_range(tmp_path):
    ages = pd.RangeIndex(59, 62, name="age")
    pd.DataFrame({"qx": [0.1, 0.2, 0.3]}, ages).to_parquet(tmp_path / "t.parquet")
    assert Decrement(table=tmp_path / "t.parquet").yearly(2, 60).tolist() == [0.2, 0.3]
