"""Takes a model with rounded corners to an optimum of the exact one, by sharpening them in stages.

The model's parameter is the smoothing, ε, and at zero its equations are exact. Ipopt works on the
smoothed equations. Every point that it reaches is judged on the exact ones.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alm.optimise import ipopt
from alm.optimise.feasibility import elastic
from alm.optimise.reduced import Reduced
from alm.spec import Array

_FINE = (1e-4, 1e-5, 1e-6)
_COARSE = (1e-2, 1e-3)  # only for a start from which the first fine stage fails
_REACH = 30  # how far the decisions may move at first in one stage, in units of its smoothing
_NARROWEST = (
    1e-12  # Ipopt crashes on a range whose inside is lost in rounding, as a share of its ends
)
_REPAIRS = 4
_BEATEN = 1e-4  # the objective's gain from a step of this size in the decisions is material

_NEAR: dict[str, float | str] = {
    "tol": 1e-6,
    "compl_inf_tol": 1e-8,
    "constr_viol_tol": 1e-9,
    "acceptable_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_compl_inf_tol": 1e-6,
    "acceptable_iter": 8,
    "mu_init": 1e-7,
    "bound_push": 1e-8,
    "bound_mult_init_method": "mu-based",
    "max_soc": 0,
    "max_filter_resets": 0,
    "watchdog_shortened_iter_trigger": 0,
    "nlp_scaling_method": "none",
    "check_derivatives_for_naninf": "yes",  # or MUMPS may crash on them
}
_FROM_AFAR = _NEAR | {"mu_init": 1e-3, "bound_push": 1e-3}


class Attempt(NamedTuple):
    """Where one run of Ipopt stopped, with the exact objective and the exact worst violation."""

    point: Array
    objective: float
    violation: float
    smoothing: float
    solution: ipopt.Solution
    """Its multipliers are in the model's own units."""

    @property
    def converged(self) -> bool:
        """Whether Ipopt converged, on equations that are close to the exact ones."""
        return self.solution.converged and self.smoothing <= _FINE[0]


