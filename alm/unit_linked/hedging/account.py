"""The hedger's account: how its fund and cash move at one date."""

from typing import Any, NamedTuple

import numpy as np

from alm.arithmetic import EXACT, Ops, Value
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


class DateInputs(NamedTuple):
    """What the account meets at one date. `Position` describes most of these."""

    premium: Value
    deposit: Value
    maturing: Value
    step: Value
    steps_per_year: Value
    discount: Value
    cost: Value
    loading: Value
    size: Value
    guarantee: Value
    years_left: Value
    interest: Value
    """What 1 of cash has grown to over the step just ended."""
    carry: Value
    """By how much that exceeds the interest at which a holding is financed."""
    running: Value
    """1, or 0 at the horizon, when everything is sold."""
    returns: Value = 0.0
    """The fund's return over the step just ended."""
    benefit: Value = 0.0
    fees: Value = 0.0
    target: Value = 0.0
    gamma: Value = 0.0
    released: Value = 0.0
    fund: Value = 0.0
    charges: Value = 0.0
    liability: Value = 0.0
    """The value of the outgo to come, less that of the income."""


DATED = tuple(name for name in DateInputs._fields if name not in DateInputs._field_defaults)
"""The fields that are the same on every path, unless a simulation gives them by path."""


def before_trading(account: Account, date: DateInputs, ops: Ops) -> tuple[Value, Value, Value]:
    """Earn the step's returns, pay the benefits and take the income: the holding, cash and profit."""
    held = account.holding * (1 + date.returns)
    earned = account.cash * date.interest + account.holding * date.carry
    cash = earned + date.premium + date.fees - date.benefit
    return held, cash, cash + held - date.cost * ops.absolute(held) - date.liability


def advance(
    strategy: Strategy, account: Account, date: DateInputs, convention: str | None, ops: Ops
) -> Account:
    """The account after a date, on which the strategy may trade."""
    held, cash, profit = before_trading(account, date, ops)
    known = date._asdict() | {"holding": held, "profit": profit}
    now = Position(*(known[name] for name in Position._fields))
    strategy = guarded(strategy, ops)
    revises = strategy.revises(now, ops)
    wanted = ops.where(
        revises, strategy.revised_holding(now, ops), strategy.unrevised_holding(now, ops)
    )
    holding = date.running * wanted
    revised = date.running * ops.where(revises, 1.0, 0.0)
    traded, charged_on = ops.absolute(holding - held), account.charged_on
    # Sator charges on the change in the holding's value, market moves included.
    if convention == SATOR:
        traded = ops.where(revised, ops.absolute(holding - charged_on), traded)
        charged_on = ops.where(revised, holding, charged_on + holding - held)
    cost = date.cost * traded
    cash = cash - (holding - held) - cost
    if convention == BRENNAN_SCHWARTZ:  # they pay every cost, but count only some
        years = date.step / date.steps_per_year
        cost = ops.where(revised + (years == ops.floor(years)), cost, 0.0)
    return Account(holding, cash, account.costs + cost, account.revisions + revised, charged_on)


class _Watcher:
    """Stands in for a `Position`, and notes which of its fields are looked at."""

    def __init__(self) -> None:
        self.seen: set[str] = set()

    def __getattr__(self, name: str) -> np.float64:
        self.seen.add(name)
        return np.float64(1)


def looks_at(strategy: Strategy) -> set[str]:
    """The fields of `Position` that a strategy reads, so that the others need not be worked out.

    A rule cannot branch on them, so one trial shows all.
    """
    now: Any = _Watcher()
    try:
        with np.errstate(all="ignore"):
            never = strategy.revises(now, EXACT) is False and not now.seen
            strategy.unrevised_holding(now, EXACT)
            if not never:
                strategy.revised_holding(now, EXACT)
    except Exception:  # it treats the position as a tuple; or has a fault, which is reported later
        return set(Position._fields)
    return set(now.seen)
