"""Each operation as LLVM's instructions, on one number or on a vector of scenarios.

The C library's exp and log take one value at a time, at five to ten times the cost. So they are
written out here in plain arithmetic, good to a few units in the last place.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from llvmlite import ir
from numba.core import cgutils

FLOAT, INTEGER = ir.DoubleType(), ir.IntType(64)

_LN2_HIGH = 6.93147180369123816490e-01  # ln 2 in two parts, the first ending in zero bits
_LN2_LOW = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LEAST_NORMAL = 2.0**-1022
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))


def _binary(for_floats: str, for_integers: str, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Register", other: Any) -> "Register":
        operands = [self.value, self.like(other).value][:: -1 if reflected else 1]
        if self.element == FLOAT:
            return self.holding(getattr(self.builder, for_floats)(*operands, flags=self.flags))
        return self.holding(getattr(self.builder, for_integers)(*operands))

    return method


def _comparison(sign: str) -> Callable[..., Any]:
    def method(self: "Register", other: Any) -> "Register":
        compare = self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered
        return self.holding(compare(sign, self.value, self.like(other).value))

    return method


@dataclass(frozen=True, eq=False)
class Register:
    """A float, an integer or a condition, or a vector of them, with Python's operators."""

    builder: Any
    value: Any
    flags: tuple[str, ...] = ("contract",)
    """The liberties that LLVM may take in rounding."""

    __add__, __radd__ = _binary("fadd", "add"), _binary("fadd", "add", True)
    __sub__, __rsub__ = _binary("fsub", "sub"), _binary("fsub", "sub", True)
    __mul__, __rmul__ = _binary("fmul", "mul"), _binary("fmul", "mul", True)
    __truediv__, __lshift__, __rshift__ = (
        _binary("fdiv", ""),
        _binary("", "shl"),
        _binary("", "ashr"),
    )
    __and__, __or__ = _binary("", "and_"), _binary("", "or_")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = _comparison("=="), _comparison("!=")

    def __neg__(self) -> "Register":
        return self.holding(self.builder.fneg(self.value))

    def __abs__(self) -> "Register":
        return self.call("fabs")

    @property
    def width(self) -> int:
        """How many scenarios a vector holds; or 0 for one number."""
        return int(getattr(self.value.type, "count", 0))

    @property
    def element(self) -> Any:
        """The type of one number."""
        return self.value.type.element if self.width else self.value.type

    def holding(self, value: Any) -> "Register":
        """Another value in the same code."""
        return replace(self, value=value)

    def like(self, other: Any, element: Any = None) -> "Register":
        """A register as it is, or a plain number in each place of one like this."""
        if isinstance(other, Register):
            return other
        kind = self._type(element or self.element)
        return self.holding(ir.Constant(kind, [other] * self.width if self.width else other))

    def spread(self, width: int) -> "Register":
        """One number in each place of a vector."""
        empty = ir.Constant(ir.VectorType(self.element, width), ir.Undefined)
        first = self.builder.insert_element(empty, self.value, INTEGER(0))
        places = ir.Constant(ir.VectorType(ir.IntType(32), width), [0] * width)
        return self.holding(self.builder.shuffle_vector(first, empty, places))

    def bits(self) -> "Register":
        """A float's bits as an integer, or an integer's as a float."""
        other = INTEGER if self.element == FLOAT else FLOAT
        return self.holding(self.builder.bitcast(self.value, self._type(other)))

    def choose(self, a: Any, b: Any) -> "Register":
        """`a` where this condition holds, else `b`."""
        values = (self.like(x, FLOAT).value for x in (a, b))
        return self.holding(self.builder.select(self.value, *values))

    def call(self, name: str, *others: "Register") -> "Register":
        """One of LLVM's own functions."""
        kind, suffix = self.value.type, f"v{self.width}f64" if self.width else "f64"
        signature = ir.FunctionType(kind, [kind] * (1 + len(others)))
        function = cgutils.get_or_insert_function(
            self.builder.module, signature, f"llvm.{name}.{suffix}"
        )
        return self.holding(self.builder.call(function, [x.value for x in (self, *others)]))

    def _type(self, element: Any) -> Any:
        return ir.VectorType(element, self.width) if self.width else element


