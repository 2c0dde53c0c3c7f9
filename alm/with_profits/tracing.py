"""Traces one year of the equations for a compiled loop. It holds no equations of its own."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import casadi
import numpy as np

from alm.arithmetic import ModelOps, Value
from alm.compiler import trace
from alm.scenarios.paths import Paths
from alm.spec import Array
from alm.with_profits.accounts import Class, Position, opening_position
from alm.with_profits.equations import Calendar, Equations, Market, State
from alm.with_profits.nesting import flat, like
from alm.with_profits.projection import Model
from alm.with_profits.run_off import ClassYear

LANES = 128
"""So many scenarios make a tile. Its rows say whether each is real or padding, and then hold each
class's opening bonus, the opening benchmark, and for each year the returns, the risk-free rate and the
benchmark."""


def rows(loop: trace.Loop, array: str, values: Sequence[Value], first: int = 0) -> dict[str, Value]:
    """Stores that put values in consecutive rows of an array."""
    return {loop.cell(array, row): value for row, value in enumerate(values, first)}


def tiles(model: Model, paths: Paths) -> Array:
    """Scenarios as tiles, one in each row."""
    assert paths.risk_free is not None
    years, _, count = paths.returns.shape
    yields = np.broadcast_to(
        np.nan if paths.benchmark is None else paths.benchmark, (years + 1, count)
    )
    classes = opening_position(model.fund, model.run_off, yields[0]).classes
    rows = [np.ones(count), *(np.zeros(count) + each.bonus for each in classes), yields[0]]
    for year in range(years):
        rows += [*paths.returns[year], paths.risk_free[year], yields[year + 1]]
    whole, rest = divmod(count, LANES)
    data = np.empty((-(-count // LANES), len(rows), LANES))
    for index, row in enumerate(rows):
        data[:whole, index] = row[: whole * LANES].reshape(whole, LANES)
        if rest:
            data[-1, index, :rest] = row[-rest:]
            data[-1, index, rest:] = row[0] if index else 0.0
    return data.reshape(len(data), -1)


def layout(equations: Equations) -> dict[str, int]:
    """Where in a tile the first year's market begins, and how far on each later year's does."""
    rows = {"first": 1 + equations.classes, "stride": equations.assets + 2, "lanes": 1}
    return {name: count * LANES for name, count in rows.items()}


def market(equations: Equations, loop: trace.Loop) -> Market:
    """One year of a tile, which the loop reads from the array `market`."""
    last_benchmark, *returns, risk_free, benchmark = (
        loop.lane("market", row) for row in range(equations.assets + 3)
    )
    return Market(returns, risk_free, last_benchmark, benchmark)


def slopes(total: Value, inputs: Sequence[Value]) -> list[Value]:
    """The gradient of a traced figure."""
    return list(casadi.vertsplit(casadi.gradient(casadi.SX(total), casadi.vertcat(*inputs))))


class Traced(NamedTuple):
    """The parts of the state that are carried: at the start, before a year and after it."""

    opening: list[Value]
    old: list[Value]
    new: list[Value]
    before: State
    after: State


def trace_year(
    equations: Equations,
    loop: trace.Loop,
    decisions: Sequence[Value],
    market: Market,
    ops: ModelOps,
    wanted: Callable[[State], Sequence[Value]],
    exits: bool,
    strike: Callable[[State, Calendar], State] | None = None,
) -> Traced:
    """One year, carrying only what the `wanted` figures depend on.

    The loop reads the arrays `state`, `calendar` and `opening`, and each class's opening bonus from
    the rows of `bonuses`. `strike` changes the opening state, given the first year's calendar.
    """
    size = equations.classes
    blank = Calendar(0, 0, 0, (ClassYear(0, 0, 0, 0),) * size)
    calendar = like(blank, (loop.scalar("calendar", i) for i in range(len(flat(blank)))))
    if not exits:
        calendar = calendar._replace(
            classes=tuple(x._replace(exit_rate=0.0) for x in calendar.classes)
        )
    marked = tuple(Class(0, f"{index}", 0) for index in range(size))
    template = State(Position(0, 0, marked), (0,) * (equations.assets if equations.costly else 0))

    symbols = [casadi.SX.sym(f"{place}") for place in range(len(flat(template)))]
    every = like(template, iter(symbols))
    following = flat(equations.step(every, decisions, market, calendar, ops))

    def reads(values: Sequence[Value]) -> set[int]:
        found = casadi.symvar(casadi.vertcat(*map(casadi.SX, values)))
        return {int(symbol.name()) for symbol in found if symbol.name().isdecimal()}

    needed = reads(wanted(every))
    while more := reads([following[place] for place in needed]) - needed:
        needed |= more
    places = sorted(needed)
    old = {place: loop.lane("state", row) for row, place in enumerate(places)}
    before = like(template, (old.get(place, 1.0) for place in range(len(symbols))))
    after = equations.step(before, decisions, market, calendar, ops)
    marks = flat(template)
    opening = [
        loop.lane("bonuses", int(marks[x]))
        if isinstance(marks[x], str)
        else loop.scalar("opening", x)
        for x in range(len(marks))
    ]
    if strike:
        opening = flat(strike(like(template, iter(opening)), calendar))
    return Traced(
        [opening[x] for x in places],
        list(old.values()),
        [flat(after)[x] for x in places],
        before,
        after,
    )


class Arguments(NamedTuple):
    """What such a loop is given, and whether anybody leaves before maturity."""

    opening: Array
    calendars: Array
    parameters: Array
    exits: bool


def arguments(model: Model) -> Arguments:
    """The parts of a model that all its scenarios share."""
    return Arguments(
        opening=np.array(flat(model.opening(0)), dtype=float),
        calendars=np.array(
            [[*each[:-1], *chain(*each.classes)] for each in model.calendars], dtype=float
        ),
        parameters=np.array(list(trace.parameters(model.equations))),
        exits=any(each.exit_rate for calendar in model.calendars for each in calendar.classes),
    )
