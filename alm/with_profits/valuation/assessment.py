"""A fund under the standard formula: each shock is a full revaluation on the same scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np

from alm import machine
from alm.arithmetic import EXACT, ModelOps, Value
from alm.compiler import trace
from alm.curves.curve import Curve
from alm.estimates import Estimate, Estimator, combined
from alm.files.reading import reading_once
from alm.regulation import formula
from alm.regulation.formula import Provisions, Worst
from alm.regulation.life import life_shocks
from alm.regulation.market import interest_falls, price_falls, shocked_curves, spread_falls
from alm.regulation.regime import Rules, rules_of
from alm.spec import Array
from alm.with_profits.run_off import run_offs
from alm.with_profits.shocks import (
    Shock,
    after_mass_lapse,
    as_array,
    curve_factors,
    no_shock,
    struck,
)
from alm.with_profits.valuation.capital import Setting
from alm.with_profits.valuation.guaranteed import Promised, promised
from alm.with_profits.valuation.keys import Capital, Stress
from alm.with_profits.valuation.market import Market
from alm.with_profits.valuation.revaluation import Packed, Revaluer

SAMPLE = 512
"""So many scenarios decide which classes a life shock costs money in, and screen the mixes."""
BASE = "base"

_NOTHING = 1e-12

Struck = tuple[tuple[str, tuple[int, ...]], ...]
"""Each life shock that costs money somewhere, with the classes in which it does."""


class Runs(NamedTuple):
    """The valuations behind one SCR, the first of which is unshocked."""

    shocks: dict[str, Shock]
    packed: Packed
    promised: list[Promised]


class Assessed(NamedTuple):
    """A mix's figures in money, under names such as `scr`, `net.equity` and `loss.mass_lapse`."""

    figures: dict[str, Estimate]
    worst: Worst
    runs: Runs


