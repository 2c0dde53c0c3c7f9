"""Compares hedging strategies and their mixes: with each other, with the best hedge, and in wrong markets."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alm.estimates import Estimate, Estimator, columns, weight_columns
from alm.notes import Note
from alm.optimise.mixing import Blend, Mix, MixResult, blend_figures
from alm.profits import as_present_values, discounted
from alm.spec import Array
from alm.unit_linked import Hedging, HedgingResult, Optimal, Strategy
from alm.unit_linked.hedging.simulation import prepare, settle
from alm.unit_linked.hedging.strategies import label
from alm.unit_linked.hedging.wrong_model import WrongModel

Row = dict[str, Any]
Figures = dict[str, Estimate]

_TAIL = 0.95
_TARGETS = (-1, -0.5, 0, 0.6, 1.25, 2.5, 4.5)
"""The frontier's targets, in root mean squared distances from breaking even."""


def blended(profits: pd.DataFrame, weights: Mapping[str, float]) -> Array:
    """A mix's profit on each path."""
    return np.asarray(sum(weight * profits[name].to_numpy() for name, weight in weights.items()))


class Trials:
    """Some strategies' profits: on the paths that choose mixes, on those reported, and in wrong markets."""

    def __init__(self, hedging: Hedging, training: Hedging | None, wrong: WrongModel) -> None:
        from alm.unit_linked.hedging.simulator import Simulator

        self.hedging, self.training, self._wrong = hedging, training, wrong
        self._stream, self.setup = settle(hedging)
        self._simulator, self._estimator = Simulator(self.setup), Estimator(self._stream.sampling)
        self.result = self._simulator.hedge(self._stream, hedging.losses)

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """The profits on which mixes are chosen."""
        if self.training is None:
            return self.result.comparable_profits
        return self._simulator.hedge(prepare(self.training).stream, nets=False).comparable_profits

    @cached_property
    def _wrong_results(self) -> dict[str, HedgingResult]:
        markets = self._wrong.markets(self._stream)
        return {name: self._simulator.hedge(x, nets=False) for name, x in markets.items()}

    def of(self, strategies: Sequence[Optimal]) -> "Trials":
        """Other strategies, on the same paths and in the same wrong markets."""
        training = self.training and replace(self.training, strategies=strategies)
        return Trials(replace(self.hedging, strategies=strategies), training, self._wrong)

    def _in_todays_money(
        self,
        result: HedgingResult,
        weights: Mapping[str, float],
        figures: Callable[[Array], Figures],
    ) -> Figures:
        """Some figures of a mix's present value, if they are wanted."""
        if not self.setup.in_todays_money:
            return {}
        return as_present_values(figures(blended(result.present_values, weights)))

    def _describe(self, result: HedgingResult, weights: Mapping[str, float]) -> Figures:
        at_horizon = self._brief(blended(result.profits, weights))
        return at_horizon | self._in_todays_money(result, weights, self._brief)

    def _brief(self, profits: Array) -> Figures:
        return {
            "mean": self._estimator.mean(profits),
            "sd": self._estimator.sd(profits),
            "tail_mean05": -self._estimator.tail_mean(-profits, _TAIL),
        }

    def with_present_values(
        self, mix: Mix, blends: Iterable[Blend], result: HedgingResult
    ) -> MixResult:
        """Some mixes, with their figures in today's money too if those are wanted."""
        figures = partial(blend_figures, mix, sampling=result.sampling, losses=())
        found = (
            replace(x, figures=x.figures | self._in_todays_money(result, x.weights, figures))
            for x in blends
        )
        return MixResult(tuple(found), mix.cvar_level)

    def in_wrong_markets(self, weights: Mapping[str, float]) -> Figures:
        """A mix's mean, sd and tail in each wrong market."""
        return {
            f"{market}_{name}": figure
            for market, result in self._wrong_results.items()
            for name, figure in self._describe(result, weights).items()
        }

    def figures(self, weights: Mapping[str, float], prefix: str = "") -> Figures:
        """A mix's mean, sd and tail, and its tails in the wrong markets."""
        tails = {k: x for k, x in self.in_wrong_markets(weights).items() if "tail" in k}
        found = self._describe(self.result, weights) | tails
        return {prefix + name: figure for name, figure in found.items()}


def wrong_model(trials: Trials, blends: Sequence[Blend]) -> Iterator[Row]:
    """Each strategy and each mix, in the wrong markets."""
    mixes = {name: {name: 1.0} for name in trials.result.names}
    for blend in blends:
        place = f"λ = {blend.trade_off:g}" if blend.target is None else f"mean {blend.target:g}"
        mixes[f"mix at {place}"] = blend.weights
    for name, weights in mixes.items():
        if figures := trials.in_wrong_markets(weights):
            yield {"strategy": name} | columns(figures)


