"""What is known of the policies in advance: each cohort's premiums, exits and maturities by year.

Policies with one guarantee are credited alike, so they make one cohort, with one set of accounts.
Running a cohort off once at its guaranteed rate gives the shares of it that leave and mature.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from alm.decrements.decrement import exits
from alm.errors import InputError
from alm.files.reading import cached_per_run, reading_once
from alm.regulation.life import Experience
from alm.scenarios.stream import Horizon
from alm.spec import Array
from alm.with_profits.accounts import CohortYear
from alm.with_profits.book import grouped
from alm.with_profits.fund import Expenses, Fund, exit_rates

MAX_COHORTS = 40
NEGLIGIBLE = 1e-3
EXPECTED = Experience()


class Kinds(NamedTuple):
    """Policies of one kind run off alike. The kinds are on the last axis, in their cohorts' order."""

    cohort: np.ndarray
    years_left: np.ndarray
    deaths: Array
    """The rate in each year to come."""
    lapses: Array


class Flows(NamedTuple):
    """Amounts by year that add up over policies, with no bonus and no dynamic lapse."""

    opening: Array
    """The liability at the year's start, with its premiums."""
    leaving: Array
    """That times the rate of exit."""
    outstanding: Array
    """That times the years to maturity."""
    closing: Array
    """The liability at the year's end, before maturities."""
    maturing: Array
    premiums: Array
    expenses: Array


