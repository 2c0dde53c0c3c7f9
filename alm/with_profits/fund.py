"""The fund: its terms, its policies' exits and its opening position."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from alm.applicability import OnlyIf
from alm.decrements.decrement import Decrement, DecrementKey, exits
from alm.decrements.lives import BY_AGE, BY_SEX, goes_by_age
from alm.errors import InputError
from alm.files.sexes import SexKey
from alm.spec import Age, Array, Money, Number, Rate, Share, Spec, Whole, decimal, unit
from alm.with_profits.book import Book, Retained, grouped
from alm.with_profits.holdings.keys import Holdings
from alm.with_profits.rules import (
    BonusRule,
    ReservingRule,
    Smoothed,
    TargetTerminal,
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
    credited: Rate | None = None
    """In its place: last year's whole rate, guarantee included. Each class got at least its guarantee."""
    reduced_share: Positive | None = None
    """RA at the start. By default the liability."""
    profit_reserve: Money = 0.0
    """Q at the start: the French PPB, or the German RfB."""
    gains_reserve: Money = 0.0
    """G at the start: an Italian fondo utili, or the French réserve de capitalisation."""
    book_yield: Annotated[Number, decimal(0, 0.2), unit("a year")] | None = None
    """In place of holdings: each bond asset is an even ladder of par bonds with this coupon."""
    free_assets: Money = 0.0
    """Shareholders' cash outside the fund. It adds to own funds, and bears no shock."""
    duration: Annotated[Whole, Field(ge=0, le=100), unit("years")] = 0
    """Years since issue: rates of death and lapse start from the next policy year."""

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if self.bonus is not None and self.credited is not None:
            raise ValueError("give either bonus or credited.")
        return self


class Expenses(Spec):
    """What it costs to run the policies. Each year's expenses come out of the assets at its end."""

    share: Annotated[Number, decimal(0, 0.1), unit("a year")] = 0.0
    """A share of the liability at the year's start, with its premiums."""
    per_policy: Money = 0.0
    """An amount for each policy then in force. Without a book, the fund counts as one policy."""
    overhead: Money = 0.0
    """A fixed amount a year, which no death or lapse reduces. It fades out once all but
    1% of the fund has matured."""
    inflation: Annotated[
        Rate,
        OnlyIf(
            lambda x: x.per_policy or x.overhead,
            "it applies to {section}.per_policy and overhead, which are zero",
        ),
    ] = 0.0
    """The growth of those two amounts, from the second year."""


_WITH_FALL = OnlyIf(lambda x: x.most_fall, "lapses do not fall until {section}.most_fall is set")


class DynamicLapse(Spec):
    """More lapses when the benchmark yield is above the rate that was credited last year."""

    threshold: Rate = 0.01
    """The gap that policyholders put up with."""
    slope: Annotated[Number, Field(ge=0, le=100), unit("multiple")] = 3.0
    """The rise in the lapse rate for each unit of gap beyond that."""
    most: Annotated[Number, decimal(0, 0.9), unit("share")] = 0.2
    """The most that is added to a year's lapse rate."""
    most_fall: Annotated[Number, decimal(0, 0.9), unit("share")] | None = None
    """The most that is taken off it when the fund beats the market. By default lapses never fall."""
    fall_threshold: Annotated[Rate, _WITH_FALL] = 0.01
    """By how much the rate credited must beat the benchmark yield for that."""
    fall_slope: Annotated[Number, Field(ge=0, le=100), unit("multiple"), _WITH_FALL] = 1.5
    """The fall in the lapse rate for each unit of gap beyond that."""


class Terms(Spec):
    """The keys of a fund that enter its equations."""

    guarantee: Rate = 0.03
    """g, the guaranteed yearly return. In a book, that of the points which give none."""
    participation: Annotated[Share, Field(gt=0)] = 0.9
    """γ, policyholders' share of the surplus; or at book value, of the book yield."""
    retained: Retained = 0.0
    """m, the least of the book yield that shareholders keep."""
    gains_years: Annotated[Number, Field(ge=1, le=100), unit("years")] = 1.0
    """Each year, one over this share of the gains reserve enters the book yield."""
    equity_ratio: Annotated[Number, decimal(0.0001, 0.9), unit("share")] = 0.04
    """ρ, the capital required for each unit of liability: the solvency margin."""
    bonus: Annotated[SerializeAsAny[BonusRule], BeforeValidator(BonusRule.choose)] = WorkingParty()
    """The bonus rule: its name, or a table with `rule` and its keys. At book value, by default "italian"."""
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


