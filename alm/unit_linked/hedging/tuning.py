"""Tunes strategies on one set of paths, so that they can be reported on another."""

from dataclasses import replace
from itertools import product
from typing import Annotated

import numpy as np
from pydantic import Field

from alm.files.reading import reading_once
from alm.progress import track
from alm.scenarios.stream import fresh, hold_out
from alm.spec import Count, Number, Spec, decimal, unit
from alm.unit_linked.book import policies_of, years_to_draw
from alm.unit_linked.hedging.simulation import Hedging
from alm.unit_linked.hedging.strategies import Strategy

_POINTS, _ROUNDS = 5, 4


class Tuning(Spec):
    """Chooses the keys that strategies list under `tune`, on paths of its own."""

    count: Annotated[Count, Field(ge=2)] = 20_000
    """How many paths to draw for tuning."""
    holdout: Annotated[Number, decimal(0.05, 0.95), unit("share")] = 0.5
    """For a file: the share of its paths, from the end, that is kept for the report."""

    def run(self, hedging: Hedging) -> tuple[Hedging, Hedging]:
        """The tuned strategies: on the paths that tuned them, and on the paths to report on."""
        reported, fitted = hedging.scenarios, fresh(hedging.scenarios, 1, self.count)
        if fitted is None:
            years = years_to_draw(reported, policies_of(hedging.book, hedging.contract))
            fitted, reported = hold_out(reported, self.holdout, years, 12)
        training = replace(hedging, scenarios=fitted)
        strategies = track(hedging.strategies, "Tuning", len(hedging.strategies))
        with reading_once():  # so that the trials share their policies and any fair fee
            tuned = [_tune(training, x) if x.tune else x for x in strategies]
        return replace(training, strategies=tuned), replace(
            hedging, strategies=tuned, scenarios=reported
        )


def _tune(training: Hedging, strategy: Strategy) -> Strategy:
    """Search a grid, then ever finer ones around its best point. Wide ranges are spaced by ratio."""

    def at(place: tuple[float, ...]) -> Strategy:
        keys = {}
        for share, (key, (low, high)) in zip(place, strategy.tune.items(), strict=True):
            value = (
                low * (high / low) ** share if high >= 10 * low > 0 else low + share * (high - low)
            )
            keys[key] = min(max(float(f"{value:.4g}"), low), high)
        return strategy.replace(**keys)

    scores: dict[tuple[float, ...], float] = {}
    best, reach = (0.5,) * len(strategy.tune), 0.5
    for _ in range(_ROUNDS):
        axes = (np.linspace(x - reach, x + reach, _POINTS).clip(0, 1).tolist() for x in best)
        places = [place for place in dict.fromkeys(product(*axes)) if place not in scores]
        for first in range(0, len(places), 25):
            batch = places[first : first + 25]
            trials = [at(place).replace(name=str(i)) for i, place in enumerate(batch)]
            profits = replace(training, strategies=trials).simulate().comparable_profits
            scores |= zip(batch, profits.var() - strategy.tune_lambda * profits.mean(), strict=True)
        best, reach = min(scores, key=scores.__getitem__), reach / 2
    return at(best)
