"""The same paths with a wrong volatility, and with a wrong drift, to try strategies on."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from alm.scenarios.paths import Paths, take
from alm.scenarios.stream import BLOCK, Stream
from alm.spec import Array, Count, Number, Rate, Spec, decimal, unit

FEWEST_PATHS = 20


class WrongModel(Spec):
    """Two markets in which strategies are tried again, as they were chosen."""

    volatility: Annotated[Number, decimal(0, 5), unit("multiple")] = 1.25
    """In the first, the fund's volatility is so many times the scenarios', with the same expected return."""
    drift: Rate = -0.04
    """In the second, this is added to the fund's yearly log return."""
    count: Annotated[Count, Field(ge=FEWEST_PATHS)] = 10_000
    """How many of the paths to use, at most."""

    def markets(self, stream: Stream) -> dict[str, Stream]:
        """The two markets by name, from the fund's paths. None, if those are too few."""
        if (count := min(self.count, stream.count)) < FEWEST_PATHS:
            return {}
        firsts = range(0, count, BLOCK)
        blocks = [take(stream.block(first // BLOCK), slice(count - first)) for first in firsts]
        logs = [np.log1p(paths.returns) for paths in blocks]
        centre = sum(x.sum(axis=-1, keepdims=True) for x in logs) / count
        variance = sum(np.square(x - centre).sum(axis=-1, keepdims=True) for x in logs) / count

        def market(scale: float, shift: Array | float) -> Stream:
            def block(index: int) -> Paths:
                return blocks[index]._replace(returns=np.expm1(scale * logs[index] + shift))

            return replace(stream, count=count, block=block)

        same_mean = (1 - self.volatility) * centre - (self.volatility**2 - 1) * variance / 2
        return {
            "wrong_volatility": market(self.volatility, same_mean),
            "wrong_drift": market(1.0, self.drift / stream.steps_per_year),
        }
