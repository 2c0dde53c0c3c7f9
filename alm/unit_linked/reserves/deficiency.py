"""A reserve in the manner of VM-21: the CTE of the greatest present value of accumulated deficiency.

A deficiency is a shortfall of all the assets, and the policies' funds are among them (Sections 4.B.1
and 4.D.1). The projection starts with those funds alone, so the reserve is on top of them. Its floor
of zero is that of the cash surrender value. Without the funds, the same measure is the need for
liquidity: they are not the insurer's to spend on a hedge's losses.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from alm import machine
from alm.estimates import (
    Estimate,
    Estimator,
    batch_totals,
    columns,
    value_at_risk,
)
from alm.progress import track
from alm.scenarios.stream import BLOCK, Stream
from alm.spec import Array
from alm.unit_linked.contract import Basis
from alm.unit_linked.hedging.hedge_setup import Block, HedgeSetup
from alm.unit_linked.hedging.strategies import label
from alm.unit_linked.policy import Policy
from alm.unit_linked.reserves.keys import ReserveKeys
from alm.unit_linked.timetable import NET_COST, timetable_of

if TYPE_CHECKING:  # importing it loads the compiler
    from alm.unit_linked.hedging.simulator import BlockResults, Simulator

Figures = dict[str, Estimate]
_FAN_PATHS = 10 * BLOCK


def greatest(assets: Array) -> Array:
    """The greatest deficiency, and at least zero, from present values of assets (..., years, paths)."""
    return np.asarray(np.maximum(-assets.min(axis=-2), 0.0))


def year_ends(stream: Stream) -> list[int]:
    """The dates on which deficiencies are measured: each year from today, and the last."""
    year = stream.steps_per_year
    return [*range(year, stream.steps, year), stream.steps]


@dataclass(frozen=True)
class PathDeficiencies:
    """What is kept of each path. The first strategy is to leave the guarantee unhedged."""

    deficiencies: Array
    """(strategies, paths): the greatest present value."""
    liquidity_needs: Array
    """(strategies, paths): the same, without the policies' funds."""
    profits: Array
    """(strategies, paths): the present value of all that is left at the end."""
    worst_years: np.ndarray
    """(paths): where among the year ends the unhedged deficiency is greatest."""
    surpluses: Array
    """(strategies, year ends, the first paths): present values, without the policies' funds."""
    costs: Array
    """(strategies, batches): totals of the trading costs."""


def project(stream: Stream, simulator: "Simulator") -> PathDeficiencies:
    """Add up the whole book on each path, and follow each strategy's account."""
    noted = year_ends(stream)

    def keep(found: "BlockResults") -> tuple[np.ndarray, ...]:
        deflators = simulator.setup.deflators(found.block)[noted, : found.wealth.shape[-1]]
        surpluses = found.wealth * deflators
        assets = surpluses + found.funds * deflators
        return (
            greatest(assets),
            greatest(surpluses),
            surpluses[:, -1].copy(),
            assets[0].argmin(axis=0),
            surpluses[..., : max(_FAN_PATHS - found.paths.start, 0)].copy(),
            batch_totals(found.finals[:, 1], stream.sampling),
        )

    *by_path, costs = zip(*simulator.follow(stream, keep, noted), strict=True)
    parts = [*(np.concatenate(part, axis=-1) for part in by_path), np.sum(costs, axis=0)]
    return PathDeficiencies(*parts)


