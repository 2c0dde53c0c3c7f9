from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from alm.errors import InputError
from alm.files.reading import RunCache, readings, using, warnings
from alm.with_profits.holdings import reader
from alm.with_profits.holdings.keys import Holdings
from alm.with_profits.holdings.opening import opened, rating_shares, spread_losses
from tests.with_profits.test_holdings import ASSETS, FLAT, SPREAD, bond, other

HEADER = "asset,market_value,book_value,nominal,coupon,maturity,rating\n"
ROWS = """government,1010,990,1000,0.035,5,
shares,400,300,,,,
credit,480,505,500,0.025,3,BBB+
cash,50,50,,,,
"""
PLAIN = HEADER + ROWS
LINES = [
    bond(market_value=1010, book_value=990, nominal=1000, coupon=0.035, maturity=5),
    other("shares", 400, 300),
    other("credit", 480, 505, nominal=500, coupon=0.025, maturity=3, rating="BBB"),
    other("cash", 50, 50),
]
TODAY = {"date": date(2025, 3, 2)}


def figures(holdings):
    losses = spread_losses(holdings, ASSETS, FLAT, SPREAD)
    return np.column_stack([*opened(holdings, ASSETS, FLAT), losses])


def dated(first, second):
    return PLAIN.replace(",5,", f",{first},").replace(",3,", f",{second},")


def in_per_cent(sign=""):
    return PLAIN.replace("0.035", f"3.5{sign}").replace("0.025", f"2.5{sign}")


@pytest.fixture
def write(tmp_path):
    def write(text, **keys):
        (tmp_path / "h.csv").write_text(text, encoding="utf-8")
        return Holdings(file=tmp_path / "h.csv", **keys)

    return write


def said(holdings):
    with using(cache := RunCache()):
        found = figures(holdings)
    return found, " ".join(readings(cache)), " ".join(warnings(cache))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (PLAIN, {}),
        (PLAIN.replace(",", ";").replace(".", ","), {}),
        (in_per_cent(), {"unit": "percent"}),
        (in_per_cent("%"), {}),
        (in_per_cent().replace("coupon", "Coupon (%)"), {}),
        (PLAIN.replace("BBB+", "Baa2"), {}),
        (PLAIN.replace("300,,,,", "300,12,none,0,n.r."), {}),
        (PLAIN.replace("300,,,,", "300,-,n/a,N/A,"), {}),
        (dated("2030-03-02", "2028-03-02"), TODAY),
        (dated("02/03/2030", "02/03/2028"), TODAY | {"day_first": True}),
        (dated("03/02/2030", "03/02/2028"), TODAY | {"day_first": False}),
        (dated("2 Mar 2030", "02-Mar-2028"), TODAY),
        (dated("20300302", "20280302"), TODAY),
        (dated("47544", "46814"), TODAY),
        (dated(60, 36).replace("maturity", "Months"), {"columns": {"Months": "maturity"}}),
        (
            PLAIN.replace("asset", "CIC").replace("government", "IT11").replace("credit", "FR21"),
            {"columns": {"CIC": "asset"}, "assets": {"??1?": "government", "FR21": "credit"}},
        ),
    ],
)
def test_a_file_gives_what_its_lines_do(write, text, keys):
    found, _, doubts = said(write(text, **keys))
    assert found == pytest.approx(figures(Holdings(lines=LINES)), rel=1e-12)
    assert not doubts


def test_a_workbook_has_date_cells_and_per_cent_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Holdings at 2 March 2025"])
    book.active.append([name.replace("_", " ").title() for name in HEADER.strip().split(",")])
    for line in LINES:
        matures = {"maturity": datetime(2025 + line["maturity"], 3, 2)} if "coupon" in line else {}
        book.active.append([(line | matures).get(name) for name in HEADER.strip().split(",")])
    for cell in book.active["E"]:
        cell.number_format = "0.00%"
    book.save(tmp_path / "h.xlsx")
    found = figures(Holdings(file=tmp_path / "h.xlsx", **TODAY))
    assert found == pytest.approx(figures(Holdings(lines=LINES)))


