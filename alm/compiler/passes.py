"""Turns symbols into machine code for one tile of scenarios.

A total cannot be used until every element has been added to it. So the work is cut into passes,
which take turns: one over the scenarios for what the elements share, then one over the elements
and their scenarios. What one pass leaves to another goes through the array `scratch`.

The instructions are on vectors from the start, so no loop depends on LLVM to vectorise it.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from numba.core import cgutils

from alm.arithmetic import Value
from alm.compiler.instructions import FLOAT, INTEGER, Register, instruction
from alm.compiler.symbols import Axis, Symbol, in_order


class Cell(NamedTuple):
    """A place in a flat array: one number, or a row with one for each scenario of the tile."""

    array: str
    row: int
    by_scenario: bool = True
    axis: Axis | None = None
    stride: int = 0
    """How many rows further on the next element's place is."""


def cells(array: str, symbols: Sequence[Symbol]) -> dict[Symbol, Cell]:
    """Rows for some symbols: first those on no axis, and then one element's after another's."""
    shared, own = [x for x in symbols if not x.axis], [x for x in symbols if x.axis]
    return {
        x: Cell(array, row, x.by_scenario, x.axis, len(own) if x.axis else 0)
        for row, x in enumerate(shared + own)
    }


def rows_needed(places: Sequence[Cell], elements: int) -> int:
    """How many rows an array needs to hold these places, for so many elements."""
    return max((x.row + 1 + (elements - 1) * x.stride for x in places), default=1)


Pass = tuple[int, Axis | None]
"""A pass's turn, which is odd if it is over an axis, and that axis."""


def _at_or_after(turn: int, axis: Axis | None) -> int:
    return turn + (turn + bool(axis)) % 2


class Passes:
    """Assigns values to cells, given the cells that hold the inputs.

    Each result is worked out as soon as it can be; or if `late`, in the last pass that suits it,
    which leaves less to hand on in a derivative.
    """

    def __init__(
        self, stores: Mapping[Cell, Value], loads: Mapping[Symbol, Cell], late: bool = False
    ) -> None:
        self.stores = dict(stores)
        axes = {x.summed_over for x in in_order(stores.values(), loads)} | {x.axis for x in stores}
        self._order = in_order(stores.values(), loads)
        used = [*self._order, *(x for axis in axes if axis for x in (axis.size, axis.live))]
        self.loads = {x: loads[x] for x in used if x in loads}
        self._worked = [x for x in self._order if x not in loads and x.by_scenario]
        self._home: dict[Symbol | Cell, Pass] = {}
        self.handed_on = self._schedule(late)
        """The symbols that one pass works out and a later one reads."""
        placed = {x: cell for cell, x in stores.items() if isinstance(x, Symbol)}
        self._stored = {x: cell for x, cell in placed.items() if x.axis is cell.axis}
        self.scratch = cells("scratch", [x for x in self.handed_on if not self._is_stored(x)])
        places = [*self.stores, *self.loads.values(), *self.scratch.values()]
        self.arrays = sorted({cell.array for cell in places})

    def _is_stored(self, symbol: Symbol) -> bool:
        """Whether later passes can read it from the cell that it is assigned to."""
        cell = self._stored.get(symbol)
        return cell is not None and self._home[cell] == self._home[symbol]

    def _schedule(self, late: bool) -> list[Symbol]:
        ready: dict[Symbol, int] = defaultdict(int)

        def earliest(operands: Sequence[Value], axis: Axis | None) -> int:
            turns = (
                ready[x] + bool(x.summed_over and x not in self.loads) for x in _symbols(operands)
            )
            return _at_or_after(max(turns, default=0), axis)

        for x in self._worked:
            ready[x] = earliest(x.operands, x.summed_over or x.axis)
        turns = {cell: earliest([x], cell.axis) for cell, x in self.stores.items()}
        last = max(turns.values())
        readers: dict[Symbol, list[Pass]] = defaultdict(list)
        for cell, value in self.stores.items():
            turn = _at_or_after(last - 1, cell.axis) if late else turns[cell]
            self._home[cell] = turn, cell.axis
            for x in _symbols([value]):
                readers[x].append(self._home[cell])
        for x in reversed(self._worked):
            axis, first = x.summed_over or x.axis, min(turn for turn, _ in readers[x])
            turn = _at_or_after(first - 1 - bool(x.summed_over), axis)
            self._home[x] = ready[x] if x.summed_over and not late else turn, axis
            for operand in _symbols(x.operands):
                readers[operand].append(self._home[x])
        return [x for x in self._worked if set(readers[x]) != {self._home[x]}]

    def listing(self) -> str:
        """A text that differs whenever the machine code would."""
        names: dict[Any, int] = {}

        def name(x: Any) -> Any:
            if isinstance(x, tuple):
                return tuple(map(name, x))
            return names.setdefault(x, len(names)) if isinstance(x, Symbol | Axis) else repr(x)

        steps: list[Any] = [
            (x, x.operation, x.operands, x.literal, self._home.get(x)) for x in self._order
        ]
        steps += [(x, cell) for x, cell in sorted(self.loads.items(), key=lambda x: x[1][:2])]
        steps += [(cell, x, self._home[cell]) for cell, x in self.stores.items()]
        return repr(name(tuple(steps)))

    def emit(self, builder: Any, arrays: Mapping[str, Any], lanes: int, width: int) -> None:
        """Write the code for a tile of `lanes` scenarios, `width` at a time."""
        for turn in sorted(dict.fromkeys(self._home.values()), key=lambda turn: turn[0]):
            work = [x for x in self._worked if self._home[x] == turn]
            places = {x: self.scratch.get(x) or self._stored[x] for x in self.handed_on}
            totals = [x for x in work if x.summed_over]
            stores = {cell: x for cell, x in self.stores.items() if self._home[cell] == turn}
            stores |= {self.scratch[x]: x for x in work if x in self.scratch}
            code = _Code(builder, arrays, lanes, width)
            for x in totals:
                with code.scenarios():
                    code.store(places[x], 0.0)
            loads = self.loads | {x: cell for x, cell in places.items() if self._home[x] != turn}
            for x in totals:
                so_far = Symbol()
                loads[so_far], stores[places[x]] = places[x], so_far + x.operands[0]
            with code.elements(turn[1], loads):
                code.run(stores, loads)


