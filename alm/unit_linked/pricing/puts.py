"""The value and delta of a policy's guarantee: puts on its fund, one for each date of claim.

With no payment to come they are Black-Scholes puts. Otherwise the value is stepped back from
maturity on a grid of the log of the fund. Each step is a convolution with the normal density, for
which the trapezoid rule is accurate to rounding error, and each payment shifts the fund by its
deposit. The last step before a claim is Black-Scholes, so the grid never meets the payoff's kink.

`grid` values the same guarantee to 1e-7, but hedging the papers' contracts with it takes a third
longer, and moves their mean profits in the fourth or fifth digit. This method also gives values
between dates and with no volatility, and prices with nothing to compile.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from alm.errors import InputError
from alm.spec import Array
from alm.unit_linked.timetable import Timetable

_NODES_PER_SD = 4
_KERNEL_SDS = 8.5
_STENCIL = 8
_DENOMINATORS = [math.prod(i - j for j in range(_STENCIL) if j != i) for i in range(_STENCIL)]
_MAX_CELLS = 60_000_000
_SHOCKS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)


def black_scholes(
    fund: Array, strike: float, years: float, rate: float, charge: float, volatility: float
) -> Array:
    """A European put and its delta, stacked. Zero volatility, time, fund or strike all work."""
    spot, bond = fund * math.exp(-charge * years), strike * math.exp(-rate * years)
    spread = max(volatility * math.sqrt(years), 1e-100)
    d1 = (np.log(np.maximum(spot, 1e-300)) - math.log(max(bond, 1e-305))) / spread + spread / 2
    below = scipy.special.ndtr(-d1)
    return np.stack(
        [bond * scipy.special.ndtr(spread - d1) - spot * below, -math.exp(-charge * years) * below]
    )


@dataclass(frozen=True)
class _LogNodes:
    """Evenly spaced values of the log of the fund."""

    start: float
    spacing: float
    size: int

    @property
    def funds(self) -> Array:
        """The fund at each node."""
        return np.exp(self.start + self.spacing * np.arange(self.size))

    def interpolation(self, funds: Array) -> Any:
        """A sparse matrix that takes values at the nodes to values at `funds`; flat off the grid."""
        place = ((np.log(np.maximum(funds, 1e-300)) - self.start) / self.spacing).clip(
            0, self.size - 1
        )
        first = (place.astype(np.intp) - _STENCIL // 2 + 1).clip(0, self.size - _STENCIL)
        nodes = np.arange(_STENCIL)
        gaps = (place - first) - nodes[:, None]
        # Lagrange's weights: the product of the gaps to the nodes before, and to those after.
        before, after = np.ones_like(gaps), np.ones_like(gaps)
        for i in range(1, _STENCIL):
            before[i], after[-1 - i] = before[i - 1] * gaps[i - 1], after[-i] * gaps[-i]
        weights = (before * after).T / _DENOMINATORS
        rows = np.arange(len(funds) + 1) * _STENCIL
        return scipy.sparse.csr_array(
            (weights.ravel(), (first[:, None] + nodes).ravel(), rows), (len(funds), self.size)
        )


@dataclass(frozen=True)
class Puts:
    """The puts of a plain endowment, each weighted by the chance of its claim."""

    dates: Timetable
    rate: float
    volatility: float

    def at(self, time: float, funds: Array) -> Array:
        """The value and delta, stacked, for funds that include any payment due at `time`."""
        dates = self.dates
        step = math.floor(time * dates.steps_per_year + 1e-9)
        if self.volatility == 0 or not dates.payments.deposit[step + 1 :].any():
            return self._closed_form(time, step, funds)
        years = (step + 1) / dates.steps_per_year - time
        drift = (self.rate - dates.charge - self.volatility**2 / 2) * years
        growth = np.exp(drift + self.volatility * math.sqrt(years) * _SHOCKS)
        later = (funds[:, None] * growth + dates.payments.deposit[step + 1]).ravel()
        values = (self.grid.interpolation(later) @ self.values[step + 1].T).T.reshape(
            2, len(funds), -1
        )
        weights = math.exp(-self.rate * years) * _WEIGHTS / _WEIGHTS.sum()
        held = np.stack([values[0] @ weights, values[1] @ (weights * growth)])
        return np.asarray(held + self._claim(step + 1, years, funds))

    def by_date(self, funds: Array, order: int) -> Array:
        """The value (order 0) or delta (order 1) at every date before maturity, (steps, funds)."""
        if self.volatility == 0:
            return np.array([self.at(time, funds)[order] for time in self.dates.times[:-1]])
        return np.asarray((self.grid.interpolation(funds) @ self.values[:, order].T).T)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The logs of the funds outside which the delta no longer changes."""
        dates = self.dates
        years = dates.times[-1]
        reach = 7 * self.volatility * math.sqrt(years) + 0.1
        drift = (self.rate - dates.charge) * years
        convexity = self.volatility**2 / 2 * years
        amounts = np.append(dates.payments.guarantee[dates.claims > 0], dates.payments.deposit[1:])
        amounts = amounts[amounts > 0] if amounts.any() else np.ones(1)
        low = math.log(amounts.min()) - max(reach + max(drift, 0) + convexity, 6.0)
        if dates.payments.deposit[1:-1].all() and dates.steps > 1:  # never less than a deposit
            low = (
                math.log(dates.payments.deposit[1])
                - _KERNEL_SDS * self._sd
                - abs(drift) / dates.steps
                - 0.1
            )
        return low, math.log(amounts.max()) + reach + max(-drift, 0) + convexity

    @property
    def _sd(self) -> float:
        return self.volatility / math.sqrt(self.dates.steps_per_year)

    @cached_property
    def grid(self) -> _LogNodes:
        """The grid, with four nodes to a step's standard deviation."""
        (low, high), spacing = self.span, min(self._sd / _NODES_PER_SD, 0.05)
        size = math.ceil((high - low) / spacing) + _STENCIL
        if size * self.dates.steps > _MAX_CELLS:
            raise InputError(
                f"A volatility of {self.volatility:g} needs too fine a grid for "
                f"{self.dates.steps:,} steps. Use 0, a higher volatility, or fewer steps."
            )
        return _LogNodes(low, spacing, size)

    @cached_property
    def values(self) -> Array:
        """The value and delta at each node, after each date's payment: (steps, 2, nodes)."""
        dates, grid, funds = self.dates, self.grid, self.grid.funds
        years = 1 / dates.steps_per_year
        drift = (self.rate - dates.charge - self.volatility**2 / 2) * years
        centre, half = round(drift / grid.spacing), math.ceil(_KERNEL_SDS * self._sd / grid.spacing)
        offsets = np.arange(centre - half, centre + half + 1)
        density = np.exp(-0.5 * ((offsets * grid.spacing - drift) / self._sd) ** 2)
        density *= math.exp(-self.rate * years) / density.sum()
        kernels = density, density * np.exp(offsets * grid.spacing)
        reached = np.arange(offsets[0], grid.size + offsets[-1])
        shift: Any = None
        if dates.payments.deposit[1:].any():
            before = np.exp(grid.start + grid.spacing * reached)
            shift = grid.interpolation(before + dates.payments.deposit[1:].max())
        reached = reached.clip(0, grid.size - 1)
        values = np.zeros((dates.steps + 1, 2, grid.size))
        for step in range(dates.steps, 0, -1):
            for row, kernel in enumerate(kernels):
                later = values[step, row]
                ahead = shift @ later if dates.payments.deposit[step] else later[reached]
                values[step - 1, row] = np.correlate(ahead, kernel)
            if dates.claims[step]:
                values[step - 1] += self._claim(step, years, funds)
        return values[:-1]

    def _claim(self, step: int, years: float, funds: Array) -> Array:
        dates = self.dates
        market = self.rate, dates.charge, self.volatility
        return np.asarray(
            dates.claims[step]
            * black_scholes(funds, dates.payments.guarantee[step], years, *market)
        )

    def _closed_form(self, time: float, step: int, funds: Array) -> Array:
        """With no payments to come, or with no volatility, when they are as good as fund now."""
        dates = self.dates
        ahead = dates.times - time
        worth = dates.payments.deposit * np.exp((dates.charge - self.rate) * ahead)
        total = np.zeros((2, len(funds)))
        for date in np.flatnonzero(dates.claims):
            if date > step:
                total += self._claim(int(date), ahead[date], funds + worth[step + 1 : date].sum())
        return total
