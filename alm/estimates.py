"""Figures from a simulation, each with its standard error.

Every statistic is linearised: to first order its error is the mean of one *influence* value for
each scenario. The spread of those values over independent units (scenarios, antithetic pairs or
Sobol replicates) gives the standard error. Their totals over fixed batches of scenarios are kept,
so that two runs on the same random numbers can be compared pair by pair.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import Any, Literal

import numpy as np
import scipy

from alm.spec import Array

Sampling = Literal["random", "antithetic", "sobol"]

FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)

_CELLS_AT_ONCE = 100_000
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


def _spread(totals: Array) -> Any:
    """The standard error of a sum of independent totals, on the last axis, that are centred on zero."""
    units = totals.shape[-1]
    squares = np.einsum("...i,...i", totals, totals)
    return np.sqrt(squares * (units / (units - 1) if units > 1 else math.nan))


def _from_batches(value: float, totals: Array) -> Estimate:
    return Estimate(value, float(_spread(totals)), tuple(totals.tolist()))


def combined(values: Array, slopes: Array, inputs: Sequence[Estimate]) -> list[Estimate]:
    """Functions of figures from one set of scenarios, given their values and a row of slopes for each."""
    batches = [vars(x)["_batches"] for x in inputs]
    if not (width := max(map(len, batches))):
        return [Estimate(float(value)) for value in values]
    totals = slopes @ np.array([each or (0.0,) * width for each in batches])
    return [_from_batches(float(value), row) for value, row in zip(values, totals, strict=True)]


def batch_totals(values: np.ndarray, sampling: Sampling) -> Array:
    """Sum the last axis of `values` by batch."""
    width = 2 * (SOBOL_REPLICATES if sampling == "sobol" else BATCHES)
    *lead, count = values.shape
    whole = count - count % width
    totals: Array = values[..., :whole].reshape(*lead, -1, width).sum(axis=-2)
    totals[..., : count - whole] += values[..., whole:]
    return totals[..., 0::2] + totals[..., 1::2]


@lru_cache(maxsize=64)
def _batch_sizes(count: int, sampling: Sampling) -> Array:
    return batch_totals(np.ones(count, dtype=bool), sampling)


def _quantile_and_slope(ordered: Array, level: float) -> tuple[Array, Array]:
    """A quantile, and its slope in the level, which is read from the order statistics around it."""
    reach = 2 * math.sqrt(level * (1 - level) / ordered.shape[-1])
    low, high = max(level - reach, 0), min(level + reach, 1)
    rise = sorted_quantile(ordered, high) - sorted_quantile(ordered, low)
    return sorted_quantile(ordered, level), rise / (high - low)


@dataclass(frozen=True)
class Estimator:
    """Statistics of one value for each scenario, with errors that suit the way they were drawn."""

    sampling: Sampling = "random"

    def _errors(self, influence: np.ndarray) -> tuple[Any, Array]:
        """The standard error of the last axis's mean, and its errors by batch."""
        count, used = influence.shape[-1], (influence.shape[-1] + 1) // 2
        if influence.dtype == bool and self.sampling != "antithetic":  # counting is far quicker
            totals = batch_totals(influence, self.sampling)[..., :used]
            chance = totals.sum(axis=-1, keepdims=True) / count
            batches = (totals - chance * _batch_sizes(count, self.sampling)[:used]) / count
            variance = (chance * (1 - chance))[..., 0] / (count - 1 or math.nan)
            return np.sqrt(variance) if self.sampling == "random" else _spread(batches), batches
        units = influence - influence.mean(axis=-1, keepdims=True)
        batches = batch_totals(units, self.sampling)[..., :used]
        if self.sampling == "antithetic":
            pairs = units[..., 0::2].copy()
            pairs[..., : count // 2] += units[..., 1::2]
            units = pairs
        return _spread(batches if self.sampling == "sobol" else units) / count, batches / count

    def linearised(self, value: float, influence: np.ndarray, slope: float = 1.0) -> Estimate:
        """The estimate whose error is the mean of `influence`, times `slope`."""
        error, batches = self._errors(influence)
        return Estimate(float(value), abs(slope) * float(error), tuple((slope * batches).tolist()))

    def mean(self, values: np.ndarray) -> Estimate:
        """The mean; of a condition, its chance."""
        if (values := np.asarray(values)).dtype == bool:
            return self.linearised(np.count_nonzero(values) / len(values), values)
        return self.linearised(values.mean(dtype=float), values)

    def mean_of_batches(self, totals: Array, count: int) -> Estimate:
        """The mean of `count` values of which only the batch totals were kept."""
        sizes = _batch_sizes(count, self.sampling)
        mean = float(totals.sum()) / count
        return _from_batches(mean, ((totals - mean * sizes) / count)[sizes > 0])

    def mean_where(self, values: Array, chosen: np.ndarray) -> Estimate:
        """The mean over the chosen scenarios, or NaN if there are none."""
        if len(sample := values[chosen]) < 2:
            return Estimate(float(sample[0]) if len(sample) else math.nan, math.nan)
        influence = values - sample.mean()
        influence *= chosen
        return self.linearised(sample.mean(), influence, len(values) / len(sample))

    def sd(self, values: Array, chosen: np.ndarray | None = None) -> Estimate:
        """The sample standard deviation, over all scenarios or the chosen ones."""
        sample = values if chosen is None else values[chosen]
        if len(sample) < 2:
            return Estimate(math.nan, math.nan)
        squares = values - sample.mean()
        squares *= squares
        variance = (squares if chosen is None else squares[chosen]).mean()
        sd = math.sqrt(variance * len(sample) / (len(sample) - 1))
        if chosen is not None:
            squares -= variance
            squares *= chosen
        return self.linearised(sd, squares, len(values) / len(sample) / (2 * sd or 1))

    def correlation(self, first: Array, second: Array) -> Estimate:
        """The correlation of two variables, which may have several values in each scenario."""
        if not (np.ptp(first) > 0 and np.ptp(second) > 0):
            return Estimate(math.nan, math.nan)
        x, y = first - first.mean(), second - second.mean()
        x /= math.sqrt(np.einsum("i,i", x.ravel(), x.ravel()) / x.size)
        y /= math.sqrt(np.einsum("i,i", y.ravel(), y.ravel()) / y.size)
        influence = x * y
        correlation = influence.mean()
        for values in (x, y):
            values *= values
            values *= correlation / 2
            influence -= values
        return self.linearised(correlation, influence.reshape(len(x), -1).mean(axis=1))

    def percentiles(
        self, values: Array, levels: Sequence[float], ordered: Array | None = None
    ) -> dict[str, Estimate]:
        """Quantiles under their column names, such as `q05`."""
        names = (f"q{percent_label(level)}" for level in levels)
        return dict(zip(names, self.quantiles(values, levels, ordered), strict=True))

    def quantiles(
        self, values: Array, levels: Iterable[float], ordered: Array | None = None
    ) -> list[Estimate]:
        """Quantiles. `ordered` is the values in order, if they have been sorted already."""
        ordered = np.sort(values) if ordered is None else ordered
        found = (_quantile_and_slope(ordered, level) for level in levels)
        return [self.linearised(float(x), values > x, float(slope)) for x, slope in found]

    def fans(self, series: Iterable[Array]) -> Iterator[dict[str, float]]:
        """For each of many series, the columns of its mean and its `FAN_LEVELS`, with their errors."""
        series = iter(series)
        for first in series:
            values = np.array([first, *islice(series, _CELLS_AT_ONCE // len(first))])
            ordered = np.sort(values)
            table = {"mean": values.mean(axis=1), "mean_se": self._errors(values)[0]}
            for level in FAN_LEVELS:
                name, (quantile, slope) = (
                    f"q{percent_label(level)}",
                    _quantile_and_slope(ordered, level),
                )
                table[name] = quantile
                table[f"{name}_se"] = slope * self._errors(values > quantile[:, None])[0]
            for row in np.column_stack([*table.values()]).tolist():
                yield dict(zip(table, row, strict=True))

    def tail_mean(self, losses: Array, level: float, threshold: float | None = None) -> Estimate:
        """The mean of the worst 1 - `level` of the losses: the CTE, or CVaR.

        `threshold` is their value at risk, if that is known already.
        """
        threshold = value_at_risk(losses, level) if threshold is None else threshold
        excess = losses - threshold
        np.maximum(excess, 0, out=excess)
        return self.linearised(threshold + excess.mean() / (1 - level), excess, 1 / (1 - level))


def rank_at_risk(count: int, level: float) -> int:
    """The place of the value at risk among so many losses, in order."""
    return min(math.ceil(level * count - 1e-9), count) - 1


def value_at_risk(losses: Array, level: float) -> float:
    """The smallest loss that at least `level` of the scenarios do not exceed."""
    rank = rank_at_risk(len(losses), level)
    return float(np.partition(losses, rank)[rank])
