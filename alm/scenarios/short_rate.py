"""Hull and White's model of interest: a Gaussian factor x about today's curve, in closed form."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from alm.curves.methods import Shape
from alm.spec import Array


def fading(rate: float, years: ArrayLike) -> Array:
    """(1 - e^(-rate·years))/rate, which is `years` at a rate of zero."""
    return np.asarray(years * scipy.special.exprel(-rate * np.asarray(years, dtype=float)))


@dataclass(frozen=True)
class ShortRate:
    """dx = -a·x·dt + σ·dW, with the short rate x plus whatever fits the curve."""

    curve: Shape
    mean_reversion: float
    volatility: float

    def duration(self, years: ArrayLike) -> Array:
        """B(u): the fall in the log of a bond's price, u years from maturity, for each unit of x."""
        return fading(self.mean_reversion, years)

    def sd(self, years: ArrayLike) -> Array:
        """The standard deviation of x after some years."""
        return self.volatility * np.sqrt(fading(2 * self.mean_reversion, years))

    def drift(self, years: ArrayLike) -> Array:
        """-σ²B²/2: the mean of x after some years, under the forward measure of that date."""
        return -np.square(self.volatility * self.duration(years)) / 2

    def log_price(self, time: Array, years: Array | float) -> Array:
        """ln P(t, t + u) where x is 0. Elsewhere it is less by B(u)·x."""
        duration = self.duration(years)
        forward = self.curve(time) - self.curve(np.asarray(time + years))
        return np.asarray(
            forward + duration * self.drift(time) - (duration * self.sd(time)) ** 2 / 2
        )

    def swaption(
        self, expiry: float, tenor: int, strike: float | None = None
    ) -> tuple[float, float]:
        """A payer swaption's price, by Jamshidian's method, and the value of its fixed leg's annuity.

        The swap pays once a year. By default the strike is its forward rate.
        """
        from scipy.optimize import brentq

        years, time = np.arange(1.0, tenor + 1), np.array(expiry)
        start, later = np.exp(-self.curve(time)), np.exp(-self.curve(time + years))
        strike = (start - later[-1]) / later.sum() if strike is None else strike
        coupons = np.append(np.full(tenor - 1, strike), 1 + strike)
        levels, durations = self.log_price(time, years), self.duration(years)
        at_par = brentq(lambda x: coupons @ np.exp(levels - durations * x) - 1, -2, 2, xtol=1e-15)
        distance = float((self.drift(expiry) - at_par) / max(float(self.sd(expiry)), 1e-100))
        exercised = scipy.special.ndtr(distance - durations * self.sd(expiry))
        return float(
            start * scipy.special.ndtr(distance) - (coupons * later) @ exercised
        ), later.sum()

    def normal_volatility(self, expiry: float, tenor: int) -> float:
        """The volatility of the swap rate that gives the at-the-money price in Bachelier's formula."""
        price, annuity = self.swaption(expiry, tenor)
        return price / annuity / math.sqrt(expiry / (2 * math.pi))
