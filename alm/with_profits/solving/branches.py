"""Local solves under a limit on the solvency ratio.

The SCR jumps where another interest or lapse shock becomes the worst. So each choice of the two is
a branch, which is solved with the condition that they stay the worst. A solve that ends on the
edge of a branch goes on in the next.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from alm.optimise import slsqp
from alm.optimise.ipopt import Program, Solution
from alm.regulation.formula import INTEREST, LAPSE, Worst
from alm.spec import Array
from alm.with_profits.limits import SOLVENCY_RATIO, TOLERANCE, excess
from alm.with_profits.solving.local import Local
from alm.with_profits.solving.reduced import ReducedProgram
from alm.with_profits.solving.search import Search
from alm.with_profits.valuation.assessment import Assessment, Linearised
from alm.with_profits.valuation.revaluations import Revaluations

_SMOOTHING = 1e-7  # of the objective and the other limits. The shocked valuations are exact.
_CORNERS = 1e-6  # the smoothing of the formula's own corners
_LEAD = 1e-6  # by what share of the SCR a shock must be the worst, so that rounding cannot undo it
_EDGE = 1e-4
_MOST_SOLVES, _ROUNDS = 40, 6
_WANTED = {"own_funds", "scr", "solvency_ratio", *(f"net_loss.{x}" for x in LAPSE)}


class Precision(NamedTuple):
    """How nearly a local solve must find its optimum."""

    objective: float
    ratio: float
    weights: float
    """Mixes so close together count as one."""


ROUGH, FINE = Precision(1e-6, 0.02, 5e-3), Precision(1e-8, TOLERANCE, 1e-4)


class Start(NamedTuple):
    """Where a local solve sets out, and whether the limit is thought to be within its reach."""

    decisions: Array
    branch: Worst
    within_reach: bool


class LocalOptimum(NamedTuple):
    """Where a local solve ended, and the exact figures there."""

    local: Local
    branch: Worst
    ratio: float
    allowed: bool
    """Whether it meets every limit but that on the ratio."""
    beyond: list[Worst]
    """The branches on whose edge it stands."""
    for_ratio: bool
    """Whether it maximised the ratio, and not the return."""


@dataclass(frozen=True, eq=False)
class Branches:
    """Finds local optima whose solvency ratio is at least `level`. `scale` is that of wealth."""

    search: Search
    assessment: Assessment
    level: float
    scale: float
    precision: Precision
    iterations: list[int] = field(default_factory=list, init=False)

    def meets(self, found: LocalOptimum) -> bool:
        """Whether it is within all the limits."""
        return found.allowed and found.ratio >= self.level - self.precision.ratio

    def may_cross(self, found: LocalOptimum) -> bool:
        """Whether only the edge of its branch holds it back."""
        mix = found.local.decisions
        ratios = partial(self.assessment.ratios, mix, self.assessment.shocks.revaluations(mix))
        return any(ratios(other)[0].item() > self.level for other in found.beyond)

    def optima(
        self, starts: Iterable[Start], explored: Collection[Worst] = ()
    ) -> Iterator[LocalOptimum]:
        """Solve from each start, and on from each edge into any branch that is not `explored`.

        Where the limit is not within reach, or a solve does not meet it, the ratio is raised first.
        """
        queue, near = list(starts), self.precision.weights
        known: list[tuple[Array, Worst]] = []
        for start, branch, within_reach in islice(queue, _MOST_SOLVES):
            if any(branch == other and abs(start - x).max() < near for x, other in known):
                continue
            found = self._solve(start, branch, for_ratio=False) if within_reach else None
            if found is None or not self.meets(found):
                found = self._solve(start, branch, for_ratio=True)
                if self.meets(found):
                    yield found
                    found = self._solve(found.local.decisions, branch, for_ratio=False)
            yield found
            known += [(start, branch), (found.local.decisions, branch)]
            onward = (other for other in found.beyond if other not in explored)
            queue += [Start(found.local.decisions, other, within_reach) for other in onward]

    def _solve(self, start: Array, branch: Worst, for_ratio: bool) -> LocalOptimum:
        """Solve again until the exact ratio is the one that the program saw.

        They differ by the smoothing, and where the life shocks strike other policies at the end than
        at the start. If those policies have been tried already, the limit is moved by the difference.
        """
        search, assessment, level = self.search, self.assessment, self.level
        shocks = assessment.shocks
        reduced = ReducedProgram(search.means, search.region, search.risks, self.scale, _SMOOTHING)
        options = {"maxiter": search.solver.max_iterations, "ftol": self.precision.objective}
        threshold = search.model.sample.ending(start).threshold if search.risks else 0.0
        x, tried = np.append(start, threshold), [shocks.revaluations(start)]
        for _ in range(_ROUNDS):
            capital = _Capital(assessment, tried[-1], branch, x[:-1])
            program = capital.added_to(reduced.program(), None if for_ratio else level)
            solution = slsqp.solve(program, x, options)
            self.iterations.append(solution.iterations)
            x, decisions = solution.x, search.region.tidy(solution.x[:-1])
            ratios, worst = assessment.ratios(decisions, needed := shocks.revaluations(decisions))
            ratio, seen = ratios.item(), capital.at(x).values["solvency_ratio"]
            short = (seen if for_ratio else min(seen, self.level)) - ratio
            if abs(seen - ratio) < 10 * self.precision.ratio and short < self.precision.ratio:
                break
            if needed not in tried:
                tried.append(needed)
            elif for_ratio or not self.precision.ratio <= self.level - ratio < self.level / 20:
                break
            else:
                level += self.level - ratio
        passed = search.region.excess(decisions)
        if search.risks:
            passed += excess(search.model.ending(decisions).outcomes, search.risks)
        prices = {} if for_ratio else reduced.prices(solution) | capital.prices(solution)
        local = Local(decisions, solution, solution.iterations, prices, self.scale)
        edges = [x for x in dict.fromkeys([*capital.edges(solution), worst.at(0)]) if x != branch]
        return LocalOptimum(local, branch, ratio, passed <= TOLERANCE, edges, for_ratio)


@dataclass(eq=False)
class _Capital:
    """The conditions that capital puts on one branch. Its variables are `ReducedProgram`'s."""

    assessment: Assessment
    runs: Revaluations
    branch: Worst
    start: Array
    _seen: tuple[bytes, Linearised] | None = None

    def at(self, x: Array) -> Linearised:
        """The figures and their gradients."""
        decisions = x[: len(self.start)]
        if self._seen is None or self._seen[0] != decisions.tobytes():
            wanted = {*_WANTED, f"lead.{self.branch.interest}"}
            found = self.assessment.linearised(decisions, self.runs, self.branch, wanted, _CORNERS)
            self._seen = decisions.tobytes(), found
        return self._seen[1]

    @cached_property
    def size(self) -> float:
        """The SCR at the start, in units of which the conditions are stated."""
        return max(self.at(self.start).values["scr"], 1e-4)

    @cached_property
    def _rivals(self) -> list[tuple[str, str]]:
        """The other shocks that could be the worst, each under its field of `Worst`."""
        groups = {"interest": INTEREST, "lapse": LAPSE}
        others = ((field, name) for field, names in groups.items() for name in names)
        return [
            (x, name) for x, name in others if name in self.runs.shocks and name not in self.branch
        ]

    def prices(self, solution: Solution) -> dict[str, float]:
        """The multiplier of the limit, for a rise in the ratio."""
        scr = self.at(solution.x).values["scr"]
        return {SOLVENCY_RATIO: solution.multipliers[-1] * scr / self.size}

    def edges(self, solution: Solution) -> list[Worst]:
        """The branches whose edge a solution has reached, or passed."""
        leads = self._sums(self._leads(), solution.x)[0]
        rivals = zip(self._rivals, leads, strict=True)
        return [self.branch._replace(**{field: x}) for (field, x), lead in rivals if lead < _EDGE]

    def _leads(self) -> list[dict[str, float]]:
        return [
            {f"lead.{self.branch.interest}": 1.0}
            if field == "interest"
            else {f"net_loss.{self.branch.lapse}": 1.0, f"net_loss.{name}": -1.0}
            for field, name in self._rivals
        ]

    def _sums(self, rows: list[dict[str, float]], x: Array) -> tuple[Array, Array]:
        """Weighted sums of the figures, with their gradients. A shock that is not run loses nothing."""
        found, values, slopes = self.at(x), np.zeros(len(rows)), np.zeros((len(rows), len(x)))
        for row, weights in enumerate(rows):
            for name in weights.keys() & found.values.keys():
                values[row] += weights[name] * found.values[name]
                slopes[row, :-1] += weights[name] * found.gradients[name]
        return values / self.size, slopes / self.size

    def added_to(self, inner: Program, level: float | None) -> Program:
        """The program with these conditions. Without a level, it maximises the ratio instead."""
        rows, lows = self._leads(), [_LEAD] * len(self._rivals)
        if level is None:
            ratio = [{"solvency_ratio": -self.size}]
            inner = replace(
                inner,
                objective=lambda x: self._sums(ratio, x)[0][0],
                gradient=lambda x: self._sums(ratio, x)[1][0],
            )
        else:
            rows, lows = [*rows, {"own_funds": 1.0, "scr": -level}], [*lows, 0.0]

        def extended(own: Callable[[Array], Array], part: int) -> Callable[[Array], Array]:
            return lambda x: np.append(own(x), self._sums(rows, x)[part])

        return replace(
            inner,
            constraints=extended(inner.constraints, 0),
            jacobian=extended(inner.jacobian, 1),
            constraint_lower=np.append(inner.constraint_lower, lows),
            constraint_upper=np.append(inner.constraint_upper, np.full(len(lows), np.inf)),
        )
