"""The arithmetic of rules and equations, on Pyomo expressions."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue

from alm.arithmetic import Smooth, Value
from alm.errors import InputError

_LARGEST_BOUND = 1e9  # beyond this, rounding in `maximum` would move the result by over 1e-7


class PyomoOps(Smooth):
    """Arithmetic on Pyomo expressions, which makes a variable and an equation of each account."""

    def __init__(self, model: Any, tail_limited: bool) -> None:
        super().__init__(model.smoothing)
        self.model, self.tail_limited = model, tail_limited
        model.excess = pyo.Var(pyo.Any, dense=False, bounds=(0, None))
        model.excess_floor = pyo.Constraint(pyo.Any)
        self.index = (0, 0)
        self.defined: list[tuple[Any, Any]] = []

    def maximum(self, a: Value, b: Value) -> Value:
        for bound, other in ((a, b), (b, a)):
            if isinstance(bound, float) and abs(bound) > _LARGEST_BOUND:
                if bound == -math.inf:
                    return other
                raise InputError(
                    f"the Pyomo method cannot take a floor or a cap of size {abs(bound):g}. For no "
                    "floor write -math.inf, and for no cap math.inf."
                )
        return (a + b + abs(a - b)) / 2

    def minimum(self, a: Value, b: Value) -> Value:
        for bound, other in ((a, b), (b, a)):
            if isinstance(bound, float) and bound == math.inf:
                return other
        return super().minimum(a, b)

    def log(self, a: Value) -> Value:
        return pyo.log(a)

    def exp(self, a: Value) -> Value:
        return pyo.exp(a)

    def raised(self, a: Value, exponent: Value) -> Value:
        return a**exponent

    def is_symbol(self, value: object) -> bool:
        return isinstance(value, NumericValue)

    def jump(self) -> None:
        raise InputError(
            "the Pyomo method cannot compare or round an account, as ops.where, ops.floor, % and "
            '// do too. Write (x > 0) * x as ops.positive(x), or use solver.method = "compiled".'
        )

    def checked(self, form: Callable[..., Value], values: Sequence[Value]) -> Value:
        with suppress(ZeroDivisionError):
            result = form(self, *values)
            finite = all(math.isfinite(x) for x in values if isinstance(x, float))
            if finite or any(result is x for x in values):
                return result
        raise InputError(
            "the Pyomo method cannot divide an account by zero, or combine it with infinity or "
            "NaN. Keep the rule's numbers finite."
        )

    def excess(self, a: Value) -> Value:
        """Rockafellar and Uryasev's linear form, which has no corner to round off."""
        if not self.tail_limited:
            return 0.0
        variable = self.model.excess[self.index]
        self.model.excess_floor[self.index] = variable >= a
        self.defined.append((variable, self.maximum(a, 0.0)))
        return variable

    def account(self, name: str, value: Value) -> Value:
        if isinstance(value, int | float):
            return value
        if self.model.component(name) is None:
            self.model.add_component(name, pyo.Var(pyo.Any, dense=False))
            self.model.add_component(f"{name}_equation", pyo.Constraint(pyo.Any))
        variable = self.model.component(name)[self.index]
        self.model.component(f"{name}_equation")[self.index] = variable == value
        self.defined.append((variable, value))
        return variable
