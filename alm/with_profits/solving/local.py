"""What either solution method hands back from one start."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from alm.errors import SolverError
from alm.optimise.ipopt import Solution
from alm.spec import Array
from alm.with_profits.limits import TOLERANCE, excess
from alm.with_profits.projection import Model
from alm.with_profits.solving.region import Region

SMOOTHING = 1e-4
"""ε. It can cost 1e-5 of `ce_annual`, or 1e-4 on few scenarios, which `polish.py` wins back."""

_OUT_OF_ITERATIONS = -1  # Ipopt's status


class Local(NamedTuple):
    """Where one run stopped. `prices` are gains in mean utility, at `scale`, for a rise in a limit."""

    decisions: Array
    solution: Solution
    iterations: int
    prices: dict[str, float]
    scale: float


class Run(NamedTuple):
    """One run of Ipopt: its solution, the decisions in it, and the smoothed means that are limited."""

    solution: Solution
    decisions: Array
    smoothed: Mapping[str, float]


def meet_limits(
    run: Callable[[Mapping[str, float]], Run], first: Run, model: Model, risks: Mapping[str, float]
) -> Run:
    """Run again, with each limit moved by what smoothing adds, until the exact figures meet them.

    Shrinking ε instead leaves a CVaR with so many sharp corners that Ipopt stalls.
    """
    last, levels = first, dict(risks)
    for _ in range(5 if risks else 0):
        exact = model.ending(last.decisions).outcomes
        bias = {risk: last.smoothed[risk] - float(getattr(exact, risk).mean()) for risk in risks}
        at_stake = [
            risk
            for risk, limit in risks.items()
            if abs(last.smoothed[risk] - levels[risk]) < SMOOTHING or excess(exact, {risk: limit})
        ]
        moved = max((abs(risks[r] + bias[r] - levels[r]) for r in at_stake), default=0.0)
        hopeless = not last.solution.converged and excess(exact, risks) > 10 * SMOOTHING
        if hopeless or (last.solution.converged and moved < TOLERANCE / 4):
            break
        # The slack leaves room inside a limit of zero, which an interior-point method needs.
        for risk in at_stake:
            slack = TOLERANCE / 10 if risks[risk] == 0 else 0.0
            levels[risk] = risks[risk] + bias[risk] + slack
        last = run(levels)
    return last


def no_optimum(solution: Solution, max_iterations: int, advice: str) -> SolverError:
    """The error for a run that did not converge, which says what to try."""
    if solution.status == _OUT_OF_ITERATIONS:
        return SolverError(
            f"Ipopt reached no optimum within solver.max_iterations = {max_iterations}. Raise that. "
            f"{advice}"
        )
    said = "It stalled outside the constraints." if solution.infeasible else solution.message
    return SolverError(f"Ipopt reached no optimum: {said} {advice}")


def prices(region: Region, rows: Iterable[tuple[str, float]], bounds: Array) -> dict[str, float]:
    """Each limit's multiplier, from those of the constraints and the (lower, upper) bounds."""
    found: dict[str, float] = defaultdict(float)
    for name, multiplier in rows:
        found[name] += float(multiplier)
    for limit in region.limits:
        if limit.name.startswith("portfolio."):
            for portfolio in region.portfolios:
                found[limit.name] += float(bounds[portfolio, int(limit.is_max)] @ limit.members)
    return dict(found)
