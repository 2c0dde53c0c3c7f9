"""What an immediate, unforeseen shock does to a fund: its opening accounts, its policies and its rates."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from alm.arithmetic import EXACT, ModelOps, Value
from alm.regulation.market import ZeroRates
from alm.spec import Array
from alm.with_profits.accounts import Position, YearEnd, after_maturities, total
from alm.with_profits.equations import Calendar, Equations, Market, State
from alm.with_profits.projection import Model
from alm.with_profits.run_off import ClassYear, RunOff


class Shock(NamedTuple):
    """A fund as a shock finds it, and what the shock then changes."""

    opening: State
    policies: Array
    """The run-off, (years, classes, fields of a `ClassYear`)."""
    falls: Array
    """The share of its value that each asset loses at once."""
    factors: Array
    """For each year: the multiples of 1 + R and 1 + r, of 1 + B' and of 1 + B."""


def as_array(policies: RunOff) -> Array:
    """A run-off as `Shock.policies`."""
    values = chain.from_iterable(chain.from_iterable(policies.years))
    return np.fromiter(values, float).reshape(len(policies.years), len(policies.shares), -1)


def no_shock(model: Model) -> Shock:
    """The fund as it is."""
    years, assets = len(model.calendars), model.equations.assets
    return Shock(model.opening(0), as_array(model.run_off), np.zeros(assets), np.ones((years, 3)))


def struck(
    equations: Equations,
    state: State,
    decisions: Sequence[Value],
    calendar: Calendar,
    falls: Sequence[Value],
    ops: ModelOps,
) -> State:
    """The opening state once the assets have fallen. RA falls in proportion, and E stays."""
    position = state.position
    weights = equations.weights(decisions, position, calendar, ops)
    kept = 1 - total(x * fall for x, fall in zip(weights, falls, strict=True))
    classes = tuple(x._replace(reduced_share=kept * x.reduced_share) for x in position.classes)
    return state._replace(position=Position(kept * position.assets, position.equity, classes))


def rebased(market: Market, factors: Sequence[Value]) -> Market:
    """A year of a scenario, on another curve."""
    growth, before, after = factors
    return Market(
        [(1 + x) * growth - 1 for x in market.returns],
        (1 + market.risk_free) * growth - 1,
        (1 + market.last_benchmark) * before - 1,
        (1 + market.benchmark) * after - 1,
    )


def curve_factors(old: ZeroRates, new: ZeroRates, years: int, benchmark: float | None) -> Array:
    """What `rebased` needs to move scenarios between curves: the ratios of their forward rates.

    `benchmark` is the maturity of that yield, or None if it does not follow the curve.
    """

    def gain(times: Array) -> Array:
        safe = np.where(times > 0, times, 1.0)
        return np.asarray(times * (np.log1p(new(safe)) - np.log1p(old(safe))))

    times = np.arange(years + 1.0)
    yields = (gain(times + benchmark) - gain(times)) / benchmark if benchmark else 0 * times
    return np.exp(np.column_stack([np.diff(gain(times)), yields[:-1], yields[1:]]))


def after_mass_lapse(equations: Equations, state: State, leaving: Sequence[float]) -> State:
    """The opening state once a share of each class has left, with its part of any terminal bonus.

    `spent` counts only their guaranteed benefits.
    """
    position, terms = state.position, equations.terms
    pairs = list(zip(position.classes, leaving, strict=True))
    paid = total(share * x.liability for x, share in pairs)
    classes = tuple(
        x._replace(liability=(1 - share) * x.liability, reduced_share=(1 - share) * x.reduced_share)
        for x, share in pairs
    )
    end = YearEnd(Position(position.assets - paid, position.equity, classes), 0.0, paid, 0.0)
    none_mature, shared = [ClassYear(0, 0, 0, 0)] * len(classes), equations.shares_surplus
    closing, _, released = after_maturities(
        end, none_mature, terms.terminal_bonus_on_exit, shared, EXACT
    )
    transferred = (1 - terms.participation) * released
    return state._replace(position=closing, transferred=transferred, spent=paid)