def polynomial(coefficients: Sequence[float], x: Register) -> Any:
    """Horner's rule on the odd and even powers side by side, which halves the wait for each."""
    (odd, even), square = coefficients[:2], x * x
    for i in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[i], even * square + coefficients[i + 1]
    return odd * x + even


def to_float(whole: Register) -> Any:
    """Exact below 2⁵¹. Most processors have no vector instruction for the plain conversion."""
    return (whole + _ROUNDER_BITS).bits() - _ROUNDER


def exp(x: Register) -> Any:
    """exp(x) = 2ᵏ·exp(r), with |r| ≤ ln(2)/2. Arguments are held within ±708."""
    x = (x < -708.0).choose(-708.0, x)
    x = (x > 708.0).choose(708.0, x)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return polynomial(_EXP_SERIES, r) * ((shifted.bits() + 1023) << 52).bits()


def log(x: Register) -> Any:
    """ln(x) = k·ln(2) + 2·atanh((m - 1)/(m + 1)), with x = 2ᵏ·m and m near 1."""
    exponent = (x.bits() - _SQRT_HALF_BITS) >> 52
    m = (x.bits() - (exponent << 52)).bits()
    k, s = to_float(exponent), (m - 1.0) / (m + 1.0)
    result = k * _LN2_HIGH + (s * polynomial(_ATANH_SERIES, s * s) + k * _LN2_LOW)
    return (x > 0.0).choose(result, (x == 0.0).choose(-math.inf, math.nan))


def _any_exp(x: Register) -> Any:
    """The square of exp(x/2), which overflows and underflows where exp(x) does."""
    half = exp(0.5 * x)
    return half * half


def _any_log(x: Register) -> Any:
    """ln(x), for infinity and the smallest floats as well."""
    tiny = x < _LEAST_NORMAL
    result = log(tiny.choose(x * 2.0**54, x)) - tiny.choose(54 * math.log(2), 0.0)
    return (x == math.inf).choose(x, result)


def _power(a: Register, b: Register) -> Any:
    """aᵇ. A negative number has only whole powers."""
    one = (b == 0.0) | (abs(a) == 1.0) & (b == b) | (a == 1.0)
    size = one.choose(1.0, _any_exp(b * _any_log(abs(a))))
    whole = b.call("floor") == b
    odd = whole & ((0.5 * b).call("floor") != 0.5 * b)
    signed = ((a < 0.0) & odd).choose(-size, size)
    return (whole | (a >= 0.0) | (a == -math.inf)).choose(signed, math.nan)


_FAST: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": abs,
    "exp": exp,
    "log": log,
    "power": _power,
    "sqrt": lambda a: a.call("sqrt"),
    "floor": lambda a: a.call("floor"),
    "fmod": lambda a, b: a.holding(a.builder.frem(a.value, b.value)),
    "maximum": lambda a, b: (b > a).choose(b, a),
    "minimum": lambda a, b: (b < a).choose(b, a),
    "less": lambda a, b: (a < b).choose(1.0, 0.0),
    "less_equal": lambda a, b: (a <= b).choose(1.0, 0.0),
    "equal": lambda a, b: (a == b).choose(1.0, 0.0),
    "not_equal": lambda a, b: (a != b).choose(1.0, 0.0),
    "where": lambda condition, a, b: (condition != 0.0).choose(a, b),
}
_LITERAL: dict[str, Callable[..., Any]] = _FAST | {
    "exp": _any_exp,
    "log": _any_log,
    "maximum": lambda a, b: ((b > a) | (b != b)).choose(b, a),
    "minimum": lambda a, b: ((b < a) | (b != b)).choose(b, a),
}
_IN_C = {"exp": "exp", "log": "log", "power": "pow"}


def instruction(operation: str, operands: Sequence[Register], literal: bool) -> Any:
    """An operation's result. A `literal` one gives NumPy's answers at ties, infinity and NaN too."""
    operands = [replace(x, flags=() if literal else ("contract", "arcp")) for x in operands]
    if operation in _IN_C and not operands[0].width:
        return operands[0].call(_IN_C[operation], *operands[1:])
    return (_LITERAL if literal else _FAST)[operation](*operands)