@dataclass(frozen=True, repr=False, eq=False)
class DeficiencyResult:
    """Reserves and capital for the whole business, in today's money: unhedged, and under each strategy."""

    _stream: Stream
    _setting: HedgeSetup
    _outcomes: PathDeficiencies
    _keys: ReserveKeys

    @property
    def _names(self) -> list[str]:
        return [label(strategy) for strategy in self._setting.strategies]

    @property
    def basis(self) -> Basis:
        """The rate and volatility of any hedges and fair fee."""
        return self._setting.basis

    @property
    def deficiencies(self) -> pd.DataFrame:
        """The greatest present value of accumulated deficiency on every path, for each strategy."""
        return pd.DataFrame(self._outcomes.deficiencies.T, columns=self._names)

    @property
    def liquidity_needs(self) -> pd.DataFrame:
        """The same without the policies' funds: the cash that would keep the insurer's own account whole."""
        return pd.DataFrame(self._outcomes.liquidity_needs.T, columns=self._names)

    @cached_property
    def figures(self) -> dict[str, Figures]:
        """Each strategy's figures, under their columns' names."""
        estimator, outcomes = Estimator(self._stream.sampling), self._outcomes
        levels = self._keys.reserve_level, self._keys.capital_level
        found: dict[str, Figures] = {}
        for place, name in enumerate(self._names):
            deficiencies = outcomes.deficiencies[place]
            reserve, required = (estimator.tail_mean(deficiencies, x) for x in levels)
            cash, most_cash = (
                estimator.tail_mean(outcomes.liquidity_needs[place], x) for x in levels
            )
            own = found[name] = {
                "reserve": reserve,
                "capital": required - reserve,
                "total_required": required,
                "deficiency_chance": estimator.mean(deficiencies > 0),
                "liquidity_need": cash,
                "liquidity_need_total": most_cash,
                "present_value": estimator.mean(outcomes.profits[place]),
                "present_value_sd": estimator.sd(outcomes.profits[place]),
                "transaction_costs": estimator.mean_of_batches(
                    outcomes.costs[place], self._stream.count
                ),
            }
            if len(self._names) > 1:
                unhedged = found[self._names[0]]
                own |= {f"{x}_saving": unhedged[x] - own[x] for x in ("reserve", "capital")}
                own["hedge_cost"] = unhedged["present_value"] - own["present_value"]
        return found

    def summary(self) -> pd.DataFrame:
        """A row for each strategy: its reserve and capital, and what it saves against what it costs."""
        keys = {
            "reserve_level": self._keys.reserve_level,
            "capital_level": self._keys.capital_level,
        }
        if len(fees := {policy.fee for policy in self._setting.policies}) == 1:
            keys["guarantee_fee"] = fees.pop()
        rows = ({"strategy": name} | columns(row) | keys for name, row in self.figures.items())
        return pd.DataFrame(rows)

    @cached_property
    def tails(self) -> dict[tuple[str, float], Figures]:
        """The quantile and the CTE, by strategy and level."""
        estimator, found = Estimator(self._stream.sampling), {}
        for name, values in zip(self._names, self._outcomes.deficiencies, strict=True):
            quantiles = estimator.quantiles(values, self._keys.levels)
            for level, quantile in zip(self._keys.levels, quantiles, strict=True):
                found[name, level] = {
                    "quantile": quantile,
                    "cte": estimator.tail_mean(values, level),
                }
        return found

    def reserves(self) -> pd.DataFrame:
        """The same as a table."""
        return pd.DataFrame(
            {"strategy": name, "level": level} | columns(figures)
            for (name, level), figures in self.tails.items()
        )

    def surplus(self) -> pd.DataFrame:
        """Percentiles of the accumulated surplus's present value by year, on the first 10,240 paths."""
        estimator, stream = Estimator(self._stream.sampling), self._stream
        return pd.DataFrame(
            {"strategy": name, "year": date / stream.steps_per_year} | fan
            for name, by_year in zip(self._names, self._outcomes.surpluses, strict=True)
            for date, fan in zip(year_ends(stream), estimator.fans(by_year), strict=True)
        )

    def points(self) -> pd.DataFrame:
        """Each model point unhedged: its reserve alone, and its share of the book's, which add up to it.

        A share is the mean of the point's own deficiency on the paths and dates that set the reserve.
        """
        from alm.unit_linked.paths import Projector, funds_in_force, scratch

        stream, setup, level = self._stream, self._setting, self._keys.reserve_level
        machine.require_memory(32 * stream.count * stream.steps, "scenarios.count: rows by point")
        blocks = [setup.block(stream, index) for index in range(stream.blocks)]
        noted, deflators = year_ends(stream), [setup.deflators(x) for x in blocks]
        estimator, worst = Estimator(stream.sampling), self._outcomes.worst_years[None]
        in_tail, near_edge = _tail_weights(self._outcomes.deficiencies[0], level)

        def row(policy: Policy) -> dict[str, float | None]:
            dates = timetable_of(policy, setup.steps_per_year)
            projector = Projector(dates, -policy.count * NET_COST[None])

            def assets_on(block: Block, deflator: Array) -> Array:
                flows = scratch("own flows", (1, dates.steps + 1, BLOCK))
                flows[:] = 0.0
                states = projector.add_flows(block.returns, np.arange(1), flows)
                flows *= deflator[: dates.steps + 1]
                yearly = [
                    part.sum(axis=0)
                    for part in np.split(flows[0], [date + 1 for date in noted[:-1]])
                ]
                funds = policy.count * funds_in_force(states, noted) * deflator[noted]
                return np.asarray(np.cumsum(yearly, axis=0) + funds)

            assets = np.hstack(list(map(assets_on, blocks, deflators)))[:, : stream.count]
            own = -np.take_along_axis(assets, worst, axis=0)[0]
            at_edge = (own * near_edge).sum()
            figures = {
                "reserve_alone": estimator.tail_mean(greatest(assets), level),
                "reserve_share": estimator.linearised(
                    (own * in_tail).mean(), (own - at_edge) * in_tail
                ),
                "present_value": estimator.mean(assets[-1]),
            }
            return policy.labels | {"guarantee_fee": policy.fee} | columns(figures)

        rows = machine.threaded(row, setup.policies)
        return pd.DataFrame(track(rows, "Rows by point", len(setup.policies)))

    def __repr__(self) -> str:
        shown = ["strategy", "reserve", "reserve_se", "capital", "present_value"]
        return f"DeficiencyResult\n{self.summary()[shown].to_string(index=False)}"

    def _repr_html_(self) -> str:
        return str(self.summary().to_html(index=False))


def _tail_weights(losses: Array, level: float) -> tuple[Array, Array]:
    """Weights whose mean product with the losses is their CTE; and weights for a mean at its edge.

    Paths with no deficiency get none. The edge moves from sample to sample, which enters the errors.
    """
    count, edge = len(losses), value_at_risk(losses, level)
    weights = (losses > edge) / (1 - level)
    if not edge:
        return weights, np.zeros(count)
    tied = losses == edge
    weights += tied * (count - weights.sum()) / tied.sum()
    nearest = np.zeros(count)
    nearest[np.argsort(abs(losses - edge))[: int(count**0.5)]] = 1 / int(count**0.5)
    return weights, nearest
