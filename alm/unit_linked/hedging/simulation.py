"""Hedging a guarantee in discrete time, with costs (Brennan and Schwartz 1979; Sator 1976)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from alm import machine
from alm.curves import Curve
from alm.errors import InputError, require_known
from alm.scenarios import HullWhite
from alm.scenarios.paths import Paths, first_steps
from alm.scenarios.shocks import without_shocks
from alm.scenarios.stream import Source, Stream, stream_of
from alm.unit_linked.book import Book, policies_of, years_to_draw
from alm.unit_linked.contract import Basis, Contract, variable_annuity_keys
from alm.unit_linked.hedging.account import looks_at
from alm.unit_linked.hedging.hedge_setup import HedgeSetup
from alm.unit_linked.hedging.optimal_rule import Optimal
from alm.unit_linked.hedging.result import HedgingResult
from alm.unit_linked.hedging.strategies import Delta, Strategy, check_interval, label
from alm.unit_linked.policy import TWO_STATES, Policy
from alm.unit_linked.pricing.pricer import pricer_of, settled_policies

Cash = Literal["basis", "scenarios"]
Convention = Literal["brennan-schwartz-1979", "sator-1976"]


@dataclass(frozen=True, eq=False)
class Hedging:
    """Strategies for one contract, or for a book of them, all on the same paths.

    `basis` is what the insurer assumes, and `scenarios` is what happens. `as_published` repeats a
    work's slips. The results give the chance of losing more than each of `losses`. Each premium is
    the one that breaks even, unless `premium_paid` says what the customer pays, or the contract has a
    guarantee fee. `cash` says whose interest cash earns: by default a Hull-White model's, or else the
    basis's.
    """

    contract: Contract
    basis: Basis
    scenarios: Source
    strategies: Sequence[Strategy]
    book: Book | None = None
    as_published: Convention | None = None
    losses: Sequence[float] = ()
    premium_paid: float | None = None
    cash: Cash | None = None

    def simulate(self) -> HedgingResult:
        """Follow every strategy on every path."""
        from alm.unit_linked.hedging.simulator import Simulator

        stream, setup = self._settled
        return Simulator(setup).hedge(stream, self.losses)

    def ledger(self, path: int = 1) -> pd.DataFrame:
        """Each strategy's account at every date of one path, counting paths from 1."""
        from alm.unit_linked.hedging.ledger import ledger

        stream, setup = self._settled
        check_path(path, stream)
        has_target = not any(policy.has_two_states for policy in setup.policies)
        return ledger(stream, replace(setup, shows_target=has_target), path - 1)

    @cached_property
    def _settled(self) -> "Prepared":
        return settle(self)


class Prepared(NamedTuple):
    """The fund's paths, and all else that a simulation runs on."""

    stream: Stream
    setup: HedgeSetup


def cash_of(source: Source, given: Cash | None) -> Cash:
    """Whose interest cash earns."""
    return given or ("scenarios" if isinstance(without_shocks(source), HullWhite) else "basis")


def settle(hedging: Hedging) -> Prepared:
    """What a simulation runs on, with a number for each fee that was left to be fair."""
    stream, setup = prepare(hedging)
    policies = settled_policies(hedging.contract, hedging.basis, hedging.book)
    return Prepared(stream, replace(setup, policies=policies))


