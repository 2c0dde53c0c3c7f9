"""What-if changes to any scenarios."""

import threading
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from alm.applicability import OnlyIf
from alm.errors import InputError, require_known
from alm.scenarios.paths import RATES, Paths, check_paths
from alm.scenarios.set import ScenarioSet
from alm.scenarios.stream import BLOCK, Source, Stream, fresh, stream_of
from alm.spec import Array, Number, Rate, Spec, Years, decimal, unit

Scale = Annotated[Number, decimal(0, 10), unit("multiple")]
Fall = Annotated[Number, decimal(0, 0.99), unit("share")]


class Shocks(Spec):
    """Changes to the scenarios, applied in the order scale, shift, crash.

    Each takes one number for all assets, or a table by asset.
    """

    scale: Scale | dict[str, Scale] = 1.0
    """Multiplies each log return's distance from that step's mean, and so the volatility. The median
    stays, so more volatility raises the expected return."""
    shift: Rate | dict[str, Rate] = 0.0
    """Is added to the yearly return, spread evenly over a year's steps. The `risk_free` and
    `benchmark` rates move only if the table names them."""
    crash: Fall | dict[str, Fall] = 0.0
    """A fall in value, on top of the return of the first step of `crash_year`."""
    crash_year: Annotated[Years, OnlyIf(lambda x: has_crash(x), "it dates {section}.crash")] = 1
    """The year of the crash."""

    def apply(self, scenarios: ScenarioSet) -> ScenarioSet:
        """The scenarios with these shocks."""
        return stream_of(shocked(scenarios, self)).collect()


def shocked(source: Source, shocks: Shocks) -> Source:
    """A source of the same scenarios, with these shocks."""
    if (shocks.scale, shocks.shift, shocks.crash) == (1, 0, 0):
        return source
    return _Shocked(source, shocks)


def without_shocks(source: Source) -> Source:
    """A source as it was before any shocks."""
    return source.source if isinstance(source, _Shocked) else source


def moves_rates(source: Source) -> bool:
    """Whether it has shocks that shift the risk-free rate or the benchmark yield."""
    shift = source.shocks.shift if isinstance(source, _Shocked) else None
    return isinstance(shift, dict) and any(shift.get(name) for name in RATES)


def _all_are(given: float | dict[str, float], level: float) -> bool:
    return all(x == level for x in (given.values() if isinstance(given, dict) else [given]))


def has_scale(shocks: Shocks) -> bool:
    """Whether any volatility changes."""
    return not _all_are(shocks.scale, 1)


def has_crash(shocks: Shocks) -> bool:
    """Whether any asset falls."""
    return not _all_are(shocks.crash, 0)


def is_neutral(shocks: Shocks) -> bool:
    """Whether the shocks leave the scenarios as they are."""
    return _all_are(shocks.shift, 0) and not has_scale(shocks) and not has_crash(shocks)


@dataclass(frozen=True)
class _Shocked:
    source: Source
    shocks: Shocks

    def _fresh(self, draw: int, count: int | None) -> Source | None:
        others = fresh(self.source, draw, count)
        return None if others is None else _Shocked(others, self.shocks)

    def _stream(self, years: int | None, steps_per_year: int) -> Stream:
        stream, shocks = stream_of(self.source, years, steps_per_year), self.shocks

        def by_asset(name: str, neutral: float, others: tuple[str, ...] = ()) -> Array:
            given = getattr(shocks, name)
            if not isinstance(given, dict):
                return np.full((len(stream.assets), 1), given)
            require_known(f"shocks.{name}", "asset", given, stream.assets + others)
            return np.array([[given.get(asset, neutral)] for asset in stream.assets])

        scale, crash = by_asset("scale", 1), by_asset("crash", 0)
        shift = by_asset("shift", 0, RATES) / stream.steps_per_year
        rates = shocks.shift if isinstance(shocks.shift, dict) else {}
        crash_step = (shocks.crash_year - 1) * stream.steps_per_year
        if crash.any() and crash_step >= stream.steps:
            raise InputError(f"shocks.crash_year: year {shocks.crash_year} is after the last one.")
        centre = _Centre(stream)

        def moved(series: Array | None, by: float) -> Any:
            return None if series is None else series + by

        def block(index: int) -> Paths:
            paths = stream.block(index)
            returns = paths.returns
            if (scale != 1).any():
                scaled = np.expm1(centre.get() + scale * (np.log1p(returns) - centre.get()))
                returns = np.where(scale == 1, returns, scaled)
            returns = returns + shift
            if crash.any():
                returns[crash_step] -= crash * (1 + returns[crash_step])
            paths = Paths(
                returns,
                moved(paths.risk_free, rates.get("risk_free", 0) / stream.steps_per_year),
                moved(paths.benchmark, rates.get("benchmark", 0)),
            )
            try:
                check_paths(paths, stream.assets, index * BLOCK)
            except InputError as error:
                raise InputError(f"shocks: after them, in {error}") from None
            return paths

        return replace(stream, block=block, whole=None)


class _Centre:
    """The mean log return by step and asset. It takes a pass of its own, made on first use."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._lock = stream, threading.Lock()
        self._mean: Array | None = None

    def get(self) -> Array:
        with self._lock:
            if self._mean is None:
                blocks = map(self._stream.block, range(self._stream.blocks))
                sums = (np.log1p(paths.returns).sum(axis=2, keepdims=True) for paths in blocks)
                self._mean = np.asarray(sum(sums)) / self._stream.count
            return self._mean
