"""The hedger's account: how its fund and cash move at one date."""

from typing import NamedTuple

from alm.arithmetic import Ops, Value
from alm.compiler.guard import guarded
from alm.unit_linked.hedging.strategies import Position, Strategy

BRENNAN_SCHWARTZ, SATOR = "brennan-schwartz-1979", "sator-1976"


class Account(NamedTuple):
    """The account after a date's trades."""

    holding: Value
    cash: Value
    costs: Value
    """The transaction costs so far, undiscounted."""
    revisions: Value
    charged_on: Value
    """The holding when costs were last charged, which only Sator's convention needs."""


class Market(NamedTuple):
    """What differs by path at one date."""

    returns: Value
    """The fund's return over the step just ended."""
    benefit: Value
    target: Value
    gamma: Value


class Date(NamedTuple):
    """What is the same on every path at one date. `Position` describes most of these."""

    premium: Value
    deposit: Value
    maturing: Value
    step: Value
    steps_per_year: Value
    discount: Value
    cost: Value
    loading: Value
    size: Value
    interest: Value
    """What 1 of cash has grown to over the step just ended."""
    running: Value
    """1, or 0 at the horizon, when everything is sold."""


def advance(
    strategy: Strategy,
    account: Account,
    market: Market,
    date: Date,
    convention: str | None,
    ops: Ops,
) -> Account:
    """Earn the step's returns, pay the benefits, take the premiums, and trade."""
    held = account.holding * (1 + market.returns)
    now = Position(held, market.target, market.gamma, market.benefit, *date[:-2])
    strategy = guarded(strategy, ops)
    revises = strategy.revises(now, ops)
    wanted = ops.where(
        revises, strategy.revised_holding(now, ops), strategy.unrevised_holding(now, ops)
    )
    holding = date.running * wanted
    revised = date.running * ops.where(revises, 1.0, 0.0)
    traded, charged_on = ops.absolute(holding - held), account.charged_on
    if (
        convention == SATOR
    ):  # he charges on the change in the holding's value, market moves included
        traded = ops.where(revised, ops.absolute(holding - charged_on), traded)
        charged_on = ops.where(revised, holding, charged_on + holding - held)
    cost = date.cost * traded
    cash = account.cash * date.interest + date.premium - market.benefit - (holding - held) - cost
    if convention == BRENNAN_SCHWARTZ:  # they pay every cost, but count only some
        years = date.step / date.steps_per_year
        cost = ops.where(revised + (years == ops.floor(years)), cost, 0.0)
    return Account(holding, cash, account.costs + cost, account.revisions + revised, charged_on)
