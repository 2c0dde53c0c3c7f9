"""What a move in the markets does to one fund: to its assets at once, and to its valuation's scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from alm.arithmetic import EXACT, ModelOps
from alm.curves.curve import Curve
from alm.regulation.interest import adjustment_rates
from alm.regulation.market import ZeroRates, interest_falls, spread_falls
from alm.spec import Array
from alm.with_profits.accounts import Market, State
from alm.with_profits.valuation.basis import CapitalBasis
from alm.with_profits.valuation.keys import Stress
from alm.with_profits.valuation.start import Shock, Start, curve_factors
from alm.with_profits.valuation.valuer import Valuer


@dataclass(frozen=True, eq=False)
class Moves:
    """Makes a `Shock` of each move. No move changes the volatility adjustment, and it moves no price."""

    basis: CapitalBasis
    valuer: Valuer
    start: Start
    volatility_adjustment: float

    @cached_property
    def unshocked(self) -> Shock:
        """Each state on its own curve."""
        return self.to_curves([curve.zero_rate for curve in self.start.curves])

    def to_curves(self, rates: Sequence[ZeroRates], prices_move: bool = True) -> Shock:
        """Each state on another curve."""
        (_, own, benchmark), valuer = self.basis, self.valuer
        nothing, falls, factors = np.zeros(len(self.basis.holdings)), [], []
        for curve, new in zip(self.start.curves, rates, strict=True):
            valued = partial(self._adjusted, curve, new)
            falls.append(
                self._falls(curve, new if prices_move else curve.zero_rate, valued, nothing)
            )
            factors.append(
                curve_factors(own.zero_rate, valued, valuer.policies.years, benchmark, valuer.bonds)
            )
        return valuer.no_shock._replace(falls=np.array(falls), factors=np.array(factors))

    def falling(self, falls: Sequence[Array], lost: Array | float = 0.0) -> Shock:
        """Each state's assets lose these shares. At book value, the bonds held today lose `lost`."""
        rows = [
            self._falls(x, x.zero_rate, partial(self._adjusted, x, x.zero_rate), own, lost)
            for x, own in zip(self.start.curves, falls, strict=True)
        ]
        return self.unshocked._replace(falls=np.array(rows))

    def stressed(self, stress: Stress, decisions: Array) -> tuple[State, Curve]:
        """The fund and the curve once a stress has struck this mix."""
        (today,), holdings = self.start.curves, self.basis.holdings
        curve = today.replace(credit_adjustment=today.credit_adjustment - stress.rates)
        falls = np.array([stress.fall.get(x, 0.0) for x in self.valuer.scenarios.stream.assets])
        spreads = stress.spreads, stress.government_spreads
        if (bonds := self.valuer.bonds) is None:
            kept = (1 - falls) * (1 - interest_falls(holdings, today.zero_rate, curve.zero_rate))
            falls = 1 - kept * (1 - spread_falls(holdings, curve, *spreads))
        else:
            is_bond, terms = np.array(bonds.types) == "bond", bonds.terms[0]
            rises = np.array([spreads[x.rating is None] for x in holdings])[is_bond]
            rates = 1 + curve.zero_rate(terms)[:, None]
            growth = (1 - falls[is_bond]) * (rates / (rates + rises)) ** terms[:, None]
            falls = bonds.shock(falls * ~is_bond, curve.zero_rate, growth)
        return self.after(falls, decisions)._replace(pv_trading_costs=0.0), curve

    def after(self, falls: Array, decisions: Array, ops: ModelOps = EXACT) -> State:
        """The opening state under a row of `Shock.falls`, once the fund has moved to its mix."""
        model, bonds, (year, state, *_) = self.valuer.model, self.valuer.bonds, self.start
        shock = bonds.instant(falls) if bonds else Market(list(-falls), 0.0, 0.0, 0.0)
        calendar = model.calendars[year]
        return model.equations.after_asset_shock(state, list(decisions), shock, calendar, ops)

    def asset_values(self, shock: Shock, decisions: Array) -> Array:
        """Each asset's market value after a shock to a fund in one state."""
        if ledger := self.after(shock.falls[0], decisions).ledger:
            return np.array([x.market for x in ledger.holdings])
        model, (year, state, *_) = self.valuer.model, self.start
        weights = model.equations.weights(
            list(decisions), state.position, model.calendars[year], EXACT
        )
        return np.asarray(state.position.assets * np.array(weights) * (1 - shock.falls[0]))

    @cached_property
    def adjustment_growth(self) -> Array:
        """What takes the volatility adjustment out of discount factors, by state and year."""
        times = np.arange(1.0, self.valuer.policies.years + 1)
        pairs = ((x.zero_rate, partial(self._adjusted, x, x.zero_rate)) for x in self.start.curves)
        return np.array([_price_ratios(*pair, times) for pair in pairs])

    def _adjusted(self, curve: Curve, rates: ZeroRates, times: Array) -> Array:
        return rates(times) + adjustment_rates(curve, self.volatility_adjustment, times)

    def _falls(
        self,
        curve: Curve,
        priced: ZeroRates,
        valued: ZeroRates,
        falls: Array,
        lost: Array | float = 0.0,
    ) -> Array:
        """Bonds are worth what they are on the curve `priced`, though the fund is `valued` on another."""
        if (bonds := self.valuer.bonds) is None:
            return falls + interest_falls(self.basis.holdings, curve.zero_rate, priced)
        return bonds.shock(
            falls, valued, _price_ratios(priced, valued, bonds.terms[0])[:, None], lost
        )


def _price_ratios(rates: ZeroRates, others: ZeroRates, times: Array) -> Array:
    return np.asarray(((1 + others(times)) / (1 + rates(times))) ** times)
