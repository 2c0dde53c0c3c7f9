"""The best mix whose own funds are at least a multiple of its SCR.

The SCR jumps where another interest or lapse shock becomes the worst. So each choice of the two is
a branch, which is solved with the condition that they stay the worst. A climb that ends on the
edge of a branch goes on in the next.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from alm.optimise import slsqp
from alm.optimise.ipopt import Program, Solution
from alm.optimise.search import peaks
from alm.regulation.formula import INTEREST, LAPSE, Worst
from alm.spec import Array
from alm.with_profits.limits import SOLVENCY_RATIO, TOLERANCE, excess
from alm.with_profits.projection import Projection
from alm.with_profits.result import Answer
from alm.with_profits.solving.local import Local, prices
from alm.with_profits.solving.reduced import Reduced
from alm.with_profits.solving.region import OutOfReachError
from alm.with_profits.solving.search import Search
from alm.with_profits.valuation.assessment import Assessment, Linearised
from alm.with_profits.valuation.revaluations import Revaluations

_SMOOTHING = 1e-7  # of the objective and the other limits. The shocked valuations are exact.
_CORNERS = 1e-6  # the smoothing of the formula's own corners
_LEAD = 1e-6  # by what share of the SCR a shock must be the worst, so that rounding cannot undo it
_EDGE = 1e-4
_PENALTY = 0.05  # in screening: the yearly return that a shortfall of 100 points counts as
_STARTS, _MOST_CLIMBS, _ROUNDS = 2, 40, 4
_WANTED = {"own_funds", "scr", "solvency_ratio", *(f"net_loss.{x}" for x in (*INTEREST, *LAPSE))}
_SAME = 1e-4
_APPROACH, _APPROACH_FROM, _SAME_APPROACH = 1024, 6000, 2e-3


class Summit(NamedTuple):
    """Where a climb ended, and the exact figures there."""

    local: Local
    ratio: float
    allowed: bool
    """Whether it meets every limit but that on the ratio."""
    beyond: list[Worst]
    """The branches on whose edge it stands."""
    for_ratio: bool
    """Whether it maximised the ratio, and not the return."""


@dataclass(frozen=True, eq=False)
class SolvencySearch:
    """Adds a limit on the solvency ratio to a search."""

    search: Search
    assessment: Assessment
    level: float
    fixed_mix: Array | None
    """For a dynamic strategy: the best fixed mix under this limit, from which to set out."""
    _iterations: list[int] = field(default_factory=list)

    def optimum(self) -> Answer:
        """The best mix. If the best one without this limit meets it, that is the answer."""
        free = self.search.optimum()
        mix = free.projection.decisions
        if self._ratio(mix) >= self.level:
            return free
        points, returns, ratios, branches = self._screened(mix)
        scores = returns - _PENALTY * np.maximum(self.level - ratios, 0)
        reached = ratios.max() >= self.level
        starts = self._starts(points, scores if reached else ratios, branches)
        found = self._local_optima(list(self._summits(starts, reached)))
        runs = [(Projection(self.search.model, x.local.decisions), x.local) for x in found]
        runs.sort(key=lambda run: -run[0].ce_annual.value)
        answer = self.search.answer(runs, free.iterations + sum(self._iterations))
        unfinished = not runs[0][1].solution.converged
        return replace(answer, unlimited=free, stopped_short=unfinished)

    def _ratio(self, decisions: Array) -> float:
        return self.assessment.assess(decisions).figures["solvency_ratio"].value

    def _meets(self, summit: Summit) -> bool:
        return summit.allowed and summit.ratio >= self.level - TOLERANCE

    def _local_optima(self, summits: list[Summit]) -> list[Summit]:
        """Those within the limits, less any that only the edge of a branch holds back."""
        if not (found := [summit for summit in summits if self._meets(summit)]):
            raise self._out_of_reach([summit for summit in summits if summit.allowed])

        def may_cross(summit: Summit) -> bool:
            others = (self.assessment.assess(summit.local.decisions, x) for x in summit.beyond)
            return any(x.figures["solvency_ratio"].value > self.level for x in others)

        best = max(
            found, key=lambda x: Projection(self.search.model, x.local.decisions).ce_annual.value
        )
        return [x for x in found if x is best or not (x.for_ratio or may_cross(x))]

    def _out_of_reach(self, summits: list[Summit]) -> OutOfReachError:
        if not summits:
            return OutOfReachError(f"No mix was found that meets {SOLVENCY_RATIO} and the others.")
        best = max(summits, key=lambda summit: summit.ratio)
        weights = Projection(self.search.model, best.local.decisions).weights
        held = sorted((x for x in weights.items() if x[1] >= 0.005), key=lambda x: -x[1])
        return OutOfReachError(
            f"{SOLVENCY_RATIO} = {self.level:g} is out of reach. The highest ratio that was found is "
            f"{best.ratio:.1%}, with {', '.join(f'{x:.0%} {name}' for name, x in held)}."
        )

    def _screened(self, free: Array) -> tuple[Array, Array, Array, list[Worst]]:
        """Points over the region, with their returns, their ratios and their branches, all roughly."""
        search, region = self.search, self.search.region
        points = region.points(search.solver.points, self.fixed_mix)
        needed = self.assessment.shocks.revaluations(points.mean(axis=0))
        points = np.vstack([points, free])
        ratios, worst = self.assessment.rough(points, needed)
        return points, search.screened_returns(points), ratios, [*map(worst.at, range(len(points)))]

    def _starts(
        self, points: Array, scores: Array, branches: list[Worst]
    ) -> list[tuple[Array, Worst]]:
        """The best few peaks, and a start for each interest shock."""
        search, order = self.search, np.argsort(-scores, kind="stable")
        chosen = peaks(points, order, search.solver.starts or _STARTS)
        starts = [(points[i], branches[i]) for i in chosen]
        for interest in INTEREST:
            if all(branch.interest != interest for _, branch in starts):
                i = next((i for i in order if branches[i].interest == interest), order[0])
                starts.append((points[i], branches[i]._replace(interest=interest)))
        if (
            self.fixed_mix is not None
        ):  # the best fixed mix is a saddle, which screening seldom leaves
            tilted = search.region.tilted(self.fixed_mix)[0]
            starts.append((tilted, self.assessment.assess(tilted).worst))
        return starts

    def _summits(self, starts: list[tuple[Array, Worst]], reached: bool) -> Iterator[Summit]:
        """Climb from each start, and on from each edge.

        Where a climb cannot meet the limit, or screening never `reached` it, the ratio is raised first.
        """
        known: list[tuple[Array, Worst]] = []
        approached: list[tuple[Array, Worst]] = []
        first = (
            len(starts)
            if reached and self.assessment.valuer.scenarios.stream.count >= _APPROACH_FROM
            else 0
        )
        for number, (start, branch) in enumerate(islice(starts, _MOST_CLIMBS)):
            if number < first:
                start = self._approach(start, branch)
                if _is_among(start, branch, approached, _SAME_APPROACH):
                    continue
                approached.append((start, branch))
            if _is_among(start, branch, known, _SAME):
                continue
            summit = self._climb(start, branch, for_ratio=False) if reached else None
            if summit is None or not self._meets(summit):
                summit = self._climb(start, branch, for_ratio=True)
                if self._meets(summit):
                    yield summit
                    summit = self._climb(summit.local.decisions, branch, for_ratio=False)
            yield summit
            known += [(start, branch), (summit.local.decisions, branch)]
            starts += [(summit.local.decisions, other) for other in summit.beyond]

    def _approach(self, start: Array, branch: Worst) -> Array:
        """Climb with the capital on a sample, which is quick, and shows which starts share a summit."""
        x, inner, _ = self._without_capital(start)
        runs = self.assessment.shocks.revaluations(start)
        program = _Capital(self.assessment, runs, branch, start, _APPROACH).added_to(
            inner, self.level
        )
        solution = slsqp.solve(program, x, {"maxiter": 40, "ftol": 1e-7})
        self._iterations.append(solution.iterations)
        return self.search.region.tidy(solution.x[:-1]) if solution.converged else start

    def _without_capital(self, start: Array) -> tuple[Array, Program, float]:
        """The variables at a start, the program with all the other limits, and its scale."""
        search = self.search
        _, scale, threshold = search.model.sample.ending(start)
        program = Reduced(search.means, search.region, search.risks, scale, _SMOOTHING).program()
        return np.append(start, threshold), program, scale

    def _climb(self, start: Array, branch: Worst, for_ratio: bool) -> Summit:
        """Go on until the life shocks strike the same classes at the top as on the way."""
        model, region, risks = self.search.model, self.search.region, self.search.risks
        x, inner, scale = self._without_capital(start)
        level, classes = self.level, None
        options = {"maxiter": self.search.solver.max_iterations, "ftol": 1e-8}
        struck = self.assessment.shocks.revaluations(start)
        for _ in range(_ROUNDS):
            classes = struck
            capital = _Capital(self.assessment, classes, branch, x[:-1])
            solution = slsqp.solve(
                capital.added_to(inner, None if for_ratio else level), x, options
            )
            self._iterations.append(solution.iterations)
            x, decisions = solution.x, region.tidy(solution.x[:-1])
            struck, ratio = self.assessment.shocks.revaluations(decisions), self._ratio(decisions)
            short = 0.0 if for_ratio else self.level - ratio
            if struck == classes and not TOLERANCE < short < 1e-3:
                break
            level += short if struck == classes else 0.0
        passed = excess(model.ending(decisions).outcomes, risks)
        for _, row, low, high in region.rows():
            passed += max(low - (total := float(row @ decisions)), total - high, 0.0)
        local = Local(
            decisions, solution, solution.iterations, self._prices(solution, capital), scale
        )
        local = local._replace(prices={}) if for_ratio else local
        return Summit(local, ratio, passed <= TOLERANCE, capital.edges(solution), for_ratio)

    def _prices(self, solution: Solution, capital: "_Capital") -> dict[str, float]:
        region = self.search.region
        names = [name for name, *_ in region.rows()] + [f"limits.{x}" for x in self.search.risks]
        bounds = np.column_stack([solution.lower_multipliers, solution.upper_multipliers])
        found = prices(region, zip(names, solution.multipliers, strict=False), bounds)
        return found | {
            SOLVENCY_RATIO: solution.multipliers[-1]
            * capital.at(solution.x).values["scr"]
            / capital.size
        }


def _is_among(point: Array, branch: Worst, known: list[tuple[Array, Worst]], near: float) -> bool:
    return any(branch == other and abs(point - x).max() < near for x, other in known)


@dataclass(eq=False)
class _Capital:
    """The conditions that capital puts on one branch. Its variables are those of `Reduced`."""

    assessment: Assessment
    runs: Revaluations
    branch: Worst
    start: Array
    most: int | None = None
    """How many of the valuation's scenarios to use. By default all."""
    _seen: tuple[bytes, Linearised] | None = None

    def at(self, x: Array) -> Linearised:
        """The figures and their gradients."""
        decisions = x[: len(self.start)]
        if self._seen is None or self._seen[0] != decisions.tobytes():
            found = self.assessment.linearised(
                decisions, self.runs, self.branch, _WANTED, _CORNERS, self.most
            )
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

    def edges(self, solution: Solution) -> list[Worst]:
        """The branches whose edge a solution has reached, or passed."""
        leads = self._sums(self._leads(), solution.x)[0]
        rivals = zip(self._rivals, leads, strict=True)
        return [self.branch._replace(**{field: x}) for (field, x), lead in rivals if lead < _EDGE]

    def _leads(self) -> list[dict[str, float]]:
        return [
            {f"net_loss.{getattr(self.branch, field)}": 1.0, f"net_loss.{name}": -1.0}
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
