import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import alm
from alm.curves import Curve
from alm.regulation import interest
from alm.regulation.regime import InterestRegime, interest_rules

# EIOPA's euro curve of 31 December 2025, without a volatility adjustment, in tenths of a basis point.
PUBLISHED = """
2076 2163 2283 2386 2479 2565 2651 2724 2793 2863 2921 2975 3033 3076 3107 3133 3156 3176 3194 3209
3222 3233 3243 3252 3259 3266 3272 3277 3281 3285 3288 3291 3294 3296 3298 3300 3301 3303 3304 3305
3306 3307 3308 3308 3309 3309 3310 3310 3310 3310 3311 3311 3311 3311 3311 3311 3311 3311 3311 3311
3311 3311 3311 3311 3311 3311 3311 3311 3311 3311 3311 3311 3310 3310 3310 3310 3310 3310 3310 3310
3310 3310 3310 3309 3309 3309 3309 3309 3309 3309 3309 3309 3309 3309 3308 3308 3308 3308 3308 3308
3308 3308 3308 3308 3308 3308 3308 3308 3307 3307 3307 3307 3307 3307 3307 3307 3307 3307 3307 3307
3307 3307 3307 3307 3307 3306 3306 3306 3306 3306 3306 3306 3306 3306 3306 3306 3306 3306 3306 3306
3306 3306 3306 3306 3306 3306 3306 3306 3305 3305
"""
EURO = Curve(calibration="eur-2025-12-31")
REVIEWED = EURO.replace(extrapolation="solvency-ii-2027")
YEARS = np.arange(1.0, 151)


def shocked_rates(curve, regime, *rest):
    return interest.shocked_rates(curve, interest_rules(InterestRegime(regime=regime)), *rest)


def test_the_shipped_quotes_give_eiopa_s_curve_and_its_alpha():
    assert (EURO.zero_rate(YEARS) * 1e5).round().tolist() == [*map(float, PUBLISHED.split())]
    assert EURO.parameters()["alpha"] == 0.073632
    gaps = [
        abs(math.log1p(EURO.replace(alpha=alpha).forward_rate(59.999, 60.001)) - math.log(1.033))
        for alpha in (0.073631, 0.073632)
    ]
    assert gaps[0] > 1e-4 > gaps[1]


def test_the_method_of_2027_gives_the_worked_example_with_its_shocks():
    assert REVIEWED.parameters()["llfr"] == pytest.approx(0.0322488713, abs=1e-10)
    times = np.array([1.0, 20, 50, 60, 150])
    found = [REVIEWED.zero_rate(times)]
    found += [shocked_rates(REVIEWED, "solvency-ii-2027", way, times) for way in ("up", "down")]
    expected = [
        [0.02076, 0.03209, 0.03260, 0.03266, 0.03287],
        [0.05482, 0.04891, 0.04144, 0.04030, 0.03682],
        [-0.00288, 0.01105, 0.01953, 0.02144, 0.02745],
    ]
    assert np.allclose(found, expected, rtol=0, atol=6e-6)


def test_the_shocks_of_2016_and_the_floor_of_2027_by_hand():
    curve, times = Curve(maturities=[1, 10, 55], zero_rates=[-0.006, 0.03, 0.05]), [1.0, 10, 55]
    up, down = (
        shocked_rates(curve, "solvency-ii-2016", x, np.array(times)) for x in ("up", "down")
    )
    assert np.allclose(up, [0.004, 0.03 * 1.42, 0.05 * 1.23])
    assert np.allclose(down, [-0.006, 0.03 * 0.69, 0.05 * 0.755])
    low = shocked_rates(Curve(rate=-0.02), "solvency-ii-2027", "down", np.array([1.0, 13.5, 30]))
    assert np.allclose(low, [-0.0125, -0.010715, -0.00893])


def test_a_bootstrap_equals_quantlib_s():
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2026)
    maturities, rates = [1, 2, 5, 10, 30], [-0.004, 0.001, 0.012, 0.025, 0.021]
    count, calendar, helpers = ql.Thirty360(ql.Thirty360.BondBasis), ql.NullCalendar(), []
    for years, rate in zip(maturities, rates, strict=True):
        end = today + ql.Period(years, ql.Years)
        dates = ql.MakeSchedule(today, end, ql.Period(ql.Semiannual), calendar=calendar)
        helpers.append(
            ql.FixedRateBondHelper(ql.makeQuoteHandle(100), 0, 100, dates, [rate], count)
        )
    theirs = ql.PiecewiseLogLinearDiscount(today, helpers, count)
    theirs.enableExtrapolation()
    ours = Curve(maturities=maturities, swap_rates=rates, coupons_per_year=2)
    times = [0.3, 1, 3.7, 10, 22, 45]
    assert np.allclose(ours.discount_factor(times), [theirs.discount(t) for t in times], rtol=1e-9)


