"""The keys of [capital], and what they leave to the scenarios: the assets' types and the curve."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from alm.curves.curve import Curve, CurveKey, Maturity, fit
from alm.errors import InputError, require_known
from alm.regulation.formula import check_correlations
from alm.regulation.market import Holding
from alm.regulation.regime import Regime, check_adjustment, rules_of
from alm.scenarios import HullWhite
from alm.scenarios.set import paths_of
from alm.scenarios.shocks import without_shocks
from alm.scenarios.stream import Source
from alm.spec import Money, Name, Number, Spec, decimal, unit
from alm.with_profits.valuation.market import Market

Move = Annotated[Number, decimal(-0.1, 0.1), unit("a year")]
Change = Annotated[Number, decimal(-1, 1), unit("share")]

_BENCHMARK_MATURITY = 10.0


class Stress(Spec):
    """Something that happens at once, and that the mix did not foresee."""

    fall: dict[str, Change] = Field(default_factory=dict)
    """The share of its value that each asset loses, as in { shares = 0.3 }."""
    rates: Move = 0.0
    """What is added to every quote of the curve, which is then extrapolated afresh."""
    spreads: Move = 0.0
    """What is added to the yields of rated bonds."""
    symmetric_adjustment: Change | None = None
    """The adjustment afterwards. By default it stays, although a fall in shares would lower it."""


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
    stresses: dict[Name, Stress] = Field(default_factory=dict)
    """Your own stresses, by name. The balance sheet and the capital are found afresh after each."""

    @model_validator(mode="after")
    def _check_capital(self) -> Self:
        check_correlations(rules := rules_of(self))
        for name, stress in self.stresses.items():
            place = f"stresses.{name}.symmetric_adjustment"
            check_adjustment(rules, place, stress.symmetric_adjustment or 0.0)
        return self


class Setting(NamedTuple):
    """What the shocks act on."""

    holdings: tuple[Holding, ...]
    curve: Curve
    benchmark_maturity: float | None
    """None if the benchmark yield does not follow the curve."""


def setting_for(keys: Capital, source: Source, market: Market) -> Setting:
    """Settle the keys, from the study's own scenarios and those of its valuation."""
    names = market.stream.assets
    require_known("capital.assets", "asset", keys.assets, names)
    for name, stress in keys.stresses.items():
        require_known(f"capital.stresses.{name}.fall", "asset", stress.fall, names)
    holdings = _holdings(keys, [market.model, without_shocks(source)], names)
    if market.model is None:
        try:
            fit(curve := keys.curve or _implied(market))
        except InputError as error:
            raise InputError(f"capital.curve: {error}") from None
        return Setting(holdings, curve, keys.benchmark_maturity or _BENCHMARK_MATURITY)
    if isinstance(market.model.benchmark, str):
        raise InputError(
            "scenarios.benchmark: capital cannot move an asset's return as if it were a yield. "
            "Use scenarios.benchmark_maturity."
        )
    follows = market.model.benchmark is None
    return Setting(
        holdings, market.model.curve, market.model.benchmark_maturity if follows else None
    )


def _holdings(
    keys: Capital, sources: Sequence[object], names: Sequence[str]
) -> tuple[Holding, ...]:
    known = dict(keys.assets)
    for model in (source for source in sources if isinstance(source, HullWhite)):
        for name, x in model.assets.items():
            known.setdefault(name, Holding(type=x.type, maturity=x.maturity, rating=x.rating))
    if missing := [name for name in names if name not in known]:
        raise InputError(
            f"capital.assets: say what these are: {', '.join(missing)}. For example, "
            f'{missing[0]} = {{ type = "bond", maturity = 10, rating = "A" }}.'
        )
    return tuple(known[name] for name in names)


def _implied(market: Market) -> Curve:
    forward = paths_of(market.forward).risk_free
    assert forward is not None
    years = np.arange(1, len(forward) + 1)
    rates = (1 + forward[:, 0]).cumprod() ** (1 / years) - 1
    return Curve(maturities=tuple(years.tolist()), zero_rates=tuple(rates.tolist()))
