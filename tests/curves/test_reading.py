"""Files in the publishers' layouts, with invented numbers."""

import datetime
import math

import numpy as np
import openpyxl
import pytest

import alm
from alm.curves import Curve


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def by_country(level):
    facts = {"Coupon_freq": 1, "LLP": 20, "Convergence": 40, "UFR": 3.45, "alpha": 0.1, "CRA": 10}
    return [
        [],
        [None, "Main menu", "Atlantis", "Euro"],
        [None, None, "AT_30_06_2024_SWP_LLP_20", "EUR_30_06_2024_SWP_LLP_20"],
        *([None, name, value, value] for name, value in facts.items()),
        [None, "VA"],
        *([None, year, 0.09, level + min(year, 30) / 1e4] for year in range(1, 151)),
    ]


@pytest.fixture
def eiopa(tmp_path):
    sheets = {"Main_Menu": [["date", 20200101], [1, 2]], "RFR_spot_no_VA": by_country(0.02)}
    sheets |= {"RFR_spot_with_VA": by_country(0.022), "Spot_NO_VA_shock_UP": by_country(0.05)}
    return workbook(tmp_path / "rfr.xlsx", sheets)


def test_eiopa_s_layout(eiopa):
    assert np.allclose(Curve(file=eiopa, name="euro").zero_rate([1, 150]), [0.0201, 0.023])
    adjusted = Curve(file=eiopa, name="Euro", sheet="RFR_spot_with_VA")
    assert adjusted.zero_rate(1) == pytest.approx(0.0221)
    afresh = Curve(file=eiopa, name="Euro", extrapolation="solvency-ii-2027")
    assert afresh.zero_rate(20) == pytest.approx(0.022)
    assert afresh.forward_rate(149, 150) == pytest.approx(0.0345)
    (line,) = alm.run({"kind": "curve", "curve": afresh}).readings
    assert "'Euro' of 2024-06-30" in line and "liquid to 20 years" in line


@pytest.mark.parametrize(
    ("name", "code", "keys", "alpha"),
    [
        ("Sweden", "SE", {}, 0.4),
        ("Sverige", "SE", {}, 0.4),
        ("Norway", "NO", {}, 0.11),
        ("Sweden", "SE", {"alpha": 0.2}, 0.2),
    ],
)
def test_the_krona_converges_faster_under_the_method_of_2027(tmp_path, name, code, keys, alpha):
    rows = [[None, "Menu", name], [None, None, f"{code}_30_06_2024_SWP_LLP_10"]]
    rows += [[None, "LLP", 10], [None, "UFR", 3.0], *([None, year, 0.02] for year in range(1, 31))]
    file = workbook(tmp_path / "rfr.xlsx", {"RFR_spot_no_VA": rows})
    curve = {"file": file, "name": name, "extrapolation": "solvency-ii-2027"} | keys
    study = {"kind": "curve", "curve": curve, "capital": {"regime": "solvency-ii-2027"}}
    table = alm.run(study)["curve"].set_index("maturity")
    market, ultimate = math.log(1.02), math.log(1.03)
    beyond = ultimate + (market - ultimate) * (1 - math.exp(-15 * alpha)) / (15 * alpha)
    assert table["zero_rate"][25] == pytest.approx(math.expm1((10 * market + 15 * beyond) / 25))
    # After the shock too, the forward's gap to the ultimate rate fades at that speed.
    forwards = np.diff(table.index * np.log1p(table["zero_rate_up"])) - math.log(1.0315)
    assert forwards[15] / forwards[14] == pytest.approx(math.exp(-alpha))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "set name to one of its curves: Atlantis, Euro"),
        ({"name": "Eur"}, "Did you mean 'Euro'"),
        ({"name": "Euro", "sheet": "Spot_NO_VA_shock_UP"}, "stale"),
        ({"name": "Euro", "date": "2020-01-01"}, "curves are of 2024-06-30"),
    ],
)
def test_eiopa_s_layout_refuses_a_doubt(eiopa, keys, message):
    with pytest.raises(alm.InputError, match=message):
        Curve(file=eiopa, **keys).table()