class TracedTerms(Terms):
    """Those keys, and whether there is any surrender charge."""

    charges: bool


def rules_read(fund: Terms, name: str) -> bool:
    """Whether the bonus rule or the reserving rule may read a field of `Year` or `Accounts`."""
    rules = fund.bonus, fund.reserving
    return any(name not in vars(type(rule)).get("ignores", ()) for rule in rules)


def _some_point_lacks(fund: "Fund", key: str) -> bool:
    return fund.book is None or bool(grouped(fund.book, fund.at_book_value)[0][key].isna().any())


_OF_LEDGER = ("profit_reserve", "gains_reserve", "book_yield")
_OWN = "each point of {section}.book has its own"


class Fund(Terms):
    """With-profits policies: a book, or one single-premium cohort that matures when the scenarios end."""

    accounts: Annotated[
        Literal["market", "book"],
        OnlyIf(
            lambda x: x.at_book_value,
            'it is for {section}.accounts = "book"',
            ("holdings", "retained", "gains_years", *(f"opening.{x}" for x in _OF_LEDGER)),
        ),
        OnlyIf(
            lambda x: not x.at_book_value,
            "at book value, policyholders get no terminal bonus, and shareholders keep the book "
            "equity at its opening share of the liability",
            ("reserving", "terminal_bonus_on_exit"),
        ),
        OnlyIf(
            lambda x: not (x.at_book_value and x.holdings),
            "{section}.holdings give the assets, and the book equity is what they leave",
            ("opening.assets", "opening.equity", "opening.book_yield", "equity_ratio"),
        ),
        OnlyIf(
            lambda x: not (x.at_book_value and x.opening.assets),
            "the book equity is what {section}.opening.assets leave",
            ("opening.equity", "equity_ratio"),
        ),
    ] = "market"
    """Whether policyholders share in the market's return, or in the yield at book value."""
    holdings: Holdings | None = None
    """For accounts at book value: today's assets, as a `file` or as `lines`."""
    book: Annotated[
        Book | None,
        OnlyIf(lambda x: not x.book, _OWN, ("opening.liability", "opening.duration")),
        OnlyIf(lambda x: _some_point_lacks(x, "guarantee"), _OWN, ("guarantee",)),
        OnlyIf(lambda x: _some_point_lacks(x, "participation"), _OWN, ("participation",)),
        OnlyIf(lambda x: _some_point_lacks(x, "retained"), _OWN, ("retained",)),
        OnlyIf(lambda x: _some_point_lacks(x, "age") or not goes_by_age(x), _OWN, ("age",)),
    ] = None
    """The policies, as a `file` or as `points`."""
    lapse: DecrementKey = Decrement()
    """Lapse rates: one, one for each year, a file, "soa:752", or a table of keys."""
    surrender_charge: Share | tuple[Share, ...] = 0.0
    """The share of their liability that those who lapse forfeit: one, or one for each policy year from
    issue and then none."""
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

    @model_validator(mode="before")
    @classmethod
    def _default_rule(cls, given: Any) -> Any:
        at_book_value = isinstance(given, dict) and given.get("accounts") == "book"
        return {"bonus": "italian"} | given if at_book_value else given

    @model_validator(mode="after")
    def _check_rule(self) -> Self:
        if self.at_book_value and type(self.bonus) in (WorkingParty, TargetTerminal):
            raise ValueError(
                f'bonus: "{self.bonus.rule}" goes by market values. With accounts = "book", use '
                '"italian" or "smoothed".'
            )
        if not self.at_book_value and isinstance(self.bonus, Smoothed):
            raise ValueError('bonus: "smoothed" needs the profit reserve of accounts = "book".')
        return self

    @property
    def at_book_value(self) -> bool:
        """Whether `accounts` is "book"."""
        return self.accounts == "book"


def surrender_charges(fund: Fund, policy_years: np.ndarray) -> Array:
    """The charge in each of some policy years, which count from 0."""
    if isinstance(charge := fund.surrender_charge, tuple):
        return np.asarray(np.append(charge, 0.0)[np.minimum(policy_years, len(charge))])
    return np.full(policy_years.shape, charge)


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
