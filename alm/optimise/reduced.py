"""A model without the variables that its own equations determine.

Ipopt is erratic on many thousands of kinked equations, since each step breaks them all. Here they
are solved by forward substitution at every point, so they always hold, whatever their scale.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from alm.optimise.ipopt import Pattern
from alm.optimise.nl import FlatModel, numeric
from alm.spec import Array


class _Level(NamedTuple):
    """Equations that each give one variable, from those of earlier levels."""

    rows: np.ndarray
    columns: np.ndarray
    coefficients: Array


def _levels(flat: FlatModel, decisions: np.ndarray, preferred: np.ndarray) -> list[_Level]:
    """Order the equations that are linear in their one unknown. `preferred` rows go first."""
    rows, columns = flat.jacobian_pattern
    coefficients = flat.jacobian(np.ones(len(flat.variables)), 1.0)
    equal = np.append(flat.row_lower == flat.row_upper, False)
    unknown = ~np.isin(np.arange(len(flat.variables)), decisions)
    levels = []
    for allowed in (equal & np.isin(np.arange(len(equal)), preferred), equal):
        entries = np.flatnonzero(allowed[rows])
        while True:
            entries = entries[unknown[columns[entries]]]
            alone = entries[np.bincount(rows[entries])[rows[entries]] == 1]
            ready = alone[flat.constant[alone] & (coefficients[alone] != 0)]
            if not len(ready):
                break
            ready = ready[np.unique(columns[ready], return_index=True)[1]]
            levels.append(_Level(rows[ready], columns[ready], coefficients[ready]))
            unknown[columns[ready]] = False
    return levels


def _substituted(flat: FlatModel, levels: Sequence[_Level]) -> Any:
    """Every variable, in terms of those that no level gives."""
    rows, columns = flat.jacobian_pattern
    uses = sparse.csr_array((np.ones(len(rows)), (rows, columns)))
    x = casadi.SX(flat.x)
    for level in levels:
        used = np.unique(uses[level.rows].indices).tolist()
        sides = casadi.Function(
            "level", [flat.x[used], flat.parameter], [flat.rows[level.rows.tolist()]]
        )
        x[level.columns.tolist()] = 0
        rest = sides(x[used], flat.parameter)
        x[level.columns.tolist()] = (casadi.DM(flat.row_lower[level.rows]) - rest) / casadi.DM(
            level.coefficients
        )
    return x


class _Slopes(NamedTuple):
    """The flat model's derivatives at a point."""

    key: tuple[bytes, float]
    x: Array
    entries: Array
    jacobian: Any
    factors: Any
    directions: Array
    """The slope of every variable in each decision."""


