"""Histories in their publishers' layouts. All the numbers are invented."""

import numpy as np
import pandas as pd
import pytest

from alm import InputError, SolverError
from alm.files.reading import RunCache, readings, using, warnings
from alm.scenarios import History, fit

PRICES = [100, 110, 99, 108.9]
RETURNS = [0.1, -0.1, 0.1]
MONTHS = ["2021-01-29", "2021-02-26", "2021-03-31", "2021-04-30"]

STACKED = """Monthly series,,,,,,,
,,,,,,Real,
,Stock,,Consumer,,,Total,Bond
,Comp.,Dividend,Index,Real,Real,Return,Real
Date,P,D,CPI,Price,Dividend,Price,Returns
2020.09,100,6,50,200,24,100,NA
2020.1,100,6,50,200,24,102,1
2020.11,100,6,50,200,24,104.04,1
2020.12,100,,50,200,,104.04,
,The last price is a guess,,So is the CPI here,,,,NA
"""


def rows(header, template, dates=MONTHS):
    body = (template.format(d=day, p=price) for day, price in zip(dates, PRICES, strict=True))
    return "\n".join([header, *body])


@pytest.fixture
def read(write):
    return lambda text, **keys: History(file=write("h.csv", text), **keys).read()


@pytest.mark.parametrize(
    "name",
    ["Adj Close", "adjusted close", "adjClose", "Adj. Close**", "5. adjusted_close", "CLOSE_ADJ"],
)
def test_an_adjusted_close_is_preferred_and_no_dividend_is_added_to_it(read, name):
    text = rows(f"timestamp,close,{name},dividend", "{d},50,{p},1")
    assert read(text).values == pytest.approx(RETURNS)
    raw = read(text, column="close", dividends="none")
    assert not raw.values.any() and name in raw.notes[0]
    with pytest.raises(InputError, match="includes dividends already"):
        read(text, dividends="paid")


def test_three_rows_of_headings(read):
    text = rows("Price,Close,Open\nTicker,AB,AB\nDate,,", "{d},{p},1")
    assert read(text).values == pytest.approx(RETURNS) and not read(text).notes
    for header in ("Price,Close,Close\nTicker,AB,CD", "Ticker,AB,CD\nPrice,Close,Close"):
        text = rows(f"{header}\nDate,,", "{d},7,{p}")
        with pytest.raises(InputError, match=r"set column.*AB.*CD"):
            read(text)
        assert read(text, column="Close CD").values == pytest.approx(RETURNS)


@pytest.mark.parametrize(
    ("column", "expected"), [(None, 0.005), ("Real Price", 0.01), ("Real Total Return Price", 0.02)]
)
def test_each_price_under_stacked_headings_gets_its_own_dividends(read, column, expected):
    assert read(STACKED, column=column).values[:2] == pytest.approx([expected] * 2)


def test_dividends_are_not_added_to_another_series(read):
    text = rows("Date,SP500,Dividend,Cost Index", "{d},100,6,{p}")
    with pytest.raises(InputError, match=r"column 'Cost Index'.*another column"):
        read(text, column="Cost Index")
    assert read(text, column="Cost Index", dividends="none").values == pytest.approx(RETURNS)
    mapped = read(text, columns={"Cost Index": "price", "Dividend": "dividend"})
    assert mapped.values[0] == pytest.approx(0.105)


def test_nominal_dividends_and_total_return_indices_leave_doubt(read):
    with pytest.raises(InputError, match="another column"):
        read(rows("Date,Real Price,Dividend", "{d},{p},6"), column="Real Price")
    with pytest.raises(InputError, match=r"set column.*Total Return Index"):
        read(rows("Date,Close,Total Return Index", "{d},5,{p}"))


@pytest.mark.parametrize("label", ["Average", "Volatility", "2001-2021", "Last 10 years"])
def test_rows_that_sum_up_the_table_are_left_off_with_a_note(read, label):
    found = read(rows("date,price", "{d},{p}") + f"\n{label},7")
    assert found.values == pytest.approx(RETURNS) and label in found.notes[0]


def test_a_run_says_what_it_read(read):
    with using(cache := RunCache()):
        read(STACKED)
    assert readings(cache) == [
        "h.csv: 4 rows under the header in row 5; 1 row below the table left off, from 'The last "
        "price is a guess'; 'Date' as dates; 'Stock Comp. P' as prices; 'Dividend D' as dividends "
        "for a year; 2 monthly returns, using 2020-09 to 2020-11."
    ]
    assert warnings(cache) == ["h.csv: used 2020-09 to 2020-11; 1 row at an end lacks a value."]


