"""SciPy's SLSQP on a `Program`. Its quasi-Newton steps go on over corners where Ipopt's stall."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from alm import machine
from alm.optimise.ipopt import Program, Solution
from alm.spec import Array

_ACTIVE = 1e-4
_OUT_OF_ITERATIONS = 9  # SLSQP's status


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def _reproducibly() -> Iterator[None]:
    """SLSQP's last digits depend on the number of BLAS threads, which is a setting of the process."""
    with machine.SYMBOLS, _libraries().limit(limits=1, user_api="blas"):
        yield


def minimise(
    program: Program, start: Array, options: Mapping[str, float]
) -> tuple[Array, int, bool]:
    """Where SLSQP stops, its iterations, and whether it ran out of them."""
    from scipy.optimize import minimize

    free = program.lower < program.upper
    low, high = program.constraint_lower, program.constraint_upper
    equal = low == high
    above, below = ~equal & np.isfinite(low), ~equal & np.isfinite(high)

    def whole(moving: Array) -> Array:
        x = start.copy()
        x[free] = moving
        return x

    def constraint(kind: str, rows: np.ndarray, levels: Array, sign: float) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda x: sign * (program.constraints(whole(x)) - levels)[rows],
            "jac": lambda x: (
                sign * program.jacobian(whole(x)).reshape(-1, len(free))[rows][:, free]
            ),
        }

    sides = [("eq", equal, low, 1.0), ("ineq", above, low, 1.0), ("ineq", below, high, -1.0)]
    with _reproducibly():
        found = minimize(
            lambda x: program.objective(whole(x)),
            start[free],
            jac=lambda x: program.gradient(whole(x))[free],
            method="SLSQP",
            bounds=np.column_stack([program.lower, program.upper])[free],
            constraints=[constraint(*side) for side in sides if side[1].any()],
            options=options,
        )
    x = whole(found.x) if np.isfinite(found.x).all() else start
    return np.clip(x, program.lower, program.upper), found.nit, found.status == _OUT_OF_ITERATIONS


def solve(program: Program, start: Array, options: Mapping[str, float]) -> Solution:
    """Minimise, and find the multipliers of the bounds that hold there by least squares.

    A stall on a corner counts as converged. The caller must check the constraints.
    """
    from scipy.optimize import nnls

    x, iterations, unfinished = minimise(program, start, options)
    values = np.append(program.constraints(x), x)
    rows = np.vstack([program.jacobian(x).reshape(-1, len(x)), np.eye(len(x))])
    at_low = values - np.append(program.constraint_lower, program.lower) < _ACTIVE
    at_high = np.append(program.constraint_upper, program.upper) - values < _ACTIVE
    pushes = np.vstack([rows[at_low], -rows[at_high], np.zeros(len(x))])
    sizes = nnls(pushes.T, program.gradient(x), maxiter=100 * len(pushes))[0][:-1]
    lower, upper = np.zeros((2, len(rows)))
    lower[at_low], upper[at_high] = -sizes[: at_low.sum()], sizes[at_low.sum() :]
    count = len(rows) - len(x)
    return Solution(
        x,
        -1 if unfinished else 0,
        "",
        iterations,
        values[:count],
        (lower + upper)[:count],
        lower[count:],
        upper[count:],
    )
