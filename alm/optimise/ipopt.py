"""The one adapter to Ipopt, which serves both solution methods."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec

import numpy as np

from alm import machine
from alm.errors import InputError, require_known
from alm.spec import Array

Pattern = tuple[np.ndarray, np.ndarray]

BACK_ENDS = ("cyipopt", "casadi")
_OPTIONS: dict[str, float | str] = {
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


@cache
def _has_cyipopt() -> bool:
    return find_spec("cyipopt") is not None


def back_end() -> str:
    """Whose Ipopt to use: the one in `ALM_IPOPT`, or cyipopt's if it is installed, or CasADi's."""
    name = os.environ.get("ALM_IPOPT") or ("cyipopt" if _has_cyipopt() else "casadi")
    require_known("ALM_IPOPT", "source of Ipopt", [name], BACK_ENDS)
    if name == "cyipopt" and not _has_cyipopt():
        raise InputError("ALM_IPOPT asks for cyipopt, which is not installed.")
    return name


def solve(program: Program, start: Array, options: Mapping[str, float | str]) -> Solution:
    """Run Ipopt from `start`. An exception in one of the program's functions is raised here."""
    run = import_module(f"alm.optimise.ipopt_{back_end()}").solve
    with machine.SYMBOLS:
        solution: Solution = run(program, start, _OPTIONS | dict(options))
    return solution
