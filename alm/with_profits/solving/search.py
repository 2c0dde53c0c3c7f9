"""The global search: screen many points with the exact equations, then solve from the best peaks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from alm import machine
from alm.errors import InfeasibleError
from alm.spec import Array
from alm.with_profits.limits import TOLERANCE, excess
from alm.with_profits.projection import SAMPLE, Model, Projection
from alm.with_profits.result import Answer, Result
from alm.with_profits.solving.keys import Solver
from alm.with_profits.solving.local import Local, no_optimum
from alm.with_profits.solving.region import Region
from alm.with_profits.solving.starts import FEW_SCENARIOS, screened_starts

if TYPE_CHECKING:
    from alm.with_profits.solving.full_program import Formulation, FullProgram
    from alm.with_profits.solving.means import Means

_STARTS = 4


@dataclass(frozen=True, eq=False)
class Search:
    """Looks for the best decisions in a region, within some limits on risk."""

    model: Model
    region: Region
    risks: Mapping[str, float]
    solver: Solver
    fixed_mix: Array | None = None
    """For a dynamic strategy: the best fixed mix, from which to set out."""

    def optimum(self) -> Answer:
        """The best of the local optima that are found."""
        if self.solver.method == "pyomo":
            with machine.SYMBOLS:
                return self._solve_full(self._formulation(), self._project)
        from alm.with_profits.solving.compiled import refine

        most = self.solver.starts or _STARTS
        solve = partial(refine, self.means, self.model, self.region, self.solver.max_iterations)
        found: list[Local] = []
        skip_none = self.region.dynamic or len(self.model.scenarios) <= FEW_SCENARIOS
        for start in self._starts(most, compiled=True):
            if skip_none or not any(self._leads_to(start, local) for local in found):
                found.append(solve({}, start))
        best = self._best(found, {})
        if excess(best.projection.ending.outcomes, self.risks):  # else no limit binds
            starts = [best.projection.decisions, *self._starts(min(most, 2), compiled=False)]
            best = self._best([solve(self.risks, start) for start in starts], self.risks)
        return best

    def program(self) -> "FullProgram":
        """The full program, started from the best screened point."""
        from alm.with_profits.solving.full_program import FullProgram

        with machine.SYMBOLS:
            formulation = self._formulation()

        def solve() -> Result:
            # A user's constraints may tell the two portfolios apart, so they are never swapped.
            with machine.SYMBOLS:
                return Result(self._solve_full(formulation, partial(Projection, self.model)))

        return FullProgram(formulation.model, solve)

    def _formulation(self) -> "Formulation":
        """The full program. For a fixed mix, its start owes nothing to the compiled method."""
        from alm.with_profits.solving.full_program import Formulation

        if self.region.dynamic and self.region.portfolios:  # too many saddles for it to cross
            compiled = replace(self, solver=self.solver.replace(method="compiled"))
            start = compiled.optimum().projection.decisions
        else:
            points = self.region.points(self.solver.points, self.fixed_mix)
            start = points[np.argsort(-self._screen_slowly(points))[0]]
        return Formulation(self.model, self.region, self.risks, start)

    def _solve_full(
        self, formulation: "Formulation", project: Callable[[Array], Projection]
    ) -> Answer:
        solver = self.solver
        found = formulation.optima(
            self.fixed_mix, solver.points, solver.starts or _STARTS, solver.max_iterations
        )
        runs = [(project(local.decisions), local) for local in found]
        if formulation.keeps_objective:
            return self.answer(runs, found[0].iterations)
        # Shadow prices and rivals are stated in `ce_annual`, which is not what was maximised.
        return replace(self.answer(runs[:1], found[0].iterations), prices={})

    @cached_property
    def means(self) -> "Means":
        """The compiled loop on these scenarios."""
        from alm.with_profits.solving.means import Means

        return Means(self.model)

    def _screen(self, points: Array) -> Array:
        """Each point's expected utility, from the compiled loop."""
        return self.means.utilities(points, 1.0, SAMPLE)

    def screened_returns(self, points: Array) -> Array:
        """Each point's `ce_annual` on the first scenarios, less a penalty for passing a limit."""
        if self.risks:
            return self._screen_slowly(points)
        return np.array([self.model.annual(utility, 1.0)[0] for utility in self._screen(points)])

    def _screen_slowly(self, points: Array) -> Array:
        """Each point's `ce_annual` from the projection, less a penalty for passing a limit."""
        found = self.model.sample.means(points, 1.0)
        return np.array(
            [self.model.annual(m.utility, 1.0)[0] - 10 * excess(m, self.risks) for m in found]
        )

    def _starts(self, most: int, compiled: bool) -> list[Array]:
        """The best point that screening finds, and then its best peaks."""
        region, score = self.region, self._screen if compiled else self._screen_slowly
        points = region.points(self.solver.points, self.fixed_mix)
        return screened_starts(region, self.fixed_mix, points, score, region.inside, most)

    def _leads_to(self, start: Array, local: Local) -> bool:
        """Whether the objective rises all the way from a start to a known optimum."""
        way = np.linspace(start, local.decisions, 12)
        if len(self.model.scenarios) > SAMPLE:  # the sample's own top is to one side
            way = way[abs(way - local.decisions).max(axis=1) > 0.05]
        scores = [self.model.annual(u, 1.0)[0] for u in self._screen(way)] if len(way) else [0.0]
        return local.solution.converged and (np.maximum.accumulate(scores) - scores).max() < 1e-6

    def _best(self, found: Sequence[Local], risks: Mapping[str, float]) -> Answer:
        """The best of the runs that converged within the limits, with the others as its rivals."""
        runs = [(self._project(local.decisions), local) for local in found]
        passed = [excess(mix.ending.outcomes, risks) if risks else 0.0 for mix, _ in runs]
        within = [run for run, by in zip(runs, passed, strict=True) if by <= TOLERANCE]
        sound = [(mix, local) for mix, local in within if local.solution.converged]
        if not sound:
            tried_hard = min(passed) > 10 * TOLERANCE and self.solver.max_iterations >= 100
            if not within and (tried_hard or any(local.solution.infeasible for local in found)):
                raise InfeasibleError("Ipopt found no mix that meets all the constraints.")
            advice = "Try more solver.starts or solver.points."
            raise no_optimum(found[0].solution, self.solver.max_iterations, advice)
        sound.sort(key=lambda run: -run[0].ce_annual.value)
        unfinished = max(mix.ce_annual.value for mix, _ in within) - sound[0][0].ce_annual.value
        return self.answer(sound, sum(local.iterations for local in found), unfinished)

    def answer(
        self, sound: Sequence[tuple[Projection, Local]], iterations: int, unfinished: float = 0.0
    ) -> Answer:
        """The first of these optima, with the others as its rivals."""
        (best, local), distinct = sound[0], [sound[0][0]]
        for mix, _ in sound[1:]:
            if all(abs(mix.portfolios - x.portfolios).max() > 0.05 for x in distinct):
                distinct.append(mix)
        # The solver's utility and the projection's differ by a power of their scales of wealth.
        outcomes, scale, _ = best.ending
        slope = self.model.annual(float(outcomes.utility.mean()), scale)[1]
        slope *= (local.scale / scale) ** (1 - self.model.equations.objective.risk_aversion)
        return Answer(
            best,
            self.region.limits,
            self.risks,
            status="optimal",
            iterations=iterations,
            prices={name: slope * price for name, price in local.prices.items()},
            rivals=tuple(distinct[1:]),
            unfinished=unfinished,
        )

    def _project(self, decisions: Array) -> Projection:
        if self.region.dynamic and all(value is None for _, value in self.region.dynamic):
            # There are two equal ways to write the strategy. Take the one where growth earns more.
            safe, growth = decisions[:-3].reshape(2, -1)
            if (growth - safe) @ self.model.sample.scenarios.returns.mean(axis=(0, 1)) < 0:
                decisions = np.concatenate([growth, safe, -decisions[-3:]])
        return Projection(self.model, decisions)
