"""The two methods of [reserves]."""

from collections.abc import Sequence

from alm.scenarios.stream import Source
from alm.unit_linked.book import Book
from alm.unit_linked.contract import Contract
from alm.unit_linked.hedging.strategies import Strategy
from alm.unit_linked.reserves.deficiency import DeficiencyResult
from alm.unit_linked.reserves.deficiency_reserve import DeficiencyReserve
from alm.unit_linked.reserves.keys import ReserveBasis, ReserveKeys
from alm.unit_linked.reserves.risk_premium import ReservesResult, simulate


class Reserves(ReserveKeys):
    """Turner's risk premium with its tail reserves, or a deficiency reserve in the manner of VM-21."""

    def run(self, contract: Contract, basis: ReserveBasis, scenarios: Source) -> ReservesResult:
        """Turner's risk premium and the reserves, for the papers' contract unhedged."""
        return simulate(self, contract, basis, scenarios)

    def deficiency(
        self,
        contract: Contract,
        basis: ReserveBasis,
        scenarios: Source,
        book: Book | None = None,
        strategies: Sequence[Strategy] = (),
    ) -> DeficiencyResult:
        """The deficiency reserve for any contract or book: unhedged, and under each strategy."""
        return DeficiencyReserve(self, contract, basis, scenarios, book, strategies).result()
