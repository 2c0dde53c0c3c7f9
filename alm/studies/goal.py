"""[solve]: the highest or lowest value of one key at which a figure meets a condition."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from alm.errors import InfeasibleError, InputError, require_known
from alm.estimates import Estimate
from alm.progress import counting, tick, track
from alm.spec import Number, Spec
from alm.studies import keys
from alm.studies.outcome import Outcome

TYPICAL_RUNS = 10
"""About how often a search runs its case."""
_SCAN_POINTS = 9
_TINY = 1e-300
_DIVISIONS = 2**14
"""Of one step of the scan. The answer is on that grid, whichever way the root finder goes."""


class Found(NamedTuple):
    """The key's value, the figure there, and whether the condition holds at the range's very end."""

    value: Estimate
    figure: Estimate
    at_end: bool


class Goal(Spec):
    """Searches a range in nine steps from the preferred end, then finds where the figure crosses."""

    key: str
    """The key to vary, such as "fund.guarantee"."""
    between: tuple[Number, Number]
    """Its lowest and highest value."""
    find: Literal["highest", "lowest"] = "highest"
    """Which end of the values that meet the condition is wanted."""
    figure: str
    """The column to test, such as "ce_annual"."""
    item: str | None = None
    """The strategy, λ, level or stress, if several rows have that column."""
    at_least: Number | None = None
    """The figure must be at least this."""
    at_most: Number | None = None
    """Or at most this."""

    @model_validator(mode="after")
    def _check_condition(self) -> Self:
        if (self.at_least is None) == (self.at_most is None):
            raise ValueError("give either at_least or at_most.")
        if self.between[0] >= self.between[1]:
            raise ValueError("between should be [lowest, highest].")
        return self

    @property
    def condition(self) -> str:
        """The condition in words."""
        if self.at_least is None:
            return f"{self.figure} at most {self.at_most:g}"
        return f"{self.figure} at least {self.at_least:g}"

    def search(self, run: Callable[[float], Outcome], whole: bool) -> Found:
        """Find the value, which is a whole number if `whole`."""
        seen: dict[float, Estimate] = {}

        def margin(value: float) -> float:
            if value not in seen:
                try:
                    seen[value] = self._pick(run(value))
                except InfeasibleError:
                    seen[value] = Estimate(math.nan)
            if self.at_most is None:
                return seen[value].value - (self.at_least or 0.0)
            return self.at_most - seen[value].value

        grid = np.linspace(*self.between, _SCAN_POINTS)[:: -1 if self.find == "highest" else 1]
        scan = list(dict.fromkeys((grid.round() if whole else grid).tolist()))
        first = next(
            (i for i, x in enumerate(track(scan, "Scanning", len(scan))) if margin(x) >= 0), None
        )
        if first is None:
            raise self._nothing(
                {value: seen[value] for value in scan if not math.isnan(margin(value))}, margin
            )
        good = scan[first]
        if first == 0:
            return Found(Estimate(good), seen[good], True)
        bad = scan[first - 1]
        slope = (seen[good].value - seen[bad].value) / (good - bad)
        good = _crossing(margin, good, bad, whole)
        return Found(seen[good].through(good, -1 / slope), seen[good], False)

    def _nothing(
        self, tried: dict[float, Estimate], margin: Callable[[float], float]
    ) -> InfeasibleError:
        low, high = self.between
        message = f"No value of {self.key} from {low:g} to {high:g} gives {self.condition}."
        if tried:
            nearest = max(tried, key=margin)
            message += f" The nearest of those tried is {tried[nearest].value:.4g}, at {nearest:g}."
        return InfeasibleError(message)

    def _pick(self, outcome: Outcome) -> Estimate:
        names = dict.fromkeys(name for row in outcome.leading.values() for name in row)
        require_known("solve.figure", "figure", [self.figure], names)
        items = [item for item, row in outcome.leading.items() if self.figure in row]
        if self.item is None and "" in items:  # a key of a stress means that stress's figure
            named = [item for item in items if item in keys.split(self.key)]
            return outcome.leading[named[0] if named else ""][self.figure]
        if self.item is None and len(items) > 1:
            raise InputError(
                f"solve.item: say whose {self.figure} is meant, from: {', '.join(items)}."
            )
        require_known("solve.item", "item", [self.item or items[0]], items)
        return outcome.leading[self.item or items[0]][self.figure]


def _crossing(margin: Callable[[float], float], good: float, bad: float, whole: bool) -> float:
    """The value nearest to `bad` at which the margin is not negative, by Chandrupatla's method.

    The margin may jump, rest at zero, or be NaN where there is no solution.
    """
    from scipy.optimize.elementwise import find_root

    divisions = abs(bad - good) if whole else _DIVISIONS

    def at(position: float) -> float:
        return (
            good + (bad - good) * round(float(position)) / divisions
            if position < divisions
            else bad
        )

    with counting("Narrowing"):

        def signed(position: float) -> float:
            tick()
            found = margin(at(position))
            return -1.0 if math.isnan(found) else found or _TINY

        function = np.vectorize(signed, otypes=[float])
        root = find_root(function, (0, divisions), tolerances={"xatol": 0.99})
    return at(root.bracket[0])
