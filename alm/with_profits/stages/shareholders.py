"""Shareholders settle: they put in what the reserving rule asks, and take what is released."""

from collections.abc import Mapping
from typing import NamedTuple

from alm.arithmetic import ModelOps, Value, total
from alm.with_profits.accounts import Calendar, Position
from alm.with_profits.fund import Terms
from alm.with_profits.rules import ReservingRule, Year


class Settlement(NamedTuple):
    """The accounts after a year's exits and maturities, and what went out with them."""

    position: Position
    terminal_bonus: Value
    transferred: Value
    """What shareholders get, which may be negative."""
    released_equity: Value
    deficit: Value
    spared: Value
    """mγ(A - E - L)⁻."""


def injection(
    rule: ReservingRule,
    position: Position,
    years: Mapping[int, Year],
    calendar: Calendar,
    shared: bool,
    ops: ModelOps,
) -> Value:
    """z. Assets that are `shared` among cohorts go by their year-end liabilities."""
    cover = ops.account("cover", position.assets / position.liability) if shared else None
    parts = []
    for number, year in years.items():
        liability = position.cohorts[number].liability
        if cover is None:
            parts.append(rule.injection(year, position.assets, liability, ops))
        else:
            own = rule.injection(year, cover * liability, liability, ops)
            parts.append(calendar.cohorts[number].in_force * own)
    return ops.account("injection", total(parts))


def settle(
    before: Position, remaining: Position, payout: Value, terms: Terms, shared: bool, ops: ModelOps
) -> Settlement:
    """Release what belongs to those who left with `payout`, and to those who have just matured.

    Leavers release ℓ = τy/(y + L) of the surplus, if it is `shared`. The share m of the liability
    that has matured is then settled as the horizon is: policyholders get m(L + γS), shareholders
    m(A - L - γS), and A and E keep 1 - m.
    """
    liability, participation = before.liability, terms.participation
    surplus = ops.account("surplus", before.surplus(ops)) if shared else 0.0
    on_exit = surplus * (terms.terminal_bonus_on_exit * payout / (payout + liability))
    on_exit = ops.account("released", on_exit)
    kept = ops.account("not_matured", remaining.liability / liability)
    matured, assets = 1 - kept, before.assets - on_exit
    terminal_bonus = participation * (on_exit + matured * (surplus - on_exit))
    return Settlement(
        position=Position(kept * assets, kept * before.equity, remaining.cohorts),
        terminal_bonus=terminal_bonus,
        transferred=on_exit + matured * (assets - liability) - terminal_bonus,
        released_equity=matured * before.equity,
        deficit=matured * before.deficit(ops),
        spared=matured * participation * (surplus - (before.assets - before.equity - liability)),
    )
