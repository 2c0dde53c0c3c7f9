"""The equilibrium premium and the riskless strategy of Brennan and Schwartz (1976)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from alm.errors import InputError
from alm.estimates import Estimate
from alm.spec import Array
from alm.unit_linked.contract import Contract
from alm.unit_linked.pricing.puts import Puts
from alm.unit_linked.pricing.result import Price, benefit_figures, break_even, checked_funds
from alm.unit_linked.schedule import Schedule, schedule_of


def fund_deltas(schedule: Schedule) -> Array:
    """At each date, the value of the fund part of the benefits to come, for each unit of fund."""
    kept = schedule.kept ** np.arange(schedule.steps + 1)
    leaving = (schedule.claims + schedule.withdrawals) * kept
    return np.asarray((leaving[::-1].cumsum()[::-1] - leaving) / kept)


@dataclass(frozen=True, repr=False)
class Equilibrium(Price):
    """The papers' contract at a constant rate."""

    _puts: Puts
    _cost: float
    """ν, the cost of trading."""

    @property
    def _schedule(self) -> Schedule:
        return self._puts.schedule

    def _present(self, amounts: Array) -> float:
        """The value at the start of amounts due at each date."""
        return float((amounts * np.exp(-self._puts.rate * self._schedule.times)).sum())

    @cached_property
    def figures(self) -> dict[str, Estimate]:
        schedule, deltas = self._schedule, fund_deltas(self._schedule)
        put, put_delta = self._puts.at(0, schedule.fund + schedule.deposit[:1])[:, 0]
        values = (
            max(put, 0.0),
            schedule.fund * deltas[0] + self._present(schedule.deposit * deltas),
            self._present(schedule.claims * schedule.guarantee),
        )
        figures = benefit_figures(*(Estimate(float(value)) for value in values))
        annuity = Estimate(self._present(schedule.due * schedule.in_force))
        parts = figures["benefit_value"].value, annuity.value, schedule.fund, schedule.deposit.max()
        return (
            {
                "premium": Estimate(float(break_even(*parts, self._cost).level)),
                "guarantee_value": figures["guarantee_value"],
                "guarantee_charge": figures["guarantee_value"] / annuity,
                "premium_before_costs": figures["benefit_value"] / annuity,
            }
            | figures
            | {"annuity": annuity, "delta": Estimate(float(deltas[0] + put_delta))}
        )

    def put(self, time: float, fund: ArrayLike) -> Array:
        step, funds = self._place(time, fund)
        return self._each(self._puts.at(time, funds)[0], step, fund)

    def delta(self, time: float, fund: ArrayLike) -> Array:
        step, funds = self._place(time, fund)
        delta = fund_deltas(self._schedule)[step] * self._kept_since(step, time)
        return self._each(delta + self._puts.at(time, funds)[1], step, fund)

    def net_lending(self, time: float, fund: ArrayLike) -> Array:
        step, funds = self._place(time, fund)
        schedule = self._schedule
        rate, since = self._puts.rate, time - schedule.times[step]
        ahead = premiums_ahead(schedule, rate, income(schedule, self, 0.0))[step]
        put, put_delta = self._puts.at(time, funds)
        return self._each(put - funds * put_delta - ahead * math.exp(rate * since), step, fund)

    def _kept_since(self, step: int, time: float) -> float:
        return math.exp(self._schedule.charge * (time - self._schedule.times[step]))

    def _place(self, time: float, fund: ArrayLike) -> tuple[int, Array]:
        schedule = self._schedule
        funds = checked_funds(time, schedule.times[-1], fund)
        step = math.floor(time * schedule.steps_per_year + 1e-9)
        if not schedule.in_force[step]:
            raise InputError(f"No policy is in force after {time:g} years.")
        return step, funds

    def _each(self, values: Array, step: int, like: ArrayLike) -> Array:
        return (values / self._schedule.in_force[step]).reshape(np.shape(like))[()]  # type: ignore[no-any-return]


def income(schedule: Schedule, value: Price, cost: float) -> Array:
    """The insurer's receipts at each date, which are worth what its benefits are."""
    parts = value.benefit_value, value.annuity, schedule.fund, schedule.deposit.max()
    receipts = break_even(*parts, cost)
    received = receipts.level * schedule.due * schedule.in_force
    received[0] += receipts.opening
    return received


def premiums_ahead(schedule: Schedule, rate: float, received: Array) -> Array:
    """At each date, the value of the later receipts, less that of the funds that they will buy."""
    discount = np.exp(-rate * schedule.times)
    net = (received - schedule.deposit * fund_deltas(schedule)) * discount
    return np.asarray((net[::-1].cumsum()[::-1] - net) / discount)


def steady_fund(contract: Contract, year: float, growth: float) -> float:
    """The fund after the payment due at `year`, if it has earned `growth` in every year."""
    schedule = schedule_of(contract)
    ages = year - schedule.times
    return float(
        (schedule.deposit * ((1 + growth) * (1 - contract.fund_charge)) ** ages)[ages > -1e-9].sum()
    )
