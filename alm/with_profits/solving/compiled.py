"""The compiled method: Ipopt sees only the decisions, and the accounts follow from them."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from alm.optimise import ipopt
from alm.spec import Array
from alm.with_profits.projection import Model
from alm.with_profits.solving.local import Local, Run, meet_limits
from alm.with_profits.solving.means import Means
from alm.with_profits.solving.polish import Polish
from alm.with_profits.solving.reduced import ReducedProgram
from alm.with_profits.solving.region import Region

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
# From further off, and on the saddles of a dynamic strategy, a quasi-Newton method does better.
_FROM_AFAR: dict[str, float | str] = {
    "mu_init": 1e-3,
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 30,
}


_PATIENCE = 60
_SAME_PRICES = 0.01  # decisions so close together share their shadow prices


def refine(
    means: Means,
    model: Model,
    region: Region,
    max_iterations: int,
    risks: Mapping[str, float],
    start: Array,
) -> Local:
    """Solve from `start` to a local optimum of the exact equations."""
    solve = partial(_solve_smoothed, means, model, region, max_iterations, risks)
    local = solve(start)
    if not local.solution.converged:
        return local
    for decisions in Polish(means, model, region, risks, local).improvements():
        if not (risks or region.limits) or _near(decisions, local):
            return local._replace(decisions=decisions)
        again = solve(decisions)  # at another optimum, the limits have other prices
        local = local._replace(iterations=local.iterations + again.iterations)
        if again.solution.converged and _near(decisions, again):
            return again._replace(decisions=decisions, iterations=local.iterations)
    return local


def _near(decisions: Array, local: Local) -> bool:
    return bool(abs(decisions - local.decisions).max() < _SAME_PRICES)


def _solve_smoothed(
    means: Means,
    model: Model,
    region: Region,
    max_iterations: int,
    risks: Mapping[str, float],
    start: Array,
) -> Local:
    """Run Ipopt from `start` to a local optimum of the smoothed equations."""
    _, scale, threshold = model.sample.ending(start)
    x, iterations = np.append(start, threshold), 0
    newton = _OPTIONS | {"max_iter": min(_PATIENCE, max_iterations)}
    quasi_newton = _OPTIONS | _FROM_AFAR | {"max_iter": max_iterations}

    def run(levels: Mapping[str, float]) -> Run:
        nonlocal x, iterations
        reduced = ReducedProgram(means, region, levels, scale)
        on_a_saddle = region.dynamic and not iterations
        for options in (quasi_newton, newton) if on_a_saddle else (newton, quasi_newton):
            solution = ipopt.solve(reduced.program(), x, options)
            x, iterations = solution.x, iterations + solution.iterations
            if solution.converged or solution.infeasible:
                break
        return Run(
            solution, region.tidy(x[:-1]), dict(zip(levels, reduced.at(x)[0][1:], strict=True))
        )

    solution, decisions, _ = meet_limits(run, run(risks), model, risks)
    prices = ReducedProgram(means, region, risks, scale).prices(solution)
    return Local(decisions, solution, iterations, prices, scale)
