"""The keys of [reserves], and its two methods."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from alm.scenarios.stream import Source
from alm.spec import Level, Money, Number, Spec, Whole, unit
from alm.unit_linked.book import Book
from alm.unit_linked.contract import Contract
from alm.unit_linked.hedging.simulation import Cash
from alm.unit_linked.hedging.strategies import Strategy
from alm.unit_linked.reserves.business import Business
from alm.unit_linked.reserves.deficiency import DeficiencyResult, Levels
from alm.unit_linked.reserves.projection import ReserveBasis
from alm.unit_linked.reserves.risk_premium import ReservesResult, simulate


class Reserves(Spec):
    """Turner's risk premium with its tail reserves, or a deficiency reserve in the manner of VM-21."""

    levels: Annotated[tuple[Level, ...], Field(min_length=1)] = (0.9, 0.95, 0.99)
    """The levels of the quantile and the CTE."""
    duration: Annotated[Whole, Field(ge=1), unit("years")] | None = None
    """Also find the reserves after this many years. The scenarios then start at that date."""
    fund: Money | None = None
    """A policy's fund at that duration, before any payment then due."""
    risk_premium: Annotated[Number, Field(ge=0, le=1), unit("share")] | None = None
    """The risk premium that is charged. By default the net risk premium."""
    reserve_level: Level = 0.7
    """For a deficiency reserve: the level of the CTE that is the reserve."""
    capital_level: Level = 0.98
    """The level of the CTE that the reserve and capital together must meet."""
    cash: Cash | None = None
    """Whose interest a surplus earns. By default a Hull-White model's, or else the basis's."""

    @model_validator(mode="after")
    def _check_later_date(self) -> Self:
        if (self.duration is None) != (self.fund is None):
            raise ValueError("give duration and fund together.")
        if self.capital_level < self.reserve_level:
            raise ValueError("capital_level should not be below reserve_level.")
        return self

    def run(self, contract: Contract, basis: ReserveBasis, scenarios: Source) -> ReservesResult:
        """Turner's risk premium and the reserves, for the papers' contract unhedged."""
        return simulate(self, contract, basis, scenarios)[0]

    def deficiency(
        self,
        contract: Contract,
        basis: ReserveBasis,
        scenarios: Source,
        book: Book | None = None,
        strategies: Sequence[Strategy] = (),
    ) -> DeficiencyResult:
        """The deficiency reserve for any contract or book: unhedged, and under each strategy."""
        levels = Levels(self.reserve_level, self.capital_level, self.levels)
        return Business(self, contract, basis, scenarios, book, strategies).reserve(levels)