class Continuation:
    """Local solves of one model. `sample` has typical points, which set the constraints' units.

    A constraint is met if it is passed by at most `tolerance` units. A unit is 1, or the bound if
    that is larger; but never more than the sum of the sizes of the constraint's coefficients.
    """

    def __init__(
        self, model: Reduced, sample: Array, tolerance: float, max_iterations: int
    ) -> None:
        self._model, self._tolerance, self._max_iterations = model, tolerance, max_iterations
        sizes = np.median([model.sizes(point, _FINE[0])[:-1] for point in sample], axis=0)
        self._sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)
        bounds = abs(np.nan_to_num([model.row_lower, model.row_upper], posinf=0, neginf=0))
        self.units: Array = np.minimum(self._sizes, bounds.max(axis=0, initial=1.0))
        self._least_room = _NARROWEST * bounds.max(axis=0)
        self.iterations = 0

    def judge(self, point: Array) -> tuple[float, Array]:
        """The exact objective, and by how many units each constraint is passed."""
        model, values = self._model, self._model.values(point, 0.0)
        with np.errstate(invalid="ignore"):
            passed = np.maximum(model.row_lower - values[:-1], values[:-1] - model.row_upper)
        passed = np.where(np.isnan(passed), np.inf, np.maximum(passed, 0) / self.units)
        return float(values[-1]) if np.isfinite(values[-1]) else np.inf, passed

    def scales(self, point: Array, smoothing: float = _FINE[0]) -> Array:
        """The steepest slope of each row at and beside a point. Long terms make these very large."""
        model, scales = self._model, np.append(self._sizes, 0.0)
        beside = point + 1e-3 * np.linspace(0.5, 1, len(point))
        for x in (point, beside):
            slopes = np.nan_to_num(abs(model.jacobian(x, smoothing)), posinf=0)
            np.maximum.at(scales, model.jacobian_pattern[0], slopes)
        return np.where(scales > 0, scales, 1.0)

    def meets(self, attempt: Attempt) -> bool:
        """Whether an attempt meets every constraint under the exact equations."""
        return attempt.violation <= self._tolerance

    def beats(self, point: Array, attempt: Attempt) -> bool:
        """Whether a point meets the constraints, and is clearly better than an attempt."""
        objective, passed = self.judge(point)
        if passed.max(initial=0) > self._tolerance or objective >= attempt.objective:
            return False
        return bool(attempt.objective - objective > _BEATEN * self.scales(attempt.point)[-1])

    def solve_from(self, start: Array) -> Attempt:
        """The best stage that converged within the constraints; or failing that, the nearest."""
        found = self._sharpened(start, _FINE)
        if not self._sound(found) or self.beats(start, self._best(found)):
            found += self._sharpened(start, _FINE[-1:])  # smoothing may have hidden a small peak
        if not self._sound(found):
            found += self._sharpened(start, _COARSE + _FINE)
        return self._best(found)

    def approach(self, start: Array) -> Attempt:
        """Come as near to meeting the constraints as can be done from `start`."""
        found: list[Attempt] = []
        for stages in (_FINE, _COARSE + _FINE):
            point = start
            for smoothing in stages:
                found.append(self._run(point, smoothing, seeking=True))
                point = found[-1].point
                if self.meets(found[-1]):
                    return found[-1]
            if any(attempt.converged for attempt in found):
                break
        return min(found, key=lambda attempt: (not attempt.converged, attempt.violation))

    def _sound(self, found: list[Attempt]) -> list[Attempt]:
        return [attempt for attempt in found if attempt.converged and self.meets(attempt)]

    def _best(self, found: list[Attempt]) -> Attempt:
        if sound := self._sound(found):
            # Or the winner would be the stage that leans hardest on the tolerance.
            return min(sound, key=lambda x: (x.violation > self._tolerance / 4, x.objective))
        return min(found, key=lambda x: (max(x.violation, self._tolerance), x.objective))

    def _sharpened(self, point: Array, stages: tuple[float, ...]) -> list[Attempt]:
        """Each stage in turn. Then the last to converge, with broken constraints tightened."""
        model, found = self._model, []
        for smoothing in stages:
            found.append(self._run(point, smoothing))
            point = found[-1].point
        last = next((attempt for attempt in reversed(found) if attempt.converged), None)
        move = np.zeros(len(self.units))
        for _ in range(_REPAIRS):
            if last is None or not last.converged or last.violation <= self._tolerance / 4:
                break
            values = model.values(last.point, 0.0)[:-1]
            move += np.clip(values, model.row_lower, model.row_upper) - values
            last = self._run(last.point, last.smoothing, move=move)
            found.append(last)
        return found

    def _ranges(self, point: Array, smoothing: float, move: Array | float) -> tuple[Array, Array]:
        """The constraints' bounds, widened so that smoothing does not rule out what is allowed.

        A smoothed positive part is never zero, for one, although the exact part may have to be.
        """
        model = self._model
        bias = np.nan_to_num(model.values(point, smoothing) - model.values(point, 0.0))[:-1]
        room = np.where(model.derived, smoothing / 10, self._tolerance / 1000) * self.units
        room = np.maximum(room, self._least_room)
        equal = (model.row_lower == model.row_upper) & ~model.derived
        if equal.sum() < (model.lower < model.upper).sum():  # or Ipopt would refuse to start
            room[equal] = 0.0
        low = model.row_lower + np.minimum(bias, 0) - room
        high = model.row_upper + np.maximum(bias, 0) + room
        # A side that is tightened pushes the other along, if it reaches it.
        width = 2 * room
        low, high = low + np.maximum(move, 0), high + np.minimum(move, 0)
        return (
            np.where(np.less(move, 0), np.minimum(low, high - width), low),
            np.where(np.greater(move, 0), np.maximum(high, low + width), high),
        )

    def _program(self, smoothing: float, scales: Array, low: Array, high: Array) -> ipopt.Program:
        """The smoothed model, with each row divided by its scale."""
        model = self._model
        rows, columns = model.jacobian_pattern
        constrained = rows < len(low)
        narrow = np.isclose(model.lower, model.upper, _NARROWEST, _NARROWEST)

        def gradient(x: Array) -> Array:
            slopes = model.jacobian(x, smoothing)[~constrained]
            return np.asarray(np.bincount(columns[~constrained], slopes, len(x)) / scales[-1])

        return ipopt.Program(
            objective=lambda x: model.values(x, smoothing)[-1] / scales[-1],
            gradient=gradient,
            constraints=lambda x: (model.values(x, smoothing) / scales)[:-1],
            jacobian=lambda x: (model.jacobian(x, smoothing) / scales[rows])[constrained],
            hessian=lambda x, y, weight: model.hessian(x, smoothing, np.append(y, weight) / scales),
            jacobian_pattern=(rows[constrained], columns[constrained]),
            hessian_pattern=model.hessian_pattern,
            lower=model.lower,
            upper=np.where(narrow, model.lower, model.upper),
            constraint_lower=low / scales[:-1],
            constraint_upper=high / scales[:-1],
        )

    def _run(
        self, point: Array, smoothing: float, move: Array | float = 0.0, seeking: bool = False
    ) -> Attempt:
        """One run of Ipopt: on the objective, or if `seeking`, on the worst violation."""
        model = self._model
        scales = self.scales(point, smoothing)
        program = self._program(smoothing, scales, *self._ranges(point, smoothing, move))
        worst = (self.judge(point)[1] * self.units / scales[:-1]).max(initial=0)
        worst = worst if np.isfinite(worst) else 1.0
        options = _FROM_AFAR if smoothing == _COARSE[0] else _NEAR
        reach = max(_REACH * smoothing, 2 * worst)
        if seeking:
            start = np.append(point, worst)
            solution = self._solve(elastic(program, ~model.plain), start, reach, options)
        else:
            solution = self._solve(program, point, reach, options)
            solution = replace(
                solution,
                multipliers=solution.multipliers * scales[-1] / scales[:-1],
                lower_multipliers=solution.lower_multipliers * scales[-1],
                upper_multipliers=solution.upper_multipliers * scales[-1],
            )
        reached = solution.x[: len(point)]
        objective, passed = self.judge(reached)
        return Attempt(reached, objective, float(passed.max(initial=0)), smoothing, solution)

    def _solve(
        self, program: ipopt.Program, x: Array, reach: float, options: dict[str, float | str]
    ) -> ipopt.Solution:
        """Run Ipopt in a box around `x`, and in ever larger ones while it ends at a side.

        Left free, it takes long steps across the corners, and wanders away from the nearest optimum.
        """
        radius = np.full(len(x), np.inf)
        radius[: self._model.decisions] = reach
        while True:
            x = np.clip(x, program.lower, program.upper)
            lower, upper = (
                np.maximum(program.lower, x - radius),
                np.minimum(program.upper, x + radius),
            )
            boxed = replace(program, lower=lower, upper=upper)
            solution = ipopt.solve(boxed, x, options | {"max_iter": self._max_iterations})
            self.iterations += solution.iterations
            x = solution.x
            at_low = (x - lower < radius / 20) & (lower > program.lower)
            at_high = (upper - x < radius / 20) & (upper < program.upper)
            if not (at_low | at_high).any():
                return solution
            radius = np.where(radius < 100, 5 * radius, np.inf)
