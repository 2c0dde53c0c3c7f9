"""The first stage, at market value: the fund trades to its mix, and earns the markets' returns."""

from collections.abc import Sequence
from typing import NamedTuple

from alm.arithmetic import ModelOps, Value
from alm.with_profits.accounts import Calendar, Position

COEFFICIENTS = ("intercept", "solvency_slope", "time_slope")


class Earned(NamedTuple):
    """What the assets did in a year."""

    assets: Value
    """A at its end, before anything is paid out."""
    portfolio_return: Value
    """R, after trading costs."""
    trading_costs: Value
    """What those took off A."""
    held: tuple[Value, ...] = ()


def dynamic_weights(
    decisions: Sequence[Value], last: Position, calendar: Calendar, ops: ModelOps
) -> list[Value]:
    """The mix of a safe and a growth portfolio, from what is known at the year's start."""
    *portfolios, intercept, solvency_slope, time_slope = decisions
    solvency = last.assets / last.liability - 1
    signal = intercept + solvency_slope * solvency + time_slope * calendar.term_left
    share = ops.account("growth_share", 1 / (1 + ops.exp(ops.minimum(-signal, 50.0))))
    size = len(portfolios) // 2
    pairs = zip(portfolios[:size], portfolios[size:], strict=True)
    return [safe + share * (growth - safe) for safe, growth in pairs]


def earn(
    assets: Value,
    weights: Sequence[Value],
    held: Sequence[Value],
    returns: Sequence[Value],
    trading_cost: Value,
    ops: ModelOps,
) -> Earned:
    """R = Σ x·r (equation 1), less the cost of trading from any weights that are `held`."""
    gross = sum(x * r for x, r in zip(weights, returns, strict=True))
    if not held:
        gross = ops.account("portfolio_return", gross)
        return Earned(assets * (1 + gross), gross, 0.0)
    gross = ops.account("gross_return", gross)
    traded = sum(ops.absolute(x - old) for x, old in zip(weights, held, strict=True))
    drifted = tuple(x * (1 + r) / (1 + gross) for x, r in zip(weights, returns, strict=True))
    costs = trading_cost * traded * (1 + gross)
    net = ops.account("portfolio_return", gross - costs)
    return Earned(assets * (1 + net), net, assets * costs, drifted)


def apply_asset_shock(
    position: Position, weights: Sequence[Value], returns: Sequence[Value]
) -> Position:
    """The accounts once each asset has moved at once. RA falls too, and E stays."""
    kept = 1 + sum(x * r for x, r in zip(weights, returns, strict=True))
    cohorts = {
        number: x._replace(reduced_share=kept * x.reduced_share)
        for number, x in position.cohorts.items()
    }
    return Position(kept * position.assets, position.equity, cohorts)
