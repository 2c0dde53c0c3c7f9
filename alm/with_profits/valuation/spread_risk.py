"""The spread shock of Article 176 to bonds at book value: those that are held, and those that are bought."""

import numpy as np

from alm.regulation.market import rated_fall
from alm.regulation.regime import Rules
from alm.spec import Array
from alm.with_profits.holdings.opening import rating_shares, spread_losses
from alm.with_profits.run_off import ratio
from alm.with_profits.valuation.moves import Moves
from alm.with_profits.valuation.start import Shock


def spread_shock(rules: Rules, moves: Moves) -> Shock | None:
    """The shock, unless no bond bears it. A purchase has its asset's rating and a par bond's duration."""
    ledger, bonds, holdings = moves.start.state.ledger, moves.valuer.bonds, moves.basis.holdings
    assert ledger is not None and bonds is not None
    falls, places = (
        np.zeros((len(moves.start.curves), len(holdings))),
        np.array(bonds.types) == "bond",
    )
    for place, asset, coupon in zip(
        np.flatnonzero(places), bonds.bonds.values(), ledger.par_coupons, strict=True
    ):
        if rating := holdings[place].rating:
            years = np.arange(1, (asset.maturity or 0) + 1)
            duration = ((1 + np.atleast_1d(coupon)[:, None]) ** -years).sum(axis=1)
            falls[:, place] = np.clip(rated_fall(rules, rating, duration), 0, 1)
    lost = (
        _held_losses(rules, moves)
        if moves.start.spread_losses is None
        else moves.start.spread_losses
    )
    return moves.falling(list(falls), lost) if falls.any() or lost.any() else None


def losses_once_traded(shock: Shock, moves: Moves, decisions: Array) -> Array:
    """The share of each flow that this shock takes once the fund has moved to its mix, (slots, bonds)."""
    assert moves.valuer.bonds is not None
    flows = np.zeros((2, moves.valuer.bonds.terms.shape[1], len(moves.valuer.bonds.bonds)))
    for table, each in zip(flows, (moves.unshocked, shock), strict=True):
        ledger = moves.after(each.falls[0], decisions).ledger
        assert ledger is not None
        for column, own in enumerate(ledger.flows):
            table[list(own), column] = [x.cash for x in own.values()]
    return ratio(flows[0] - flows[1], flows[0])


def _held_losses(rules: Rules, moves: Moves) -> Array:
    """Today each line has its own rating and duration.

    Later the lines are not known apart. Each year's flow is then shocked as a bond of its own, with
    the ratings of today's lines, or their asset's once they have matured.
    """
    books, bonds = moves.valuer.model.books, moves.valuer.bonds
    assert books is not None and bonds is not None
    model, rated = bonds.model, zip(bonds.model.assets.items(), moves.basis.holdings, strict=True)
    assets = {name: x.model_copy(update={"rating": own.rating}) for (name, x), own in rated}
    if not moves.start.year:
        lost = spread_losses(books.holdings, assets, model.curve, rules)
        return ratio(books.by_slot(lost), books.by_slot(books.opened.flows))
    terms, lost = bonds.terms[0], np.zeros((bonds.terms.shape[1], len(bonds.bonds)))
    durations = terms / (1 + model.curve.zero_rate(terms))
    for column, shares in enumerate(
        rating_shares(books.holdings, assets, moves.start.year).values()
    ):
        for rating, share in shares.items():
            if rating:
                lost[:, column] += share * np.clip(rated_fall(rules, rating, durations), 0, 1)
    return lost
