"""The compiled method's program, in which the accounts follow from the decisions."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from alm.optimise import ipopt
from alm.spec import Array
from alm.with_profits.equations import Outcomes
from alm.with_profits.limits import bounds_of
from alm.with_profits.solving.local import SMOOTHING, prices
from alm.with_profits.solving.means import Means
from alm.with_profits.solving.region import Region


class ReducedProgram:
    """The program over the decisions and the CVaR threshold."""

    def __init__(
        self,
        means: Means,
        region: Region,
        risks: Mapping[str, float],
        scale: float,
        smoothing: float = SMOOTHING,
    ) -> None:
        self._slopes = partial(means.slopes, scale=scale, smoothing=smoothing, limited=bool(risks))
        self._outcomes = [Outcomes._fields.index(name) for name in ("utility", *risks)]
        self._blends = np.eye(len(Outcomes._fields))[self._outcomes]
        self._blends[0] *= -1
        rows = region.rows()
        self._region, size = region, len(region.lower) + 1
        self._names = [name for name, *_ in rows] + [f"limits.{name}" for name in risks]
        self._linear = np.array([np.append(row, 0) for _, row, _, _ in rows]).reshape(-1, size)
        self._ranges = [(low, high) for _, _, low, high in rows]
        self._ranges += [bounds_of(name, limit) for name, limit in risks.items()]
        reach = np.inf if "injection_cvar" in risks else 0.0
        self._lower, self._upper = np.append(region.lower, -reach), np.append(region.upper, reach)
        self._free = np.flatnonzero(self._lower < self._upper)
        self._triangle = np.tril_indices(size)
        self._seen: tuple[bytes, Array, Array] | None = None
        self._last_x = np.full(size, np.inf)

    def program(self) -> ipopt.Program:
        """The program for Ipopt."""
        low, high = np.array(self._ranges).reshape(-1, 2).T
        rows, columns = np.indices((len(low), len(self._lower))).reshape(2, -1)
        return ipopt.Program(
            objective=lambda x: -self.at(x)[0][0],
            gradient=lambda x: self.at(x)[1][0],
            constraints=lambda x: np.concatenate([self._linear @ x, self.at(x)[0][1:]]),
            jacobian=lambda x: np.concatenate([self._linear, self.at(x)[1][1:]]).ravel(),
            hessian=self._hessian,
            jacobian_pattern=(rows, columns),
            hessian_pattern=(self._triangle[0], self._triangle[1]),
            lower=self._lower,
            upper=self._upper,
            constraint_lower=low,
            constraint_upper=high,
        )

    def at(self, x: Array) -> tuple[Array, Array]:
        """The utility and the limited outcomes, and the gradients of the objective and of those."""
        if self._seen is None or self._seen[0] != x.tobytes():
            values, gradients = self._slopes(x, self._blends)
            self._seen = x.tobytes(), values[0, self._outcomes], gradients
        return self._seen[1:]

    def prices(self, solution: ipopt.Solution) -> dict[str, float]:
        """Each limit's multiplier. Constraints that were added after the program's own are left out."""
        bounds = np.column_stack([solution.lower_multipliers, solution.upper_multipliers])
        return prices(self._region, zip(self._names, solution.multipliers, strict=False), bounds)

    def lagrangian_slopes(self, points: Array, multipliers: Array) -> Array:
        """The Lagrangian's gradient at each point, less that of the linear constraints."""
        weights = np.append(1.0, multipliers[len(self._linear) :])
        return self._slopes(points, weights @ self._blends)[1]

    def _hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        """Differences of the gradient, over a span that shrinks with Ipopt's steps.

        The exact Hessian sees only the few scenarios that sit on a kink. A span as wide as the
        last step averages over all the kinks that the next step is likely to cross.
        """
        span = float(np.clip(abs(x - self._last_x).max() / 4, 1e-8, 1e-2))
        self._last_x = x.copy()
        weights = np.append(objective_weight, multipliers[len(self._linear) :])
        moved = x + span * np.eye(len(x))[self._free]
        hessian = np.zeros((len(x), len(x)))
        here = weights @ self.at(x)[1]
        hessian[self._free] = (self._slopes(moved, weights @ self._blends)[1] - here) / span
        return np.asarray((hessian + hessian.T)[self._triangle] / 2)