def test_parquet_has_dates_and_nulls(tmp_path):
    frame = pd.DataFrame(LINES).assign(maturity=[date(2030, 3, 2), None, date(2028, 3, 2), None])
    frame.to_parquet(tmp_path / "h.parquet")
    found = figures(Holdings(file=tmp_path / "h.parquet", **TODAY))
    assert found == pytest.approx(figures(Holdings(lines=LINES)))


def test_it_says_what_it_read(write):
    assert said(write(dated("2030-03-02", "2028-03-02"), **TODAY))[1] == (
        "h.csv: 4 rows under the header in row 1; 'asset' as asset, 'market_value' as market_value, "
        "'book_value' as book_value, 'nominal' as nominal, 'coupon' as coupon in decimals, "
        "'maturity' as maturity in dates from 2028-03-02 to 2030-03-02, counted from 2025-03-02, "
        "'rating' as rating; 1 line of government, 1 line of shares, 1 line of credit, 1 line of cash."
    )


def test_values_in_thousands_are_multiplied_up(write):
    found, reading, _ = said(write(HEADER + ",€000,€000,€000,,,\n" + ROWS))
    assert found == pytest.approx(1000 * figures(Holdings(lines=LINES)))
    assert reading.count("times 1,000") == 3


def test_a_file_without_bonds_needs_no_terms(write):
    found = opened(write("asset,market value,book value\nshares,5,4\ncash,1,1\n"), ASSETS, FLAT)
    assert found.book.tolist() == [1, 0, 0, 4]


def test_a_blank_rating_is_the_assets_and_nr_is_unrated(write):
    rows = "".join(f"credit,100,100,100,0.03,3,{x}\n" for x in ("", "NR", "Caa1", "AA−"))
    shares = rating_shares(write(HEADER + rows), ASSETS)["credit"]
    assert shares == dict.fromkeys(("A", "unrated", "CCC", "AA"), 0.25)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (PLAIN + "Total,1940,1845,1500,,,\n", "left off, from 'Total'"),
        (PLAIN + ",1940,1845,1500,,,\n", "row 6 (a row with no label)"),
        (PLAIN.replace("credit,", "Subtotal,1410,1290,,,,\ncredit,"), "row 4 ('Subtotal')"),
        (PLAIN + "credit,0,0,0,0.02,-1,\n", "left off 1 line with values of 0, from row 6"),
        (
            PLAIN.replace("300,,,,", "300,1,0.01,4,"),
            "row 3, column 'asset': the line has a maturity",
        ),
        (PLAIN.replace("50,50", "50,49"), "row 5, column 'book_value': cash is held at"),
    ],
)
def test_what_is_not_used_gets_a_warning(write, text, doubt):
    found, _, doubts = said(write(text))
    assert found == pytest.approx(figures(Holdings(lines=LINES)))
    assert doubt in doubts


@pytest.mark.parametrize(
    "rows", ["shares,b,2,3\nshares,Totale,3,4\ncash,c,7,7\n", "cash,b,2,2\nshares,Summe,3,3\n"]
)
def test_a_total_that_passes_for_a_line_gets_a_warning(write, rows):
    text = "asset,name,market_value,book_value\nshares,a,1,1\n" + rows
    assert "row 4, column 'market_value': its values are the sums" in said(write(text))[2]


