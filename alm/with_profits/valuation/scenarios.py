"""The risk-neutral scenarios that a valuation runs on."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alm.errors import InputError, require_known
from alm.estimates import Estimate, Estimator
from alm.scenarios import HullWhite, ScenarioSet
from alm.scenarios.hull_white import certain, risk_neutral
from alm.scenarios.martingale import deflators, not_risk_neutral
from alm.scenarios.paths import Paths
from alm.scenarios.set import adopt, paths_of
from alm.scenarios.shocks import without_shocks
from alm.scenarios.stream import BLOCK, Source, Stream, stream_of
from alm.spec import Array
from alm.with_profits.fund import Fund
from alm.with_profits.projection import check_rates
from alm.with_profits.valuation.keys import FEWEST_SCENARIOS, Valuation

_DRAW = 2**30
"""Keeps the valuation's random numbers apart from those that choose and validate the mix."""


class Promised(NamedTuple):
    """The guaranteed flows in one run, by year and for each unit of opening liability."""

    liability: Array
    """L at the year's end."""
    at_start: Array
    """The present value of the net outgo at the year's start, which is minus its premiums."""
    at_end: Array
    """That of the benefits and expenses at its end."""
    discounts: Array
    """The discount factor at its end."""

    @property
    def value(self) -> float:
        """The present value of all of them."""
        return float(self.at_start.sum() + self.at_end.sum())


@dataclass(frozen=True, eq=False)
class ValuationScenarios:
    """Risk-neutral scenarios in years, and the one path on which all earns the forward rate."""

    stream: Stream
    forward: ScenarioSet
    model: HullWhite | None
    """What drew them, if they are our own."""
    deflators: Array | None = None
    """If they are not: each scenario's deflators over their mean, from year 0."""

    @cached_property
    def tiles(self) -> Array:
        """All of them, kept for the compiled loop."""
        from alm.with_profits.kernel.layout import tiles

        return tiles(paths_of(self.stream.collect()))

    def block(self, index: int) -> Array:
        """One block's tiles, which are drawn now unless they are kept."""
        from alm.with_profits.kernel.layout import LANES, tiles

        if "tiles" in vars(self):
            return self.tiles[index * BLOCK // LANES :][: BLOCK // LANES]
        return tiles(self.stream.block(index))

    def guaranteed(self, flows: Promised) -> Estimate:
        """The value of some flows. A curve that is only known from the deflators has an error."""
        if self.deflators is None:
            return Estimate(flows.value)
        values = flows.at_start @ self.deflators[:-1] + flows.at_end @ self.deflators[1:]
        return Estimator(self.stream.sampling).mean(values)


def scenarios_for(
    keys: Valuation, source: Source, fund: Fund, assets: tuple[str, ...], years: int
) -> ValuationScenarios:
    """The scenarios to value on, once they are known to be fit for it."""
    place, source = "valuation", without_shocks(source)
    if keys.scenarios is not None:
        place, source = "valuation.scenarios", keys.scenarios
    elif isinstance(source, HullWhite):
        drawn = {"count": keys.count, "sampling": keys.sampling, "draw": source.draw + _DRAW}
        source = risk_neutral(source).model_copy(update=drawn)
    else:
        raise InputError(
            'valuation: only scenarios.model = "hull-white" can draw risk-neutral scenarios. Use '
            "that, or give some as valuation.scenarios."
        )
    try:
        stream = stream_of(source, years).cut(years, 1)
        if stream.count < FEWEST_SCENARIOS:
            raise InputError(f"{stream.count} scenarios are too few to value anything.")
        require_known("the fund needs every asset of [scenarios]", "asset", assets, stream.assets)
        if stream.assets != assets:
            order = [stream.assets.index(asset) for asset in assets]
            stream = stream.then(lambda x: x._replace(returns=x.returns[:, order]), assets=assets)
        if isinstance(source, HullWhite) and source.measure == "risk-neutral":
            path = stream_of(certain(source, assets), years).cut(years, 1).collect()
            return ValuationScenarios(stream, path[:1], source)
        scenarios = stream.collect()
        check_rates(fund, paths_of(scenarios))
        if fault := not_risk_neutral(scenarios):
            raise InputError(f"{fault} Real-world scenarios cannot value a guarantee.")
    except InputError as error:
        cause = str(error).removeprefix("scenarios")
        raise InputError(place + cause if cause != str(error) else f"{place}: {cause}") from None
    discounts = np.vstack([np.ones(len(scenarios)), deflators(scenarios)])
    relative = discounts / discounts.mean(axis=1, keepdims=True)
    return ValuationScenarios(
        stream_of(scenarios), _forward_path(scenarios, discounts), None, relative
    )


def _forward_path(scenarios: ScenarioSet, discounts: Array) -> ScenarioSet:
    """The forward rates of the mean deflators, with the benchmark's mean under each date's measure."""
    prices, yields = discounts.mean(axis=1, keepdims=True), paths_of(scenarios).benchmark
    forward = prices[:-1] / prices[1:] - 1
    benchmark = (
        None if yields is None else (yields * discounts).mean(axis=1, keepdims=True) / prices
    )
    returns = np.repeat(forward[:, None], len(scenarios.assets), axis=1)
    return adopt(Paths(returns, forward, benchmark), scenarios.assets, 1, "random")
