"""Policies as they stand today: their own terms, their rates of exit, and the payments to come."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from alm.decrements.decrement import exits
from alm.errors import InputError
from alm.spec import Array
from alm.unit_linked.contract import Contract, payments_per_year

_OLDEST, _LONGEST = 120, 100
TWO_STATES = (
    "a ratchet with premiums to come: its value depends on the fund and the base apart, so it is "
    "priced by simulation, which gives no table of deltas."
)
_NOBODY = 1e-6
"""A life is followed until its chance of being alive falls below this."""


class InForce(NamedTuple):
    """Where a policy stands, just before any premium that is due."""

    duration: float = 0.0
    fund: float = 0.0
    guarantee: float = 0.0


AT_ISSUE = InForce()


class Payments(NamedTuple):
    """What is known in advance, at each date from now to maturity."""

    step: np.ndarray
    """The number of steps since issue."""
    due: Array
    """1 where a premium is due, else 0."""
    deposit: Array
    """What a policy adds to its fund."""
    guarantee: Array
    """g(t), before the date's payment and with no step-ups."""
    raised_guarantee: Array
    """The same after the payment."""


@dataclass(frozen=True, eq=False)
class Policy:
    """So many identical policies."""

    contract: Contract
    now: InForce
    count: float
    deaths: Array
    """The rate of death in each policy year to come."""
    lapses: Array
    outliving: float = 0.0
    """For life: the chance of outliving the rates, and so of being taken to die when they end."""
    number: int | None = None
    """Its place in a book, from 1."""

    @property
    def fee(self) -> float:
        """Its guarantee fee, once that has been settled. Zero if it has none."""
        return float(self.contract.guarantee_fee or 0.0)

    def at_fee(self, fee: float) -> "Policy":
        """The same with another fee."""
        return replace(self, contract=self.contract.model_copy(update={"guarantee_fee": fee}))

    @property
    def opening_fund(self) -> float:
        """Its fund after any premium that is due today."""
        return self.now.fund + float(self.payments(self.steps_per_year).deposit[0])

    @property
    def labels(self) -> dict[str, float | None]:
        """The columns that say which model point a row is about."""
        return {
            "point": self.number,
            "count": self.count,
            "funds": self.count * self.now.fund,
            "guarantees": self.count * self.now.guarantee,
        }

    @property
    def first_year(self) -> int:
        """The number of whole years since issue."""
        return first_year(self.now)

    @property
    def term(self) -> float:
        """The years from issue to the last date."""
        return self.first_year + len(self.deaths) if self.contract.for_life else self.contract.term

    @property
    def withdrawn(self) -> float:
        """The share of the base that is withdrawn over the whole term."""
        often = self.contract.withdrawals_per_year
        return self.contract.withdrawal * math.floor(self.term * often + 1e-9) / often

    @property
    def pays_later(self) -> bool:
        """Whether any premium falls due after today."""
        often = payments_per_year(self.contract)
        last = (math.ceil(self.term * often - 1e-9) - 1) / often
        periodic = self.contract.premium != "single" and self.contract.investment > 0
        return periodic and self.now.duration < last - 1e-3

    @property
    def has_two_states(self) -> bool:
        """Whether its value depends on the fund and the base apart, and not only on their ratio."""
        return bool(self.contract.ratchet) and self.pays_later

    def error(self, cause: str) -> InputError:
        """An error that names it."""
        return InputError(f"book, model point {self.number}: {cause}" if self.number else cause)

    def _frequencies(self) -> dict[str, int]:
        """For each of its events, the fewest steps a year that have all the dates."""
        contract = self.contract
        return {
            "monthly premiums need": payments_per_year(contract),
            "monthly exits need": 12 if contract.exits == "monthly" else 1,
            "its withdrawals need": contract.withdrawals_per_year if contract.withdrawal else 1,
            "its ratchet needs": _steps_for(contract.ratchet),
            "its term needs": _steps_for(self.term),
        }

    @property
    def steps_per_year(self) -> int:
        """The longest steps that have today and all its dates."""
        return reduce(math.lcm, self._frequencies().values(), _steps_for(self.now.duration))

    def check_steps(self, per_year: int) -> None:
        """Refuse steps that would miss today, or one of its dates."""
        for what, needed in self._frequencies().items():
            if per_year % needed:
                steps = "monthly steps" if needed == 12 else f"a multiple of {needed} steps"
                raise self.error(f"scenarios: {what} {steps}, not {per_year} a year.")
        first = self.now.duration * per_year
        if abs(round(first) - first) > 0.01 or not 0 <= round(first) < round(self.term * per_year):
            raise self.error(
                f"a duration of {self.now.duration:g} years should be a whole number of steps "
                f"({per_year} a year), and less than the term of {self.term:g}."
            )

    def steps(self, per_year: int) -> int:
        """The number of steps to its last date."""
        return round(self.term * per_year) - round(self.now.duration * per_year)

    def payments(self, per_year: int) -> Payments:
        """Its premiums and guaranteed amounts."""
        self.check_steps(per_year)
        contract, last = self.contract, round(self.term * per_year)
        step = np.arange(last - self.steps(per_year), last + 1)
        interval = last if contract.premium == "single" else per_year // payments_per_year(contract)
        due = np.where((step % interval == 0) & (step < last) & (contract.investment > 0), 1.0, 0.0)
        growth = np.exp(contract.guarantee_growth * (step - step[0]) / per_year)
        added = contract.guarantee_share * contract.investment * due / growth
        guarantee = (self.now.guarantee + added.cumsum() - added) * growth
        raised = guarantee + added * growth
        if contract.guarantee_amount is not None:
            guarantee = raised = np.full(len(step), contract.guarantee_amount)
        deposit = contract.investment * (1 - contract.load) * due
        return Payments(step, due, deposit, guarantee, raised)