def test_a_monthly_block_a_yearly_one_and_a_code_for_missing(read):
    months = ",Mkt,RF\n202001, -99.99, 1\n202002, 10, 1\n202003, -10, 1\n202004, 10, 1\n"
    years = "\n Yearly\n,Mkt,RF\n 2018, 5, 1\n 2019, 6, 1\n 2020, 7, 1\n\nCopyright us\n"
    keys = {"column": "Mkt", "values": "returns", "unit": "percent"}
    title = "These were made up, by us.\n\n"
    assert read(title + months + years, **keys).values == pytest.approx(RETURNS)
    assert read(title + months + years, part=2, **keys).values == pytest.approx([0.05, 0.06, 0.07])
    with pytest.raises(InputError, match="Set part"):
        read(f"{months}\n Equal weights\n{months}", **keys)


@pytest.mark.parametrize(
    "dates",
    [
        "11/30/99 12/31/99 1/31/00 2/29/00",
        "30.11.99 31.12.99 31.01.00 29.02.00",
        "30-Nov-99 31-Dec-99 31-Jan-00 29-Feb-00",
        "Nov-99 Dec-99 Jan-00 Feb-00",
        "1999M11 1999M12 2000M01 2000M02",
    ],
)
def test_short_years_cross_a_century(read, dates):
    text = rows("date,price", "{d},{p}", dates.split())
    assert read(text, first_year=1999, last_year=2000).values == pytest.approx(RETURNS)


def test_short_years_over_more_than_a_century_and_with_the_year_first(read):
    lines = [f"12/31/{year % 100:02},{year}" for year in range(1890, 2021)]
    found = read("\n".join(["date,price", *lines]), last_year=1892)
    assert found.values == pytest.approx([1 / 1890, 1 / 1891])
    text = rows("date,price", "{d},{p}", ["20-11-01", "20-12-01", "21-01-01", "21-02-01"])
    assert read(text).values == pytest.approx(RETURNS)


def test_quarters_and_separate_years_and_months(read):
    quarters = ["2020Q3", "2020-Q4", "Q1 2021", "2021 Q2"]
    assert read(rows("date,price", "{d},{p}", quarters)).steps_per_year == 4
    text = rows("Year,Month,Price", "{d},{p}", ["2020,11", "2020,12", "2021,1", "2021,2"])
    assert read(text).values == pytest.approx(RETURNS)


def test_daily_prices_and_returns_give_the_same_whole_months(read):
    days = pd.bdate_range("2020-12-15", "2021-05-12")
    price = pd.Series(np.random.default_rng(0).lognormal(0, 0.01, len(days)).cumprod(), days)
    expected = price.resample("ME").last().pct_change().to_numpy()[1:-1]
    with_holiday = price.astype(object).mask(days == "2021-02-15", ".")
    found = read(with_holiday[::-1].to_csv(header=["close"], index_label="date"))
    assert found.values == pytest.approx(expected) and "left off 2021-05" in found.notes[0]
    returns = price.pct_change().to_csv(header=["return"], index_label="date")
    assert read(returns).values == pytest.approx(expected)
    with pytest.raises(InputError, match="follows a gap"):
        read(price[days.month != 3].to_csv(header=["close"], index_label="date"))


def test_daily_dividends_are_summed_over_each_month(read):
    days = pd.bdate_range("2021-01-01", "2021-04-30")
    frame = pd.DataFrame({"date": days, "close": 100, "dividends": np.isin(days.day, (5, 9)) * 0.5})
    with pytest.raises(InputError, match="set dividends"):
        read(frame.to_csv(index=False))
    assert read(frame.to_csv(index=False), dividends="paid").values == pytest.approx(
        [0.01, 0.01, 0.01]
    )


def test_a_second_row_for_the_latest_month_is_left_off(read):
    text = rows("date,price", "{d},{p}", [f"2021-0{m}-01" for m in "1234"]) + "\n2021-04-16,500"
    assert read(text).values == pytest.approx(RETURNS)


def test_several_series_down_the_rows_need_where(read):
    text = rows("date,ticker,close", "{d},AB,5\n{d},CD,{p}")
    with pytest.raises(InputError, match=r'repeats a date.*where = { ticker = "CD" }'):
        read(text)
    assert read(text, where={"ticker": "CD"}).values == pytest.approx(RETURNS)


def test_two_plausible_prices_need_a_key_and_unused_years_need_not_be_clean(read):
    text = rows("date,price,close", "{d},5,{p}") + "\n2022-01-31,5,soon"
    with pytest.raises(InputError, match=r"set column.*\['price', 'close'\]"):
        read(text)
    assert read(text, column="close", last_year=2021).values == pytest.approx(RETURNS)


def test_a_fit_does_not_blame_the_user_for_its_estimate(write):
    def history(returns):
        dates = pd.date_range("2000", periods=len(returns), freq="MS")
        frame = pd.DataFrame({"date": dates, "return": returns})
        return History(file=write("h.csv", frame.to_csv(index=False)))

    returns = np.random.default_rng(1).normal(0.01, 0.03, 60)
    with pytest.raises(InputError, match=r"^The history's 5 years give a mean log return of \d+%"):
        fit(history(returns + 0.05))
    returns[[20, 21]] = -0.45, -0.35
    with pytest.raises(SolverError, match="collapsed onto about 2 of the 60 returns"):
        fit(history(returns), "two-regime")
