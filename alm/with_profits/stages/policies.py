"""The third stage: policies pay premiums, leave, cost money to run, and mature."""

from collections.abc import Mapping
from typing import NamedTuple

from alm.arithmetic import ModelOps, Value, total
from alm.regulation.life import MOST_EXITS
from alm.with_profits.accounts import Calendar, Cohort, CohortYear, Market, Position
from alm.with_profits.fund import TracedTerms
from alm.with_profits.rules import Year
from alm.with_profits.stages.crediting import Credited


class Exits(NamedTuple):
    """A cohort once some policies have left."""

    cohort: Cohort
    payout: Value
    """What they were paid."""
    charges: Value
    """What they forfeited."""


def with_premiums(position: Position, calendar: Calendar) -> tuple[Position, Value]:
    """The accounts once the year's premiums have joined L, RA and A; and those premiums."""
    cohorts, paid = {}, []
    for number, known in calendar.cohorts.items():
        own = position.cohorts[number]
        paid.append(premium := known.premiums * own.staying)
        cohorts[number] = own._replace(
            liability=own.liability + premium, reduced_share=own.reduced_share + premium
        )
    premiums = total(paid)
    return Position(position.assets + premiums, position.equity, cohorts), premiums


def exit_rate(
    terms: TracedTerms, own: Cohort, known: CohortYear, market: Market, tag: str, ops: ModelOps
) -> Value:
    """Λ. Dynamic lapses add min(most, slope·(B' - the rate credited last year - threshold)⁺).

    They may take off the like where the fund beats the market, until nobody lapses.
    """
    if (keys := terms.dynamic_lapse) is None:
        return known.exit_rate
    credited = (1 + known.guarantee) * (1 + ops.positive(own.bonus)) - 1
    wanted = keys.slope * ops.positive(market.last_benchmark - credited - keys.threshold)
    more = known.lapse_scale * (wanted - ops.positive(wanted - keys.most))
    if keys.most_fall is not None:
        wanted = keys.fall_slope * ops.positive(
            credited - market.last_benchmark - keys.fall_threshold
        )
        fewer = known.lapse_scale * (wanted - ops.positive(wanted - keys.most_fall))
        more = ops.maximum(more - fewer, -known.lapse_rate)
    capped = ops.minimum(known.exit_rate + more, ops.maximum(known.exit_rate, MOST_EXITS))
    return ops.account(f"exit_rate{tag}", capped)


def _charged(known: CohortYear, exit_rate: Value, ops: ModelOps) -> Value:
    """The share of a cohort's liability that surrender charges take."""
    return ops.maximum(known.charges + (exit_rate - known.exit_rate) * known.surrender_charge, 0.0)


def exits(
    terms: TracedTerms,
    own: Cohort,
    known: CohortYear,
    year: Year,
    credited: Credited,
    tag: str,
    ops: ModelOps,
) -> Exits:
    """L = (1 - Λ)L'(1 + g)(1 + RB⁺), and the payout y to those who leave (equations 4 and 5)."""
    guaranteed, staying = own.liability * (1 + year.guarantee), own.staying
    liability = (1 - year.exit_rate) * guaranteed * (1 + ops.positive(credited.bonus))
    due = guaranteed * (1 + ops.positive(credited.exit_bonus))
    charges = _charged(known, year.exit_rate, ops) * due if terms.charges else 0.0
    if terms.dynamic_lapse:
        staying = staying * (1 - year.exit_rate) / ops.maximum(1 - known.exit_rate, 1e-12)
        staying = ops.account(f"staying{tag}", staying)
    liability = ops.account(f"liability{tag}", liability)
    left = Cohort(liability, credited.bonus, credited.reduced_share, staying)
    return Exits(left, year.exit_rate * due - charges, charges)


def expenses(terms: TracedTerms, position: Position, calendar: Calendar) -> Value:
    """The year's expenses, by the accounts at its start."""
    if terms.expenses is None:
        return 0.0
    return total(
        terms.expenses.share * known.expense_scale * position.cohorts[number].liability
        + known.expenses * position.cohorts[number].staying
        + known.overhead
        for number, known in calendar.cohorts.items()
    )


def without_bonuses(
    terms: TracedTerms,
    opening: Position,
    years: Mapping[int, Year],
    calendar: Calendar,
    ops: ModelOps,
) -> tuple[dict[int, Value], Value]:
    """Each cohort's guaranteed liability after a year, and the guaranteed benefits and expenses.

    Policyholders keep their options: they leave just as they do with the bonuses (Article 83).
    """
    bare, left, paid = {}, {}, []
    for number, known in calendar.cohorts.items():
        own = opening.cohorts[number]
        bare[number] = own._replace(liability=own.guaranteed + known.premiums * own.staying)
        due = bare[number].liability * (1 + known.guarantee)
        left[number] = due * (1 - years[number].exit_rate) * (1 - known.maturing)
        charges = _charged(known, years[number].exit_rate, ops) * due if terms.charges else 0.0
        paid.append(due - left[number] - charges)
    return left, total(paid) + expenses(terms, opening._replace(cohorts=bare), calendar)


def pay_out(position: Position, shares: Mapping[int, Value]) -> tuple[Position, Value]:
    """The accounts once a share of each cohort's liability has been paid; and that amount."""
    paid = total(share * position.cohorts[number].liability for number, share in shares.items())
    cohorts = {number: position.cohorts[number].less(share) for number, share in shares.items()}
    return Position(position.assets - paid, position.equity, cohorts), paid
