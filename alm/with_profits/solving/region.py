"""The decisions that a solver may choose among, within the linear limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alm.errors import InfeasibleError
from alm.optimise.bounds import by_position
from alm.optimise.search import onto_bounds, simplex_points
from alm.spec import Array
from alm.with_profits.limits import TOLERANCE, Limit
from alm.with_profits.portfolio import COEFFICIENT_RANGES, Dynamic
from alm.with_profits.stages.assets import COEFFICIENTS


class OutOfReachError(InfeasibleError):
    """No mix was found with a high enough solvency ratio."""


def conflict(names: Sequence[str], feasible: Callable[[set[str]], bool]) -> InfeasibleError:
    """An error naming limits that cannot all hold, although without any one of them they can."""
    needed = list(names)
    for name in names:
        if len(needed) > 1 and not feasible(set(needed) - {name}):
            needed.remove(name)
    if len(needed) == 1:
        return InfeasibleError(f"No mix was found that meets {needed[0]}.")
    return InfeasibleError(f"These limits conflict: {', '.join(needed)}. No mix meets them all.")


def _centre(size: int, limits: Sequence[Limit]) -> Array | None:
    """Weights as far inside the limits as can be, or None if no weights meet them."""
    from scipy.optimize import linprog

    signs = np.array([1.0 if limit.is_max else -1.0 for limit in limits])
    rows = np.array([limit.members for limit in limits]).reshape(-1, size) * signs[:, None]
    solution = linprog(
        np.append(np.zeros(size), -1.0),
        np.column_stack([rows, np.ones(len(limits))]),
        signs * [limit.level for limit in limits],
        [np.append(np.ones(size), 0.0)],
        [1.0],
        (0, 1),
    )
    return np.asarray(solution.x[:-1]) if solution.success else None


@dataclass(frozen=True)
class Region:
    """The bounds of the decision vector. Each portfolio in it must meet `limits`."""

    assets: tuple[str, ...]
    limits: tuple[Limit, ...]
    dynamic: Dynamic | None
    lower: Array
    upper: Array
    portfolios: tuple[slice, ...]
    """Where the portfolios that are to be optimised lie in the decision vector."""

    @classmethod
    def build(
        cls, assets: Sequence[str], limits: Sequence[Limit], dynamic: Dynamic | None
    ) -> "Region":
        """The region for a fixed mix, or for a dynamic one."""
        size = len(assets)
        low, high = np.zeros(size), np.ones(size)
        for limit in limits:
            if limit.name.startswith("portfolio."):
                (high if limit.is_max else low)[limit.members > 0] = limit.level
        lower, upper, free = [], [], []
        given = {"": None} if dynamic is None else {"safe": dynamic.safe, "growth": dynamic.growth}
        for index, (name, weights) in enumerate(given.items()):
            fixed = by_position(weights or {}, assets, f"portfolio.dynamic.{name}", "asset")
            lower.append(fixed if weights else low)
            upper.append(fixed if weights else high)
            if not weights:
                free.append(slice(index * size, (index + 1) * size))
            elif broken := [limit.name for limit in limits if limit.excess(fixed) > TOLERANCE]:
                raise InfeasibleError(f"portfolio.dynamic.{name} breaks {', '.join(broken)}.")
        if dynamic is not None:
            values = np.array([getattr(dynamic, name) for name in COEFFICIENTS], dtype=float)
            lower.append(np.where(np.isnan(values), np.negative(COEFFICIENT_RANGES), values))
            upper.append(np.where(np.isnan(values), COEFFICIENT_RANGES, values))
        bounds = np.concatenate(lower), np.concatenate(upper)
        return cls(tuple(assets), tuple(limits), dynamic, *bounds, tuple(free))

    @property
    def groups(self) -> list[Limit]:
        """The limits that are not bounds on one decision."""
        return [limit for limit in self.limits if limit.name.startswith("limits.")]

    def rows(self) -> list[tuple[str, Array, float, float]]:
        """The linear constraints: a name, coefficients, and the lowest and highest sums."""
        rows = []
        for portfolio in self.portfolios:
            sums = [("budget", np.ones(len(self.assets)), 1.0, 1.0)]
            for name, members, level, is_max in self.groups:
                sums.append((name, members, *((-np.inf, level) if is_max else (level, np.inf))))
            for name, members, low, high in sums:
                coefficients = np.zeros(len(self.lower))
                coefficients[portfolio] = members
                rows.append((name, coefficients, low, high))
        return rows

    def excess(self, decisions: Array) -> float:
        """By how much in all the linear constraints are passed."""
        sums = ((float(row @ decisions), low, high) for _, row, low, high in self.rows())
        return sum(max(low - total, total - high, 0.0) for total, low, high in sums)

    def tidy(self, decisions: Array) -> Array:
        """Put on their bounds the weights that an interior-point method leaves just inside."""
        decisions = decisions.copy()
        for portfolio in self.portfolios:
            weights, low, high = decisions[portfolio], self.lower[portfolio], self.upper[portfolio]
            at_low, at_high = weights - low < 1e-7, high - weights < 1e-7
            weights[:] = onto_bounds(
                weights[None], np.where(at_high, high, low), np.where(at_low & ~at_high, low, high)
            )[0]
        return decisions

    @cached_property
    def _interior(self) -> Array:
        """A mix that meets the limits."""
        size = len(self.assets)
        centre = _centre(size, self.limits)
        if centre is None:
            raise conflict(
                [limit.name for limit in self.limits],
                lambda kept: _centre(size, [x for x in self.limits if x.name in kept]) is not None,
            )
        return centre

    def inside(self, points: Array) -> Array:
        """For each row of decisions, one nearby that meets the limits."""
        moved: Array = np.clip(points, self.lower, self.upper)
        for portfolio in self.portfolios:
            low, high = self.lower[portfolio], self.upper[portfolio]
            mixes = onto_bounds(points[:, portfolio], low, high)
            for limit in self.groups * min(len(self.groups), 3):  # onto each limit that is passed
                passed = limit.excess(mixes) > 0
                for part, total in (
                    (limit.members > 0, limit.level),
                    (limit.members == 0, 1 - limit.level),
                ):
                    if passed.any() and part.any():
                        cells = np.ix_(passed, part)
                        mixes[cells] = onto_bounds(mixes[cells], low[part], high[part], total)
            for limit in self.groups:  # where groups overlap, some are still outside: pull them in
                excess = np.maximum(limit.excess(mixes) - 1e-12, 0)
                room = max(-float(limit.excess(self._interior)), 1e-300)
                mixes += (excess / (excess + room))[:, None] * (self._interior - mixes)
            moved[:, portfolio] = mixes
        return moved

    def points(self, count: int, around: Array | None) -> Array:
        """Mixes spread over the region; or dynamic strategies `around` a fixed mix, and that mix."""
        mixes = simplex_points(len(self.assets), count)
        if around is None:
            return self.inside(mixes) if self.limits else mixes
        random, count = np.random.default_rng(0), len(mixes)
        safe, growth = around + random.random((2, count, 1)) * (
            mixes[random.integers(count, size=(2, count))] - around
        )
        points = np.hstack(
            [safe, growth, random.uniform(-0.4, 0.4, (count, 3)) * COEFFICIENT_RANGES]
        )
        points[0] = [*around, *around, 0, 0, 0]
        return self.inside(points)

    def tilted(self, mix: Array) -> Array:
        """Dynamic strategies that hold `mix` on both sides, under a few rules that are not flat."""
        rules = [(-4, 10, 5), (-1, 6, 0), (-3, 0, 6), (0, 10, -3), (1, -6, 0), (3, 0, -6)]
        return self.inside(np.array([[*mix, *mix, *rule] for rule in rules]))
