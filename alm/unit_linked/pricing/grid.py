"""The value of any sum of a policy's flows, at every date and fund, by one backward recursion.

With no premiums to come, a value doubles if the fund and the base both do. Without a ratchet, the base
is known in advance. Either way it is enough to know the value at the scheduled base, on a grid of the
log of the fund. Each step is a convolution with the normal density, for which the trapezoid rule is
accurate to rounding error where the value is smooth. Around its corners, Gauss's rule takes over.
"""

import math

import numpy as np
from scipy import ndimage

from alm.errors import InputError
from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.movements import PolicyState, corners
from alm.unit_linked.pricing import recursion
from alm.unit_linked.pricing.recursion import (
    FLOWS,
    POINTS_PER_CORNER,
    STATE,
    STENCIL,
    TILE,
    Nodes,
    Work,
)
from alm.unit_linked.timetable import BY_POLICY, Timetable

_NODES_PER_SD = 3
_KERNEL_SDS, _SPAN_SDS = 7.5, 6.0
_MAX_CELLS = 100_000_000
_DIFFERENCES = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60


class Grid:
    """Values for each policy in force, just after each date.

    `growth` is the log of what 1 grows to by each date, and each row of `weights` sums the flows.
    """

    def __init__(self, dates: Timetable, growth: Array, volatility: float, weights: Array) -> None:
        self._bases = dates.payments.raised_guarantee
        bends = np.sort(corners(dates.terms), axis=1) * dates.payments.guarantee[:, None]
        sd = volatility / math.sqrt(dates.steps_per_year)
        self._nodes = nodes = _nodes(dates, bends, growth, sd)
        if nodes.size * dates.steps * len(weights) > _MAX_CELLS:
            raise InputError(
                f"A volatility of {volatility:g} needs too fine a grid for {dates.steps:,} steps. "
                "Use 0, a higher volatility, or fewer steps."
            )
        # A step-up scales some flows and not others, so a sum of both kinds takes two columns.
        owners, columns, scaled = [], [], []
        for owner, row in enumerate(weights):
            by_policy = row * BY_POLICY * dates.terms.ratchet.any()
            for part, scales in ((row - by_policy, 1.0), (by_policy, 0.0)):
                if part.any():
                    owners.append(owner)
                    columns.append(part)
                    scaled.append(scales)
        self._sums = np.equal.outer(range(len(weights)), owners).astype(float)
        self._scaled = np.array(scaled)
        self._values = np.zeros((dates.steps + 1, len(columns), nodes.size + 1))
        width = 2 * math.ceil(_KERNEL_SDS * sd / nodes.spacing + 0.5) + 1
        room = nodes.size + width + bends.shape[1] * POINTS_PER_CORNER + TILE
        work = Work(
            places=np.zeros(room),
            shares=np.zeros(room),
            worth=np.zeros((len(columns), room)),
            rough=np.zeros(room),
            corners=np.zeros(bends.shape[1]),
            density=np.zeros(width),
            tile=np.zeros((STATE + 1 + FLOWS) * TILE),
            lagrange=np.zeros(STENCIL),
        )
        market = np.diff(growth), sd, nodes
        sums = np.array(columns), self._scaled
        recursion.step_back(dates.table(), self._bases, bends, *market, *sums, self._values, work)

    def at(self, date: int, funds: Array, bases: Array | None = None) -> Array:
        """Each sum's value, (sums, funds). By default the base has not been stepped up."""
        scales = 1.0 if bases is None or not self._bases[date] else bases / self._bases[date]
        found, weights = np.empty((len(self._scaled), len(funds))), np.empty(STENCIL)
        for column, values in enumerate(self._values[date]):
            recursion.values_at(values, self._nodes, funds / scales, found[column], weights)
            if self._scaled[column]:
                found[column] *= scales
        return np.asarray(self._sums @ found)

    def slopes(self, order: int) -> Array:
        """At each date and node, the columns' delta (order 1), or their gamma times the fund (2)."""
        nodes, edge = self._nodes, len(_DIFFERENCES) // 2

        def by_log(table: Array) -> Array:
            return np.asarray(ndimage.correlate1d(table, _DIFFERENCES / nodes.spacing))

        def flat_at_ends(table: Array) -> Array:
            table[..., :edge], table[..., -edge:] = table[..., [edge]], table[..., [-edge - 1]]
            return table

        funds = np.exp(nodes.start + nodes.spacing * np.arange(nodes.size))
        deltas = flat_at_ends(by_log(self._values[:-1, :, :-1]) / funds)
        return deltas if order == 1 else flat_at_ends(by_log(deltas))

    def add_exposures(self, slopes: Array, states: PolicyState, totals: Array) -> None:
        """Add to `totals` the funds in force, times the slopes where they stand on each path."""
        work = np.empty((3, BLOCK))
        tables = slopes, self._nodes, self._scaled, self._bases
        recursion.add_exposures(*tables, *states, totals, work)


def _nodes(dates: Timetable, bends: Array, growth: Array, sd: float) -> Nodes:
    """Nodes far enough out that beyond them the value is a straight line in the fund."""
    terms, deposits = dates.terms, dates.payments.deposit[1:]
    drifts = np.diff(growth) + np.log(terms.kept[1:])

    def reach(events: Array, side: int) -> float:
        """How far the fund can rise (1) or fall (-1) before the next of some events, or the end."""
        steps = int(np.diff([0, *np.flatnonzero(events), dates.steps]).max())
        most = min((side * drifts).clip(0).sum(), steps * max((side * drifts).max(), 0))
        return float(_SPAN_SDS * sd * math.sqrt(steps) + most + steps * sd * sd / 2 + 0.05)

    amounts = np.append(bends[bends > 0], deposits[deposits > 0])
    amounts = amounts if len(amounts) else np.array([dates.opening_fund or 1.0])
    to_withdraw = float(terms.withdrawal @ dates.payments.guarantee)
    low = math.log(amounts.min()) - max(reach(terms.withdrawal, 1), 5.0 * deposits.any())
    high = math.log(amounts.max() + to_withdraw) + reach(terms.ratchet, -1)
    spacing = min(sd / _NODES_PER_SD, 0.08)
    return Nodes(low - STENCIL * spacing, spacing, math.ceil((high - low) / spacing) + 2 * STENCIL)
