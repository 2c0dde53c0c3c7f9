"""How the fund's accounts move in a year. Equation numbers are those of the 2006 paper.

The paper's one cohort is a fund with one class, no premiums and no maturities before the horizon.
"""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from alm.arithmetic import EXACT, ModelOps, Value
from alm.compiler.guard import guarded
from alm.with_profits.fund import DynamicLapse, Fund, Terms
from alm.with_profits.rules import Accounts, Year, market_bonus
from alm.with_profits.run_off import ClassYear, RunOff

_GIVEN = frozenset(
    {"benchmark", "last_benchmark", "exit_rate", "years_left"}
    | {"guarantee", "participation", "equity_ratio"}
)
"""The fields of a `Year` that the mix does not move, so that a rule may jump in them."""
_MOST_EXITS = 0.99


class Class(NamedTuple):
    """The accounts of the policies that have one guarantee."""

    liability: Value
    bonus: Value
    reduced_share: Value
    staying: Value = 1.0
    """The share of its policies that dynamic lapses have left."""


class Position(NamedTuple):
    """The fund's accounts at one date."""

    assets: Value
    equity: Value
    classes: tuple[Class, ...]

    @property
    def liability(self) -> Value:
        """L, over all classes."""
        return total(each.liability for each in self.classes)


class Rates(NamedTuple):
    """One year's returns and yields."""

    portfolio_return: Value
    risk_free: Value
    last_benchmark: Value
    benchmark: Value


class YearEnd(NamedTuple):
    """The accounts before any maturities, and what went in and out on the way."""

    position: Position
    injection: Value
    payout: Value
    expenses: Value


def total(parts: Iterable[Value]) -> Value:
    """A sum of one or more parts, which leaves a lone part as it is."""
    return reduce(operator.add, parts)


def opening_position(fund: Fund, policies: RunOff, benchmark: Value) -> Position:
    """The accounts at the start, given the opening benchmark yield."""
    opening, unit, classes = fund.opening, policies.unit, []
    equity = opening.equity / unit if opening.equity else fund.equity_ratio
    for share, first in zip(policies.shares, policies.years[0], strict=True):
        bonus = opening.bonus
        if bonus is None:
            needed = fund.bonus.needs_benchmark or fund.dynamic_lapse
            bonus = market_bonus(benchmark, first.guarantee, EXACT) if needed else 0.0
        classes.append(Class(share, bonus, share * (opening.reduced_share or unit) / unit))
    return Position(opening.assets / unit if opening.assets else 1 + equity, equity, tuple(classes))


def with_premiums(position: Position, run_off: Sequence[ClassYear]) -> tuple[Position, Value]:
    """The accounts once the year's premiums have joined L, RA and A; and those premiums."""
    paid = [year.premiums * x.staying for x, year in zip(position.classes, run_off, strict=True)]
    classes = tuple(
        x._replace(liability=x.liability + premium, reduced_share=x.reduced_share + premium)
        for x, premium in zip(position.classes, paid, strict=True)
    )
    return Position(position.assets + total(paid), position.equity, classes), total(paid)


def dynamic_lapses(
    keys: DynamicLapse, last: Class, guarantee: Value, market: Value, ops: ModelOps
) -> Value:
    """min(most, slope·(B' - the rate credited last year - threshold)⁺)."""
    credited = (1 + guarantee) * (1 + ops.positive(last.bonus)) - 1
    wanted = keys.slope * ops.positive(market - credited - keys.threshold)
    return wanted - ops.positive(wanted - keys.most)


def _seen_by(
    own: Class, known: ClassYear, position: Position, terms: Terms, rates: Rates, ops: ModelOps
) -> Year:
    """A class's view of the year. It has the fund's A and E in proportion to its liability."""
    last = Accounts(position.assets, own.liability, position.equity, own.bonus, own.reduced_share)
    if len(position.classes) > 1:
        # A class that has run off is given a unit to divide by, and what follows from it is dropped.
        liability, reduced = (x + (1 - known.in_force) for x in (own.liability, own.reduced_share))
        part = liability / position.liability
        last = Accounts(part * last.assets, liability, part * last.equity, own.bonus, reduced)
    exit_rate = known.exit_rate
    if terms.dynamic_lapse:
        more = dynamic_lapses(terms.dynamic_lapse, own, known.guarantee, rates.last_benchmark, ops)
        exit_rate = ops.minimum(
            exit_rate + known.lapse_scale * more, ops.maximum(exit_rate, _MOST_EXITS)
        )
    return Year(
        last=last,
        portfolio_return=rates.portfolio_return,
        benchmark=rates.benchmark,
        last_benchmark=rates.last_benchmark,
        exit_rate=exit_rate,
        years_left=known.years_left,
        guarantee=known.guarantee,
        participation=terms.participation,
        equity_ratio=terms.equity_ratio,
    )


