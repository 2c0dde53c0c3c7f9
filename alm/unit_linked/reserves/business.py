"""Sets a deficiency reserve up as a hedging simulation, in which one strategy holds nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from alm.curves import Curve
from alm.errors import InputError
from alm.scenarios import HullWhite
from alm.scenarios.shocks import without_shocks
from alm.scenarios.stream import Source
from alm.unit_linked.book import Book, policies_of
from alm.unit_linked.contract import FAIR, Basis, Contract
from alm.unit_linked.hedging.optimal.rule import Optimal
from alm.unit_linked.hedging.simulation import Hedging, Prepared, cash_of, prepare
from alm.unit_linked.hedging.strategies import Naive, Strategy, label
from alm.unit_linked.pricing.valuer import valuer_of
from alm.unit_linked.reserves.deficiency import DeficiencyResult, Levels, project
from alm.unit_linked.reserves.projection import ReserveBasis, log_moments, volatility_of

if TYPE_CHECKING:
    from alm.unit_linked.reserves.keys import Reserves

_MEASURING_BLOCKS = 10


@dataclass(frozen=True, eq=False)
class Business:
    """The guarantees of a contract or a book, with their fees. Without one, nothing comes in."""

    keys: "Reserves"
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
        stream, setting = prepare(Hedging(*parts, cash=self.keys.cash), policies)
        return Prepared(stream, replace(setting, reserve_interest=self.basis.reserve_interest))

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

    def reserve(self, levels: Levels) -> DeficiencyResult:
        """Project it on every path."""
        stream, setting = self.prepared()
        if self.prices and self.basis.volatility is None:
            # The insurer does not foresee any shocks.
            calm = replace(self, scenarios=without_shocks(self.scenarios)).prepared().stream
            blocks = map(calm.block, range(min(stream.blocks, _MEASURING_BLOCKS)))
            moments = sum(log_moments(paths.returns[:, setting.asset]) for paths in blocks)
            basis = setting.basis.replace(volatility=volatility_of(moments, stream.steps_per_year))
            setting = replace(setting, basis=basis, valuer=valuer_of(basis))
        setting = setting.with_fees_settled()
        return DeficiencyResult(stream, setting, project(stream, setting), levels)
