import json
import math

import numpy as np
import pytest
import QuantLib as ql

import alm
from alm.curves import Curve
from alm.scenarios import HullWhite, Swaptions, martingale_test, write_scenarios
from alm.scenarios.hull_white import short_rate

MATURITIES, ZEROS = [1, 2, 5, 10, 30, 60], [-0.003, 0.004, 0.015, 0.024, 0.03, 0.028]
CURVE = Curve(maturities=MATURITIES, zero_rates=ZEROS)
ASSETS = {
    "cash": {"type": "cash"},
    "bonds": {"type": "bond", "maturity": 10},
    "credit": {"type": "bond", "maturity": 15, "rating": "A", "premium": 0.008, "volatility": 0.05},
    "shares": {"type": "equity", "premium": 0.04, "volatility": 0.18},
}
KEYS = {"curve": CURVE, "mean_reversion": 0.05, "rate_volatility": 0.01, "term_premium": 0.005}
MARKET = HullWhite(
    assets=ASSETS, correlations=[["rates", "credit", -0.7], ["rates", "shares", 0.3]], **KEYS
)
COUNT = ql.Thirty360(ql.Thirty360.BondBasis)


@pytest.fixture
def quantlib():
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2026)
    dates = [today + ql.Period(years, ql.Years) for years in (0, *MATURITIES)]
    factors = [1.0] + [(1 + rate) ** -years for years, rate in zip(MATURITIES, ZEROS, strict=True)]
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, COUNT))
    return today, curve, ql.HullWhite(curve, 0.05, 0.01)


@pytest.mark.parametrize(("time", "years", "x"), [(3.5, 10, 0.01), (12, 25, -0.02), (0.5, 0.25, 0)])
def test_bond_prices_equal_quantlib_s(quantlib, time, years, x):
    _, curve, model = quantlib
    rates, forward = short_rate(MARKET), curve.forwardRate(time, time, ql.Continuous).rate()
    short = x + forward + (0.01 / 0.05 * (1 - math.exp(-0.05 * time))) ** 2 / 2
    ours = math.exp(rates.log_price(np.array(time), years) - rates.duration(years) * x)
    assert ours == pytest.approx(model.discountBond(time, time + years, short), rel=1e-9)


@pytest.mark.parametrize(
    ("expiry", "tenor", "strike"), [(3, 10, 0.03), (12, 20, 0.02), (7, 1, 0.04)]
)
def test_swaption_prices_and_normal_volatilities_equal_quantlib_s(quantlib, expiry, tenor, strike):
    today, curve, model = quantlib
    year, calendar = ql.Period(1, ql.Years), ql.NullCalendar()
    index = ql.IborIndex(
        "x", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, COUNT, curve
    )
    start = today + ql.Period(expiry, ql.Years)
    dates = ql.MakeSchedule(start, start + ql.Period(tenor, ql.Years), year, calendar=calendar)

    def swaption(rate, engine):
        swap = ql.VanillaSwap(ql.Swap.Payer, 1, dates, rate, COUNT, dates, index, 0, COUNT)
        swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
        option = ql.Swaption(swap, ql.EuropeanExercise(start))
        option.setPricingEngine(engine)
        return option.NPV(), swap.fairRate()

    rates, exact = short_rate(MARKET), ql.JamshidianSwaptionEngine(model)
    price, fair = swaption(strike, exact)
    assert rates.swaption(expiry, tenor, strike)[0] == pytest.approx(price, rel=1e-6)
    quoted = ql.makeQuoteHandle(rates.normal_volatility(expiry, tenor))
    normal = ql.BachelierSwaptionEngine(curve, quoted, COUNT)
    assert swaption(fair, normal)[0] == pytest.approx(swaption(fair, exact)[0], rel=1e-6)


@pytest.mark.parametrize(("sampling", "steps"), [("random", 1), ("antithetic", 4), ("sobol", 2)])
def test_risk_neutral_scenarios_are_martingales_and_give_the_curve_back(sampling, steps):
    keys = {"sampling": sampling, "steps_per_year": steps, "years": 20, "count": 16_384}
    tables = martingale_test(MARKET.replace(measure="risk-neutral", **keys).generate())
    test, implied = tables["martingale"], tables["implied_curve"]
    assert ((test["deflated_value"] - 1).abs() <= 4 * test["deflated_value_se"] + 1e-12).all()
    gaps = (implied["zero_rate"] - CURVE.zero_rate(implied["maturity"])).abs()
    assert (gaps <= 4 * implied["zero_rate_se"] + 1e-12).all() and gaps.max() < 4e-4


def test_a_rolled_bond_s_return_is_the_ratio_of_its_prices():
    scenarios = MARKET.replace(count=50, years=8).generate()
    # With one factor, cash's next return fixes x, and so every price.
    rates, times = short_rate(MARKET), np.arange(8.0)
    x = (np.log1p(scenarios.risk_free) + rates.log_price(times, 1)) / rates.duration(1)
    bought, sold = (np.exp(rates.log_price(times, u) - rates.duration(u) * x) for u in (10, 9))
    assert np.allclose(scenarios.returns[:, :-1, 1], sold[:, 1:] / bought[:, :-1] - 1, atol=1e-12)
    assert np.allclose(scenarios.benchmark[:, :-1], bought**-0.1 - 1, atol=1e-12)
    assert np.array_equal(scenarios.returns[..., 0], scenarios.risk_free)


