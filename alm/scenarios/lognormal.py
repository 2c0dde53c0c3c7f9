"""Lognormal returns, with one regime or two."""

import math
from typing import Annotated, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from alm.correlation import correlation_factor
from alm.scenarios.generator import Generator, StepsPerYear
from alm.scenarios.paths import Paths
from alm.spec import Array, Name, Number, Rate, Share, Volatility, decimal, unit


class Lognormal(Generator):
    """Correlated assets whose log returns over Δt years are N(μΔt, σ²Δt)."""

    model: str = "lognormal"
    assets: Annotated[tuple[Name, ...], Field(min_length=1)] = ("fund",)
    """The assets' names."""
    log_mean: Rate | tuple[Rate, ...]
    """μ, the mean of a year's log return: one number, or one for each asset."""
    volatility: Volatility | tuple[Volatility, ...]
    """σ, the standard deviation of a year's log return: one number, or one for each asset."""
    correlations: tuple[tuple[Number, ...], ...] | None = None
    """The matrix of correlations of log returns. By default there are none."""

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        for name in ("log_mean", "volatility"):
            if np.shape(getattr(self, name)) not in ((), (len(self.assets),)):
                raise ValueError(f"{name} needs one number for each of assets = {[*self.assets]}.")
        if self.correlations is not None:
            correlation_factor(self.correlations, len(self.assets))
        return self

    def names(self) -> tuple[str, ...]:
        return self.assets

    def factors(self) -> int:
        return len(self.assets)

    def paths(self, normals: Array, steps_per_year: int) -> Paths:
        from alm.compiler.vector import lognormal_returns

        if self.correlations is not None:
            factor = correlation_factor(self.correlations, len(self.assets))
            normals = np.einsum("ij,tjn->tin", factor, normals, order="C")
        each = np.ones(len(self.assets))
        mean = each * self.log_mean / steps_per_year
        lognormal_returns(normals, mean, each * self.volatility / math.sqrt(steps_per_year))
        return Paths(normals)

    def _always_valid(self) -> bool:
        return type(self) is Lognormal and self.correlations is None


Drift = Annotated[Number, decimal(-3, 3), unit("a year")]


class TwoRegime(Generator):
    """Hardy's regime-switching lognormal model: a Markov chain picks each step's μ and σ."""

    model: str = "two-regime"
    asset: Name = "fund"
    """The asset's name."""
    steps_per_year: StepsPerYear = 12
    """The step to which `switch` applies."""
    log_mean: tuple[Drift, Drift]
    """μ in each regime, as a yearly rate."""
    volatility: tuple[Volatility, Volatility]
    """σ in each regime, as a yearly rate."""
    switch: tuple[Share, Share]
    """The chance in each step of leaving the first regime, and of leaving the second."""
    start: Annotated[int, Field(ge=1, le=2)] | None = None
    """The regime of the first step. By default it is drawn from the long-run chances."""

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        if self.start is None and not any(self.switch):
            raise ValueError("with no switching, say which regime to start in.")
        return self

    def names(self) -> tuple[str, ...]:
        return (self.asset,)

    def factors(self) -> int:
        return 2

    def paths(self, normals: Array, steps_per_year: int) -> Paths:
        chance = scipy.special.ndtr(normals[:, 1])
        leave_first, leave_second = self.switch
        second = np.empty(chance.shape, dtype=np.intp)
        opening = self.start - 1 if self.start else leave_first / (leave_first + leave_second)
        second[0] = chance[0] < opening
        for step in range(1, len(chance)):
            second[step] = chance[step] < np.where(second[step - 1], 1 - leave_second, leave_first)
        mean = np.array(self.log_mean)[second] / steps_per_year
        sd = np.array(self.volatility)[second] / math.sqrt(steps_per_year)
        return Paths(np.expm1(mean + sd * normals[:, 0])[:, None])
