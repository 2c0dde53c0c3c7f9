"""The equilibrium premium and the riskless strategy of Brennan and Schwartz (1976)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from alm.errors import InputError
from alm.spec import Array
from alm.unit_linked.contract import Basis, Contract, Schedule, schedule_of
from alm.unit_linked.pricing.puts import Puts

_AT_ISSUE = (
    "premium",
    "guarantee_value",
    "guarantee_charge",
    "premium_before_costs",
    "call_value",
    "floor_value",
    "fund_value",
    "benefit_value",
    "annuity",
)


def fund_deltas(schedule: Schedule) -> Array:
    """At each date, the value of the fund part of the benefits to come, for each unit of fund."""
    kept = schedule.kept ** np.arange(schedule.steps + 1)
    leaving = (schedule.claims + schedule.withdrawals) * kept
    return np.asarray((leaving[::-1].cumsum()[::-1] - leaving) / kept)


@dataclass(frozen=True, repr=False)
class Price:
    """A contract's values on a basis. Those at issue are for each policy sold.

    The methods are for each policy in force at `time`, given its `fund` after any payment then due.
    They take one fund value or an array, and leave transaction costs out, as the 1976 paper does.
    """

    _puts: Puts
    _cost: float
    """ν, the cost of trading."""

    @property
    def _schedule(self) -> Schedule:
        return self._puts.schedule

    @cached_property
    def _opening_fund(self) -> float:
        return float(self._schedule.fund + self._schedule.deposit[0])

    @cached_property
    def _opening_put(self) -> Array:
        return self._puts.at(0, np.array([self._opening_fund]))[:, 0]

    def _present(self, amounts: Array) -> float:
        """The value at the start of amounts due at each date."""
        return float((amounts * np.exp(-self._puts.rate * self._schedule.times)).sum())

    @property
    def guarantee_value(self) -> float:
        """P, the present value of the puts (equation 16)."""
        return max(float(self._opening_put[0]), 0.0)

    @property
    def fund_value(self) -> float:
        """The present value of the fund at the dates when it is paid out."""
        schedule, deltas = self._schedule, fund_deltas(self._schedule)
        return float(schedule.fund * deltas[0] + self._present(schedule.deposit * deltas))

    @property
    def benefit_value(self) -> float:
        """Z, the present value of all benefits: the fund's, plus the puts."""
        return self.fund_value + self.guarantee_value

    @property
    def floor_value(self) -> float:
        """The present value of the guaranteed amounts."""
        return self._present(self._schedule.claims * self._schedule.guarantee)

    @property
    def call_value(self) -> float:
        """W, the present value of the benefits above the guaranteed amounts (equation 4)."""
        return self.benefit_value - self.floor_value

    @property
    def annuity(self) -> float:
        """The present value of 1 at each premium date, while in force."""
        return self._present(self._schedule.due * self._schedule.in_force)

    @property
    def guarantee_charge(self) -> float:
        """Y, the level charge with each premium that pays for the puts (equation 17)."""
        return self.guarantee_value / self.annuity

    @property
    def premium_before_costs(self) -> float:
        """z, the level premium that pays for all benefits."""
        return self.benefit_value / self.annuity

    @property
    def premium(self) -> float:
        """Each premium, with transaction costs: z/(1 - ν) + νd (1979, equations 9 and 10)."""
        return float(income(self._schedule, self, self._cost)[0])

    def put(self, time: float, fund: ArrayLike) -> Array:
        """The value of the guarantee."""
        step, funds = self._place(time, fund)
        return self._each(self._puts.at(time, funds)[0], step, fund)

    def delta(self, time: float, fund: ArrayLike) -> Array:
        """The slope of the benefits' value in the fund: H/x (equation 30)."""
        step, funds = self._place(time, fund)
        delta = fund_deltas(self._schedule)[step] * self._kept_since(step, time)
        return self._each(delta + self._puts.at(time, funds)[1], step, fund)

    def holding(self, time: float, fund: ArrayLike) -> Array:
        """H, the amount of the fund that the riskless strategy holds (equation 18)."""
        holding: Array = np.multiply(fund, self.delta(time, fund))
        return holding

    def net_lending(self, time: float, fund: ArrayLike) -> Array:
        """L, what it lends: the benefits' value, less premiums to come, less H (equation 21)."""
        step, funds = self._place(time, fund)
        schedule = self._schedule
        rate, since = self._puts.rate, time - schedule.times[step]
        ahead = premiums_ahead(schedule, rate, income(schedule, self, 0.0))[step]
        put, put_delta = self._puts.at(time, funds)
        return self._each(put - funds * put_delta - ahead * math.exp(rate * since), step, fund)

    def _kept_since(self, step: int, time: float) -> float:
        return math.exp(self._schedule.charge * (time - self._schedule.times[step]))

    def _place(self, time: float, fund: ArrayLike) -> tuple[int, Array]:
        schedule, funds = self._schedule, np.asarray(fund, dtype=float).ravel()
        if not 0 <= time < schedule.times[-1] - 1e-8:
            raise InputError(f"The time {time:g} is not from 0 to before the term's end.")
        if not (np.isfinite(funds) & (funds >= 0)).all():
            raise InputError("A fund value should be a number from 0.")
        step = math.floor(time * schedule.steps_per_year + 1e-9)
        if not schedule.in_force[step]:
            raise InputError(f"No policy is in force after {time:g} years.")
        return step, funds

    def _each(self, values: Array, step: int, like: ArrayLike) -> Array:
        return (values / self._schedule.in_force[step]).reshape(np.shape(like))[()]  # type: ignore[no-any-return]

    def summary(self) -> pd.Series:
        """The values at issue."""
        row = {name: getattr(self, name) for name in _AT_ISSUE}
        delta = float(fund_deltas(self._schedule)[0] + self._opening_put[1])
        return pd.Series(row | {"delta": delta})

    def __repr__(self) -> str:
        return f"Price\n{self.summary().to_string()}"


def price(contract: Contract, basis: Basis) -> Price:
    """Price a contract."""
    puts = Puts(schedule_of(contract), basis.rate, basis.volatility)
    return Price(puts, basis.transaction_cost)


def income(schedule: Schedule, value: Price, cost: float) -> Array:
    """The insurer's receipts at each date, which are worth what its benefits are.

    A policy in force brings the value of its fund at once, and all its value if it is paid up.
    """
    paying = schedule.due * schedule.in_force
    opening = schedule.fund if paying.any() else value.benefit_value
    received = paying * (value.benefit_value - opening) / (value.annuity or 1)
    invested = schedule.deposit * schedule.in_force
    received[0], invested[0] = received[0] + opening, invested[0] + schedule.fund
    return np.asarray(received / (1 - cost) + cost * invested)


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
