"""What an ALM team checks first in a fund at book value: its reconciliation, durations and cash flows."""

import numpy as np
import pandas as pd

from alm.arithmetic import EXACT
from alm.estimates import Estimate, columns
from alm.spec import Array
from alm.with_profits.book_accounts import BookAccounts
from alm.with_profits.projection import Projection
from alm.with_profits.stages.ledger import trade
from alm.with_profits.valuation.moves import Moves
from alm.with_profits.valuation.valuer import PARTS

_SHIFT = 0.0025
"""Durations come from moving every zero rate by so much, both ways."""


def reconciliation(books: BookAccounts) -> pd.DataFrame:
    """From the assets at book value down to the book equity."""
    unit, opening = books.unit, books.fund.opening
    market, book = (x * books.scale * unit for x in books.opened[:2])
    names, values = (
        [*books.market.model.assets, "all assets"],
        np.array([book, market, market - book]),
    )
    assets = zip(names, *np.column_stack([values, values.sum(axis=1)]), strict=True)
    claims = {
        "less the liability": unit,
        "less the profit reserve": opening.profit_reserve,
        "less the gains reserve": opening.gains_reserve,
    }
    rest = {name: 0.0 - x for name, x in claims.items()} | {"book equity": unit * books.equity}
    rows = [*assets, *((name, x, np.nan, np.nan) for name, x in rest.items())]
    rows += [("free assets, outside the fund", x, x, 0.0) for x in [opening.free_assets] if x]
    return pd.DataFrame(rows, columns=["item", "book_value", "market_value", "unrealised_gain"])


def trades(books: BookAccounts, mix: Projection) -> pd.DataFrame:
    """What is bought and sold on the first day to reach the mix, and the gains that this realises."""
    rows = []
    for (name, weight), held in zip(mix.weights.items(), books.ledger.holdings, strict=True):
        done = trade(held, weight, books.assets, EXACT)
        amounts = np.round([done.bought - (1 - done.kept) * held.market, done.realised], 9)
        rows.append((name, held.market / books.assets, weight, *(books.unit * amounts + 0.0)))
    return pd.DataFrame(
        rows, columns=["asset", "weight_today", "weight", "bought", "realised_gain"]
    )


def cash_flows(books: BookAccounts, mix: Projection) -> pd.DataFrame:
    """By year: what today's bonds promise, beside what the policies are expected to take."""
    model, estimator = mix.model, mix.estimator
    promised = books.opened.promised.sum(axis=0) * books.scale * books.unit
    promised = np.pad(promised, (0, max(model.policies.years - len(promised), 0)))
    rows = [{"year": t + 1, "bond_flows": x} for t, x in enumerate(promised.tolist())]
    for row, outgo in zip(rows, mix.yearly_outgo, strict=False):
        gap = row["bond_flows"] - (outgo := books.unit * outgo)
        row |= columns({"policy_outgo": estimator.mean(outgo), "net_flow": estimator.mean(gap)})
    return pd.DataFrame(rows).fillna({"policy_outgo": 0.0, "net_flow": pd.Series(promised)})


def durations(moves: Moves, decisions: Array) -> pd.DataFrame:
    """The share of its value that each side loses for each unit of a parallel rise in rates."""
    valuer, (curve,) = moves.valuer, moves.start.curves
    shifted = (moves.to_curves([lambda t, x=x: curve.zero_rate(t) + x]) for x in (-_SHIFT, _SHIFT))
    shocks = [moves.unshocked, *shifted]
    runs = valuer.runs(moves.start.state, shocks)
    found = valuer.revalue(runs, valuer.promised(runs), decisions)
    by_asset = np.array([moves.asset_values(x, decisions) for x in shocks]).T.tolist()
    names, types = valuer.scenarios.stream.assets, valuer.model.equations.types
    values = {
        name: [*map(Estimate, own)]
        for name, kind, own in zip(names, types, by_asset, strict=True)
        if kind == "bond" and own[0] > 1e-9
    }
    states = (moves.after(x.falls[0], decisions) for x in shocks)
    values["all assets"] = assets = [
        Estimate(x.position.assets + x.pv_trading_costs) for x in states
    ]
    owned, guaranteed = ([valuer.estimate(found, x, run) for run in range(3)] for x in PARTS[:2])
    values["best estimate"] = [whole - x for whole, x in zip(assets, owned, strict=True)]
    values["guaranteed benefits"] = guaranteed
    return pd.DataFrame(
        {"item": name}
        | columns(
            {
                "value": value.times(valuer.policies.unit),
                "duration": (down - up).times(0.5 / _SHIFT / value.value),
            }
        )
        for name, (value, down, up) in values.items()
    )
