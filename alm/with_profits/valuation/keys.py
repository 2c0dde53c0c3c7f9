"""The keys of [valuation] and [capital]."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from alm.applicability import OnlyIf
from alm.curves.curve import CurveKey, Maturity
from alm.estimates import Sampling
from alm.regulation.formula import check_correlations
from alm.regulation.market import Holding
from alm.regulation.regime import Regime, check_adjustment, rules_of
from alm.scenarios.sources import OptionalSourceKey
from alm.spec import Count, Money, Name, Number, Spec, decimal, unit

Move = Annotated[Number, decimal(-0.1, 0.1), unit("a year")]
Change = Annotated[Number, decimal(-1, 1), unit("share")]

FEWEST_SCENARIOS = 4
MAX_STRESSES = 1000


class Valuation(Spec):
    """A market-consistent balance sheet for the mix."""

    count: Annotated[Count, Field(ge=FEWEST_SCENARIOS)] = 10_000
    """How many risk-neutral scenarios to draw from the study's Hull-White model."""
    sampling: Sampling = "antithetic"
    """How to draw them."""
    scenarios: Annotated[
        OptionalSourceKey,
        OnlyIf(
            lambda x: x.scenarios is None, "{section}.scenarios has its own", ("count", "sampling")
        ),
    ] = None
    """In their place: any risk-neutral scenarios, such as `{ file = "vendor.csv" }`. They are
    deflated by their own `risk_free`."""


class Stress(Spec):
    """Something that happens at once, and that the mix did not foresee."""

    fall: dict[str, Change] = Field(default_factory=dict)
    """The share of its value that each asset loses, as in { shares = 0.3 }."""
    rates: Move = 0.0
    """What is added to every quote of the curve, which is then extrapolated afresh."""
    spreads: Move = 0.0
    """What is added to the yields of rated bonds."""
    government_spreads: Move = 0.0
    """What is added to the yields of the other bonds."""
    volatility_adjustment: Move | None = None
    """That adjustment afterwards. By default it stays, although wider spreads would raise it."""
    symmetric_adjustment: Change | None = None
    """The adjustment afterwards. By default it stays, although a fall in shares would lower it."""


class Tax(Spec):
    """Deferred tax, on what own funds have gained over the accounts."""

    rate: Annotated[Number, decimal(0, 0.99), unit("share")] = 0.0
    """The rate of tax on shareholders' profits."""
    recoverable: Annotated[Money, OnlyIf(lambda x: x.rate, "{section}.rate is zero")] = 0.0
    """The most tax that future profits could recover after a loss, beyond the deferred liability."""


class Capital(Regime):
    """The capital that the standard formula of Solvency II requires of the fund."""

    assets: dict[str, Holding] = Field(default_factory=dict)
    """What each asset is. A Hull-White model says so itself, and these override it."""
    curve: CurveKey | None = None
    """For a vendor's scenarios: the curve that they were fitted to. By default their deflators imply it."""
    benchmark_maturity: Maturity | None = None
    """For a vendor's scenarios: the maturity of their benchmark yield. By default 10 years."""
    premiums: Money | None = None
    """The premiums earned in the last twelve months. By default those that are due today."""
    earlier_premiums: Money | None = None
    """Those of the twelve months before. By default the same."""
    volatility_adjustment: Move = 0.0
    """What is added to the liquid rates on which the fund is valued. From 2027 it depends on the
    insurer's durations, so give your own."""
    tax: Tax = Tax()
    default: Money = 0.0
    """The capital for counterparty default, which alm does not model. No cut in bonuses lessens it."""
    health: Money = 0.0
    """That for health underwriting, likewise."""
    stresses: dict[Name, Stress] = Field(default_factory=dict)
    """Your own stresses, by name. The balance sheet and the capital are found afresh after each."""

    @model_validator(mode="after")
    def _check_capital(self) -> Self:
        if len(self.stresses) > MAX_STRESSES:
            raise ValueError(
                f"stresses: {len(self.stresses):,} are over the limit of {MAX_STRESSES:,}. Each "
                "needs a whole SCR. To find where the ratio fails, use [solve]."
            )
        check_correlations(rules := rules_of(self))
        for name, stress in self.stresses.items():
            place = f"stresses.{name}.symmetric_adjustment"
            check_adjustment(rules, place, stress.symmetric_adjustment or 0.0)
        return self
