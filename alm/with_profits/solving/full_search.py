"""The global search of the full program as it stands, with whatever a user has added to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from alm.errors import AlmError, InfeasibleError, SolverError
from alm.optimise.continuation import Attempt, Continuation
from alm.optimise.feasibility import linear_part_conflicts
from alm.optimise.reduced import Reduced
from alm.progress import track
from alm.spec import Array
from alm.with_profits.limits import TOLERANCE
from alm.with_profits.solving.local import no_optimum
from alm.with_profits.solving.region import Region, conflict
from alm.with_profits.solving.starts import FEW_SCENARIOS, screened_starts

_PENALTY = 1e4  # for passing a constraint, where it and the objective both have slopes near one
_APPROACHES = 4  # from so many peaks the constraints are approached before they are given up

ADVICE = (
    'Try more solver.starts or solver.points, or solver.method = "compiled". Write constraints '
    "of your own without corners such as abs(), and give variables of your own bounds and values."
)


@dataclass(frozen=True, eq=False)
class FullSearch:
    """Screens the decisions with the model's own objective and constraints, and solves from the best."""

    model: Reduced
    region: Region
    fixed_mix: Array | None
    present: Array
    """The decisions' values in the Pyomo model."""
    point_at: Callable[[Array], Array]
    """All the free variables, for some decisions."""
    guessed: np.ndarray
    """The columns of a user's own free variables, at which `point_at` can only guess."""
    name_of: Callable[[Any], str]
    """What to call a constraint or a variable in a message."""
    points: int
    max_iterations: int
    scenarios: int

    @cached_property
    def local(self) -> Continuation:
        """The local solver."""
        typical = np.array([self.point_at(x) for x in (self._present, *self._points[-4:])])
        return Continuation(self.model, typical, TOLERANCE, self.max_iterations)

    @cached_property
    def _present(self) -> Array:
        return np.asarray(self._inside(self.present[None])[0])

    @cached_property
    def _points(self) -> Array:
        return self._inside(self.region.points(self.points, self.fixed_mix))

    @cached_property
    def _judged(self) -> np.ndarray:
        """The constraints that screening can judge."""
        return ~self.model.involving(self.guessed)

    def optima(self, most: int) -> list[Attempt]:
        """Local optima that meet every constraint under the exact equations, best first."""
        flat = self.model.flat
        for variable, low, high in zip(flat.variables, flat.lower, flat.upper, strict=True):
            if low > high:
                raise InfeasibleError(f"No value of model.{variable.name} is within its bounds.")
        local, screened = self.local, self._starts(self._merit, most)
        # The present values come last, so that a peak they share with another start is skipped.
        starts = [self.point_at(x) for x in (*screened, self._present)]
        if not any(self._meets(start) for start in starts):
            starts.insert(0, self._allowed_point(starts[0]))
        found: list[Attempt] = []
        for start in track(starts, "Ipopt", len(starts)):
            if self.scenarios <= FEW_SCENARIOS or not any(self._leads_to(start, x) for x in found):
                found.append(local.solve_from(start))
        sound = sorted(filter(self._is_sound, found), key=lambda attempt: attempt.objective)
        failed = [attempt for attempt in found if not self._is_sound(attempt)]
        seen = [*starts, *(attempt.point for attempt in failed)]
        if sound and not any(local.beats(point, sound[0]) for point in seen):
            return sound
        if failed and not failed[0].converged:
            raise no_optimum(failed[0].solution, self.max_iterations, ADVICE)
        if sound:
            raise SolverError(f"Ipopt reached no optimum as good as a mix that it passed. {ADVICE}")
        raise SolverError(
            f"Ipopt reached no optimum that meets {self._broken(failed[0])} under the exact "
            f"equations. {ADVICE}"
        )

    def _is_sound(self, attempt: Attempt) -> bool:
        return attempt.converged and self.local.meets(attempt)

    def _meets(self, point: Array) -> bool:
        return bool(self.local.judge(point)[1].max(initial=0) <= TOLERANCE)

    def _leads_to(self, start: Array, attempt: Attempt) -> bool:
        """Whether the objective rises all the way from a start to a known optimum."""
        if not self._is_sound(attempt) or self.region.dynamic or len(self.guessed):
            return False
        merits = self._merit(np.linspace(start, attempt.point, 12)[:, : self.model.decisions])
        return bool((np.maximum.accumulate(merits) - merits).max() < 1e-5)

    def _starts(self, score: Callable[[Array], Array], most: int) -> list[Array]:
        starts = screened_starts(
            self.region, self.fixed_mix, self._points, score, self._inside, most
        )
        return list(self._inside(np.array(starts)))

    @cached_property
    def _scales(self) -> Array:
        return self.local.scales(self.point_at(self._present))

    def _merit(self, decisions: Array, objective_weight: float = 1.0) -> Array:
        """For each row of decisions, the exact objective less a penalty for any violation."""
        weights, merits = (self.local.units / self._scales[:-1])[self._judged], []
        for row in decisions:
            objective, passed = self.local.judge(self.point_at(row))
            worst = ((passed[self._judged] - TOLERANCE) * weights).max(initial=0)
            merits.append(-objective_weight * objective / self._scales[-1] - _PENALTY * worst)
        return np.nan_to_num(merits, nan=-1e300, neginf=-1e300)

    @cached_property
    def _planes(self) -> list[tuple[Array, float, float]]:
        """The linear constraints on the decisions alone: coefficients, and the sum's range."""
        model, point = self.model, self.point_at(self.present)
        shape = len(model.sources) + 1, model.decisions
        slopes = model.jacobian(point, 1.0)[: shape[0] * shape[1]].reshape(shape)
        return [
            (slopes[i], model.row_lower[i], model.row_upper[i])
            for i in np.flatnonzero(model.plain)
            if slopes[i].any() and np.isfinite(slopes[i]).all()
        ]

    def _inside(self, points: Array) -> Array:
        """Points nearby that meet the bounds and the linear constraints, by repeated projection."""
        lower, upper = self.model.lower[: len(self.present)], self.model.upper[: len(self.present)]
        moved: Array = np.clip(points, lower, upper)
        for _ in range(200):
            before = moved
            for row, low, high in self._planes:
                sums = moved @ row
                moved = moved + np.outer(np.clip(sums, low, high) - sums, row / (row @ row))
            moved = np.clip(moved, lower, upper)
            if abs(moved - before).max() < 1e-12:
                break
        return moved

    def _allowed_point(self, start: Array) -> Array:
        """A point that meets the constraints, or comes too close to rule them out."""
        found = [self.local.approach(start)]
        if self.local.meets(found[0]):
            return found[0].point
        if proof := self._linear_conflict():
            raise proof
        for decisions in self._starts(partial(self._merit, objective_weight=0.0), _APPROACHES):
            point = self.point_at(decisions)
            if self._meets(point):
                return point
            found.append(self.local.approach(point))
            if self.local.meets(found[-1]):
                break
        nearest = min(found, key=lambda attempt: attempt.violation)
        if nearest.violation <= 10 * TOLERANCE:
            return nearest.point
        raise self._not_met(nearest, found)

    def _not_met(self, nearest: Attempt, found: Sequence[Attempt]) -> AlmError:
        """Infeasible only if the search covered every variable, and every run of it converged."""
        if unfinished := [attempt for attempt in found if not attempt.converged]:
            advice = f"No mix was found that meets {self._broken(nearest)}. {ADVICE}"
            return no_optimum(unfinished[0].solution, self.max_iterations, advice)
        if len(self.guessed):
            return SolverError(
                f"Ipopt found no point that meets {self._broken(nearest)}. There may be one, since "
                "the search does not cover variables of your own. Give them other starting values, "
                "or loosen the constraints."
            )
        return InfeasibleError(
            f"No mix was found that meets {self._broken(nearest)} with the other constraints."
        )

    def _linear_conflict(self) -> InfeasibleError | None:
        """An error naming linear constraints that are proven to conflict, if there are any."""
        flat = self.model.flat
        if not linear_part_conflicts(flat, TOLERANCE):
            return None
        names = {row: self.name_of(flat.constraints[row]) for row in self.model.kept.tolist()}

        def feasible(kept: set[str]) -> bool:
            without = [row for row, name in names.items() if name not in kept]
            return not linear_part_conflicts(flat, TOLERANCE, without)

        if not feasible(set()):
            return InfeasibleError("No mix keeps the model's variables within their bounds.")
        return conflict(list(dict.fromkeys(names.values())), feasible)

    def _broken(self, attempt: Attempt) -> str:
        """The names of the constraints that an attempt passes."""
        broken = np.flatnonzero(self.local.judge(attempt.point)[1] > TOLERANCE)
        names = dict.fromkeys(self.name_of(self.model.sources[row]) for row in broken)
        return ", ".join(names) or "the constraints"
