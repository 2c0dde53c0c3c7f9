"""What is known of the policies in advance: each cohort's premiums, exits and maturities by year.

Policies with one guarantee and one share of the profits make one cohort, with one set of accounts.
Running a cohort off once at its guaranteed rate gives the shares of it that leave and mature.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alm.regulation.life import Experience
from alm.spec import Array
from alm.with_profits.accounts import CohortYear
from alm.with_profits.fund import Expenses

NEGLIGIBLE, _CLOSING = 1e-3, 1e-2
EXPECTED = Experience()


class Kinds(NamedTuple):
    """Policies of one kind run off alike. The kinds are on the last axis, in their cohorts' order."""

    cohort: np.ndarray
    years_left: np.ndarray
    deaths: Array
    """The rate in each year to come."""
    lapses: Array
    surrender_charges: Array


class Flows(NamedTuple):
    """Amounts by year that add up over policies, with no bonus and no dynamic lapse."""

    opening: Array
    """The liability at the year's start, with its premiums."""
    leaving: Array
    """That times the rate of exit."""
    lapsing: Array
    """That times the rate of lapse."""
    charged: Array
    """That times the rate of lapse and the surrender charge."""
    chargeable: Array
    """That times the surrender charge alone."""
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
    classes: Array
    """Each cohort's guarantee, participation and retained minimum, as three rows."""
    kinds: Kinds
    kind: np.ndarray
    """Each model point's."""
    amounts: Array
    """The model points' liabilities, premiums and numbers of policies, as three rows."""
    expenses: Expenses
    overhead_paid: Array | None = None
    """The share of the overhead that is paid in each year, if these are what is left of others."""

    @property
    def guarantees(self) -> Array:
        """Each cohort's."""
        return np.asarray(self.classes[0])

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
        return self._table(self.expected, EXPECTED, 0.0, np.zeros(len(self.growth)))

    def shocked(self, experience: Experience, chosen: np.ndarray) -> Array:
        """The run-off when the `chosen` share of each model point has another experience."""
        amounts = self.amounts * chosen
        flows = own = self._flows(amounts, experience)
        if chosen.min() < 1:
            flows = Flows(*np.add(own, self._flows(self.amounts - amounts, EXPECTED)))
        part = ratio(own.opening, flows.opening)
        return self._table(flows, experience, part, self._by_kind(amounts)[0])

    def after(self, years: int) -> "Policies":
        """Those that are expected to be in force after some years, in the same unit."""
        if not years:
            return self
        cohort, years_left, *rates = self.kinds
        liability, premium, count = self.amounts
        for going_on in self.going_on(EXPECTED.exits(*rates[:2]))[:years, self.kind]:
            liability = (liability + premium) * self.growth[self.kind] * going_on
            premium, count = premium * going_on, count * going_on
        prices = (1 + self.expenses.inflation) ** years
        inflated = {
            name: prices * getattr(self.expenses, name) for name in ("per_policy", "overhead")
        }
        return replace(
            self,
            kinds=Kinds(cohort, years_left - years, *(x[years:] for x in rates)),
            amounts=np.array([liability, premium, count]),
            expenses=self.expenses.model_copy(update=inflated),
            overhead_paid=self._overhead_paid[years:],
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
    def _overhead_paid(self) -> Array:
        """It fades out with the last of the fund, so that a negligible policy does not prolong it."""
        if self.overhead_paid is None:
            return np.minimum(self.equity_left / _CLOSING, 1) ** 2
        return self.overhead_paid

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
        lapsing = opening * experience.lapsing(self.kinds.lapses)
        return Flows(
            opening=totals(opening),
            leaving=totals(opening * rates),
            lapsing=totals(lapsing),
            charged=totals(lapsing * self.kinds.surrender_charges),
            chargeable=totals(opening * self.kinds.surrender_charges),
            outstanding=totals(opening * self.to_run),
            closing=totals(closing),
            maturing=totals(closing * self.due),
            premiums=totals(premium * staying),
            expenses=totals(count * staying) * self.cost(self.expenses.per_policy, experience),
        )

    def _table(
        self, flows: Flows, experience: Experience, part: Array | float, shocked: Array
    ) -> Array:
        """A `part` of each year's liability has the experience: today, `shocked` of each kind."""
        paying = self._overhead_paid[:, None]
        overhead = paying * self.cost(self.expenses.overhead, experience) / self.unit
        going_on = np.roll(flows.opening > 0, -1, axis=0)  # if so, rounding must leave it something
        leaving = experience.leaving_at_once * ratio(shocked, self.shares[self.kinds.cohort])
        columns = CohortYear(
            guarantee=self.classes[0],
            participation=self.classes[1],
            retained=self.classes[2],
            exit_rate=ratio(flows.leaving, flows.opening),
            lapse_rate=ratio(flows.lapsing, flows.opening),
            charges=ratio(flows.charged, flows.opening),
            surrender_charge=ratio(flows.chargeable, flows.opening),
            years_left=np.maximum(ratio(flows.outstanding, flows.opening), 1),
            expenses=flows.expenses,
            overhead=overhead * ratio(flows.opening, flows.opening.sum(axis=1, keepdims=True)),
            premiums=flows.premiums,
            maturing=np.minimum(ratio(flows.maturing, flows.closing), 1 - 1e-12 * going_on),
            in_force=flows.opening > 0,
            expense_scale=1 + (experience.expenses - 1) * part,
            lapse_scale=1 + (experience.lapses - 1) * part,
            leaving_at_once=self._by_cohort(leaving),
            charged_at_once=self._by_cohort(leaving * self.kinds.surrender_charges[0]),
        )
        return np.stack(np.broadcast_arrays(*columns), axis=-1)


def ratio(part: Array, whole: Array) -> Array:
    """A share, which is 0 where there is nothing."""
    return part / np.maximum(whole, 1e-300)
