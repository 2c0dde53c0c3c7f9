"""Life tables in their publishers' layouts. All the numbers are invented."""

import pytest

from alm import InputError
from alm.decrements import Decrement
from alm.decrements.decrement import exits
from alm.files.reading import RunCache, readings, using, warnings
from alm.unit_linked import Contract

RATES = [0.01, 0.02, 0.03]


def rows(header, template):
    body = (template.format(x=60 + i, q=q, h=q / 2, k=q + 0.001) for i, q in enumerate(RATES))
    return "\n".join([header, *body]) + "\n"


@pytest.fixture
def yearly(write):
    def yearly(text, sex=None, **keys):
        return Decrement(table=write("t.csv", text), **keys).yearly(3, 60, sex=sex).tolist()

    return yearly


@pytest.mark.parametrize(
    "text",
    [
        rows(
            "Land, males\tRevised\n\n Year  Age   mx    qx  lx  Lx", " 2019   {x}  0.5  {q}   9   8"
        )
        + " 2019  63+  0.9  1.00   1   1\n",
        rows("Functions\nMales\n,,,o,..\nYear,x,q(x),l(x),L(x)", "2020,{x},{q},9,8"),
        rows("sex,age,mort_rate,source", 'M,{x},{q},"made up; twice"'),
        "Age (years),qx,lx\n60–61,0.01,9\n61–62,0.02,8\n62–63,0.03,7\n63 and over,1,1\nSOURCE: us,,",
        "age,qx\n,per 1000\n59,\n60,10\n61,20\n62,30\n",
        "Year,60,61,62\n2020,0.01,0.02,0.03\n",
    ],
)
def test_a_national_table_loads_unedited(yearly, text):
    assert yearly(text) == RATES


def test_several_calendar_years_need_where(yearly):
    text = rows("Year,x,q(x),l(x)", "2019,{x},{h},9\n2020,{x},{q},8")
    with pytest.raises(InputError, match=r"appears twice.*where = { Year = 2020 }"):
        yearly(text)
    assert yearly(text, where={"Year": 2020}) == RATES
    assert yearly(rows("age,2019,2020", "{x},{h},{q}"), column=2020) == RATES


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (rows("age,male,female", "{x},{h},{q}"), {"column": "female"}),
        (rows("age,qx_m,qx_f", "{x},{h},{q}"), {"columns": {"qx_f": "rate"}}),
        (
            rows("Males,,,,Females,,\nage,mx,qx,,age,mx,qx", "{x},1,{h},,{x},1,{q}"),
            {"column": "Females"},
        ),
        (rows("Age,Males,,,Females,\nx,mx,qx,,mx,qx", "{x},1,{h},,1,{q}"), {"column": "female"}),
        (
            rows(",Age,Males,,,Females,\n,x,mx,qx,,mx,qx", ",{x},1,{h},,1,{q}"),
            {"column": "Females"},
        ),
        (rows("age,Sex,qx", "{x},M,{h}\n{x},F,{q}"), {"where": {"sex": "F"}}),
    ],
)
def test_two_sexes_need_a_key_or_the_life_s_sex(yearly, text, keys):
    with pytest.raises(InputError, match=r"(set column|where =).*life's sex"):
        yearly(text)
    assert yearly(text, **keys) == yearly(text, sex="F") == RATES
    assert yearly(text, sex="male") == [rate / 2 for rate in RATES]


def test_attained_ages_are_not_taken_for_ages_at_issue(yearly):
    template = "{x},0,{q}\n{x},1,{k}"
    diagonal = pytest.approx([0.01, 0.021, 0.031])
    assert yearly(rows("attained age,duration,qx", template)) == diagonal
    assert yearly(rows("age,duration,qx", template), ages="attained") == diagonal
    assert (
        yearly(rows("n,d,qx", template), columns={"n": "attained_age", "d": "duration"}) == diagonal
    )
    grid = rows("Age,0,1", "{x},{q},{k}")
    assert yearly(grid, ages="attained") == diagonal
    with pytest.raises(InputError, match="Set ages"):
        yearly(grid)
    with pytest.raises(InputError, match="no ultimate rates after policy year 2"):
        yearly(grid, ages="issue")
    by_issue = yearly(rows("Issue age,1,Ultimate", "{x},{q},{k}"))
    assert by_issue == pytest.approx([0.01, 0.011, 0.021])


