"""One step of the dynamic program, and the trade that its answer calls for. `program` has the notation.

A table of losses is (funds, excesses, profits). It holds the loss to expect less that of stopping now,
which is small and smooth, and beyond the grid of profits goes on as a straight line.
"""

import math
from typing import Any, NamedTuple

from alm.compiler.jit import inlined, jit, separate
from alm.compiler.vector import log
from alm.spec import Array


class Space(NamedTuple):
    """The grids of excess and profit, and the objective."""

    excesses: Array
    lowest_profit: float
    spacing: float
    slopes: Array
    """The slope of the final loss at each node of profit."""
    curvature: float
    """1 for a target, and 0 for a utility."""
    aversion: float
    """α for a utility, and 0 for a target."""
    cost: float
    """c, what buying takes from the profit."""


class Moves(NamedTuple):
    """From each fund at one date to some at the next: (funds, moves)."""

    nodes: Any
    chances: Array
    growths: Array
    """ρ, the fund's growth beyond interest."""
    errors: Array
    """What the riskless holding gains, less the rise in the liability."""
    gaps: Array
    """What that holding grows to, less the next one."""


@inlined
def chosen(excess: float, low: float, high: float) -> float:
    """Buy up to `low`, or sell down to `high`.

    With profit above the target, costs are welcome, and the two can cross. The larger trade is made.
    """
    if low - excess > max(excess - high, 0.0):
        return low
    return min(excess, high)