def test_headings_that_suggest_a_mistake_get_a_warning(write):
    text = PLAIN.replace("rating", "S&P rating")
    assert "['S&P rating'], which is not read" in said(write(text))[2]
    assert not said(write(text, columns={"S&P rating": "unused"}))[2]
    assert not said(write(text, columns={"*": "unused"}))[2]
    priced = write(PLAIN.replace("market_value", "Price"), columns={"Price": "market_value"})
    assert "not as a price" in said(priced)[2]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (PLAIN.replace("asset", "Class"), {}, r"named asset.*columns = .*others are \['Class'\]"),
        (PLAIN.replace("nominal", "Par"), {}, "named nominal, which bonds need"),
        (PLAIN.replace("credit", "corp"), {}, "h.csv, row 4, column 'asset': 'corp' .* { corp = "),
        (PLAIN.replace("shares", ""), {}, "row 3, column 'asset': the line has no asset"),
        (PLAIN.replace("400,", ","), {}, "row 3, column 'market_value': a blank is not a number"),
        (PLAIN.replace("400,", "(400),"), {}, "row 3, .* only cash may be negative"),
        (in_per_cent(), {}, 'row 2, column .coupon.: a coupon of 350.00% .* unit = "percent"'),
        (PLAIN, {"unit": "percent"}, 'no coupon is above 0.035%.* unit = "decimal"'),
        (PLAIN.replace("0.025", ""), {}, "row 4, column 'coupon': .* zero-coupon"),
        (PLAIN.replace("480,", "96,"), {}, "row 4, column 'market_value': .* not credible"),
        (PLAIN.replace("market_value", "Market value (%)"), {}, "written as a rate"),
        (HEADER + ",€000,€000,,,,\n" + ROWS, {}, "row 3, .* in the nominal's unit"),
        (PLAIN.replace("BBB+", "BBX"), {}, "row 4, column 'rating': 'BBX' is not a rating"),
        (dated("2030-03-02", "2028-03-02"), {}, "give the valuation date as fund.holdings.date"),
        (
            dated("2030-03-02", "2025-03-02"),
            TODAY,
            "row 4, column 'maturity': the bond has matured",
        ),
        (dated("02/03/2030", "02/03/2028"), TODAY, "row 2, .* two ways. Set day_first"),
        (dated("15/03/30", "15/03/28"), TODAY, "row 2, .* a year of four digits"),
        (dated("2030-03-02", "3"), TODAY, "row 4, .* '3' is not a date"),
        (dated("2030-03-02", "2028-02-30"), TODAY, "row 4, .* is not a date"),
        (dated("2030-03-02", "9999-12-31"), TODAY, "row 4, .* limit of 200.*perpetual"),
        (dated("2030-03-02", "PERP"), TODAY, "row 4, .* 'PERP' .* date of its call"),
        (dated(2030, 2028), TODAY, "2030 years is over the limit"),
        (PLAIN.replace("maturity", "Days"), {"columns": {"Days": "maturity"}}, "counts days"),
    ],
)
def test_a_fault_is_refused_by_its_place(write, text, keys, message):
    with pytest.raises(InputError, match=message):
        figures(write(text, **keys))


def test_too_many_lines_are_refused(write, monkeypatch):
    monkeypatch.setattr(reader, "MAX_LINES", 3)
    with pytest.raises(InputError, match="limit of 3 lines"):
        figures(write(PLAIN))


def test_a_large_file_adds_up_and_is_read_once(write, tmp_path):
    holdings = write(HEADER + ROWS * 2500)
    with using(RunCache()):
        found = figures(holdings)
        (tmp_path / "h.csv").unlink()
        assert opened(holdings, ASSETS, FLAT) is opened(holdings, ASSETS, FLAT)
        assert opened(holdings, ASSETS, FLAT.replace(rate=0.04)).market[0] == 50 * 2500
    assert found == pytest.approx(2500 * figures(Holdings(lines=LINES)))


def test_a_row_keeps_its_number_past_blank_rows_and_where(write):
    rows = "".join(f"{fund},{row}\n" for fund in "AB" for row in ROWS.splitlines()) * 1500
    text = f"fund,{HEADER}\n{rows}B,credit,96,505,500,0.025,3,\n"
    figures(write(text, where={"fund": "A"}))
    with pytest.raises(InputError, match="row 12003, column 'market_value'"):
        figures(write(text, where={"fund": "B"}))
