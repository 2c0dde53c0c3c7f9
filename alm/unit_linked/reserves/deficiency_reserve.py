"""Sets a deficiency reserve up as a hedging simulation, in which one strategy holds nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING

from alm.curves import Curve
from alm.errors import InputError
from alm.scenarios import HullWhite
from alm.scenarios.shocks import without_shocks
from alm.scenarios.stream import Source, Stream
from alm.unit_linked.book import Book, policies_of
from alm.unit_linked.contract import FAIR, Basis, Contract
from alm.unit_linked.hedging.optimal_rule import Optimal
from alm.unit_linked.hedging.simulation import Hedging, Prepared, cash_of, prepare
from alm.unit_linked.hedging.strategies import Naive, Strategy, label
from alm.unit_linked.hedging.wrong_model import WrongModel
from alm.unit_linked.pricing.pricer import pricer_of, settled_policies
from alm.unit_linked.reserves.deficiency import DeficiencyResult, project
from alm.unit_linked.reserves.keys import ReserveBasis, ReserveKeys
from alm.unit_linked.reserves.unhedged import log_moments, volatility_of

if TYPE_CHECKING:  # importing it loads the compiler
    from alm.unit_linked.hedging.simulator import Simulator

_CELLS_KEPT = 2_000_000
_MEASURING_BLOCKS = 10


@dataclass(frozen=True, eq=False)
class DeficiencyReserve:
    """The guarantees of a contract or a book, with their fees. Without one, nothing comes in."""

    keys: ReserveKeys
    contract: Contract
    basis: ReserveBasis
    scenarios: Source
    book: Book | None
    strategies: Sequence[Strategy]

    @property
    def hedges(self) -> int:
        """How many of the strategies hold anything."""
        return sum(type(strategy) is not Naive for strategy in self.strategies)

    @property
    def prices(self) -> bool:
        """Whether a hedge or a fair fee needs a rate and a volatility."""
        return self.hedges > 0 or self.contract.guarantee_fee == FAIR

    @property
    def cash_by_path(self) -> bool:
        """Whether a surplus earns the scenarios' own risk-free return."""
        return cash_of(self.scenarios, self.keys.cash) == "scenarios"

    @property
    def uses_reserve_interest(self) -> bool:
        """Whether a surplus earns `reserve_interest`, or prices follow it."""
        own = math.log1p(self.basis.reserve_interest)
        return not self.cash_by_path or (self.prices and self.rate == own)

    @property
    def rate(self) -> float | Curve:
        """The rate or curve of the prices."""
        if self.basis.rate is not None:
            return self.basis.rate
        if self.cash_by_path and isinstance(model := without_shocks(self.scenarios), HullWhite):
            return model.curve
        return math.log1p(self.basis.reserve_interest)

    def prepared(self) -> Prepared:
        """The simulation, once all is known to be supported. Its volatility is still to be measured."""
        self._check()
        policies = [
            policy.at_fee(0.0) if policy.contract.guarantee_fee is None else policy
            for policy in policies_of(self.book, self.contract)
        ]
        unhedged = next((x for x in self.strategies if type(x) is Naive), Naive(name="unhedged"))
        strategies = [unhedged, *(x for x in self.strategies if x is not unhedged)]
        basis = Basis(
            rate=self.rate,
            volatility=self.basis.volatility or 0.0,
            transaction_cost=self.basis.transaction_cost,
        )
        parts = self.contract, basis, self.scenarios, strategies, self.book
        stream, setup = prepare(Hedging(*parts, cash=self.keys.cash), policies)
        return Prepared(stream, replace(setup, reserve_interest=self.basis.reserve_interest))

    def _check(self) -> None:
        refused = "is not supported in a deficiency reserve"
        if self.keys.duration is not None:
            raise InputError(f"reserves.duration {refused}. Give a [book] of policies in force.")
        if self.keys.risk_premium is not None:
            raise InputError(f"reserves.risk_premium {refused}. Set contract.guarantee_fee.")
        for key in ("capital_gains_tax", "dividend_tax"):
            if getattr(self.basis, key):
                raise InputError(f"basis.{key} {refused}, which leaves tax out.")
        if any(isinstance(strategy, Optimal) for strategy in self.strategies):
            raise InputError(
                f'rule = "optimal" {refused}: it covers only a premium that breaks even.'
            )
        for strategy in (x for x in self.strategies if x.tune):
            raise InputError(
                f'strategies.{label(strategy)}.tune {refused}. Tune it with kind = "hedging".'
            )

    @cached_property
    def _settled(self) -> tuple[Stream, "Simulator"]:
        from alm.unit_linked.hedging.simulator import Simulator

        stream, setup = self.prepared()
        if (
            stream.count * stream.steps <= _CELLS_KEPT
        ):  # the wrong markets and the points reuse them
            stream = replace(stream, block=cache(stream.block))
        if self.prices and self.basis.volatility is None:
            # The insurer does not foresee any shocks.
            calm = replace(self, scenarios=without_shocks(self.scenarios)).prepared().stream
            blocks = map(calm.block, range(min(stream.blocks, _MEASURING_BLOCKS)))
            moments = sum(log_moments(paths.returns[:, 0]) for paths in blocks)
            basis = setup.basis.replace(volatility=volatility_of(moments, stream.steps_per_year))
            setup = replace(setup, basis=basis, pricer=pricer_of(basis))
        if self.contract.guarantee_fee == FAIR:
            setup = replace(setup, policies=settled_policies(self.contract, setup.basis, self.book))
        return stream, Simulator(setup)

    def result(self) -> DeficiencyResult:
        """Project it on every path."""
        return self._on(self._settled[0])

    def in_wrong_markets(self, wrong: WrongModel) -> dict[str, DeficiencyResult]:
        """The same fees and hedges, in each of the wrong markets."""
        return {name: self._on(paths) for name, paths in wrong.markets(self._settled[0]).items()}

    def _on(self, stream: Stream) -> DeficiencyResult:
        simulator = self._settled[1]
        return DeficiencyResult(stream, simulator.setup, project(stream, simulator), self.keys)