@dataclass(frozen=True, eq=False)
class Policies:
    """The policies in force. Amounts are for each `unit`, which is the opening liability in money."""

    unit: float
    guarantees: Array
    """Each cohort's."""
    kinds: Kinds
    kind: np.ndarray
    """Each model point's."""
    amounts: Array
    """The model points' liabilities, premiums and numbers of policies, as three rows."""
    expenses: Expenses
    overhead_years: int | None = None
    """For how long the overhead is paid. By default for the `material_years`."""

    @property
    def years(self) -> int:
        """The years to the last maturity."""
        return len(self.kinds.deaths)

    @cached_property
    def shares(self) -> Array:
        """Each cohort's liability."""
        return self._by_cohort(self._by_kind(self.amounts)[0])

    @cached_property
    def expected(self) -> Flows:
        """Each cohort's flows, (years, cohorts)."""
        return self._flows(self.amounts, EXPECTED)

    @cached_property
    def equity_left(self) -> Array:
        """By year, the share of the opening equity that no maturity has yet released."""
        matured = ratio(self.expected.maturing.sum(axis=1), self.expected.closing.sum(axis=1))
        return np.append(1, (1 - matured[:-1]).cumprod())

    @property
    def mean_term(self) -> float:
        """The mean time for which the opening equity stays in the fund."""
        return float(self.equity_left.sum())

    @property
    def material_years(self) -> int:
        """The years until all but a negligible part of the fund has matured."""
        return int((self.equity_left > NEGLIGIBLE).sum())

    @cached_property
    def run_off(self) -> Array:
        """(years, cohorts, fields of a `CohortYear`)."""
        return self._table(self.expected, EXPECTED, 0.0, 0.0)

    def shocked(self, experience: Experience, chosen: np.ndarray) -> Array:
        """The run-off when the `chosen` share of each model point has another experience."""
        amounts = self.amounts * chosen
        flows = own = self._flows(amounts, experience)
        if chosen.min() < 1:
            flows = Flows(*np.add(own, self._flows(self.amounts - amounts, EXPECTED)))
        part = ratio(own.opening, flows.opening)
        leaving = ratio(self._by_cohort(self._by_kind(amounts)[0]), self.shares)
        return self._table(flows, experience, part, leaving)

    def after(self, years: int) -> "Policies":
        """Those that are expected to be in force after some years, in the same unit."""
        if not years:
            return self
        cohort, years_left, deaths, lapses = self.kinds
        liability, premium, count = self.amounts
        for going_on in self.going_on(EXPECTED.exits(deaths, lapses))[:years, self.kind]:
            liability = (liability + premium) * self.growth[self.kind] * going_on
            premium, count = premium * going_on, count * going_on
        prices = (1 + self.expenses.inflation) ** years
        inflated = {
            name: prices * getattr(self.expenses, name) for name in ("per_policy", "overhead")
        }
        return replace(
            self,
            kinds=Kinds(cohort, years_left - years, deaths[years:], lapses[years:]),
            amounts=np.array([liability, premium, count]),
            expenses=self.expenses.model_copy(update=inflated),
            overhead_years=self._overhead_years - years,
        )

    @cached_property
    def growth(self) -> Array:
        """1 + g, by kind."""
        return np.asarray(1 + self.guarantees[self.kinds.cohort])

    @property
    def to_run(self) -> np.ndarray:
        """The years to maturity, by year and kind."""
        return np.asarray(self.kinds.years_left - np.arange(self.years)[:, None])

    @property
    def due(self) -> np.ndarray:
        """Whether it matures, by year and kind. Those at the horizon are wound up with the fund."""
        return np.asarray((self.to_run == 1) & (self.kinds.years_left < self.years))

    def going_on(self, rates: Array) -> Array:
        """The share that neither leaves nor matures, by year and kind."""
        return np.where(self.due, 0, 1 - rates)

    def cost(self, amount: float, experience: Experience) -> Array:
        """What an expense of the first year comes to in each, as a column."""
        growth = (1 + self.expenses.inflation + experience.inflation) ** np.arange(self.years)
        return np.asarray(experience.expenses * amount * growth[:, None])

    @property
    def _overhead_years(self) -> int:
        return self.material_years if self.overhead_years is None else self.overhead_years

    def _by_kind(self, amounts: Array) -> Array:
        return np.array([np.bincount(self.kind, row, len(self.growth)) for row in amounts])

    def _by_cohort(self, amounts: Array) -> Array:
        firsts = np.searchsorted(self.kinds.cohort, range(len(self.guarantees)))
        return np.add.reduceat(amounts, firsts, axis=-1)

    def _flows(self, amounts: Array, experience: Experience) -> Flows:
        liability, premium, count = (1 - experience.leaving_at_once) * self._by_kind(amounts)
        rates = experience.exits(self.kinds.deaths, self.kinds.lapses)
        going_on = self.going_on(rates)
        staying = np.vstack([np.ones(len(count)), going_on[:-1]]).cumprod(axis=0)
        opening, carried, totals = premium * staying, self.growth * going_on, self._by_cohort
        opening[0] += liability
        for t in range(1, self.years):
            opening[t] += opening[t - 1] * carried[t - 1]
        closing = opening * self.growth * (1 - rates)
        return Flows(
            opening=totals(opening),
            leaving=totals(opening * rates),
            outstanding=totals(opening * self.to_run),
            closing=totals(closing),
            maturing=totals(closing * self.due),
            premiums=totals(premium * staying),
            expenses=totals(count * staying) * self.cost(self.expenses.per_policy, experience),
        )

    def _table(
        self, flows: Flows, experience: Experience, part: Array | float, opening_part: Array | float
    ) -> Array:
        """A `part` of each year's liability has the experience, and `opening_part` of today's."""
        paying = np.arange(self.years)[:, None] < self._overhead_years
        overhead = paying * self.cost(self.expenses.overhead, experience) / self.unit
        going_on = np.roll(flows.opening > 0, -1, axis=0)  # if so, rounding must leave it something
        columns = CohortYear(
            guarantee=self.guarantees,
            exit_rate=ratio(flows.leaving, flows.opening),
            years_left=np.maximum(ratio(flows.outstanding, flows.opening), 1),
            expenses=flows.expenses,
            overhead=overhead * ratio(flows.opening, flows.opening.sum(axis=1, keepdims=True)),
            premiums=flows.premiums,
            maturing=np.minimum(ratio(flows.maturing, flows.closing), 1 - 1e-12 * going_on),
            in_force=flows.opening > 0,
            expense_scale=1 + (experience.expenses - 1) * part,
            lapse_scale=1 + (experience.lapses - 1) * part,
            leaving_at_once=experience.leaving_at_once * opening_part,
        )
        return np.stack(np.broadcast_arrays(*columns), axis=-1)


