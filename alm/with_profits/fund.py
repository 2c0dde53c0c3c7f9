"""The fund: its terms, its policies' exits and its opening position."""

from typing import Annotated

from pydantic import BeforeValidator, Field, SerializeAsAny

from alm.arithmetic import EXACT, Value
from alm.decrements.decrement import Decrement, DecrementKey, exits
from alm.errors import InputError
from alm.files.sexes import SexKey
from alm.spec import Age, Array, Money, Number, Rate, Share, Spec, Whole, decimal, unit
from alm.with_profits.rules import (
    Accounts,
    BonusRule,
    ReservingRule,
    Underperformance,
    WorkingParty,
    market_bonus,
)

Positive = Annotated[Money, Field(gt=0)]


class Opening(Spec):
    """The position of a fund in force. Results are for each unit of its liability."""

    liability: Positive = 1.0
    """L at the start."""
    equity: Positive | None = None
    """E at the start. By default `equity_ratio` times the liability."""
    assets: Positive | None = None
    """A at the start. By default the liability plus the equity."""
    bonus: Rate | None = None
    """Last year's regular bonus rate. By default the one that matches the benchmark yield."""
    reduced_share: Positive | None = None
    """RA at the start. By default the liability."""
    duration: Annotated[Whole, Field(ge=0, le=100), unit("years")] = 0
    """Years since issue: rates of death and lapse start from the next policy year."""


class Terms(Spec):
    """The keys of a fund that enter its equations."""

    guarantee: Rate = 0.03
    """g, the guaranteed yearly return."""
    participation: Annotated[Share, Field(gt=0)] = 0.9
    """γ, policyholders' share of the surplus."""
    equity_ratio: Annotated[Number, decimal(0.0001, 0.9), unit("share")] = 0.04
    """ρ, the capital required for each unit of liability: the solvency margin."""
    bonus: Annotated[SerializeAsAny[BonusRule], BeforeValidator(BonusRule.choose)] = WorkingParty()
    """The bonus rule: its name, or a table with `rule` and its keys."""
    reserving: Annotated[SerializeAsAny[ReservingRule], BeforeValidator(ReservingRule.choose)] = (
        Underperformance()
    )
    """The reserving rule."""


class Fund(Terms):
    """One cohort of single-premium with-profits policies that mature at the scenarios' horizon."""

    lapse: DecrementKey = Decrement()
    """Lapse rates: one, one for each year, a file, "soa:752", or a table of keys."""
    mortality: DecrementKey = Decrement()
    """Death rates, given in the same ways, or "none"."""
    age: Age | None = None
    """The age at issue, which a table by age needs."""
    sex: SexKey | None = None
    """The sex of the lives insured, which a table for each sex needs."""
    opening: Opening = Opening()
    """The position of a fund in force."""


def exit_rates(fund: Fund, years: int) -> Array:
    """Λ for each year to come."""
    first = fund.opening.duration
    try:
        deaths, lapses = exits(fund.mortality, fund.lapse, first + years, fund.age, first, fund.sex)
    except InputError as error:
        raise InputError(f"fund.{error}") from None
    if (gone := deaths + lapses > 1 - 1e-9).any():
        raise InputError(
            f"fund: deaths and lapses reach 100% in year {gone.argmax() + 1}, which leaves no "
            "fund. Rates are decimals: 1% is 0.01."
        )
    return deaths + lapses


def opening_accounts(fund: Fund, benchmark: Value) -> Accounts:
    """The accounts at the start, given the opening benchmark yield."""
    opening, unit = fund.opening, fund.opening.liability
    equity = opening.equity / unit if opening.equity else fund.equity_ratio
    bonus = opening.bonus
    if bonus is None:
        needed = fund.bonus.needs_benchmark
        bonus = market_bonus(benchmark, fund.guarantee, EXACT) if needed else 0.0
    return Accounts(
        assets=opening.assets / unit if opening.assets else 1 + equity,
        liability=1.0,
        equity=equity,
        bonus=bonus,
        reduced_share=(opening.reduced_share or unit) / unit,
    )