def year_end(
    terms: Terms, position: Position, run_off: Sequence[ClassYear], rates: Rates, ops: ModelOps
) -> YearEnd:
    """The bonuses, the payout y to leavers, and the injection z (equations 2 to 5)."""
    given = _GIVEN - {"exit_rate"} if terms.dynamic_lapse else _GIVEN
    rule, reserving = guarded(terms.bonus, ops, given), guarded(terms.reserving, ops, given)
    several, classes = len(run_off) > 1, list(position.classes)
    years, payouts = {}, []

    def in_force(index: int, value: Value) -> Value:
        return run_off[index].in_force * value if several else value

    for index, known in enumerate(run_off):
        if isinstance(known.in_force, float) and not known.in_force:
            continue
        own, tag = classes[index], f"_{index + 1}" if several else ""
        years[index] = year = _seen_by(own, known, position, terms, rates, ops)
        bonus = ops.account(f"bonus{tag}", rule.regular_bonus(year, ops))
        guaranteed = own.liability * (1 + year.guarantee)
        liability = (1 - year.exit_rate) * guaranteed * (1 + ops.positive(bonus))
        payouts.append(
            year.exit_rate * guaranteed * (1 + ops.positive(rule.exit_bonus(year, bonus)))
        )
        staying = own.staying
        if terms.dynamic_lapse:
            staying = staying * (1 - year.exit_rate) / ops.maximum(1 - known.exit_rate, 1e-12)
            staying = ops.account(f"staying{tag}", staying)
        classes[index] = Class(
            liability=ops.account(f"liability{tag}", liability),
            bonus=in_force(index, bonus),
            reduced_share=ops.account(
                f"reduced_share{tag}", in_force(index, rule.reduced_share(year, ops))
            ),
            staying=staying,
        )
    payout, expenses = total(payouts), 0.0
    assets = position.assets * (1 + rates.portfolio_return) - payout
    if terms.expenses:
        expenses = total(
            terms.expenses.share * known.expense_scale * own.liability
            + known.expenses * own.staying
            for known, own in zip(run_off, position.classes, strict=True)
        )
        assets = assets - expenses
    cover, injections = 0.0, []
    if several:  # the classes share the assets by their year-end liabilities
        cover = ops.account("cover", assets / total(each.liability for each in classes))
    for index, year in years.items():
        liability = classes[index].liability
        if several:
            liability = liability + (1 - run_off[index].in_force)
        share = cover * liability if several else assets
        injections.append(in_force(index, reserving.injection(year, share, liability, ops)))
    injection = ops.account("injection", total(injections))
    equity = ops.account("equity", position.equity * (1 + rates.risk_free) + injection)
    return YearEnd(
        Position(assets + injection, equity, tuple(classes)), injection, payout, expenses
    )


def surplus(position: Position, ops: ModelOps) -> Value:
    """S = (A - E - L)⁺, of which policyholders' terminal bonus is the share γ."""
    return ops.positive(position.assets - position.equity - position.liability)


def after_maturities(
    end: YearEnd, run_off: Sequence[ClassYear], on_exit: Value, shared: bool, ops: ModelOps
) -> tuple[Position, Value, Value]:
    """The closing accounts, the liability that matures, and the surplus that is released.

    Those who mature release their share of the surplus, if it is `shared`, and those who leave
    release `on_exit` of theirs.
    """
    position, pairs = end.position, list(zip(end.position.classes, run_off, strict=True))
    maturing, released = total(known.maturing * x.liability for x, known in pairs), 0.0
    if shared:
        leaving = on_exit * end.payout / (end.payout + position.liability)
        part = leaving + (1 - leaving) * maturing / position.liability
        released = ops.account("released", part * surplus(position, ops))
    classes = tuple(
        x._replace(
            liability=(1 - k.maturing) * x.liability,
            reduced_share=(1 - k.maturing) * x.reduced_share,
        )
        for x, k in pairs
    )
    return (
        Position(position.assets - maturing - released, position.equity, classes),
        maturing,
        released,
    )
