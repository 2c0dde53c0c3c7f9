"""Scenarios, held whole in a `ScenarioSet` or made block by block in a `Stream`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, get_args

import numpy as np
from numpy.typing import ArrayLike

from alm import machine
from alm.errors import InputError, require_known, unknown
from alm.estimates import Sampling
from alm.progress import track
from alm.spec import Array, plain_name

BLOCK = 1024
"""Scenarios are drawn in blocks of this size, each from its own seed. Changing it changes them."""

RATES = ("risk_free", "benchmark")


class Paths(NamedTuple):
    """Simple returns over each step, with scenarios on the last axis.

    `returns` is (steps, assets, scenarios), `risk_free` is (steps, scenarios), and `benchmark`, a
    yield at the start and at each step's end, is (steps + 1, scenarios).
    """

    returns: Array
    risk_free: Array | None = None
    benchmark: Array | None = None

    def _take(self, scenarios: slice) -> "Paths":
        return Paths(*(None if part is None else part[..., scenarios] for part in self))  # type: ignore[arg-type]

    def _cut(self, steps: int, every: int) -> "Paths":
        """The first `steps` steps, with each `every` of them compounded into one."""

        def compound(rates: Array) -> Array:
            if every == 1:
                return rates[:steps]
            growth: Array = (1 + rates[:steps]).reshape(-1, every, *rates.shape[1:]).prod(axis=1)
            return growth - 1

        return Paths(
            compound(self.returns),
            None if self.risk_free is None else compound(self.risk_free),
            None if self.benchmark is None else self.benchmark[: steps + 1 : every],
        )


@dataclass(frozen=True)
class Stream:
    """Scenarios that are made when asked for, so that memory need not grow with their number."""

    assets: tuple[str, ...]
    count: int
    steps: int
    steps_per_year: int
    sampling: Sampling
    block: Callable[[int], Paths]
    whole: "ScenarioSet | None" = None

    @property
    def blocks(self) -> int:
        """How many blocks there are. The last may be short."""
        return -(-self.count // BLOCK)

    def then(self, change: Callable[[Paths], Paths], **keys: Any) -> "Stream":
        """These scenarios, with `change` applied to each block."""
        return replace(self, block=lambda index: change(self.block(index)), whole=None, **keys)

    def cut(self, years: int | None, steps_per_year: int | None = None) -> "Stream":
        """The first `years` years, compounded to longer steps if `steps_per_year` is less."""
        steps = self.steps if years is None else years * self.steps_per_year
        if steps > self.steps:
            raise InputError(
                f"scenarios: they cover {self.steps / self.steps_per_year:g} years, "
                f"but the study needs {years}."
            )
        every, rest = divmod(self.steps_per_year, steps_per_year or self.steps_per_year)
        if rest:
            raise InputError(
                f"scenarios: they have {self.steps_per_year} steps a year, "
                f"but the study needs a multiple of {steps_per_year}."
            )
        if steps % every:
            raise InputError(f"scenarios: {steps} steps are not whole years. Set scenarios.years.")
        if every == 1 and steps == self.steps:
            return self
        return self.then(
            lambda paths: paths._cut(steps, every),
            steps=steps // every,
            steps_per_year=self.steps_per_year // every,
        )

    def position(self, asset: str | None, place: str) -> int:
        """Where an asset is on the asset axis. With only one, it needs no name."""
        if asset is None and len(self.assets) > 1:
            raise InputError(f"{place}: say which asset, from: {', '.join(self.assets)}.")
        require_known(place, "asset", [asset or self.assets[0]], self.assets)
        return self.assets.index(asset or self.assets[0])

    def require_memory(self, copies: float = 1) -> None:
        """Refuse scenarios that would not fit, if held whole so many times over."""
        size = 8 * copies * self.count * (self.steps + 1) * (len(self.assets) + 2)
        machine.require_memory(size, f"scenarios.count: {self.count:,} scenarios")

    def collect(self) -> "ScenarioSet":
        """All the scenarios at once."""
        if self.whole is not None:
            return self.whole
        self.require_memory()
        blocks = machine.threaded(self.block, range(self.blocks))
        whole: list[Any] = []
        for index, paths in enumerate(track(blocks, "Scenarios", self.blocks)):
            whole = whole or [
                None if part is None else np.empty((*part.shape[:-1], self.count)) for part in paths
            ]
            for target, part in zip(whole, paths, strict=True):
                if part is not None:
                    target[..., index * BLOCK : (index + 1) * BLOCK] = part
        return ScenarioSet._adopt(Paths(*whole), self.assets, self.steps_per_year, self.sampling)


class Source(Protocol):
    """Anything that scenarios can come from: a generator, a file or a set."""

    def _stream(self, years: int | None = None, steps_per_year: int = 1) -> Stream:
        """At least `years` years of scenarios, in `steps_per_year` steps if there is a choice."""

    def _fresh(self, draw: int, count: int | None = None) -> "Source | None":
        """Independent scenarios from the same model, or None if there is no model to draw from."""


def hold_out(
    source: Source, share: float, years: int | None, steps: int
) -> tuple["ScenarioSet", ...]:
    """Split fixed scenarios in two, the second being the last `share` of them."""
    whole = source._stream(years, steps).collect()
    kept = 2 * round(len(whole) * (1 - share) / 2)  # antithetic pairs stay together
    if not 2 <= kept <= len(whole) - 2:
        raise InputError(f"{len(whole)} scenarios are too few to hold out {share:.0%} of them.")
    return whole[:kept], whole[kept:]


class ScenarioSet:
    """An immutable, validated set of scenarios.

    Args:
        returns: simple returns over each step, (scenarios, steps, assets).
        assets: the assets' names.
        risk_free: the risk-free return over each step, a number or (scenarios, steps).
        benchmark: the benchmark yield from the start, a number or (scenarios, steps + 1).
        steps_per_year: 1 for years, 12 for months.
        sampling: how they were drawn, which decides how standard errors are found.
    """

    _paths: Paths
    assets: tuple[str, ...]
    steps_per_year: int
    sampling: Sampling

    def __init__(
        self,
        returns: ArrayLike,
        assets: Sequence[str],
        risk_free: ArrayLike | None = None,
        benchmark: ArrayLike | None = None,
        steps_per_year: int = 1,
        sampling: Sampling = "random",
    ) -> None:
        returns = np.asarray(returns, dtype=float)
        if returns.ndim != 3 or returns.shape[2] != len(assets) or not returns.size:
            raise InputError(
                f"returns should have the shape (scenarios, steps, {len(assets)} assets), "
                f"not {returns.shape}."
            )
        count, steps, _ = returns.shape

        def rates(name: str, given: ArrayLike | None, length: int) -> Array | None:
            if given is None:
                return None
            if np.shape(given) not in ((), (count, length)):
                raise InputError(
                    f"{name} should be a number or have the shape {(count, length)}, "
                    f"not {np.shape(given)}."
                )
            return np.broadcast_to(np.asarray(given, dtype=float), (count, length)).T.copy()

        paths = Paths(
            returns.transpose(1, 2, 0).copy(),
            rates("risk_free", risk_free, steps),
            rates("benchmark", benchmark, steps + 1),
        )
        self.__dict__.update(vars(self._adopt(paths, assets, steps_per_year, sampling)))

    @classmethod
    def _adopt(
        cls, paths: Paths, assets: Sequence[str], steps_per_year: int, sampling: Sampling
    ) -> "ScenarioSet":
        """A set that takes over the arrays of `paths`, without copying them."""
        check_names(assets)
        if sampling not in get_args(Sampling):
            raise InputError(unknown("sampling", sampling, get_args(Sampling)))
        if steps_per_year != int(steps_per_year) or steps_per_year < 1:
            raise InputError(f"steps_per_year should be a whole number, not {steps_per_year}.")
        check_paths(paths, assets)
        for part in paths:
            if part is not None:
                part.flags.writeable = False
        new = object.__new__(cls)
        new.__dict__.update(
            _paths=paths, assets=tuple(assets), steps_per_year=steps_per_year, sampling=sampling
        )
        return new

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A ScenarioSet cannot be changed.")

    def __reduce__(self) -> tuple[Any, ...]:
        return self._adopt, (self._paths, self.assets, self.steps_per_year, self.sampling)

    @property
    def returns(self) -> Array:
        """Simple returns over each step, (scenarios, steps, assets)."""
        return self._paths.returns.transpose(2, 0, 1)

    @property
    def risk_free(self) -> Array | None:
        """The risk-free return over each step, (scenarios, steps)."""
        return None if self._paths.risk_free is None else self._paths.risk_free.T

    @property
    def benchmark(self) -> Array | None:
        """The benchmark yield at the start and at each step's end, (scenarios, steps + 1)."""
        return None if self._paths.benchmark is None else self._paths.benchmark.T

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self._paths.returns)

    @property
    def years(self) -> float:
        """The horizon."""
        return self.steps / self.steps_per_year

    def __len__(self) -> int:
        return int(self._paths.returns.shape[2])

    def __getitem__(self, scenarios: slice) -> "ScenarioSet":
        """Some of the scenarios."""
        if not isinstance(scenarios, slice) or not range(len(self))[scenarios]:
            raise InputError("Choose scenarios with a slice that holds some, such as [:100].")
        paths = self._paths._take(scenarios)
        return self._adopt(paths, self.assets, self.steps_per_year, self.sampling)

    def __repr__(self) -> str:
        return (
            f"ScenarioSet({len(self):,} scenarios, {self.years:g} years in {self.steps} steps, "
            f"assets {', '.join(self.assets)})"
        )

    def _stream(self, years: int | None = None, steps_per_year: int = 1) -> Stream:
        def block(index: int) -> Paths:
            return self._paths._take(slice(index * BLOCK, (index + 1) * BLOCK))

        shape = len(self), self.steps, self.steps_per_year
        return Stream(self.assets, *shape, self.sampling, block, self).cut(years)

    def _fresh(self, draw: int, count: int | None = None) -> None:
        return None


def check_names(assets: Sequence[str]) -> None:
    """Refuse asset names that could not head the columns of a scenario file."""
    taken = {"scenario", "year", "month", "step", *RATES}
    for name in assets:
        try:
            plain_name(name)
        except ValueError as error:
            raise InputError(f"assets: {error}") from None
        if name.casefold() in taken:
            raise InputError(f"assets: the name {name!r} is used twice, or is reserved.")
        taken.add(name.casefold())


def check_paths(paths: Paths, assets: Sequence[str], first: int = 0) -> None:
    """Refuse NaN, infinities and returns of -100% or less. `first` scenarios came before these."""
    for kind, part in zip(Paths._fields, paths, strict=True):
        if part is None or (part.min() > -1 and part.max() < np.inf):
            continue
        place = np.unravel_index(np.argmin((part > -1) & np.isfinite(part)), part.shape)
        raise InputError(
            f"scenario {first + place[-1] + 1}, step {place[0] + (kind != 'benchmark')}, "
            f"{assets[int(place[1])] if kind == 'returns' else kind}: {part[place]:g} is not a "
            "return above -100%."
        )
