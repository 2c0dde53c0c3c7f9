"""The compiled method: Ipopt sees only the decisions, and the accounts follow from them."""

from collections.abc import Mapping

import numpy as np

from alm.optimise import ipopt
from alm.spec import Array
from alm.with_profits.equations import Outcomes
from alm.with_profits.kernel import Kernel
from alm.with_profits.local import Local, bounds_of, excess, prices
from alm.with_profits.projection import Model
from alm.with_profits.region import Region

# Starts are near an optimum already, so the barrier must not push them away. The linear systems
# are tiny, and MUMPS's preparations would take longer than solving them.
_OPTIONS: dict[str, float | str] = {
    "tol": 1e-6,
    "compl_inf_tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-4,
    "acceptable_iter": 8,
    "mu_init": 1e-9,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_val": 1e-2,
    "nlp_scaling_method": "none",
    "min_refinement_steps": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 0,
}
_FROM_AFAR: dict[str, float | str] = {"mu_init": 1e-3, "bound_push": 1e-3, "bound_frac": 1e-3}


def refine(
    kernel: Kernel,
    model: Model,
    region: Region,
    risks: Mapping[str, float],
    start: Array,
    max_iterations: int,
) -> Local:
    """Climb from `start` to a local optimum."""
    _, scale, threshold = model.ending(start)
    x = np.append(start, threshold)
    # A limit must hold under the exact equations, so smoothing has to shrink further for it.
    stages = (1e-4, 1e-5, 1e-6) if risks else (1e-4,)
    iterations = 0
    for smoothing in stages:
        program = _Reduced(kernel, region, risks, scale, smoothing).program()
        for extra in ({}, _FROM_AFAR):
            solution = ipopt.solve(program, x, _OPTIONS | extra | {"max_iter": max_iterations})
            iterations += solution.iterations
            if solution.converged or solution.infeasible:
                break
        x = solution.x
        if solution.infeasible and smoothing == stages[0] and _far_outside(model, x, risks):
            break
    names = [name for name, *_ in region.rows()] + [f"limits.{name}" for name in risks]
    bounds = np.column_stack([solution.lower_multipliers, solution.upper_multipliers])
    found = prices(region, zip(names, solution.multipliers, strict=True), bounds)
    return Local(region.tidy(x[:-1]), solution, iterations, found, scale)


def _far_outside(model: Model, x: Array, risks: Mapping[str, float]) -> bool:
    """Whether the limits are passed by more than smoothing could account for."""
    return excess(model.ending(x[:-1]).outcomes, risks) > 1e-3


class _Reduced:
    """The program over the decisions and the CVaR threshold, at one level of smoothing."""

    def __init__(
        self,
        kernel: Kernel,
        region: Region,
        risks: Mapping[str, float],
        scale: float,
        smoothing: float,
    ) -> None:
        self._slopes = lambda x, blends: kernel.slopes(x, blends, scale, smoothing)
        self._outcomes = [Outcomes._fields.index(name) for name in ("utility", *risks)]
        self._blends = np.eye(len(Outcomes._fields))[self._outcomes]
        self._blends[0] *= -1
        rows = region.rows()
        size = len(region.lower) + 1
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
            objective=lambda x: -self._at(x)[0][0],
            gradient=lambda x: self._at(x)[1][0],
            constraints=lambda x: np.concatenate([self._linear @ x, self._at(x)[0][1:]]),
            jacobian=lambda x: np.concatenate([self._linear, self._at(x)[1][1:]]).ravel(),
            hessian=self._hessian,
            jacobian_pattern=(rows, columns),
            hessian_pattern=(self._triangle[0], self._triangle[1]),
            lower=self._lower,
            upper=self._upper,
            constraint_lower=low,
            constraint_upper=high,
        )

    def _at(self, x: Array) -> tuple[Array, Array]:
        """The utility and the limited outcomes, and the gradients of the objective and of those."""
        if self._seen is None or self._seen[0] != x.tobytes():
            values, gradients = self._slopes(x, self._blends)
            self._seen = x.tobytes(), values[0, self._outcomes], gradients
        return self._seen[1:]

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
        here = weights @ self._at(x)[1]
        hessian[self._free] = (self._slopes(moved, weights @ self._blends)[1] - here) / span
        return np.asarray((hessian + hessian.T)[self._triangle] / 2)
