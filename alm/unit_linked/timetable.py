"""Any contract as a timetable: for each date, the terms that `movements` applies on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from alm.spec import Array
from alm.unit_linked.contract import DynamicLapse, Expenses
from alm.unit_linked.policy import Payments, Policy

_STEADY_LAPSES = DynamicLapse.model_construct(slope=0.0, least=1.0, most=1.0)
_NO_EXPENSES = Expenses.model_construct()


class DateTerms(NamedTuple):
    """What applies at one date, or as arrays, at all. Shares of the base are zero when nothing is due."""

    kept: Any
    """The share of the fund that the fee and the fund charge leave, over the step just ended."""
    fee: Any
    """The fee for that step, as a share of the fund before it is taken."""
    charge: Any
    """The fund charge, likewise."""
    expense: Any
    """The expenses that follow the fund, likewise."""
    policy_expenses: Any
    """The expenses for each policy."""
    roll_up: Any
    """What 1 of the base has grown to over the step."""
    death_rate: Any
    """The share of policies that end by death now."""
    lapse_rate: Any
    """The lapse rate of the year, or of its part before maturity, if this is a date of exit."""
    monthly: Any
    """1 if exits are monthly, else 0."""
    slope: Any
    threshold: Any
    least: Any
    most: Any
    at_stake: Any
    """The guarantee that a lapse gives up, as a share of the base."""
    on_death: Any
    """What is guaranteed on death, as a share of the base."""
    withdrawal: Any
    """The withdrawal, as a share of the base."""
    maturing: Any
    """1 at the last date, else 0."""
    at_maturity: Any
    """What is guaranteed then, as a share of the base."""
    ratchet: Any
    """The share of the fund to which the base steps up now, or 0."""
    due: Any
    """1 if a premium is due, else 0."""
    deposit: Any
    """What the premium adds to the fund."""
    added: Any
    """What it adds to the base."""


class CashFlows(NamedTuple):
    """The amounts of one date. Their present values, and sums of them, take the same form."""

    fees: Any = 0.0
    charges: Any = 0.0
    """The fund charges."""
    expenses: Any = 0.0
    """Those that follow the fund."""
    policy_expenses: Any = 0.0
    """Those for each policy."""
    death: Any = 0.0
    """Claims on death: what the insurer adds to the fund."""
    maturity: Any = 0.0
    withdrawal: Any = 0.0
    fund_paid: Any = 0.0
    """What policyholders get from their own funds."""
    floor: Any = 0.0
    """The guaranteed amounts, whoever pays them."""
    paying: Any = 0.0
    """The share of policies that pay a premium."""


CLAIMS: Array = np.array(CashFlows(death=1, maturity=1, withdrawal=1))
EXPENSES = np.array(CashFlows(expenses=1, policy_expenses=1))
FEES = np.array(CashFlows(fees=1))
FUND_PAID = np.array(CashFlows(fund_paid=1))
PAYING = np.array(CashFlows(paying=1))
OUTGO: Array = FUND_PAID + CLAIMS + EXPENSES
NET_COST: Array = CLAIMS + EXPENSES - FEES
"""Each of these weighs the flows, to give a sum of them. An insurer that holds the funds itself pays
the outgo. One that has only the guarantee bears the net cost."""

BY_POLICY = np.array(CashFlows(policy_expenses=1, paying=1))
"""The flows that go by the number of policies. All others double if the fund and the base both do."""


@dataclass(frozen=True, eq=False)
class Timetable:
    """A policy's terms at each date from now to its last."""

    steps_per_year: int
    fund: float
    """The fund before the first date's premium."""
    payments: Payments
    terms: DateTerms

    @property
    def steps(self) -> int:
        """The number of steps to the last date."""
        return len(self.payments.step) - 1

    @property
    def times(self) -> Array:
        """The dates, in years from now."""
        return np.arange(self.steps + 1) / self.steps_per_year

    @property
    def opening_fund(self) -> float:
        """The fund after the first date's premium."""
        return self.fund + float(self.payments.deposit[0])

    @property
    def charge(self) -> float:
        """The fee and the fund charge together, as a continuous rate."""
        return -math.log(self.terms.kept[1]) * self.steps_per_year

    @cached_property
    def _staying(self) -> Array:
        return np.asarray((1 - self.terms.death_rate - self.terms.lapse_rate).clip(0).cumprod())

    @cached_property
    def in_force(self) -> Array:
        """The share that is left after each date, with yearly exits at the tables' own rates."""
        return np.append(self._staying[:-1], 0.0)

    @cached_property
    def exits(self) -> Array:
        """The share that leaves at each date, by death, lapse or maturity."""
        return -np.diff(self.in_force, prepend=1.0)

    @cached_property
    def claims(self) -> Array:
        """The share that leaves with the guarantee: α(0, t), if no one lapses."""
        deaths = np.append(1.0, self._staying[:-1]) * self.terms.death_rate
        return np.asarray(deaths * self.terms.on_death + self._staying * self.terms.at_maturity)

    def table(self) -> Array:
        """The terms with a row for each date, as the compiled loops take them."""
        table = np.empty((self.steps + 1, len(self.terms)))
        for place, values in enumerate(self.terms):
            table[:, place] = values
        return table


