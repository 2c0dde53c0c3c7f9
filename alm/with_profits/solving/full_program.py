"""The Pyomo method: the paper's full program, with a variable for each account, year and scenario."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from alm.optimise.nl import PyomoSolver
from alm.progress import track
from alm.spec import Array
from alm.with_profits.equations import COEFFICIENTS
from alm.with_profits.limits import bounds_of
from alm.with_profits.projection import Model
from alm.with_profits.result import Result
from alm.with_profits.solving.local import SMOOTHING, Local, Run, meet_limits, prices
from alm.with_profits.solving.pyomo_ops import PyomoOps
from alm.with_profits.solving.region import Region

# Near the optimum, with every account set from its equation, Ipopt needs a few steps at ε = 1e-4.
# From further off (a user's constraint may rule the start out) it is erratic at that ε, so it then
# begins with coarser ones.
_COARSE = (1e-2, 3e-3, 1e-3, 3e-4)
_PATIENCE = 40
_COLD: dict[str, float | str] = {"mu_init": 1e-2, "tol": 1e-6}
_WARM: dict[str, float | str] = {
    "mu_init": 1e-7,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "slack_bound_push": 1e-6,
    "slack_bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
    "tol": 1e-6,
    "acceptable_tol": 1e-3,
    "acceptable_iter": 5,
    "max_soc": 0,
    "watchdog_shortened_iter_trigger": 0,
}
# A step across a kink breaks many equations at once, and Ipopt is slow to find its way back. So a
# run that starts with the equations satisfied is kept close to them.
_CLOSE = _WARM | {"theta_max_fact": 1e-2}


class FullProgram:
    """The Pyomo model of a problem, which can be extended and then solved or written out.

    `model.weight[asset]` are the decisions. `model.assets`, `liability`, `equity`, `bonus`,
    `injection` and `portfolio_return` are indexed by (year, scenario), both counted from 1.
    Add to the model freely, but change `limits` through the problem's own `Limits`.
    """

    def __init__(self, formulation: "Formulation", finish: Callable[[Local], Result]) -> None:
        self._formulation, self._finish = formulation, finish
        self.model = formulation.model

    def solve(self) -> Result:
        """Solve the model as it now stands, from the decisions' present values."""
        return self._finish(self._formulation.refine(self._formulation.decisions))

    def write(self, path: str | Path) -> None:
        """Write the model for another solver, in the format of the file's ending, such as .nl."""
        self.model.write(str(path))


class Formulation:
    """Builds the full program, and takes it from a start to a local optimum."""

    def __init__(
        self,
        model: Model,
        region: Region,
        risks: Mapping[str, float],
        start: Array,
        max_iterations: int,
    ) -> None:
        self._region, self._risks = region, risks
        self._max_iterations, self._count = max_iterations, len(model.scenarios)
        self._model = model
        _, self._scale, threshold = model.ending(start)
        self.model = program = pyo.ConcreteModel("with-profits fund")
        self._decisions = self._add_decisions()
        # A variable with equal bounds, so that one set of derivatives serves every stage.
        program.smoothing = pyo.Var(bounds=(SMOOTHING,) * 2, initialize=SMOOTHING)
        program.threshold = pyo.Var(initialize=threshold)
        self._at = np.empty(0)
        self._ops = ops = PyomoOps(program, "injection_cvar" in risks)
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
        self._move_to(start)

    @property
    def decisions(self) -> Array:
        """The decisions' present values in the model."""
        return np.array([variable.value for variable in self._decisions], dtype=float)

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

    def _move_to(self, decisions: Array) -> None:
        """Set the decisions, and every account to the value that follows from them."""
        if np.array_equal(decisions, self._at):
            return
        self._at = decisions
        for variable, value in zip(self._decisions, decisions.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        for variable, expression in self._ops.defined:
            variable.set_value(pyo.value(expression), skip_validation=True)

    def refine(self, start: Array) -> Local:
        """Climb from `start` to a local optimum."""
        program, iterations = self.model, 0
        self._move_to(start)
        solver = PyomoSolver(program, program.smoothing)
        x = solver.values()

        def run(levels: Mapping[str, float]) -> Run:
            nonlocal x, iterations
            for risk, level in levels.items():
                solver.bound(program.limits[risk], *bounds_of(risk, self._count * level))
            limit = {"max_iter": min(_PATIENCE, self._max_iterations)}
            solution = solver.solve(x, SMOOTHING, _CLOSE | limit)
            iterations += solution.iterations
            stages = () if solution.converged else (*_COARSE, SMOOTHING)
            for smoothing in track(stages, "Ipopt", len(stages)):
                options = _COLD if smoothing == _COARSE[0] else _WARM
                solution = solver.solve(x, smoothing, options | {"max_iter": self._max_iterations})
                x, iterations = solution.x, iterations + solution.iterations
                if solution.infeasible and not levels:  # smoothing can only matter to a limit
                    break
            x = solution.x
            decisions = np.array([solver.value(solution, variable) for variable in self._decisions])
            means = {r: solver.body(solution, program.limits[r]) / self._count for r in levels}
            return Run(solution, self._region.tidy(decisions), means)

        solution, decisions, _ = meet_limits(run, run(self._risks), self._model, self._risks)
        if solution.converged:
            solver.load(solution)
            self._at = np.empty(0)
        names = [name for name, *_ in self._region.rows()]
        rows = [
            (name, solver.multiplier(solution, row) / self._count)
            for name, row in zip(names, program.mix.values(), strict=False)
        ]
        rows += [
            (f"limits.{r}", solver.multiplier(solution, program.limits[r])) for r in self._risks
        ]
        bounds = np.array([solver.bound_multipliers(solution, x) for x in self._decisions])
        found = prices(self._region, rows, bounds / self._count)
        return Local(decisions, solution, iterations, found, self._scale)
