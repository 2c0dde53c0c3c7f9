import math
import pickle
from datetime import date

import numpy as np
import pytest
from scipy.optimize import brentq

from alm.applicability import idle_keys
from alm.curves import Curve
from alm.errors import InputError
from alm.files.reading import RunCache, using, warnings
from alm.regulation.market import rated_fall
from alm.regulation.regime import Regime, rules_of
from alm.scenarios.hull_white import Asset
from alm.with_profits.holdings import opening
from alm.with_profits.holdings.keys import Holdings, Line
from alm.with_profits.holdings.opening import ladders, opened, rating_shares, spread_losses

ASSETS = {
    "cash": Asset(type="cash"),
    "government": Asset(type="bond", maturity=12),
    "credit": Asset(type="bond", maturity=7, rating="A", premium=0.006, volatility=0.025),
    "shares": Asset(type="equity", premium=0.04, volatility=0.18),
}
FLAT = Curve(rate=0.03)
SLOPED = Curve(maturities=(1, 10, 30), zero_rates=(0.02, 0.03, 0.035))
SPREAD = rules_of(Regime(regime="solvency-ii-2016")).spread


def bond(**keys):
    at_par = {"market_value": 100, "book_value": 100, "nominal": 100, "coupon": 0.03, "maturity": 3}
    return {"asset": "government"} | at_par | keys


def other(asset, market_value, book_value, **keys):
    return {"asset": asset, "market_value": market_value, "book_value": book_value} | keys


def doubts(*lines, **keys):
    with using(cache := RunCache()):
        opened(Holdings(lines=lines, **keys), ASSETS, FLAT)
        rating_shares(Holdings(lines=lines, **keys), ASSETS)
    pickle.dumps(cache)
    return " ".join(warnings(cache))


def test_a_par_bond_bought_at_a_premium_by_hand():
    lines = [bond(book_value=106), other("shares", 50, 40), other("cash", 7, 7)]
    found = opened(Holdings(lines=lines), ASSETS, FLAT)
    assert found.market.tolist() == [7, 100, 0, 50]
    assert found.book.tolist() == [7, 106, 0, 40]
    assert found.flows[1] == pytest.approx([3, 3, 103])
    assert found.promised[1] == pytest.approx([3, 3, 103])
    assert found.releases[1] == pytest.approx([2, 2, 102])
    assert not np.array(found[2:])[:, [0, 2, 3]].any()


def test_a_maturity_that_is_not_whole_is_split():
    found = opened(Holdings(lines=[bond(maturity=2.25, book_value=109)]), ASSETS, FLAT)
    assert found.flows[1] == pytest.approx([3, 3 + 75, 0.75 + 25])
    assert found.releases[1] == pytest.approx([4, 4 + 75, 1 + 25])


def test_a_zero_coupon_bond_earns_its_discount():
    line = bond(coupon=0, maturity=2, market_value=90, book_value=92)
    found = opened(Holdings(lines=[line]), ASSETS, FLAT)
    assert found.flows[1] == pytest.approx([0, 90 * 1.03**2])
    assert found.releases[1] == pytest.approx([-4, 96])


@pytest.mark.parametrize("value", [100, 107.5], ids=["clean", "with accrued interest"])
def test_a_bond_with_two_weeks_left_is_as_good_as_cash(value):
    line = bond(maturity=0.04, coupon=0.08, market_value=value)
    found = opened(Holdings(lines=[line]), ASSETS, Curve(rate=0.07))
    assert found.flows[1] == pytest.approx([value * 1.07])
    assert found.promised[1] == pytest.approx([100.32])
    assert found.releases[1] == pytest.approx([100])
    assert not doubts(line)


def test_holdings_without_bonds_have_one_year():
    holdings = Holdings(lines=[other("cash", 1, 1)])
    assert opened(holdings, ASSETS, FLAT).flows.shape == (4, 1)
    assert spread_losses(holdings, ASSETS, FLAT, SPREAD).tolist() == [[0]] * 4
    assert rating_shares(holdings, ASSETS) == {"government": {None: 1}, "credit": {"A": 1}}


def value_of(flows, rate):
    return sum(flow * math.exp(-rate * k) for k, flow in enumerate(flows, 1))