def timetable_of(policy: Policy, per_year: int | None = None) -> Timetable:
    """A policy's timetable, by default in its longest steps.

    Today's exits, withdrawal and step-up have been made already.
    """
    per_year = per_year or policy.steps_per_year
    contract, payments, fee = policy.contract, policy.payments(per_year), policy.fee
    step = payments.step
    later, last = step > step[0], step == step[-1]

    def every(years: float) -> Any:
        return later & (step % round(years * per_year) == 0) if years else np.zeros_like(later)

    # The fee and the fund charge come out together, and continuously.
    charge = -math.log1p(-contract.fund_charge)
    drag = (fee + charge) / per_year
    exposure = later * (-math.expm1(-drag) / drag if drag else 1.0) / per_year

    interval = 1 / 12 if contract.exits == "monthly" else 1.0
    leaving, year = every(interval) | last, ((step - 1) // per_year - policy.first_year).clip(0)
    # The time since the last date of exit: less than the interval, if the term ends within one.
    period = ((step - 1) % round(interval * per_year) + 1) / per_year
    expenses, elapsed = contract.expenses or _NO_EXPENSES, (step - step[0]) / per_year
    inflated = (1 + expenses.inflation) ** (elapsed - period).clip(0)

    paying_out = every(1 / contract.withdrawals_per_year if contract.withdrawal else 0)
    each = contract.withdrawal / contract.withdrawals_per_year
    withdrawn = each * (step * contract.withdrawals_per_year // per_year)
    on_death, at_maturity = (
        not contract.withdrawal if given is None else given
        for given in (contract.death_guarantee, contract.maturity_guarantee)
    )
    left = (1 - withdrawn + each * paying_out).clip(0)  # of the base, before today's withdrawal
    at_stake = np.ones(len(step))
    if contract.withdrawal and not contract.for_life:
        to_come = withdrawn[-1] - withdrawn + each * paying_out
        at_stake = np.maximum(to_come, left * (on_death or at_maturity))

    lapse = contract.dynamic_lapse or _STEADY_LAPSES
    growth = 0.0 if contract.guarantee_amount is not None else contract.guarantee_growth
    terms = DateTerms(
        kept=np.exp(-drag * later),
        fee=fee * exposure,
        charge=charge * exposure,
        expense=expenses.share * exposure,
        policy_expenses=leaving * expenses.per_policy * np.minimum(elapsed, period) * inflated,
        roll_up=np.exp(growth / per_year * later),
        death_rate=leaving * (1 - (1 - policy.deaths[year]) ** period),
        lapse_rate=leaving * (1 - (1 - policy.lapses[year]) ** (period / interval)),
        monthly=interval < 1,
        slope=lapse.slope,
        threshold=lapse.threshold,
        least=lapse.least,
        most=lapse.most,
        at_stake=at_stake,
        on_death=leaving * left * on_death,
        withdrawal=paying_out * each,
        maturing=last,
        at_maturity=last * (1 - withdrawn).clip(0) * at_maturity,
        ratchet=(every(contract.ratchet) & ~last) * contract.guarantee_share,
        due=payments.due,
        deposit=payments.deposit,
        added=payments.raised_guarantee - payments.guarantee,
    )
    return Timetable(per_year, policy.now.fund, payments, terms)