def test_the_bank_of_england_s_layout(tmp_path):
    rows = [
        [None, "UK nominal spot curve"],
        [],
        ["Maturity"],
        ["years:", 0.5, 1, 1.5, 2],
        ["#VALUE!"],
        [datetime.datetime(2025, 10, 8), 3.9, 3.8, 3.7, 3.6],
        [datetime.datetime(2025, 10, 9), None, 4.0, 4.1, 4.2],
        [datetime.datetime(2025, 10, 10)],
    ]
    path = workbook(tmp_path / "glc.xlsx", {"2. fwd curve": rows[:6], "4. spot curve": rows})
    assert Curve(file=path).discount_factor(2) == pytest.approx(math.exp(-0.084))
    assert Curve(file=path, date="2025-10-08").discount_factor(0.5) == pytest.approx(
        math.exp(-0.0195)
    )
    assert (
        "2025-10-09, the latest date" in alm.run({"kind": "curve", "curve": str(path)}).readings[0]
    )
    with pytest.raises(alm.InputError, match="nearest date that has some is 2025-10-09"):
        Curve(file=path, date="2025-10-10").table()
    with pytest.raises(alm.InputError, match="forward rates"):
        Curve(file=path, sheet="2. fwd curve").table()


def test_the_us_treasury_s_layout(write):
    path = write(
        "par.csv",
        'Date,"1 Mo","1.5 Month","6 Mo","1 Yr","2 Yr"\n02/03/2025,4.4,,4.2,4,3\n01/12/2025,5,5,5,5,5\n',
    )
    month, half, one, later, two = Curve(file=path).discount_factor([1 / 12, 0.5, 1, 1.5, 2])
    assert (month, half) == pytest.approx((1 / (1 + 0.044 / 12), 1 / 1.021))
    assert 0.02 * half + 1.02 * one == pytest.approx(1)
    assert 0.015 * (half + one + later) + 1.015 * two == pytest.approx(1)
    assert Curve(file=path, date="2025-01-12").zero_rate(2) == pytest.approx(1.025**2 - 1)


@pytest.mark.parametrize(
    ("text", "keys", "rate"),
    [
        ("maturity,rate\n1,0.02\n2,0.03\n", {}, 0.03),
        ("Tenor;Spot\n6M;2,5%\n2Y;3,0%\n", {}, 0.03),
        ("term (months),spot\n12,0.02\n24,0.03\n36,0.04\n", {}, 0.03),
        ("maturity,a,b\n1,1,2\n2,2,3\n", {"column": "b", "unit": "percent"}, 0.03),
        ("maturity,swap rate\n1,0\n2,0.03\n", {}, (1.03 / 0.97) ** 0.5 - 1),
        ("maturity,yield\n2,0.03\n", {"values": "continuous-rates"}, math.expm1(0.03)),
        ("date,maturity,rate\n2024-01-31,2,0.01\n2024-02-29,2,0.03\n", {}, 0.03),
    ],
)
def test_a_plain_table(write, text, keys, rate):
    assert Curve(file=write("c.csv", text), **keys).zero_rate(2) == pytest.approx(rate)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("maturity,rate\n1,2.1\n2,2.3\n", 'unit = "percent"'),
        ("maturity,rate\n2,0.02\n1,0.02\n", "1 is repeated or out of order"),
        ("maturity,a,b\n1,0.01,0.02\n", "set column"),
        ("maturity,forward rate\n1,0.01\n", "say what it holds"),
        ("maturity,rate\n1,0.01\nlong,0.02\n3,0.02\n", "row 3.*not a maturity"),
        ("Date,1,2\n2024-01-31,2,3\n", "set values"),
        ("Date,1 Yr,2 Yr\n2024-01-31,0.02,0.03\n", "set unit"),
    ],
)
def test_a_doubtful_table_is_refused(write, text, message):
    with pytest.raises(alm.InputError, match=f"(?i){message}"):
        Curve(file=write("c.csv", text)).table()
