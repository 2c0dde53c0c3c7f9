"""What either solution method hands back from one start."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from alm.optimise.ipopt import Solution
from alm.spec import Array
from alm.with_profits.equations import Outcomes
from alm.with_profits.region import TOLERANCE, Region


class Local(NamedTuple):
    """Where one run stopped. `prices` are gains in mean utility, at `scale`, for a rise in a limit."""

    decisions: Array
    solution: Solution
    iterations: int
    prices: dict[str, float]
    scale: float


def bounds_of(risk: str, limit: float) -> tuple[float, float]:
    """The range that a limit allows. The slack lets a smoothed cost meet a limit of zero."""
    return (limit, np.inf) if risk == "payout" else (-np.inf, limit + TOLERANCE / 100)


def excess(outcomes: Outcomes, risks: Mapping[str, float]) -> float:
    """By how much the mean outcomes pass the limits, in all."""
    total = 0.0
    for risk, limit in risks.items():
        low, high = bounds_of(risk, limit)
        value = float(np.mean(getattr(outcomes, risk)))
        total += max(low - value, value - high, 0.0)
    return total


def prices(region: Region, rows: Iterable[tuple[str, float]], bounds: Array) -> dict[str, float]:
    """Each limit's multiplier, from those of the constraints and the (lower, upper) bounds."""
    found: dict[str, float] = defaultdict(float)
    for name, multiplier in rows:
        found[name] += float(multiplier)
    for limit in region.limits:
        if limit.name.startswith("portfolio."):
            for portfolio in region.portfolios:
                found[limit.name] += float(bounds[portfolio, int(limit.is_max)] @ limit.members)
    return dict(found)
