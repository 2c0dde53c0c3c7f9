"""Hedging strategies. A new one is a small subclass of `Strategy`.

The methods are plain arithmetic plus the functions of `ops`, and so run unchanged on NumPy arrays
and on the symbols that are traced for the compiled simulator.
"""

import math
from abc import abstractmethod
from typing import Annotated, ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from alm.applicability import OnlyIf
from alm.arithmetic import Ops, Value
from alm.errors import InputError, require_known
from alm.spec import Choice, Count, Name, Number, Share, Volatility, unit
from alm.unit_linked.contract import Basis


class Position(NamedTuple):
    """What a strategy knows at a date. Amounts are for each policy sold, or for the whole book."""

    holding: Value
    """The value of the fund held, before trading."""
    target: Value
    """Ĥ, the holding of the riskless strategy: x·Σα·delta/(1 - ν). With a guarantee fee it is that of
    the claims and expenses less the fees, and mostly short."""
    gamma: Value
    """x²·∂²V/∂x², in the same terms as the target. Zero unless the class sets `needs_gamma`."""
    benefit: Value
    """The benefits and expenses that are paid now. With a guarantee fee, only the insurer's part."""
    premium: Value
    """The premiums that are received now. With a guarantee fee, none."""
    deposit: Value
    """What policies add to the funds that the insurer holds. With a guarantee fee, nothing."""
    maturing: Value
    """1 if a policy matures now, else 0."""
    step: Value
    """The number of steps since the start."""
    steps_per_year: Value
    """The number of steps in a year."""
    discount: Value
    """The value now of 1 at the horizon."""
    cost: Value
    """ν, the cost of trading."""
    loading: Value
    """1/(1 - ν), by which holdings allow for the cost of selling them."""
    size: Value
    """The total of the funds at the start and all deposits: a measure of the business."""
    fund: Value = 0.0
    """The funds of the policies still in force, after today's deposits."""
    guarantee: Value = 0.0
    """What those policies are guaranteed so far, with today's payments."""
    years_left: Value = 0.0
    """The time to the horizon."""
    profit: Value = 0.0
    """The profit so far, in today's money and before trading: the cash, plus the holding less the
    cost of selling it, less the basis's value of the benefits to come net of premiums."""
    charges: Value = 0.0
    """The fund charges that the step just ended took out of policies' funds."""
    fees: Value = 0.0
    """The guarantee fees that are received now."""
    released: Value = 0.0
    """In a book with guarantee fees: the last target of the policies that end now, with its return."""


class Strategy(Choice):
    """When and how far to trade. A subclass gives `revises`, and may override the rest."""

    needs_gamma: ClassVar[bool] = False
    """Set this to True in a strategy that looks at `Position.gamma`."""

    rule: str = ""
    """The kind of strategy."""
    name: Name | None = None
    """Its name in the results. By default the rule's."""
    volatility: Annotated[
        Volatility | None,
        OnlyIf(
            lambda x: type(x) is not Naive,
            'this rule ignores the guarantee, and rule = "delta" does not',
        ),
    ] = None
    """The volatility for its deltas. By default the basis's, which always sets the premium."""
    tune: dict[str, tuple[Number, Number]] = Field(default_factory=dict)
    """Keys to tune, each with its lowest and highest value."""
    tune_lambda: Annotated[
        Number,
        Field(ge=0),
        unit("money"),
        OnlyIf(lambda x: x.tune, "nothing is tuned until {section}.tune is set"),
    ] = 0.0
    """Tuning minimises the variance of profit, less this times its mean."""

    @abstractmethod
    def revises(self, now: Position, ops: Ops) -> Value:
        """Whether to revise the holding now."""

    def revised_holding(self, now: Position, ops: Ops) -> Value:
        """The holding after a revision."""
        return now.target

    def unrevised_holding(self, now: Position, ops: Ops) -> Value:
        """The holding otherwise: towards the target, as far as a premium or a maturity goes."""
        most = now.holding + ops.maximum(now.premium, 0.0) / (1 + now.cost)
        sold = ops.minimum(now.maturing * now.benefit * now.loading, ops.maximum(now.holding, 0.0))
        most = most + ops.maximum(-now.released, 0.0)
        least = now.holding - sold - ops.maximum(now.released, 0.0)
        return ops.minimum(ops.maximum(now.target, least), most)

    def hedge_volatility(self, basis: Basis, steps_per_year: int) -> float:
        """The volatility from which the target is found."""
        return basis.volatility if self.volatility is None else self.volatility

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        keys = type(self).model_fields.keys() - Strategy.model_fields.keys() - {"months", "steps"}
        require_known("tune", "key", self.tune, [*sorted(keys), "volatility"])
        for key, (low, high) in self.tune.items():
            if low >= high:
                raise ValueError(f"tune.{key} should be [lowest, highest].")
            for value in (low, high):
                self.replace(tune={}, **{key: value})
        return self


