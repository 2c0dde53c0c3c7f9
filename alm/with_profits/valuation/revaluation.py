"""The compiled loop that values shareholders' interest under many shocks, with its exact gradient.

Every shock runs over one tile of scenarios while that is in the cache.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from alm import machine
from alm.arithmetic import Value
from alm.compiler import trace
from alm.errors import SolverError
from alm.estimates import BATCHES, batch_totals
from alm.scenarios.stream import Stream
from alm.spec import Array
from alm.with_profits import tracing
from alm.with_profits.equations import Calendar, Equations, State
from alm.with_profits.nesting import flat
from alm.with_profits.projection import Model
from alm.with_profits.shocks import Shock, rebased, struck
from alm.with_profits.tracing import LANES

# Going forwards only, two rows of `states` take turns. For the gradient there is a row for each
# year, and two more in which the derivatives with respect to the state take turns.
_SOURCE = """
def kernel(data, openings, policies, all_falls, all_factors, parameters, point, states, values, out):
    years, sums = policies.shape[1], states[-3]
    for b in range(data.shape[0]):
        block, bonuses = data[b], data[b][{lanes} :]
        for s in range(openings.shape[0]):
            opening, calendars, falls = openings[s], policies[s], all_falls[s]
            calendar, state = calendars[0], states[0]
            {opening}
            for year in range(years):
                market, calendar = block[{first} + year * {stride} :], calendars[year]
                state, new = states[year{turn}], states[(year + 1){turn}]
                factors = all_factors[s, year]
                {forward}
            state, new = states[years{turn}], states[-1 - years % 2]
            value = values[s][b * {lanes} :]
            {horizon}
{reverse}
"""
_REVERSE = """
            for year in range(years - 1, -1, -1):
                market, calendar = block[{first} + year * {stride} :], calendars[year]
                state, factors = states[year], all_factors[s, year]
                later, new = new, states[-1 - year % 2]
                {reverse}
            later, calendar = new, calendars[0]
            {strike}
            for row in range(out.shape[1]):
                out[s, row] += total(sums[row * {lanes} : (row + 1) * {lanes}])
"""


def _source(equations: Equations, loop: trace.Loop, gradient: bool) -> str:
    decisions = [loop.scalar("point", i) for i in range(equations.decisions)]
    falls = [loop.scalar("falls", i) for i in range(equations.assets)]
    market = rebased(tracing.market(equations, loop), [loop.scalar("factors", i) for i in range(3)])
    ops, rows, layout = trace.Symbolic(), partial(tracing.rows, loop), tracing.layout(equations)

    def wanted(state: State) -> list[Value]:
        return [equations.values(state, ops)[0]]

    def strike(state: State, calendar: Calendar) -> State:
        return struck(equations, state, decisions, calendar, falls, ops)

    opening, old, new, last, _ = tracing.trace_year(
        equations, loop, decisions, market, ops, wanted, True, strike
    )
    value = loop.lane("block", 0) * wanted(last)[0]
    horizon, reverse = {loop.cell("value"): value}, ""
    if gradient:

        def back(results: Sequence[Value], inputs: Sequence[Value]) -> str:
            carried = sum(loop.lane("later", row) * x for row, x in enumerate(results))
            found = tracing.slopes(carried, [*inputs, *decisions])
            totals = [loop.lane("sums", row) + x for row, x in enumerate(found[len(inputs) :])]
            return loop.call(rows("new", found[: len(inputs)]) | rows("sums", totals))

        horizon |= rows("new", tracing.slopes(value, old)) | rows("sums", [0.0] * len(decisions))
        reverse = _REVERSE.format(reverse=back(new, old), strike=back(opening, []), **layout)
    return _SOURCE.format(
        opening=loop.call(rows("state", opening)),
        forward=loop.call(rows("new", new)),
        horizon=loop.call(horizon),
        reverse=reverse,
        turn="" if gradient else " % 2",
        **layout,
    )


class Packed(NamedTuple):
    """Some shocks, as the loop's arguments."""

    openings: Array
    calendars: Array
    falls: Array
    factors: Array


class Revalued(NamedTuple):
    """The value to shareholders under each shock, for each unit of opening liability."""

    totals: Array
    """Summed over the scenarios of each batch, (shocks, batches)."""
    scenarios: int
    gradients: Array
    """Those of the means, (shocks, decisions), if they were asked for."""

    @property
    def means(self) -> Array:
        """The mean over the scenarios."""
        return np.asarray(self.totals.sum(axis=1) / self.scenarios)


class Revaluer:
    """A fund's valuation scenarios, drawn once and laid out for the loop."""

    def __init__(self, model: Model, stream: Stream) -> None:
        stream.require_memory()
        self.model, self.stream = model, stream
        self._shared = tracing.arguments(model)

    @cached_property
    def _blocks(self) -> list[Array]:
        def tiles(index: int) -> Array:
            return tracing.tiles(self.model, self.stream.block(index))

        return list(machine.threaded(tiles, range(self.stream.blocks)))

    def pack(self, shocks: Sequence[Shock]) -> Packed:
        """Lay some shocks out, to run them as often as need be."""
        calendars = np.tile(self._shared.calendars, (len(shocks), 1, 1))
        for own, shock in zip(calendars, shocks, strict=True):
            own[:, -shock.policies[0].size :] = shock.policies.reshape(len(own), -1)
        return Packed(
            np.array([flat(shock.opening) for shock in shocks], dtype=float),
            calendars,
            np.array([shock.falls for shock in shocks]),
            np.array([shock.factors for shock in shocks]),
        )

    def run(
        self, shocks: Packed, decisions: Array, gradient: bool = False, most: int | None = None
    ) -> Revalued:
        """Value each shock on all the scenarios, or on the first `most`: a multiple of 256, up to 1,024."""
        equations, (size, years, _) = self.model.equations, shocks.calendars.shape
        kernel = trace.kernel(_source, equations, LANES, [gradient])
        point, count = np.array(decisions, dtype=float), min(self.stream.count, most or np.inf)
        shape = (
            (years + 1 if gradient else 2) + 3,
            max(shocks.openings.shape[1], len(point)) * LANES,
        )

        def run(data: Array) -> tuple[Array, Array]:
            values, slopes = np.empty((size, len(data) * LANES)), np.zeros((size, len(point)))
            kernel(data, *shocks, self._shared.parameters, point, np.empty(shape), values, slopes)
            return batch_totals(values, self.stream.sampling), slopes

        parts = self._blocks
        if most is not None:
            first, each = parts[0][: most // LANES], 2 * BATCHES // LANES
            parts = [first[i : i + each] for i in range(0, len(first), each)]
        totals, slopes = np.zeros((size, 1)), np.zeros((size, len(point)))
        for more, steeper in machine.threaded(run, parts):
            totals, slopes = totals + more, slopes + steeper
        if not np.isfinite(totals).all():
            raise SolverError("The accounts are not finite in some shocked valuation.")
        return Revalued(totals, int(count), slopes / count)
