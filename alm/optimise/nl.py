"""Solves a Pyomo model with Ipopt, using wheels alone.

Pyomo's own link to cyipopt needs a compiled AMPL library that pip does not supply. So the model is
written as an .nl file, CasADi reads it and supplies exact sparse derivatives, and cyipopt solves.
"""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

from alm.errors import SolverError
from alm.optimise import ipopt
from alm.spec import Array


class PyomoSolver:
    """A Pyomo model, differentiated once and solved for any value of one variable."""

    def __init__(self, model: Any, parameter: Any) -> None:
        builder = casadi.NlpBuilder()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.nl"
            with path.open("w", newline="") as file:
                written = NLWriter().write(
                    model, file, linear_presolve=False, export_defined_variables=False
                )
            builder.import_nl(str(path))
        if any(builder.discrete):
            raise SolverError("Ipopt cannot solve a model with integer variables.")
        kept = [i for i, variable in enumerate(written.variables) if variable is not parameter]
        self._variables = [written.variables[i] for i in kept]
        self._columns = {id(variable): i for i, variable in enumerate(self._variables)}
        self._rows = {id(constraint): i for i, constraint in enumerate(written.constraints)}
        self._bounds = [np.array(builder.x_lb)[kept], np.array(builder.x_ub)[kept]]
        self._bounds += [np.array(builder.g_lb), np.array(builder.g_ub)]

        whole = casadi.Function(
            "model", [casadi.vertcat(*builder.x)], [builder.f, casadi.vertcat(*builder.g)]
        )
        x, value = casadi.SX.sym("x", len(kept)), casadi.SX.sym("value")
        everything = casadi.repmat(value, len(written.variables))
        everything[kept] = x
        objective, constraints = whole(everything)
        multipliers, weight = casadi.SX.sym("y", constraints.numel()), casadi.SX.sym("weight")
        lagrangian = weight * objective + casadi.dot(multipliers, constraints)
        jacobian = casadi.jacobian(constraints, x)
        hessian = casadi.tril(casadi.hessian(lagrangian, x)[0])
        self._patterns = [
            tuple(map(np.array, m.sparsity().get_triplet())) for m in (jacobian, hessian)
        ]
        firsts = (objective, casadi.gradient(objective, x), constraints, jacobian.nz[:])
        self._functions = [casadi.Function("f", [value, x], [casadi.densify(f)]) for f in firsts]
        self._functions.append(
            casadi.Function("h", [value, x, multipliers, weight], [hessian.nz[:]])
        )

    def values(self) -> Array:
        """The variables' values in the model, as a starting point."""
        return np.array([variable.value or 0.0 for variable in self._variables], dtype=float)

    def solve(
        self, start: Array, value: float, options: Mapping[str, float | str]
    ) -> ipopt.Solution:
        """Solve with the parameter at `value`. The model is not changed."""

        def bound(function: Any) -> Any:
            buffer, evaluate = function.buffer()  # spares two copies of every array

            def call(*arguments: Any) -> Array:
                held = [
                    np.array(argument, dtype=float, ndmin=1) for argument in (value, *arguments)
                ]
                for position, array in enumerate(held):
                    buffer.set_arg(position, array.data)
                result = np.empty(function.nnz_out(0))
                buffer.set_res(0, result.data)
                evaluate()
                return result

            return call

        objective, *others = map(bound, self._functions)
        parts: list[Any] = [*others, *self._patterns, *self._bounds]
        return ipopt.solve(ipopt.Program(lambda x: objective(x)[0], *parts), start, options)

    def load(self, solution: ipopt.Solution) -> None:
        """Put a solution's values in the model."""
        for variable, value in zip(self._variables, solution.x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def bound(self, constraint: Any, low: float, high: float) -> None:
        """Change a constraint's bounds for the solves that follow."""
        row = self._rows[id(constraint)]
        self._bounds[2][row], self._bounds[3][row] = low, high

    def value(self, solution: ipopt.Solution, variable: Any) -> float:
        """A variable's value in a solution, or in the model if it was fixed."""
        column = self._columns.get(id(variable))
        return float(variable.value if column is None else solution.x[column])

    def body(self, solution: ipopt.Solution, constraint: Any) -> float:
        """The value of what a constraint limits, less any constant in it."""
        return float(solution.constraints[self._rows[id(constraint)]])

    def multiplier(self, solution: ipopt.Solution, constraint: Any) -> float:
        """A constraint's multiplier: zero if it was switched off."""
        row = self._rows.get(id(constraint))
        return 0.0 if row is None else float(solution.multipliers[row])

    def bound_multipliers(self, solution: ipopt.Solution, variable: Any) -> tuple[float, float]:
        """The multipliers of a variable's lower and upper bounds: zero if it was fixed."""
        if (column := self._columns.get(id(variable))) is None:
            return 0.0, 0.0
        return solution.lower_multipliers[column], solution.upper_multipliers[column]