def first_year(now: InForce) -> int:
    """The number of whole years since issue."""
    return math.floor(now.duration + 1e-3)


def _steps_for(years: float) -> int:
    """The fewest steps a year of which a time is a whole number. 12 if it is not whole months."""
    months = round(12 * years)
    return 12 // math.gcd(months, 12) if abs(12 * years - months) <= 0.01 else 12


class ExitRates(NamedTuple):
    """The fields of a `Policy` that come from its tables."""

    deaths: Array
    lapses: Array
    outliving: float = 0.0


def exit_rates(contract: Contract, first: int) -> ExitRates:
    """The rates of exit, from the policy year after `first` to the term or to the end of life."""

    def until(years: int) -> tuple[Array, Array]:
        try:
            return exits(
                contract.mortality, contract.lapse, years, contract.age, first, contract.sex
            )
        except InputError as error:
            raise error.within("contract") from None

    if not contract.for_life:
        return ExitRates(*until(math.ceil(contract.term)))
    # Halve the gap between a year that the tables reach and one that they do not.
    rates, reached, beyond = (
        until(first + 1),
        first + 1,
        min(_OLDEST - (contract.age or 0), _LONGEST) + 1,
    )
    while beyond - reached > 1:
        years = (reached + beyond) // 2
        try:
            rates, reached = until(years), years
        except InputError:
            beyond = years
    deaths, lapses = rates
    if not deaths.any():
        raise InputError("contract.for_life needs contract.mortality: without it nobody dies.")
    alive = (1 - deaths).cumprod()
    years = int((alive >= _NOBODY).sum())
    outliving = float(alive[-1]) if years == len(alive) else 0.0
    return ExitRates(np.append(deaths[:years], 1.0), np.append(lapses[:years], 0.0), outliving)


def policy_of(
    contract: Contract, now: InForce = AT_ISSUE, count: float = 1.0, lives: ExitRates | None = None
) -> Policy:
    """A policy on a contract, once its terms are known to go together."""
    policy = Policy(contract, now, count, *(lives or exit_rates(contract, first_year(now))))
    lumps = [key for key in ("death_guarantee", "maturity_guarantee") if getattr(contract, key)]
    moving = [key for key in ("ratchet", "guarantee_growth") if getattr(contract, key)]
    if contract.withdrawal and policy.pays_later:
        raise InputError(
            f"contract.withdrawal with {contract.premium} premiums is not supported: a policy "
            "that pays out takes a single premium, or is paid up."
        )
    if contract.withdrawal and lumps and moving:
        raise InputError(
            f"contract.withdrawal with both {lumps[0]} and {moving[0]} is not supported: the "
            "withdrawals and that guarantee would each need a base of their own."
        )
    paid_today = contract.premium != "single" or not now.duration
    added = contract.guarantee_share * contract.investment if paid_today else 0.0
    base = now.guarantee + added if contract.guarantee_amount is None else contract.guarantee_amount
    if not base and (contract.ratchet or contract.withdrawal):
        key = "ratchet" if contract.ratchet else "withdrawal"
        raise InputError(f"contract.{key} needs a guarantee above zero, as the base to start from.")
    return policy
