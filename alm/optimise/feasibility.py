"""Whether constraints can be met: a proof for linear ones, and a program that looks for the rest."""

from collections.abc import Collection

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from alm.optimise.ipopt import Program
from alm.optimise.nl import FlatModel
from alm.spec import Array

_INFEASIBLE = 2  # linprog's status


def linear_part_conflicts(flat: FlatModel, tolerance: float, without: Collection[int] = ()) -> bool:
    """Whether the bounds and the linear constraints, less some rows, are proven to conflict.

    Each constraint is first widened by `tolerance` times the sizes of its coefficients and bound.
    """
    rows = np.setdiff1d(np.flatnonzero(flat.linear[:-1]), list(without))
    entries = flat.jacobian(np.ones(len(flat.variables)), 1.0)
    shape = len(flat.linear), len(flat.variables)
    matrix = sparse.csr_array((entries, flat.jacobian_pattern), shape)[rows]
    sizes = abs(matrix).sum(axis=1)
    sizes[sizes == 0] = 1.0
    matrix = sparse.diags_array(1 / sizes) @ matrix
    sides = np.append(flat.row_upper[rows] / sizes, -flat.row_lower[rows] / sizes)
    finite = np.flatnonzero(np.isfinite(sides))
    solution = linprog(
        np.zeros(shape[1]),
        sparse.vstack([matrix, -matrix], format="csr")[finite],
        sides[finite] + tolerance * np.maximum(abs(sides[finite]), 1),
        bounds=np.column_stack([flat.lower, flat.upper]),
    )
    return bool(solution.status == _INFEASIBLE)


def elastic(program: Program, soft: np.ndarray) -> Program:
    """Minimise one more variable: the most by which a `soft` constraint is passed."""
    size, low, high = len(program.lower), program.constraint_lower, program.constraint_upper
    hard = np.flatnonzero(~soft)
    floors, caps = (np.flatnonzero(soft & np.isfinite(side)) for side in (low, high))
    rows = np.concatenate([hard, floors, caps])
    give = np.repeat([0.0, 1.0, -1.0], [len(hard), len(floors), len(caps)])
    numbers = np.arange(1, len(program.jacobian_pattern[0]) + 1)
    entries = sparse.csr_array((numbers, program.jacobian_pattern), (len(low), size))[rows].tocoo()

    def hessian(x: Array, multipliers: Array, objective_weight: float) -> Array:
        merged = np.bincount(rows, multipliers, len(low)).astype(float)
        return program.hessian(x[:-1], merged, 0.0)

    return Program(
        objective=lambda x: x[-1],
        gradient=lambda x: np.append(np.zeros(size), 1.0),
        constraints=lambda x: program.constraints(x[:-1])[rows] + give * x[-1],
        jacobian=lambda x: np.append(program.jacobian(x[:-1])[entries.data - 1], give),
        hessian=hessian,
        jacobian_pattern=(
            np.append(entries.row, np.arange(len(rows))),
            np.append(entries.col, np.full(len(rows), size)),
        ),
        hessian_pattern=program.hessian_pattern,
        lower=np.append(program.lower, 0.0),
        upper=np.append(program.upper, np.inf),
        constraint_lower=np.where(give < 0, -np.inf, low[rows]),
        constraint_upper=np.where(give > 0, np.inf, high[rows]),
    )
