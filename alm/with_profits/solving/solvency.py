"""The best mix whose own funds are at least a multiple of its SCR.

The search explores with the capital on a sample of the valuation's scenarios. The local optima that
could matter are then solved again on all of them.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from alm.optimise.search import peaks
from alm.regulation.formula import INTEREST, Worst
from alm.spec import Array
from alm.with_profits.limits import SOLVENCY_RATIO
from alm.with_profits.projection import Projection
from alm.with_profits.result import Answer
from alm.with_profits.solving.branches import FINE, ROUGH, Branches, LocalOptimum, Start
from alm.with_profits.solving.region import OutOfReachError
from alm.with_profits.solving.search import Search
from alm.with_profits.valuation.assessment import Assessment

_PENALTY = 0.05  # in screening: the yearly return that a shortfall of 100 points counts as
_STARTS = 2
_ERRORS = 4  # a sample's ratio is trusted to so many standard errors


@dataclass(frozen=True, eq=False)
class SolvencySearch:
    """Adds a limit on the solvency ratio to a search. All levels share what does not depend on them."""

    search: Search
    assessment: Assessment
    _screenings: dict[bytes, tuple[Array, Array, Array, Worst]] = field(default_factory=dict)

    def optimum(self, level: float, fixed_mix: Array | None) -> Answer:
        """The best mix. If the best one without this limit meets it, that is the answer.

        A dynamic strategy sets out from `fixed_mix`, the best one under this limit.
        """
        free, assessment = self._unlimited, self.assessment
        if assessment.assess(free.projection.decisions).figures["solvency_ratio"].value >= level:
            return free
        fine = Branches(self.search, assessment, level, free.projection.ending.scale, FINE)
        rough = replace(fine, assessment=assessment.sample, precision=ROUGH)
        starts, promising = self._starts(level, fixed_mix), []
        if assessment.valuer.count > 2 * assessment.sample.valuer.count:
            promising = self._promising(rough, list(rough.optima(starts)))
        found = list(fine.optima(promising or starts, {x.branch for x in promising}))
        if not (best := self._best_first(fine, found)):
            raise self._out_of_reach(level, [x for x in found if x.allowed])
        runs = [(Projection(self.search.model, x.local.decisions), x.local) for x in best]
        answer = self.search.answer(runs, free.iterations + sum(rough.iterations + fine.iterations))
        return replace(answer, unlimited=free, stopped_short=not runs[0][1].solution.converged)

    @cached_property
    def _unlimited(self) -> Answer:
        return self.search.optimum()

    def _best_first(self, branches: Branches, found: list[LocalOptimum]) -> list[LocalOptimum]:
        """Those within the limits, less repeats and any that only the edge of a branch holds back."""
        if not (within := [x for x in found if branches.meets(x)]):
            return []
        points, count = [x.local.decisions for x in within], len(self.search.model.scenarios)
        utilities = self.search.means.utilities(np.array(points), branches.scale, count)
        kept: list[LocalOptimum] = []
        for x in (within[i] for i in np.argsort(-utilities, kind="stable")):
            gaps = (abs(x.local.decisions - y.local.decisions).max() for y in kept)
            if not kept or not (min(gaps) < 0.02 or x.for_ratio or branches.may_cross(x)):
                kept.append(x)
        return kept

    def _promising(self, rough: Branches, found: list[LocalOptimum]) -> list[Start]:
        """The sample's local optima, and any branch that misses the limit by no more than its error."""
        best = self._best_first(rough, found)
        starts = [Start(x.local.decisions, x.branch, True) for x in best]
        aim = min(rough.level, max((x.ratio for x in found if x.allowed), default=0))
        met = {x.branch for x in found if rough.meets(x)}
        for x in found:
            if x.allowed and x.branch not in met:
                ratio = rough.assessment.assess(x.local.decisions).figures["solvency_ratio"]
                if ratio.value + _ERRORS * ratio.standard_error >= aim:
                    starts.append(Start(x.local.decisions, x.branch, False))
        return starts

    def _out_of_reach(self, level: float, found: list[LocalOptimum]) -> OutOfReachError:
        if not found:
            return OutOfReachError(f"No mix was found that meets {SOLVENCY_RATIO} and the others.")
        best = max(found, key=lambda x: x.ratio)
        weights = Projection(self.search.model, best.local.decisions).weights
        held = sorted((x for x in weights.items() if x[1] >= 0.005), key=lambda x: -x[1])
        return OutOfReachError(
            f"{SOLVENCY_RATIO} = {level:g} is out of reach. The highest ratio that was found is "
            f"{best.ratio:.1%}, with {', '.join(f'{x:.0%} {name}' for name, x in held)}."
        )

    def _screened(self, fixed_mix: Array | None) -> tuple[Array, Array, Array, Worst]:
        """Points over the region, with their returns, their ratios and their branches, all roughly."""
        if (key := b"" if fixed_mix is None else fixed_mix.tobytes()) not in self._screenings:
            search, sample = self.search, self.assessment.sample
            points = search.region.points(search.solver.points, fixed_mix)
            needed = sample.shocks.revaluations(points.mean(axis=0))
            points = np.vstack([points, self._unlimited.projection.decisions])
            returns = search.screened_returns(points)
            self._screenings[key] = points, returns, *sample.ratios(points, needed)
        return self._screenings[key]

    def _starts(self, level: float, fixed_mix: Array | None) -> list[Start]:
        """The best few peaks of the screening, and a start for each interest shock."""
        points, returns, ratios, worst = self._screened(fixed_mix)
        reached = bool(ratios.max() >= level)
        scores = returns - _PENALTY * np.maximum(level - ratios, 0) if reached else ratios
        order = np.argsort(-scores, kind="stable")
        chosen = peaks(points, order, self.search.solver.starts or _STARTS)
        starts = [Start(points[i], worst.at(i), reached) for i in chosen]
        for interest in INTEREST:
            if all(x.branch.interest != interest for x in starts):
                i = next((i for i in order if worst.at(i).interest == interest), order[0])
                starts.append(Start(points[i], worst.at(i)._replace(interest=interest), reached))
        if fixed_mix is not None:  # which is a saddle, that screening seldom leaves
            tilted = self.search.region.tilted(fixed_mix)[0]
            starts.append(Start(tilted, self.assessment.sample.assess(tilted).worst, reached))
        return starts
