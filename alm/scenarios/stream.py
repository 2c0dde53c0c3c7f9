"""Scenarios that are made block by block, whatever their source."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from alm import machine
from alm.errors import InputError, require_known
from alm.estimates import Sampling
from alm.progress import track
from alm.scenarios.paths import Paths, first_steps, take
from alm.scenarios.set import ScenarioSet, adopt, paths_of
from alm.spec import Array

BLOCK = 1024
"""Scenarios are drawn in blocks of this size, each from its own seed. Changing it changes them."""


class Horizon(int):
    """Some years to draw, of which the `material` ones are drawn as if there were no others."""

    material: int


@dataclass(frozen=True)
class Stream:
    """Scenarios that are made when asked for, so that memory need not grow with their number."""

    assets: tuple[str, ...]
    count: int
    steps: int
    steps_per_year: int
    sampling: Sampling
    block: Callable[[int], Paths]
    whole: ScenarioSet | None = None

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
            lambda paths: first_steps(paths, steps, every),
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

    def collect(self) -> ScenarioSet:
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
        return adopt(Paths(*whole), self.assets, self.steps_per_year, self.sampling)


def full_block(values: Array) -> Array:
    """One series of a block as compiled loops need it, (steps, BLOCK), with any spare paths at zero."""
    if values.shape[1] < BLOCK:
        values = np.pad(values, ((0, 0), (0, BLOCK - values.shape[1])))
    return np.require(values, float, ["C_CONTIGUOUS", "WRITEABLE"])


class Maker(Protocol):
    """A generator, a file or the like. `stream_of` and `fresh` alone call these hooks."""

    def _stream(self, years: int | None, steps_per_year: int) -> Stream: ...

    def _fresh(self, draw: int, count: int | None) -> "Source | None": ...


Source = ScenarioSet | Maker
"""Anything that scenarios can come from."""


def stream_of(source: Source, years: int | None = None, steps_per_year: int = 1) -> Stream:
    """The first `years` years of scenarios, in `steps_per_year` steps if there is a choice."""
    if not isinstance(source, ScenarioSet):
        return source._stream(years, steps_per_year)  # noqa: SLF001
    paths = paths_of(source)

    def block(index: int) -> Paths:
        return take(paths, slice(index * BLOCK, (index + 1) * BLOCK))

    shape = len(source), source.steps, source.steps_per_year
    return Stream(source.assets, *shape, source.sampling, block, source).cut(years)


def fresh(source: Source, draw: int, count: int | None = None) -> Source | None:
    """Independent scenarios from the same model, or None if there is no model to draw from."""
    if isinstance(source, ScenarioSet):
        return None
    return source._fresh(draw, count)  # noqa: SLF001


def hold_out(
    source: Source, share: float, years: int | None, steps: int
) -> tuple[ScenarioSet, ScenarioSet]:
    """Split fixed scenarios in two, the second being the last `share` of them."""
    whole = stream_of(source, years, steps).collect()
    kept = 2 * round(len(whole) * (1 - share) / 2)  # antithetic pairs stay together
    if not 2 <= kept <= len(whole) - 2:
        raise InputError(f"{len(whole)} scenarios are too few to hold out {share:.0%} of them.")
    return whole[:kept], whole[kept:]
