"""The same paths with a wrong volatility, and with a wrong drift, to try strategies on."""

from typing import Annotated

import numpy as np
from pydantic import Field

from alm.scenarios.paths import Paths
from alm.scenarios.set import ScenarioSet, adopt
from alm.scenarios.stream import BLOCK, Stream
from alm.spec import Array, Count, Number, Rate, Spec, decimal, unit

MARKETS = ("wrong_volatility", "wrong_drift")
FEWEST_PATHS = 20


class WrongModel(Spec):
    """Two markets in which strategies are tried again, as they were chosen."""

    volatility: Annotated[Number, decimal(0, 5), unit("multiple")] = 1.25
    """In the first, the fund's volatility is so many times the scenarios', with the same expected return."""
    drift: Rate = -0.04
    """In the second, this is added to the fund's yearly log return."""
    count: Annotated[Count, Field(ge=FEWEST_PATHS)] = 10_000
    """How many of the paths to use, at most."""

    def markets(self, stream: Stream, fund: str | None) -> list[ScenarioSet]:
        """The two markets, with the fund as their only asset."""
        count, asset = min(self.count, stream.count), stream.position(fund, "contract.asset")
        blocks = [stream.block(index) for index in range(-(-count // BLOCK))]
        logs = np.log1p(np.hstack([paths.returns[:, asset] for paths in blocks])[:, :count])
        rates = [paths.risk_free for paths in blocks if paths.risk_free is not None]
        risk_free = np.hstack(rates)[:, :count] if rates else None

        def market(changed: Array) -> ScenarioSet:
            paths = Paths(np.expm1(changed)[:, None], risk_free)
            return adopt(paths, (stream.assets[asset],), stream.steps_per_year, stream.sampling)

        centre, variance = logs.mean(axis=1, keepdims=True), logs.var(axis=1, keepdims=True)
        scaled = (
            centre + self.volatility * (logs - centre) - (self.volatility**2 - 1) * variance / 2
        )
        return [market(scaled), market(logs + self.drift / stream.steps_per_year)]
