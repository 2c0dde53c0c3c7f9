"""The keys of [reserves], and of its basis."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from alm.applicability import OnlyIf
from alm.spec import Cost, Level, Money, Number, Rate, Share, Spec, Volatility, Whole, unit
from alm.unit_linked.contract import RateOrCurve
from alm.unit_linked.hedging.simulation import Cash


class ReserveBasis(Spec):
    """Interest and tax for reserves, and the market on which options are priced."""

    reserve_interest: Rate = 0.045
    """j, the yearly interest on the risk fund and on reserves."""
    capital_gains_tax: Share = 0.0
    """Tᵃ, the tax on the fund's gains and losses."""
    dividend_tax: Annotated[
        Share, OnlyIf(lambda x: x.dividend_yield, "{section}.dividend_yield is zero")
    ] = 0.0
    """Tᵇ, the tax on its dividends."""
    dividend_yield: Annotated[
        Rate,
        OnlyIf(
            lambda x: x.capital_gains_tax != x.dividend_tax,
            "it only divides the return between {section}.capital_gains_tax and {section}.dividend_tax",
        ),
    ] = 0.0
    """d, the part of its return that is taken to be dividend."""
    rate: RateOrCurve | None = None
    """The continuous risk-free rate for the option price; or the rate or curve for hedges and a fair
    fee. By default that of `reserve_interest`, or the curve of a Hull-White model that cash follows."""
    volatility: Volatility | None = None
    """The volatility for those prices. By default that of the scenarios' log returns, about each
    step's own mean."""
    transaction_cost: Cost = 0.0
    """ν, the cost of a hedge's trades. The option price is divided by 1 - ν."""


class ReserveKeys(Spec):
    """What both methods are told."""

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
