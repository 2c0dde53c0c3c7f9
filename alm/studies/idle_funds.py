"""Notes for the keys of a with-profits fund, and of its capital, that have no effect."""

from collections.abc import Iterator

from alm.regulation.formula import LEFT_OUT
from alm.regulation.interest import mismatch
from alm.studies.idle import goes_by_age, idle, in_interest, in_lives, without_file
from alm.with_profits import (
    Capital,
    Fund,
    Italian,
    Objective,
    Solvency,
    TargetTerminal,
    Underperformance,
    WorkingParty,
)
from alm.with_profits.run_off import run_off
from alm.with_profits.valuation.appraiser import Appraiser


def in_fund(fund: Fund, objective: Objective, years: int, valued: bool) -> Iterator[str]:
    """Notes for a with-profits fund. Users' own rules may look at anything, and are not judged."""
    opening = fund.opening
    bonus, reserving = type(fund.bonus), type(fund.reserving)
    yield from in_lives(fund, "fund")
    classes = run_off(fund, years).years
    leaving = [any(each.exit_rate for each in year) for year in classes]
    if fund.book:
        yield from _in_with_profits_book(fund)
    else:
        if opening.duration and not goes_by_age(fund):
            new = fund.model_copy(update={"opening": opening.replace(duration=0)})
            if classes == run_off(new, years).years:
                why = "it only moves along the rates of exit, and the term left is scenarios.years"
                yield from idle(opening, "fund.opening", ["duration"], why)
        amounts = opening.assets, opening.equity, opening.reduced_share
        if not any(amounts) and not valued and not (fund.expenses and fund.expenses.per_policy):
            why = "it is only the unit of fund.opening.assets and fund.opening.equity"
            yield from idle(opening, "fund.opening", ["liability"], why)
    if fund.expenses and not fund.expenses.per_policy:
        why = "it applies to fund.expenses.per_policy, which is zero"
        yield from idle(fund.expenses, "fund.expenses", ["inflation"], why)
    if objective.wealth == "surplus":
        why = 'objective.wealth = "surplus" pays no terminal bonus'
        yield from idle(fund, "fund", ["terminal_bonus_on_exit"], why)
    elif not any(leaving) and not fund.dynamic_lapse:
        why = "nobody leaves until fund.lapse or fund.mortality is set"
        yield from idle(fund, "fund", ["terminal_bonus_on_exit"], why)
    if bonus not in (WorkingParty, TargetTerminal, Italian):
        return
    if reserving is Underperformance and opening.equity:
        why = (
            "fund.opening.equity sets the capital at the start, and only fund.reserving = "
            '"solvency" asks for a margin later'
        )
        yield from idle(fund, "fund", ["equity_ratio"], why)
    if (bonus, reserving, objective.wealth) == (WorkingParty, Solvency, "surplus"):
        why = 'these rules do not use it, and objective.wealth = "surplus" pays no terminal bonus'
        yield from idle(fund, "fund", ["participation"], why)
    if bonus is not WorkingParty and reserving in (Underperformance, Solvency):
        why = 'only fund.bonus = "working-party" looks back at it'
        yield from idle(opening, "fund.opening", ["reduced_share"], why)
        if (bonus is Italian or not leaving[0]) and not fund.dynamic_lapse:
            yield from idle(opening, "fund.opening", ["bonus"], why)


def _in_with_profits_book(fund: Fund) -> Iterator[str]:
    assert fund.book is not None
    kinds, why = fund.book.totals(), "each point of fund.book has its own"
    yield from without_file(fund.book, "fund.book", "file")
    yield from idle(fund.opening, "fund.opening", ["liability", "duration"], why)
    own = ["guarantee", "age"] if goes_by_age(fund) else ["guarantee"]
    yield from idle(fund, "fund", [name for name in own if kinds[name].notna().all()], why)


def in_capital(keys: Capital, appraiser: Appraiser) -> Iterator[str]:
    """Notes for [capital]."""
    yield from mismatch(appraiser.setting.curve, keys.regime)
    yield from in_interest(keys)
    if appraiser.market.model:
        why = "the Hull-White model that draws the valuation's scenarios has its own"
        yield from idle(keys, "capital", ["curve", "benchmark_maturity"], why)
    holdings = appraiser.setting.holdings
    if not any(x.type == "equity" and x.category != "long-term" for x in holdings):
        yield from idle(keys, "capital", ["symmetric_adjustment"], "no asset takes it")
    for name, stress in keys.stresses.items() if not any(x.rating for x in holdings) else ():
        yield from idle(stress, f"capital.stresses.{name}", ["spreads"], "no bond has a rating")
    yield f"This is a model of the standard formula, and no filing tool. It leaves out {LEFT_OUT}."
