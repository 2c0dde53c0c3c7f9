"""What is held: bounds on the weights, a given mix, or one that moves with solvency."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from alm.optimise.bounds import Bounds, Weights
from alm.spec import Cost, Number, Spec, unit

Coefficient = Annotated[Number, Field(ge=-1000, le=1000), unit("number")]


COEFFICIENT_RANGES = (10.0, 40.0, 20.0)
"""How far from zero the intercept and the two slopes are searched for."""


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


def free_keys(dynamic: Dynamic) -> list[str]:
    """The keys of a dynamic strategy that are left to optimise."""
    return [name for name, value in dynamic if value is None]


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


def may_hold(portfolio: Portfolio, assets: Sequence[str]) -> bool:
    """Whether any of these assets is held today, or can be in the mix that is given or chosen."""
    dynamic = portfolio.dynamic
    mixes = [dynamic.safe, dynamic.growth] if dynamic else [portfolio.weights]
    return any(
        (portfolio.max.get(name, 1) if mix is None else mix.get(name, 0)) > 0
        for mix in (*mixes, portfolio.current or {})
        for name in assets
    )
