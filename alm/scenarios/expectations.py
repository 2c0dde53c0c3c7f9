"""What scenarios expect of each asset: measuring it, doubting it, and setting it."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from alm.errors import InputError, require_known
from alm.estimates import Estimate, Estimator
from alm.notes import Note, warning
from alm.scenarios.paths import Paths, riskless_position
from alm.scenarios.set import ScenarioSet, paths_of
from alm.scenarios.stream import Stream, stream_of
from alm.spec import Array

# Over long periods, broad markets have paid up to about 8 points a year above cash, and up to
# about half their volatility. The last figure allows for assets that hardly vary, and for charges.
_HIGHEST_PREMIUM, _HIGHEST_SHARPE_RATIO, _ALLOWANCE = 0.08, 0.5, 0.02


class Expectation(NamedTuple):
    """An asset's yearly return, over all years and scenarios."""

    expected_return: Estimate
    volatility: Estimate
    above_cash: Estimate


def volatility(returns: Array, estimator: Estimator) -> Estimate:
    """The standard deviation of (steps, scenarios) returns about each step's own mean.

    What happens in every scenario alike, such as a crash that was put there, is no volatility.
    """
    steps, count = returns.shape
    if count < 2:
        return Estimate(math.nan, math.nan)
    squares = sum(np.square(step - step.mean()) for step in returns)
    variance = estimator.mean(np.asarray(squares) / steps * count / (count - 1))
    if variance.value < 1e-24:
        return Estimate(0.0)
    return variance.through(math.sqrt(variance.value), 0.5 / math.sqrt(variance.value))


def _over_steps(returns: Array) -> Array:
    """Each scenario's mean. NumPy's own would round differently for another layout in memory."""
    return np.asarray(sum(returns) / len(returns))


def cash_return(yearly: ScenarioSet, weights: Array | None = None) -> Estimate:
    """The mean risk-free return, with any weights for the years; or NaN if the scenarios have none."""
    if (risk_free := paths_of(yearly).risk_free) is None:
        return Estimate(math.nan, math.nan)
    if weights is not None:
        risk_free = risk_free * (weights / weights.mean())[:, None]
    return Estimator(yearly.sampling).mean(_over_steps(risk_free))


def expectations(yearly: ScenarioSet) -> dict[str, Expectation]:
    """Each asset's figures, from scenarios in yearly steps."""
    estimator, cash, found = Estimator(yearly.sampling), cash_return(yearly), {}
    for position, asset in enumerate(yearly.assets):
        returns = paths_of(yearly).returns[:, position]
        mean = estimator.mean(_over_steps(returns))
        found[asset] = Expectation(mean, volatility(returns, estimator), mean - cash)
    return found


def doubts(assets: Mapping[str, Expectation]) -> Iterator[Note]:
    """A warning for each asset whose return is implausible against the scenarios' own cash."""
    for name, (mean, risk, premium) in assets.items():
        noise = 2 * premium.standard_error
        most = min(max(_HIGHEST_SHARPE_RATIO * risk.value, _ALLOWANCE), _HIGHEST_PREMIUM)
        if premium.value - noise > most:
            verdict = (
                f"{100 * premium.value:.1f} points above the risk-free return, for a volatility of "
                f"{risk.value:.1%}. "
                "Markets have seldom paid so much, and a mix will lean on it"
            )
        elif premium.value + noise < -_ALLOWANCE:
            verdict = f"{-100 * premium.value:.1f} points below the risk-free return. Nobody would hold it"
        else:
            continue
        yield warning(
            "implausible-return",
            f"scenarios.expected_returns.{name}",
            f"The scenarios expect {mean.value:.1%} a year from {name}, which is {verdict}. "
            "To change that, set scenarios.expected_returns.",
        )


def centred(stream: Stream, expected: Mapping[str, float], reference: Stream) -> Stream:
    """The scenarios, scaled step by step so that those of `reference` would have these means.

    Scaling 1 + R leaves the volatilities and correlations of log returns as they were. If an asset
    is the risk-free return itself, the two stay one.
    """
    require_known("scenarios.expected_returns", "asset", expected, stream.assets)
    totals = sum(reference.block(index).returns.sum(axis=2) for index in range(reference.blocks))
    growth = 1 + np.asarray(totals) / reference.count
    factors, riskless = np.ones_like(growth), riskless_position(reference.block(0))
    for asset, rate in expected.items():
        position = stream.assets.index(asset)
        factors[:, position] = (1 + rate) ** (1 / stream.steps_per_year) / growth[:, position]

    def scale(paths: Paths) -> Paths:
        returns = paths.returns + (1 + paths.returns) * (factors[..., None] - 1)
        risk_free = paths.risk_free if riskless is None else returns[:, riskless]
        return Paths(returns, risk_free, paths.benchmark)

    return stream.then(scale)


def with_expected_returns(scenarios: ScenarioSet, expected: Mapping[str, float]) -> ScenarioSet:
    """Scenarios in which the named assets have these mean yearly returns, in every year."""
    for asset, rate in expected.items():
        if not abs(rate) <= 0.4:
            raise InputError(f"expected returns, {asset}: rates are decimals, so 3% is 0.03.")
    stream = stream_of(scenarios)
    return centred(stream, expected, stream).collect()
