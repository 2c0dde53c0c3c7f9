"""From an optimum of the smoothed equations to one of the exact equations.

Smoothing moves the optimum off the corners on which the exact one sits. So ε is taken down to
nearly nothing, with SLSQP, whose quasi-Newton steps go on where Ipopt's stall. Corners that bend
the other way make ripples, and the next ripple may be higher. So ε is also raised until they merge,
and brought down again.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from alm.errors import SolverError
from alm.optimise.ipopt import Program
from alm.optimise.slsqp import minimise
from alm.spec import Array
from alm.with_profits.limits import TOLERANCE, excess
from alm.with_profits.projection import Model
from alm.with_profits.solving.local import SMOOTHING, Local
from alm.with_profits.solving.means import Means
from alm.with_profits.solving.reduced import ReducedProgram
from alm.with_profits.solving.region import Region

_SHARPER = (1e-6, 1e-8)
_DETOURS = ((1e-3, SMOOTHING), (4e-3, 4e-4, SMOOTHING), (1.6e-2, 2e-3, 4e-4, SMOOTHING))
_WORTH_HAVING = 5e-7  # a year: half of the error that is allowed
_SPAN = (
    3e-3  # of weights: wide enough for the curvature to be that of the whole peak, not of a corner
)
_SAME_OPTIMUM = 3e-4
_OPTIONS = {"maxiter": 100, "ftol": 1e-9}


@dataclass(frozen=True, eq=False)
class Polish:
    """Looks for better decisions near those at which Ipopt converged."""

    means: Means
    model: Model
    region: Region
    risks: Mapping[str, float]
    local: Local

    def improvements(self) -> list[Array]:
        """Decisions that keep the limits and do better under the exact equations, best first."""
        if self._likely_gain() < _WORTH_HAVING:
            return []
        optima = [self.local.solution.x]
        # A dynamic strategy's saddles dwarf its ripples, and the search has starts for those.
        for detour in () if self.region.dynamic else _DETOURS:
            x = self._follow(optima[0], detour)
            if all(abs(x - known)[:-1].max() > _SAME_OPTIMUM for known in optima):
                optima.append(x)
        found = [self.region.tidy(self._follow(x, _SHARPER)[:-1]) for x in optima]
        utility, passed = self._exact(self.local.decisions)
        allowed = max(passed, TOLERANCE / 10)
        scored = [(*self._exact(decisions), decisions) for decisions in found]
        scored.sort(key=lambda score: -score[0])
        return [x for value, passed, x in scored if value > utility and passed <= allowed]

    def _reduced(self, smoothing: float) -> ReducedProgram:
        return ReducedProgram(self.means, self.region, self.risks, self.local.scale, smoothing)

    def _likely_gain(self) -> float:
        """The gain in `ce_annual` that a Newton step foresees if ε is removed, or is ten times as large.

        The step keeps to the limits that bind. Where the objective is not concave, there is no telling.
        """
        solution, smoothed = self.local.solution, self._reduced(SMOOTHING)
        x, multipliers = solution.x, solution.multipliers
        here = smoothed.lagrangian_slopes(x, multipliers)
        others = (self._reduced(smoothing) for smoothing in (_SHARPER[-1], 10 * SMOOTHING))
        changes = np.vstack([other.lagrangian_slopes(x, multipliers) - here for other in others])
        if not np.isfinite(changes).all():
            return np.inf
        ways = self._open_ways(smoothed.program(), abs(changes[0]).max())
        if not len(ways):
            return 0.0
        probes = x + _SPAN * np.vstack([ways, -ways])
        ahead, behind = np.split(smoothed.lagrangian_slopes(probes, multipliers), 2)
        curvature = (ahead - behind) @ ways.T / (2 * _SPAN)
        if not np.isfinite(curvature).all():
            return np.inf
        bends, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        if bends[0] <= 0:
            return np.inf
        gain = (np.square(changes @ ways.T @ axes) / bends).sum(axis=1).max() / 2
        return float(gain * self.model.annual(smoothed.at(x)[0][0], self.local.scale)[1])

    def _open_ways(self, program: Program, push: float) -> Array:
        """Orthonormal directions along the constraints that a slope of size `push` cannot free."""
        solution = self.local.solution
        holds = abs(solution.lower_multipliers) + abs(solution.upper_multipliers)
        firm = max(push, 1e-6)
        free = (program.lower < program.upper) & (holds < firm)
        equal = program.constraint_lower == program.constraint_upper
        rows = program.jacobian(solution.x).reshape(-1, len(free))
        binding = rows[equal | (abs(solution.multipliers) >= firm)]
        held = np.vstack([binding, np.eye(len(free))[~free], np.zeros(len(free))])
        _, sizes, directions = np.linalg.svd(held)
        return np.asarray(directions[(sizes > 1e-9).sum() :])

    def _follow(self, x: Array, smoothings: tuple[float, ...]) -> Array:
        """The optimum under each smoothing in turn, from the one before."""
        for smoothing in smoothings:
            x = minimise(self._reduced(smoothing).program(), x, _OPTIONS)[0]
        return x

    def _exact(self, decisions: Array) -> tuple[float, float]:
        """The mean utility under the exact equations, and by how much the limits are passed."""
        try:
            outcomes = self.model.ending(decisions, self.local.scale).outcomes
        except SolverError:
            return -np.inf, np.inf
        passed = excess(outcomes, self.risks) + self.region.excess(decisions)
        return float(outcomes.utility.mean()), passed
