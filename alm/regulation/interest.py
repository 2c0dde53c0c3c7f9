"""The standard formula's shocks to the yield curve."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from alm.curves.curve import Curve, fit, forward_rates
from alm.curves.methods import Shape
from alm.curves.quotes import Quotes
from alm.notes import Note, warning
from alm.regulation.regime import RegimeName, Rules
from alm.spec import Array

Direction = Literal["up", "down"]


def _moved(shocks: Rules, times: Array, rates: Array, direction: Direction) -> Array:
    """Zero rates after the shock, before any floor."""

    def at(figures: tuple[float, ...]) -> Array:
        return np.asarray(np.interp(times, shocks.maturities, figures))

    if shocks.regime == "solvency-ii-2016" and direction == "up":
        move = np.maximum(shocks.least_rise, at(shocks.up) * abs(rates))
    elif shocks.regime == "solvency-ii-2016":  # no negative rate falls
        move = -at(shocks.down) * np.maximum(rates, 0)
    elif direction == "up":
        move = at(shocks.up) * rates + at(shocks.up_shift)
    else:
        move = -at(shocks.down) * rates - at(shocks.down_shift)
    return np.asarray(rates + shocks.scale * move)


def shocked_rates(curve: Curve, shocks: Rules, direction: Direction, times: Array) -> Array:
    """The zero rates at some maturities after a regime's shock."""
    moved = _moved(shocks, times, curve.zero_rate(times), direction)
    if shocks.regime == "solvency-ii-2016":
        return moved
    # From 2027 the market's rates are shocked, then extrapolated afresh, and last of all floored.
    shift = shocks.scale * shocks.ultimate_rate_shift * (1 if direction == "up" else -1)
    shape = _refitted(curve, partial(_moved, shocks, direction=direction), shift)
    rates = forward_rates(shape, 0 * times, times)
    rates = np.where(times <= fit(_extrapolating(curve)).method.last_liquid, moved, rates)
    if direction == "up":
        return rates
    return np.asarray(np.maximum(rates, np.interp(times, shocks.floor_maturities, shocks.floor)))


def adjustment_rates(curve: Curve, adjustment: float, times: Array) -> Array:
    """What a volatility adjustment adds to the zero rates: itself up to the last liquid maturity, and
    less beyond, where the rates are extrapolated afresh (Article 77d of the Directive)."""
    if not adjustment:
        return np.zeros_like(times)
    shapes = (_refitted(curve, lambda _, rates, x=x: rates + x) for x in (adjustment, 0.0))
    with_it, without = (forward_rates(shape, 0 * times, times) for shape in shapes)
    return with_it - without


def _extrapolating(curve: Curve) -> Curve:
    """A published curve is taken as it stands, but beyond its liquid part it is Smith-Wilson's."""
    if curve.extrapolation == "flat-forward" and fit(curve).quotes.ultimate_rate is not None:
        return curve.replace(extrapolation="smith-wilson")
    return curve


def _refitted(curve: Curve, moved: Callable[..., Array], ultimate_shift: float = 0.0) -> Shape:
    """The curve through the market's zero rates, once they are `moved` by maturity and rate."""
    fitted = fit(_extrapolating(curve))
    times = fitted.quotes.maturities
    market = getattr(fitted.shape, "market", fitted.shape)
    method = replace(fitted.method, ultimate_rate=fitted.method.ultimate_rate + ultimate_shift)
    return method.through(Quotes(times, moved(times, forward_rates(market, 0 * times, times))))


def mismatch(curve: Curve, regime: RegimeName) -> Iterator[Note]:
    """Warn of a regime that is used with an extrapolation which is not its own."""
    own = "solvency-ii-2027" if regime == "solvency-ii-2027" else "smith-wilson"
    if (used := _extrapolating(curve).extrapolation) != own:
        note = f"The regime {regime} extrapolates by {own!r}, but this curve does so by {used!r}."
        if (regime, used) == ("solvency-ii-2027", "flat-forward"):
            note += " With no ultimate rate to return to, its long end is shocked too far."
        yield warning("other-extrapolation", "capital.regime", note)
    if curve.sheet and "with_va" in curve.sheet.casefold():
        yield warning(
            "adjustment-shocked",
            "capital",
            "This curve has a volatility adjustment, which is shocked here, but not in the regulation. "
            "Use the curve without it, and give capital.volatility_adjustment.",
        )
