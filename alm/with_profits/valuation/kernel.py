"""The compiled loop that gives each scenario's present values, block by block as they are drawn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alm.arithmetic import Value
from alm.compiler import trace
from alm.scenarios.paths import Paths
from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.with_profits import tracing
from alm.with_profits.accounts import opening_position
from alm.with_profits.equations import Equations, Market, State
from alm.with_profits.projection import Model

_LANES = 128
_TILES = BLOCK // _LANES

_SOURCE = """
def kernel(returns, rates, yields, all_bonuses, opening, calendars, parameters, point, states, out):
    years = calendars.shape[0]
    for tile in range({tiles}):
        first = tile * {lanes}
        state, bonuses = states[0], all_bonuses[tile]
        {opening}
        for year in range(years):
            earned, risk_free = returns[year][first:], rates[year][first:]
            benchmark = yields[year * {block} + first :]
            state, new = states[year % 2], states[1 - year % 2]
            calendar, outgo = calendars[year], out[year][first:]
            {forward}
        state, outgo, shareholders = states[years % 2], out[years - 1][first:], out[years][first:]
        {horizon}
"""


def _source(equations: Equations, loop: trace.Loop, exits: bool) -> str:
    decisions, ops = [loop.scalar("point", i) for i in range(equations.decisions)], trace.Symbolic()
    returns = [loop.lane("earned", asset * _TILES) for asset in range(equations.assets)]
    yields = loop.lane("benchmark"), loop.lane("benchmark", _TILES)
    market = Market(returns, loop.lane("risk_free"), *yields)

    def wanted(state: State) -> tuple[Value, Value]:
        return equations.values(state, ops)

    year = tracing.trace_year(equations, loop, decisions, market, ops, wanted, exits)
    so_far = {loop.cell("outgo"): year.after.spent - year.after.received}
    shareholders, outgo = wanted(year.before)
    return _SOURCE.format(
        opening=loop.call(tracing.rows(loop, "state", year.opening)),
        forward=loop.call(tracing.rows(loop, "new", year.new) | so_far),
        horizon=loop.call({loop.cell("shareholders"): shareholders, loop.cell("outgo"): outgo}),
        tiles=_TILES,
        lanes=_LANES,
        block=BLOCK,
    )


class Values(NamedTuple):
    """Present values by scenario, for each unit of opening liability."""

    shareholders: Array
    outgo: Array
    """The net outgo up to each year's end, (years, scenarios)."""


def valuer(model: Model, decisions: Array) -> Callable[[Paths], Values]:
    """What values one block of any scenarios that have the model's assets and years."""
    opening, calendars, parameters, exits = tracing.arguments(model)
    kernel = trace.kernel(_source, model.equations, _LANES, [exits])
    years, point = len(calendars), np.array(decisions, dtype=float)

    def whole(part: Array) -> Array:
        """A block with its last scenario repeated to fill it."""
        if (spare := BLOCK - part.shape[-1]) > 0:
            part = np.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, spare)], "edge")
        return np.require(part, float, ["C_CONTIGUOUS", "WRITEABLE"])

    def value(paths: Paths) -> Values:
        assert paths.risk_free is not None
        count = paths.returns.shape[-1]
        yields = (
            np.full((years + 1, BLOCK), np.nan)
            if paths.benchmark is None
            else whole(paths.benchmark)
        )
        classes = opening_position(model.fund, model.run_off, yields[0]).classes
        bonuses = np.array([np.zeros(BLOCK) + each.bonus for each in classes])
        tiled = bonuses.reshape(len(classes), _TILES, _LANES).swapaxes(0, 1).reshape(_TILES, -1)
        market = whole(paths.returns).reshape(years, -1), whole(paths.risk_free), yields.ravel()
        states, out = np.empty((2, len(opening) * _LANES)), np.empty((years + 1, BLOCK))
        kernel(*market, tiled, opening, calendars, parameters, point, states, out)
        return Values(out[-1, :count], out[:-1, :count])

    return value