def plainly(line, years):
    """F, R, the promised flows and the spread loss of one line."""
    promised, releases = np.zeros((2, years))
    whole, part = int(line.maturity), line.maturity % 1
    for term, share in ((whole, 1 - part), (whole + 1, part)):
        if share:
            promised[:term] += share * line.nominal * line.coupon
            releases[:term] += share * (line.book_value - line.nominal) / line.maturity
            promised[max(term, 1) - 1] += share * line.nominal
            releases[max(term, 1) - 1] += share * line.nominal
    k = np.arange(1, years + 1)
    discounted = promised * SLOPED.discount_factor(k)
    s = brentq(lambda s: value_of(discounted, s) - line.market_value, -1, 1, xtol=1e-15)
    y = brentq(lambda y: value_of(promised, y) - line.market_value, -1, 1, xtol=1e-15)
    duration = value_of(k * promised, y) / line.market_value / math.exp(y)
    rating = line.rating or ASSETS[line.asset].rating
    fall = rated_fall(SPREAD, rating, duration if whole else 1) if rating else 0
    flows = promised * np.exp(-s * k)
    return np.array([flows, releases, promised, min(fall, 1) * flows])


def test_a_plain_calculation_agrees_line_by_line(monkeypatch):
    monkeypatch.setattr(opening, "_CHUNK", 16)
    random, lines = np.random.default_rng(1), []
    for i in range(60):
        maturity = [random.uniform(0, 1), random.uniform(1, 60), random.integers(1, 30)][i % 3]
        coupon, nominal = random.choice([0, 0.01, 0.06]), random.uniform(1e3, 1e7)
        rate = random.uniform(0.025, 0.06)
        price = coupon / rate + (1 - coupon / rate) * (1 + rate) ** -maturity
        keys = other(
            ["government", "credit"][i % 2], price * nominal, random.uniform(0.8, 1.2) * nominal
        )
        rating = [None, "AAA", "BB", "unrated", "CCC"][i % 5]
        lines.append(Line(**keys, nominal=nominal, coupon=coupon, maturity=maturity, rating=rating))
    holdings = Holdings(lines=lines)
    found = opened(holdings, ASSETS, SLOPED)
    losses, years = spread_losses(holdings, ASSETS, SLOPED, SPREAD), found.flows.shape[1]
    for row, name in ((1, "government"), (2, "credit")):
        expected = sum(plainly(x, years) for x in lines if x.asset == name)
        assert np.array([*found[2:], losses])[:, row] == pytest.approx(expected, rel=1e-10)
    prices = SLOPED.discount_factor(np.arange(1, years + 1))
    assert found.flows @ prices == pytest.approx(found.market, rel=1e-13)
    assert found.releases.sum(1) == pytest.approx(found.book, rel=1e-13)


def test_spread_losses_by_hand():
    zero = bond(asset="credit", coupon=0, maturity=7, market_value=100 / 1.04**7)
    holdings = Holdings(lines=[zero | {"rating": "Baa2"}, bond()])
    losses = spread_losses(holdings, ASSETS, FLAT, SPREAD)
    fall = 0.125 + 0.015 * (7 / 1.04 - 5)
    assert losses[2, 6] == pytest.approx(fall * 100 * (1.03 / 1.04) ** 7)
    assert np.count_nonzero(losses) == 1


def test_ratings_are_shared_by_market_value():
    lines = [
        bond(asset="credit", rating="BB+", market_value=90),
        bond(asset="credit", market_value=110, nominal=110),
    ]
    lines += [bond(rating="BBB"), bond()]
    shares = rating_shares(Holdings(lines=lines), ASSETS)
    assert shares == {"government": {None: 0.5, "BBB": 0.5}, "credit": {"A": 0.55, "BB": 0.45}}
    assert 'ignore_ratings = ["government"]' in doubts(*lines)
    exempt = Holdings(lines=lines, ignore_ratings=["government"])
    assert rating_shares(exempt, ASSETS)["government"] == {None: 1}
    assert not spread_losses(exempt, ASSETS, FLAT, SPREAD)[1].any()
    assert not doubts(*lines, ignore_ratings=["government"])


def test_a_ladder_is_even_held_at_par_and_priced_at_its_premium():
    weights = {"shares": 0.1, "credit": 0.3, "government": 0.6, "cash": 0}
    found = opened(ladders(ASSETS, SLOPED, weights, 0.02), ASSETS, SLOPED)
    assert found.market == pytest.approx([0, 0.6, 0.3, 0.1])
    assert found.book[3] == 0.1
    assert found.releases[2] == pytest.approx([found.book[2] / 7] * 7 + [0] * 5)
    assert found.flows[2] == pytest.approx(found.promised[2] * np.exp(-0.006 * np.arange(1, 13)))
    assert found.flows[1, 0] - found.releases[1, 0] == pytest.approx(0.02 * found.book[1])


