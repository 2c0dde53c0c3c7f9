"""The base of every scenario generator, and the random numbers that drive them."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from alm import machine
from alm.errors import InputError, require_known
from alm.estimates import SOBOL_REPLICATES, Sampling
from alm.scenarios.expectations import centred
from alm.scenarios.paths import RATES, Paths, check_names, check_paths, take
from alm.scenarios.set import ScenarioSet
from alm.scenarios.stream import BLOCK, Horizon, Stream, stream_of
from alm.spec import Array, Choice, Count, Rate, Spec, Whole, Years, unit

StepsPerYear = Annotated[Whole, Field(ge=1, le=1000), unit("count")]
_SOBOL_DIMENSIONS = 21_201
_PILOT_COUNT, _PILOT_DRAW = 32 * BLOCK, 2**31


class Rates(Spec):
    """Keys that any source takes: its measure, its expected returns, and the fund's two rates."""

    expected_returns: dict[str, Rate] = Field(default_factory=dict)
    """Mean yearly returns by asset, in place of the source's own. They hold in every year."""
    measure: Literal["real-world", "risk-neutral"] = "real-world"
    """With "risk-neutral", Hull-White drops its premiums, and `alm scenarios` tests any source."""
    risk_free: Rate | str | None = None
    """The risk-free return: a yearly constant, or the name of an asset."""
    benchmark: Rate | str | None = None
    """The yield that bonuses follow: a constant, or an asset whose last year's return serves."""

    def _reference(self, stream: Stream) -> Stream:
        """The scenarios on which the source's own means are measured."""
        return stream

    def _with_rates(self, stream: Stream) -> Stream:
        if self.expected_returns:
            stream = centred(stream, self.expected_returns, self._reference(stream))
        for name in RATES:
            if isinstance(asset := getattr(self, name), str):
                require_known(f"scenarios.{name}", "asset", [asset], stream.assets)
        if self.risk_free is None and self.benchmark is None:
            return stream
        year = stream.steps_per_year

        def series(paths: Paths, given: float | str) -> Array:
            if isinstance(given, str):
                return paths.returns[:, stream.assets.index(given)]
            return np.full_like(paths.returns[:, 0], (1 + given) ** (1 / year) - 1)

        def supply(paths: Paths) -> Paths:
            if self.risk_free is not None:
                paths = paths._replace(risk_free=series(paths, self.risk_free))
            if self.benchmark is not None:
                # The return over the year just ended; until one has, over the first year.
                index = np.log1p(series(paths, self.benchmark)).cumsum(axis=0)
                index = np.concatenate([np.zeros_like(index[:1]), index])
                span = min(year, stream.steps)
                yields = np.expm1((index[span:] - index[:-span]) * year / span)
                paths = paths._replace(benchmark=np.concatenate([yields[[0] * span], yields]))
            return paths

        return stream.then(supply)


