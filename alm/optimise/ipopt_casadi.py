"""Runs a program on the Ipopt inside CasADi, for machines where cyipopt has no build."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi
import numpy as np

from alm.optimise.ipopt import Pattern, Program, Solution
from alm.spec import Array

# CasADi gives the names of Ipopt's return codes. Any that is not here is an internal error.
_STATUSES = {
    "Solve_Succeeded": 0,
    "Solved_To_Acceptable_Level": 1,
    "Infeasible_Problem_Detected": 2,
    "Search_Direction_Becomes_Too_Small": 3,
    "Diverging_Iterates": 4,
    "User_Requested_Stop": 5,
    "Feasible_Point_Found": 6,
    "Maximum_Iterations_Exceeded": -1,
    "Restoration_Failed": -2,
    "Error_In_Step_Computation": -3,
    "Maximum_CpuTime_Exceeded": -4,
    "Maximum_WallTime_Exceeded": -5,
    "Not_Enough_Degrees_Of_Freedom": -10,
    "Invalid_Problem_Definition": -11,
    "Invalid_Option": -12,
    "Invalid_Number_Detected": -13,
    "Insufficient_Memory": -102,
}
_INTERNAL_ERROR = -199
# CasADi is to differentiate nothing and print nothing, and leave Ipopt to judge the bounds.
_SETTINGS = {
    "no_nlp_grad": True,
    "calc_lam_p": False,
    "print_time": False,
    "show_eval_warnings": False,
    "inputs_check": False,
    "error_on_fail": False,
}


class _Function(casadi.Callback):  # type: ignore[misc]
    """A Python function of vectors that CasADi can call.

    CasADi would print an exception and carry on. So it is kept in `errors`, and from then on every
    function that shares that list gives NaN, which makes Ipopt stop.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        inputs: Sequence[int],
        output: int,
        errors: list[BaseException],
    ) -> None:
        super().__init__()
        self._function, self._inputs, self._output, self._errors = function, inputs, output, errors
        self.construct("function", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_sparsity_in(self, position: int) -> Any:
        return casadi.Sparsity.dense(self._inputs[position])

    def get_sparsity_out(self, position: int) -> Any:
        return casadi.Sparsity.dense(self._output)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        if not self._output:
            return 0
        result = np.frombuffer(results[0])
        result[:] = np.nan
        if not self._errors:
            try:
                vectors = [
                    np.frombuffer(argument).copy() if size else np.empty(0)
                    for argument, size in zip(arguments, self._inputs, strict=True)
                ]
                result[:] = self._function(*vectors)
            except BaseException as error:
                self._errors.append(error)
        return 0


class _Layout:
    """Puts the entries of a sparse matrix in CasADi's order, which is column by column."""

    def __init__(self, pattern: Pattern, height: int, width: int) -> None:
        rows, columns = (np.asarray(part, dtype=np.int64) for part in pattern)
        cells, self._places = np.unique(columns * height + rows, return_inverse=True)
        columns, rows = np.divmod(cells, max(height, 1))
        self.size = len(cells)
        self.sparsity = casadi.Sparsity.triplet(height, width, rows.tolist(), columns.tolist())

    def arrange(self, entries: Array) -> Any:
        """Entries for the same cell are added, as Ipopt would add them."""
        return np.bincount(self._places, entries, self.size)


def solve(program: Program, start: Array, options: Mapping[str, float | str]) -> Solution:
    """Run Ipopt from `start`."""
    size, rows = len(start), len(program.constraint_lower)
    errors: list[BaseException] = []
    alive: list[_Function] = []  # CasADi holds no reference to the Python objects

    def call(function: Callable[..., Any], length: int, *symbols: Any) -> Any:
        alive.append(_Function(function, [s.numel() for s in symbols], length, errors))
        return alive[-1](*symbols)

    slopes = _Layout(program.jacobian_pattern, rows, size)
    below, beside = program.hessian_pattern
    curvatures = _Layout((beside, below), size, size)  # CasADi takes the upper triangle

    def jacobian_entries(x: Array) -> Any:
        return slopes.arrange(program.jacobian(x))

    def hessian_entries(x: Array, multipliers: Array, weight: Array) -> Any:
        return curvatures.arrange(program.hessian(x, multipliers, float(weight[0])))

    x, parameters = casadi.MX.sym("x", size), casadi.MX.sym("parameters", 0)
    multipliers, weight = casadi.MX.sym("multipliers", rows), casadi.MX.sym("weight")
    objective, constraints = call(program.objective, 1, x), call(program.constraints, rows, x)
    gradient = call(program.gradient, size, x)
    jacobian = casadi.MX(slopes.sparsity, call(jacobian_entries, slopes.size, x))
    hessian = casadi.MX(
        curvatures.sparsity, call(hessian_entries, curvatures.size, x, multipliers, weight)
    )
    # The first two must also have a value as an output, which Ipopt never asks them for.
    derivatives = {
        "grad_f": casadi.Function("gradient", [x, parameters], [casadi.MX(0), gradient]),
        "jac_g": casadi.Function("jacobian", [x, parameters], [casadi.MX.zeros(rows), jacobian]),
        "hess_lag": casadi.Function("hessian", [x, parameters, weight, multipliers], [hessian]),
    }
    solver = casadi.nlpsol(
        "solver",
        "ipopt",
        {"x": x, "f": objective, "g": constraints},
        _SETTINGS | derivatives | {"ipopt": dict(options)},
    )
    found = solver(
        x0=start,
        lbx=program.lower,
        ubx=program.upper,
        lbg=program.constraint_lower,
        ubg=program.constraint_upper,
    )
    if errors:
        raise errors[0]
    statistics = solver.stats()
    status = statistics["return_status"]
    if status == "NonIpopt_Exception_Thrown":  # how CasADi passes on a Ctrl-C that it caught itself
        raise KeyboardInterrupt
    vectors = {name: value.full().ravel() for name, value in found.items()}
    return Solution(
        vectors["x"],
        _STATUSES.get(status, _INTERNAL_ERROR),
        status.replace("_", " ").capitalize() + ".",
        statistics["iter_count"],
        vectors["g"],
        vectors["lam_g"],
        np.minimum(vectors["lam_x"], 0),
        np.maximum(vectors["lam_x"], 0),
    )
