"""The standard formula's shocks to the yield curve."""

import tomllib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np

from alm import machine
from alm.curves.curve import Curve, fit, forward_rates
from alm.curves.methods import Shape
from alm.curves.quotes import Quotes
from alm.spec import Array, Spec

Regime = Literal["solvency-ii-2016", "solvency-ii-2027"]
Direction = Literal["up", "down"]


class InterestShocks(Spec):
    """A regime's figures, by maturity. They are linear between maturities, and flat outside."""

    maturities: tuple[float, ...]
    up: tuple[float, ...]
    down: tuple[float, ...]
    least_rise: float | None = None
    """With this, the rule is that of 2016: the finished curve is shocked, and no negative rate falls."""
    up_shift: tuple[float, ...] = ()
    down_shift: tuple[float, ...] = ()
    floor_maturities: tuple[float, ...] = ()
    floor: tuple[float, ...] = ()
    ultimate_rate_shift: float = 0.0

    def move(self, times: Array, rates: Array, direction: Direction) -> Array:
        """Zero rates after the shock, before any floor."""

        def at(figures: tuple[float, ...]) -> Array:
            return np.asarray(np.interp(times, self.maturities, figures))

        if self.least_rise is not None:
            if direction == "up":
                return rates + np.maximum(self.least_rise, at(self.up) * abs(rates))
            return np.minimum(rates, rates * (1 - at(self.down)))
        if direction == "up":
            return rates * (1 + at(self.up)) + at(self.up_shift)
        return rates * (1 - at(self.down)) - at(self.down_shift)


@cache
def interest_shocks(regime: Regime) -> InterestShocks:
    """A regime's shocks, from its data file."""
    text = (machine.shipped("scenarios") / f"regime-{regime}.toml").read_text(encoding="utf-8")
    return InterestShocks(**tomllib.loads(text)["interest"])


def shocked_rates(curve: Curve, regime: Regime, direction: Direction, times: Array) -> Array:
    """The zero rates at some maturities after a regime's shock."""
    shocks = interest_shocks(regime)
    if shocks.least_rise is not None:
        return shocks.move(times, curve.zero_rate(times), direction)
    # From 2027 the market's rates are shocked, then extrapolated afresh, and last of all floored.
    rates = forward_rates(_extrapolated_afresh(curve, shocks, direction), 0 * times, times)
    last = fit(_extrapolating(curve)).method.last_liquid
    rates = np.where(times <= last, shocks.move(times, curve.zero_rate(times), direction), rates)
    if direction == "up":
        return rates
    return np.maximum(rates, np.interp(times, shocks.floor_maturities, shocks.floor))


def _extrapolating(curve: Curve) -> Curve:
    """A published curve is taken as it stands, but beyond its liquid part it is Smith-Wilson's."""
    if curve.extrapolation == "flat-forward" and fit(curve).quotes.ultimate_rate is not None:
        return curve.replace(extrapolation="smith-wilson")
    return curve


def _extrapolated_afresh(curve: Curve, shocks: InterestShocks, direction: Direction) -> Shape:
    fitted = fit(_extrapolating(curve))
    times = fitted.quotes.maturities
    market = getattr(fitted.shape, "market", fitted.shape)
    rates = shocks.move(times, forward_rates(market, 0 * times, times), direction)
    shift = shocks.ultimate_rate_shift if direction == "up" else -shocks.ultimate_rate_shift
    method = replace(fitted.method, ultimate_rate=fitted.method.ultimate_rate + shift)
    return method.through(Quotes(times, rates))


def mismatch(curve: Curve, regime: Regime) -> Iterator[str]:
    """Warn of a regime that is used with an extrapolation which is not its own."""
    own = "solvency-ii-2027" if regime == "solvency-ii-2027" else "smith-wilson"
    if (used := _extrapolating(curve).extrapolation) != own:
        note = f"The regime {regime} extrapolates by {own!r}, but this curve does so by {used!r}."
        if (regime, used) == ("solvency-ii-2027", "flat-forward"):
            note += " With no ultimate rate to return to, its long end is shocked too far."
        yield note
    if curve.sheet and "with_va" in curve.sheet.casefold():
        yield "This curve has a volatility adjustment, which is shocked here, but not in the regulation."
