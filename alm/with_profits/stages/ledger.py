"""The assets at book value: the fund trades and earns, declares a book yield, and keeps two reserves.

A bond asset is two vectors over the years to come: the cash flows F, and the book value R that each
year releases. Its market value is ΣF·P, its book value ΣR, and the year's income F₁ - R₁.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from alm.arithmetic import ModelOps, Value, total
from alm.with_profits.accounts import BondYear, Flow, Holding, Ledger, Market, Position
from alm.with_profits.rules import Year

_TRACE = (
    1e-12  # of each asset is always held, so that the slope at a weight of zero is that beside it
)
_NOTHING = 1e-30
_FEW_LEFT = 0.2


class Trade(NamedTuple):
    """What moves one asset to its weight."""

    kept: Value
    """The share of the old holding that is not sold."""
    bought: Value
    realised: Value


class Invested(NamedTuple):
    """The assets once the fund has traded and the markets have moved."""

    ledger: Ledger
    assets: Value
    """A, with the cash that has come in."""
    income: Value
    """I."""
    realised: Value
    """The gains on sales and turnover, less the trading costs."""
    trading_costs: Value


class _Bonds(NamedTuple):
    """One bond asset at the year's end."""

    flows: dict[int, Flow]
    value: Value
    paid: Value
    released: Value
    par_coupon: Value


def trade(held: Holding, weight: Value, assets: Value, ops: ModelOps) -> Trade:
    """A sale realises its share of market less book value. With no assets, the fund holds nothing."""
    target = (weight + _TRACE) * ops.maximum(assets, 0.0)
    kept = ops.minimum(target / ops.maximum(held.market, _NOTHING), 1.0)
    return Trade(kept, target - kept * held.market, (1 - kept) * (held.market - held.book))


def invest(
    ledger: Ledger,
    types: Sequence[str],
    weights: Sequence[Value],
    assets: Value,
    market: Market,
    trading_cost: Value,
    ops: ModelOps,
) -> Invested:
    """Trade to the mix, and go through the year. What is in no asset earns or pays the risk-free rate."""
    trades = [
        trade(x, weight, assets, ops) for x, weight in zip(ledger.holdings, weights, strict=True)
    ]
    orders = (x for x, kind in zip(trades, types, strict=True) if kind == "bond")
    totals = list(map(_bonds, ledger.flows, orders, ledger.par_coupons, market.bonds))
    bonds, closing, loose = iter(totals), [], assets
    income = received = realised = traded = 0.0
    for place, (held, done) in enumerate(zip(ledger.holdings, trades, strict=True)):
        value, book = done.kept * held.market + done.bought, done.kept * held.book + done.bought
        loose, traded = loose - value, traded + done.bought + (1 - done.kept) * held.market
        if types[place] == "bond":
            _, value, paid, released, _ = next(bonds)
            book, earned, gain = book - released, paid - released, 0.0
        elif types[place] == "cash":
            paid = earned = value * market.returns[place]
            gain = 0.0
        else:
            income_rate, turnover = market.distributions[place]
            paid = earned = income_rate * value
            value = value * (1 + market.returns[place]) - paid
            book = book + (gain := turnover * (value - book))
        closing.append(Holding(value, book))
        income, received, realised = (
            income + earned,
            received + paid,
            realised + done.realised + gain,
        )
    loose = loose - (costs := trading_cost * traded)
    flows, coupons = tuple(x.flows for x in totals), tuple(x.par_coupon for x in totals)
    return Invested(
        ledger._replace(holdings=tuple(closing), par_coupons=coupons, flows=flows),
        assets=sum(x.market for x in closing) + received + loose * (1 + market.risk_free),
        income=income + loose * market.risk_free,
        realised=realised - costs,
        trading_costs=costs * (1 + market.risk_free),
    )


