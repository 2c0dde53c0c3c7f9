"""Runs a program on the Ipopt that cyipopt links to."""

from collections.abc import Mapping
from types import SimpleNamespace

import cyipopt

from alm.optimise.ipopt import Program, Solution
from alm.spec import Array


def solve(program: Program, start: Array, options: Mapping[str, float | str]) -> Solution:
    """Run Ipopt from `start`."""
    iterations = [0]
    errors: list[BaseException] = []

    def hessian(x: Array, multipliers: Array, objective_weight: float) -> Array:
        """cyipopt passes on an exception from any function but this, and would lose a Ctrl-C."""
        try:
            return program.hessian(x, multipliers, objective_weight)
        except BaseException as error:
            errors.append(error)
            raise

    def go_on(mode: int, iteration: int, *rest: float) -> bool:
        iterations.append(iteration)
        return not errors

    callbacks = SimpleNamespace(
        objective=program.objective,
        gradient=program.gradient,
        constraints=program.constraints,
        jacobian=program.jacobian,
        hessian=hessian,
        jacobianstructure=lambda: program.jacobian_pattern,
        hessianstructure=lambda: program.hessian_pattern,
        intermediate=go_on,
    )
    problem = cyipopt.Problem(
        len(start),
        len(program.constraint_lower),
        callbacks,
        program.lower,
        program.upper,
        program.constraint_lower,
        program.constraint_upper,
    )
    try:
        for name, value in options.items():
            problem.add_option(name, value)
        x, info = problem.solve(start)
    finally:
        problem.close()
    if errors:
        raise errors[0]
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
