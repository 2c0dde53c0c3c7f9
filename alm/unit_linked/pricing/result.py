"""What a price tells, whichever method found it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from alm.errors import InputError
from alm.estimates import Estimate, columns
from alm.spec import Array
from alm.unit_linked.timetable import Timetable


class RisklessPosition(NamedTuple):
    """For each policy in force, at one time and some funds. `Price` describes each."""

    put: Array
    delta: Array
    net_lending: Array


class Price(ABC):
    """A contract's values on a basis: for each policy sold, or for a whole book.

    The methods are for each policy in force at `time`, given its `fund` after any payment then due,
    and with no step-up so far. They take one fund value or an array, and leave transaction costs out,
    as the 1976 paper does.
    """

    @property
    @abstractmethod
    def figures(self) -> dict[str, Estimate]:
        """Today's figures under their columns' names. Only simulated ones have standard errors."""

    def _figure(self, name: str) -> float:
        if name not in self.figures:
            needs = (
                "a contract, and not a book" if name in PER_PAYMENT else "contract.guarantee_fee"
            )
            raise InputError(f"{name} needs {needs}.")
        return self.figures[name].value

    @property
    def guarantee_value(self) -> float:
        """P, the present value of the claims on the insurer: the puts (equation 16)."""
        return self._figure("guarantee_value")

    @property
    def fund_value(self) -> float:
        """The present value of the fund at the dates when it is paid out."""
        return self._figure("fund_value")

    @property
    def benefit_value(self) -> float:
        """Z, the present value of all benefits: the fund's, plus the puts."""
        return self._figure("benefit_value")

    @property
    def floor_value(self) -> float:
        """The present value of the guaranteed amounts."""
        return self._figure("floor_value")

    @property
    def call_value(self) -> float:
        """W, the present value of the benefits above the guaranteed amounts (equation 4)."""
        return self._figure("call_value")

    @property
    def annuity(self) -> float:
        """The present value of 1 at each premium date, while in force."""
        return self._figure("annuity")

    @property
    def guarantee_charge(self) -> float:
        """Y, the level charge with each premium that pays for the puts (equation 17)."""
        return self._figure("guarantee_charge")

    @property
    def premium_before_costs(self) -> float:
        """z, the level premium that pays for all benefits and expenses."""
        return self._figure("premium_before_costs")

    @property
    def premium(self) -> float:
        """Each premium: the one that breaks even, or with a guarantee fee, the investment."""
        return self._figure("premium")

    @property
    def fee_value(self) -> float:
        """The present value of the guarantee fees."""
        return self._figure("fee_value")

    @property
    def net_value(self) -> float:
        """The present value of the fees, less claims and expenses."""
        return self._figure("net_value")

    @property
    def fair_fee(self) -> float:
        """The fee at which the net value is zero, or NaN if none is enough."""
        return self._figure("fair_fee")

    def _position(self, time: float, fund: ArrayLike) -> RisklessPosition:
        raise InputError("Positions are for one contract, and not for a book.")

    def put(self, time: float, fund: ArrayLike) -> Array:
        """The value of the guarantee."""
        return self._position(time, fund).put.reshape(np.shape(fund))[()]

    def delta(self, time: float, fund: ArrayLike) -> Array:
        """H/x (equation 30): the slope in the fund of the benefits' value.

        With a guarantee fee it is the slope of claims and expenses less fees, and mostly negative.
        """
        return self._position(time, fund).delta.reshape(np.shape(fund))[()]

    def holding(self, time: float, fund: ArrayLike) -> Array:
        """H, the amount of the fund that the riskless strategy holds (equation 18)."""
        holding: Array = np.multiply(fund, self.delta(time, fund))
        return holding

    def net_lending(self, time: float, fund: ArrayLike) -> Array:
        """L, what it lends: the value of the outgo to come, less the income, less H (equation 21)."""
        return self._position(time, fund).net_lending.reshape(np.shape(fund))[()]

    def summary(self) -> pd.Series:
        """Today's figures."""
        return pd.Series(row_of(self.figures))

    def points(self) -> pd.DataFrame:
        """For a book: a row for each model point, whose amounts add up to the totals."""
        raise InputError("Only a book has model points.")

    def __repr__(self) -> str:
        return f"Price\n{self.summary().to_string()}"


PER_PAYMENT = ("premium", "guarantee_charge", "premium_before_costs", "annuity")


def row_of(figures: dict[str, Estimate]) -> dict[str, float]:
    """Some figures as columns, with their standard errors if any was simulated."""
    if any(figure.standard_error > 0 for figure in figures.values()):
        return columns(figures)
    return {name: figure.value for name, figure in figures.items()}


def benefit_figures(guarantee: Estimate, fund: Estimate, floor: Estimate) -> dict[str, Estimate]:
    """The benefits' value in its two forms: the fund and the puts, or the floor and the calls."""
    return {
        "guarantee_value": guarantee,
        "call_value": fund + guarantee - floor,
        "floor_value": floor,
        "fund_value": fund,
        "benefit_value": fund + guarantee,
    }


class Receipts(NamedTuple):
    """What the insurer gets for a policy."""

    opening: float
    """At once, for a policy in force."""
    level: float
    """At each premium date."""

    def by_date(self, dates: Timetable) -> Array:
        """What comes in at each date, for each policy sold, at the tables' own rates of exit."""
        received = self.level * dates.payments.due * dates.in_force
        received[0] += self.opening
        return received


def break_even(outgo: float, annuity: float, dates: Timetable, cost: float) -> Receipts:
    """Receipts that are worth the outgo. With costs, z becomes z/(1 - ν) + νd (1979, equations 9 and 10).

    A policy in force brings the value of its fund at once, and all its value if it is paid up.
    """
    fund, deposit = dates.fund, float(dates.payments.deposit.max())
    opening = fund if annuity else outgo
    level = (outgo - opening) / (annuity or 1)
    return Receipts(opening / (1 - cost) + cost * fund, level / (1 - cost) + cost * deposit)


def checked_funds(time: float, years: float, fund: ArrayLike) -> Array:
    """Some fund values as a flat array, once they and their time are known to make sense."""
    funds = np.asarray(fund, dtype=float).ravel()
    if not 0 <= time < years - 1e-8:
        raise InputError(f"The time {time:g} is not from 0 to before the term's end.")
    if not (np.isfinite(funds) & (funds >= 0)).all():
        raise InputError("A fund value should be a number from 0.")
    return funds
