"""Hedging a guarantee in discrete time, with costs (Brennan and Schwartz 1979; Sator 1976)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, get_args

import pandas as pd

from alm import machine
from alm.errors import InputError, require_known
from alm.scenarios.set import Source, Stream
from alm.unit_linked.book import Book
from alm.unit_linked.contract import Basis, Contract, Schedule
from alm.unit_linked.hedging.result import HedgingResult
from alm.unit_linked.hedging.strategies import Strategy

if TYPE_CHECKING:
    from alm.unit_linked.hedging.exposure import Setting

Convention = Literal["brennan-schwartz-1979", "sator-1976"]


@dataclass(frozen=True, eq=False)
class Hedging:
    """Strategies for one contract, or for a book of them, all on the same paths.

    `basis` is what the insurer assumes, and `scenarios` is what happens. `as_published` repeats a
    work's slips. The results give the chance of losing more than each of `losses`.
    """

    contract: Contract
    basis: Basis
    scenarios: Source
    strategies: Sequence[Strategy]
    book: Book | None = None
    as_published: Convention | None = None
    losses: Sequence[float] = ()

    def simulate(self) -> HedgingResult:
        """Follow every strategy on every path."""
        from alm.unit_linked.hedging.simulator import simulate_book, simulate_contract

        stream, policies, asset = self._prepared
        if self.book:
            tally = simulate_book(policies, stream, asset, self._setting())
        else:
            tally = simulate_contract(policies[0][0], stream, asset, self._setting())
        names = tuple(strategy._label for strategy in self.strategies)
        return HedgingResult(names, stream.sampling, tally, self.losses)

    def ledger(self, path: int = 1) -> pd.DataFrame:
        """Each strategy's account at every date of one path, counting paths from 1."""
        from alm.unit_linked.hedging.simulator import ledger

        self._check_path(path)
        stream, policies, asset = self._prepared
        return ledger(policies, stream, asset, self._setting(), path - 1)

    def _check_path(self, path: int) -> None:
        if not 1 <= path <= (count := self._prepared[0].count):
            raise InputError(
                f"There is no path {path} for the ledger: they run from 1 to {count:,}."
            )

    @property
    def _years(self) -> int:
        """The horizon, rounded up."""
        if self.book:
            return math.ceil(max(point.term - point.duration for point in self.book.read()) - 1e-3)
        return self.contract.term

    @cached_property
    def _prepared(self) -> tuple[Stream, list[tuple[Schedule, float]], int]:
        """The paths, the policies and the fund's place among the assets, all checked."""
        names = [strategy._label for strategy in self.strategies]
        if not names:
            raise InputError("strategies: give at least one.")
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"strategies: two are named {repeated[0]!r}. Give each its own name.")
        if self.as_published:
            require_known("as_published", "work", [self.as_published], get_args(Convention))
        stream = self.scenarios._stream(self._years, 12)
        # The profits, a copy for the mix, and the working arrays of one strategy's figures.
        size = 8 * stream.count * (2 * len(names) + 8)
        machine.require_memory(size, f"scenarios.count: the profits on {stream.count:,} paths")
        for strategy in self.strategies:
            strategy._check_steps(stream.steps_per_year)
        if self.book:
            policies = self.book._policies(self.contract, stream.steps_per_year)
            steps = max(schedule.steps for schedule, _ in policies)
            stream = stream.then(lambda paths: paths._cut(steps, 1), steps=steps)
        else:
            policies = [(self.contract._schedule(stream.steps_per_year), 1.0)]
        return stream, policies, stream.position(self.contract.asset, "contract.asset")

    def _setting(self) -> "Setting":
        from alm.unit_linked.hedging.exposure import Setting

        steps_per_year = self._prepared[0].steps_per_year
        return Setting(self.basis, self.strategies, steps_per_year, self.as_published)
