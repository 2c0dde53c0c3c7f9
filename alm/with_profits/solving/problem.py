"""A fund with its scenarios, objective and limits, ready to evaluate or to optimise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from alm import machine
from alm.errors import InfeasibleError, InputError, SolverError
from alm.optimise.bounds import by_position
from alm.scenarios.set import ScenarioSet
from alm.scenarios.stream import Source, Stream, stream_of
from alm.with_profits.fund import Fund
from alm.with_profits.objective import Objective
from alm.with_profits.portfolio import Dynamic, Limits, Portfolio
from alm.with_profits.projection import Model, check_rates
from alm.with_profits.result import Result
from alm.with_profits.solving.region import Limit, Region, conflict, linear_limits
from alm.with_profits.solving.search import Search, Solver

if TYPE_CHECKING:
    from alm.with_profits.solving.full_program import FullProgram

_PYOMO_BYTES = 150_000  # for each scenario and year, with the derivatives and Ipopt's factors


@dataclass(frozen=True, eq=False)
class Problem:
    """The choice of an asset mix for a fund.

    `scenarios` is a generator, a `ScenarioFile` or a `ScenarioSet`. Steps shorter than a year are
    compounded, and the horizon is the policies' term.
    """

    fund: Fund
    scenarios: Source
    objective: Objective = field(default_factory=Objective)
    portfolio: Portfolio = field(default_factory=Portfolio)
    limits: Limits = field(default_factory=Limits)
    solver: Solver = field(default_factory=Solver)

    def evaluate(self, mix: Mapping[str, float] | Dynamic) -> Result:
        """The figures for given weights, or for a dynamic strategy with every key given."""
        assets = self._yearly.assets
        if isinstance(mix, Dynamic):
            if mix._free:
                raise InputError(f"To evaluate a dynamic strategy, give {', '.join(mix._free)}.")
            portfolio = self.portfolio.replace(dynamic=mix, weights=None)
            decisions = Region.build(assets, [], mix).lower
        else:
            portfolio = self.portfolio.replace(dynamic=None, weights=mix)
            decisions = by_position(mix, assets, "portfolio.weights", "asset")
        model = self._on(self._yearly, portfolio=portfolio)._model
        return Result(model, decisions, self._linear, self.limits._on_risk())

    def solve(self) -> Result:
        """The best mix; or if the portfolio leaves nothing to choose, its figures."""
        if self.portfolio.weights:
            return self.evaluate(self.portfolio.weights)
        if self.portfolio.dynamic and not self.portfolio.dynamic._free:
            return self.evaluate(self.portfolio.dynamic)
        try:
            return self._search(self._linear, self.limits._on_risk()).optimum()
        except InfeasibleError:
            if not self.limits._on_risk():
                raise
            raise self._conflict() from None

    def pyomo(self) -> "FullProgram":
        """The full program, started from the best screened mix, to extend, solve or write out."""
        self._require_memory_for_pyomo(stream_of(self._yearly))
        return self._search(self._linear, self.limits._on_risk()).program()

    def _check(self) -> None:
        """Raise what input errors can be found without drawing all the scenarios."""
        check_rates(self.fund, self._stream.block(0))

    @cached_property
    def _stream(self) -> Stream:
        """The scenarios in yearly steps, once the keys are known to suit them."""
        stream = stream_of(self.scenarios).cut(None, 1)
        stream.require_memory(copies=2.5)
        if self.solver.method == "pyomo":
            self._require_memory_for_pyomo(stream)
        for name in ("weights", "current"):
            given = getattr(self.portfolio, name) or {}
            by_position(given, stream.assets, f"portfolio.{name}", "asset")
        linear_limits(stream.assets, self.portfolio, self.limits)
        Region.build(stream.assets, [], self.portfolio.dynamic)
        self.fund._exit_rates(stream.steps)
        return stream

    def _require_memory_for_pyomo(self, stream: Stream) -> None:
        what = f"solver.method: the full program for {stream.count:,} scenarios"
        machine.require_memory(_PYOMO_BYTES * stream.count * stream.steps, what)

    def _on(self, scenarios: Source, **changes: Any) -> "Problem":
        return replace(self, scenarios=scenarios, **changes)

    @cached_property
    def _yearly(self) -> ScenarioSet:
        return self._stream.collect()

    @cached_property
    def _model(self) -> Model:
        return Model.build(self.fund, self._yearly, self.objective, self.portfolio, self.limits)

    @cached_property
    def _linear(self) -> list[Limit]:
        return linear_limits(self._yearly.assets, self.portfolio, self.limits)

    @cached_property
    def _fixed(self) -> "Problem":
        """The same problem with a fixed mix."""
        return self._on(self._yearly, portfolio=self.portfolio.replace(dynamic=None))

    def _search(self, linear: Sequence[Limit], risks: Mapping[str, float]) -> Search:
        region, mix = Region.build(self._yearly.assets, linear, self.portfolio.dynamic), None
        if self.portfolio.dynamic:
            try:
                mix = self._fixed._search(linear, risks).optimum()._decisions
            except InfeasibleError:  # a dynamic strategy may meet limits that no fixed mix can
                mix = self._fixed._search(linear, {}).optimum()._decisions
        return Search(self._model, region, risks, self.solver, mix)

    def _conflict(self) -> InfeasibleError:
        """Find which limits are to blame, by leaving them out in turn."""
        quick = self._on(self._yearly, solver=self.solver.replace(method="compiled", starts=1))
        risks = {f"limits.{name}": (name, level) for name, level in self.limits._on_risk().items()}

        def feasible(kept: set[str]) -> bool:
            linear = [limit for limit in self._linear if limit.name in kept]
            try:
                quick._search(linear, dict(risks[name] for name in risks if name in kept)).optimum()
            except (InfeasibleError, SolverError):
                return False
            return True

        names = [limit.name for limit in self._linear] + list(risks)
        if self.solver.method == "pyomo" and feasible(set(names)):
            raise SolverError("The full program was not solved, though the limits can be met.")
        return conflict(names, feasible)
