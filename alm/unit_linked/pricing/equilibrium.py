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
from alm.unit_linked.policy import policy_of
from alm.unit_linked.pricing.puts import Puts
from alm.unit_linked.pricing.result import (
    Price,
    RisklessPosition,
    benefit_figures,
    break_even,
    checked_funds,
)
from alm.unit_linked.timetable import Timetable, timetable_of


def fund_deltas(dates: Timetable) -> Array:
    """At each date, the value of the fund part of the benefits to come, for each unit of fund."""
    kept = dates.terms.kept.cumprod()
    leaving = dates.exits * kept
    return np.asarray((leaving[::-1].cumsum()[::-1] - leaving) / kept)


@dataclass(frozen=True, repr=False)
class Equilibrium(Price):
    """A plain endowment at a constant rate."""

    _puts: Puts
    _cost: float
    """ν, the cost of trading."""

    @property
    def _dates(self) -> Timetable:
        return self._puts.dates

    def _present(self, amounts: Array) -> float:
        """The value at the start of amounts due at each date."""
        return float((amounts * np.exp(-self._puts.rate * self._dates.times)).sum())

    @cached_property
    def figures(self) -> dict[str, Estimate]:
        dates, deltas = self._dates, fund_deltas(self._dates)
        put, put_delta = self._puts.at(0, dates.fund + dates.payments.deposit[:1])[:, 0]
        values = (
            max(put, 0.0),
            dates.fund * deltas[0] + self._present(dates.payments.deposit * deltas),
            self._present(dates.claims * dates.payments.guarantee),
        )
        figures = benefit_figures(*(Estimate(float(value)) for value in values))
        annuity = Estimate(self._present(dates.payments.due * dates.in_force))
        receipts = break_even(figures["benefit_value"].value, annuity.value, dates, self._cost)
        return (
            {
                "premium": Estimate(float(receipts.level)),
                "guarantee_value": figures["guarantee_value"],
                "guarantee_charge": figures["guarantee_value"] / annuity,
                "premium_before_costs": figures["benefit_value"] / annuity,
            }
            | figures
            | {"annuity": annuity, "delta": Estimate(float(deltas[0] + put_delta))}
        )

    def _position(self, time: float, fund: ArrayLike) -> RisklessPosition:
        dates, rate = self._dates, self._puts.rate
        funds = checked_funds(time, dates.times[-1], fund)
        step = math.floor(time * dates.steps_per_year + 1e-9)
        if not (in_force := dates.in_force[step]):
            raise InputError(f"No policy is in force after {time:g} years.")
        since, (put, put_delta) = time - dates.times[step], self._puts.at(time, funds)
        delta = fund_deltas(dates)[step] * math.exp(dates.charge * since) + put_delta
        receipts = break_even(self.benefit_value, self.annuity, dates, 0.0)
        ahead = premiums_ahead(dates, rate, receipts.by_date(dates))[step]
        lending = put - funds * put_delta - ahead * math.exp(rate * since)
        return RisklessPosition(put / in_force, delta / in_force, lending / in_force)


def premiums_ahead(dates: Timetable, rate: float, received: Array) -> Array:
    """At each date, the value of the later receipts, less that of the funds that they will buy."""
    discount = np.exp(-rate * dates.times)
    net = (received - dates.payments.deposit * fund_deltas(dates)) * discount
    return np.asarray((net[::-1].cumsum()[::-1] - net) / discount)


def steady_fund(contract: Contract, year: float, growth: float) -> float:
    """The fund after the payment due at `year`, if it has earned `growth` in every year."""
    dates = timetable_of(policy_of(contract))
    ages = year - dates.times
    return float(
        (dates.payments.deposit * ((1 + growth) * (1 - contract.fund_charge)) ** ages)[
            ages > -1e-9
        ].sum()
    )
