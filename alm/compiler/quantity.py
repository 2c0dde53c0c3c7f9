"""Numbers as a user's rule sees them. Every operator has its one meaning here.

NumPy, Pyomo and CasADi each have their own idea of a comparison, of `%` and of `**`. So a rule is
never handed their objects, but a `Quantity`, which asks only for what they all agree on.
"""

import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from alm.arithmetic import EXACT, ModelOps, Ops, Value
from alm.errors import InputError

Form = Callable[..., Value]
"""A function of a `ModelOps` and of its own kind of values."""

_NUMBERS = (float, int, np.bool_, Real)


def apply(form: Form, *operands: Any, jumps: bool = False, condition: bool = False) -> "Quantity":
    """Work out a form. It is exact, whatever the solver, if every operand is a plain number."""
    ops, steered, values = None, False, []
    for operand in operands:
        if isinstance(operand, (float, int)):
            values.append(float(operand))
            continue
        found = quantity(operand)
        values.append(found.value)
        if not isinstance(found, Known):
            ops, steered = found.ops, steered or found.steered
    if ops is None:
        return Known(form(EXACT, *map(np.float64, values)), condition)
    if jumps and steered:
        ops.jump()
    return Quantity(ops.checked(form, values), ops, steered, condition)


def quantity(value: Any) -> "Quantity":
    """A quantity as it is, or a plain number as one."""
    if isinstance(value, Quantity):
        return value
    if isinstance(value, np.ndarray) and not value.ndim:
        return quantity(value.item())
    if isinstance(value, _NUMBERS):
        return Known(value, isinstance(value, bool | np.bool_))
    if isinstance(value, complex):
        raise InputError("a fractional power of a negative number is complex. Floor the base.")
    raise InputError(f"a {type(value).__name__} stands where one number is needed.")


def _divide(ops: ModelOps, a: Value, b: Value) -> Value:
    return a / (b + 0.0)  # the sum drops the sign of a zero, on which the libraries differ


def _modulo(ops: ModelOps, a: Value, b: Value) -> Value:
    rest = ops.remainder(a, b)
    opposed = ops.where(b < 0, rest > 0, rest < 0)
    return ops.where(opposed, rest + b, rest)


def _floor_divide(ops: ModelOps, a: Value, b: Value) -> Value:
    return ops.floor(_divide(ops, a - _modulo(ops, a, b), b) + 0.5)


def _power(ops: ModelOps, a: Value, b: Value) -> Value:
    return a * a if isinstance(b, float) and b == 2 else ops.raised(a + 0.0, b)


def _operator(form: Form, reflected: bool = False, **kind: bool) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if not isinstance(other, _OPERANDS):
            return NotImplemented
        return apply(form, *((other, self) if reflected else (self, other)), **kind)

    return method


def _both_ways(form: Form, **kind: bool) -> tuple[Callable[[Any, Any], Any], ...]:
    return _operator(form, False, **kind), _operator(form, True, **kind)


def _comparison(test: Callable[[Value, Value], Value]) -> Callable[[Any, Any], Any]:
    return _operator(lambda ops, a, b: ops.indicator(test(a, b)), jumps=True, condition=True)


def _logic(form: Form) -> Callable[..., "Quantity"]:
    def method(*operands: Any) -> "Quantity":
        if not all(quantity(operand).condition for operand in operands):
            raise InputError(
                "&, |, ^ and ~ take comparisons, each in brackets: (a > 1) & (b != 0). For a key "
                "that is true or false, write `not` in place of ~."
            )
        return apply(form, *operands, condition=True)

    return method


class Quantity:
    """A value that differs by scenario or is a symbol. A comparison is 1.0 or 0.0."""

    def __init__(self, value: Value, ops: ModelOps, steered: bool, condition: bool = False) -> None:
        self.value, self.ops, self.condition = value, ops, condition
        self.steered = steered
        """Whether a solver's decisions may move it."""

    __add__, __radd__ = _both_ways(lambda ops, a, b: a + b)
    __sub__, __rsub__ = _both_ways(lambda ops, a, b: a - b)
    __mul__, __rmul__ = _both_ways(lambda ops, a, b: a * b)
    __truediv__, __rtruediv__ = _both_ways(_divide)
    __pow__, __rpow__ = _both_ways(_power)
    __mod__, __rmod__ = _both_ways(_modulo, jumps=True)
    __floordiv__, __rfloordiv__ = _both_ways(_floor_divide, jumps=True)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __and__ = __rand__ = _logic(lambda ops, a, b: a * b)
    __or__ = __ror__ = _logic(lambda ops, a, b: a + b - a * b)
    __xor__ = __rxor__ = _logic(lambda ops, a, b: a + b - 2 * a * b)
    __invert__ = _logic(lambda ops, a: 1 - a)

    def __neg__(self) -> "Quantity":
        return apply(lambda ops, a: -a, self)

    def __pos__(self) -> "Quantity":
        return self

    def __abs__(self) -> "Quantity":
        return apply(lambda ops, a: ops.magnitude(a), self)

    def __bool__(self) -> bool:
        raise InputError(
            "`if`, `and`, `or`, `not`, `max`, `min` and a < b < c do not work on accounts. Use "
            "ops.where, &, |, ~, ops.maximum and ops.minimum."
        )

    def _refuse_conversion(self, *digits: int) -> NoReturn:
        raise InputError(
            "`float`, `int`, `round`, indexing and the functions of `math` do not work on "
            "accounts. Use ops.exp, ops.log, ops.power, ops.floor and ops.where."
        )

    __float__: Any = _refuse_conversion
    __index__: Any = _refuse_conversion
    __round__: Any = _refuse_conversion

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **keys: Any) -> Any:
        if method == "__call__" and not function.signature:
            return _numpy(function, inputs, keys, elementwise=True)
        return _numpy(getattr(function, method), inputs, keys, elementwise=False)

    def __array_function__(self, function: Any, types: Any, inputs: Any, keys: Any) -> Any:
        return _numpy(function, inputs, keys, elementwise=function in _ELEMENTWISE)


