"""The Pyomo method: the paper's full program, with a variable for each account, year and scenario."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from alm.errors import InputError, SolverError
from alm.optimise.continuation import Attempt
from alm.optimise.nl import FlatModel
from alm.optimise.reduced import Reduced
from alm.progress import track
from alm.spec import Array
from alm.with_profits.limits import TOLERANCE, bounds_of, excess
from alm.with_profits.projection import Model
from alm.with_profits.result import Result
from alm.with_profits.solving.full_search import ADVICE, FullSearch
from alm.with_profits.solving.local import SMOOTHING, Local, prices
from alm.with_profits.solving.pyomo_ops import PyomoOps
from alm.with_profits.solving.region import Region
from alm.with_profits.stages.assets import COEFFICIENTS


class FullProgram:
    """The Pyomo model of a problem, which can be extended and then solved or written out.

    `model.weight[asset]` are the decisions. `model.assets`, `liability`, `equity`, `bonus`,
    `injection` and `portfolio_return` are indexed by (year, scenario), both counted from 1.
    Add to the model freely, but change `limits` through the problem's own `Limits`.
    """

    def __init__(self, model: Any, solve: Callable[[], Result]) -> None:
        self.model, self._solve = model, solve

    def solve(self) -> Result:
        """Solve the model as it now stands, and leave the answer in its variables."""
        return self._solve()

    def write(self, path: str | Path) -> None:
        """Write the model for another solver, in the format of the file's ending, such as .nl."""
        self.model.write(str(path))


