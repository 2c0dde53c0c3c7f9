"""Takes policies through their timetable along paths, in compiled loops. It holds no equations."""

import threading
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from alm.compiler.jit import jit, separate
from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked import movements, timetable
from alm.unit_linked.movements import Standing, advance
from alm.unit_linked.timetable import Flows, Terms, Timetable

TILE = 128
"""So many policies are moved together. Their rows lie end to end, so that offsets are constant."""
STANDING, FLOWS = len(Standing._fields), len(Flows._fields)
_scratch = threading.local()


@separate
def move(terms: Terms, standings: Array, flows: Array) -> None:
    """Advance a tile of policies through one date, and fill in their flows."""
    for j in range(TILE):
        before = Standing(standings[j], standings[TILE + j], standings[2 * TILE + j])
        after, paid = advance(before, terms)
        standings[j], standings[TILE + j], standings[2 * TILE + j] = after
        for flow, amount in enumerate(paid):
            flows[flow * TILE + j] = amount


@separate
def add_weighted(weights: Array, factor: float, flows: Array, total: Array) -> None:
    """Add a multiple of a weighted sum of a tile's flows to its totals."""
    for flow in range(FLOWS):
        if weights[flow]:
            weight, values = factor * weights[flow], flows[flow * TILE :]
            for j in range(TILE):
                total[j] += weight * values[j]


@partial(jit, uses=(movements, timetable))
def _follow(
    table: Any,
    opening: Any,
    returns: Array,
    weights: Array,
    factors: Array,
    rows: Any,
    totals: Array,
    history: Array,
    work: Array,
) -> None:
    """`totals` may have a single date, which then gets them all, and `history` may have none."""
    standings, flows = work[: STANDING * TILE], work[STANDING * TILE :]
    for first in range(0, BLOCK, TILE):
        for part in range(STANDING):
            for j in range(TILE):
                standings[part * TILE + j] = opening[part]
        for date in range(len(table)):
            if date:
                earned = returns[date - 1, first:]
                for j in range(TILE):
                    standings[j] *= 1 + earned[j]
            move(table[date], standings, flows)
            for row in range(len(rows)):
                total = totals[rows[row], min(date, totals.shape[1] - 1), first:]
                add_weighted(weights[row], factors[date], flows, total)
            if history.shape[1]:
                for part in range(STANDING):
                    kept = history[part, date, first:]
                    source = standings[part * TILE :]
                    for j in range(TILE):
                        kept[j] = source[j]


def scratch(name: str, shape: tuple[int, ...]) -> Array:
    """An array of this thread's own, with anything in it. New memory would cost more than its use."""
    size = int(np.prod(shape))
    if not hasattr(_scratch, name) or len(getattr(_scratch, name)) < size:
        setattr(_scratch, name, np.empty(size))
    return np.asarray(getattr(_scratch, name)[:size].reshape(shape))


class Projector:
    """Follows one timetable along blocks of returns, which are (steps, BLOCK)."""

    def __init__(self, dates: Timetable) -> None:
        self._table = dates.table()
        base = float(dates.payments.guarantee[0])
        self._opening = (float(dates.fund), base, 1.0)

    def present_values(self, returns: Array, weights: Array, discounts: Array) -> Array:
        """The present value of each row's weighted sum of the flows, on each path."""
        totals = np.zeros((len(weights), 1, BLOCK))
        self._run(returns, weights, discounts, range(len(weights)), totals, 0)
        return totals[:, 0]

    def accumulated(
        self, returns: Array, weights: Array, deflators: Array, dates: np.ndarray
    ) -> Array:
        """The present value of one weighted sum of the flows, up to each of some dates."""
        own = len(self._table)
        flows = scratch("flows", (1, own, BLOCK))
        flows[:] = 0.0
        self._run(returns, weights[None], np.ones(own), [0], flows, 0)
        flows[0] *= deflators[:own]
        spans = pairwise([0, *(dates + 1)])
        return np.cumsum([flows[0, first:last].sum(axis=0) for first, last in spans], axis=0)

    def add_flows(
        self, returns: Array, weights: Array, rows: Sequence[int], totals: Array
    ) -> Array:
        """Add each weighted sum to its row of `totals`, which is (rows, dates, BLOCK).

        Gives the fund, the base and the share in force at each date. They last until this thread's
        next call.
        """
        dates = len(self._table)
        return self._run(returns, weights, np.ones(dates), rows, totals, dates)

    def _run(
        self,
        returns: Array,
        weights: Array,
        factors: Array,
        rows: Sequence[int],
        totals: Array,
        kept: int,
    ) -> Array:
        history = scratch("history", (STANDING, kept, BLOCK))
        work = scratch("tile", ((STANDING + FLOWS) * TILE,))
        places = np.array(rows, dtype=np.int64)
        _follow(
            self._table, self._opening, returns, weights, factors, places, totals, history, work
        )
        return history
