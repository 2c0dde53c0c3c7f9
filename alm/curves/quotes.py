"""What a curve is fitted to: rates by maturity, and the cash flows that they price."""

from dataclasses import dataclass, replace

import numpy as np

from alm.spec import Array


@dataclass(frozen=True, eq=False)
class Quotes:
    """Zero rates compounded annually; or if there are coupons, par rates."""

    maturities: Array
    rates: Array
    coupons_per_year: int = 0
    last_liquid: float | None = None
    """Where the market ends, if a publisher has already extrapolated beyond it."""
    ultimate_rate: float | None = None
    """The rate that it extrapolated to."""
    convergence: float | None = None
    """The maturity by which it got there."""
    is_krona: bool = False
    """Whether the publisher says that these are rates of the Swedish krona."""

    def up_to(self, last: float) -> "Quotes":
        """The quotes up to a maturity."""
        kept = self.maturities <= last + 1e-9
        return replace(self, maturities=self.maturities[kept], rates=self.rates[kept])

    def flows(self, position: int) -> tuple[Array, Array]:
        """The dates and amounts that one quote says are worth 1 today."""
        maturity, rate = self.maturities[position], self.rates[position]
        if not self.coupons_per_year:
            return np.array([maturity]), np.array([(1 + rate) ** maturity])
        dates = np.arange(maturity, 1e-9, -1 / self.coupons_per_year)[::-1]
        amounts = rate * np.diff(dates, prepend=0)  # a first period may be short
        amounts[-1] += 1
        return dates, amounts
