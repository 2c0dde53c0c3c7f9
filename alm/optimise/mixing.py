"""The best mix of strategies for each λ."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from pydantic import Field

from alm.correlation import correlation_factor
from alm.errors import InfeasibleError, InputError, require_known
from alm.estimates import Estimate, Estimator, Sampling, columns, weight_columns
from alm.optimise.bounds import Bounds, bound_arrays
from alm.profits import profit_figures
from alm.spec import Array, Level, Number, unit

if TYPE_CHECKING:
    from alm.optimise.frontier import Frontier

Lambda = Annotated[Number, Field(ge=0), unit("money")]
Profits: TypeAlias = pd.DataFrame | Mapping[str, Array]

_GRID_POINTS = 11


@dataclass(frozen=True)
class Blend:
    """One point of the frontier."""

    trade_off: float
    target: float | None
    weights: dict[str, float]
    figures: dict[str, Estimate]


@dataclass(frozen=True, repr=False)
class MixResult:
    """The best blends, one for each λ and then one for each target mean."""

    blends: tuple[Blend, ...]
    """Each has its `trade_off` (λ), `target`, `weights` and `figures`."""
    cvar_level: float | None = None
    """The level of their CVaR, if they have one."""

    def summary(self) -> pd.DataFrame:
        """A row for each blend: λ, its figures and its weights."""
        targeted = any(blend.target is not None for blend in self.blends)
        return pd.DataFrame(
            {"lambda": blend.trade_off}
            | ({"target_mean": blend.target} if targeted else {})
            | columns(blend.figures)
            | weight_columns(blend.weights)
            | ({"cvar_level": self.cvar_level} if "cvar" in blend.figures else {})
            for blend in self.blends
        )

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().to_html(index=False))


class Mix(Bounds):
    """Chooses the share of the business to run under each strategy: minimise risk - λ·mean."""

    lambdas: tuple[Lambda, ...] = ()
    """The values of λ. With no λ and no target, a grid that spans the frontier."""
    target_mean: Annotated[Number | tuple[Number, ...], unit("money")] = ()
    """Find the least risky mix with at least this mean profit: one number or several."""
    risk: Literal["variance", "cvar"] = "variance"
    """The measure of risk. With "cvar", λ is a pure number."""
    cvar_level: Level = 0.95
    """The CVaR is the mean loss beyond this level."""

    def solve(
        self,
        profits: Profits,
        report_on: Profits | None = None,
        sampling: Sampling = "random",
        losses: Sequence[float] = (),
    ) -> MixResult:
        """Mix strategies given their profits: a column for each, and a row for each path.

        The figures come from `report_on` if given, so that they are out of sample. They include the
        chance of losing more than each of `losses`.
        """
        from alm.optimise.frontier import MeanCVaR, MeanVariance

        names = [str(name) for name in profits]
        bounds = strategy_bounds(self, names)
        fitted = _matrix(profits, list(profits))
        reported = fitted if report_on is None else _matrix(report_on, list(profits))
        frontier: Frontier
        if self.risk == "cvar":
            frontier = MeanCVaR(fitted, self.cvar_level, *bounds)
        else:
            frontier = MeanVariance(fitted.mean(axis=1), np.atleast_2d(np.cov(fitted)), *bounds)

        def figures(weights: Array) -> dict[str, Estimate]:
            return blend_figures(self, np.einsum("s,sn->n", weights, reported), sampling, losses)

        return self._trace(frontier, names, figures)

    def solve_moments(
        self,
        names: Sequence[str],
        means: Sequence[float],
        sds: Sequence[float],
        correlations: Sequence[Sequence[float]],
    ) -> MixResult:
        """Mix strategies given only their means, standard deviations and correlations."""
        factor = covariance_factor(self, names, means, sds, correlations)
        from alm.optimise.frontier import MeanVariance

        def figures(weights: Array) -> dict[str, Estimate]:
            sd = float(np.linalg.norm(weights @ factor))
            return {"mean": Estimate(float(weights @ means)), "sd": Estimate(sd)}

        frontier = MeanVariance(
            np.array(means, float), factor @ factor.T, *strategy_bounds(self, names)
        )
        return self._trace(frontier, names, figures)

    def _trace(self, frontier: "Frontier", names: Sequence[str], figures: Any) -> MixResult:
        targets, highest = np.atleast_1d(self.target_mean).tolist(), frontier.highest_mean
        for target in targets:
            if target > highest + 1e-9 * abs(highest):
                raise InfeasibleError(
                    f"mix.target_mean: no mix has a mean of {target:g}. The highest that these "
                    f"strategies and bounds allow is {highest:g}."
                )
        lambdas = self.lambdas or (() if targets else _grid(frontier))
        blends = []
        for trade_off, target in [(x, None) for x in lambdas] + [(0.0, x) for x in targets]:
            floor = None if target is None else min(target, highest)
            weights, implied = frontier.solve(trade_off, floor)
            named = dict(zip(names, weights.tolist(), strict=True))
            blends.append(Blend(implied, target, named, figures(weights)))
        return MixResult(tuple(blends), self.cvar_level)


def blend_figures(
    mix: Mix, profits: Array, sampling: Sampling, losses: Sequence[float]
) -> dict[str, Estimate]:
    """The figures of one blend, from its profit on each path."""
    estimator = Estimator(sampling)
    cvar = estimator.tail_mean(-profits, mix.cvar_level)
    return profit_figures(profits, estimator, losses) | {"cvar": cvar}


def covariance_factor(
    mix: Mix,
    names: Sequence[str],
    means: Sequence[float],
    sds: Sequence[float],
    correlations: Sequence[Sequence[float]],
) -> Array:
    """A factor of the covariance matrix, once the moments are known to serve this mix."""
    if mix.risk == "cvar":
        raise InputError("mix.risk: the CVaR needs profits by path; moments do not give it.")
    if not len(names) == len(means) == len(sds) > 0:
        raise InputError("mix: names, means and sds should each have one item for a strategy.")
    if not np.isfinite([*means, *sds]).all() or min(sds) < 0:
        raise InputError("mix: means and sds should be finite, and sds not negative.")
    return np.asarray(np.diag(sds) @ correlation_factor(correlations, len(names)))


def strategy_bounds(mix: Mix, names: Sequence[str]) -> tuple[Array, Array]:
    """The lowest and highest weight of each strategy."""
    if repeated := [name for name in names if list(names).count(name) > 1]:
        raise InputError(f"Two strategies are named {repeated[0]!r}.")
    return bound_arrays(mix, names, "mix", "strategy")


def _grid(frontier: "Frontier") -> list[float]:
    """Round values of λ whose means are evenly spaced from the safest mix to the richest."""
    lowest, highest = float(frontier.solve()[0] @ frontier.means), frontier.highest_mean
    found = {0.0}
    if highest - lowest > 1e-7 * np.ptp(frontier.means) > 0:
        for share in np.linspace(0, 1 - 1e-3, _GRID_POINTS)[1:]:
            value = frontier.solve(target=lowest + share * (highest - lowest))[1]
            if value > 0:
                digits = 1 - math.floor(math.log10(value))
                found.add(round(math.ceil(1.005 * value * 10**digits) / 10**digits, digits))
    return sorted(found)


def _matrix(profits: Profits, names: list[Any]) -> Array:
    """The profits as (strategies, paths)."""
    require_known("profits", "strategy", names, profits)
    if not names or len({len(profits[name]) for name in names}) > 1 or len(profits[names[0]]) < 2:
        raise InputError("profits: each strategy needs a profit on each of two or more paths.")
    matrix = np.array([profits[name] for name in names], dtype=float)
    if not np.isfinite(matrix).all():
        strategy, path = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"profits: {names[strategy]!r} has no finite profit on path {path + 1}.")
    return matrix
