"""What the keys of [capital] leave to the scenarios: the assets' types and the curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alm.curves.curve import Curve, fit
from alm.errors import InputError, require_known
from alm.regulation.market import Holding
from alm.scenarios import HullWhite
from alm.scenarios.set import paths_of
from alm.scenarios.shocks import without_shocks
from alm.scenarios.stream import Source
from alm.with_profits.valuation.keys import Capital
from alm.with_profits.valuation.scenarios import ValuationScenarios

_BENCHMARK_MATURITY = 10.0


class CapitalBasis(NamedTuple):
    """What the shocks act on."""

    holdings: tuple[Holding, ...]
    curve: Curve
    benchmark_maturity: float | None
    """None if the benchmark yield does not follow the curve."""


def basis_for(keys: Capital, source: Source, market: ValuationScenarios) -> CapitalBasis:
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
        return CapitalBasis(holdings, curve, keys.benchmark_maturity or _BENCHMARK_MATURITY)
    if isinstance(market.model.benchmark, str):
        raise InputError(
            "scenarios.benchmark: capital cannot move an asset's return as if it were a yield. "
            "Use scenarios.benchmark_maturity."
        )
    follows = market.model.benchmark is None
    return CapitalBasis(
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


def _implied(market: ValuationScenarios) -> Curve:
    forward = paths_of(market.forward).risk_free
    assert forward is not None
    years = np.arange(1, len(forward) + 1)
    rates = (1 + forward[:, 0]).cumprod() ** (1 / years) - 1
    return Curve(maturities=tuple(years.tolist()), zero_rates=tuple(rates.tolist()))
