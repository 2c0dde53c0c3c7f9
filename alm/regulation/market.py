"""What each asset loses under the standard formula's market shocks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from alm.curves.curve import Curve, Maturity
from alm.regulation.interest import shocked_rates
from alm.regulation.regime import Rules
from alm.scenarios.hull_white import AssetType, Rating
from alm.spec import Array, Spec

ZeroRates = Callable[[Array], Array]
"""A curve, as its zero rates at maturities above zero."""


class Holding(Spec):
    """What the standard formula takes an asset for."""

    type: AssetType
    """Cash bears no shock. A bond is taken to pay no coupon."""
    maturity: Maturity | None = None
    """A bond's maturity. For one with coupons, give its Macaulay duration."""
    rating: Rating | None = None
    """A corporate bond's rating. Without one it is a member state's, and bears no spread shock."""
    category: Literal["listed", "other", "long-term"] | None = None
    """For equity. By default it is listed in the EEA or the OECD."""

    @model_validator(mode="after")
    def _check_type(self) -> Self:
        if (self.type == "bond") != (self.maturity is not None):
            raise ValueError("a bond, and only a bond, has a maturity.")
        if self.rating and self.type != "bond":
            raise ValueError("only a bond has a rating.")
        if self.category and self.type != "equity":
            raise ValueError("only equity has a category.")
        return self


def shocked_curves(rules: Rules, curve: Curve) -> dict[str, ZeroRates]:
    """The curve after each interest shock."""
    return {
        "interest_up": partial(shocked_rates, curve, rules.interest, "up"),
        "interest_down": partial(shocked_rates, curve, rules.interest, "down"),
    }


def interest_falls(holdings: Sequence[Holding], before: ZeroRates, after: ZeroRates) -> Array:
    """The share of its value that each asset loses when the curve moves. Only bonds lose any."""
    maturities = np.array([holding.maturity or 1.0 for holding in holdings])
    kept = ((1 + before(maturities)) / (1 + after(maturities))) ** maturities
    return np.where([holding.type == "bond" for holding in holdings], 1 - kept, 0.0)


def spread_falls(
    holdings: Sequence[Holding], curve: Curve, rated: float, government: float
) -> Array:
    """The share of its value that each asset loses when the yields of bonds rise by these spreads."""
    rises = np.array([rated if holding.rating else government for holding in holdings])
    return interest_falls(holdings, curve.zero_rate, lambda t: curve.zero_rate(t) + rises)


def modified_duration(bond: Holding, curve: Curve) -> float:
    """Its maturity over one plus its zero rate."""
    assert bond.maturity is not None
    return bond.maturity / (1 + float(curve.zero_rate(bond.maturity)))


def rated_fall(spread: Rules, rating: str, duration: float | Array) -> Array:
    """Article 176. A band includes its upper edge, and no duration counts as less than 1."""
    years = np.maximum(duration, 1.0)
    band = np.maximum(np.searchsorted(spread.edges, years) - 1, 0)
    start, slope = np.take(spread.start[rating], band), np.take(spread.slope[rating], band)
    fall: Array = spread.scale * (start + slope * (years - np.take(spread.edges, band)))
    return fall


def price_falls(rules: Rules, holdings: Sequence[Holding], curve: Curve) -> dict[str, Array]:
    """The falls under each shock that leaves the curve alone. One that strikes nothing is left out."""
    falls: dict[str, Array] = {}
    for position, holding in enumerate(holdings):
        if holding.type == "property":
            shock, fall = "property", rules.property.fall
        elif holding.category == "other":
            shock, fall = "equity_other", rules.equity.other + rules.symmetric_adjustment
        elif holding.category == "long-term":
            shock, fall = "equity_listed", rules.equity.long_term
        elif holding.type == "equity":
            shock, fall = "equity_listed", rules.equity.listed + rules.symmetric_adjustment
        elif holding.rating:
            duration = modified_duration(holding, curve)
            shock, fall = "spread", rated_fall(rules.spread, holding.rating, duration)
        else:
            continue
        falls.setdefault(shock, np.zeros(len(holdings)))[position] = np.clip(fall, 0, 1)
    return falls
