"""Notes for a with-profits study: idle keys, and likely slips."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from alm.regulation.formula import LEFT_OUT
from alm.regulation.interest import mismatch
from alm.scenarios.shocks import is_neutral
from alm.scenarios.stream import fresh
from alm.spec import Spec
from alm.studies.idle import goes_by_age, idle, in_interest, in_lives, without_file
from alm.with_profits import (
    Capital,
    Fund,
    Italian,
    Objective,
    Solvency,
    Solver,
    TargetTerminal,
    Underperformance,
    WorkingParty,
    cautions,
)
from alm.with_profits.run_off import run_off
from alm.with_profits.valuation.appraiser import Appraiser

if TYPE_CHECKING:
    from alm.studies.kinds.with_profits import WithProfitsStudy


def in_study(study: "WithProfitsStudy") -> Iterator[str]:
    """Notes that follow from a study's keys."""
    yield from _in_fund(
        study.fund,
        study.objective,
        study.stream().cut(None, 1).steps,
        bool(study.valuation or study.capital),
    )
    yield from cautions.opening(
        study.fund, run_off(study.fund, study.stream().cut(None, 1).steps).unit
    )
    if study.objective.wealth == "surplus" and (study.valuation or study.capital):
        yield 'Under objective.wealth = "surplus" the best estimate has no terminal bonus.'
    if study.fund.book and isinstance(study.scenarios, Spec):
        why = "the horizon is the last maturity in fund.book"
        yield from idle(study.scenarios, "scenarios", ["years"], why)
    if study.valuation and study.valuation.scenarios is not None:
        why = "valuation.scenarios has its own"
        yield from idle(study.valuation, "valuation", ["count", "sampling"], why)
    if (study.valuation or study.capital) and not is_neutral(study.shocks):
        yield "The balance sheet is today's, with the mix held: the shocks do not reach it."
    if not study.fund.bonus.needs_benchmark and not study.fund.dynamic_lapse:
        yield from study.idle_rates(("benchmark",), "this fund.bonus does not follow a yield")
    if study.capital and (appraiser := study.task().appraiser):
        yield from _in_capital(study.capital, appraiser)
    if not study.portfolio.rebalancing_cost and not study.capital:
        why = "trading is free until portfolio.rebalancing_cost is set"
        yield from idle(study.portfolio, "portfolio", ["current"], why)
    if not study.optimises and not study.validation:
        given = "portfolio.dynamic" if study.portfolio.dynamic else "portfolio.weights"
        yield from idle(study.solver, "solver", Solver.model_fields, f"{given} gives the mix")
    if study.validation:
        if fresh(study.source, 1) is None:
            why = "a file has no more scenarios to draw, so validation.holdout sets their number"
            yield from idle(study.validation, "validation", ["count"], why)
        else:
            why = "a model draws fresh scenarios, as many as validation.count"
            yield from idle(study.validation, "validation", ["holdout"], why)
    if isinstance(study.shocks.shift, dict) and study.shocks.shift.get("risk_free"):
        yield (
            "shocks.shift.risk_free moves the cash return that the excess return is measured "
            "above, so a fall can raise that figure without making shareholders better off. "
            "Nothing is revalued: no asset's price or return moves unless the shocks name it."
        )
    if study.optimises and getattr(study.scenarios, "measure", "") == "risk-neutral":
        yield (
            "The mix is chosen on risk-neutral scenarios, in which no risk is rewarded. Leave "
            "scenarios.measure out: [valuation] draws risk-neutral ones of its own."
        )


def against_base(study: "WithProfitsStudy", first: "WithProfitsStudy") -> Iterator[str]:
    """Warnings about comparing a case with another."""
    curves = [getattr(study.scenarios, "curve", None) for study in (study, first)]
    rates = [curve.zero_rate([1, 5, 10]) for curve in curves if curve]  # not its extrapolation
    moves, assets = (
        len(rates) == 2 and abs(rates[0] - rates[1]).max() > 1e-4,
        study.fund.opening.assets,
    )
    valued_apart = study.valuation and study.valuation.scenarios is not None
    if moves and not valued_apart and assets and assets == first.fund.opening.assets:
        yield (
            "The curve changes but fund.opening.assets does not, so the fund's bonds neither "
            "gain nor lose. For a move in rates, use capital.stresses, or give the assets' new value."
        )


def _in_fund(fund: Fund, objective: Objective, years: int, valued: bool) -> Iterator[str]:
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


def _in_capital(keys: Capital, appraiser: Appraiser) -> Iterator[str]:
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
