"""Where a valuation sets out from, and what an unforeseen shock then changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alm.curves.curve import Curve
from alm.regulation.market import ZeroRates
from alm.scenarios.hull_white import HullWhite, curves_along
from alm.spec import Array
from alm.with_profits.accounts import State
from alm.with_profits.bond_market import BondMarket
from alm.with_profits.in_force import horizon
from alm.with_profits.projection import Projection


class Start(NamedTuple):
    """The fund at a year's end, in one state or in many. Each state has its own curve."""

    year: int
    state: State
    """Its accounts are numbers, or arrays with one for each curve."""
    curves: Sequence[Curve]
    spread_losses: Array | None = None
    """At book value: what the spread shock takes of each flow that is held, if that is known."""


class Shock(NamedTuple):
    """What a valuation is run with. The first axis has a place for each state, or one for all."""

    run_offs: Array
    factors: Array
    """From `curve_factors`."""
    falls: Array
    """The share of its value that each asset loses at once; or at book value, `BondMarket.shock`."""


def start_along(mix: Projection, source: HullWhite, year: int) -> Start:
    """The fund after some years of each of its scenarios, which `source` drew."""
    years = horizon(mix.model.fund, source) or mix.model.scenarios.steps
    return Start(year, mix.after(year), curves_along(source, years, year))


def curve_factors(
    old: ZeroRates, new: ZeroRates, years: int, benchmark: float | None, bonds: BondMarket | None
) -> Array:
    """What moves scenarios between curves, as `Runs.curves`: the ratios of their forward rates.

    `benchmark` is the maturity of that yield, or None if it does not follow the curve.
    """

    def gain(times: Array) -> Array:
        safe = np.where(times > 0, times, 1.0)
        return np.asarray(times * (np.log1p(new(safe)) - np.log1p(old(safe))))

    dates = np.arange(years + 1.0)
    now, later = np.split(gain(np.append(dates, dates + (benchmark or 0.0))), 2)
    yields = (later - now) / (benchmark or 1.0)
    factors = np.exp(np.column_stack([np.diff(now), yields[:-1], yields[1:]]))
    return np.hstack([factors, bonds.price_ratios(gain)]) if bonds else np.asarray(factors)