def _reduction(figures: Figures, other: str) -> Figures:
    """How much lower each standard deviation is than the one whose column starts with `other`."""
    return {
        f"{sd}_reduction": (figures[other + sd] - figures[sd]) / figures[other + sd]
        for sd in ("sd", discounted("sd"))
        if sd in figures
    }


def against_baseline(mix: Mix, baseline: Sequence[str], trials: Trials) -> Iterator[Row]:
    """For each best mix of the baseline, the least risky mix of all that has as high a mean."""
    names, fitted = list(baseline), trials.fitted
    bounds = {
        side: {n: x for n, x in getattr(mix, side).items() if n in names} for side in ("min", "max")
    }
    old = mix.replace(**bounds).solve(fitted[names]).blends
    means = fitted[names].mean().to_numpy()
    targets = [float(means @ list(blend.weights.values())) for blend in old]
    new = mix.replace(lambdas=(), target_mean=targets).solve(fitted).blends
    for before, after in zip(old, new, strict=True):
        figures = trials.figures(before.weights, "baseline_") | trials.figures(after.weights)
        figures |= _reduction(figures, "baseline_")
        yield {"lambda": before.trade_off} | columns(figures) | weight_columns(after.weights)


def optimal_hedges(strategies: Sequence[Strategy]) -> list[Optimal]:
    """The strategies that are found by dynamic programming."""
    return [strategy for strategy in strategies if isinstance(strategy, Optimal)]


class Programs(NamedTuple):
    """For each optimal hedge: its program's value beside the simulated one, its band, and any warnings."""

    values: list[Row]
    bands: list[Row]
    notes: list[Note]


def programs(trials: Trials) -> Programs:
    """Compare what each optimal hedge expects with what it gets."""
    from alm.unit_linked.hedging.optimal.program import solve
    from alm.unit_linked.hedging.optimal.tables import achieved, band, cautions

    setup = trials.setup
    values, bands, notes = found = Programs([], [], [])
    for strategy in optimal_hedges(trials.hedging.strategies):
        name, solution = label(strategy), solve(strategy, setup)
        profits = trials.result.profits[name].to_numpy()
        simulated = achieved(strategy, solution, profits, Estimator(trials.result.sampling))
        aim = "certainty equivalent" if strategy.target is None else "rms distance from target"
        row = {"strategy": name, "objective": aim, "program_value": solution.value}
        values.append(row | columns({"simulated_value": simulated}))
        bands += [{"strategy": name} | x for x in band(strategy, solution, setup.steps_per_year)]
        notes += cautions(strategy, solution, profits, simulated)
    return found


def _drift_of(hedging: Hedging) -> float:
    """The mean of a year's log return, on the first ten blocks of paths."""
    stream = prepare(hedging).stream
    blocks = map(stream.block, range(min(stream.blocks, 10)))
    logs = np.hstack([np.log1p(paths.returns[:, 0]).mean(axis=0) for paths in blocks])
    return round(float(np.clip(logs.mean() * stream.steps_per_year, -0.4, 0.4)), 3)


def frontier(trials: Trials, targets: Sequence[float]) -> Iterator[Row]:
    """The optimal hedge for each target, beside the best mix of the other rules that has as high a mean.

    It assumes what the study's first optimal hedge does, or if that names no drift, the scenarios' own.
    """
    from alm.unit_linked.hedging.optimal.program import solve, underpricing

    optimal = optimal_hedges(trials.hedging.strategies)
    drift = _drift_of(trials.training or trials.hedging) if optimal[0].log_mean is None else None
    first = optimal[0].replace(log_mean=optimal[0].log_mean if drift is None else drift)

    def aimed_at(target: float) -> Optimal:
        return first.replace(target=target, risk_aversion=None, tune={}, name=f"{target!r}")

    if not targets:
        setup = trials.setup
        even = -underpricing(optimal[0], setup)
        reach = solve(aimed_at(round(even, 6) + 0.0), setup).value
        places = 1 - math.floor(math.log10(reach or 1))
        targets = [round(even + x * reach, places) + 0.0 for x in _TARGETS]
    hedges = [aimed_at(target) for target in dict.fromkeys(targets)]
    best = trials.of(hedges)
    rules = trials.fitted.drop(columns=[label(strategy) for strategy in optimal])
    for hedge in hedges:
        figures, mean = best.figures({label(hedge): 1.0}), best.fitted[label(hedge)].mean()
        if len(rules.columns) and mean <= rules.mean().max():
            (mix,) = Mix(target_mean=mean).solve(rules).blends
            figures |= trials.figures(mix.weights, "rules_")
            figures |= _reduction(figures, "rules_")
        yield {"target": hedge.target} | columns(figures)