class Reduced:
    """The model over its free variables: the `decisions`, and then any that no equation gives.

    Its rows are the remaining constraints, the bounds of the variables that were eliminated, and
    last the objective. `equations` are used for elimination before any other row is.
    """

    def __init__(self, flat: FlatModel, decisions: Sequence[int], equations: Sequence[int]) -> None:
        self.flat, self.decisions = flat, len(decisions)
        chosen = np.array(decisions, dtype=int)
        levels = _levels(flat, chosen, np.array(equations, dtype=int))
        nothing = np.empty(0, dtype=int)
        self._solved = np.concatenate([nothing, *(level.rows for level in levels)])
        self._given = np.concatenate([nothing, *(level.columns for level in levels)])
        size, last = len(flat.variables), len(flat.constraints)
        extra = np.setdiff1d(np.arange(size), np.append(chosen, self._given))
        self.columns = np.append(chosen, extra)
        self.lower, self.upper = flat.lower[self.columns], flat.upper[self.columns]
        self.fill = numeric(
            [flat.x[self.columns.tolist()], flat.parameter], _substituted(flat, levels)
        )
        """All the flat model's variables, from the free ones and the parameter."""

        # Each bound of an eliminated variable is a row, numbered after the flat model's own.
        limited = np.isfinite(flat.lower) | np.isfinite(flat.upper)
        self._bounded = bounded = self._given[limited[self._given]]
        self.kept = np.setdiff1d(np.arange(last), self._solved)
        added = last + 1 + np.arange(len(bounded))
        self._rows = np.concatenate([self.kept, added, [last]])
        self.sources = [flat.constraints[i] for i in self.kept]
        self.sources += [flat.variables[i] for i in bounded]
        self.row_lower = np.append(flat.row_lower[self.kept], flat.lower[bounded])
        self.row_upper = np.append(flat.row_upper[self.kept], flat.upper[bounded])
        rows, columns = flat.jacobian_pattern
        rows, columns = np.append(rows, added), np.append(columns, bounded)
        self._pattern, self._shape = (rows, columns), (last + 1 + len(bounded), size)

        row_place, place = np.full(self._shape[0], -1), np.full(size, -1)
        row_place[self._rows], place[self.columns] = (
            range(len(self._rows)),
            range(len(self.columns)),
        )

        self.derived = self.involving(self._given)
        """Whether each constraint involves an eliminated variable."""
        self.plain = np.append(flat.linear[self.kept], np.zeros(len(bounded), dtype=bool))
        self.plain &= ~self.derived & ~self.involving(extra)
        """Whether it is linear, and in the decisions alone."""

        # Derivatives are dense in the decisions, and keep their own sparsity in the rest.
        count, free = self.decisions, len(self.columns)
        self._extra = np.flatnonzero((row_place[rows] >= 0) & (place[columns] >= count))
        dense = np.indices((len(self._rows), count)).reshape(2, -1)
        self.jacobian_pattern: Pattern = (
            np.append(dense[0], row_place[rows[self._extra]]),
            np.append(dense[1], place[columns[self._extra]]),
        )
        first, second = (place[index] for index in flat.hessian_pattern)
        self._curved = np.flatnonzero((first >= count) & (second >= count))
        self._triangle = np.tril_indices(free, m=count)
        self.hessian_pattern: Pattern = (
            np.append(self._triangle[0], first[self._curved]),
            np.append(self._triangle[1], second[self._curved]),
        )
        self._latest: _Slopes | None = None

    def involving(self, columns: np.ndarray) -> np.ndarray:
        """Whether each constraint has any of these variables of the flat model in it."""
        return np.isin(self._rows[:-1], self._pattern[0][np.isin(self._pattern[1], columns)])

    def values(self, point: Array, parameter: float) -> Array:
        """The rows' values."""
        x = self.fill(point, parameter)
        return np.append(self.flat.values(x, parameter), x[self._bounded]).take(self._rows)

    def sizes(self, point: Array, parameter: float) -> Array:
        """For each row, the sum of the sizes of its slopes in the flat model's variables."""
        entries = self._entries(self.fill(point, parameter), parameter)
        return np.asarray(np.bincount(self._pattern[0], abs(entries), self._shape[0])[self._rows])

    def jacobian(self, point: Array, parameter: float) -> Array:
        """The entries in `jacobian_pattern`."""
        slopes = self._slopes(point, parameter)
        if slopes.factors is None:
            return np.full(len(self.jacobian_pattern[0]), np.nan)
        dense = slopes.jacobian[self._rows] @ slopes.directions
        return np.append(dense, slopes.entries[self._extra])

    def hessian(self, point: Array, parameter: float, weights: Array) -> Array:
        """The entries in `hessian_pattern`, for this weighted sum of the rows."""
        slopes, multipliers = self._slopes(point, parameter), np.zeros(self._shape[0])
        if slopes.factors is None:
            return np.full(len(self.hessian_pattern[0]), np.nan)
        multipliers[self._rows] = weights
        pull = (multipliers @ slopes.jacobian)[self._given]
        multipliers[self._solved] = -slopes.factors.solve(pull, "T")
        entries = self.flat.hessian(slopes.x, parameter, multipliers[: self.flat.rows.numel()])
        half = sparse.coo_array((entries, self.flat.hessian_pattern), (self._shape[1],) * 2)
        directions = slopes.directions
        moved = half @ directions + half.T @ directions - half.diagonal()[:, None] * directions
        dense = np.vstack([directions.T @ moved, moved[self.columns[self.decisions :]]])
        return np.append(dense[self._triangle], entries[self._curved])

    def _entries(self, x: Array, parameter: float) -> Array:
        return np.append(self.flat.jacobian(x, parameter), np.ones(len(self._bounded)))

    def _slopes(self, point: Array, parameter: float) -> _Slopes:
        """The derivatives, without `factors` if they are not finite."""
        key = point.tobytes(), parameter
        if self._latest is None or self._latest.key != key:
            x = self.fill(point, parameter)
            entries, chosen = self._entries(x, parameter), self.columns[: self.decisions]
            jacobian = sparse.csr_array((entries, self._pattern), self._shape)
            factors, directions = None, np.zeros((len(x), len(chosen)))
            if np.isfinite(entries).all():
                equations = jacobian[self._solved].tocsc()
                # The matrix is triangular as it stands, so nothing is reordered.
                factors = splu(equations[:, self._given], "NATURAL", 0.0, relax=1, panel_size=1)
                directions[chosen] = np.eye(len(chosen))
                directions[self._given] = -factors.solve(equations[:, chosen].toarray())
            self._latest = _Slopes(key, x, entries, jacobian, factors, directions)
        return self._latest
