"""What may be held: bounds on weights, limits on risk, and a mix that moves with solvency."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from alm.optimise.bounds import Bounds, Weights
from alm.spec import Cost, Level, Money, Name, Number, Share, Spec, unit

Coefficient = Annotated[Number, Field(ge=-1000, le=1000), unit("number")]


class Dynamic(Spec):
    """A mix that moves between two portfolios. Every key that is left out is optimised.

    At the start of each year the growth portfolio's share is the logistic function of
    `intercept` + `solvency_slope`·(A/L - 1) + `time_slope`·(the share of the term that is left).
    """

    safe: Weights | None = None
    """The safe portfolio."""
    growth: Weights | None = None
    """The growth portfolio."""
    intercept: Coefficient | None = None
    """Optimised between -10 and 10."""
    solvency_slope: Coefficient | None = None
    """Optimised between -40 and 40."""
    time_slope: Coefficient | None = None
    """Optimised between -20 and 20."""

    @property
    def _free(self) -> list[str]:
        """The keys that are left to optimise."""
        return [name for name, value in self if value is None]


class Portfolio(Bounds):
    """The assets' weights, to which the fund is rebalanced at the start of each year."""

    weights: Weights | None = None
    """A mix to evaluate, in place of optimising."""
    dynamic: Dynamic | None = None
    """Let the mix move with solvency and time: `true`, or a table of keys."""
    rebalancing_cost: Cost = 0.0
    """The cost of each purchase and sale, as a share of its value."""
    current: Weights | None = None
    """The mix held now, if moving away from it costs too."""

    @model_validator(mode="before")
    @classmethod
    def _switch(cls, given: object) -> object:
        if isinstance(given, dict) and isinstance(given.get("dynamic"), bool):
            return given | {"dynamic": {} if given["dynamic"] else None}
        return given

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if self.weights and self.dynamic:
            raise ValueError("give either weights or dynamic.")
        return self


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
    guarantee_cost: Money | None = None
    """The highest expected present value of capital injections."""
    injection_cvar: Money | None = None
    """The highest mean present value of capital injections over the worst scenarios."""
    cvar_level: Level = 0.95
    """The worst scenarios are those beyond this level."""
    payout: Money | None = None
    """The lowest expected payout to policyholders, valued at the horizon."""

    def _on_risk(self) -> dict[str, float]:
        """The limits that depend on the scenarios, by key."""
        limits = {
            name: getattr(self, name) for name in ("guarantee_cost", "injection_cvar", "payout")
        }
        return {name: limit for name, limit in limits.items() if limit is not None}