def _bonds(
    flows: Mapping[int, Flow], order: Trade, coupon: Value, slots: Mapping[int, BondYear]
) -> _Bonds:
    """One asset's F and R after the year, and their totals. A purchase is a par bond."""
    left, parts, coupons = {}, [], order.bought * coupon
    for slot, x in slots.items():
        old = flows.get(slot, Flow(0.0, 0.0))
        cash = order.kept * old.cash * x.held + coupons * x.coupon + order.bought * x.principal
        cash, release = (
            cash * x.growth,
            order.kept * old.release * x.booked + order.bought * x.release,
        )
        left[slot] = Flow(cash * (1 - x.due), release * (1 - x.due))
        par = x.price * x.next_coupon, x.price * x.next_principal
        parts.append((left[slot].cash * x.price, cash * x.due, release * x.due, *par))
    value, paid, released, annuity, principal = map(total, zip(*parts, strict=True))
    return _Bonds(left, value, paid, released, (1 - principal) / annuity)


class Declared(NamedTuple):
    """The year's profit and loss account, before the policies are credited."""

    ledger: Ledger
    profit: Value
    """I, with the gains that G releases."""
    book_yield: Value
    written_off: Value
    """On winding up: any net unrealised loss, which shareholders bear."""


def wound_up(staying: float) -> float:
    """w = (1 - s)(1 - (s/0.2)⁴)⁺, where the share s of the liability stays after the maturities.

    Those who mature take no reserves with them, unless they are nearly all: a few who stay then
    keep only their own share.
    """
    return (1 - staying) * max(1 - (staying / _FEW_LEFT) ** 4, 0.0)


def declare(
    invested: Invested, opening: Position, gains_years: Value, wind_up: Value, ops: ModelOps
) -> Declared:
    """y = (I + released)/(L + Q + E). G keeps 1 - 1/`gains_years` of a gain, and nothing at the end."""
    ledger = invested.ledger
    gain, written_up = (
        wind_up * x for x in (ops.positive(ledger.unrealised_gains), ledger.unrealised_gains)
    )
    gains = ledger.gains_reserve + invested.realised - ledger.written_up + gain
    kept = (1 - wind_up) * (1 - 1 / gains_years) * ops.positive(gains)
    profit = invested.income + gains - kept
    book_yield = ops.account(
        "book_yield", profit / (opening.liability + ledger.profit_reserve + opening.equity)
    )
    ledger = ledger._replace(gains_reserve=kept, written_up=written_up)
    return Declared(ledger, profit, book_yield, gain - written_up)


def rate_due(book_yield: Value, participation: Value, retained: Value, ops: ModelOps) -> Value:
    """u = min(γy, y - m)."""
    return participation * book_yield - ops.positive(retained - (1 - participation) * book_yield)


class Closed(NamedTuple):
    """The accounts at the year's end."""

    position: Position
    ledger: Ledger
    transfer: Value
    """What shareholders take, which may be negative."""
    reserve_paid: Value
    """The part of Q that winding up pays to policyholders."""


def close(
    declared: Declared,
    years: Mapping[int, Year],
    closing: Position,
    credited: Value,
    costs: Value,
    wind_up: Value,
    ops: ModelOps,
) -> Closed:
    """Q = (Q' + Σu(L + Q') - all that was credited)⁺, and shareholders take what is left.

    That is the year's result, and whatever else leaves book equity at its opening share of L.
    `costs` are the expenses less the surrender charges.
    """
    ledger = declared.ledger
    due = total(x.due * (x.last.liability + x.profit_reserve) for x in years.values())
    reserve = ops.positive(ledger.profit_reserve + due - credited)
    shared = credited + reserve - ledger.profit_reserve
    result = ops.account("result", declared.profit - declared.written_off - shared - costs)
    equity = ops.where(wind_up < 1, ledger.equity_share * closing.liability, 0.0)
    paid = wind_up * reserve
    transfer = ops.account("transfer", result + closing.equity - equity)
    closed = Position(closing.assets - transfer - paid, equity, closing.cohorts)
    return Closed(closed, ledger._replace(profit_reserve=reserve - paid), transfer, paid)
