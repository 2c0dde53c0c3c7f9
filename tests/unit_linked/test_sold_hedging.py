"""Hedging and reserving for guarantees that are paid for by a fee."""

import math

import numpy as np
import pytest

import alm
from alm import InputError
from alm.curves import Curve
from alm.scenarios import HullWhite, Lognormal, ScenarioSet, TwoRegime
from alm.unit_linked import (
    Band,
    Basis,
    Book,
    Contract,
    Delta,
    Filter,
    Hedging,
    Leland,
    Naive,
    ReserveBasis,
    Reserves,
    price,
)
from tests.unit_linked.test_position import Showing
from tests.unit_linked.test_sold import BASIS, CONTRACTS, EXPENSES, LIVES, POINTS

NEUTRAL = Lognormal(log_mean=0.01, volatility=0.2, count=6000)
ALL = [Naive(), Delta(), Delta(name="yearly", months=12), Filter(), Leland(), Band()]
RICH = Contract(
    guarantee_fee=0.015,
    fund_charge=0.01,
    exits="monthly",
    dynamic_lapse={},
    expenses=EXPENSES,
    **LIVES,
)


def by_hand(point, returns):
    """The fees less claims and expenses of one of `POINTS` under `RICH`, by month and path.

    And the funds in force.
    """
    fee, charge = point.get("guarantee_fee", 0.015), -math.log(0.99)
    share, elapsed = point.get("withdrawal", 0), round(12 * point.get("duration", 0))
    fund, base = (np.full(len(returns), float(point[key])) for key in ("fund", "guarantee"))
    left, net = np.ones(len(returns)), np.zeros((121, len(returns)))
    held = np.zeros_like(net)
    for month in range(1, 12 * point["term"] - elapsed + 1):
        age, grown = elapsed + month, fund * (1 + returns[:, month - 1])
        fund = grown * math.exp(-(fee + charge) / 12)
        income = (grown - fund) * (fee - 0.002) / (fee + charge)
        net[month] = left * (income - 0.3 / 12 * 1.03 ** ((month - 1) / 12))
        stake = base * share * (point["term"] - (age - 1) // 12) if share else base
        multiplier = np.clip(1 - 1.25 * (stake / np.maximum(fund, 1e-9) - 1.1), 0.5, 1)
        if not share:
            net[month] -= left * (1 - 0.98 ** (1 / 12)) * np.maximum(base - fund, 0)
        left = left * (0.98 * (1 - 0.06 * multiplier * (fund > 0))) ** (1 / 12)
        if age % 12 == 0:
            net[month] -= left * np.maximum(share * base - fund, 0)
            fund = np.maximum(fund - share * base, 0)
            base = np.maximum(base, fund) if point.get("ratchet") else base
        held[month] = left * fund
    held[month] = 0
    if not share:
        net[month] -= left * np.maximum(base - fund, 0)
    return point.get("count", 1) * np.array([net, held])


BOOK = [*POINTS, {"term": 10, "duration": 2.5, "fund": 60, "guarantee": 100, "withdrawal": 0.1}]
REAL = Lognormal(log_mean=0.03, volatility=0.22, count=1500, years=10, steps_per_year=12).generate()


@pytest.fixture(scope="module")
def projected():
    """The surplus and the funds, by point, year's end and path, as present values at 3%."""
    discounts = 1.03 ** (-np.arange(121)[:, None] / 12)
    net, funds = np.stack([by_hand(x, REAL.returns[:, :, 0]) * discounts for x in BOOK], axis=1)
    return net.cumsum(axis=1)[:, 12::12], funds[:, 12::12]


@pytest.mark.parametrize("room", [1, 10**9])
def test_an_unhedged_book_has_the_reserve_of_a_projection_by_hand(monkeypatch, projected, room):
    monkeypatch.setattr("alm.unit_linked.hedging.simulator._WAVE_BYTES", room)
    monkeypatch.setattr("alm.unit_linked.hedging.simulator._POINTS_AT_ONCE", 3)
    own = -sum(projected)
    worst = own.sum(axis=0).max(axis=0).clip(0)
    keys = RICH, ReserveBasis(reserve_interest=0.03), REAL, Book(points=BOOK)
    result = Reserves().deficiency(*keys)
    assert np.allclose(result.deficiencies["unhedged"], worst)
    cash = -projected[0].sum(axis=0).min(axis=0).clip(max=0)
    assert np.allclose(result.liquidity_needs["unhedged"], cash) and (cash > worst + 1).any()
    row, rows = result.summary().iloc[0], result.points()
    assert row["liquidity_need"] == pytest.approx(np.sort(cash)[-450:].mean())
    assert row["liquidity_need_total"] == pytest.approx(np.sort(cash)[-30:].mean())
    assert row["reserve"] == pytest.approx(np.sort(worst)[-450:].mean())
    assert row["reserve"] + row["capital"] == pytest.approx(np.sort(worst)[-30:].mean())
    alone = np.sort(own.max(axis=1).clip(0))[:, -450:].mean(axis=1)
    assert np.allclose(rows["reserve_alone"], alone) and alone.sum() > row["reserve"]
    assert rows["reserve_share"].sum() == pytest.approx(row["reserve"])
    assert np.allclose(rows["present_value"], -own[:, -1].mean(axis=1))


def test_a_hedged_reserve_follows_the_hedger_s_ledger(projected):
    basis = ReserveBasis(reserve_interest=math.expm1(0.03), volatility=0.2, transaction_cost=0.01)
    result = Reserves().deficiency(RICH, basis, REAL, Book(points=BOOK), [Delta(months=3)])
    hedging = Hedging(
        RICH, BASIS.replace(transaction_cost=0.01), REAL, [Delta(months=3)], Book(points=BOOK)
    )
    for path in (1, 1400):
        ends = hedging.ledger(path)[12::12]
        funds = projected[1].sum(axis=0)[:, path - 1] * 1.03 ** ends["time"]
        cash, worst = (
            max((-assets * np.exp(-0.03 * ends["time"])).max(), 0)
            for assets in (ends["wealth"], ends["wealth"] + funds)
        )
        assert result.liquidity_needs["delta"][path - 1] == pytest.approx(cash)
        assert result.deficiencies["delta"][path - 1] == pytest.approx(worst)
    unhedged, hedged = result.summary().to_dict("records")
    assert hedged["capital_saving"] == pytest.approx(unhedged["capital"] - hedged["capital"])
    assert hedged["present_value"] == pytest.approx(hedging.simulate().present_values.mean().item())
    assert hedged["capital_saving"] > 0 and hedged["hedge_cost"] > 0


def test_a_hedge_whose_fee_is_enough_needs_liquidity_and_next_to_no_reserve():
    """A hedge replicates the guarantee, so every path ends near the net value, which is above zero."""
    contract, paths = Contract(guarantee_fee=0.02), NEUTRAL.replace(log_mean=0.05, volatility=0.15)
    basis = ReserveBasis(reserve_interest=0.03, volatility=0.15, transaction_cost=0.001)
    result = Reserves().deficiency(contract, basis, paths, strategies=[Delta(months=1)])
    unhedged, hedged = result.summary().to_dict("records")
    assert price(contract, result.basis).net_value > 4 * hedged["present_value_sd"]
    assert hedged["total_required"] < 0.1 and unhedged["reserve"] > 5
    assert hedged["liquidity_need"] > 1.5 * unhedged["reserve"]
    assert unhedged["liquidity_need"] == pytest.approx(unhedged["reserve"])


def test_interest_on_reserves_is_not_earned_on_a_short_sale():
    basis = ReserveBasis(reserve_interest=0.08, rate=0.03, volatility=0.2)
    result = Reserves().deficiency(RICH, basis, NEUTRAL, strategies=[Delta()])
    cost = result.figures["delta"]["hedge_cost"]
    assert abs(cost.value) < 3 * cost.standard_error < 0.5


def test_hardy_s_quantiles_and_ctes():
    """Investment Guarantees (2003), Tables 9.1 and 9.2."""
    market = TwoRegime(
        log_mean=(12 * 0.012, 12 * -0.016),
        volatility=(0.035 * 12**0.5, 0.078 * 12**0.5),
        switch=(0.037, 0.210),
        count=100_000,
    )
    contract = Contract(guarantee_fee=0, fund_charge=1 - 0.9975**12)
    basis = ReserveBasis(reserve_interest=math.expm1(0.06))
    table = Reserves().deficiency(contract, basis, market).reserves()
    for column, printed in (("quantile", [5.12, 15.78, 30.76]), ("cte", [17.51, 24.86, 35.76])):
        assert (abs(table[column] - printed) < 3 * table[f"{column}_se"]).all(), table


@pytest.mark.parametrize("name", CONTRACTS)
def test_on_risk_neutral_paths_every_strategy_earns_the_net_value(name):
    contract = Contract(guarantee_fee=0.02, **CONTRACTS[name])
    hedging = Hedging(contract, BASIS, NEUTRAL, ALL)
    result = hedging.simulate()
    table = result.summary().set_index("strategy")
    gaps = table["present_value"] - price(contract, BASIS).net_value
    assert (gaps.abs() < 3.5 * table["present_value_se"]).all()
    assert table["sd"]["delta"] < 0.4 * table["sd"]["naive"]
    assert np.allclose(
        hedging.ledger(7).groupby("strategy", sort=False)["cash"].last(), result.profits.iloc[6]
    )


@pytest.mark.parametrize("name", ["ratchet", "withdrawals"])
def test_the_hedged_sd_falls_as_the_square_root_of_the_interval(name):
    contract = Contract(guarantee_fee=0.02, **CONTRACTS[name])
    strategies = [Delta(name=str(steps), steps=steps) for steps in (1, 4)]
    paths = NEUTRAL.replace(steps_per_year=96, count=3000)
    often, seldom = Hedging(contract, BASIS, paths, strategies).simulate().profits.std()
    assert seldom / often == pytest.approx(2, rel=0.08)


def test_a_book_earns_its_net_value_and_drops_the_hedge_of_a_point_that_ends():
    book, strategies = Book(points=BOOK), [Naive(), Delta(), Delta(name="once", months=120)]
    hedging = Hedging(RICH, BASIS, NEUTRAL, strategies, book)
    result = hedging.simulate()
    table = result.summary()
    gaps = table["present_value"] - price(RICH, BASIS, book).net_value
    assert (gaps.abs() < 3.5 * table["present_value_se"]).all()
    assert np.allclose(result.netting()["mean_gain"][:2], 0)
    ledger = hedging.ledger(2)
    traded = ledger[(ledger["strategy"] == "once") & (ledger["trade"].abs() > 1e-9)]
    assert {0, 120} < set(traded["step"]) <= {0, 36, 69, 90, 120}


def test_the_profit_so_far_starts_at_the_net_value_and_the_target_is_the_price_s_holding():
    contract = Contract(guarantee_fee=0.02, **CONTRACTS["ratchet"])
    value = price(contract, BASIS)
    strategies = [Showing(name=field, field=field) for field in ("profit", "target", "gamma")]
    first = Hedging(contract, BASIS, NEUTRAL, strategies).ledger().query("step == 0")["holding"]
    assert list(first[:2]) == pytest.approx([value.net_value, value.holding(0, 100)], rel=1e-4)


def test_a_band_has_the_gamma_of_the_price():
    contract, basis = Contract(guarantee_fee=0.02, ratchet=1), BASIS.replace(transaction_cost=0.01)
    value = price(contract, basis)
    gamma = 100**2 * (value.delta(0, 100.5) - value.delta(0, 99.5))
    width = (1.5 * 0.01 * math.exp(-0.3) * 100 / 2000 * gamma**2) ** (1 / 3)
    first = Hedging(contract, basis, NEUTRAL, [Band(risk_aversion=2000)]).ledger().iloc[0]
    assert abs(first["target"] - first["holding"]) == pytest.approx(width, rel=2e-3)


@pytest.mark.parametrize(
    "book",
    [
        None,
        Book(
            points=[
                {"term": 4, "duration": 1.5, "fund": 200, "guarantee": 200, "premium": 100},
                POINTS[0],
            ]
        ),
    ],
)
def test_on_a_flat_curve_the_papers_contract_has_the_papers_profits(book):
    contract = Contract(premium="annual", term=4, fund_charge=0.01, **LIVES)
    basis, paths = BASIS.replace(transaction_cost=0.01), NEUTRAL.replace(count=200)
    papers, curve = (
        Hedging(contract, each, paths, [*ALL[:3], Leland()], book).simulate().profits
        for each in (basis, basis.replace(rate=Curve(rate=math.expm1(0.03))))
    )
    assert np.allclose(papers, curve, atol=0.05)


def test_without_a_fee_a_ratchet_s_premium_breaks_even():
    contract = Contract(fund_charge=0.01, **CONTRACTS["ratchet"])
    table = Hedging(contract, BASIS, NEUTRAL, ALL[:2]).simulate().summary()
    assert (table["mean"].abs() < 3.5 * table["mean_se"]).all()


def market(rate_volatility):
    fund = {"fund": {"type": "equity", "volatility": 0.2}}
    keys = {"mean_reversion": 0.05, "rate_volatility": rate_volatility, "count": 6000}
    return HullWhite(curve="eur-2025-12-31", assets=fund, **keys)


def test_under_hull_white_cash_earns_its_own_rate_and_rates_add_risk():
    contract, basis = Contract(guarantee_fee=0.02), Basis(rate="eur-2025-12-31", volatility=0.2)
    still, moving = (
        Hedging(contract, basis, market(x), [Delta()]).simulate().figures["delta"]
        for x in (0, 0.01)
    )
    value = price(contract, basis).net_value
    assert abs(still["present_value"].value - value) < 3 * still["present_value"].standard_error
    assert moving["present_value_sd"].value > 2 * still["present_value_sd"].value
    # The forward fund's variance gains that of the ten-year bond.
    durations = (1 - np.exp(-0.05 * np.arange(120) / 12)) / 0.05
    variance = 0.2**2 + np.mean((0.01 * durations) ** 2)
    exact = price(contract, basis.replace(volatility=variance**0.5)).net_value
    assert abs(moving["present_value"].value - exact) < 3 * moving["present_value"].standard_error


def test_cash_follows_a_set_s_rate_only_when_asked():
    paths = ScenarioSet(np.zeros((2, 2, 1)), ["fund"], risk_free=0.1)
    contract = Contract(guarantee_fee=0.1, term=2, guarantee_share=0)
    fees = 100 * (1 - math.exp(-0.1)) * np.array([1, math.exp(-0.1)])
    for cash, growth in ((None, math.exp(0.03)), ("scenarios", 1.1)):
        result = Hedging(contract, BASIS, paths, [Naive()], cash=cash).simulate()
        assert result.profits["naive"][0] == pytest.approx(fees @ [growth, 1])
        assert result.present_values["naive"][0] == pytest.approx(fees @ [1 / growth, growth**-2])


def test_paths_need_cover_only_a_term_that_ends_within_a_year():
    paths = ScenarioSet(np.full((2, 5, 1), -0.1), ["fund"], steps_per_year=2)
    contract, claim = Contract(term=2.5, guarantee_fee=0), 100 * (1 - 0.9**5)
    profits = Hedging(contract, BASIS, paths, [Naive()]).simulate().profits
    assert np.allclose(profits, -claim)
    turners = Reserves().run(Contract(term=2.5, guarantee_amount=100), ReserveBasis(), paths)
    assert turners.net_risk_premium.value == pytest.approx(claim / 100 / 1.045**2.5)
    with pytest.raises(InputError, match=r"cover 2\.5 years, but the study needs 3\.5"):
        Hedging(contract.replace(term=3.5), BASIS, paths, [Naive()]).simulate()
    with pytest.raises(InputError, match="its term needs a multiple of 4 steps"):
        Hedging(contract.replace(term=2.25), BASIS, paths, [Naive()]).simulate()


def test_two_states_can_be_reserved_for_but_not_hedged():
    contract = Contract(premium="annual", term=3, ratchet=1, guarantee_fee=0.01)
    hedging = Hedging(contract, BASIS, NEUTRAL, [Naive()])
    mean, value = hedging.simulate().figures["naive"]["present_value"], price(contract, BASIS)
    assert abs(mean.value - value.net_value) < 4 * mean.standard_error
    assert hedging.ledger()["target"].isna().all()
    with pytest.raises(InputError, match="'delta' is not supported for a ratchet with premiums"):
        Hedging(contract, BASIS, NEUTRAL, [Delta()]).simulate()


STUDY = {
    "contract": {"guarantee_fee": "fair", "term": 3, "ratchet": 1},
    "basis": {"rate": 0.03, "volatility": 0.2},
    "scenarios": {"model": "lognormal", "log_mean": 0.05, "volatility": 0.2, "count": 500},
    "strategies": [{"rule": "naive"}, {"rule": "delta"}],
}


def test_the_studies_share_one_fair_fee_and_the_mix_works():
    hedged = alm.run(STUDY | {"kind": "hedging", "mix": {"lambdas": [0, 1000]}})
    reserved = alm.run(STUDY | {"kind": "reserves"})
    assert reserved["deficiency"]["guarantee_fee"][0] == hedged["premiums"]["fair_fee"][0]
    assert hedged["mix"]["weight.delta"][0] > 0.9 and hedged["mix"]["weight.naive"][1] > 0.9
    assert "fair fee" in hedged.summary() and "Hedging by “delta”" in reserved.summary()
    assert "the need for liquidity is" in reserved.summary()


def test_a_shock_does_not_reprice_the_fair_fee_and_a_case_that_does_says_so():
    cases = {"wild": {"shocks.scale": 1.5}, "low": {"basis.reserve_interest": 0.01}}
    results = alm.run(STUDY | {"kind": "reserves", "basis": {}, "strategies": [], "cases": cases})
    base, wild, low = results["deficiency"]["guarantee_fee"]
    assert base == wild < low
    repriced = ["found again" in " ".join(case["notes"]) for case in results.cases]
    assert repriced == [False, False, True]


def test_a_saving_within_its_error_is_not_stated_as_a_fact():
    said = alm.run(STUDY | {"kind": "reserves"}, {"scenarios.log_mean": 0.01}).summary()
    assert "It has no clear effect on that profit" in said


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        (
            "hedging",
            {"hedging.as_published": "sator-1976"},
            "as_published .* contract.guarantee_fee",
        ),
        ("hedging", {"hedging.premium_paid": 100}, "premium_paid is not supported"),
        ("hedging", {"hedging.cash": "scenarios"}, "no risk-free return"),
        ("hedging", {"contract.ratchet": 0.25, "scenarios.steps_per_year": 2}, "multiple of 4"),
        ("reserves", {"reserves.duration": 1, "reserves.fund": 90}, "reserves.duration is not"),
        ("reserves", {"basis.dividend_tax": 0.1}, "dividend_tax is not supported"),
        ("reserves", {"strategies.delta.tune": {"volatility": [0.1, 0.3]}}, "tune is not"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(kind, changes, message):
    with pytest.raises(InputError, match=message):
        alm.run(STUDY | {"kind": kind}, changes)
