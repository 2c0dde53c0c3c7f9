"""Correlation matrices that users type in."""

from collections.abc import Sequence

import numpy as np

from alm.errors import InputError
from alm.spec import Array


def correlation_factor(given: Sequence[Sequence[float]] | Array, size: int) -> Array:
    """A lower-triangular F with F·Fᵀ equal to the matrix, which may be singular."""
    if len(given) != size or any(len(row) != size for row in given):
        raise InputError(f"correlations should have {size} rows of {size} numbers.")
    matrix = np.array(given, dtype=float)
    for faulty, cause in (
        (~(abs(matrix) <= 1 + 1e-12), "is not between -1 and 1"),
        (np.diag(abs(matrix.diagonal() - 1) > 1e-9), "is on the diagonal, and so should be 1"),
        (abs(matrix - matrix.T) > 1e-9, "differs from its mirror image"),
    ):
        if faulty.any():
            row, column = np.argwhere(faulty)[0]
            raise InputError(
                f"correlations, row {row + 1}, column {column + 1}: {matrix[row, column]:g} {cause}."
            )
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-9:
        raise InputError(
            "correlations: no variables can have these together, since the matrix is not "
            f"positive semi-definite (its lowest eigenvalue is {lowest:.3g})."
        )
    # Cholesky's method, skipping the zero pivots at which the libraries' versions stop.
    factor = np.zeros((size, size))
    for i in range(size):
        rest = matrix[i:, i] - factor[i:, :i] @ factor[i, :i]
        if rest[0] > 1e-12:
            factor[i:, i] = rest / np.sqrt(rest[0])
    return factor
