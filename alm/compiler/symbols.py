"""Symbols, which record the arithmetic that is done on them, and its reverse derivative.

An array, such as a fund's cohorts or a bond's years, is traced as one element that stands for all.
Whatever is worked out from that element is on its `Axis`, until `total` adds it up.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NoReturn
from weakref import WeakValueDictionary

import numpy as np

from alm.arithmetic import EXACT, ModelOps, Smooth, Value, over_elements

_literal: ContextVar[bool] = ContextVar("literal", default=False)
_made: WeakValueDictionary[tuple[Any, ...], "Symbol"] = WeakValueDictionary()


class Axis:
    """The elements of an array. A loop runs over `size` of them, and skips those not `live`."""

    def __init__(self) -> None:
        self.size, self.live = Symbol(by_scenario=False), Symbol(by_scenario=False, axis=self)


def _operator(operation: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if not isinstance(other, Symbol | float | int | np.number):
            return NotImplemented
        return apply(operation, *((other, self) if reflected else (self, other)))

    return method


class Symbol:
    """An input, or the result of one operation."""

    def __init__(
        self,
        operation: str = "input",
        operands: tuple[Value, ...] = (),
        by_scenario: bool = True,
        axis: Axis | None = None,
    ) -> None:
        self.operation, self.operands = operation, operands
        self.by_scenario, self.axis = by_scenario, axis
        self.literal = _literal.get()
        """Whether it is part of a user's rule, and so must be rounded just as NumPy rounds it."""
        self.summed_over: Axis | None = None

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __lt__, __gt__ = _operator("less"), _operator("less", True)
    __le__, __ge__ = _operator("less_equal"), _operator("less_equal", True)
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __hash__ = object.__hash__
    __array_ufunc__ = None

    def __neg__(self) -> Value:
        return apply("negative", self)

    def __abs__(self) -> Value:
        return apply("absolute", self)

    def __bool__(self) -> NoReturn:
        raise TypeError("a traced value is neither true nor false")


def apply(operation: str, *operands: Value) -> Value:
    """An operation, by its name in NumPy. The same operation on the same operands is one symbol."""
    operands = tuple(x if isinstance(x, Symbol) else float(x) for x in operands)
    symbols = [x for x in operands if isinstance(x, Symbol)]
    if not symbols:
        with np.errstate(all="ignore"):
            return float(getattr(np, operation)(*operands))
    if not _literal.get() and (simpler := _simplified(operation, *operands)) is not None:
        return simpler
    axes = {x.axis for x in symbols if x.axis}
    if len(axes) > 1:
        raise TypeError("it combines the elements of two arrays")
    key = (
        operation,
        _literal.get(),
        *(id(x) if isinstance(x, Symbol) else x.hex() for x in operands),
    )
    by_scenario = any(x.by_scenario for x in symbols)
    return _made.setdefault(key, Symbol(operation, operands, by_scenario, next(iter(axes), None)))


def _simplified(operation: str, a: Value, b: Value = None, *rest: Value) -> Value | None:
    """The same with less work, as long as all is finite."""
    if operation == "where" and isinstance(a, float):
        return b if a else rest[0]
    if operation in ("add", "multiply") and isinstance(a, float):
        a, b = b, a
    if isinstance(b, float):
        if (operation, b) in (("add", 0), ("subtract", 0), ("multiply", 1), ("divide", 1)):
            return a
        if (operation, b) == ("multiply", 0):
            return 0.0
        if (operation, b) == ("power", 2):
            return a * a
    if operation == "divide" and isinstance(a, float) and a == 0:
        return 0.0
    if operation == "divide" and is_by_scenario(a) and not is_by_scenario(b):
        return a * (1 / b) if isinstance(b, Symbol) or b else None
    return None


def is_by_scenario(value: Value) -> bool:
    """Whether it may differ from one scenario to the next."""
    return isinstance(value, Symbol) and value.by_scenario


def summed(value: Value, axis: Axis | None) -> Value:
    """The total over the live elements of an axis."""
    if axis is None or (isinstance(value, float) and not value):
        return value
    found = Symbol("total", (value,))
    found.summed_over = axis
    return _made.setdefault(("total", id(value), id(axis)), found)


over_elements.register(Symbol, lambda value: summed(value, value.axis))


