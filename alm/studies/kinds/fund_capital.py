"""The notes on a with-profits study's [capital] that turn on its valuation's curve and assets."""

from collections.abc import Iterator

from alm.applicability import idle
from alm.notes import Note, disclaimer, warning
from alm.regulation.formula import LEFT_OUT
from alm.regulation.interest import mismatch
from alm.regulation.regime import rules_of
from alm.with_profits import (
    Capital,
    Portfolio,
)
from alm.with_profits.portfolio import may_hold
from alm.with_profits.valuation.appraiser import Appraiser


def capital_cautions(keys: Capital, appraiser: Appraiser, portfolio: Portfolio) -> Iterator[Note]:
    """Keys that have no effect or are missing, and the disclaimer."""
    yield from mismatch(appraiser.basis.curve, keys.regime)
    if appraiser.market.model:
        why = "the Hull-White model that draws the valuation's scenarios has its own"
        yield from idle(keys, "capital", ["curve", "benchmark_maturity"], why)
    holdings = appraiser.basis.holdings
    shares = [
        name
        for name, x in zip(appraiser.market.stream.assets, holdings, strict=True)
        if x.type == "equity" and x.category != "long-term"
    ]
    if not shares:
        yield from idle(keys, "capital", ["symmetric_adjustment"], "no asset takes it")
    elif "symmetric_adjustment" not in keys.model_fields_set and may_hold(portfolio, shares):
        yield warning(
            "no-symmetric-adjustment",
            "capital.symmetric_adjustment",
            "capital.symmetric_adjustment was not given, so it is 0. EIOPA publishes it each "
            "month, and it moves the shock to shares by up to "
            f"{100 * rules_of(keys).equity.most_adjustment:g} points.",
        )
    if not any(x.rating for x in holdings):
        yield from idle(keys, "capital", ["stresses.*.spreads"], "no bond has a rating")
    if not any(x.type == "bond" and not x.rating for x in holdings):
        yield from idle(
            keys, "capital", ["stresses.*.government_spreads"], "no bond is a government's"
        )
    yield disclaimer(
        "no-filing-tool",
        "capital",
        f"This is a model of the standard formula, and no filing tool. It leaves out {LEFT_OUT}.",
    )
