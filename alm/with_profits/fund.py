"""The fund: its terms, its policies' exits and its opening position."""

from typing import Annotated

from pydantic import BeforeValidator, Field, SerializeAsAny

from alm.applicability import OnlyIf
from alm.decrements.decrement import Decrement, DecrementKey, exits
from alm.decrements.lives import BY_AGE, BY_SEX, goes_by_age
from alm.errors import InputError
from alm.files.sexes import SexKey
from alm.spec import Age, Array, Money, Number, Rate, Share, Spec, Whole, decimal, unit
from alm.with_profits.book import Book
from alm.with_profits.rules import (
    BonusRule,
    ReservingRule,
    Underperformance,
    WorkingParty,
)

Positive = Annotated[Money, Field(gt=0)]


class Opening(Spec):
    """The position of a fund in force. Results are for each unit of its liability."""

    liability: Positive = 1.0
    """L at the start. A book gives its own."""
    equity: Positive | None = None
    """E at the start. By default `equity_ratio` times the liability."""
    assets: Positive | None = None
    """A at the start. By default the liability plus the equity."""
    bonus: Rate | None = None
    """Last year's regular bonus rate. By default the one that matches the benchmark yield."""
    reduced_share: Positive | None = None
    """RA at the start. By default the liability."""
    free_assets: Money = 0.0
    """Shareholders' cash outside the fund. It adds to own funds, and bears no shock."""
    duration: Annotated[Whole, Field(ge=0, le=100), unit("years")] = 0
    """Years since issue: rates of death and lapse start from the next policy year."""


class Expenses(Spec):
    """What it costs to run the policies. Each year's expenses come out of the assets at its end."""

    share: Annotated[Number, decimal(0, 0.1), unit("a year")] = 0.0
    """A share of the liability at the year's start, with its premiums."""
    per_policy: Money = 0.0
    """An amount for each policy then in force. Without a book, the fund counts as one policy."""
    overhead: Money = 0.0
    """A fixed amount a year, which no death or lapse reduces. It ends when the policies have matured."""
    inflation: Annotated[
        Rate,
        OnlyIf(
            lambda x: x.per_policy or x.overhead,
            "it applies to {section}.per_policy and overhead, which are zero",
        ),
    ] = 0.0
    """The growth of those two amounts, from the second year."""


class DynamicLapse(Spec):
    """More lapses when the benchmark yield is above the rate that was credited last year."""

    threshold: Rate = 0.01
    """The gap that policyholders put up with."""
    slope: Annotated[Number, Field(ge=0, le=100), unit("multiple")] = 3.0
    """The rise in the lapse rate for each unit of gap beyond that."""
    most: Annotated[Number, decimal(0, 0.9), unit("share")] = 0.2
    """The most that is added to a year's lapse rate."""


class Terms(Spec):
    """The keys of a fund that enter its equations."""

    guarantee: Rate = 0.03
    """g, the guaranteed yearly return. In a book, that of the points which give none."""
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
    expenses: Expenses | None = None
    """The expenses. The paper has none."""
    terminal_bonus_on_exit: Share = 0.0
    """The part of their terminal bonus that those who die or lapse get."""
    dynamic_lapse: DynamicLapse | None = None
    """Lapses that follow the market."""


def rules_read(fund: Terms, name: str) -> bool:
    """Whether the bonus rule or the reserving rule may read a field of `Year` or `Accounts`."""
    rules = fund.bonus, fund.reserving
    return any(name not in vars(type(rule)).get("ignores", ()) for rule in rules)


def _some_point_lacks(fund: "Fund", key: str) -> bool:
    return fund.book is None or bool(fund.book.totals()[key].isna().any())


_OWN = "each point of {section}.book has its own"


class Fund(Terms):
    """With-profits policies: a book, or one single-premium cohort that matures when the scenarios end."""

    book: Annotated[
        Book | None,
        OnlyIf(lambda x: not x.book, _OWN, ("opening.liability", "opening.duration")),
        OnlyIf(lambda x: _some_point_lacks(x, "guarantee"), _OWN, ("guarantee",)),
        OnlyIf(lambda x: _some_point_lacks(x, "age") or not goes_by_age(x), _OWN, ("age",)),
    ] = None
    """The policies, as a `file` or as `points`."""
    lapse: DecrementKey = Decrement()
    """Lapse rates: one, one for each year, a file, "soa:752", or a table of keys."""
    mortality: DecrementKey = Decrement()
    """Death rates, given in the same ways, or "none"."""
    age: Annotated[Age | None, BY_AGE] = None
    """The age at issue, which a table by age needs."""
    sex: Annotated[SexKey | None, BY_SEX] = None
    """The sex of the lives insured, which a table for each sex needs."""
    opening: Annotated[
        Opening,
        OnlyIf(
            lambda x: rules_read(x, "equity_ratio") or not x.opening.equity,
            "{section}.opening.equity sets the capital at the start, and only "
            '{section}.reserving = "solvency" asks for a margin later',
            ("equity_ratio",),
        ),
        OnlyIf(
            lambda x: rules_read(x, "reduced_share"),
            'only {section}.bonus = "working-party" looks back at it',
            ("opening.reduced_share",),
        ),
    ] = Opening()
    """The position of a fund in force."""


def exit_rates(fund: Fund, years: int) -> tuple[Array, Array]:
    """The rates of death and of lapse in each year to come."""
    first = fund.opening.duration
    try:
        deaths, lapses = exits(fund.mortality, fund.lapse, first + years, fund.age, first, fund.sex)
    except InputError as error:
        raise error.within("fund") from None
    if (gone := deaths + lapses > 1 - 1e-9).any():
        raise InputError(
            f"fund: deaths and lapses reach 100% in year {gone.argmax() + 1}, which leaves no "
            "fund. Rates are decimals: 1% is 0.01."
        )
    return deaths, lapses
