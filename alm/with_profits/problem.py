"""A fund with its scenarios, objective and limits, ready to evaluate or to optimise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from alm import machine
from alm.errors import InfeasibleError, InputError, SolverError
from alm.optimise.bounds import by_position
from alm.optimise.search import evolve, peaks
from alm.scenarios.set import ScenarioSet, Source
from alm.spec import Array, Count, Spec
from alm.with_profits.equations import Outcomes
from alm.with_profits.fund import Fund
from alm.with_profits.local import Local, excess
from alm.with_profits.objective import Objective
from alm.with_profits.portfolio import Dynamic, Limits, Portfolio
from alm.with_profits.projection import Model, check_rates
from alm.with_profits.region import TOLERANCE, Limit, Region, conflict, linear_limits
from alm.with_profits.result import Result

if TYPE_CHECKING:
    from alm.with_profits.full_program import FullProgram
    from alm.with_profits.kernel import Kernel

_SCREENING_SCENARIOS = 4096
_ROUNDS = 10
_PYOMO_BYTES = 60_000  # for each scenario and year, with the derivatives and Ipopt's factors


class Solver(Spec):
    """How the optimum is found."""

    method: Literal["compiled", "pyomo"] = "compiled"
    """Ipopt over the weights alone, or over the paper's full program."""
    points: Annotated[Count, Field(ge=8, le=5000)] = 256
    """How many mixes the global search screens."""
    starts: Count | None = None
    """How many distinct peaks among them Ipopt refines at most: 4 if compiled, 1 with Pyomo."""
    max_iterations: Count = 300
    """Ipopt's limit for one start at one level of smoothing."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The choice of an asset mix for a fund.

    `scenarios` is a generator, a `ScenarioFile` or a `ScenarioSet`. Steps shorter than a year are
    compounded, and the horizon is the policies' term.
    """

    fund: Fund
    scenarios: Source
    objective: Objective = Objective()  # noqa: RUF009 (frozen)
    portfolio: Portfolio = Portfolio()  # noqa: RUF009
    limits: Limits = Limits()  # noqa: RUF009
    solver: Solver = Solver()  # noqa: RUF009

    def evaluate(self, mix: Mapping[str, float] | Dynamic) -> Result:
        """The figures for given weights, or for a dynamic strategy with every key given."""
        choice = {"dynamic": None, "weights": mix}
        if isinstance(mix, Dynamic):
            choice = {"dynamic": mix, "weights": None}
        problem = self._on(self._yearly, portfolio=self.portfolio.replace(**choice))
        assets = self._yearly.assets
        if isinstance(mix, Dynamic):
            if missing := [name for name, value in mix if value is None]:
                raise InputError(f"To evaluate a dynamic strategy, give {', '.join(missing)}.")
            return problem._result(Region.build(assets, [], mix).lower)
        return problem._result(by_position(mix, assets, "portfolio.weights", "asset"))

    def solve(self) -> Result:
        """The best mix; or if the portfolio leaves nothing to choose, its figures."""
        if self.portfolio.weights:
            return self.evaluate(self.portfolio.weights)
        if self.portfolio.dynamic and None not in dict(self.portfolio.dynamic).values():
            return self.evaluate(self.portfolio.dynamic)
        try:
            return self._optimise(self._linear, self.limits._on_risk())
        except InfeasibleError:
            if not self.limits._on_risk():
                raise
            raise self._conflict() from None

    def pyomo(self) -> "FullProgram":
        """The full program, started from the best screened mix, to extend, solve or write out."""
        region, risks = self._region(self._linear), self.limits._on_risk()
        self._require_memory_for_pyomo(len(self._yearly), self._yearly.steps)
        return self._program(region, risks, self._starts(region, risks, 1, compiled=False)[0])

    def _check(self) -> None:
        """Raise what input errors can be found without drawing all the scenarios."""
        stream = self.scenarios._stream().cut(None, 1)
        stream.require_memory(copies=2.5)
        if self.solver.method == "pyomo":
            self._require_memory_for_pyomo(stream.count, stream.steps)
        for name in ("weights", "current"):
            given = getattr(self.portfolio, name) or {}
            by_position(given, stream.assets, f"portfolio.{name}", "asset")
        linear_limits(stream.assets, self.portfolio, self.limits)
        Region.build(stream.assets, [], self.portfolio.dynamic)
        self.fund._exit_rates(stream.steps)
        check_rates(self.fund, stream.block(0))

    def _require_memory_for_pyomo(self, count: int, years: int) -> None:
        what = f"solver.method: the full program for {count:,} scenarios"
        machine.require_memory(_PYOMO_BYTES * count * years, what)

    def _on(self, scenarios: Source, **changes: Spec) -> "Problem":
        return replace(self, scenarios=scenarios, **changes)  # type: ignore[arg-type]

    @cached_property
    def _yearly(self) -> ScenarioSet:
        self._check()
        return self.scenarios._stream().cut(None, 1).collect()

    @cached_property
    def _model(self) -> Model:
        return Model.build(self.fund, self._yearly, self.objective, self.portfolio, self.limits)

    @cached_property
    def _kernel(self) -> "Kernel":
        from alm.with_profits.kernel import Kernel

        return Kernel(self._model)

    @cached_property
    def _linear(self) -> list[Limit]:
        return linear_limits(self._yearly.assets, self.portfolio, self.limits)

    @cached_property
    def _fixed(self) -> "Problem":
        """The same problem with a fixed mix."""
        return self._on(self._yearly, portfolio=self.portfolio.replace(dynamic=None))

    def _region(self, linear: Sequence[Limit]) -> Region:
        return Region.build(self._yearly.assets, linear, self.portfolio.dynamic)

    def _result(self, decisions: Array) -> Result:
        limits = tuple(self._linear), self.limits._on_risk()
        return Result(self._model, decisions, _linear_limits=limits[0], _risks=limits[1])

    def _program(self, region: Region, risks: Mapping[str, float], start: Array) -> "FullProgram":
        from alm.with_profits.full_program import FullProgram

        def finish(local: Local) -> Result:
            return self._best([local], risks)

        return FullProgram(self._model, region, risks, start, self.solver.max_iterations, finish)

    def _optimise(self, linear: Sequence[Limit], risks: Mapping[str, float]) -> Result:
        region = self._region(linear)
        if self.solver.method == "pyomo":
            starts = self._starts(region, risks, self.solver.starts or 1, compiled=False)
            with machine.SYMBOLS:
                program = self._program(region, risks, starts[0])
                return self._best([program._refine(start) for start in starts], risks)
        from alm.with_profits.compiled import refine

        most = self.solver.starts or 4
        climb = partial(refine, self._kernel, self._model, region)
        starts = self._starts(region, {}, most, compiled=True)
        found: list[Local] = []
        for start in starts:
            if region.dynamic or not any(self._leads_to(start, local) for local in found):
                found.append(climb({}, start, self.solver.max_iterations))
        best = self._best(found, {})
        if excess(best._ending.outcomes, risks):  # else no limit binds, and none changes anything
            starts = [best._decisions, *self._starts(region, risks, most, compiled=False)]
            found = [climb(risks, start, self.solver.max_iterations) for start in starts]
            best = self._best(found, risks)
        return best

    def _leads_to(self, start: Array, local: Local) -> bool:
        """Whether the way from a start to a known optimum is uphill throughout: one hill."""
        scores = self._screen(np.linspace(start, local.decisions, 12))
        dip = (np.maximum.accumulate(scores) - scores).max()
        return local.solution.converged and bool(dip < 1e-6)

    def _starts(
        self, region: Region, risks: Mapping[str, float], most: int, compiled: bool
    ) -> list[Array]:
        """Screen many points with the exact equations, and pick one from each of the best hills."""
        mix = None
        if region.dynamic:
            try:
                mix = self._fixed._optimise(region.limits, risks)._decisions
            except InfeasibleError:  # a dynamic strategy may meet limits that no fixed mix can
                mix = self._fixed._optimise(region.limits, {})._decisions
        if compiled:
            score = self._screen
        else:
            score = partial(self._on(self._yearly[:_SCREENING_SCENARIOS])._screen_slowly, risks)
        points = region.points(self.solver.points, mix)
        scores = score(points)
        best, _ = evolve(points, scores, score, region.inside, _ROUNDS, len(points) // 4)
        ranking = np.argsort(-scores, kind="stable")
        # A dynamic strategy has too many dimensions for neighbours to mean much.
        others = ranking[:most] if region.dynamic else peaks(points, ranking, most)
        return [best[0], *points[others]][:most]

    def _screen(self, points: Array) -> Array:
        """Scores that rise with the expected utility, on the first scenarios."""
        utility = self._kernel.means(points, 1.0, _SCREENING_SCENARIOS)[:, 0]
        return np.array([self._model.annual(u, 1.0)[0] for u in utility.tolist()])

    def _screen_slowly(self, risks: Mapping[str, float], points: Array) -> Array:
        """The same from the NumPy projection, with a penalty for passing a limit on risk."""
        means = [Outcomes(*map(np.mean, self._model.ending(x, 1.0).outcomes)) for x in points]
        return np.array(
            [self._model.annual(m.utility, 1.0)[0] - 10 * excess(m, risks) for m in means]
        )

    def _best(self, found: Sequence[Local], risks: Mapping[str, float]) -> Result:
        """The best of the runs that converged, with the others as its rivals."""
        sound = []
        for local in found:
            if local.solution.converged:
                result = self._result(self._safe_first(local.decisions))
                if excess(result._ending.outcomes, risks) <= TOLERANCE:
                    sound.append((result, local))
        if not sound:
            passed = risks and all(
                excess(self._model.ending(local.decisions).outcomes, risks) > 100 * TOLERANCE
                for local in found
            )
            stuck = any(local.solution.infeasible for local in found)
            if stuck or (passed and self.solver.max_iterations >= 100):
                raise InfeasibleError("Ipopt found no mix that meets all the constraints.")
            raise SolverError(f"Ipopt reached no optimum: {found[0].solution.message}")
        sound.sort(key=lambda pair: -pair[0].ce_annual.value)
        (best, local), distinct = sound[0], [sound[0][0]]
        for result, _ in sound[1:]:
            if all(abs(result._portfolios - x._portfolios).max() > 0.05 for x in distinct):
                distinct.append(result)
        utility = float(self._model.ending(best._decisions, local.scale).outcomes.utility.mean())
        slope = self._model.annual(utility, local.scale)[1]
        return replace(
            best,
            status="optimal",
            iterations=sum(local.iterations for local in found),
            rivals=tuple(distinct[1:]),
            _prices={name: slope * price for name, price in local.prices.items()},
        )

    def _safe_first(self, decisions: Array) -> Array:
        """Of two equal ways to write a free dynamic strategy, the one where growth earns more."""
        if self.portfolio.dynamic != Dynamic():
            return decisions
        safe, growth = decisions[:-3].reshape(2, -1)
        if (growth - safe) @ self._yearly.returns.mean(axis=(0, 1)) >= 0:
            return decisions
        return np.concatenate([growth, safe, -decisions[-3:]])

    def _conflict(self) -> InfeasibleError:
        """Find which limits are to blame, by leaving them out in turn."""
        quick = self._on(self._yearly, solver=self.solver.replace(method="compiled", starts=1))
        risks = {f"limits.{name}": (name, level) for name, level in self.limits._on_risk().items()}

        def feasible(kept: set[str]) -> bool:
            linear = [limit for limit in self._linear if limit.name in kept]
            try:
                quick._optimise(linear, dict(risks[name] for name in risks if name in kept))
            except (InfeasibleError, SolverError):
                return False
            return True

        return conflict([limit.name for limit in self._linear] + list(risks), feasible)