@pytest.mark.parametrize("maturity", [0.25, 7.5, 200])
def test_a_ladder_of_any_length_and_price_is_taken(maturity):
    assets = {"bonds": Asset(type="bond", maturity=maturity)}
    at_par = opened(ladders(assets, FLAT, {"bonds": 1}, 0.03), assets, FLAT)
    assert at_par.book == pytest.approx([1], abs=1e-4)
    dear = opened(ladders(assets, FLAT, {"bonds": 1}, 0.2), assets, FLAT)
    assert dear.market == pytest.approx([1])


def test_dates_count_by_the_calendar():
    lines = [bond(maturity=date(2028, 12, 31)), bond(asset="credit", maturity=2)]
    found = opened(Holdings(lines=lines, date=date(2025, 12, 31)), ASSETS, FLAT)
    assert found.promised[1:3].tolist() == [[3, 3, 103], [3, 103, 0]]


def test_codes_and_patterns_map_to_assets():
    lines = [bond(asset="IT11"), bond(asset="xs21"), bond(asset="IT15"), other(3, 5, 5)]
    assets = {"??1?": "government", "IT15": "credit", "??2*": "credit", 3: "shares"}
    found = opened(Holdings(lines=lines, assets=assets), ASSETS, FLAT)
    assert found.market.tolist() == [0, 100, 200, 5]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (bond(asset="{gilts}"), r"lines\[2\].asset: '{gilts}' is not one of .* assets = "),
        (bond(asset="credit\0"), "is not one of the study's assets"),
        (bond(asset=""), "has no asset"),
        (bond(coupon=3), "for 3%, write 0.03"),
        (bond(coupon=None), r"lines\[2\].coupon: .* Give 0 for a zero-coupon bond"),
        (bond(nominal=None), "needs a nominal"),
        (bond(nominal=0), "must be above 0"),
        (bond(maturity=None), "needs a maturity"),
        (bond(maturity=0), "has matured"),
        (bond(maturity=2031), "2031 years is over the limit of 200"),
        (bond(maturity=date(2031, 1, 1)), "give fund.holdings.date"),
        (bond(nominal=1e6, book_value=1e6), "market_value: 100 is not between .* not a price"),
        (bond(nominal=1e6, market_value=1e6), "book_value: 100 is not between"),
        (bond(market_value=20), "spread of 5..*not credible.*default"),
        (bond(market_value=130), "spread of -.*not credible.*index-linked"),
        (bond(market_value=60, maturity=0.04), "not credible"),
        (bond(market_value=110, maturity=0.04), "not credible"),
        (bond(rating="good"), "rating"),
        (other("shares", -1, 1), "only cash may be negative"),
        (other("cash", -1, -1), "overdrawn in total"),
    ],
)
def test_a_faulty_line_is_refused_by_its_number(line, message):
    with pytest.raises(InputError, match=message):
        opened(Holdings(lines=[bond(), line]), ASSETS, FLAT)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either file or lines"),
        ({"lines": [other("cash", 0, 0)]}, "worth nothing"),
        ({"lines": [bond()], "assets": {"x": "credits"}}, "assets: .* Did you mean 'credit'"),
        ({"lines": [bond()], "ignore_ratings": ["x"]}, "ignore_ratings: unknown asset"),
        ({"lines": [Line(**bond())] * 10_001}, "Put them in a file"),
        ({"file": "x.csv", "column": "x"}, "Use columns"),
    ],
)
def test_faulty_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        opened(Holdings(**keys), ASSETS, FLAT)


def test_doubtful_lines_get_warnings():
    assert "unusual" in doubts(bond(market_value=70))
    assert "1 more line." in doubts(bond(market_value=109), bond(market_value=109))
    assert "'shares' is not a bond" in doubts(bond(asset="shares"))
    assert not doubts(other("shares", 5, 4, nominal=1), other("cash", 5, 5), other("cash", -1, -1))
    assert "cash is held at its market value of 5" in doubts(other("cash", 5, 4))
    assert opened(Holdings(lines=[other("cash", 5, 4)]), ASSETS, FLAT).book[0] == 5


def test_keys_for_a_file_have_no_effect_on_lines():
    holdings = Holdings(lines=[bond()], unit="percent", day_first=True, date=date(2025, 1, 1))
    assert {note.key for note in idle_keys(holdings)} == {"unit", "day_first", "date"}
