"""The few functions that a rule may call, so that one text runs on arrays and on symbols."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import reduce, singledispatch
from typing import Any

import numpy as np

Value = Any
"""A number, a NumPy array, a Pyomo expression or a traced symbol."""


@singledispatch
def over_elements(value: Value) -> Value:
    """A value as it is, unless it is a traced symbol that stands for each element of an array."""
    return value


def total(parts: Iterable[Value]) -> Value:
    """The sum over an array, such as a fund's cohorts. Each part must depend on its own element."""
    return over_elements(reduce(operator.add, parts))


class Ops:
    """Exact arithmetic on NumPy arrays. The solvers supply subclasses for their own symbols."""

    def positive(self, a: Value) -> Value:
        """The positive part, a⁺. Solvers round off its corner, so use it for every kink."""
        return self.maximum(a, 0.0)

    def absolute(self, a: Value) -> Value:
        """|a|, with its corner rounded off as in `positive`."""
        return 2 * self.positive(a) - a

    def maximum(self, a: Value, b: Value) -> Value:
        """The larger value, never rounded off: for floors that guard a division or a power."""
        return np.maximum(a, b)

    def minimum(self, a: Value, b: Value) -> Value:
        """The smaller value, never rounded off."""
        return -self.maximum(-a, -b)

    def log(self, a: Value) -> Value:
        """The natural logarithm."""
        return np.log(a)

    def exp(self, a: Value) -> Value:
        """The exponential."""
        return np.exp(a)

    def power(self, a: Value, exponent: Value) -> Value:
        """A number raised to a power, which must be whole if the number is negative."""
        return a**exponent

    def where(self, condition: Value, a: Value, b: Value) -> Value:
        """`a` where the condition holds, else `b`. Solvers cannot follow a jump in the accounts."""
        return np.where(condition, a, b)

    def floor(self, a: Value) -> Value:
        """The whole number at or below `a`. It jumps, as `where` may."""
        return np.floor(a)


class ModelOps(Ops):
    """The further functions that a model's own equations call, and users' rules are not promised."""

    def account(self, name: str, value: Value) -> Value:
        """Mark `value` as an account, which the full program gives a variable of its own."""
        return value

    def excess(self, a: Value) -> Value:
        """a⁺ in a figure that is only ever held down, where any bound above a⁺ would serve."""
        return self.positive(a)

    def absolute(self, a: Value) -> Value:
        return self.magnitude(a)

    def magnitude(self, a: Value) -> Value:
        """|a|, never rounded off."""
        return abs(a)

    def root(self, a: Value) -> Value:
        """The square root."""
        return np.sqrt(a)

    def raised(self, a: Value, exponent: Value) -> Value:
        """C's `pow`, whatever the sign of `a`."""
        return np.float_power(a, exponent)

    def remainder(self, a: Value, b: Value) -> Value:
        """C's `fmod`, which has the sign of `a`."""
        return np.fmod(a, b)

    def indicator(self, comparison: Value) -> Value:
        """1.0 where a comparison holds, else 0.0."""
        return comparison.astype(float)

    def is_symbol(self, value: object) -> bool:
        """Whether this is one of the solver's own symbols."""
        return False

    def jump(self) -> None:
        """Hear that a user's rule is about to compare or round what the decisions move."""

    def checked(self, form: Callable[..., Value], values: Sequence[Value]) -> Value:
        """One operation of a user's rule, or an `InputError` if it cannot be expressed."""
        return form(self, *values)

    def literally(self) -> AbstractContextManager[Any]:
        """The setting for a user's rule, in which infinity and NaN are numbers like any other."""
        return np.errstate(all="ignore")


class Smooth(ModelOps):
    """Arithmetic for solvers, with a⁺ ≈ (a + √(a² + ε²))/2 to give it a slope everywhere."""

    def __init__(self, smoothing: Value) -> None:
        self.smoothing = smoothing

    def positive(self, a: Value) -> Value:
        return (a + self.root(a * a + self.smoothing * self.smoothing)) * 0.5

    def absolute(self, a: Value) -> Value:
        return Ops.absolute(self, a)

    def root(self, a: Value) -> Value:
        return a**0.5


EXACT = ModelOps()


def with_slopes(
    function: Callable[..., Mapping[str, Value]], *inputs: np.ndarray
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """A function's names, its values, and their slopes in each row of each input in turn.

    The slopes come from the complex step, Im f(x + ih)/h, which is exact to rounding. Each input is
    (rows, cases), the values are (names, cases), and the slopes (names, rows of all, cases).
    """
    step, cases = 1e-30, max(x.shape[1] for x in inputs)
    rows = np.vstack([np.broadcast_to(x, (len(x), cases)) for x in inputs])
    moved = rows[:, None] + 1j * step * np.eye(len(rows))[:, :, None]
    found = function(*np.split(moved, np.cumsum([len(x) for x in inputs[:-1]])))
    table = np.empty((len(found), len(rows), cases), dtype=complex)
    for row, value in zip(table, found.values(), strict=True):
        row[:] = value
    return list(found), table.real[:, 0], table.imag / step
