"""Runs strategies over paths, block by block, so that memory grows only by what is kept of each path."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from alm import machine
from alm.errors import SolverError
from alm.estimates import batch_totals
from alm.progress import track
from alm.scenarios.stream import BLOCK, Stream
from alm.spec import Array
from alm.unit_linked.hedging.account_loops import AccountLoops
from alm.unit_linked.hedging.exposure import Exposure
from alm.unit_linked.hedging.hedge_setup import Block, HedgeSetup, Scheduled
from alm.unit_linked.hedging.result import HedgingResult, PathResults
from alm.unit_linked.hedging.strategies import label
from alm.unit_linked.paths import funds_in_force, scratch
from alm.unit_linked.policy import Policy

Answer = TypeVar("Answer")

_POINTS_AT_ONCE = 10
_WAVE_BYTES = 100_000_000
"""The room for a book's tables of deltas; or if they need more, for its rows on a wave of blocks."""


class _Point(Exposure):
    @cached_property
    def alone(self) -> AccountLoops:
        """Its accounts, if it were the only model point."""
        return AccountLoops(self.setup, self.scheduled)


class _BlockTotals:
    """Some model points on a block of paths: their total rows, and their results if hedged apart."""

    def __init__(
        self, setup: HedgeSetup, noted: Sequence[int], apart: bool, block: Block, totals: Array
    ) -> None:
        self.block, self.totals, self._noted = block, totals, noted
        self.funds = np.zeros((len(noted), BLOCK))
        self.apart = np.zeros((len(setup.strategies), 3, BLOCK))
        self._deflators = setup.deflators(block) if apart else None
        self.exercised = np.zeros(BLOCK, dtype=bool)

    def add(self, point: _Point) -> None:
        if self._deflators is None:
            states = point.add_to(self.totals, self.block.returns)
            self.exercised = point.exercised(states)
        else:
            (rows, states), last = point.rows(self.block.returns), point.dates.steps
            self.totals[:, : last + 1] += rows
            finals = point.alone.follow(self.block, rows)[0]
            finals[:, 0] *= self._deflators[last] / self._deflators[-1]
            self.apart += finals
        if self._noted:
            self.funds += point.count * funds_in_force(states, self._noted)


class BlockResults(NamedTuple):
    """What the strategies came to on one block. The last axis of each array is its paths."""

    paths: slice
    """Where they stand among all the paths."""
    block: Block
    finals: Array
    """Each strategy's final cash, costs and revisions: (strategies, 3, paths)."""
    wealth: Array
    """Its wealth on the noted dates: (strategies, dates, paths)."""
    funds: Array
    """The funds of the policies in force on those dates: (dates, paths)."""
    apart: Array
    """If asked for: the sum of `finals` over the model points, each hedged alone."""
    exercised: np.ndarray
    """For a single policy: whether its guarantee is."""


