"""A fund with its scenarios, objective and limits, ready to evaluate or to optimise."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from alm.scenarios.stream import Source
from alm.with_profits.fund import Fund
from alm.with_profits.limits import Limits
from alm.with_profits.objective import Objective
from alm.with_profits.portfolio import Dynamic, Portfolio
from alm.with_profits.result import Result
from alm.with_profits.solving.keys import Solver
from alm.with_profits.solving.task import Task
from alm.with_profits.valuation.appraiser import Appraiser
from alm.with_profits.valuation.balance_sheet import BalanceSheet
from alm.with_profits.valuation.keys import Capital, Valuation

if TYPE_CHECKING:
    from alm.with_profits.solving.full_program import FullProgram


@dataclass(frozen=True, eq=False)
class Problem:
    """The choice of an asset mix for a fund.

    `scenarios` is a generator, a `ScenarioFile` or a `ScenarioSet`. Steps shorter than a year are
    compounded, and the horizon is the policies' term, or a book's last maturity.
    """

    fund: Fund
    scenarios: Source
    objective: Objective = field(default_factory=Objective)
    portfolio: Portfolio = field(default_factory=Portfolio)
    limits: Limits = field(default_factory=Limits)
    solver: Solver = field(default_factory=Solver)
    valuation: Valuation = field(default_factory=Valuation)
    capital: Capital | None = None

    def evaluate(self, mix: Mapping[str, float] | Dynamic) -> Result:
        """The figures for given weights, or for a dynamic strategy with every key given."""
        return Result(self._task.evaluate(mix))

    def solve(self) -> Result:
        """The best mix; or if the portfolio leaves nothing to choose, its figures."""
        return Result(self._task.solve())

    def balance_sheet(self, mix: Mapping[str, float] | Dynamic) -> BalanceSheet:
        """The market-consistent balance sheet of the fund if it keeps to a mix, with any capital."""
        return self._task.balance_sheet(mix)

    def pyomo(self) -> "FullProgram":
        """The full program, started from the best screened mix, to extend, solve or write out."""
        return self._task.full_program()

    @cached_property
    def _task(self) -> Task:
        return task_of(self)


def task_of(problem: Problem) -> Task:
    """The work that a problem asks for."""
    return Task(
        problem.fund,
        problem.scenarios,
        problem.objective,
        problem.portfolio,
        problem.limits,
        problem.solver,
        Appraiser(problem.fund, problem.scenarios, problem.valuation, problem.capital),
    )
