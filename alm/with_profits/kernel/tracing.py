"""Traces the opening, one year and the horizon, with their derivatives, into the loop's template."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Any, NamedTuple

from alm.arithmetic import Value
from alm.compiler.passes import Cell, Passes, cells
from alm.compiler.symbols import (
    Axis,
    SmoothSymbolic,
    Symbol,
    Symbolic,
    gradient,
    in_order,
    moved_by,
)
from alm.compiler.trace import Loop
from alm.with_profits.accounts import (
    Calendar,
    Cohort,
    CohortYear,
    Flow,
    Holding,
    Ledger,
    Market,
    Position,
    State,
)
from alm.with_profits.bond_market import (
    AssetTerms,
    BondTerms,
    Schedule,
    SlotTerms,
    instant,
    with_bonds,
)
from alm.with_profits.equations import Equations
from alm.with_profits.kernel.layout import Request, flat
from alm.with_profits.rules import market_bonus

_SLOW = {"sqrt", "exp", "log", "power"}
"""The way back reads the results of these from the way out."""

# Going forwards only, two rows of `tape` take turns. For a gradient there is a row for each year,
# and the derivatives with respect to the state take turns in `adjoints`.
_TEMPLATE = """
def kernel(
    tiles, openings, calendars, curves, all_falls, points, index, schedules, parameters,
    all_prices, tape, adjoints, scratch, all_sums, all_yearly,
):
    years, slots = calendars.shape[1], all_sums.shape[1]
    for t in range(len(tiles)):
        tile = tiles[t]
        {prices}
        for r in range(len(index)):
            opening, own_calendars = openings[index[r, 0]], calendars[index[r, 1]]
            own_curves, falls = curves[index[r, 2]], all_falls[index[r, 3]]
            point, sums = points[index[r, 4]], all_sums[r, t % slots]
            own_yearly, calendar, new = all_yearly[r, t % slots], own_calendars[0], tape[0]
            {ledger}
            {opening}
            for year in range(years):
                {this_year}
                state, new = new, tape[(year + 1){turn}]
                {forward}
            state, earlier = new, adjoints[years % 2]
            {clear}
            {horizon}
            {reverse}