class Simulator:
    """A setup, ready for any paths. It keeps its tables of deltas between runs, if they fit."""

    def __init__(self, setup: HedgeSetup) -> None:
        self.setup = setup
        self._dates = max(x.steps(setup.steps_per_year) for x in setup.policies) + 1
        self._shape = len(setup.rows), self._dates, BLOCK

    @cached_property
    def _kept(self) -> list[_Point]:
        """All the model points, or none."""
        policies = self.setup.policies
        # A table's nodes grow as the root of its dates.
        size = len(policies) * len(self.setup.rows) * 500 * self._dates**1.5
        if len(policies) > 1 and size > _WAVE_BYTES:
            return []
        return list(self.setup.pricer.each(partial(_Point, setup=self.setup), policies))

    def follow(
        self,
        stream: Stream,
        keep: Callable[[BlockResults], Answer],
        noted: Sequence[int] = (),
        apart: bool = False,
    ) -> Iterator[Answer]:
        """What `keep` makes of each block, in order. Wealth is noted on the dates `noted`."""

        new_sums = partial(_BlockTotals, self.setup, noted, apart)

        def finish(loops: AccountLoops, index: int, sums: _BlockTotals) -> Answer:
            paths = slice(index * BLOCK, min((index + 1) * BLOCK, stream.count))
            found = *loops.follow(sums.block, sums.totals), sums.funds, sums.apart, sums.exercised
            results = BlockResults(
                paths, sums.block, *(x[..., : paths.stop - paths.start] for x in found)
            )
            _check_finite(results.finals[:, 0], paths.start)
            return keep(results)

        if points := self._kept:
            loops = AccountLoops(self.setup, self._scheduled(x.scheduled for x in points), noted)

            def run(index: int) -> Answer:
                """From the random numbers to the profits, while the block is still in cache."""
                totals = scratch("total rows", self._shape)
                totals[:] = 0.0
                sums = new_sums(self.setup.block(stream, index), totals)
                for point in points:
                    sums.add(point)
                return finish(loops, index, sums)

            yield from track(machine.threaded(run, range(stream.blocks)), "Hedging", stream.blocks)
            return
        # Each point's tables are made, used on a whole wave of blocks, and dropped.
        size = max(_WAVE_BYTES // (8 * math.prod(self._shape)), 1)
        for first in range(0, stream.blocks, size):
            wave = range(first, min(first + size, stream.blocks))
            blocks = list(machine.threaded(partial(self.setup.block, stream), wave))
            sums, scheduled = self._add_up_book(blocks, new_sums)
            yield from map(partial(finish, AccountLoops(self.setup, scheduled, noted)), wave, sums)

    def _scheduled(self, parts: Iterable[Scheduled]) -> Scheduled:
        total = np.zeros((len(Scheduled._fields), self._dates))
        for part in parts:
            total[:, : len(part.premium)] += part
        return Scheduled(*total)

    def _add_up_book(
        self, blocks: Sequence[Block], new_sums: Callable[[Block, Array], _BlockTotals]
    ) -> tuple[list[_BlockTotals], Scheduled]:
        setup, policies = self.setup, self.setup.policies

        def add_up(group: Sequence[Policy]) -> tuple[list[_BlockTotals], Scheduled]:
            sums, scheduled = [new_sums(x, np.zeros(self._shape)) for x in blocks], []
            for point in (_Point(policy, setup) for policy in group):
                scheduled.append(point.scheduled)
                for each in sums:
                    each.add(point)
            return sums, self._scheduled(scheduled)

        size = max(_POINTS_AT_ONCE, math.ceil(len(policies) / 200))
        groups = [policies[i : i + size] for i in range(0, len(policies), size)]
        # A premium that is found by simulation wants the threads for itself.
        simulates = not setup.for_fee and any(map(setup.pricer.simulates, policies))
        parts = (map if simulates else machine.threaded)(add_up, groups)
        parts = track(parts, "Model points", len(groups))
        sums, scheduled = next(parts)
        for more, more_scheduled in parts:
            scheduled = self._scheduled([scheduled, more_scheduled])
            for total, part in zip(sums, more, strict=True):
                total.totals += part.totals
                total.funds += part.funds
                total.apart += part.apart
        return sums, scheduled

    def hedge(
        self, stream: Stream, losses: Sequence[float] = (), nets: bool = True
    ) -> HedgingResult:
        """The profits on every path. If a book `nets`, also those of its points, each hedged alone."""
        setup, first = self.setup, self.setup.policies[0]
        no_paths = Block(np.empty((stream.steps, 0)), None)
        deflators = np.empty(stream.count) if setup.cash_by_path else setup.deflators(no_paths)[-1]
        profits = np.empty((len(setup.strategies), stream.count))
        kept = [PathResults(profits, deflators, setup.in_todays_money)]
        if first.number is None and not first.contract.for_life:
            kept[0].exercised = np.empty(stream.count, dtype=bool)
        elif first.number is not None and nets:
            kept[0].apart = PathResults(np.empty_like(profits), deflators, False)
            kept.append(kept[0].apart)

        def keep(found: BlockResults) -> Array:
            """Store the profits. Gives the batch totals of costs, revisions and their squares."""
            if found.block.interest is not None:
                deflators[found.paths] = (
                    1 / found.block.interest.prod(axis=0)[: len(found.exercised)]
                )
            if kept[0].exercised is not None:
                kept[0].exercised[found.paths] = found.exercised
            batches = []
            for results, finals in zip(kept, (found.finals, found.apart), strict=False):
                results.profits[:, found.paths] = finals[:, 0]
                trading = finals.swapaxes(0, 1)[[1, 2, 2]]
                trading[2] **= 2
                batches.append(batch_totals(trading, stream.sampling))
            return np.array(batches)

        totals = sum(self.follow(stream, keep, apart=len(kept) > 1), np.zeros(()))
        for results, batches in zip(kept, totals, strict=True):
            results.batches = batches
        return HedgingResult(tuple(map(label, setup.strategies)), stream.sampling, kept[0], losses)


def _check_finite(profits: Array, first: int) -> None:
    """Refuse a block's results, (strategies, paths), if a rule has made nonsense of one."""
    if not np.isfinite(profits).all():
        path = first + np.argwhere(~np.isfinite(profits))[0, 1] + 1
        raise SolverError(f"A strategy's profit is not finite on path {path}.")
