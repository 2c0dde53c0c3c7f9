"""The standard formula's shocks to one fund. Each is a full revaluation on the same scenarios."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from alm.files.reading import reading_once
from alm.regulation.life import Experience, life_shocks
from alm.regulation.market import ZeroRates, price_falls, shocked_curves
from alm.regulation.regime import Rules
from alm.spec import Array
from alm.with_profits.kernel.layout import Runs
from alm.with_profits.valuation.adverse import adverse_life_shocks
from alm.with_profits.valuation.moves import Moves
from alm.with_profits.valuation.scenarios import Promised
from alm.with_profits.valuation.spread_risk import spread_shock
from alm.with_profits.valuation.start import Shock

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


@dataclass(frozen=True, eq=False)
class Shocks:
    """Makes the revaluations that a mix needs."""

    rules: Rules
    moves: Moves
    _by_mix: dict[bytes, Revaluations] = field(default_factory=dict, init=False)
    _by_policies: dict[bytes, Revaluations] = field(default_factory=dict, init=False)

    def revaluations(self, decisions: Array) -> Revaluations:
        """Those for a mix. They are one object for all mixes in which the same policies are struck."""
        if (mix := decisions.tobytes()) not in self._by_mix:
            adverse = self._adverse(decisions)
            if (key := np.packbits(list(adverse.values())).tobytes()) not in self._by_policies:
                shocks = {BASE: self.moves.unshocked} | self.market
                shocks |= {
                    name: self._life_shock(name, x) for name, x in adverse.items() if x.any()
                }
                runs = self.moves.valuer.runs(self.moves.start.state, list(shocks.values()))
                self._by_policies[key] = Revaluations(
                    shocks, runs, self.moves.valuer.promised(runs)
                )
            self._by_mix[mix] = self._by_policies[key]
        return self._by_mix[mix]

    @cached_property
    def curves(self) -> dict[str, list[ZeroRates]]:
        """Each state's curve after each interest shock."""
        curves = [shocked_curves(self.rules, curve) for curve in self.moves.start.curves]
        return {name: [x[name] for x in curves] for name in curves[0]}

    @cached_property
    def market(self) -> dict[str, Shock]:
        """The market shocks that strike anything."""
        moves = self.moves
        with reading_once():
            shocks = {name: moves.to_curves(rates) for name, rates in self.curves.items()}
            falls = [price_falls(self.rules, moves.basis.holdings, x) for x in moves.start.curves]
            shocks |= {name: moves.falling([x[name] for x in falls]) for name in falls[0]}
            if moves.valuer.bonds and (spread := spread_shock(self.rules.spread, moves)):
                shocks["spread"] = spread
        return shocks

    @cached_property
    def _life(self) -> dict[str, Experience]:
        return life_shocks(self.rules.life)

    def _adverse(self, decisions: Array) -> dict[str, np.ndarray]:
        """Whether each life shock strikes, by state and model point. That to expenses strikes all."""
        valuer = self.moves.valuer
        policies, runs = (
            valuer.policies,
            valuer.runs(self.moves.start.state, [self.moves.unshocked]),
        )
        selective = {name: x for name, x in self._life.items() if name != "expense"}
        slopes = valuer.slopes_in_policies(runs, decisions)
        by_state = [adverse_life_shocks(policies, x, selective) for x in slopes]
        found = {name: np.array([x[name] for x in by_state]) for name in selective}
        everywhere = np.full((len(by_state), len(policies.kind)), bool(valuer.model.fund.expenses))
        return found | {"expense": everywhere}

    def _life_shock(self, name: str, points: np.ndarray) -> Shock:
        alike = (points == points[0]).all()
        run_offs = [
            self.moves.valuer.policies.shocked(self._life[name], x)
            for x in points[: 1 if alike else None]
        ]
        return self.moves.unshocked._replace(run_offs=np.array(run_offs))