"""
_THIS_YEAR = """market = tile[1 + year * {stride} :]
                calendar, curve, yearly = own_calendars[year], own_curves[year], own_yearly[year]
                {schedule}"""
_SCHEDULE = "schedule, prices = schedules[year + 1], all_prices[year]"
_PRICES = """for year in range(years):  # once for all the runs
            market = tile[1 + year * {stride} :]
            {schedule}
            {call}"""
_LEDGER = "schedule, held = schedules[0], opening[{first} + {each} * int(calendar[{size}]) :]"
_REVERSE = """for year in range(years - 1, -1, -1):
                {this_year}
                state, ahead, later, earlier = tape[year], state, earlier, adjoints[year % 2]
                {year}
            later, calendar = earlier, own_calendars[0]
            {schedule}
            {opening}"""


class Compiled(NamedTuple):
    """The loop, and the places that it uses in each array."""

    kernel: Any
    places: dict[str, list[Cell]]


def compile_loop(equations: Equations, loop: Loop, request: Request, exits: bool) -> Compiled:
    """The loop for a request. Without `exits`, nobody leaves before maturity but by dynamic lapses."""
    source = _Tracer(equations, loop, request, exits).source()
    return Compiled(loop.compiled(source), loop.places())


def _like(node: Any, values: Iterator[Value]) -> Any:
    """The reverse of `flat`."""
    if isinstance(node, dict):
        return {key: _like(part, values) for key, part in node.items()}
    if not isinstance(node, tuple):
        return None if node is None else next(values)
    return getattr(node, "_make", tuple)([_like(part, values) for part in node])


def _rebased(market: Market, curve: Sequence[Value]) -> Market:
    """A year of a scenario, on another curve."""
    growth, before, after = curve
    return market._replace(
        returns=[x * growth + (growth - 1) for x in market.returns],
        risk_free=market.risk_free * growth + (growth - 1),
        last_benchmark=market.last_benchmark * before + (before - 1),
        benchmark=market.benchmark * after + (after - 1),
    )


class _Tracer:
    """One cohort's symbols stand for every cohort's, and one slot's for every slot's."""

    def __init__(self, equations: Equations, loop: Loop, request: Request, exits: bool) -> None:
        self.equations, self.loop, self.request = equations, loop, request
        self.axis = Axis() if equations.several_cohorts else None
        point = self._shared("point", equations.decisions + 3 + len(request.blended))
        self.decisions = point[: equations.decisions]
        self.threshold, self.scale, smoothing, *self.blend = point[equations.decisions :]
        self.ops = SmoothSymbolic(smoothing) if request.smooth else Symbolic()
        self.real = loop.lane("tile", 0)
        self.calendar = self._calendar(exits)
        last, *returns, cash, benchmark = (
            loop.lane("market", row) for row in range(equations.assets + 3)
        )
        self.market = Market(returns, cash, last, benchmark)
        self.bonds = [Axis() for kind in equations.types if kind == "bond"]
        self.schedule, self.prices = self._schedule(), {}
        if equations.types:
            self.prices = {
                Cell("prices", 0, True, x.live.axis, 1): x.price(benchmark, self.ops)
                for x in self.schedule.slots.values()
            }
            prices = [{0: self._price(axis)} for axis in self.bonds]
            self.market = with_bonds(self.market, equations.types, self.schedule, prices, self.ops)
        if request.shocked:
            self.market = _rebased(self.market, self._shared("curve", 3))

    def source(self) -> str:
        """The template, with its loops."""
        opening, before, after = self._states()
        starts = dict(zip(flat(before), flat(opening), strict=True))
        ends = dict(zip(flat(before), flat(after), strict=True))
        figures = self._figures(before)
        yearly = [attrgetter(name)(after) for name in self.request.yearly]
        carried = _needed([*figures.values(), *yearly], ends)
        kept = self._worth_keeping(carried, ends) if self.request.blended else []
        tape = cells("new", [*carried, *kept])
        self.loop.loads |= {x: tape[x]._replace(array="state") for x in carried}
        stored = {tape[x]: ends[x] for x in carried} | {tape[x]: x for x in kept}
        horizon = self._added("sums", (self.real * x for x in figures.values()))
        year = {"stride": self.equations.assets + 2, "schedule": _SCHEDULE if before.ledger else ""}
        this_year, reverse = _THIS_YEAR.format(**year), ""
        prices = _PRICES.format(call=self.loop.call(self.prices), **year) if self.prices else ""
        sizes = {"each": len(Cohort._fields), "size": len(Calendar._fields) - 1}
        if self.request.blended:
            moved = self._moved(carried, starts, ends)
            later = {x: self.loop.read(cell) for x, cell in cells("later", moved).items()}
            blend = zip(self.request.blended, self.blend, strict=True)
            horizon |= self._slopes([(figures[name], self.real * x) for name, x in blend], moved)
            given = {
                x: cell._replace(array="ahead")
                for cell, x in stored.items()
                if isinstance(x, Symbol) and x.operands and x.by_scenario and x.axis is cell.axis
            }
            back = self._slopes([(ends[x], later[x]) for x in moved], moved)
            reverse = _REVERSE.format(
                this_year=this_year,
                schedule="schedule = schedules[0]" if before.ledger else "",
                year=self.loop.call(back, given, late=True),
                opening=self.loop.call(self._slopes([(starts[x], later[x]) for x in moved], [])),
            )
        return _TEMPLATE.format(
            prices=prices,
            ledger=_LEDGER.format(first=self._shared_opening, **sizes) if before.ledger else "",
            opening=self.loop.call({tape[x]: starts[x] for x in carried}),
            this_year=this_year,
            turn="" if reverse else " % 2",
            forward=self.loop.call(stored | self._added("yearly", (self.real * x for x in yearly))),
            clear="adjoints.fill(0.0)"
            if reverse and (self.axis or self.bonds)
            else "",  # for those not live
            horizon=self.loop.call(horizon),
            reverse=reverse,
        )

    def _shared(self, array: str, count: int) -> list[Value]:
        return [self.loop.scalar(array, place) for place in range(count)]

    def _own(self, array: str, first: int, count: int) -> list[Value]:
        return self._on(self.axis, array, first, count, count)

    def _on(
        self, axis: Axis | None, array: str, first: int, count: int, stride: int
    ) -> list[Value]:
        return [self.loop.read(Cell(array, first + i, False, axis, stride)) for i in range(count)]

    def _by_bond(self, array: str, first: int, count: int, more: int = 0) -> list[list[Value]]:
        """Each bond asset's numbers in a slot, which holds `more` besides."""
        stride = more + count * len(self.bonds)
        return [
            self._on(x, array, first + i * count, count, stride) for i, x in enumerate(self.bonds)
        ]

    def _schedule(self) -> Schedule:
        """Each bond asset has an axis of its own, so that a short one skips the far slots."""
        each, shared, own = (len(x._fields) for x in (AssetTerms, SlotTerms, BondTerms))
        size, *values = self._shared("schedule", first := 1 + len(self.equations.types) * each)
        assets = [AssetTerms(*values[i : i + each]) for i in range(0, len(values), each)]
        if not self.bonds:
            return Schedule(assets, {}, [])
        slot = SlotTerms(
            *self._on(Axis(), "schedule", first, shared, shared + own * len(self.bonds))
        )
        bonds = [BondTerms(*x) for x in self._by_bond("schedule", first + shared, own, shared)]
        for live in (slot.live, *(x.live for x in bonds)):
            loads = self.loop.loads
            loads[live.axis.size], loads[live.axis.live] = loads[size], loads[live]
        return Schedule(assets, {0: slot}, [{0: x} for x in bonds])

    def _price(self, axis: Axis) -> Value:
        """A slot's. Another curve multiplies it by a ratio."""
        price = self.loop.read(Cell("prices", 0, True, axis, 1))
        return price * self._on(axis, "curve", 3, 1, 1)[0] if self.request.shocked else price

    def _ledger(self, amounts: Iterable[Value], flows: Iterable[Sequence[Value]]) -> Ledger:
        """One with these amounts in order, and one slot's flows for each bond asset."""
        holdings = (Holding(0.0, 0.0),) * self.equations.assets
        empty = Ledger(holdings, (0.0,) * len(self.bonds), (), 0.0, 0.0, 0.0)
        filled: Ledger = _like(empty, iter(amounts))
        return filled._replace(flows=tuple({0: Flow(*x)} for x in flows))

    @property
    def _shared_opening(self) -> int:
        """How many numbers come before the cohorts' in `opening_rows`."""
        equations = self.equations
        return 2 + (
            len(flat(self._ledger(repeat(0.0), [])))
            if equations.types
            else equations.assets * equations.costly
        )

    def _calendar(self, exits: bool) -> Calendar:
        *shared, size = self._shared("calendar", first := len(Calendar._fields))
        known = CohortYear(*self._own("calendar", first, len(CohortYear._fields)))
        if self.axis:
            loads = self.loop.loads
            loads[self.axis.size], loads[self.axis.live] = loads[size], loads[known.in_force]
        return Calendar._make([*shared, {0: known if exits else known._replace(exit_rate=0.0)}])

    def _opening(self) -> State:
        equations, count = self.equations, self._shared_opening
        assets, equity, *held = self._shared("opening", count)
        own, exact = Cohort(*self._own("opening", count, len(Cohort._fields))), Symbolic()
        matching = market_bonus(
            self.loop.lane("tile", 1), self.calendar.cohorts[0].guarantee, exact
        )
        own = own._replace(
            bonus=exact.where(own.bonus == own.bonus, own.bonus, matching), guaranteed=own.liability
        )
        state = State(Position(assets, equity, {0: own}), tuple(held))
        if equations.types:
            state = State(state.position, (), self._ledger(held, self._by_bond("held", 0, 2)))
        if not self.request.shocked:
            return state
        falls = self._shared("falls", equations.assets)
        shocks = [{0: x} for x in self._by_bond("falls", equations.assets, 3)]
        shock = instant(falls, equations.types, self.schedule, shocks)
        state = equations.after_asset_shock(state, self.decisions, shock, self.calendar, self.ops)
        return equations.after_mass_lapse(state, self.calendar, self.ops)

    def _states(self) -> tuple[State, State, State]:
        """The state at the start, before a year and after it. What no year changes is not carried."""
        opening = self._opening()
        before = _like(opening, (Symbol() for _ in flat(opening)))
        own = Cohort(*(Symbol(axis=self.axis) for _ in Cohort._fields))
        before = before._replace(position=before.position._replace(cohorts={0: own}))
        if before.ledger:
            flows = tuple({0: Flow(Symbol(axis=x), Symbol(axis=x))} for x in self.bonds)
            before = before._replace(ledger=before.ledger._replace(flows=flows))

        def step(state: State) -> State:
            return self.equations.step(state, self.decisions, self.market, self.calendar, self.ops)

        rows = zip(flat(opening), flat(before), flat(step(before)), strict=True)
        fixed = (
            x if new is old and not getattr(x, "operands", ()) else old for x, old, new in rows
        )
        before = _like(before, fixed)
        return opening, before, step(before)

    def _figures(self, final: State) -> dict[str, Value]:
        outcomes = self.equations.outcomes(final, self.scale, self.threshold, self.ops)
        found = outcomes._asdict() | self.equations.values(final, self.ops)._asdict()
        return {name: found[name] for name in self.request.figures}

    def _worth_keeping(self, carried: list[Symbol], ends: dict[Symbol, Value]) -> list[Symbol]:
        """What the way back should read from the way out, and not work out again."""
        places, results = cells("new", carried), dict.fromkeys(ends[x] for x in carried)
        passes = Passes({places[x]: ends[x] for x in carried}, self.loop.loads | places)
        slow = (x for x in in_order(results) if x.by_scenario and x.operation in _SLOW)
        return [x for x in dict.fromkeys([*passes.handed_on, *slow]) if x not in results]

    @property
    def _variables(self) -> dict[Symbol, Cell]:
        """What the slopes are in, and where each is added up."""
        if names := self.request.in_policies:
            known = [getattr(self.calendar.cohorts[0], name) for name in names]
            places = (Cell("yearly", row, True, self.axis, len(names)) for row in range(len(names)))
            return dict(zip(known, places, strict=True))
        rows = enumerate([*self.decisions, self.threshold], len(self.request.figures))
        return {x: Cell("sums", row) for row, x in rows}

    def _moved(
        self, carried: list[Symbol], starts: dict[Symbol, Value], ends: dict[Symbol, Value]
    ) -> list[Symbol]:
        """The parts of the state that the variables move."""
        found: list[Symbol] = []
        while True:
            moved = moved_by([*self._variables, *found], [*starts.values(), *ends.values()])
            more = [x for x in carried if starts[x] in moved or ends[x] in moved]
            if len(more) == len(found):
                return found
            found = more

    def _slopes(
        self, weighted: list[tuple[Value, Value]], state: list[Symbol]
    ) -> dict[Cell, Value]:
        """Stores that hand back the slopes in the state, and add up those in the variables."""
        found = gradient(weighted, [*state, *self._variables])
        places = cells("earlier", state)
        stores = {places[x]: slope for x, slope in zip(state, found, strict=False)}
        for cell, slope in zip(self._variables.values(), found[len(state) :], strict=True):
            if isinstance(slope, Symbol):
                stores[cell] = self.loop.read(cell) + slope
        return stores

    def _added(self, array: str, values: Iterable[Value]) -> dict[Cell, Value]:
        return {Cell(array, row): self.loop.lane(array, row) + x for row, x in enumerate(values)}


def _needed(results: list[Value], ends: dict[Symbol, Value]) -> list[Symbol]:
    """The parts of the state that the results depend on, after any number of years."""
    found: dict[Symbol, None] = {}
    while more := [x for x in in_order(results) if x in ends and x.by_scenario and x not in found]:
        found |= dict.fromkeys(more)
        results = [ends[x] for x in more]
    return list(found)
