"""Shareholders settle: they put in what the reserving rule asks, and take what is released."""

from collections.abc import Mapping

from alm.arithmetic import ModelOps, Value, total
from alm.with_profits.accounts import Calendar, Position
from alm.with_profits.rules import ReservingRule, Year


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


def released_surplus(
    position: Position, payout: Value, maturing: Value, on_exit: Value, ops: ModelOps
) -> Value:
    """Those who mature release their share of the surplus, and leavers `on_exit` of theirs."""
    leaving = on_exit * payout / (payout + position.liability)
    part = leaving + (1 - leaving) * maturing / position.liability
    return ops.account("released", part * position.surplus(ops))