@pytest.mark.parametrize("steps", [1, 12])
def test_real_world_premiums_volatilities_and_correlations_are_those_asked_for(steps):
    scenarios = MARKET.replace(count=40_000, years=2, steps_per_year=steps, sampling="antithetic")
    scenarios = scenarios.generate()
    excess = (1 + scenarios.returns) / (1 + scenarios.risk_free[..., None])
    premiums = steps * np.log(excess.mean(axis=(0, 1)))
    longer = (1 - math.exp(-0.05 * (15 - 1 / steps))) / (1 - math.exp(-0.05 * (10 - 1 / steps)))
    assert np.allclose(premiums, [0, 0.005, 0.008 + 0.005 * longer, 0.04], atol=4e-4)
    bonds, shares = np.log(excess[..., [1, 3]]).reshape(-1, 2).T
    assert shares.std() * steps**0.5 == pytest.approx(0.18, rel=0.01)
    assert np.corrcoef(bonds, shares)[0, 1] == pytest.approx(-0.3, abs=0.015)


def test_with_no_volatility_everything_earns_the_forward_rate():
    calm = MARKET.replace(assets={"bonds": ASSETS["bonds"]}, correlations=[], count=2, years=40)
    returns = calm.replace(rate_volatility=0, mean_reversion=0, term_premium=0).generate().returns
    assert np.allclose(returns[0, :, 0], CURVE.table()["forward_rate"][:40], atol=1e-13)


def test_calibration_finds_the_parameters_behind_some_volatilities(write, cli):
    truth = short_rate(MARKET.replace(mean_reversion=0.03, rate_volatility=0.0085))
    lines = [
        f"{name},{','.join(str(1e4 * truth.normal_volatility(expiry, x)) for x in (2, 10))}"
        for name, expiry in (("6M", 0.5), ("5Y", 5), ("15Y", 15))
    ]
    path = write("grid.csv", "\n".join(["Expiry,2Y,10Y", *lines]))
    unfitted = {"mean_reversion": None, "rate_volatility": None}
    fitted = MARKET.replace(swaptions={"file": path, "basis_points": True}, **unfitted)
    assert [*fitted.parameters().values()] == pytest.approx([0.03, 0.0085], rel=1e-5)
    assert fitted.swaption_fit()["error"].abs().max() < 1e-8
    one = MARKET.replace(
        swaptions=fitted.swaptions.read()[:1], mean_reversion=0.03, rate_volatility=None
    )
    assert one.parameters()["rate_volatility"] == pytest.approx(0.0085, rel=1e-6)
    with pytest.raises(alm.InputError, match="basis_points = true"):
        MARKET.replace(swaptions=path, **unfitted).parameters()
    with pytest.raises(alm.InputError, match="cannot fix two"):
        one.replace(mean_reversion=None).parameters()


def test_a_study_shows_the_fit_and_warns_of_a_poor_one():
    quotes = [{"expiry": x, "tenor": 10, "volatility": x / 2000} for x in (5, 10, 20)]
    market = MARKET.replace(swaptions=quotes, mean_reversion=None, rate_volatility=None, count=20)
    study = {"kind": "with-profits", "scenarios": market, "portfolio": {"weights": {"bonds": 1}}}
    results = alm.run(study)
    assert len(results["swaptions"]) == 3 and "swaptions" in results.charts()
    notes = " ".join(results.cases[0]["notes"])
    assert "misses a swaption" in notes and "mean_reversion ends on its bound of 0" in notes


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"curve": 3}, "write 0.03"),
        ({"rate_volatility": 0.2}, "80 basis points are 0.008"),
        ({"rate_volatility": None}, "or swaptions"),
        (
            {"correlations": [["rates", "shares", 0.9], ["credit", "shares", 0.9]]},
            "among rates, credit, shares are impossible",
        ),
        ({"correlations": [["bonds", "shares", 0.1]]}, "unknown source of risk 'bonds'"),
        ({"correlations": [["rates", "shares", 0.1], ["shares", "rates", 0.2]]}, "twice"),
        ({"assets": {"b": {"type": "bond"}}}, "has a maturity"),
        ({"assets": {"b": {"type": "cash", "premium": 0.01}}}, "no spread"),
        ({"assets": {"b": {"type": "bond", "maturity": 0.5}}, "correlations": []}, "within a step"),
        ({"risk_free": 0.02}, "own cash"),
    ],
)
def test_bad_keys_are_refused_by_name(keys, message):
    with pytest.raises(alm.InputError, match=message):
        MARKET.replace(**keys).generate()


@pytest.mark.parametrize("measure", ["risk-neutral", "real-world"])
def test_the_command_tests_a_vendor_s_file(cli, write, measure):
    write_scenarios(MARKET.replace(measure=measure, count=500).generate(), "vendor.csv")
    write("s.toml", '[scenarios]\nfile = "vendor.csv"\nmeasure = "risk-neutral"')
    assert "intervals cover 1" in " ".join(
        cli("scenarios", "s.toml", "--report", "r.html").stdout.split()
    )
    printed = json.loads(cli("scenarios", "s.toml", "--json").stdout)
    assert printed["tables"]["implied_curve"][0]["zero_rate"] == pytest.approx(-0.003)
    assert any("not risk-neutral" in note for note in printed["notes"]) == (measure == "real-world")


def test_a_grid_of_swaptions_may_have_its_expiries_last(write):
    quotes = Swaptions(file=write("grid.csv", "2Y,5Y,expiry\n0.007,0.006,6M\n")).read()
    assert [tuple(dict(x).values()) for x in quotes] == [(0.5, 2, 0.007), (0.5, 5, 0.006)]
