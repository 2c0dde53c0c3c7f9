"""The keys of the optimal hedge, and the contracts that it covers."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from alm.arithmetic import Ops, Value
from alm.errors import InputError
from alm.spec import Number, Rate, unit
from alm.unit_linked.contract import Basis, variable_annuity_keys
from alm.unit_linked.hedging.strategies import Position, Strategy, label
from alm.unit_linked.policy import Policy

MOVE_SDS = 4.5
"""How far the program lets the fund move in one step."""
_MOST_NODES, _LEAST_VOLATILITY = 400_000, 0.01
_SPAN_SDS, _WIDEST_SPACING, _FEW_STEPS = 4.0, 0.06, 40


class Optimal(Strategy):
    """The best hedge under costs, by dynamic programming: a band that depends on the profit so far.

    It assumes lognormal returns, trades only at the scenarios' steps, and is never short.
    """

    rule: str = "optimal"
    target: Annotated[Number, unit("money")] | None = None
    """Minimise the mean squared distance of the profit at the horizon from this."""
    risk_aversion: Annotated[Number, Field(ge=0.01, le=1e4), unit("number")] | None = None
    """In place of `target`: maximise exponential utility. As for `band`, this is the absolute risk
    aversion times the total invested: the deposits to expect, undiscounted."""
    log_mean: Rate | None = None
    """The mean of a year's log return that it assumes. By default the risk-neutral one."""

    @model_validator(mode="after")
    def _check_objective(self) -> Self:
        given = [
            x for x in ("target", "risk_aversion") if getattr(self, x) is not None or x in self.tune
        ]
        if len(given) != 1:
            raise ValueError("give either target or risk_aversion.")
        return self

    def drift(self, basis: Basis) -> float:
        """The mean of a year's log return that it assumes."""
        if self.log_mean is not None:
            return self.log_mean
        assert isinstance(basis.rate, float)
        return basis.rate - self.hedge_volatility(basis, 1) ** 2 / 2

    def check(self, policies: Sequence[Policy], basis: Basis, steps_per_year: int) -> None:
        """Refuse what the program does not cover."""
        (policy, *_), sd = policies, self.hedge_volatility(basis, 1) / math.sqrt(steps_per_year)
        steps = policy.steps(steps_per_year)
        if policy.number is not None:
            cause = "a book, whose state is more than one fund"
        elif features := variable_annuity_keys(policy.contract):
            cause = f"contract.{features[0]}: it covers the papers' contracts"
        elif not isinstance(basis.rate, float):
            cause = "a curve for basis.rate"
        elif self.hedge_volatility(basis, 1) < _LEAST_VOLATILITY:
            cause = f"a volatility below {_LEAST_VOLATILITY:.0%}"
        elif steps * lattice_of(sd, steps).size > _MOST_NODES:
            cause = f"{steps:,} steps, whose bands would not fit. Lower scenarios.steps_per_year"
        elif abs(self.drift(basis) - basis.rate) / steps_per_year > sd:
            cause = "a log_mean so far from basis.rate that the fund would be nearly an arbitrage"
        else:
            return
        raise InputError(
            f'Strategy {label(self)!r}: rule = "optimal" is not supported with {cause}.'
        )

    def revises(self, now: Position, ops: Ops) -> Value:
        """The simulator gives this rule, as its target, the holding that the program calls for."""
        return ops.absolute(now.target - now.holding) > 1e-10 * now.size

    def unrevised_holding(self, now: Position, ops: Ops) -> Value:
        return now.holding


class Lattice(NamedTuple):
    """The program's nodes of the log of the fund, about the median."""

    spacing: float
    sd: float
    """A step's standard deviation, in nodes."""
    centre: int

    @property
    def size(self) -> int:
        """The number of nodes."""
        return 2 * self.centre + 1

    def active(self, date: int) -> tuple[int, int]:
        """The range of the nodes that are solved at a date. Others take the nearest one's band."""
        reach = math.ceil(self.sd * _SPAN_SDS * math.sqrt(date))
        return self.centre - reach, self.centre + reach + 1


def lattice_of(sd: float, steps: int) -> Lattice:
    """Nodes a step's standard deviation apart, or closer if that is wide and the steps are few."""
    nodes = math.ceil(min(sd / _WIDEST_SPACING, 3 if steps <= _FEW_STEPS else 1))
    return Lattice(
        sd / nodes, nodes, math.ceil(nodes * (_SPAN_SDS * math.sqrt(steps) + MOVE_SDS + 1))
    )
