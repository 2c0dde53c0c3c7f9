"""The compiled loop: the means of the outcomes, and the gradient of any blend of them.

One year's step is traced, and its reverse derivative taken. Both are printed as loops over a
block of scenarios, which run forwards through the years and then back.
"""

from functools import partial
from typing import Any

import numpy as np

from alm import machine
from alm.arithmetic import Value
from alm.compiler import trace
from alm.scenarios.set import paths_of
from alm.spec import Array
from alm.with_profits import tracing
from alm.with_profits.equations import Equations, Outcomes, State
from alm.with_profits.projection import Model
from alm.with_profits.tracing import LANES

_OUTCOMES = len(Outcomes._fields)
_SHARES = 8  # for each thread, so that one that starts late does not hold up the rest
_ROOTS_KEPT = 16  # square roots are the slowest step, so the way back reads them from the way out
_THREADED_FROM = 400_000  # scenario-years: below this, handing work to a thread costs more

# A row of `data` is a tile. A row of `points` holds the decisions, the CVaR threshold, the scale of
# wealth, the smoothing, and the weights of the outcomes in the blend. `states` has a row for each
# year, and two more in which the derivatives with respect to the state take turns.
_SOURCE = """
def kernel(data, opening, calendars, parameters, points, states, sums, out):
    years = calendars.shape[0]
    for b in range(data.shape[0]):
        block, bonuses = data[b], data[b][{lanes} :]
        for p in range(points.shape[0]):
            point = points[p]
            state = states[0]
            {opening}
            for year in range(years):
                market, calendar = block[{first} + year * {stride} :], calendars[year]
                state, new = states[year], states[year + 1]
                {forward}
            state, new = states[years], states[-1 - years % 2]
            {horizon}
{reverse}
            for row in range(out.shape[2]):
                out[b, p, row] = total(sums[row * {lanes} : (row + 1) * {lanes}])
"""
_REVERSE = """
            for year in range(years - 1, -1, -1):
                market, calendar = block[{first} + year * {stride} :], calendars[year]
                state, ahead = states[year], states[year + 1]
                later, new = new, states[-1 - year % 2]
                {reverse}
"""


def _source(
    equations: Equations, loop: trace.Loop, smooth: bool, limited: bool, exits: bool
) -> str:
    """The kernel's source: smoothed with a gradient, or exact without one."""
    count = equations.decisions
    point = [loop.scalar("point", i) for i in range(count + 3 + _OUTCOMES)]
    decisions, (threshold, scale, smoothing, *blend) = point[:count], point[count:]
    smoothed = trace.SmoothSymbolic(smoothing)
    ops = smoothed if smooth else trace.Symbolic()
    market = tracing.market(equations, loop)

    def wanted(state: State) -> list[Value]:
        found = equations.outcomes(state, scale, threshold, ops)
        return list(found) if limited else [found.utility, *[0.0] * (_OUTCOMES - 1)]

    rows = partial(tracing.rows, loop)
    opening, old, new, state, _ = tracing.trace_year(
        equations, loop, decisions, market, ops, wanted, exits
    )
    roots = [root for root in smoothed.roots if trace.is_part_of(root, new)][:_ROOTS_KEPT]
    outcomes = [loop.lane("block", 0) * x for x in wanted(state)]
    horizon, reverse = rows("sums", outcomes), ""
    layout = tracing.layout(equations)
    if smooth:
        blended = sum(weight * x for weight, x in zip(blend, outcomes, strict=True))
        found = tracing.slopes(blended, [*old, *decisions, threshold])
        horizon |= rows("new", found[: len(old)]) | rows("sums", found[len(old) :], _OUTCOMES)
        carried = sum(loop.lane("later", row) * x for row, x in enumerate(new))
        found = tracing.slopes(carried, [*old, *decisions])
        totals = [loop.lane("sums", row) + x for row, x in enumerate(found[len(old) :], _OUTCOMES)]
        stores = rows("new", found[: len(old)]) | rows("sums", totals, _OUTCOMES)
        reverse = _REVERSE.format(
            reverse=loop.call(stores, rows("ahead", roots, len(old))), **layout
        )
    return _SOURCE.format(
        opening=loop.call(rows("state", opening)),
        forward=loop.call(rows("new", new + roots)),
        horizon=loop.call(horizon),
        reverse=reverse,
        **layout,
    )


class Kernel:
    """A model's scenarios, laid out for the compiled loop."""

    def __init__(self, model: Model) -> None:
        self._equations = model.equations
        self._count = len(model.scenarios)
        self._opening, self._calendars, self._parameters, self._exits = tracing.arguments(model)
        self._data = tracing.tiles(model, paths_of(model.scenarios))
        self._compiled: dict[tuple[bool, bool], Any] = {}

    def utilities(self, decisions: Array, scale: float, most: int) -> Array:
        """The exact mean utility of each row of decisions, over about `most` scenarios at most."""
        points = np.zeros((len(decisions), decisions.shape[1] + 3 + _OUTCOMES))
        points[:, : decisions.shape[1]], points[:, -2 - _OUTCOMES] = decisions, scale
        blocks = -(-most // LANES)
        return self._run(False, False, points, _OUTCOMES, blocks)[:, 0] / min(
            self._count, blocks * LANES
        )

    def slopes(
        self, x: Array, blends: Array, scale: float, smoothing: float, limited: bool
    ) -> tuple[Array, Array]:
        """The smoothed mean outcomes, and the gradients of blends of them.

        Each row of `x` holds decisions and then the CVaR threshold, and goes with that row of
        `blends`. Either may be one row, which then serves all. Unless `limited`, the outcomes
        other than the utility are left at zero.
        """
        size = x.shape[-1]
        points = np.empty((np.broadcast(x[..., 0], blends[..., 0]).size, size + 2 + _OUTCOMES))
        points[:, :size], points[:, size : size + 2], points[:, size + 2 :] = (
            x,
            (scale, smoothing),
            blends,
        )
        sums = self._run(True, limited, points, _OUTCOMES + size, len(self._data)) / self._count
        return sums[:, :_OUTCOMES], sums[:, _OUTCOMES:]

    def _run(self, smooth: bool, limited: bool, points: Array, width: int, blocks: int) -> Array:
        if (smooth, limited) not in self._compiled:
            options = smooth, limited, self._exits
            self._compiled[smooth, limited] = trace.kernel(_source, self._equations, LANES, options)
        data, years = self._data[:blocks], len(self._calendars)
        out = np.empty((len(data), len(points), width))

        def run(part: slice) -> None:
            states = np.empty((years + 3, (len(self._opening) + _ROOTS_KEPT) * LANES))
            self._compiled[smooth, limited](
                data[part], self._opening, self._calendars, self._parameters, points,
                states, np.empty(width * LANES), out[part],
            )  # fmt: skip

        if len(data) * LANES * years * len(points) < _THREADED_FROM:
            run(slice(None))
        else:
            each = -(-len(data) // (_SHARES * machine.threads()))
            list(machine.threaded(run, [slice(i, i + each) for i in range(0, len(data), each)]))
        return np.asarray(out.sum(axis=0))
