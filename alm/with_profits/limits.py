"""Limits on weights and on risk, and by how much a mix passes them."""

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from alm.errors import require_known
from alm.optimise.bounds import bound_arrays
from alm.spec import Array, Level, Money, Name, Number, Share, Spec, decimal, unit
from alm.with_profits.equations import Outcomes
from alm.with_profits.portfolio import Portfolio

OfLiability = Annotated[Money, unit("share of liability")]

SOLVENCY_RATIO = "limits.solvency_ratio"
TOLERANCE = 1e-6
"""By how much a solution may pass a limit."""


class Group(Spec):
    """Bounds on the total weight of some assets."""

    assets: Annotated[tuple[str, ...], Field(min_length=1)]
    """The assets in the group."""
    min: Share = 0.0
    """The lowest total weight."""
    max: Share = 1.0
    """The highest total weight."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g}).")
        return self


class Limits(Spec):
    """Limits that the mix must keep. Amounts are for each unit of opening liability."""

    groups: dict[Name, Group] = Field(default_factory=dict)
    """Bounds on groups of assets, by name."""
    guarantee_cost: OfLiability | None = None
    """The highest expected present value of capital injections."""
    injection_cvar: OfLiability | None = None
    """The highest mean present value of capital injections over the worst scenarios."""
    cvar_level: Level = 0.95
    """The worst scenarios are those beyond this level."""
    payout: Annotated[Money, unit("times the liability")] | None = None
    """The lowest expected payout to policyholders, valued at the horizon."""
    solvency_ratio: Annotated[Number, decimal(0.01, 20), unit("share")] | None = None
    """The lowest ratio of own funds to the SCR: 1.5 is 150%. It needs [capital]."""


class Limit(NamedTuple):
    """A bound on the total weight of some assets, under the name of its key."""

    name: str
    members: Array
    level: float
    is_max: bool

    def excess(self, weights: Array) -> Array:
        """By how much the weights pass this limit."""
        return np.asarray((weights @ self.members - self.level) * (1 if self.is_max else -1))


def linear_limits(assets: Sequence[str], portfolio: Portfolio, limits: Limits) -> list[Limit]:
    """The bounds on single weights, and then those on groups."""
    bound_arrays(portfolio, assets, "portfolio", "asset")
    found = [
        Limit(
            f"portfolio.{side}.{asset}",
            np.isin(assets, [asset]).astype(float),
            level,
            side == "max",
        )
        for side in ("min", "max")
        for asset, level in getattr(portfolio, side).items()
    ]
    for name, group in limits.groups.items():
        require_known(f"limits.groups.{name}", "asset", group.assets, assets)
        members = np.isin(assets, group.assets).astype(float)
        found += [Limit(f"limits.groups.{name}.min", members, group.min, False)]
        found += [Limit(f"limits.groups.{name}.max", members, group.max, True)]
    return [limit for limit in found if limit.level != float(limit.is_max)]


def risk_limits(limits: Limits) -> dict[str, float]:
    """The limits that depend on the scenarios, by key."""
    levels = {
        name: getattr(limits, name) for name in ("guarantee_cost", "injection_cvar", "payout")
    }
    return {name: level for name, level in levels.items() if level is not None}


def bounds_of(risk: str, limit: float) -> tuple[float, float]:
    """The range that a limit allows."""
    return (limit, np.inf) if risk == "payout" else (-np.inf, limit)


def excess(outcomes: Outcomes, risks: Mapping[str, float]) -> float:
    """By how much the mean outcomes pass the limits, in all."""
    total = 0.0
    for risk, limit in risks.items():
        low, high = bounds_of(risk, limit)
        value = float(np.mean(getattr(outcomes, risk)))
        total += max(low - value, value - high, 0.0)
    return total