@given(
    st.lists(st.floats(-0.002, 0.002), min_size=5, max_size=5),
    st.floats(-0.005, 0.05),
    st.sampled_from(["flat-forward", "smith-wilson", "solvency-ii-2027"]),
)
def test_every_method_prices_its_swaps_at_par(steps, level, method):
    maturities, rates = [1, 3, 7, 12, 20], (level + np.cumsum(steps)).tolist()
    curve = Curve(
        maturities=maturities, swap_rates=rates, extrapolation=method, ultimate_rate=0.033
    )
    for years, rate in zip(maturities, rates, strict=True):
        factors = curve.discount_factor(YEARS[:years])
        assert rate * factors.sum() + factors[-1] == pytest.approx(1, abs=1e-9)
    table = curve.table()
    assert np.allclose((1 + table["forward_rate"]).cumprod() * table["discount_factor"], 1)
    if method != "flat-forward":
        assert table["forward_rate"].iloc[-1] == pytest.approx(0.033, abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rate": 3}, "write 0.03"),
        ({"maturities": [1, 2], "zero_rates": [2.1, 2.3]}, r"zero_rates\[1\].*write 0.021"),
        ({"maturities": [2, 1], "zero_rates": [0.02, 0.02]}, "1 comes after 2"),
        ({"maturities": [2, 2], "swap_rates": [0.02, 0.02]}, "2 is repeated"),
        ({"maturities": [1], "zero_rates": [0.02, 0.02]}, "1 maturities, and 2 rates"),
        ({"rate": 0.02, "maturities": [1], "zero_rates": [0.02]}, "give one of"),
        (
            {"maturities": [1], "zero_rates": [0.02], "extrapolation": "smith-wilson"},
            "ultimate_rate",
        ),
        ({"calibration": "eur-2025"}, "Did you mean 'eur-2025-12-31'"),
        ({"maturities": [10, 11], "swap_rates": [0.0, 0.3]}, "at 11 years"),
    ],
)
def test_bad_keys_are_refused_by_name(keys, message):
    with pytest.raises(alm.InputError, match=message):
        Curve(**keys)


def test_the_weights_of_2027_are_checked_and_their_absence_is_noted():
    for keys, message in (
        ({"last_liquid": 22}, "quote at 22"),
        ({"llfr_weights": [1]}, "each of the 19"),
    ):
        with pytest.raises(alm.InputError, match=message):
            REVIEWED.replace(**keys)
    results = alm.run({"kind": "curve", "curve": REVIEWED.replace(llfr_weights=[])})
    forward = math.log1p(REVIEWED.forward_rate(15, 20))
    assert results["extrapolation"]["llfr"][0] == pytest.approx(forward)
    assert "no llfr_weights" in results.cases[0]["notes"][0]


def test_a_study_gives_the_table_and_notes_a_regime_with_the_wrong_extrapolation(tmp_path):
    results = alm.run(
        "euro-curve", {"cases.mixed.capital.regime": "solvency-ii-2027"}, out=tmp_path
    )
    assert results["curve"].groupby("case").size().tolist() == [150] * 3
    assert [len(case["notes"]) for case in results.cases] == [0, 0, 1]
    assert alm.run(results.files["resolved-study.toml"])["curve"].equals(results["curve"])


@pytest.mark.parametrize(
    ("curve", "changes", "expected"),
    [
        (0.03, {"credit_adjustment": 0.01}, 0.02),
        (0.03, {"maturities": [5], "zero_rates": [0.01]}, 0.01),
        ({"maturities": [5], "zero_rates": [0.01]}, {"rate": 0.04}, 0.04),
        (0.03, {"calibration": "eur-2025-12-31"}, 0.02076),
        ("eur-2025-12-31", {"extrapolation": "solvency-ii-2027"}, 0.02076),
    ],
)
def test_a_change_reaches_into_a_curve_however_it_was_written(curve, changes, expected):
    results = alm.run({"kind": "curve", "curve": curve}, {"curve": changes})
    assert results["curve"]["zero_rate"][0] == pytest.approx(expected)


def flat_after_shocks(**interest):
    capital = {"regime": "solvency-ii-2027", "interest": interest}
    table = alm.run({"kind": "curve", "curve": 0.04, "capital": capital})["curve"]
    return table.set_index("maturity")[["zero_rate_up", "zero_rate_down"]]


def test_the_shocks_of_2027_taper_beyond_50_years():
    found = flat_after_shocks()
    for years in (50, 55, 60, 70, 90, 150):
        shift, towards = max(60 - years, 0) / 10, min(years - 50, 40) / 40
        up = 0.04 * (1.21 - 0.01 * towards) + 0.0073 * shift
        down = 0.04 * (0.35 + 0.45 * towards) - 0.0018 * shift
        assert found.loc[years].tolist() == pytest.approx([up, down], abs=1e-12)


@pytest.mark.parametrize("axis", [{}, {"maturities": list(range(1, 51))}])
def test_a_list_of_shocks_for_1_to_50_years_stays_flat_beyond(axis):
    found = flat_after_shocks(up=[0.5] * 50, up_shift=[0.01] * 50, **axis)
    assert found["zero_rate_up"].tolist() == pytest.approx([0.07] * 150)
