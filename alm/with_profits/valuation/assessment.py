"""A fund under the standard formula: each shock is a full revaluation on the same scenarios."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alm.arithmetic import EXACT, ModelOps, Smooth, Value, with_slopes
from alm.estimates import Estimate, Estimator, combined
from alm.files.reading import reading_once
from alm.regulation import formula
from alm.regulation.formula import Provisions, Worst
from alm.regulation.life import Experience, life_shocks
from alm.regulation.market import (
    ZeroRates,
    interest_falls,
    price_falls,
    shocked_curves,
    spread_falls,
)
from alm.regulation.regime import Rules, rules_of
from alm.spec import Array
from alm.with_profits.accounts import State
from alm.with_profits.kernel.layout import Runs
from alm.with_profits.valuation.basis import CapitalBasis
from alm.with_profits.valuation.keys import Capital, Stress
from alm.with_profits.valuation.scenarios import Promised
from alm.with_profits.valuation.start import Shock, Start, curve_factors
from alm.with_profits.valuation.valuer import Revalued, Valuer

SAMPLE = 512
"""So many scenarios decide which cohorts a life shock costs money in, and screen the mixes."""
BASE = "base"

_NOTHING = 1e-12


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

    def worst(self, means: Array) -> Worst:
        """The shocks that count, given the value to shareholders in each run."""
        values = self.by_shock(means)
        return formula.worst(dict(zip(self.shocks, values[0] - values, strict=True)))


class Assessed(NamedTuple):
    """A mix's figures in money, under names such as `scr`, `net.equity` and `net_loss.mass_lapse`."""

    figures: dict[str, Estimate]
    worst: Worst
    revaluations: Revaluations