def test_a_plain_age_beside_a_duration_is_the_age_at_issue_with_a_warning(write):
    table = Decrement(table=write("t.csv", rows("age,duration,qx", "{x},1,{q}\n{x},2,{h}")))
    with using(cache := RunCache()):
        assert table.yearly(2, 60).tolist() == [0.01, 0.005]
    assert "'age' as issue ages" in readings(cache)[0] and "Set ages" in warnings(cache)[0]


def test_the_last_of_a_table_s_single_issue_ages_is_not_a_band_of_five(write):
    path = write("t.csv", "issue age,1,2\n" + "".join(f"{x},0.1,0.2\n" for x in range(50, 61)))
    assert Decrement(table=path).yearly(2, 60).tolist() == [0.1, 0.2]
    with pytest.raises(InputError, match=r"issue age 61. It covers 50 to 60"):
        Decrement(table=path).yearly(2, 61)


def test_each_cause_takes_its_own_column(write):
    both = Decrement(table=write("t.csv", rows("age,qx,lapse", "{x},{q},{h}")))
    deaths, lapses = exits(both, both, 3, 60)
    assert (deaths.tolist(), (2 * lapses).tolist()) == (RATES, RATES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,qx\n0,0.1\n1-4,0.1\n5-9,0.1\n", "row 3, column 'age': '1-4' is a band"),
        (rows("x,m(x)", "{x},{q}"), "set column"),
        ("age,qx\n60,0.1\n61,\n62,0.1\n", "row 3, column 'qx': a blank"),
        ("duration,qx\n1,0.1\n2,0.1\n3,\n", "row 4, column 'qx': a blank"),
        ("duration,qx\n1,0.1\n2,0.1\nlater,0.2\n", "row 4, column 'duration': 'later'"),
        ("duration,qx\n1,0.1\n2,0.1\n\nlater,0.2\n", "row 5, column 'duration': 'later'"),
        (rows("x,survival", "{x},{q}"), "set column"),
        (rows("x,1000 qx", "{x},{q}"), 'Set unit = "per-mille"'),
        (rows(",T1,T2", "{x},{q},{h}"), 'columns = { "#1" = "age" }'),
    ],
)
def test_what_is_not_a_rate_for_each_year_is_refused(yearly, text, message):
    with pytest.raises(InputError, match=message):
        yearly(text)


def test_the_keys_of_each_sex_are_laid_over_the_shared_ones(write):
    path = write("t.csv", rows("year,age,a,b", "2019,{x},1,1\n2020,{x},{q},{h}"))
    keys = {"table": path, "where": {"year": 2020}, "multiplier": 2, "male": {"column": "a"}}
    table = Decrement(**keys, female={"column": "b", "multiplier": 3})
    assert table.yearly(1, 60, sex="male") == 0.02
    assert table.yearly(1, 60, sex="female") == pytest.approx(0.03)
    assert Decrement(**keys, female="none").yearly(1, 60, sex="female") == 0
    with pytest.raises(InputError, match="sex is required"):
        table.yearly(1, 60)
    with pytest.raises(InputError, match="no rates for sex = 'female'"):
        Decrement(male=0.1).yearly(1, sex="female")
    assert len({Contract(mortality=table), Contract(mortality=table)}) == 1


def test_keys_for_plain_tables_are_not_ignored_in_the_soa_s():
    with pytest.raises(InputError, match="where does not apply"):
        Decrement(table="soa:400", where={"sex": "M"}).yearly(1, 40)
