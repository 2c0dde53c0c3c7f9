"""The arithmetic of rules and equations, on Pyomo expressions."""

from typing import Any

import pyomo.environ as pyo

from alm.arithmetic import Smooth, Value
from alm.errors import InputError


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
        return (a + b + abs(a - b)) / 2

    def log(self, a: Value) -> Value:
        return pyo.log(a)

    def exp(self, a: Value) -> Value:
        return pyo.exp(a)

    def where(self, condition: Value, a: Value, b: Value) -> Value:
        raise InputError("A bonus or reserving rule cannot jump: use ops.positive, not ops.where.")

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