class Formulation:
    """Builds the full program, and finds its optima after a user may have changed it."""

    def __init__(
        self, model: Model, region: Region, risks: Mapping[str, float], start: Array
    ) -> None:
        self._model, self._region, self._risks = model, region, risks
        self._count = len(model.scenarios)
        _, self._scale, threshold = model.ending(start)
        self.model = program = pyo.ConcreteModel("with-profits fund")
        self._decisions = self._add_decisions()
        # A variable with equal bounds, so that one set of derivatives serves every stage.
        program.smoothing = pyo.Var(bounds=(SMOOTHING,) * 2, initialize=SMOOTHING)
        program.threshold = pyo.Var(initialize=threshold)
        ops = PyomoOps(program, "injection_cvar" in risks)
        outcomes = []
        for scenario in track(range(self._count), "Building the program", self._count):
            ops.index = (1, scenario + 1)
            states = model.states(self._decisions, ops, scenario)
            for year, state in enumerate(states):  # noqa: B007
                ops.index = (min(year + 1, model.scenarios.steps), scenario + 1)
            outcomes.append(model.equations.outcomes(state, self._scale, program.threshold, ops))
        # Sums, not means, keep each scenario's multipliers near one whatever their number.
        utility = pyo.quicksum(outcome.utility for outcome in outcomes)
        program.utility = pyo.Objective(expr=utility, sense=pyo.maximize)
        program.limits = pyo.Constraint(pyo.Any)
        for risk, limit in risks.items():
            low, high = (self._count * bound for bound in bounds_of(risk, limit))
            terms = []
            for scenario, outcome in enumerate(outcomes, 1):
                ops.index = (model.scenarios.steps, scenario)
                terms.append(ops.account(risk, getattr(outcome, risk)))
            program.limits[risk] = (low, pyo.quicksum(terms), high)
        for variable, value in zip(self._decisions, start.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        for variable, expression in ops.defined:
            variable.set_value(pyo.value(expression), skip_validation=True)
        self._utility = program.utility.expr
        self._accounts = [x for x, _ in ops.defined if x.parent_component() is not program.excess]
        equations = (
            program.component(f"{x.parent_component().name}_equation")[x.index()]
            for x in self._accounts
        )
        self._equations = [(equation.name, equation, equation.expr) for equation in equations]
        names = [name for name, *_ in region.rows()] + [f"limits.{risk}" for risk in risks]
        self._limits = list(
            zip(names, [*program.mix.values(), *program.limits.values()], strict=True)
        )

    @property
    def keeps_objective(self) -> bool:
        """Whether the objective is still the one that was built."""
        objective = self.model.component("utility")
        return (
            objective is not None
            and objective.active
            and objective.expr is self._utility
            and objective.sense == pyo.maximize
        )

    def _add_decisions(self) -> list[Any]:
        program, region = self.model, self._region
        indices = {"weight": region.assets}
        if region.dynamic:
            indices = {"safe": region.assets, "growth": region.assets, "rule": COEFFICIENTS}
        decisions = []
        for name, index in indices.items():
            program.add_component(name, pyo.Var(index))
            decisions += [program.component(name)[key] for key in index]
        for variable, low, high in zip(decisions, region.lower, region.upper, strict=True):
            variable.bounds = float(low), float(high)
        program.mix = pyo.ConstraintList()
        for _, row, low, high in region.rows():
            program.mix.add((low, sum(x for x, a in zip(decisions, row, strict=True) if a), high))
        return decisions

    def optima(
        self, fixed_mix: Array | None, points: int, most: int, max_iterations: int
    ) -> list[Local]:
        """The local optima of the model as it stands, best first. The best is put in the model."""
        reduced = self._reduced()
        flat, extra = reduced.flat, reduced.columns[reduced.decisions :]
        tail = {id(x) for x in (self.model.threshold, *self.model.excess.values())}
        present = np.array([flat.variables[i].value or 0.0 for i in reduced.columns], dtype=float)
        search = FullSearch(
            reduced,
            self._region,
            fixed_mix,
            present[: reduced.decisions],
            partial(self._point_at, reduced, np.clip(present, reduced.lower, reduced.upper)),
            np.array([i for i in extra if id(flat.variables[i]) not in tail], dtype=int),
            self._name_of,
            points,
            max_iterations,
            self._count,
        )
        best, *others = search.optima(most)
        best = self._tidy(search, best)
        risks = {
            risk: level
            for risk, level in self._risks.items()
            if flat.row(dict(self._limits)[f"limits.{risk}"]) is not None
        }
        if excess(self._model.ending(best.point[: reduced.decisions]).outcomes, risks) > TOLERANCE:
            raise SolverError(f"Ipopt reached no optimum within the problem's limits. {ADVICE}")
        flat.load(reduced.fill(best.point, 0.0))
        return [self._local(search, attempt) for attempt in (best, *others)]

    def _reduced(self) -> Reduced:
        """The model without its accounts, if their equations are still the fund's."""
        flat = FlatModel(self.model, self.model.smoothing, self._decisions, self._accounts)
        rows = []
        for name, equation, expression in self._equations:
            if (row := flat.row(equation)) is None or equation.expr is not expression:
                raise InputError(
                    f"model.{name} was changed or deactivated, but a result's figures come from the "
                    "fund's own equations. Write a bonus or reserving rule of your own, or write() "
                    "the model for another solver."
                )
            rows.append(row)
        return Reduced(flat, [flat.column(variable) for variable in self._decisions], rows)

    def _point_at(self, reduced: Reduced, present: Array, decisions: Array) -> Array:
        """The free variables: these decisions, the CVaR's that suit them, and a user's as they are."""
        point = np.append(decisions, present[len(decisions) :])
        if self.model.excess:
            outcomes, _, threshold = self._model.ending(decisions)
            for place, column in enumerate(reduced.columns):
                variable = reduced.flat.variables[column]
                if variable is self.model.threshold:
                    point[place] = threshold
                elif variable.parent_component() is self.model.excess:
                    cost = outcomes.guarantee_cost[variable.index()[1] - 1]
                    point[place] = max(cost - threshold, 0.0)
        return point

    def _name_of(self, part: Any) -> str:
        """A limit's key, or else the name of the constraint or the variable."""
        for name, constraint in self._limits:
            if constraint is part:
                return "the weights' total of 1" if name == "budget" else name
        component = part.parent_component()
        if component is self.model.excess_floor:
            return "limits.injection_cvar"
        if part.is_variable_type():
            return f"the bounds of model.{component.name}"
        return f"model.{component.name}"

    def _tidy(self, search: FullSearch, attempt: Attempt) -> Attempt:
        """Put weights that are nearly on a bound onto it, if no constraint minds."""
        reduced, size = search.model, len(self._decisions)
        decisions = attempt.point[:size]
        lower = np.maximum(reduced.lower[:size], decisions - 1)  # a user may have removed a bound
        upper = np.minimum(reduced.upper[:size], decisions + 1)
        tidied = replace(self._region, lower=lower, upper=upper).tidy(decisions)
        point = np.append(tidied, attempt.point[size:])
        passed = search.local.judge(point)[1].max(initial=0)
        if abs(tidied - decisions).max() < TOLERANCE and passed < TOLERANCE / 2:
            return attempt._replace(point=point)
        return attempt

    def _local(self, search: FullSearch, attempt: Attempt) -> Local:
        """An attempt's decisions and prices, with the iterations of the whole search."""
        solution, size = attempt.solution, len(self._decisions)
        multipliers = dict(zip(map(id, search.model.sources), solution.multipliers, strict=True))
        # The objective is a sum over the scenarios, and so is each limit on risk.
        rows = [
            (name, multipliers.get(id(constraint), 0.0) / self._count)
            if name.removeprefix("limits.") not in self._risks
            else (name, multipliers.get(id(constraint), 0.0))
            for name, constraint in self._limits
        ]
        bounds = np.column_stack([solution.lower_multipliers, solution.upper_multipliers])[:size]
        found = prices(self._region, rows, bounds / self._count)
        return Local(attempt.point[:size], solution, search.local.iterations, found, self._scale)