def ratio(part: Array, whole: Array) -> Array:
    """A share, which is 0 where there is nothing."""
    return part / np.maximum(whole, 1e-300)


def horizon(fund: Fund) -> int | None:
    """The years to a book's last maturity. One cohort matures when its scenarios end."""
    if not fund.book:
        return None
    policies = policies_of(fund, 0)
    years = Horizon(policies.years)
    years.material = policies.material_years  # so that a negligible policy changes no Sobol point
    return years


def policies_of(fund: Fund, years: int) -> Policies:
    """Those of a book; or one policy, which matures after `years`."""
    if fund.book:
        # Only these keys matter, so cases that differ in others share the work.
        keys = ("book", "guarantee", "age", "sex", "mortality", "lapse", "expenses")
        return _of_book(Fund.model_construct(**{name: getattr(fund, name) for name in keys}))
    unit, first = fund.opening.liability, np.zeros(1, dtype=int)
    kinds = Kinds(first, first + years, *(x[:, None] for x in exit_rates(fund, years)))
    amounts = np.array([[1.0], [0.0], [1 / unit]])
    guarantees = np.array([fund.guarantee])
    return Policies(unit, guarantees, kinds, first, amounts, fund.expenses or Expenses())


@cached_per_run
def _of_book(fund: Fund) -> Policies:
    assert fund.book is not None
    kinds, kind, amounts = grouped(fund.book)
    kinds = kinds.fillna({"guarantee": fund.guarantee}).sort_values("guarantee", kind="stable")
    kind, kinds = np.argsort(kinds.index)[kind], kinds.reset_index(drop=True)
    rates = _exit_rates(fund, kinds)
    guarantees, cohort = np.unique(kinds["guarantee"], return_inverse=True)
    if len(guarantees) > MAX_COHORTS:
        raise InputError(
            f"fund.book: it has {len(guarantees):,} different guarantees, and the limit is "
            f"{MAX_COHORTS}. Round them, say to quarters of a point."
        )
    if not (unit := float(amounts[0].sum())):
        raise InputError(
            "fund.book: no policy has a liability yet, and results are for each unit of it."
        )
    policies = Policies(
        unit,
        guarantees,
        Kinds(cohort, (kinds["term"] - kinds["duration"]).to_numpy(int), *rates),
        kind,
        amounts / unit,
        fund.expenses or Expenses(),
    )
    flows = policies.expected
    if (gone := flows.closing.sum(axis=1) <= 1e-9 * flows.opening.sum(axis=1)).any():
        raise InputError(
            f"fund: deaths and lapses leave no policy after year {gone.argmax() + 1}, before the last "
            "maturity. Shorten the terms. Rates are decimals: 1% is 0.01."
        )
    return policies


def _exit_rates(fund: Fund, kinds: pd.DataFrame) -> Array:
    """The rates of death and of lapse, (2, years, kinds of policy). Each age and sex is looked up once."""
    years = int((kinds["term"] - kinds["duration"]).max())
    rates, ahead = np.zeros((2, years, len(kinds))), np.arange(years)[:, None]
    with reading_once():
        for (age, sex), same in kinds.groupby(["age", "sex"], dropna=False, sort=False):
            first, last = int(same["duration"].min()), int(same["term"].max())
            age, sex = fund.age if pd.isna(age) else int(age), fund.sex if pd.isna(sex) else sex
            known = sex if sex in ("male", "female") else None
            try:
                yearly = np.array(exits(fund.mortality, fund.lapse, last, age, first, known))
            except InputError as error:
                fault = f" {sex}" if sex != known and "sex" in str(error) else ""
                raise InputError(f"fund.{error}{fault}") from None
            places = same["duration"].to_numpy(int) - first + ahead
            rates[:, :, same.index] = yearly[:, places.clip(max=yearly.shape[1] - 1)]
    return rates