class Linearised(NamedTuple):
    """The same figures for each unit of opening liability, with their gradients in the decisions."""

    values: dict[str, float]
    gradients: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Assessment:
    """The standard formula for one fund: today, after a stress, or in the states of a later year."""

    keys: Capital
    basis: CapitalBasis
    valuer: Valuer
    start: Start
    _revaluations: dict[bytes, Revaluations] = field(default_factory=dict, init=False)
    _revalued: dict[bytes, tuple[Revaluations, Revalued]] = field(default_factory=dict, init=False)

    def assess(self, decisions: Array, counted: Worst | None = None) -> Assessed:
        """The figures of a fund in one state. By default the worst shocks are `counted`."""
        (assessed,) = self.assess_all(decisions, counted)
        return assessed

    def assess_all(self, decisions: Array, counted: Worst | None = None) -> list[Assessed]:
        """Each state's figures, with their standard errors."""
        if (key := decisions.tobytes()) not in self._revalued:
            needed = self.revaluations(decisions)
            self._revalued[key] = needed, self.valuer.revalue(needed.runs, decisions)
        needed, found = self._revalued[key]
        scenarios, counted = self.valuer.scenarios, counted or needed.worst(found.means)
        names, values, slopes = self._with_slopes(needed, counted, found.means, decisions, EXACT)
        sizes = np.where(np.array(names) == "solvency_ratio", 1.0, self.valuer.policies.unit)
        estimator, count, assessed = Estimator(scenarios.stream.sampling), len(needed.shocks), []
        for state in range(len(self.start.curves)):
            own = slice(state * count, (state + 1) * count)
            inputs = [estimator.mean_of_batches(x, found.scenarios) for x in found.totals[own]]
            inputs += [scenarios.guaranteed(flows) for flows in needed.promised[own]]
            steepness = slopes[:, : len(inputs), state] * sizes[:, None]
            figures = combined(values[:, state] * sizes, steepness, inputs)
            assessed.append(
                Assessed(dict(zip(names, figures, strict=True)), counted.at(state), needed)
            )
        return assessed

    def policies_loss(self, assessed: Assessed, decisions: Array) -> tuple[Estimate, Estimate]:
        """The gross and net loss under the interest shock that counts, if no asset's price moved."""
        needed, unit, scenarios = (
            assessed.revaluations,
            self.valuer.policies.unit,
            self.valuer.scenarios,
        )
        position = list(needed.shocks).index(assessed.worst.interest)
        before, after = (scenarios.guaranteed(needed.promised[i]) for i in (0, position))
        shock = needed.shocks[assessed.worst.interest]._replace(falls=self._unshocked.falls)
        runs = self.valuer.runs(self.start.state, [self._unshocked, shock])
        found = self.valuer.revalue(runs, decisions)
        lost = unit * (found.totals[0] - found.totals[1])
        net = Estimator(scenarios.stream.sampling).mean_of_batches(lost, found.scenarios)
        return (after - before).times(unit), net

    def linearised(
        self,
        decisions: Array,
        needed: Revaluations,
        counted: Worst,
        smoothing: float = 0.0,
        most: int | None = None,
    ) -> Linearised:
        """The figures and their gradients through every shock, on all scenarios or the first `most`."""
        found = self.valuer.revalue(needed.runs, decisions, True, most)
        ops = Smooth(smoothing) if smoothing else EXACT
        names, values, slopes = self._with_slopes(needed, counted, found.means, decisions, ops)
        through, direct = slopes[:, : len(needed.shocks), 0], slopes[:, -len(decisions) :, 0]
        rows = values[:, 0].tolist(), through @ found.gradients + direct
        return Linearised(*(dict(zip(names, x, strict=True)) for x in rows))

    def rough(self, points: Array, needed: Revaluations) -> tuple[Array, Worst]:
        """The solvency ratio of each row of decisions on a sample, and the shocks that count."""
        means = self.valuer.revalue(needed.runs, points, most=SAMPLE).means
        counted, guaranteed = needed.worst(means), _values(needed)
        figures = self._figures(
            needed, counted, EXACT, needed.by_shock(means), guaranteed, points.T
        )
        return figures["solvency_ratio"], counted

    def after(self, stress: Stress, decisions: Array) -> "Assessment":
        """The fund once a stress has struck this mix."""
        (today,), holdings, keys = self.start.curves, self.basis.holdings, self.keys
        curve = today.replace(credit_adjustment=today.credit_adjustment - stress.rates)
        kept = 1 - np.array([stress.fall.get(x, 0.0) for x in self.valuer.scenarios.stream.assets])
        kept *= 1 - interest_falls(holdings, today.zero_rate, curve.zero_rate)
        kept *= 1 - spread_falls(holdings, curve, stress.spreads)
        state = self._after_falls(decisions, 1 - kept, EXACT)
        if stress.symmetric_adjustment is not None:
            keys = keys.replace(symmetric_adjustment=stress.symmetric_adjustment)
        return replace(self, keys=keys, start=Start(self.start.year, state, [curve]))

    def revaluations(self, decisions: Array) -> Revaluations:
        """What the formula needs for this mix. It is one object while the same policies are shocked."""
        adverse = self.adverse_life_shocks(decisions)
        if (key := np.packbits(list(adverse.values())).tobytes()) not in self._revaluations:
            shocks = {BASE: self._unshocked} | self._market_shocks
            shocks |= {name: self._life_shock(name, x) for name, x in adverse.items() if x.any()}
            runs = self.valuer.runs(self.start.state, list(shocks.values()))
            self._revaluations[key] = Revaluations(shocks, runs, self.valuer.promised(runs))
        return self._revaluations[key]

    def adverse_life_shocks(self, decisions: Array) -> dict[str, np.ndarray]:
        """Whether each life shock costs shareholders money, by state and model point."""
        policies = self.valuer.policies
        cohort = policies.kinds.cohort[policies.kind]
        alone = np.arange(len(policies.guarantees))[:, None] == cohort
        shocks = [self._life_shock(name, x[None]) for name in self._life for x in alone]
        runs = self.valuer.runs(self.start.state, [self._unshocked, *shocks])
        means = self.valuer.revalue(runs, decisions, most=SAMPLE).means.reshape(-1, 1 + len(shocks))
        lost = (means[:, :1] - means[:, 1:]).reshape(len(means), len(self._life), -1)
        return {name: lost[:, i, cohort] > _NOTHING for i, name in enumerate(self._life)}

    @cached_property
    def rules(self) -> Rules:
        """The regime's figures."""
        return rules_of(self.keys)

    @cached_property
    def _unshocked(self) -> Shock:
        return self._on_curves([curve.zero_rate for curve in self.start.curves])

    def _on_curves(self, rates: list[ZeroRates]) -> Shock:
        (holdings, own, benchmark), years = self.basis, self.valuer.policies.years
        pairs = zip(self.start.curves, rates, strict=True)
        return self.valuer.no_shock._replace(
            falls=np.array([interest_falls(holdings, old.zero_rate, new) for old, new in pairs]),
            factors=np.array([curve_factors(own.zero_rate, x, years, benchmark) for x in rates]),
        )

    @cached_property
    def _market_shocks(self) -> dict[str, Shock]:
        with reading_once():
            curves = [shocked_curves(self.rules, curve) for curve in self.start.curves]
            shocks = {name: self._on_curves([x[name] for x in curves]) for name in curves[0]}
        falls = [price_falls(self.rules, self.basis.holdings, x) for x in self.start.curves]
        for name in falls[0]:
            shocks[name] = self._unshocked._replace(falls=np.array([x[name] for x in falls]))
        return shocks

    @cached_property
    def _life(self) -> dict[str, Experience]:
        """The life shocks that have something to change."""
        shocks = life_shocks(self.rules.life)
        if not self.valuer.model.fund.expenses:
            del shocks["expense"]
        return shocks

    def _life_shock(self, name: str, chosen: np.ndarray) -> Shock:
        run_offs = [self.valuer.policies.shocked(self._life[name], x) for x in chosen]
        return self._unshocked._replace(run_offs=np.array(run_offs))

    def _after_falls(self, decisions: Array, falls: Array, ops: ModelOps) -> State:
        model, (year, state, _) = self.valuer.model, self.start
        calendar = model.calendars[year]
        return model.equations.after_asset_shock(state, list(decisions), list(falls), calendar, ops)

    def _with_slopes(
        self, needed: Revaluations, counted: Worst, means: Array, decisions: Array, ops: ModelOps
    ) -> tuple[list[str], Array, Array]:
        """The figures' names, their values by state, and their slopes in each of `_figures`' inputs."""

        def figures(*inputs: Array) -> dict[str, Value]:
            return self._figures(needed, counted, ops, *inputs)

        return with_slopes(figures, needed.by_shock(means), _values(needed), decisions[:, None])

    def _figures(
        self,
        needed: Revaluations,
        counted: Worst,
        ops: ModelOps,
        values: Array,
        guaranteed: Array,
        decisions: Array,
    ) -> dict[str, Value]:
        """Every figure, from the value to shareholders and the guaranteed benefits under each shock."""
        assets, gross, net = self.start.state.position.assets, {}, {}
        for place, (name, shock) in enumerate(needed.shocks.items()):
            left = assets
            if shock.falls.any():
                left = self._after_falls(decisions, shock.falls.T, ops).position.assets
            gross[name] = assets - left + guaranteed[place] - guaranteed[0]
            net[name] = values[0] - values[place]
        best_estimate = assets - values[0]
        book = self._provisions(needed, guaranteed[0], best_estimate)
        sides = {"gross": gross, "net": net}
        both = {side: formula.modules(self.rules, x, counted, ops) for side, x in sides.items()}
        figures = formula.requirement(self.rules, both["gross"], both["net"], book, ops)
        own_funds = values[0] - figures["risk_margin"]
        figures |= {"assets": assets, "best_estimate": best_estimate, "own_funds": own_funds}
        figures["solvency_ratio"] = own_funds / ops.maximum(figures["scr"], _NOTHING)
        for side, modules in both.items():
            figures |= {f"{side}.{risk}": x for risk, x in modules.items()}
            figures |= {f"{side}_loss.{name}": x for name, x in sides[side].items() if name != BASE}
        return figures

    def _provisions(
        self, needed: Revaluations, guaranteed: Value, best_estimate: Value
    ) -> Provisions:
        keys, unit, (year, state, _) = self.keys, self.valuer.policies.unit, self.start
        calendar = self.valuer.model.calendars[year]
        due = sum(
            x.premiums * state.position.cohorts[i].staying for i, x in calendar.cohorts.items()
        )
        premiums = due if keys.premiums is None else keys.premiums / unit
        earlier = premiums if keys.earlier_premiums is None else keys.earlier_premiums / unit
        flows = Promised(*np.stack(needed.promised[:: len(needed.shocks)], axis=1))
        # Capital runs off with the value of the guaranteed outgo still to come. Premiums are not
        # taken off that, since what is left could be next to nothing or negative.
        to_come = flows.at_end[:, ::-1].cumsum(axis=1)[:, ::-1]
        to_come[:, 1:] /= flows.discounts[:, :-1]
        capital = to_come / to_come[:, :1]
        factor = formula.risk_margin(self.rules.risk_margin, capital, flows.discounts)
        return Provisions(guaranteed, best_estimate - guaranteed, premiums, earlier, factor)


def _values(needed: Revaluations) -> Array:
    return needed.by_shock(np.array([flows.value for flows in needed.promised]))
