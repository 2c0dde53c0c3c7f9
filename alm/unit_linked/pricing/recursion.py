"""The compiled loops of the pricing grid. `grid` describes the method."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from alm.compiler import trace
from alm.compiler.jit import inlined, jit, separate
from alm.compiler.vector import exp, log
from alm.scenarios.stream import BLOCK
from alm.spec import Array, Spec
from alm.unit_linked import movements, paths, timetable
from alm.unit_linked.movements import PolicyState, advance
from alm.unit_linked.timetable import CashFlows, DateTerms

TILE = 128
"""So many points are moved together. Their rows lie end to end, so that offsets are constant."""
STATE, FLOWS, _KEPT = (
    len(PolicyState._fields),
    len(CashFlows._fields),
    DateTerms._fields.index("kept"),
)
STENCIL = 8
"""The number of nodes through which values are interpolated."""
_BEFORE = STENCIL // 2 - 1
_DENOMINATORS = tuple(
    1 / math.prod(i - j for j in range(STENCIL) if j != i) for i in range(STENCIL)
)
_PLACES, _SHARES = (tuple(x) for x in np.polynomial.legendre.leggauss(5))
POINTS_PER_CORNER = 2 * STENCIL * len(_PLACES)


class Nodes(NamedTuple):
    """Evenly spaced values of the log of the fund."""

    start: float
    spacing: float
    size: int


class Work(NamedTuple):
    """Room for the loops, which cannot allocate."""

    places: Array
    """The points at which a date is worked out, in nodes from the first that the step can reach."""
    shares: Array
    """The quadrature weights of those that are around corners."""
    worth: Array
    """(columns, points): the value there, just before the date."""
    rough: Array
    """1 for each node that is near a corner."""
    corners: Array
    density: Array
    tile: Array
    lagrange: Array


def _move_source(_: Spec, loop: trace.Loop) -> str:
    before = PolicyState(*(loop.lane("states", part) for part in range(STATE)))
    after, flows = advance(before, paths.traced_terms(loop), trace.Symbolic())
    stores = {loop.cell("states", part): value for part, value in enumerate(after)}
    stores |= {loop.cell("flows", place): amount for place, amount in enumerate(flows)}
    return f"def kernel(terms, states, flows):\n    {loop.call(stores)}\n"


_move = trace.kernel(_move_source, Spec(), TILE)
"""Advances a tile of points through one date, and fills in their flows."""


@separate
def _add_weighted(weights: Array, flows: Array, total: Array) -> None:
    for flow in range(FLOWS):
        if weights[flow]:
            weight, values = weights[flow], flows[flow * TILE :]
            for j in range(TILE):
                total[j] += weight * values[j]


@inlined
def _lagrange(place: float, weights: Array) -> None:
    """The weights of the nodes 0 to 7 for a value at `place`."""
    product = 1.0
    for i in range(STENCIL):
        weights[i] = product * _DENOMINATORS[i]
        product *= place - i
    product = 1.0
    for i in range(STENCIL - 1, -1, -1):
        weights[i] *= product
        product *= place - i


@inlined
def _value_at(values: Array, nodes: Nodes, fund: float, place: float, weights: Array) -> Any:
    """The value at a fund, whose log is at `place`. Off the grid, it is a straight line in the fund."""
    last = nodes.size - 1
    if fund <= 0:
        return values[nodes.size]
    if place <= 0 or place >= last:
        near, far = (0, STENCIL - 1) if place <= 0 else (last, last - STENCIL + 1)
        along = (exp((place - near) * nodes.spacing) - 1) / (exp((far - near) * nodes.spacing) - 1)
        return values[near] + along * (values[far] - values[near])
    node = int(place + 0.5)
    if abs(place - node) < 1e-9:
        return values[node]
    first = min(max(int(place) - _BEFORE, 0), nodes.size - STENCIL)
    _lagrange(place - first, weights)
    total = 0.0
    for i in range(STENCIL):
        total += weights[i] * values[first + i]
    return total


@jit
def values_at(values: Array, nodes: Nodes, funds: Array, found: Array, weights: Array) -> None:
    """Fill `found` with one date's values at some funds."""
    for j in range(len(funds)):
        place = (log(funds[j]) - nodes.start) / nodes.spacing
        found[j] = _value_at(values, nodes, funds[j], place, weights)


@jit
def _around_corners(work: Work, count: int, reach: int) -> int:
    """Mark the nodes near `count` corners, and add Gauss's points for every cell that they span."""
    for node in range(reach):
        work.rough[node] = 0
    points, done = reach + 1, 0
    for corner in work.corners[:count]:
        if not STENCIL <= corner < reach - STENCIL - 1:
            continue
        for node in range(int(corner) - _BEFORE, int(corner) - _BEFORE + STENCIL):
            work.rough[node] = 1
        for cell in range(max(int(corner) - STENCIL + 1, done), int(corner) + STENCIL):
            low = float(cell)
            for split in range(count + 1):
                high = min(work.corners[split], cell + 1) if split < count else cell + 1
                if high > low:
                    for i in range(len(_PLACES)):
                        work.places[points] = low + (high - low) * (_PLACES[i] + 1) / 2
                        work.shares[points] = (high - low) * _SHARES[i] / 2
                        points += 1
                    low = high
            done = cell + 1
    return points


@separate
def _spread(places: Array, origin: float, spacing: float, base: float, states: Array) -> None:
    for j in range(TILE):
        states[j] = exp(origin + spacing * places[j]) if places[j] >= 0 else 0.0
        states[TILE + j], states[2 * TILE + j] = base, 1.0


