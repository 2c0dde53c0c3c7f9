"""Figures from a simulation, each with its standard error.

Every statistic is linearised: to first order its error is the mean of one *influence* value for
each scenario. The spread of those values over independent units (scenarios, antithetic pairs or
Sobol replicates) gives the standard error. Their totals over fixed batches of scenarios are kept,
so that two runs on the same random numbers can be compared pair by pair.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import scipy

from alm.spec import Array

Sampling = Literal["random", "antithetic", "sobol"]

FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)

BATCHES = 128
SOBOL_REPLICATES = 16
"""Scenarios 2k and 2k + 1 belong to batch k mod 128, or to Sobol replicate k mod 16."""


@dataclass(frozen=True)
class Estimate:
    """A figure and its standard error. The sum, difference or ratio of two has a paired error."""

    value: float
    standard_error: float = 0.0
    _batches: tuple[float, ...] = field(default=(), repr=False)

    def __sub__(self, other: "Estimate") -> "Estimate":
        change = self.value - other.value
        if not other.standard_error:
            return self.through(change, 1.0)
        if not self.standard_error:
            return other.through(change, -1.0)
        if self._batches and len(self._batches) == len(other._batches):
            return _from_batches(change, np.subtract(self._batches, other._batches))
        return Estimate(change, math.hypot(self.standard_error, other.standard_error))

    def __add__(self, other: "Estimate") -> "Estimate":
        return self - -other

    def __truediv__(self, other: "Estimate") -> "Estimate":
        if not other.value:
            return Estimate(math.nan, math.nan)
        ratio = self.value / other.value
        return (self - other.through(0.0, ratio)).through(ratio, 1 / other.value)

    def __neg__(self) -> "Estimate":
        return self.through(-self.value, -1.0)

    def through(self, value: float, slope: float) -> "Estimate":
        """The estimate of a function of this figure, given that function's value and slope."""
        batches = tuple(slope * total for total in self._batches)
        return Estimate(value, abs(slope) * self.standard_error, batches)

    def times(self, factor: float) -> "Estimate":
        """This figure multiplied by a known number."""
        return self.through(factor * self.value, factor)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """A two-sided confidence interval, from Student's t."""
        freedom = len(self._batches) - 1 if len(self._batches) > 1 else 1e9
        half = float(scipy.special.stdtrit(freedom, (1 + confidence) / 2)) * self.standard_error
        return self.value - half, self.value + half


def columns(figures: Mapping[str, Estimate]) -> dict[str, float]:
    """Table columns for some figures: `name`, and `name_se` beside it."""
    row = {}
    for name, figure in figures.items():
        row[name], row[f"{name}_se"] = figure.value, figure.standard_error
    return row


def with_interval(name: str, figure: Estimate) -> dict[str, float]:
    """The columns for a figure, with its 95% interval as `name_low` and `name_high`."""
    low, high = figure.interval()
    return columns({name: figure}) | {f"{name}_low": low, f"{name}_high": high}


def weight_columns(weights: Mapping[str, float], prefix: str = "weight") -> dict[str, float]:
    """Weights under their columns' names, such as `weight.cash`."""
    return {f"{prefix}.{name}": weight for name, weight in weights.items()}


def sorted_quantile(ordered: Array, level: float) -> Array:
    """The interpolated quantile of the last axis, which is already in order."""
    last = ordered.shape[-1] - 1
    below, part = divmod(level * last, 1)
    low, high = ordered[..., int(below)], ordered[..., min(int(below) + 1, last)]
    return np.asarray(low + part * (high - low))


def percent_label(level: float) -> str:
    """0.05 as '05', 0.995 as '99.5': the ending of a column's name."""
    return f"{100 * level:02g}"


def _spread(totals: Array) -> float:
    """The standard error of a sum of independent totals that are centred on zero."""
    units = len(totals)
    return math.sqrt(units / (units - 1) * np.square(totals).sum()) if units > 1 else math.nan


def _from_batches(value: float, totals: Array) -> Estimate:
    return Estimate(value, _spread(totals), tuple(totals.tolist()))


def combined(values: Array, slopes: Array, inputs: Sequence[Estimate]) -> list[Estimate]:
    """Functions of figures from one set of scenarios, given their values and a row of slopes for each."""
    batches = [vars(x)["_batches"] for x in inputs]
    if not (width := max(map(len, batches))):
        return [Estimate(float(value)) for value in values]
    totals = slopes @ np.array([each or (0.0,) * width for each in batches])
    return [_from_batches(float(value), row) for value, row in zip(values, totals, strict=True)]


