"""What shareholders and policyholders get at the horizon, and what it is worth to shareholders."""

import math
from typing import Annotated, Literal

from pydantic import Field

from alm.arithmetic import ModelOps, Ops, Value
from alm.spec import Number, Spec, decimal, unit
from alm.with_profits.accounts import Position, State
from alm.with_profits.fund import Fund
from alm.with_profits.rules import RUIN


class Objective(Spec):
    """Shareholders' expected utility of their excess return on equity (equation 24)."""

    risk_aversion: Annotated[Number, Field(ge=0, le=30), unit("number")] = 1.0
    """The relative risk aversion of power utility: 1 is logarithmic, and 0 is neutral."""
    wealth: Literal["shareholder-share", "surplus", "residual"] = "shareholder-share"
    """What shareholders get: the paper's (1 - γ)(A - L) + γE, which spares them most of a final
    deficit; all of A - L, as under the Italian policy; or the assets less what policyholders get,
    which is the default with a book."""
    tax: Annotated[Number, decimal(0, 0.99), unit("share")] = 0.0
    """The tax on shareholders' yearly excess return."""


def return_on_equity(
    objective: Objective, state: State, participation: Value, ops: ModelOps
) -> Value:
    """W: all that shareholders get, over all their equity. Both have earned cash, so W is above cash."""
    final = state.position
    if objective.wealth == "shareholder-share":
        left = (1 - participation) * (final.assets - final.liability) + participation * final.equity
        left = left + state.spared
    else:
        left = final.assets - maturity_benefit(objective, final, participation, ops)
    return (left + state.transferred) / (final.equity + state.released_equity)


def maturity_benefit(
    objective: Objective, final: Position, participation: Value, ops: ModelOps
) -> Value:
    """L with the terminal bonus γ(A - E - L)⁺. The Italian policy has no terminal bonus."""
    if objective.wealth == "surplus":
        return final.liability
    return final.liability + participation * final.surplus(ops)


def settled(objective: Objective, fund: Fund) -> Objective:
    """The objective, with residual wealth for a book unless another measure was asked for."""
    if fund.book and "wealth" not in objective.model_fields_set:
        return objective.replace(wealth="residual")
    return objective


def utility(
    objective: Objective, wealth: Value, scale: Value, logarithmic: bool, ops: Ops
) -> Value:
    """U(W/scale). The scale leaves the optimum alone, and keeps the numbers near one.

    Below W = 0.01 it goes on along its tangent, so that a ruined scenario counts heavily
    against a mix without making its expected utility undefined.
    """
    ratio = ops.maximum(wealth, RUIN) / scale
    below = ops.minimum(wealth - RUIN, 0.0) / scale
    if logarithmic:
        return ops.log(ratio) + below / (RUIN / scale)
    exponent = 1 - objective.risk_aversion
    slope = ops.power(RUIN / scale, -objective.risk_aversion)
    return ops.power(ratio, exponent) / exponent + below * slope


def certainty_equivalent(
    objective: Objective, mean_utility: float, scale: float
) -> tuple[float, float]:
    """The W whose utility this is, and its slope in the utility."""
    aversion, floor = objective.risk_aversion, RUIN / scale
    at_floor = math.log(floor) if aversion == 1 else floor ** (1 - aversion) / (1 - aversion)
    if mean_utility < at_floor:
        return scale * (
            floor + (mean_utility - at_floor) * floor**aversion
        ), scale * floor**aversion
    # An upper confidence limit can pass the utility's ceiling.
    if aversion > 1 and mean_utility >= 0:
        return math.inf, math.inf
    ratio = (
        math.exp(mean_utility)
        if aversion == 1
        else (mean_utility * (1 - aversion)) ** (1 / (1 - aversion))
    )
    return scale * ratio, scale * ratio**aversion


def annual_excess_return(
    objective: Objective, mean_utility: float, scale: float, years: float
) -> tuple[float, float]:
    """(CE^(1/T) - 1)(1 - tax), and its slope in the utility (equation 30)."""
    equivalent, slope = certainty_equivalent(objective, mean_utility, scale)
    if equivalent <= 0:
        return -(1 - objective.tax), math.nan
    growth = equivalent ** (1 / years)
    return (growth - 1) * (1 - objective.tax), growth / years / equivalent * slope * (
        1 - objective.tax
    )
