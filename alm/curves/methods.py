"""The ways to draw a curve through its quotes and beyond. Each gives y(t) = -ln P(t)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alm.curves.quotes import Quotes
from alm.errors import InputError
from alm.spec import Array

Shape = Callable[[Array], Array]
"""y(t) at some maturities."""

MAX_PAR_RATES, MAX_DATES = 2400, 1200
"""Bootstrapping takes time as the square of the first, and Smith-Wilson as the cube of the second."""
_LOWEST_ALPHA, _CONVERGED = 0.05, 1e-4


@dataclass(frozen=True, eq=False)
class FlatForward:
    """A constant forward rate between maturities. The last one continues."""

    maturities: Array
    """From 0."""
    heights: Array

    def __call__(self, times: Array) -> Array:
        last = (self.heights[-1] - self.heights[-2]) / (self.maturities[-1] - self.maturities[-2])
        beyond = np.maximum(times - self.maturities[-1], 0)
        return np.asarray(np.interp(times, self.maturities, self.heights) + last * beyond)


def bootstrap(quotes: Quotes) -> FlatForward:
    """The flat forward rates that price each quote in turn."""
    maturities = np.append(0.0, quotes.maturities)
    if not quotes.coupons_per_year:
        return FlatForward(maturities, maturities * np.append(0.0, np.log1p(quotes.rates)))
    if len(quotes.rates) > MAX_PAR_RATES:
        raise InputError(
            f"{len(quotes.rates):,} par rates are over the limit of {MAX_PAR_RATES:,}. Keep fewer.",
            "maturities",
        )
    from scipy.optimize import brentq

    heights = np.zeros(len(maturities))

    def mispricing(forward: float, known: int) -> float:
        gap = maturities[known] - maturities[known - 1]
        heights[known] = heights[known - 1] + forward * gap
        dates, amounts = quotes.flows(known - 1)
        return float(amounts @ np.exp(-np.interp(dates, maturities, heights))) - 1

    for known in range(1, len(maturities)):
        if mispricing(-1, known) * mispricing(2, known) > 0:
            raise InputError(
                f"the rate at {maturities[known]:g} years is so far from those before it that no "
                "forward rate gives it."
            )
        mispricing(brentq(mispricing, -1, 2, (known,), xtol=1e-16), known)
    return FlatForward(maturities, heights)


@dataclass(frozen=True, eq=False)
class SmithWilson:
    """P(t) = e^(-ωt)·(1 + Σ H(t, u)·q), over the dates u of the quotes' cash flows."""

    dates: Array
    weights: Array
    """q."""
    omega: float
    alpha: float

    def __call__(self, times: Array) -> Array:
        level = 1 + _wilson(times.ravel(), self.dates, self.alpha) @ self.weights
        if (level <= 0).any():
            raise InputError(
                f"with alpha = {self.alpha:g}, Smith-Wilson gives a negative discount factor at "
                f"{times.ravel()[level <= 0].min():g} years. Raise alpha or ultimate_rate."
            )
        return np.asarray(self.omega * times - np.log(level).reshape(times.shape))

    def gap(self, time: float) -> float:
        """How far the forward intensity is from ω, at a time beyond the last cash flow."""
        alpha = self.alpha
        fading = math.exp(-alpha * time) * (np.sinh(alpha * self.dates) @ self.weights)
        level = 1 + alpha * (self.dates @ self.weights) - fading
        return float(abs(alpha * fading / level)) if level > 0 else math.inf


def _wilson(times: Array, dates: Array, alpha: float) -> Array:
    """H(t, u) = α·min(t, u) - e^(-α·max(t, u))·sinh(α·min(t, u))."""
    low, high = np.minimum.outer(times, dates), np.maximum.outer(times, dates)
    return np.asarray(alpha * low - np.exp(-alpha * high) * np.sinh(alpha * low))


def _check_dates(count: int, key: str, cure: str) -> None:
    if count > MAX_DATES:
        raise InputError(
            f"the quotes pay on {count:,} dates, and Smith-Wilson's limit is {MAX_DATES:,}. "
            f"{cure}, or set an earlier last_liquid.",
            key,
        )


def smith_wilson(
    quotes: Quotes, ultimate_rate: float, convergence: float, alpha: float | None
) -> SmithWilson:
    """The curve that prices the quotes.

    Unless it is given, α follows EIOPA's rule: the least from 0.05, to six places, at which the
    forward intensity at `convergence` years is within a basis point of ω.
    """
    _check_dates(len(quotes.maturities), "maturities", "Keep fewer quotes")
    flows = [quotes.flows(position) for position in range(len(quotes.maturities))]
    dates = np.unique(np.concatenate([when for when, _ in flows]).round(9))
    _check_dates(len(dates), "coupons_per_year", "Take fewer coupons a year")
    omega, discounted = math.log1p(ultimate_rate), np.zeros((len(dates), len(flows)))
    for position, (when, amounts) in enumerate(flows):
        discounted[np.searchsorted(dates, when.round(9)), position] = amounts * np.exp(
            -omega * when
        )

    def fitted(alpha: float) -> SmithWilson:
        system = discounted.T @ _wilson(dates, dates, alpha) @ discounted
        weights = discounted @ np.linalg.solve(system, 1 - discounted.sum(axis=0))
        return SmithWilson(dates, weights, omega, alpha)

    if alpha is not None:
        return fitted(alpha)
    alpha, step = _LOWEST_ALPHA, 0.1
    while fitted(alpha).gap(convergence) > _CONVERGED:
        if (alpha := alpha + step) > 2:
            raise InputError(
                f"no alpha up to 2 reaches the ultimate rate by {convergence:g} years."
            )
    for _ in range(5 if alpha > _LOWEST_ALPHA else 0):  # a decimal place at a time
        alpha, step = alpha - step, step / 10
        while fitted(alpha := alpha + step).gap(convergence) > _CONVERGED:
            pass
    return fitted(round(alpha, 6))


@dataclass(frozen=True, eq=False)
class Converging:
    """The method of 2027: the market's curve to F, and then forwards from the LLFR towards ω.

    y(F + h) = y(F) + h·ω + (LLFR - ω)·(1 - e^(-αh))/α
    """

    market: FlatForward
    smoothing_point: float
    """F."""
    last_forward: float
    """The last liquid forward rate, LLFR, as an intensity."""
    omega: float
    alpha: float

    def __call__(self, times: Array) -> Array:
        beyond = np.maximum(times - self.smoothing_point, 0)
        fading = -np.expm1(-self.alpha * beyond) / self.alpha
        gap = self.last_forward - self.omega
        return np.asarray(self.market(times - beyond) + beyond * self.omega + gap * fading)


def converging(
    quotes: Quotes, weights: Array, smoothing_point: float, ultimate_rate: float, alpha: float
) -> Converging:
    """The curve whose LLFR weighs the forward into F, from the quote before, and those from F on."""
    market, maturities = bootstrap(quotes), quotes.maturities
    before = np.append(0.0, maturities[maturities < smoothing_point])[-1]
    later = maturities >= smoothing_point
    others = np.where(maturities[later] == smoothing_point, before, maturities[later])
    forwards = (market(others) - market(np.array(smoothing_point))) / (others - smoothing_point)
    last_forward = float(weights[later] @ forwards)
    return Converging(market, smoothing_point, last_forward, math.log1p(ultimate_rate), alpha)
