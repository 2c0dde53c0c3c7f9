"""Traces one year of the equations for a compiled loop. It holds no equations of its own."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np

from alm.arithmetic import ModelOps, Value
from alm.compiler import trace
from alm.spec import Array
from alm.with_profits.accounts import Class, Position
from alm.with_profits.equations import Calendar, Equations, Market, State
from alm.with_profits.projection import Model
from alm.with_profits.run_off import ClassYear


def flat(node: Any) -> list[Value]:
    """The values in nested tuples, in order."""
    return [x for part in node for x in flat(part)] if isinstance(node, tuple) else [node]


def _like(template: Any, values: Iterator[Value]) -> Any:
    """The reverse of `flat`."""
    if not isinstance(template, tuple):
        return next(values)
    parts = [_like(part, values) for part in template]
    return type(template)(*parts) if hasattr(template, "_fields") else tuple(parts)


def rows(loop: trace.Loop, array: str, values: Sequence[Value], first: int = 0) -> dict[str, Value]:
    """Stores that put values in consecutive rows of an array."""
    return {loop.cell(array, row): value for row, value in enumerate(values, first)}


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
) -> Traced:
    """One year, carrying only what the `wanted` figures depend on.

    The loop reads the arrays `state`, `calendar` and `opening`, and each class's opening bonus from
    the rows of `bonuses`.
    """
    size = equations.classes
    blank = Calendar(0, 0, 0, (ClassYear(0, 0, 0, 0),) * size)
    calendar = _like(blank, (loop.scalar("calendar", i) for i in range(len(flat(blank)))))
    if not exits:
        calendar = calendar._replace(
            classes=tuple(x._replace(exit_rate=0.0) for x in calendar.classes)
        )
    marked = tuple(Class(0, f"{index}", 0) for index in range(size))
    template = State(Position(0, 0, marked), (0,) * (equations.assets if equations.costly else 0))

    symbols = [casadi.SX.sym(f"{place}") for place in range(len(flat(template)))]
    every = _like(template, iter(symbols))
    following = flat(equations.step(every, decisions, market, calendar, ops))

    def reads(values: Sequence[Value]) -> set[int]:
        found = casadi.symvar(casadi.vertcat(*map(casadi.SX, values)))
        return {int(symbol.name()) for symbol in found if symbol.name().isdecimal()}

    needed = reads(wanted(every))
    while more := reads([following[place] for place in needed]) - needed:
        needed |= more
    places = sorted(needed)
    old = {place: loop.lane("state", row) for row, place in enumerate(places)}
    before = _like(template, (old.get(place, 1.0) for place in range(len(symbols))))
    after = equations.step(before, decisions, market, calendar, ops)
    marks = flat(template)
    opening = [
        loop.lane("bonuses", int(marks[x]))
        if isinstance(marks[x], str)
        else loop.scalar("opening", x)
        for x in places
    ]
    return Traced(opening, list(old.values()), [flat(after)[x] for x in places], before, after)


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
        calendars=np.array([flat(calendar) for calendar in model.calendars], dtype=float),
        parameters=np.array(list(trace.parameters(model.equations))),
        exits=any(each.exit_rate for calendar in model.calendars for each in calendar.classes),
    )
