"""What a hedging rule can see, and the fund charge."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from alm import InputError
from alm.scenarios import Lognormal
from alm.unit_linked import Basis, Book, Contract, Delta, Hedging, Naive, Strategy, price

BASIS = Basis(rate=0.04, volatility=0.18)
PATHS = Lognormal(log_mean=0.06, volatility=0.18, count=2000, steps_per_year=1)


class Showing(Strategy):
    """Holds as much as the figure that it looks at, so that the ledger shows that figure."""

    field: str

    def revises(self, now, ops):
        return True

    def revised_holding(self, now, ops):
        return getattr(now, self.field)


def seen(field, contract, book=None, basis=BASIS):
    hedging = Hedging(contract, basis, PATHS, [Showing(field=field)], book)
    ledger = hedging.ledger(3)
    assert hedging.simulate().profits.iloc[2, 0] == pytest.approx(ledger["cash"].iloc[-1])
    return ledger


def test_a_rule_sees_the_fund_the_guarantee_the_charges_and_the_time_left():
    contract = Contract(
        premium="annual", term=4, lapse=0.1, guarantee_growth=0.02, fund_charge=0.01
    )
    returns = PATHS.replace(years=4).generate().returns[2, :, 0]
    funds, guarantees, charges = [100.0], [100.0], [0.0]
    for earned in returns[:3]:
        charges.append(0.01 * funds[-1] * (1 + earned))
        funds.append(0.99 * funds[-1] * (1 + earned) + 100)
        guarantees.append(guarantees[-1] * math.exp(0.02) + 100)
    staying = 0.9 ** np.arange(4)
    expected = {
        "fund": funds * staying,
        "guarantee": guarantees * staying,
        "charges": charges * staying / 0.9,
        "years_left": [4, 3, 2, 1],
    }
    for field, values in expected.items():
        assert np.allclose(seen(field, contract)["holding"][:4], values), field


def test_in_a_book_it_sees_the_totals():
    points = [
        {"term": 5, "duration": 3, "fund": 90, "guarantee": 100, "count": 2},
        {"term": 4, "fund": 50, "guarantee": 40, "count": 3},
    ]
    ledger = seen("guarantee", Contract(), Book(points=points))
    assert ledger["holding"].tolist() == [320, 320, 120, 120, 0]
    assert seen("fund", Contract(), Book(points=points))["holding"][0] == 330


def test_the_profit_so_far_is_the_account_less_black_and_scholes_s_value():
    ledger = seen("profit", Contract(term=5), basis=BASIS.replace(transaction_cost=0.01))
    fund, left = ledger["fund"].to_numpy()[:5], np.arange(5, 0, -1)
    d1 = (np.log(fund / 100) + (0.04 + 0.18**2 / 2) * left) / (0.18 * left**0.5)
    value = fund * norm.cdf(d1) + 100 * np.exp(-0.04 * left) * norm.cdf(0.18 * left**0.5 - d1)
    cash = ledger["cash"].shift(fill_value=0) * math.exp(0.04) + ledger["premium"]
    held = ledger["holding"].shift(fill_value=0) * (1 + ledger["return"])
    assert np.allclose(ledger["holding"][:5], (cash + 0.99 * held)[:5] - value, atol=0.005)


def test_with_periodic_premiums_and_exits_the_profit_starts_at_zero_and_a_hedge_keeps_it_there():
    class Watching(Delta):
        def revised_holding(self, now, ops):
            return ops.where(ops.absolute(now.profit) < 2, now.target, 1e6)

    contract = Contract(premium="annual", term=3, mortality=0.05, lapse=0.1, fund_charge=0.02)
    assert seen("profit", contract)["holding"][0] == pytest.approx(0, abs=0.005)
    daily = PATHS.replace(steps_per_year=250, count=20)
    profits = Hedging(contract, BASIS, daily, [Delta(), Watching(name="w")]).simulate().profits
    assert np.allclose(profits["delta"], profits["w"])


def test_the_naive_strategy_takes_fund_charges_as_cash():
    contract = Contract(term=20, fund_charge=0.015)
    profits = Hedging(contract, BASIS, PATHS, [Naive()]).simulate().profits["naive"]
    fund, cash = 100.0, price(contract, BASIS).premium - 100
    for earned in PATHS.replace(years=20).generate().returns[..., 0].T:
        cash = cash * math.exp(0.04) + 0.015 * fund * (1 + earned)
        fund = 0.985 * fund * (1 + earned)
    assert np.allclose(profits, cash - np.maximum(100 - fund, 0))


@pytest.mark.parametrize(("charge", "mean"), [(0, -9.7), (0.01, 2.0), (0.03, 20.3)])
def test_a_charge_earns_or_loses_when_the_customer_s_premium_is_given(charge, mean):
    paths = PATHS.replace(steps_per_year=12)
    hedging = Hedging(Contract(fund_charge=charge), BASIS, paths, [Delta()], premium_paid=100)
    assert hedging.simulate().profits["delta"].mean() == pytest.approx(mean, abs=0.15)


def test_a_book_refuses_one_premium_for_all():
    book = Book(points=[{"term": 2, "fund": 50}])
    with pytest.raises(InputError, match="not for a book"):
        Hedging(Contract(), BASIS, PATHS, [Delta()], book, premium_paid=100).simulate()
