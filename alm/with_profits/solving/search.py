"""The global search: screen many points with the exact equations, then climb the best hills."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from alm import machine
from alm.errors import InfeasibleError, SolverError
from alm.optimise.search import evolve, peaks, ridge_tops
from alm.spec import Array, Count, Spec
from alm.with_profits.equations import Outcomes
from alm.with_profits.limits import TOLERANCE, excess
from alm.with_profits.projection import SAMPLE, Model, Projection
from alm.with_profits.result import Answer, Result
from alm.with_profits.solving.local import Local
from alm.with_profits.solving.region import Region

if TYPE_CHECKING:
    from alm.with_profits.solving.full_program import Formulation, FullProgram
    from alm.with_profits.solving.kernel import Kernel

_ROUNDS = 10


class Solver(Spec):
    """How the optimum is found."""

    method: Literal["compiled", "pyomo"] = "compiled"
    """Ipopt over the weights alone, or over the paper's full program."""
    points: Annotated[Count, Field(ge=8, le=5000)] = 256
    """How many mixes the global search screens at first."""
    starts: Count | None = None
    """How many distinct peaks among them Ipopt refines at most: 4 if compiled, 1 with Pyomo."""
    max_iterations: Count = 300
    """Ipopt's limit for one run."""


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
            starts = self._full_starts(self.solver.starts or 1)
            with machine.SYMBOLS:
                program = self._formulation(starts[0])
                return self._best([program.refine(start) for start in starts], self.risks)
        from alm.with_profits.solving.compiled import refine

        most = self.solver.starts or 4
        climb = partial(refine, self._kernel, self.model, self.region, self.solver.max_iterations)
        found: list[Local] = []
        for start in self._starts(most, compiled=True):
            if self.region.dynamic or not any(self._leads_to(start, local) for local in found):
                found.append(climb({}, start))
        best = self._best(found, {})
        if excess(best.projection.ending.outcomes, self.risks):  # else no limit binds
            starts = [best.projection.decisions, *self._starts(min(most, 2), compiled=False)]
            best = self._best([climb(self.risks, start) for start in starts], self.risks)
        return best

    def program(self) -> "FullProgram":
        """The full program, started from the best screened point."""
        from alm.with_profits.solving.full_program import FullProgram

        def finish(local: Local) -> Result:
            return Result(self._best([local], self.risks))

        return FullProgram(self._formulation(self._full_starts(1)[0]), finish)

    def _full_starts(self, most: int) -> list[Array]:
        """Starts for the full program. For a fixed mix, they owe nothing to the compiled method."""
        if self.region.dynamic and self.region.portfolios:  # too many saddles for it to cross
            compiled = replace(self, solver=self.solver.replace(method="compiled"))
            return [compiled.optimum().projection.decisions]
        return self._starts(most, compiled=False)

    def _formulation(self, start: Array) -> "Formulation":
        from alm.with_profits.solving.full_program import Formulation

        return Formulation(self.model, self.region, self.risks, start, self.solver.max_iterations)

    @cached_property
    def _kernel(self) -> "Kernel":
        from alm.with_profits.solving.kernel import Kernel

        return Kernel(self.model)

    def _screen(self, points: Array) -> Array:
        """Each point's expected utility, from the compiled loop."""
        return self._kernel.utilities(points, 1.0, SAMPLE)

    def _screen_slowly(self, points: Array) -> Array:
        """Each point's `ce_annual` from the projection, less a penalty for passing a limit."""
        means = (Outcomes(*map(np.mean, self.model.sample.ending(x, 1.0).outcomes)) for x in points)
        return np.array(
            [self.model.annual(m.utility, 1.0)[0] - 10 * excess(m, self.risks) for m in means]
        )

    def _starts(self, most: int, compiled: bool) -> list[Array]:
        """The best point that screening finds, and then one from each of the best hills."""
        region, score = self.region, self._screen if compiled else self._screen_slowly
        points = region.points(self.solver.points, self.fixed_mix)
        scores = score(points)
        best = evolve(points, scores, score, region.inside, _ROUNDS, len(points) // 4)
        if self.fixed_mix is None:
            tops, heights = ridge_tops(best, points[: len(best)], score)  # to each vertex
            hills = peaks(points, np.argsort(-scores, kind="stable"), most)
            starts = np.vstack([best, tops, points[hills]])
            order = np.argsort(
                -np.concatenate([score(best[None]), heights, scores[hills]]), kind="stable"
            )
            return list(starts[order[:most]])
        # The fixed mix is a saddle, which screening alone seldom leaves. Its portfolios with a
        # rule that is not flat are just as good, and have a slope to climb.
        tilted = region.tilted(self.fixed_mix)
        first = [tilted[0], best] if region.portfolios else [best, tilted[0]]
        return [*first, *tilted[1:]][:most]

    def _leads_to(self, start: Array, local: Local) -> bool:
        """Whether the way from a start to a known optimum is uphill throughout: one hill."""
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
            if tried_hard or any(local.solution.infeasible for local in found):
                raise InfeasibleError("Ipopt found no mix that meets all the constraints.")
            raise SolverError(f"Ipopt reached no optimum: {found[0].solution.message}")
        sound.sort(key=lambda run: -run[0].ce_annual.value)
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
            iterations=sum(local.iterations for local in found),
            prices={name: slope * price for name, price in local.prices.items()},
            rivals=tuple(distinct[1:]),
            unfinished=max(mix.ce_annual.value for mix, _ in within) - best.ce_annual.value,
        )

    def _project(self, decisions: Array) -> Projection:
        if self.region.dynamic and all(value is None for _, value in self.region.dynamic):
            # There are two equal ways to write the strategy. Take the one where growth earns more.
            safe, growth = decisions[:-3].reshape(2, -1)
            if (growth - safe) @ self.model.sample.scenarios.returns.mean(axis=(0, 1)) < 0:
                decisions = np.concatenate([growth, safe, -decisions[-3:]])
        return Projection(self.model, decisions)