def label(strategy: Strategy) -> str:
    """A strategy's name in the results."""
    return strategy.name or strategy.rule or type(strategy).__name__


class Naive(Strategy):
    """Ignore the guarantee: buy what policies deposit, and sell for their benefits and charges.

    With a guarantee fee, it holds nothing.
    """

    rule: str = "naive"

    def revises(self, now: Position, ops: Ops) -> Value:
        return False

    def unrevised_holding(self, now: Position, ops: Ops) -> Value:
        inflow = now.deposit - now.benefit - now.charges
        return ops.maximum(now.holding + inflow * now.loading, 0.0)


class Delta(Strategy):
    """Trade to the target at fixed intervals."""

    rule: str = "delta"
    months: Annotated[Number, Field(gt=0), unit("months")] | None = None
    """The interval, which must be a whole number of the scenarios' steps."""
    steps: Annotated[Count, unit("steps")] | None = None
    """In place of `months`: the interval in steps. With neither, it revises at every step."""

    def interval(self, steps_per_year: Value) -> Value:
        """The number of steps between revisions."""
        return (self.steps or 1) if self.months is None else self.months * steps_per_year / 12

    def revises(self, now: Position, ops: Ops) -> Value:
        periods = now.step / self.interval(now.steps_per_year) + 1e-7
        return periods - ops.floor(periods) < 2e-7


def check_interval(strategy: Delta, steps_per_year: int) -> None:
    """Refuse a step size at which fixed intervals cannot be followed."""
    interval = strategy.interval(steps_per_year)
    if strategy.months and strategy.steps:
        raise InputError(f"Strategy {label(strategy)!r}: give either months or steps.")
    if abs(interval - round(interval)) > 1e-11 or round(interval) < 1:
        raise InputError(
            f"Strategy {label(strategy)!r}: {strategy.months:g} months is not a whole number of the "
            f"scenarios' steps, of which there are {steps_per_year} a year."
        )


class Filter(Strategy):
    """Trade to the target whenever the holding is off it by more than a share of the target."""

    rule: str = "filter"
    threshold: Share = 0.05
    """The size of the filter."""

    def revises(self, now: Position, ops: Ops) -> Value:
        return ops.absolute(now.holding - now.target) > self.threshold * ops.absolute(now.target)


class Leland(Delta):
    """Fixed intervals, with the volatility raised to allow for costs (Leland 1985).

    σ̂² = σ²(1 + scale·√(2/π)·2ν/(σ√Δt)), where 2ν is the cost of a round trip.
    """

    rule: str = "leland"
    scale: Annotated[Number, Field(ge=0, le=20), unit("multiple")] = 1.0
    """Multiplies Leland's adjustment."""

    def hedge_volatility(self, basis: Basis, steps_per_year: int) -> float:
        sigma = super().hedge_volatility(basis, steps_per_year)
        years = self.interval(steps_per_year) / steps_per_year
        friction = math.sqrt(2 / math.pi) * 2 * basis.transaction_cost / math.sqrt(years)
        return math.sqrt(sigma**2 + self.scale * sigma * friction)


class Band(Strategy):
    """Trade only to the edge of a band around the target (Whalley and Wilmott 1997).

    Its half-width is (3ν·e^(-r(T-t))·(x²Γ)²/(2a))^(1/3), for absolute risk aversion a.
    """

    needs_gamma: ClassVar[bool] = True

    rule: str = "band"
    risk_aversion: Annotated[Number, Field(gt=0), unit("number")] = 20.0
    """a times the total invested, so that one value suits any size of business."""

    def half_width(self, now: Position, ops: Ops) -> Value:
        """How far the holding may stray from the target."""
        scale = 1.5 * now.cost * now.discount * now.size / self.risk_aversion
        return ops.power(scale * now.gamma * now.gamma + 1e-100, 1 / 3)

    def revises(self, now: Position, ops: Ops) -> Value:
        return ops.absolute(now.holding - now.target) > self.half_width(now, ops)

    def revised_holding(self, now: Position, ops: Ops) -> Value:
        width = self.half_width(now, ops)
        return ops.minimum(ops.maximum(now.holding, now.target - width), now.target + width)

    def unrevised_holding(self, now: Position, ops: Ops) -> Value:
        return now.holding