class Known(Quantity, float):  # type: ignore[misc]
    """A plain number, such as a key. It is a float too, so `if` and `math` work on it."""

    ops, steered = EXACT, False

    def __new__(cls, value: Any, condition: bool = False) -> "Known":
        return float.__new__(cls, value)

    def __init__(self, value: Any, condition: bool = False) -> None:
        self.value, self.condition = float(self), condition

    __bool__, __float__, __round__ = float.__bool__, float.__float__, float.__round__
    __hash__ = float.__hash__

    def __index__(self) -> int:
        if not self.is_integer():
            raise InputError(f"{self} stands where a whole number is needed.")
        return int(self.value)


_OPERANDS = (Quantity, *_NUMBERS, complex)


class RuleOps(Ops):
    """The functions of `ops`, on quantities."""

    def positive(self, a: Value) -> Value:
        if not quantity(a).steered:  # no solver crosses this corner, so none need round it off
            return self.maximum(a, 0.0)
        return apply(lambda ops, x: ops.positive(x), a)

    def absolute(self, a: Value) -> Value:
        if not quantity(a).steered:
            return abs(quantity(a))
        return apply(lambda ops, x: ops.absolute(x), a)

    def maximum(self, a: Value, b: Value) -> Value:
        return apply(lambda ops, x, y: ops.maximum(x, y), a, b)

    def minimum(self, a: Value, b: Value) -> Value:
        return apply(lambda ops, x, y: ops.minimum(x, y), a, b)

    def log(self, a: Value) -> Value:
        return apply(lambda ops, x: ops.log(x), a)

    def exp(self, a: Value) -> Value:
        return apply(lambda ops, x: ops.exp(x), a)

    def power(self, a: Value, exponent: Value) -> Value:
        return apply(_power, a, exponent)

    def where(self, condition: Value, a: Value, b: Value) -> Value:
        holds, a, b = quantity(condition) != 0, quantity(a), quantity(b)
        if isinstance(holds, Known):
            return a if holds else b
        both = a.condition and b.condition
        return apply(lambda ops, *values: ops.where(*values), holds, a, b, condition=both)

    def floor(self, a: Value) -> Value:
        return apply(lambda ops, x: ops.floor(x), a, jumps=True)


RULE_OPS = RuleOps()


def _clip(a: Value, low: Value, high: Value) -> Value:
    floored = a if low is None else RULE_OPS.maximum(a, low)
    return floored if high is None else RULE_OPS.minimum(floored, high)


def _skipping_nan(choose: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    return lambda a, b: choose(RULE_OPS.where(a == a, a, b), RULE_OPS.where(b == b, b, a))


_NUMPY: dict[Any, Callable[..., Value]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
    np.remainder: operator.mod,
    np.floor_divide: operator.floordiv,
    np.negative: operator.neg,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
    np.bitwise_and: operator.and_,
    np.bitwise_or: operator.or_,
    np.bitwise_xor: operator.xor,
    np.invert: operator.invert,
    np.logical_and: lambda a, b: (a != 0) & (b != 0),
    np.logical_or: lambda a, b: (a != 0) | (b != 0),
    np.logical_not: lambda a: a == 0,
    np.absolute: abs,
    np.fabs: abs,
    np.sign: lambda a: RULE_OPS.where(a == a, (a > 0) - (a < 0), math.nan),
    np.square: lambda a: a * a,
    np.sqrt: lambda a: apply(lambda ops, x: ops.root(x), a),
    np.exp: RULE_OPS.exp,
    np.log: RULE_OPS.log,
    np.floor: RULE_OPS.floor,
    np.ceil: lambda a: -RULE_OPS.floor(-a),
    np.maximum: RULE_OPS.maximum,
    np.minimum: RULE_OPS.minimum,
    np.fmax: _skipping_nan(RULE_OPS.maximum),
    np.fmin: _skipping_nan(RULE_OPS.minimum),
    np.where: RULE_OPS.where,
    np.clip: _clip,
}
_ELEMENTWISE = (np.where, np.clip, np.interp, np.select, np.round, np.isclose, np.nan_to_num)


def _numpy(function: Any, inputs: Any, keys: dict[str, Any], elementwise: bool) -> Any:
    """A NumPy function of quantities. Those that symbols lack still work on plain values."""
    if function in _NUMPY and not keys and not any(map(_is_sequence, inputs)):
        return _NUMPY[function](*(x if x is None else quantity(x) for x in inputs))
    varying: list[Quantity] = []

    def plain(x: Any) -> Any:
        if isinstance(x, list | tuple):
            return [plain(item) for item in x]
        if not isinstance(x, Quantity):
            return x
        if not isinstance(x, Known):
            varying.append(x)
        return x.value != 0 if x.condition and function is np.select else x.value

    values, keys = plain(inputs), {key: plain(x) for key, x in keys.items()}
    if not varying:
        result = function(*values, **keys)
        return quantity(result) if isinstance(result, _NUMBERS) else result
    if not elementwise or not all(isinstance(x.value, np.ndarray) for x in varying):
        raise InputError(
            f"NumPy's {function.__name__} does not work on accounts. Write it with arithmetic "
            "and the functions of `ops`."
        )
    result = function(*values, **keys)
    steered = any(x.steered for x in varying)
    return Quantity(result.astype(float), varying[0].ops, steered, result.dtype == bool)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
