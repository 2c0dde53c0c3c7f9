"""Turns a Pyomo model into functions with exact sparse derivatives, using wheels alone.

Pyomo's own link to cyipopt needs a compiled AMPL library that pip does not supply. So the model is
written as an .nl file, and CasADi reads it.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.nl_writer import NLWriter

from alm.errors import InfeasibleError, InputError, SolverError
from alm.files.writing import temporary_folder
from alm.optimise.ipopt import Pattern
from alm.spec import Array

_WIDE = 24  # a row with more variables than this is differentiated apart from the rest


def numeric(inputs: Sequence[Any], output: Any) -> Callable[..., Array]:
    """A function from arrays for the symbols in `inputs` to the value of `output`."""
    function = casadi.Function("f", list(inputs), [casadi.densify(output)])
    buffer, evaluate = function.buffer()  # spares two copies of every array

    def call(*arguments: Any) -> Array:
        held = [np.array(argument, dtype=float, ndmin=1) for argument in arguments]
        for position, array in enumerate(held):
            buffer.set_arg(position, array.data)
        result = np.empty(function.nnz_out(0))
        buffer.set_res(0, result.data)
        evaluate()
        return result

    return call


def _pattern(sparsity: Any) -> Pattern:
    rows, columns = sparsity.get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def _read(model: Any, decisions: Sequence[Any]) -> tuple[Any, Any]:
    """Pyomo's record of what it wrote, and CasADi's reading of it."""
    if len(list(model.component_data_objects(pyo.Objective, active=True))) != 1:
        raise InputError("The model should have one active objective: deactivate() any other.")
    if list(model.component_data_objects(pyo.SOSConstraint, active=True)):
        raise SolverError("Ipopt cannot solve a model with special ordered sets.")
    builder = casadi.NlpBuilder()
    # Suffixes are hints, such as on scaling, that CasADi cannot read. They change no optimum.
    suffixes = list(model.component_objects(pyo.Suffix, active=True))
    try:
        for suffix in suffixes:
            suffix.deactivate()
        with temporary_folder() as folder:
            path = folder / "model.nl"
            with path.open("w", newline="") as file:
                written = NLWriter().write(
                    model,
                    file,
                    linear_presolve=False,
                    scale_model=False,
                    skip_trivial_constraints=False,
                    export_defined_variables=False,
                    export_nonlinear_variables=list(decisions),  # even if nothing uses them
                )
            try:
                builder.import_nl(str(path))
            except RuntimeError as error:
                raise InputError(
                    "The model uses something that CasADi cannot read. Keep to arithmetic, powers, "
                    f"exp and log. It says: {str(error).strip().splitlines()[-1]}"
                ) from None
    except InfeasibleConstraintException as error:
        raise InfeasibleError(f"The {error}") from None
    finally:
        for suffix in suffixes:
            suffix.activate()
    if any(builder.discrete):
        raise SolverError("Ipopt cannot solve a model with integer variables.")
    return written, builder


class FlatModel:
    """A Pyomo model as vectors, in which one variable, `parameter`, is given and not chosen.

    Its rows are the constraints, less any constants in them, and last the objective, to be
    minimised. Deactivated constraints are not among them. The `decisions` and `accounts` are
    always among its variables, with equal bounds if they are fixed.
    """

    def __init__(
        self, model: Any, parameter: Any, decisions: Sequence[Any], accounts: Sequence[Any]
    ) -> None:
        fixed = [x for x in (parameter, *decisions, *accounts) if x.fixed and x.value is not None]
        try:
            for variable in fixed:
                variable.unfix()
            written, builder = _read(model, decisions)
        finally:
            for variable in fixed:
                variable.fix()
        kept = [i for i, variable in enumerate(written.variables) if variable is not parameter]
        self.variables: list[Any] = [written.variables[i] for i in kept]
        self.constraints: list[Any] = list(written.constraints)
        self._columns = {id(variable): i for i, variable in enumerate(self.variables)}
        self._rows = {id(constraint): i for i, constraint in enumerate(self.constraints)}
        self.lower, self.upper = np.array(builder.x_lb)[kept], np.array(builder.x_ub)[kept]
        self.row_lower, self.row_upper = np.array(builder.g_lb), np.array(builder.g_ub)
        for variable in fixed:
            if (column := self._columns.get(id(variable))) is not None:
                self.lower[column] = max(self.lower[column], variable.value)
                self.upper[column] = min(self.upper[column], variable.value)

        rows = casadi.vertcat(*builder.g, builder.f)
        whole = casadi.Function("model", [casadi.vertcat(*builder.x)], [rows])
        self.x, self.parameter = casadi.SX.sym("x", len(kept)), casadi.SX.sym("parameter")
        everything = casadi.repmat(self.parameter, len(written.variables))
        everything[kept] = self.x
        self.rows = casadi.densify(whole(everything))
        self.values = numeric([self.x, self.parameter], self.rows)

        # A sum over all scenarios, taken with the other rows, would need a sweep for each term.
        sparsity = casadi.jacobian_sparsity(self.rows, self.x)
        wide = np.bincount(_pattern(sparsity)[0], minlength=self.rows.numel()) > _WIDE
        wide[-1] = True
        parts = [np.flatnonzero(~wide), np.flatnonzero(wide)]
        stacked = casadi.vertcat(
            *(casadi.jacobian(self.rows[part.tolist()], self.x) for part in parts if len(part))
        )
        places, columns = _pattern(stacked.sparsity())
        self.jacobian_pattern: Pattern = np.concatenate(parts)[places], columns
        self.jacobian = numeric([self.x, self.parameter], stacked.nz[:])
        varies = casadi.which_depends(
            stacked.nz[:], casadi.vertcat(self.x, self.parameter), 1, True
        )
        self.constant = ~np.array(varies, dtype=bool)
        """Whether each entry of the Jacobian is the same everywhere."""

        multipliers = casadi.SX.sym("y", self.rows.numel())
        hessian = casadi.tril(casadi.hessian(casadi.dot(multipliers, self.rows), self.x)[0])
        self.hessian_pattern = _pattern(hessian.sparsity())
        self.hessian = numeric([self.x, self.parameter, multipliers], hessian.nz[:])

    @cached_property
    def linear(self) -> np.ndarray:
        """Whether each row is linear, and free of the parameter."""
        linear = ~np.array(casadi.which_depends(self.rows, self.parameter, 1, True), dtype=bool)
        linear[self.jacobian_pattern[0][~self.constant]] = False
        return linear

    def column(self, variable: Any) -> int:
        """A variable's place."""
        return self._columns[id(variable)]

    def row(self, constraint: Any) -> int | None:
        """A constraint's place, or None if it is deactivated."""
        return self._rows.get(id(constraint))

    def load(self, x: Array) -> None:
        """Put these values in the model's variables, except those that are fixed."""
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
