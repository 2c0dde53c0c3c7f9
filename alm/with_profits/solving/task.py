"""Takes a problem from its keys to its answer: checks them, builds the model, and searches."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from alm import machine
from alm.errors import InfeasibleError, InputError, SolverError
from alm.files.reading import reading_once
from alm.optimise.bounds import by_position
from alm.progress import counting
from alm.scenarios.set import ScenarioSet
from alm.scenarios.stream import Source, Stream, stream_of
from alm.with_profits.book_accounts import BookAccounts, book_accounts, check_shocks, market_model
from alm.with_profits.fund import Fund
from alm.with_profits.holdings.opening import rating_shares
from alm.with_profits.in_force import check_classes, horizon, policies_of
from alm.with_profits.limits import SOLVENCY_RATIO, Limit, Limits, linear_limits, risk_limits
from alm.with_profits.objective import Objective
from alm.with_profits.portfolio import Dynamic, Portfolio, free_keys
from alm.with_profits.projection import NO_EXCESS_RETURN, Model, Projection, check_rates
from alm.with_profits.result import Answer
from alm.with_profits.solving.keys import Solver
from alm.with_profits.solving.region import OutOfReachError, Region, conflict
from alm.with_profits.solving.search import Search
from alm.with_profits.valuation.appraiser import Appraiser
from alm.with_profits.valuation.balance_sheet import BalanceSheet, balance_sheet

if TYPE_CHECKING:
    from alm.with_profits.solving.full_program import FullProgram
    from alm.with_profits.solving.solvency import SolvencySearch

_PYOMO_BYTES = 150_000  # for each scenario and year, with the derivatives and Ipopt's factors


@dataclass(frozen=True, eq=False)
class Task:
    """A `Problem`, with the parts that studies and validation use but users are not promised."""

    fund: Fund
    scenarios: Source
    objective: Objective
    portfolio: Portfolio
    limits: Limits
    solver: Solver
    appraiser: Appraiser | None = None
    """What values the fund, and finds its capital."""

    def check(self) -> None:
        """Raise what input errors can be found without drawing all the scenarios."""
        if self.books and self.appraiser and self.appraiser.capital:  # for its doubts about ratings
            rating_shares(self.books.holdings, self.books.market.model.assets)
        check_rates(self.fund, self._stream.block(0))
        if self.appraiser:
            self.appraiser.check()

    @reading_once()
    def evaluate(self, mix: Mapping[str, float] | Dynamic) -> Answer:
        """Given weights, or a dynamic strategy with every key given."""
        return self._with_ratio(Answer(self.project(mix), self._linear, self._risks))

    @reading_once()
    def balance_sheet(self, mix: Mapping[str, float] | Dynamic) -> BalanceSheet:
        """What the fund is worth with a mix."""
        assert self.appraiser is not None
        return balance_sheet(self.project(mix), self.appraiser)

    @cached_property
    def todays_sheet(self) -> BalanceSheet:
        """That with today's mix."""
        assert self.current is not None
        return self.balance_sheet(self.current)

    def project(self, mix: Mapping[str, float] | Dynamic) -> Projection:
        """The model under a mix."""
        assets = self.yearly.assets
        if isinstance(mix, Dynamic):
            if free := free_keys(mix):
                raise InputError(f"To evaluate a dynamic strategy, give {', '.join(free)}.")
            model = self.changed(portfolio=self.portfolio.replace(dynamic=mix, weights=None)).model
            decisions = Region.build(assets, [], mix).lower
        else:
            self.portfolio.replace(dynamic=None, weights=mix)  # which checks them
            model = (self.fixed if self.portfolio.dynamic else self).model
            decisions = by_position(mix, assets, "portfolio.weights", "asset")
        return Projection(model, decisions)

    @counting("Searching: trial mixes")
    @reading_once()
    def solve(self) -> Answer:
        """The best mix, or the only one that the portfolio allows. At book value, that is today's."""
        if self.portfolio.weights:
            return self.evaluate(self.portfolio.weights)
        if self.portfolio.dynamic and not free_keys(self.portfolio.dynamic):
            return self.evaluate(self.portfolio.dynamic)
        if self.books and self.portfolio.dynamic:
            raise InputError(f"portfolio.dynamic: {NO_EXCESS_RETURN} So give every key.")
        if self.books:
            return self.evaluate(self.books.mix)
        try:
            return self._with_ratio(self._optimum())
        except InfeasibleError as error:
            if not self._risks or isinstance(error, OutOfReachError):
                raise
            raise self._conflict() from None

    def full_program(self) -> "FullProgram":
        """The Pyomo model, started from the best screened mix."""
        self._check_pyomo(self._stream)
        return self.search(self._linear, self._risks).program()

    def changed(self, **parts: Any) -> "Task":
        """The task with other parts, on scenarios that are not drawn again."""
        return replace(self, scenarios=self.yearly, **parts)

    def limited_to(self, ratio: float) -> "Task":
        """The task under another limit on the solvency ratio, with all that owes nothing to it."""
        task = replace(self, limits=self.limits.replace(solvency_ratio=ratio))
        vars(task).update(vars(self) | vars(task))
        if "fixed" in vars(self):
            vars(task)["fixed"] = self.fixed.limited_to(ratio)
        return task

    @cached_property
    def yearly(self) -> ScenarioSet:
        """The scenarios in yearly steps."""
        return self._stream.collect()

    @cached_property
    def model(self) -> Model:
        """The equations on those scenarios."""
        return Model.build(
            self.fund, self.yearly, self.objective, self.portfolio, self.limits, self.books
        )

    @cached_property
    def books(self) -> BookAccounts | None:
        """The opening accounts, if they are at book value."""
        if not self.fund.at_book_value:
            return None
        assert self.appraiser is not None
        policies = policies_of(self.fund, self._stream.steps)
        return book_accounts(self.fund, self.appraiser.source, self.portfolio, policies)

    @property
    def current(self) -> Mapping[str, float] | None:
        """Today's mix, if it is known."""
        return self.books.mix if self.books else self.portfolio.current

    @cached_property
    def fixed(self) -> "Task":
        """The same task with a fixed mix."""
        return self.changed(portfolio=self.portfolio.replace(dynamic=None))

    def search(self, linear: Sequence[Limit], risks: Mapping[str, float]) -> Search:
        """The search under these limits, in place of the task's own."""
        region, mix = Region.build(self.yearly.assets, linear, self.portfolio.dynamic), None
        if self.portfolio.dynamic:
            try:
                fixed = self.fixed.search(linear, risks).optimum()
            except InfeasibleError:  # a dynamic strategy may meet limits that no fixed mix can
                fixed = self.fixed.search(linear, {}).optimum()
            mix = fixed.projection.decisions
        return Search(self.model, region, risks, self.solver, mix)

    @cached_property
    def _stream(self) -> Stream:
        """The scenarios in yearly steps, once the keys are known to suit them."""
        if self.fund.at_book_value and self.appraiser:
            market_model(self.appraiser.source)
            check_shocks(self.scenarios)
        stream = stream_of(self.scenarios, horizon(self.fund, self.scenarios)).cut(None, 1)
        stream.require_memory(copies=2.5)
        if self.solver.method == "pyomo":
            self._check_pyomo(stream)
        if self.limits.solvency_ratio and not (self.appraiser and self.appraiser.capital):
            raise InputError(f"{SOLVENCY_RATIO} needs [capital], with a regime.")
        for name in ("weights", "current"):
            given = getattr(self.portfolio, name) or {}
            by_position(given, stream.assets, f"portfolio.{name}", "asset")
        linear_limits(stream.assets, self.portfolio, self.limits)
        Region.build(stream.assets, [], self.portfolio.dynamic)
        check_classes(policies_of(self.fund, stream.steps))
        return stream

    @cached_property
    def _linear(self) -> list[Limit]:
        return linear_limits(self.yearly.assets, self.portfolio, self.limits)

    @property
    def _risks(self) -> dict[str, float]:
        return risk_limits(self.limits)

    def _optimum(self) -> Answer:
        if self.limits.solvency_ratio is None:
            return self.search(self._linear, self._risks).optimum()
        around = self._solvency.search.fixed_mix
        if self.portfolio.dynamic:
            with suppress(InfeasibleError):  # a dynamic strategy may reach what no fixed mix can
                around = self.fixed.solve().projection.decisions
        return self._solvency.optimum(self.limits.solvency_ratio, around)

    @cached_property
    def _solvency(self) -> "SolvencySearch":
        from alm.with_profits.solving.solvency import SolvencySearch

        assert self.appraiser is not None
        search = self.search(self._linear, self._risks)
        return SolvencySearch(search, self.appraiser.assessment(self.model))

    def _with_ratio(self, answer: Answer) -> Answer:
        if self.appraiser is None or self.appraiser.capital is None:
            return answer
        mix, unlimited = answer.projection, answer.unlimited and self._with_ratio(answer.unlimited)
        ratio = self.appraiser.assessment(mix.model).assess(mix.decisions).figures["solvency_ratio"]
        return replace(
            answer,
            solvency_ratio=ratio,
            least_ratio=self.limits.solvency_ratio,
            unlimited=unlimited,
        )

    def _check_pyomo(self, stream: Stream) -> None:
        if self.fund.at_book_value:
            raise InputError(
                "fund.accounts: the full program cannot take accounts at book value. "
                'Use solver.method = "compiled".'
            )
        if self.limits.solvency_ratio:
            raise InputError(
                f"{SOLVENCY_RATIO}: the full program cannot take this limit. It would need a copy "
                "of the fund for every shock and valuation scenario, and the SCR jumps where another "
                'shock becomes the worst. Use solver.method = "compiled".'
            )
        what = f"solver.method: the full program for {stream.count:,} scenarios"
        machine.require_memory(_PYOMO_BYTES * stream.count * stream.steps, what)

    def _conflict(self) -> InfeasibleError:
        """Find which limits are to blame, by leaving them out in turn."""
        quick = self.changed(solver=self.solver.replace(method="compiled", starts=1))
        risks = {f"limits.{name}": (name, level) for name, level in self._risks.items()}

        def feasible(kept: set[str]) -> bool:
            linear = [limit for limit in self._linear if limit.name in kept]
            try:
                quick.search(linear, dict(risks[name] for name in risks if name in kept)).optimum()
            except (InfeasibleError, SolverError):
                return False
            return True

        names = [limit.name for limit in self._linear] + list(risks)
        if self.solver.method == "pyomo" and feasible(set(names)):
            raise SolverError(
                "The full program was not solved, though the limits can be met. Try more "
                'solver.points, or solver.method = "compiled".'
            )
        return conflict(names, feasible)