def batch_totals(values: Array, sampling: Sampling) -> Array:
    """Sum the last axis of `values` by batch."""
    width = 2 * (SOBOL_REPLICATES if sampling == "sobol" else BATCHES)
    *lead, count = values.shape
    whole = count - count % width
    totals: Array = values[..., :whole].reshape(*lead, -1, width).sum(axis=-2)
    totals[..., : count - whole] += values[..., whole:]
    return totals[..., 0::2] + totals[..., 1::2]


@dataclass(frozen=True)
class Estimator:
    """Statistics of one value for each scenario, with errors that suit the way they were drawn."""

    sampling: Sampling = "random"

    def linearised(self, value: float, influence: Array) -> Estimate:
        """The estimate whose error is the mean of `influence`."""
        count = len(influence)
        shares = (influence - influence.mean()) / count
        batches = batch_totals(shares, self.sampling)[: (count + 1) // 2]
        if self.sampling == "random":
            units = shares
        elif self.sampling == "antithetic":
            units = np.add.reduceat(shares, np.arange(0, count, 2))
        else:
            units = batches
        return Estimate(float(value), _spread(units), tuple(batches.tolist()))

    def mean(self, values: np.ndarray) -> Estimate:
        """The mean; of a condition, its chance."""
        values = np.asarray(values, dtype=float)
        return self.linearised(values.mean(), values)

    def mean_of_batches(self, totals: Array, count: int) -> Estimate:
        """The mean of `count` values of which only the batch totals were kept."""
        sizes = batch_totals(np.ones(count), self.sampling)
        mean = float(totals.sum()) / count
        return _from_batches(mean, ((totals - mean * sizes) / count)[sizes > 0])

    def mean_where(self, values: Array, chosen: np.ndarray) -> Estimate:
        """The mean over the chosen scenarios, or NaN if there are none."""
        if chosen.sum() < 2:
            return Estimate(float(values[chosen][0]) if chosen.any() else math.nan, math.nan)
        mean = values[chosen].mean()
        return self.linearised(mean, (values - mean) * chosen / chosen.mean())

    def sd(self, values: Array, chosen: np.ndarray | None = None) -> Estimate:
        """The sample standard deviation, over all scenarios or the chosen ones."""
        sample = values if chosen is None else values[chosen]
        if len(sample) < 2:
            return Estimate(math.nan, math.nan)
        sd = sample.std(ddof=1)
        influence = (np.square(values - sample.mean()) - sample.var()) / (2 * sd or 1)
        return self.linearised(
            sd, influence if chosen is None else influence * chosen / chosen.mean()
        )

    def correlation(self, first: Array, second: Array) -> Estimate:
        """The correlation of two variables, which may have several values in each scenario."""
        if not (np.ptp(first) > 0 and np.ptp(second) > 0):
            return Estimate(math.nan, math.nan)
        x, y = ((values - values.mean()) / values.std() for values in (first, second))
        correlation = (x * y).mean()
        influence = x * y - correlation * (x * x + y * y) / 2
        return self.linearised(correlation, influence.reshape(len(x), -1).mean(axis=1))

    def percentiles(self, values: Array, levels: Sequence[float]) -> dict[str, Estimate]:
        """Quantiles under their column names, such as `q05`."""
        names = (f"q{percent_label(level)}" for level in levels)
        return dict(zip(names, self.quantiles(values, levels), strict=True))

    def quantiles(self, values: Array, levels: Iterable[float]) -> list[Estimate]:
        """Quantiles, with the density at each read from the order statistics around it."""
        ordered = np.sort(values)

        def at(level: float) -> float:
            return float(sorted_quantile(ordered, level))

        found = []
        for level in levels:
            reach = 2 * math.sqrt(level * (1 - level) / len(values))
            low, high = max(level - reach, 0), min(level + reach, 1)
            slope = (at(high) - at(low)) / (high - low)
            found.append(self.linearised(at(level), np.where(values > at(level), slope, 0.0)))
        return found

    def tail_mean(self, losses: Array, level: float) -> Estimate:
        """The mean of the worst 1 - `level` of the losses: the CTE, or CVaR."""
        terms = tail_terms(losses, level)
        return self.linearised(terms.mean(), terms)


def value_at_risk(losses: Array, level: float) -> float:
    """The smallest loss that at least `level` of the scenarios do not exceed."""
    rank = min(math.ceil(level * len(losses) - 1e-9), len(losses)) - 1
    return float(np.partition(losses, rank)[rank])


def tail_terms(losses: Array, level: float) -> Array:
    """Values whose mean is the tail mean: η + (loss - η)⁺/(1 - level), η the value at risk."""
    threshold = value_at_risk(losses, level)
    return threshold + np.maximum(losses - threshold, 0) / (1 - level)