@separate
def _shift(row: Array, by: float, space: Space, out: Array) -> None:
    """Fill `out` with a row's losses at profits that are higher `by` so much, by parabolas."""
    size, place = len(row), by / space.spacing
    whole = math.floor(place + 0.5)
    first, last = min(max(1 - whole, 0), size), min(max(size - 1 - whole, 0), size)
    # A chord carries the row on. A tangent would magnify its ripples, and the program would seek them.
    chord = max(size // 6, 1)
    slope = (row[chord] - row[0]) / chord
    for k in range(first):
        out[k] = row[0] + (k + place) * slope
    t = place - whole
    left, centre, right = t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2
    source, inside = row[max(first + whole - 1, 0) :], out[first:last]
    for k in range(len(inside)):
        inside[k] = left * source[k] + centre * source[k + 1] + right * source[k + 2]
    beyond, slope = out[last:], (row[size - 1] - row[size - 1 - chord]) / chord
    for k in range(len(beyond)):
        beyond[k] = row[size - 1] + (k + last + place - size + 1) * slope
    for k in range(size):
        out[k] += by * (space.slopes[k] + space.curvature * by)


@inlined
def _parabola(nodes: Array, at: float) -> tuple[int, float, float, float]:
    """The node nearest to a point, and the weights there of it and its two neighbours."""
    low, high = 1, len(nodes) - 2
    while low < high:
        middle = (low + high) // 2
        low, high = (
            (middle + 1, high) if 2 * at > nodes[middle] + nodes[middle + 1] else (low, middle)
        )
    a, b, c = nodes[low - 1], nodes[low], nodes[low + 1]
    first, third = (
        (at - b) * (at - c) / ((a - b) * (a - c)),
        (at - a) * (at - b) / ((c - a) * (c - b)),
    )
    return low, first, 1 - first - third, third


@separate
def _expect(later: Array, moves: Moves, fund: int, space: Space, held: Array, work: Array) -> None:
    """Fill `held` with the loss to expect from each excess and profit, if nothing is traded now."""
    excesses, row, ahead = space.excesses, work[0], work[1]
    for place in range(len(excesses)):
        excess, total = excesses[place], held[place]
        for k in range(len(total)):
            total[k] = -1e300 if space.aversion else 0.0
        for move in range(moves.nodes.shape[1]):
            growth, chance = moves.growths[fund, move], moves.chances[fund, move]
            gain = moves.errors[fund, move] + excess * (growth - 1)
            next_excess = moves.gaps[fund, move] + excess * growth
            # Beyond the grid of excesses, it would trade at least as far as the grid's edge.
            within = min(max(next_excess, excesses[0]), excesses[-1])
            gain -= space.cost * max(within - next_excess, 0.0)
            node, a, b, c = _parabola(excesses, within)
            table = later[moves.nodes[fund, move]]
            below, here, above = table[node - 1], table[node], table[node + 1]
            for k in range(len(row)):
                row[k] = a * below[k] + b * here[k] + c * above[k]
            _shift(row, gain, space, ahead)
            if space.aversion:  # the certainty equivalent, (1/α)·ln E exp(α·loss)
                term = ahead[0] + math.log(chance) / space.aversion
                gap = space.aversion * abs(term - total[0])
                total[:] = max(term, total[0]) + math.log1p(math.exp(-gap)) / space.aversion
            else:
                for k in range(len(total)):
                    total[k] += chance * ahead[k]


@separate
def _least(table: Array, excesses: Array, floor: float, places: Array, losses: Array) -> None:
    """For each profit, the excess from `floor` up at which the loss is least, and that loss."""
    for k in range(len(places)):
        places[k], losses[k] = 0.0, 1e300
    for node in range(len(excesses)):
        if node == len(excesses) - 1 or excesses[node + 1] > floor:
            row = table[node]
            for k in range(len(places)):
                places[k] = node if row[k] < losses[k] else places[k]
                losses[k] = min(row[k], losses[k])
    for k in range(len(places)):
        node, best = min(max(int(places[k]), 1), len(excesses) - 2), excesses[int(places[k])]
        a, b, c = excesses[node - 1], excesses[node], excesses[node + 1]
        before = (table[node, k] - table[node - 1, k]) / (b - a)
        bend = ((table[node + 1, k] - table[node, k]) / (c - b) - before) / (c - a)
        if bend > 0:
            best = min(max((a + b - before / bend) / 2, a), c)
        places[k] = best = max(best, floor)
        losses[k] = table[node - 1, k] + (best - a) * (before + bend * (best - b))


@inlined
def _along(row: Array, place: float) -> float:
    """A row's value between its nodes, on a straight line, and level beyond them."""
    place = min(max(place, 0.0), len(row) - 1.000001)
    node = int(place)
    return float(row[node] + (place - node) * (row[node + 1] - row[node]))


@jit
def step_back(
    later: Array,
    moves: Moves,
    riskless: Array,
    funds: tuple[int, int],
    space: Space,
    losses: Array,
    edges: Array,
    sheared: Array,
    work: Array,
) -> None:
    """For a range of funds, fill in the `losses` before trading, and the band's two `edges`.

    Selling leaves the profit y as it is, so the upper edge goes by y. Buying leaves y + c·e as it is,
    so the lower edge goes by that.
    """
    excesses, after_buying, after_selling, bought = space.excesses, work[2], work[3], work[4]
    for fund in range(*funds):
        held, low, high = losses[fund], work[5], work[6]
        _expect(later, moves, fund, space, held, work)
        for place in range(len(excesses)):
            _shift(held[place], -space.cost * excesses[place], space, sheared[place])
        _least(sheared, excesses, -riskless[fund], low, after_buying)
        _least(held, excesses, -riskless[fund], high, after_selling)
        for place in range(len(excesses)):
            excess, row = excesses[place], held[place]
            _shift(after_buying, space.cost * excess, space, bought)
            for k in range(len(row)):
                edge = _along(low, k + space.cost * excess / space.spacing)
                wanted = chosen(excess, edge, high[k])
                if wanted != excess:
                    row[k] = bought[k] if wanted > excess else after_selling[k]
                if space.curvature:  # a parabola can dip below zero, and the dips would add up
                    row[k] = max(row[k], -(space.slopes[k] ** 2) / 4)
        for k in range(len(low)):
            edges[fund, 0, k], edges[fund, 1, k] = low[k], high[k]


@jit
def opening_loss(losses: Array, excess: float, profit: float, space: Space, work: Array) -> Any:
    """The loss to expect from a state, less the final loss at the grid's lowest profit."""
    within = min(max(excess, space.excesses[0]), space.excesses[-1])
    node, a, b, c = _parabola(space.excesses, within)
    for k in range(losses.shape[1]):
        work[0, k] = a * losses[node - 1, k] + b * losses[node, k] + c * losses[node + 1, k]
    by = profit - space.cost * (within - excess) - space.lowest_profit
    _shift(work[0], by, space, work[1])
    return work[1, 0]


class Bands(NamedTuple):
    """The program's answer, as the simulator reads it."""

    edges: Any
    """(dates, funds, 2, profits): the lowest and highest excess."""
    dates: Array
    """For each date: the policies in force, the deposit, the log of the first node's fund before that
    deposit, and what 1 grows to by the horizon."""
    fund_spacing: float
    lowest_profit: float
    spacing: float
    trading_cost: float
    """ν."""


@jit
def steer(
    bands: Bands,
    date: int,
    funds: Array,
    targets: Array,
    holdings: Array,
    profits: Array,
    wanted: Array,
) -> None:
    """Fill `wanted` with the holding after trading, on each of some paths."""
    if date >= len(bands.edges):
        return
    in_force, deposit, origin, growth = bands.dates[date]
    edges, unit = bands.edges[date], growth * (1 - bands.trading_cost)
    cost = 2 * bands.trading_cost / (1 - bands.trading_cost)
    for j in range(len(wanted)):
        place = (log(max(funds[j] / in_force - deposit, 1e-300)) - origin) / bands.fund_spacing
        wanted[j] = min(max(place, 0.0), len(edges) - 1.000001)
    for j in range(len(wanted)):
        node, excess = int(wanted[j]), (holdings[j] - targets[j]) * unit
        part, selling = (
            wanted[j] - node,
            (profits[j] * growth - bands.lowest_profit) / bands.spacing,
        )
        buying = selling + cost * excess / bands.spacing
        low = (1 - part) * _along(edges[node, 0], buying) + part * _along(
            edges[node + 1, 0], buying
        )
        high = (1 - part) * _along(edges[node, 1], selling)
        high += part * _along(edges[node + 1, 1], selling)
        wanted[j] = max(holdings[j] + (chosen(excess, low, high) - excess) / unit, 0.0)
