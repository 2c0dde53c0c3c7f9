import tomllib

import numpy as np
import pytest

from alm import InputError
from alm.files.reading import RunCache, readings, using, warnings
from alm.unit_linked import Book, Contract, ModelPoint
from alm.unit_linked.book import policies_of

POINT = ModelPoint(age=40, term=10, duration=2, fund=1100, guarantee=1000, count=5)
OTHER_HEADINGS = [
    "id,age_at_entry,policy_term,policy_count,sum_assured,duration_mth,av_pp_init\n1,40,10,5,1000,24,1100",
    "Format,MPF\nTYPES,T1,I,I,I,N,N,N\n!,ENTRY_AGE,POL_TERM_Y,DURATIONIF_M,FUND_VAL,SUM_ASSURED,POLS_IF\n"
    "*,40,10,24,1100,1000,5\n##END##",
    "Attained Age,Remaining Term,Years in force,NAV,SA,count\n42,8,2,1100,1000,5",
    "age,Premium Term,Term left,Original Term,duration,fund,guarantee,count,premium\n"
    "40,5,8,10,2,1100,1000,5,0",
]


@pytest.mark.parametrize("text", OTHER_HEADINGS)
def test_other_headings_are_refused_with_the_map_that_reads_them(write, text):
    path = write("b.csv", text)
    with pytest.raises(InputError, match="Say which is which") as refusal:
        Book(file=path).read()
    cure = str(refusal.value).partition("as in ")[2].partition("}")[0] + "}"
    assert Book(file=path, **tomllib.loads(cure)).read() == (POINT,)


def test_months_by_key_and_a_column_that_is_not_meant(write):
    path = write("b.csv", "age,n,t,fund,guarantee,count,first premium\n40,120,24,1100,1000,5,900")
    columns = {"n": "term_months", "t": "duration_months"}
    with pytest.raises(InputError, match='"first premium" = "premium"'):
        Book(file=path, columns=columns).read()
    assert Book(file=path, columns=columns | {"first premium": "unused"}).read() == (POINT,)
    with pytest.raises(InputError, match="goes on the left"):
        Book(file=path, columns={"term": "n"}).read()


def test_optional_columns_take_their_defaults_and_empty_points_are_left_off(write):
    path = write("b.csv", "term,fund,guarantee,count,x\n0,?,,0,1\n10,1100,1000,5,1\n8,9,9,0,1\n")
    with using(cache := RunCache()):
        book = Book(file=path, columns={"x": "unused"})
        assert book.read() == (POINT.replace(age=None, duration=0),)
    assert "age is the contract's, duration is 0, premium is 0" in readings(cache)[0]
    assert "2 model points with a count of 0" in warnings(cache)[0]
    with pytest.raises(InputError, match=r"model point 2: .*age is required"):
        policies_of(book, Contract(mortality="soa:400"))


def test_a_premium_headed_annual_is_spread_over_a_monthly_contract_s_dates(write):
    book = Book(
        file=write("b.csv", "term,ANNUAL_PREM\n5,120\n"), columns={"ANNUAL_PREM": "premium"}
    )
    for premium, payment in (("annual", 120), ("monthly", 10)):
        assert policies_of(book, Contract(premium=premium))[0].opening_fund == payment
    with pytest.raises(InputError, match=r"headed annual, but contract\.premium is single"):
        policies_of(book, Contract())


def first_deaths(book, **keys):
    return [policy.deaths[0] for policy in policies_of(book, Contract(**keys))]


def test_each_point_dies_by_the_table_of_its_sex(write):
    book = Book(file=write("b.csv", "term,fund,sex\n5,1,M\n5,1,female\n5,1,\n"))
    keys = {"mortality": {"male": 0.02, "female": [0.01]}}
    assert np.allclose(first_deaths(book, sex="F", **keys), [0.02, 0.01, 0.01])
    with pytest.raises(InputError, match=r"model point 3: contract.mortality.*sex is required"):
        first_deaths(book, **keys)


def test_codes_for_sex_are_never_guessed_and_matter_only_if_rates_go_by_sex(write):
    book = Book(file=write("b.csv", "term,fund,sex\n5,1,0\n5,1,1\n"))
    keys = {"mortality": {"male": 0.02, "female": 0.01}, "sex": "male"}
    assert np.allclose(first_deaths(book, mortality=0.03), 0.03)
    with pytest.raises(InputError, match=r"row 2, column 'sex'.*sex_codes"):
        first_deaths(book, **keys)
    coded = book.replace(sex_codes={0: "male", 1: "female"})
    assert np.allclose(first_deaths(coded, **keys), [0.02, 0.01])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("age,term,duration,fund\n(years),(years),(months),(£)\n40,10,24,1100", {}),
        ("age,term,duration,fund\nyrs,mths,yrs,£000\n40,120,2,1.1", {}),
        ("age,term,duration,Fund (£m)\n40,10,2,0.0011", {"Fund (£m)": "fund"}),
        ("age,Term (outstanding),duration,fund\n40,8,2,1100", {"#2": "term"}),
        ("a,n,duration,fund\n42,96,2,1100", {"a": "attained_age", "n": "remaining_term_months"}),
    ],
)
def test_times_and_amounts_are_measured_as_their_headings_say(write, text, columns):
    (point,) = Book(file=write("b.csv", text), columns=columns).read()
    assert (point.age, point.term, point.duration, point.fund) == pytest.approx((40, 10, 2, 1100))


@pytest.mark.parametrize(
    ("name", "payment"), [("premium_pa", 10), ("Premium p.a.", 10), ("Prem per month", 120)]
)
def test_the_period_of_a_premium_has_many_spellings(write, name, payment):
    book = Book(file=write("b.csv", f"term,{name}\n5,120\n"), columns={name: "premium"})
    assert policies_of(book, Contract(premium="monthly"))[0].opening_fund == payment


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("term,fund,guarantee (%)\n5,100,90", r"'guarantee \(%\)': it is written as a rate"),
        ("term,premium\n,half yearly\n5,100", "headed 'half yearly'"),
        ("term,duration,fund\nyears,days,£\n5,3,100", "'duration': it counts days"),
    ],
)
def test_measures_that_cannot_be_converted_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        Book(file=write("b.csv", text)).read()


def test_no_default_stands_in_while_numbers_go_unread(write):
    path = write("b.csv", "Policy No,term,fund,Floor,spare\n71,5,100,90,\n75,5,100,80,\n")
    with pytest.raises(InputError, match=r"guarantee.*under \['Floor'\].*In columns"):
        Book(file=path).read()
    assert Book(file=path, columns={"Floor": "guarantee"}).read()[1].guarantee == 80
    assert Book(file=path, columns={"*": "unused"}).read()[1].guarantee == 0
