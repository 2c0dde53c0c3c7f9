"""The one adapter to Ipopt, which serves both solution methods."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from alm.spec import Array

Pattern = tuple[np.ndarray, np.ndarray]

_ONE_AT_A_TIME = threading.Lock()  # Ipopt's linear solver, MUMPS, is not thread safe
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or a stray ipopt.opt in the working folder would change the answer
    "bound_relax_factor": 0.0,
}


@dataclass(frozen=True)
class Program:
    """Minimise `objective` within bounds on the variables and on `constraints`.

    `jacobian` gives the entries in `jacobian_pattern`. `hessian(x, multipliers, objective_weight)`
    gives those of the Lagrangian's in `hessian_pattern`, the lower triangle.
    """

    objective: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    constraints: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    hessian: Callable[[Array, Array, float], Array]
    jacobian_pattern: Pattern
    hessian_pattern: Pattern
    lower: Array
    upper: Array
    constraint_lower: Array
    constraint_upper: Array


@dataclass(frozen=True)
class Solution:
    """Where Ipopt stopped. A multiplier is the objective's fall for a unit rise in its bound."""

    x: Array
    status: int
    message: str
    iterations: int
    constraints: Array
    multipliers: Array
    lower_multipliers: Array
    upper_multipliers: Array

    @property
    def converged(self) -> bool:
        """Whether this is a local optimum, to Ipopt's tolerance or its 'acceptable' one."""
        return self.status in (0, 1)

    @property
    def infeasible(self) -> bool:
        """Whether Ipopt stopped at a point from which the constraints cannot be met."""
        return self.status == 2


def solve(program: Program, start: Array, options: Mapping[str, float | str]) -> Solution:
    """Run Ipopt from `start`."""
    import cyipopt

    iterations = [0]
    callbacks = SimpleNamespace(
        objective=program.objective,
        gradient=program.gradient,
        constraints=program.constraints,
        jacobian=program.jacobian,
        hessian=program.hessian,
        jacobianstructure=lambda: program.jacobian_pattern,
        hessianstructure=lambda: program.hessian_pattern,
        intermediate=lambda mode, iteration, *rest: iterations.append(iteration),
    )
    with _ONE_AT_A_TIME:
        problem = cyipopt.Problem(
            len(start),
            len(program.constraint_lower),
            callbacks,
            program.lower,
            program.upper,
            program.constraint_lower,
            program.constraint_upper,
        )
        for name, value in (_OPTIONS | dict(options)).items():
            problem.add_option(name, value)
        x, info = problem.solve(start)
        problem.close()
    return Solution(
        x,
        info["status"],
        info["status_msg"].decode(),
        iterations[-1],
        info["g"],
        info["mult_g"],
        -info["mult_x_L"],
        info["mult_x_U"],
    )