def in_order(results: Iterable[Value], given: Container[Symbol] = ()) -> list[Symbol]:
    """Every symbol that the results need, each after its operands. It stops at those `given`."""
    found: dict[Symbol, None] = {}
    waiting = [(x, False) for x in results][::-1]
    while waiting:
        symbol, ready = waiting.pop()
        if not isinstance(symbol, Symbol) or symbol in found:
            continue
        if ready or symbol in given:
            found[symbol] = None
        else:
            waiting += [(symbol, True), *((x, False) for x in reversed(symbol.operands))]
    return list(found)


def moved_by(inputs: Iterable[Symbol], results: Iterable[Value]) -> dict[Symbol, None]:
    """The inputs, and then in order the symbols on the way to the results that depend on them."""
    moved = dict.fromkeys(inputs)
    for symbol in in_order(results):
        if any(isinstance(x, Symbol) and x in moved for x in symbol.operands):
            moved[symbol] = None
    return moved


def _where(condition: Value, a: Value, b: Value) -> Value:
    return apply("where", condition, a, b)


def _passed_back(y: Symbol, slope: Value) -> Sequence[Value]:
    """For each operand of y, its part of the slope in y. An operation that only jumps passes none."""
    a, b, *_ = *y.operands, None
    rules: dict[str, Callable[[], Sequence[Value]]] = {
        "add": lambda: (slope, slope),
        "subtract": lambda: (slope, -slope),
        "multiply": lambda: (slope * b, slope * a),
        "divide": lambda: (slope / b, -(slope / b) * y),
        "power": lambda: (slope * b * apply("power", a, b - 1), slope * y * apply("log", a)),
        "fmod": lambda: (slope, slope * (y - a) / b),
        "maximum": lambda: (_where(a > b, slope, 0), _where(a > b, 0, slope)),
        "minimum": lambda: (_where(a < b, slope, 0), _where(a < b, 0, slope)),
        "where": lambda: (0.0, _where(a, slope, 0), _where(a, 0, slope)),
        "negative": lambda: (-slope,),
        "absolute": lambda: (slope * ((a > 0) - (a < 0)),),
        "sqrt": lambda: (0.5 * slope / y,),
        "exp": lambda: (slope * y,),
        "log": lambda: (slope / a,),
        "total": lambda: (slope,),
    }
    parts = rules.get(y.operation, tuple)()
    # A rule may have infinity or NaN on the side of a `where` that is not taken.
    return [_where(slope != 0, x, 0) for x in parts] if y.literal else parts


def gradient(weighted: Iterable[tuple[Value, Value]], inputs: Sequence[Symbol]) -> list[Value]:
    """The slopes of Σ result·weight in the inputs. A weight on an axis counts once for each element."""
    weighted = list(weighted)
    moved = moved_by(inputs, (result for result, _ in weighted))
    parts: dict[Symbol, dict[Axis | None, Value]] = defaultdict(lambda: defaultdict(float))
    slopes: dict[Symbol, Value] = {}

    def add(symbol: Value, part: Value, axis: Axis | None) -> None:
        if isinstance(symbol, Symbol) and symbol in moved:
            parts[symbol][None if symbol.axis else axis] += part

    for result, weight in weighted:
        add(result, weight, getattr(weight, "axis", None))
    for symbol in reversed(moved):
        slopes[symbol] = slope = sum((summed(x, axis) for axis, x in parts[symbol].items()), 0.0)
        if symbol.operands and (isinstance(slope, Symbol) or slope):
            for operand, part in zip(symbol.operands, _passed_back(symbol, slope), strict=False):
                add(operand, part, symbol.summed_over or symbol.axis)
    return [slopes[x] for x in inputs]


def _traced(operation: str) -> Callable[..., Value]:
    return lambda self, *operands: apply(operation, *operands)


class Symbolic(ModelOps):
    """Exact arithmetic on symbols."""

    maximum, minimum, magnitude = _traced("maximum"), _traced("minimum"), _traced("absolute")
    log, exp, root, raised = _traced("log"), _traced("exp"), _traced("sqrt"), _traced("power")
    where, floor, remainder = _traced("where"), _traced("floor"), _traced("fmod")

    def power(self, a: Value, exponent: Value) -> Value:
        return self.exp(exponent * self.log(a))

    def indicator(self, comparison: Value) -> Value:
        return comparison

    def is_symbol(self, value: object) -> bool:
        return isinstance(value, Symbol)

    @contextmanager
    def literally(self) -> Iterator[None]:
        before = _literal.set(True)
        try:
            with EXACT.literally():
                yield
        finally:
            _literal.reset(before)


class SmoothSymbolic(Smooth, Symbolic):
    """Arithmetic on symbols, with its corners rounded off."""

    root = Symbolic.root