class Generator(Choice, Rates):
    """Turns standard normals into scenarios. A subclass gives `names`, `factors` and `paths`."""

    tag: ClassVar[str] = "model"
    fixed_steps_per_year: ClassVar[int | None] = None
    """The only step size of a model that has just one."""

    model: str = ""
    """The generator's name."""
    count: Annotated[Count, Field(ge=2)] = 1000
    """The number of scenarios."""
    years: Years | None = None
    """The horizon. By default the contract's term, or else 10."""
    steps_per_year: StepsPerYear | None = None
    """By default the model's own step, or else 12 for hedging and 1 for a with-profits fund."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """The same seed gives the same scenarios. A higher count extends them, and so does a longer
    horizon unless the sampling is Sobol."""
    sampling: Sampling = "random"
    """Plain, in antithetic pairs, or from 16 scrambled Sobol sequences."""
    draw: Annotated[Whole, Field(ge=0)] = 0
    """Which of the seed's independent sets to draw. Validation and tuning use the later ones."""

    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The assets' names."""

    @abstractmethod
    def factors(self) -> int:
        """How many standard normals each step needs."""

    @abstractmethod
    def paths(self, normals: Array, steps_per_year: int) -> Paths:
        """Scenarios from `normals`, which is (steps, factors, scenarios) and may be overwritten."""

    def generate(self) -> ScenarioSet:
        """All the scenarios."""
        return stream_of(self).collect()

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        fixed = self.fixed_steps_per_year
        if fixed and self.steps_per_year not in (None, fixed):
            raise ValueError(f"the {self.model} model has steps_per_year = {fixed} only.")
        return self

    def _always_valid(self) -> bool:
        """Whether the keys' own ranges rule out a bad return, which spares looking for one."""
        return False

    def _step(self, wanted: int) -> int:
        return self.steps_per_year or self.fixed_steps_per_year or wanted

    def _sampler(self, steps_per_year: int) -> Callable[[Array], Paths]:
        """`paths`, with whatever all blocks share made ready."""
        return lambda normals: self.paths(normals, steps_per_year)

    def _stream(self, years: int | None, steps_per_year: int) -> Stream:
        return self._with_rates(self._raw_stream(years, self._step(steps_per_year))).cut(years)

    def _reference(self, stream: Stream) -> Stream:
        """A large set that owes nothing to `count` or `seed`, so that errors stay honest."""
        keys = {"seed": 0, "draw": _PILOT_DRAW, "count": _PILOT_COUNT, "sampling": "antithetic"}
        plain: dict[str, object] = {"expected_returns": {}, "risk_free": None, "benchmark": None}
        pilot = self.model_copy(update=keys | plain)
        return stream_of(pilot, stream.steps // stream.steps_per_year, stream.steps_per_year)

    def _raw_stream(self, years: int | None, steps_per_year: int) -> Stream:
        horizon = min(self.years or years or 10, years or 200)
        steps, names, factors = horizon * steps_per_year, self.names(), self.factors()
        check_names(names)
        block_size = 8 * BLOCK * steps * max(factors, len(names))
        machine.require_memory(8 * block_size, f"scenarios: {steps:,} steps")
        if self.sampling == "sobol" and steps * factors > _SOBOL_DIMENSIONS:
            raise InputError(
                f"scenarios.sampling: Sobol sequences give at most {_SOBOL_DIMENSIONS:,} numbers "
                f"for each scenario, and this needs {steps * factors:,}."
            )

        sampler = self._sampler(steps_per_year)
        material = years.material * steps_per_year if isinstance(years, Horizon) else steps

        def block(index: int) -> Paths:
            normals = self._normals(index, steps * factors)
            if self.sampling == "sobol" and material < steps:
                normals[: material * factors] = self._normals(index, material * factors)
            normals = normals.reshape(steps, factors, BLOCK)
            with np.errstate(all="ignore"):  # check_paths names the place
                paths = sampler(normals)
            paths = take(paths, slice(self.count - index * BLOCK))
            if not self._always_valid():
                check_paths(paths, names, index * BLOCK)
            return paths

        return Stream(names, self.count, steps, steps_per_year, self.sampling, block)

    def _fresh(self, draw: int, count: int | None) -> Self:
        return self.model_copy(update={"draw": self.draw + draw, "count": count or self.count})

    def _normals(self, index: int, rows: int) -> Array:
        """One block's normals, (rows, BLOCK).

        They are made from the bit generator's raw output, which NumPy promises never to change.
        It makes no such promise for `standard_normal`, which is also three times slower.
        """
        if self.sampling == "sobol":
            return self._sobol_normals(index, rows)
        from alm.compiler.vector import box_muller

        normals = np.empty((rows, BLOCK))
        words = np.random.PCG64(_seed(self.seed, self.draw, index)).random_raw((rows, BLOCK // 2))
        box_muller(np.asarray(words).view(np.int64), normals)
        if self.sampling == "antithetic":
            normals[:, 1::2] = -normals[:, 0::2]
        return normals

    def _sobol_normals(self, index: int, rows: int) -> Array:
        from scipy import special

        each = BLOCK // SOBOL_REPLICATES
        points = np.empty((rows, each // 2, SOBOL_REPLICATES, 2))
        for replicate in range(SOBOL_REPLICATES):
            sequence = copy.copy(_scrambled(rows, self.seed, self.draw, replicate)).reset()
            if index:
                sequence.fast_forward(index * each)
            points[:, :, replicate] = sequence.random(each).T.reshape(rows, -1, 2)
        return np.asarray(special.ndtri(points.reshape(rows, BLOCK) + 2.0**-31))


def _seed(seed: int, draw: int, part: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(draw, part))


@lru_cache(maxsize=2 * SOBOL_REPLICATES)
def _scrambled(dimensions: int, seed: int, draw: int, replicate: int) -> Any:
    """A Sobol sequence, to be copied. Scrambling it costs more than drawing a block from it."""
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, rng=np.random.default_rng(_seed(seed, draw, replicate)))
