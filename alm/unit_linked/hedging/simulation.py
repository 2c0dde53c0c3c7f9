"""Hedging a guarantee in discrete time, with costs (Brennan and Schwartz 1979; Sator 1976)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

import pandas as pd

from alm import machine
from alm.errors import InputError, require_known
from alm.scenarios.paths import first_steps
from alm.scenarios.stream import Source, Stream, stream_of
from alm.unit_linked.book import Book, policies_of
from alm.unit_linked.contract import Basis, Contract, Schedule, schedule_of
from alm.unit_linked.hedging.result import HedgingResult
from alm.unit_linked.hedging.strategies import Delta, Strategy, check_interval, label

if TYPE_CHECKING:
    from alm.unit_linked.hedging.exposure import Setting

Convention = Literal["brennan-schwartz-1979", "sator-1976"]


@dataclass(frozen=True, eq=False)
class Hedging:
    """Strategies for one contract, or for a book of them, all on the same paths.

    `basis` is what the insurer assumes, and `scenarios` is what happens. `as_published` repeats a
    work's slips. The results give the chance of losing more than each of `losses`. Each premium is
    the one that breaks even, unless `premium_paid` says what the customer pays.
    """

    contract: Contract
    basis: Basis
    scenarios: Source
    strategies: Sequence[Strategy]
    book: Book | None = None
    as_published: Convention | None = None
    losses: Sequence[float] = ()
    premium_paid: float | None = None

    def simulate(self) -> HedgingResult:
        """Follow every strategy on every path."""
        from alm.unit_linked.hedging.simulator import simulate_book, simulate_contract

        stream, policies, asset = self._prepared
        if self.book:
            tally = simulate_book(policies, stream, asset, self._setting())
        else:
            tally = simulate_contract(policies[0][0], stream, asset, self._setting())
        names = tuple(label(strategy) for strategy in self.strategies)
        return HedgingResult(names, stream.sampling, tally, self.losses)

    def ledger(self, path: int = 1) -> pd.DataFrame:
        """Each strategy's account at every date of one path, counting paths from 1."""
        from alm.unit_linked.hedging.simulator import ledger

        stream, policies, asset = self._prepared
        check_path(path, stream)
        return ledger(policies, stream, asset, self._setting(), path - 1)

    @cached_property
    def _prepared(self) -> "Prepared":
        return prepare(self)

    def _setting(self) -> "Setting":
        from alm.unit_linked.hedging.exposure import Setting

        steps_per_year = self._prepared.stream.steps_per_year
        parts = self.contract, self.basis, self.strategies, steps_per_year
        return Setting(*parts, self.as_published, self.premium_paid)


class Prepared(NamedTuple):
    """The paths, each schedule with its number of policies, and the fund's place among the assets."""

    stream: Stream
    policies: list[tuple[Schedule, float]]
    asset: int


def horizon(contract: Contract, book: Book | None) -> int:
    """The years to the last maturity, rounded up."""
    if book:
        return math.ceil(max(point.term - point.duration for point in book.read()) - 1e-3)
    return contract.term


def prepare(hedging: Hedging) -> Prepared:
    """What a simulation runs on, once its parts are known to suit each other."""
    contract, book = hedging.contract, hedging.book
    names = [label(strategy) for strategy in hedging.strategies]
    if not names:
        raise InputError("strategies: give at least one.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"strategies: two are named {repeated[0]!r}. Give each its own name.")
    if hedging.as_published:
        require_known("as_published", "work", [hedging.as_published], get_args(Convention))
    if hedging.premium_paid is not None and (book or not 0 <= hedging.premium_paid < math.inf):
        raise InputError("premium_paid should be an amount from 0, and is not for a book.")
    stream = stream_of(hedging.scenarios, horizon(contract, book), 12)
    # The profits, a copy for the mix, and the working arrays of one strategy's figures.
    size = 8 * stream.count * (2 * len(names) + 8)
    machine.require_memory(size, f"scenarios.count: the profits on {stream.count:,} paths")
    for strategy in hedging.strategies:
        if isinstance(strategy, Delta):
            check_interval(strategy, stream.steps_per_year)
    if book:
        policies = policies_of(book, contract, stream.steps_per_year)
        steps = max(schedule.steps for schedule, _ in policies)
        stream = stream.then(lambda paths: first_steps(paths, steps), steps=steps)
    else:
        policies = [(schedule_of(contract, stream.steps_per_year), 1.0)]
    return Prepared(stream, policies, stream.position(contract.asset, "contract.asset"))


def check_path(path: int, stream: Stream) -> None:
    """Refuse a ledger for a path that is not there."""
    if not 1 <= path <= stream.count:
        raise InputError(
            f"There is no path {path} for the ledger: they run from 1 to {stream.count:,}."
        )