def prepare(hedging: Hedging, policies: Sequence[Policy] | None = None) -> Prepared:
    """What a simulation runs on, once its parts are known to suit each other."""
    names = [label(strategy) for strategy in hedging.strategies]
    if not names:
        raise InputError("strategies: give at least one.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"strategies: two are named {repeated[0]!r}. Give each its own name.")
    policies = policies or policies_of(hedging.book, hedging.contract)
    _check_options(hedging, policies)
    stream = stream_of(hedging.scenarios, years_to_draw(hedging.scenarios, policies), 12)
    # The profits, a copy for the mix, and the working arrays of each thread's figures.
    size = 8 * stream.count * (2 * len(names) + 4 + 4 * min(len(names), machine.threads()))
    machine.require_memory(size, f"scenarios.count: the profits on {stream.count:,} paths")
    for policy in policies:
        policy.check_steps(stream.steps_per_year)
    for strategy in hedging.strategies:
        _check_strategy(strategy, policies, hedging.basis, stream.steps_per_year)
    steps = max(policy.steps(stream.steps_per_year) for policy in policies)
    stream = fund_alone(stream, hedging.contract.asset, steps)
    by_path = cash_of(hedging.scenarios, hedging.cash) == "scenarios"
    if by_path and hedging.cash and stream.block(0).risk_free is None:
        raise InputError(
            'cash = "scenarios", but they have no risk-free return. See scenarios.risk_free.'
        )
    setup = HedgeSetup(
        policies=policies,
        basis=hedging.basis,
        pricer=pricer_of(hedging.basis),
        strategies=hedging.strategies,
        steps_per_year=stream.steps_per_year,
        cash_by_path=by_path,
        convention=hedging.as_published,
        premium_paid=hedging.premium_paid,
    )
    return Prepared(stream, setup)


def fund_alone(stream: Stream, fund: str | None, steps: int) -> Stream:
    """One asset's returns, over so many steps."""
    if steps > stream.steps:
        covered, needed = (x / stream.steps_per_year for x in (stream.steps, steps))
        cause = f"they cover {covered:g} years, but the study needs {needed:g}."
        raise InputError(cause, "scenarios")
    asset = stream.position(fund, "contract.asset")

    def cut(paths: Paths) -> Paths:
        paths = first_steps(paths._replace(benchmark=None), steps)
        return paths._replace(returns=np.ascontiguousarray(paths.returns[:, asset : asset + 1]))

    return stream.then(cut, steps=steps, assets=(stream.assets[asset],))


def _check_options(hedging: Hedging, policies: Sequence[Policy]) -> None:
    if hedging.cash:
        require_known("cash", "source of interest", [hedging.cash], get_args(Cash))
    if hedging.as_published:
        require_known("as_published", "work", [hedging.as_published], get_args(Convention))
        features = [
            f"contract.{key}"
            for policy in policies
            for key in variable_annuity_keys(policy.contract)
        ]
        if isinstance(hedging.basis.rate, Curve):
            features.append("a curve for basis.rate")
        if any(isinstance(strategy, Optimal) for strategy in hedging.strategies):
            features.append('rule = "optimal"')
        if features:
            raise InputError(
                f"as_published is not supported with {features[0]}, which neither work has."
            )
    if hedging.premium_paid is not None:
        if hedging.book or not 0 <= hedging.premium_paid < math.inf:
            raise InputError("premium_paid should be an amount from 0, and is not for a book.")
        if hedging.contract.guarantee_fee is not None:
            raise InputError(
                "premium_paid is not supported with contract.guarantee_fee, where the customer "
                "pays contract.investment and no more."
            )


def _check_strategy(
    strategy: Strategy, policies: Sequence[Policy], basis: Basis, steps_per_year: int
) -> None:
    if isinstance(strategy, Optimal):
        strategy.check(policies, basis, steps_per_year)
    if isinstance(strategy, Delta):
        check_interval(strategy, steps_per_year)
    policy = next((x for x in policies if x.has_two_states), None)
    if policy is None:
        return
    if strategy.needs_gamma or looks_at(strategy) & {"target", "released", "profit"}:
        raise policy.error(
            f"strategy {label(strategy)!r} is not supported for {TWO_STATES} "
            'The rule "naive" needs none.'
        )


def check_path(path: int, stream: Stream) -> None:
    """Refuse a ledger for a path that is not there."""
    if not 1 <= path <= stream.count:
        raise InputError(
            f"There is no path {path} for the ledger: they run from 1 to {stream.count:,}."
        )