@separate
def _locate(states: Array, base: float, nodes: Nodes, places: Array) -> None:
    """Turn each base into a multiple of the scheduled one, and find the fund's place at that scale."""
    for j in range(TILE):
        scale = states[TILE + j] / base if base > 0 else 1.0
        states[TILE + j] = scale
        places[j] = (log(states[j] / scale) - nodes.start) / nodes.spacing


@jit
def _smooth_corners(work: Work, reach: int, points: int) -> None:
    """Near a corner, give each node the integral of the value against its own Lagrange weight."""
    for worth in work.worth:
        for node in range(reach):
            worth[node] *= 1 - work.rough[node]
    for point in range(reach + 1, points):
        first = int(work.places[point]) - _BEFORE
        _lagrange(work.places[point] - first, work.lagrange)
        for i in range(max(-first, 0), min(STENCIL, reach - first)):
            if work.rough[first + i]:
                for worth in work.worth:
                    worth[first + i] += work.lagrange[i] * work.shares[point] * worth[point]


@separate
def _convolve(density: Array, worth: Array, values: Array) -> None:
    for offset in range(len(density)):
        weight, shifted = density[offset], worth[offset:]
        for node in range(len(values)):
            values[node] += weight * shifted[node]


@partial(jit, uses=(movements, paths, timetable))
def step_back(
    table: Array,
    bases: Array,
    corners: Array,
    growths: Array,
    sd: float,
    nodes: Nodes,
    weights: Array,
    scaled: Array,
    values: Array,
    work: Work,
) -> None:
    """Fill `values`, which is (dates, columns, nodes + 1) and starts at zero, from the last date back.

    `growths` is the log of each step's interest. The value after the last node is for an empty fund.
    A column is a weighted sum of the flows, and is `scaled` if it follows the size of the base.
    """
    half = len(work.density) // 2
    reach = nodes.size + 2 * half
    states, rest = work.tile[: STATE * TILE], work.tile[STATE * TILE :]
    landings, flows = rest[:TILE], rest[TILE:]
    for date in range(len(table) - 1, 0, -1):
        # The points are funds after the charges, which so often land on the next date's nodes.
        kept = math.log(table[date, _KEPT])
        drift = growths[date - 1] - sd * sd / 2 + kept
        shift = round(drift / nodes.spacing) - half
        origin = nodes.start + shift * nodes.spacing
        count = 0
        for corner in corners[date]:
            if corner > 0:
                work.corners[count] = (math.log(corner) - origin) / nodes.spacing
                count += 1
        for node in range(reach):
            work.places[node] = node
        work.places[reach] = -1.0
        points = _around_corners(work, count, reach)

        for first in range(0, points, TILE):
            _spread(work.places[first:], origin - kept, nodes.spacing, bases[date - 1], states)
            _move(table[date], states, flows)
            _locate(states, bases[date], nodes, landings)
            for column in range(len(weights)):
                worth, later = work.worth[column, first:], values[date, column]
                for j in range(TILE):
                    ahead = _value_at(later, nodes, states[j], landings[j], work.lagrange)
                    scale = states[TILE + j] if scaled[column] else 1.0
                    worth[j] = states[2 * TILE + j] * scale * ahead
                _add_weighted(weights[column], flows, worth)
        _smooth_corners(work, reach, points)

        discount, total = math.exp(-growths[date - 1]), 0.0
        for offset in range(len(work.density)):
            distance = ((offset + shift) * nodes.spacing - drift) / sd
            work.density[offset] = exp(-distance * distance / 2)
            total += work.density[offset]
        for offset in range(len(work.density)):
            work.density[offset] *= discount / total
        for column in range(len(weights)):
            _convolve(work.density, work.worth[column], values[date - 1, column, : nodes.size])
            values[date - 1, column, nodes.size] = discount * work.worth[column, reach]


@separate
def _scale_and_place(
    funds: Array, bases: Array, base: float, nodes: Nodes, scales: Array, places: Array
) -> None:
    for j in range(BLOCK):
        scales[j] = bases[j] / base if base > 0 else 1.0
        place = (log(max(funds[j], 1e-300) / scales[j]) - nodes.start) / nodes.spacing
        places[j] = min(max(place, 1.0), nodes.size - 2.001)


@separate
def _add_cubic(row: Array, places: Array, sizes: Array, total: Array) -> None:
    for j in range(BLOCK):
        node = np.uint64(places[j])
        t, one = places[j] - node, np.uint64(1)
        a, b, c, d = row[node - one], row[node], row[node + one], row[node + one + one]
        bend = t * (t - 1) * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)) / 6
        total[j] += sizes[j] * (b + t * (c - b) + bend)


@jit
def add_exposures(
    slopes: Array,
    nodes: Nodes,
    scaled: Array,
    scheduled_bases: Array,
    funds: Array,
    bases: Array,
    in_force: Array,
    totals: Array,
    work: Array,
) -> None:
    """Add to `totals` the funds in force times a table of slopes, which is (dates, columns, nodes)."""
    scales, places, sizes = work[0], work[1], work[2]
    for date in range(len(slopes)):
        fund, left = funds[date], in_force[date]
        _scale_and_place(fund, bases[date], scheduled_bases[date], nodes, scales, places)
        for column in range(len(scaled)):
            for j in range(BLOCK):
                sizes[j] = left[j] * fund[j] / (1.0 if scaled[column] else scales[j])
            _add_cubic(slopes[date, column], places, sizes, totals[date])
