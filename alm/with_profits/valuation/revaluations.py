"""The standard formula's shocks to one fund. Each is a full revaluation on the same scenarios."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from alm.curves.curve import Curve
from alm.files.reading import reading_once
from alm.regulation import formula
from alm.regulation.formula import Worst
from alm.regulation.interest import adjustment_rates
from alm.regulation.life import Experience, life_shocks
from alm.regulation.market import ZeroRates, interest_falls, price_falls, shocked_curves
from alm.regulation.regime import Rules
from alm.spec import Array
from alm.with_profits.kernel.layout import Runs
from alm.with_profits.valuation.adverse import adverse_life_shocks
from alm.with_profits.valuation.basis import CapitalBasis
from alm.with_profits.valuation.scenarios import Promised
from alm.with_profits.valuation.start import Shock, Start, curve_factors
from alm.with_profits.valuation.valuer import Valuer

BASE = "base"


@dataclass(frozen=True, eq=False)
class Revaluations:
    """The valuations behind each state's SCR, the first of which is unshocked."""

    shocks: dict[str, Shock]
    runs: Runs
    promised: list[Promised]
    """For each run."""

    def by_shock(self, values: Array) -> Array:
        """One value for each run, as (shocks, states)."""
        return values.reshape(-1, len(self.shocks)).T

    def worst(self, shareholders: Array) -> Worst:
        """The shocks that count, given the value to shareholders in each run."""
        values = self.by_shock(shareholders)
        return formula.worst(dict(zip(self.shocks, values[0] - values, strict=True)))


@dataclass(frozen=True, eq=False)
class Shocks:
    """Makes the revaluations that a mix needs."""

    rules: Rules
    basis: CapitalBasis
    valuer: Valuer
    start: Start
    volatility_adjustment: float
    _by_mix: dict[bytes, Revaluations] = field(default_factory=dict, init=False)
    _by_policies: dict[bytes, Revaluations] = field(default_factory=dict, init=False)

    def revaluations(self, decisions: Array) -> Revaluations:
        """Those for a mix. They are one object for all mixes in which the same policies are struck."""
        if (mix := decisions.tobytes()) not in self._by_mix:
            adverse = self._adverse(decisions)
            if (key := np.packbits(list(adverse.values())).tobytes()) not in self._by_policies:
                shocks = {BASE: self.unshocked} | self._market
                shocks |= {
                    name: self._life_shock(name, x) for name, x in adverse.items() if x.any()
                }
                runs = self.valuer.runs(self.start.state, list(shocks.values()))
                self._by_policies[key] = Revaluations(shocks, runs, self.valuer.promised(runs))
            self._by_mix[mix] = self._by_policies[key]
        return self._by_mix[mix]

    @cached_property
    def unshocked(self) -> Shock:
        """Each state on its own curve."""
        return self._on_curves([curve.zero_rate for curve in self.start.curves])

    @cached_property
    def adjustment_growth(self) -> Array:
        """What takes the volatility adjustment out of discount factors, by state and year."""
        times, curves = np.arange(1.0, self.valuer.policies.years + 1), self.start.curves
        added = np.array([adjustment_rates(x, self.volatility_adjustment, times) for x in curves])
        return np.asarray(
            (1 + added / (1 + np.array([x.zero_rate(times) for x in curves]))) ** times
        )

    def _on_curves(self, rates: list[ZeroRates]) -> Shock:
        (holdings, own, benchmark), years = self.basis, self.valuer.policies.years
        pairs = list(zip(self.start.curves, rates, strict=True))
        valued = [partial(self._adjusted, *pair) for pair in pairs]
        return self.valuer.no_shock._replace(
            falls=np.array([interest_falls(holdings, old.zero_rate, new) for old, new in pairs]),
            factors=np.array([curve_factors(own.zero_rate, x, years, benchmark) for x in valued]),
        )

    def _adjusted(self, curve: Curve, shocked: ZeroRates, times: Array) -> Array:
        """The rates that value the fund. No shock moves the adjustment, and it moves no price."""
        return shocked(times) + adjustment_rates(curve, self.volatility_adjustment, times)

    @cached_property
    def _market(self) -> dict[str, Shock]:
        with reading_once():
            curves = [shocked_curves(self.rules, curve) for curve in self.start.curves]
            shocks = {name: self._on_curves([x[name] for x in curves]) for name in curves[0]}
        falls = [price_falls(self.rules, self.basis.holdings, x) for x in self.start.curves]
        for name in falls[0]:
            shocks[name] = self.unshocked._replace(falls=np.array([x[name] for x in falls]))
        return shocks

    @cached_property
    def _life(self) -> dict[str, Experience]:
        return life_shocks(self.rules.life)

    def _adverse(self, decisions: Array) -> dict[str, np.ndarray]:
        """Whether each life shock strikes, by state and model point. That to expenses strikes all."""
        policies, runs = self.valuer.policies, self.valuer.runs(self.start.state, [self.unshocked])
        selective = {name: x for name, x in self._life.items() if name != "expense"}
        slopes = self.valuer.sample.slopes_in_policies(runs, decisions)
        by_state = [adverse_life_shocks(policies, x, selective) for x in slopes]
        found = {name: np.array([x[name] for x in by_state]) for name in selective}
        everywhere = np.full(
            (len(by_state), len(policies.kind)), bool(self.valuer.model.fund.expenses)
        )
        return found | {"expense": everywhere}

    def _life_shock(self, name: str, points: np.ndarray) -> Shock:
        alike = (points == points[0]).all()
        run_offs = [
            self.valuer.policies.shocked(self._life[name], x)
            for x in points[: 1 if alike else None]
        ]
        return self.unshocked._replace(run_offs=np.array(run_offs))
