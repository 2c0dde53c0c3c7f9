"""The profits of some strategies on the same paths, and the figures that describe them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from alm import machine
from alm.errors import InputError
from alm.estimates import Estimate, Estimator, Sampling, columns
from alm.profits import as_present_values, profit_figures
from alm.spec import Array

_THREADS_FROM = 50_000


@dataclass
class PathResults:
    """What the simulator keeps."""

    profits: Array
    """(strategies, paths)."""
    deflators: Array
    """The value at the start of 1 at the horizon: on each path, or one for all."""
    in_todays_money: bool
    """Whether percentiles and tails are wanted as present values too."""
    batches: Any = 0.0
    """Batch totals of costs, revisions and squared revisions, (3, strategies, batches)."""
    exercised: np.ndarray | None = None
    apart: "PathResults | None" = None


@dataclass(frozen=True, repr=False, eq=False)
class HedgingResult:
    """Profit is the cash left at the horizon, for each policy sold or for the whole book."""

    names: tuple[str, ...]
    """The strategies' names."""
    sampling: Sampling
    """How the paths were drawn."""
    _results: PathResults
    _losses: Sequence[float]

    @cached_property
    def profits(self) -> pd.DataFrame:
        """The profit on every path: a column for each strategy."""
        return pd.DataFrame(self._results.profits.T, columns=list(self.names), copy=False)

    @property
    def present_values(self) -> pd.DataFrame:
        """The same in today's money, discounted at the interest that cash earned on each path."""
        return self.profits.mul(np.broadcast_to(self._results.deflators, len(self.profits)), axis=0)

    @property
    def comparable_profits(self) -> pd.DataFrame:
        """What to tune and mix on: the profits, or their present values if paths have their own rates.

        Profits at the horizon would shrink the losses on the paths with low rates.
        """
        return self.profits if len(self._results.deflators) == 1 else self.present_values

    @property
    def exercised(self) -> np.ndarray | None:
        """Whether each path's fund ends below the guarantee, or runs out. None for a book, or for life."""
        return self._results.exercised

    def _totals(self, results: PathResults, position: int) -> list[Estimate]:
        count, estimator = len(self.profits), Estimator(self.sampling)
        return [estimator.mean_of_batches(totals, count) for totals in results.batches[:, position]]

    def totals(self) -> dict[str, dict[str, Estimate]]:
        """Each strategy's transaction costs and number of revisions."""
        found, count = {}, len(self.profits)
        for position, name in enumerate(self.names):
            costs, revisions, squares = self._totals(self._results, position)
            sd = math.sqrt(max(squares.value - revisions.value**2, 0) * count / max(count - 1, 1))
            sd = sd if count > 1 else math.nan
            variance = squares - revisions.through(0.0, 2 * revisions.value)
            found[name] = {
                "transaction_costs": costs,
                "revisions": revisions,
                "revisions_sd": variance.through(sd, 0.5 / sd if sd > 1e-6 else 0.0),
            }
        return found

    @cached_property
    def figures(self) -> dict[str, dict[str, Estimate]]:
        """Each strategy's figures, under their columns' names."""
        count, totals = self._results.profits.shape[1], self.totals()
        each = map if count < _THREADS_FROM else machine.threaded
        found = each(self._figures_of, range(len(self.names)))
        return {
            name: before | totals[name] | after
            for name, (before, after) in zip(self.names, found, strict=True)
        }

    def _figures_of(self, position: int) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
        """The figures of one strategy's profit, which stand before and after those of its trading."""
        estimator, profits = Estimator(self.sampling), self._results.profits[position]
        before = profit_figures(profits, estimator, self._losses)
        if len(profits) == 1:  # it has no spread and no tail
            spread = [x for x in before if x != "mean" and not x.startswith("loss_chance")]
            before |= dict.fromkeys(spread, Estimate(math.nan, math.nan))
        if len(deflators := self._results.deflators) == 1:
            names = before if self._results.in_todays_money else ("mean", "sd")
            after = as_present_values({x: before[x].times(float(deflators[0])) for x in names})
        else:
            after = as_present_values(profit_figures(profits * deflators, estimator))
        if self.exercised is not None:  # Sator's disaster losses
            after |= {
                "exercise_chance": estimator.mean(self.exercised),
                "exercised_mean": estimator.mean_where(profits, self.exercised),
                "exercised_sd": estimator.sd(profits, self.exercised),
            }
        return before, after

    def summary(self) -> pd.DataFrame:
        """A row of figures for each strategy."""
        return pd.DataFrame({"strategy": name} | columns(row) for name, row in self.figures.items())

    def correlations(self) -> pd.DataFrame:
        """The correlation of profits for each pair of strategies."""
        estimator, profits = Estimator(self.sampling), self._results.profits

        def row(pair: tuple[int, int]) -> dict[str, Any]:
            i, j = pair
            figures = {"correlation": estimator.correlation(profits[i], profits[j])}
            return {"strategy": self.names[i], "with": self.names[j]} | columns(figures)

        each = map if profits.shape[1] < _THREADS_FROM else machine.threaded
        return pd.DataFrame(each(row, combinations(range(len(self.names)), 2)))

    def distribution(self, bins: int = 80) -> pd.DataFrame:
        """The share of paths in each of some bins. The end bins take in the outer 0.2% too."""
        profits = self._results.profits
        low, high = np.quantile(profits[:, :100_000], [0.002, 0.998], axis=1)
        edges = np.histogram_bin_edges([low.min(), high.max() + 1e-6 * abs(high.max())], bins)
        span = edges[0], edges[-1]
        counts = [np.histogram(values.clip(*span), bins, span)[0] for values in profits]
        shares = np.concatenate(counts) / profits.shape[1]
        return pd.DataFrame(
            {
                "strategy": np.repeat(self.names, bins),
                "low": np.tile(edges[:-1], len(profits)),
                "high": np.tile(edges[1:], len(profits)),
                "share": shares,
                "share_se": np.sqrt(shares * (1 - shares) / profits.shape[1]),
            }
        )

    def netting(self) -> pd.DataFrame:
        """For a book: what hedging it as one saves over hedging each model point alone."""
        apart, estimator, rows = self._results.apart, Estimator(self.sampling), []
        if apart is None:
            raise InputError("Only a book of policies has trades to net.")
        for position, name in enumerate(self.names):
            netted, alone = (
                self._totals(results, position)[0] for results in (self._results, apart)
            )
            figures = {
                "costs_netted": netted,
                "costs_apart": alone,
                "saving": alone - netted,
                "saving_share": (alone - netted) / alone if alone.value else Estimate(0.0),
                "mean_gain": estimator.mean(
                    self._results.profits[position] - apart.profits[position]
                ),
                "sd_netted": self.figures[name]["sd"],
                "sd_apart": estimator.sd(apart.profits[position]),
            }
            rows.append({"strategy": name} | columns(figures))
        return pd.DataFrame(rows)

    def _brief(self) -> pd.DataFrame:
        shown = ["strategy", "mean", "mean_se", "sd", "q01", "q05", "q10", "transaction_costs"]
        return self.summary()[shown]

    def __repr__(self) -> str:
        return f"HedgingResult\n{self._brief().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return str(self._brief().to_html(index=False))