def _symbols(values: Sequence[Value]) -> Iterator[Symbol]:
    return (x for x in values if isinstance(x, Symbol))


class _Code:
    """Writes the loops of one pass."""

    def __init__(self, builder: Any, arrays: Mapping[str, Any], lanes: int, width: int) -> None:
        self._builder, self._arrays, self._lanes, self._width = builder, arrays, lanes, width
        self._element = self._lane = INTEGER(0)
        self._zero = Register(builder, FLOAT(0.0))
        self._zeros = self._zero.spread(width)
        self._values: dict[Symbol, Register] = {}

    @contextmanager
    def elements(self, axis: Axis | None, loads: Mapping[Symbol, Cell]) -> Iterator[None]:
        """A loop over the live elements."""
        if axis is None:
            yield
            return
        size = self._builder.fptosi(self._load(loads[axis.size]).value, INTEGER)
        with cgutils.for_range(self._builder, size) as loop:
            self._element = loop.index
            with self._builder.if_then((self._load(loads[axis.live]) != 0.0).value):
                yield

    @contextmanager
    def scenarios(self) -> Iterator[None]:
        """A loop over the tile."""
        with cgutils.for_range(self._builder, INTEGER(self._lanes // self._width)) as loop:
            self._lane = self._builder.mul(loop.index, INTEGER(self._width))
            yield

    def run(self, stores: Mapping[Cell, Value], loads: Mapping[Symbol, Cell]) -> None:
        """Work out what all scenarios share, and then the rest for each."""
        order = in_order(stores.values(), loads)
        for x in (x for x in order if not x.by_scenario):
            self._work_out(x, loads)
        with self.scenarios():
            for x in (x for x in order if x.by_scenario):
                self._work_out(x, loads)
            for cell, value in stores.items():
                self.store(cell, value)

    def store(self, cell: Cell, value: Value) -> None:
        """Assign a value that has been worked out."""
        self._builder.store(self._operand(value, True).value, self._address(cell), align=8)

    def _work_out(self, x: Symbol, loads: Mapping[Symbol, Cell]) -> None:
        if x in loads:
            self._values[x] = self._load(loads[x])
        else:
            operands = [self._operand(operand, x.by_scenario) for operand in x.operands]
            self._values[x] = instruction(x.operation, operands, x.literal)

    def _operand(self, value: Value, by_scenario: bool) -> Register:
        if not isinstance(value, Symbol):
            return (self._zeros if by_scenario else self._zero).like(float(value))
        found = self._values[value]
        return found.spread(self._width) if by_scenario and not found.width else found

    def _load(self, cell: Cell) -> Register:
        return self._zero.holding(self._builder.load(self._address(cell), align=8))

    def _address(self, cell: Cell) -> Any:
        row = self._zero.holding(self._element) * cell.stride + cell.row
        if not cell.by_scenario:
            return self._builder.gep(self._arrays[cell.array], [row.value], inbounds=True)
        place = row * self._lanes + row.holding(self._lane)
        address = self._builder.gep(self._arrays[cell.array], [place.value], inbounds=True)
        return self._builder.bitcast(address, self._zeros.value.type.as_pointer())