class Linearised(NamedTuple):
    """The same figures for each unit of opening liability, with their gradients in the decisions."""

    values: dict[str, float]
    gradients: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Assessment:
    """The standard formula for one fund, as it stands today or after a stress."""

    keys: Capital
    setting: Setting
    market: Market
    revaluer: Revaluer
    stressed: tuple[Shock, Curve] | None = None
    """The fund and the curve after a stress."""
    _kept: dict[Any, Any] = field(default_factory=dict, init=False)

    def assess(self, decisions: Array, counted: Worst | None = None) -> Assessed:
        """The figures, with their standard errors. By default the worst shocks are `counted`."""
        runs, unit = self.runs(self.classes_struck(decisions)), self.revaluer.model.run_off.unit
        if self._kept.get("last", [b""])[0] != decisions.tobytes():
            self._kept["last"] = decisions.tobytes(), self.revaluer.run(runs.packed, decisions)
        found, estimator = self._kept["last"][1], Estimator(self.market.stream.sampling)
        inputs = [estimator.mean_of_batches(totals, found.scenarios) for totals in found.totals]
        inputs += [self.market.guaranteed(flows) for flows in runs.promised]
        counted = counted or _worst(runs, found.means)
        names, values, slopes, _ = self._formula(runs, counted, found.means, decisions)
        sizes = [1.0 if name == "solvency_ratio" else unit for name in names]
        figures = combined(values * sizes, slopes * np.array(sizes)[:, None], inputs)
        return Assessed(dict(zip(names, figures, strict=True)), counted, runs)

    def policies_loss(self, assessed: Assessed, decisions: Array) -> tuple[Estimate, Estimate]:
        """The gross and net loss under the interest shock that counts, if no asset's price moved."""
        runs, unit = assessed.runs, self.revaluer.model.run_off.unit
        position = list(runs.shocks).index(assessed.worst.interest)
        before, after = (self.market.guaranteed(runs.promised[i]) for i in (0, position))
        shock = runs.shocks[assessed.worst.interest]._replace(falls=self._start.falls)
        found = self.revaluer.run(self.revaluer.pack([self._start, shock]), decisions)
        lost = unit * (found.totals[0] - found.totals[1])
        net = Estimator(self.market.stream.sampling).mean_of_batches(lost, found.scenarios)
        return (after - before).times(unit), net

    def linearised(
        self,
        decisions: Array,
        runs: Runs,
        counted: Worst,
        smoothing: float = 0.0,
        most: int | None = None,
    ) -> Linearised:
        """The figures and their gradients through every shock, on all scenarios or the first `most`."""
        found = self.revaluer.run(runs.packed, decisions, True, most)
        names, values, slopes, direct = self._formula(
            runs, counted, found.means, decisions, smoothing
        )
        gradients = slopes[:, : len(runs.shocks)] @ found.gradients + direct
        return Linearised(*(dict(zip(names, x, strict=True)) for x in (values.tolist(), gradients)))

    def rough(self, decisions: Array, runs: Runs) -> tuple[float, Worst]:
        """The solvency ratio on the first few scenarios, and the shocks that count there."""
        means = self.revaluer.run(runs.packed, decisions, most=SAMPLE).means
        names, values, *_ = self._formula(runs, counted := _worst(runs, means), means, decisions)
        return float(values[names.index("solvency_ratio")]), counted

    def after(self, stress: Stress, decisions: Array) -> "Assessment":
        """The fund once a stress has struck this mix."""
        model, (holdings, today, _) = self.revaluer.model, self.setting
        curve = today.replace(credit_adjustment=today.credit_adjustment - stress.rates)
        moved = self._on_curve(self._start, curve.zero_rate)
        own = np.array([stress.fall.get(name, 0.0) for name in self.market.stream.assets])
        kept = (1 - own) * (1 - moved.falls) * (1 - spread_falls(holdings, curve, stress.spreads))
        opening = struck(
            model.equations,
            moved.opening,
            list(decisions),
            model.calendars[0],
            list(1 - kept),
            EXACT,
        )
        keys = self.keys
        if stress.symmetric_adjustment is not None:
            keys = keys.replace(symmetric_adjustment=stress.symmetric_adjustment)
        start = self._start._replace(opening=opening, factors=moved.factors)
        return replace(self, keys=keys, stressed=(start, curve))

    def classes_struck(self, decisions: Array) -> Struck:
        """Where each life shock costs shareholders money, when it strikes one class alone."""
        if "trials" not in self._kept:
            classes = range(self.revaluer.model.equations.classes)
            pairs = [(name, index) for name in self._life for index in classes]
            shocks = (self._life_shock(name, (index,)) for name, index in pairs)
            self._kept["trials"] = pairs, self.revaluer.pack([self._start, *shocks])
        pairs, packed = self._kept["trials"]
        before, *after = self.revaluer.run(packed, decisions, most=SAMPLE).means
        found: dict[str, tuple[int, ...]] = {}
        for (name, index), value in zip(pairs, after, strict=True):
            if before - value > _NOTHING:
                found[name] = (*found.get(name, ()), index)
        return tuple(found.items())

    def runs(self, classes: Struck) -> Runs:
        """The valuations that are needed when the life shocks strike these classes."""
        if classes not in self._kept:
            shocks = {BASE: self._start} | self._market_shocks
            shocks |= {name: self._life_shock(name, struck) for name, struck in classes}
            every = list(shocks.values())
            flows = promised(self.revaluer.model, every)
            self._kept[classes] = Runs(shocks, self.revaluer.pack(every), flows)
        runs: Runs = self._kept[classes]
        return runs

    @cached_property
    def rules(self) -> Rules:
        """The regime's figures."""
        return rules_of(self.keys)

    @cached_property
    def _start(self) -> Shock:
        return self.stressed[0] if self.stressed else no_shock(self.revaluer.model)

    @property
    def _curve(self) -> Curve:
        return self.stressed[1] if self.stressed else self.setting.curve

    def _on_curve(self, fund: Shock, rates: Any) -> Shock:
        holdings, own, benchmark = self.setting
        return fund._replace(
            falls=interest_falls(holdings, self._curve.zero_rate, rates),
            factors=curve_factors(own.zero_rate, rates, len(fund.factors), benchmark),
        )

    @cached_property
    def _market_shocks(self) -> dict[str, Shock]:
        with reading_once():
            curves = shocked_curves(self.rules, self._curve)
            shocks = {name: self._on_curve(self._start, rates) for name, rates in curves.items()}
        for name, falls in price_falls(self.rules, self.setting.holdings, self._curve).items():
            shocks[name] = self._start._replace(falls=falls)
        return shocks

    @cached_property
    def _life(self) -> dict[str, Array]:
        """The run-off under each life shock that has something to change."""
        fund, shocks = self.revaluer.model.fund, life_shocks(self.rules.life)
        if not fund.expenses:
            del shocks["expense"]
        found = run_offs(fund, len(self._start.factors), *shocks.values())
        return {name: as_array(each) for name, each in zip(shocks, found, strict=True)}

    def _life_shock(self, name: str, classes: tuple[int, ...]) -> Shock:
        opening, policies = self._start.opening, self._start.policies.copy()
        policies[:, classes] = self._life[name][:, classes]
        if name == "mass_lapse":
            leaving = self.rules.life.mass_lapse * np.isin(range(policies.shape[1]), classes)
            opening = after_mass_lapse(self.revaluer.model.equations, opening, leaving.tolist())
        return self._start._replace(opening=opening, policies=policies)

    def _formula(
        self, runs: Runs, counted: Worst, means: Array, decisions: Array, smoothing: float = 0.0
    ) -> tuple[list[str], Array, Array, Array]:
        """The figures' names and values; and their slopes in each run's two values, and in the decisions."""
        key, size = (*runs.shocks, counted, smoothing), len(runs.shocks)
        with machine.SYMBOLS:
            if key not in self._kept:
                inputs, point = casadi.SX.sym("v", 2 * size), casadi.SX.sym("x", len(decisions))
                ops = trace.SmoothSymbolic(smoothing) if smoothing else trace.Symbolic()
                parts = casadi.vertsplit(inputs)
                values, flows = (
                    dict(zip(runs.shocks, x, strict=True)) for x in (parts[:size], parts[size:])
                )
                figures = self._figures(runs, counted, values, flows, casadi.vertsplit(point), ops)
                column = casadi.vertcat(*figures.values())
                outputs = [column, casadi.jacobian(column, inputs), casadi.jacobian(column, point)]
                self._kept[key] = (
                    list(figures),
                    casadi.Function("capital", [inputs, point], outputs),
                )
            names, function = self._kept[key]
            given = np.append(means, [flows.value for flows in runs.promised])
            values, slopes, direct = (x.full() for x in function(given, decisions))
        return names, values[:, 0], slopes, direct

    def _figures(
        self,
        runs: Runs,
        counted: Worst,
        values: Mapping[str, Value],
        guaranteed: Mapping[str, Value],
        decisions: list[Value],
        ops: ModelOps,
    ) -> dict[str, Value]:
        """Every figure, from each run's value to shareholders and its guaranteed benefits."""
        model, opening = self.revaluer.model, self._start.opening
        assets, gross, net = opening.position.assets, {}, {}
        for name, shock in runs.shocks.items():
            left, falls = opening, shock.falls.tolist()
            if any(falls):
                left = struck(model.equations, opening, decisions, model.calendars[0], falls, ops)
            gross[name] = assets - left.position.assets + guaranteed[name] - guaranteed[BASE]
            net[name] = values[BASE] - values[name]
        best_estimate = assets - values[BASE]
        book = self._provisions(runs.promised[0], guaranteed[BASE], best_estimate)
        sides = {"gross": gross, "net": net}
        both = {side: formula.modules(self.rules, x, counted, ops) for side, x in sides.items()}
        figures = formula.requirement(self.rules, both["gross"], both["net"], book, ops)
        own_funds = values[BASE] - figures["risk_margin"]
        figures |= {"assets": assets, "best_estimate": best_estimate, "own_funds": own_funds}
        figures["solvency_ratio"] = own_funds / ops.maximum(figures["scr"], _NOTHING)
        for side, modules in both.items():
            figures |= {f"{side}.{risk}": x for risk, x in modules.items()}
            figures |= {f"{side}_loss.{name}": x for name, x in sides[side].items() if name != BASE}
        return figures

    def _provisions(self, flows: Promised, guaranteed: Value, best_estimate: Value) -> Provisions:
        model, keys = self.revaluer.model, self.keys
        unit, due = model.run_off.unit, sum(x.premiums for x in model.run_off.years[0])
        premiums = due if keys.premiums is None else keys.premiums / unit
        earlier = premiums if keys.earlier_premiums is None else keys.earlier_premiums / unit
        # Capital runs off with the value of the guaranteed outgo still to come. Premiums are not
        # taken off that, since what is left could be next to nothing or negative.
        to_come = flows.at_end[::-1].cumsum()[::-1] / np.append(1, flows.discounts[:-1])
        factor = formula.risk_margin(self.rules.risk_margin, to_come / to_come[0], flows.discounts)
        return Provisions(guaranteed, best_estimate - guaranteed, premiums, earlier, factor)


def _worst(runs: Runs, means: Array) -> Worst:
    return formula.worst(dict(zip(runs.shocks, (means[0] - means).tolist(), strict=True)))
