"""A fund under the standard formula: from its revaluations to its capital, with errors and gradients."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from alm.arithmetic import EXACT, ModelOps, Smooth, Value, with_slopes
from alm.estimates import Estimate, combined
from alm.regulation import formula
from alm.regulation.formula import Owners, Provisions, Worst
from alm.regulation.regime import Rules, rules_of
from alm.spec import Array
from alm.with_profits.valuation.basis import CapitalBasis
from alm.with_profits.valuation.keys import Capital, Stress
from alm.with_profits.valuation.moves import Moves
from alm.with_profits.valuation.revaluations import BASE, Revaluations, Shocks
from alm.with_profits.valuation.scenarios import Promised
from alm.with_profits.valuation.spread_risk import losses_once_traded
from alm.with_profits.valuation.start import Start
from alm.with_profits.valuation.valuer import (
    PARTS,
    Revalued,
    Valuer,
    discretionary_benefits,
    estimated_benefits,
)

_ADJUSTMENTS = ("symmetric_adjustment", "volatility_adjustment")
_NO_SLOPE = 1e-7


class Assessed(NamedTuple):
    """A mix's figures in money, under names such as `scr`, `net.equity` and `net_loss.mass_lapse`."""

    figures: dict[str, Estimate]
    worst: Worst
    revaluations: Revaluations


class Linearised(NamedTuple):
    """Some of those figures for each unit of opening liability, with their gradients in the decisions."""

    values: dict[str, float]
    gradients: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Assessment:
    """The standard formula for one fund: today, after a stress, or in the states of a later year."""

    keys: Capital
    basis: CapitalBasis
    valuer: Valuer
    start: Start
    _revalued: dict[tuple[Revaluations, bytes], Revalued] = field(default_factory=dict, init=False)

    @cached_property
    def rules(self) -> Rules:
        """The regime's figures."""
        return rules_of(self.keys)

    @cached_property
    def shocks(self) -> Shocks:
        """The formula's shocks to this fund."""
        moves = Moves(self.basis, self.valuer, self.start, self.keys.volatility_adjustment)
        return Shocks(self.rules, moves)

    @cached_property
    def sample(self) -> "Assessment":
        """The same on the valuation's first scenarios."""
        return (
            self if self.valuer.sample is self.valuer else replace(self, valuer=self.valuer.sample)
        )

    def assess(self, decisions: Array, counted: Worst | None = None) -> Assessed:
        """The figures of a fund in one state. By default the worst shocks are `counted`."""
        (assessed,) = self.assess_all(decisions, counted)
        return assessed

    def assess_all(self, decisions: Array, counted: Worst | None = None) -> list[Assessed]:
        """Each state's figures, with their standard errors."""
        needed = self.shocks.revaluations(decisions)
        found, count, assessed = self._revalue(needed, decisions), len(needed.shocks), []
        counted = counted or self._worst(
            needed, *map(needed.by_shock, found.means), decisions[:, None]
        )
        names, values, slopes = self._with_slopes(needed, counted, found, decisions, EXACT)
        sizes = np.where(np.array(names) == "solvency_ratio", 1.0, self.valuer.policies.unit)
        for state in range(len(self.start.curves)):
            runs = range(state * count, (state + 1) * count)
            inputs = [self.valuer.estimate(found, part, run) for part in PARTS for run in runs]
            steepness = slopes[:, : len(inputs), state] * sizes[:, None]
            figures = dict(
                zip(names, combined(values[:, state] * sizes, steepness, inputs), strict=True)
            )
            assessed.append(Assessed(figures, counted.at(state), needed))
        return assessed

    def policies_loss(self, assessed: Assessed, decisions: Array) -> tuple[Estimate, Estimate]:
        """The gross and net loss under the interest shock that counts, if no asset's price moved."""
        valuer, moves = self.valuer, self.shocks.moves
        shock = moves.to_curves(self.shocks.curves[assessed.worst.interest], prices_move=False)
        runs = valuer.runs(self.start.state, [moves.unshocked, shock])
        found = valuer.revalue(runs, valuer.promised(runs), decisions)
        assets = Estimate(float(np.squeeze(self.start.state.position.assets)))
        before, after = ([valuer.estimate(found, part, run) for part in PARTS] for run in (0, 1))
        net = before[0] - after[0]
        absorbed = [estimated_benefits(assets - value, *rest) for value, *rest in (before, after)]
        gross = net + absorbed[0] - absorbed[1]
        return gross.times(valuer.policies.unit), net.times(valuer.policies.unit)

    def linearised(
        self,
        decisions: Array,
        needed: Revaluations,
        counted: Worst,
        wanted: Collection[str],
        smoothing: float = 0.0,
    ) -> Linearised:
        """The `wanted` figures and their gradients."""
        revalue = partial(self.valuer.revalue, promised=needed.promised, decisions=decisions)
        found, ops = (
            revalue(needed.runs, gradient_of=PARTS[0]),
            Smooth(smoothing) if smoothing else EXACT,
        )
        names, values, slopes = self._with_slopes(needed, counted, found, decisions, ops)
        rows = [row for row, name in enumerate(names) if name in wanted]
        *through, gradients = np.split(
            slopes[rows, :, 0], len(needed.shocks) * np.arange(1, 4), axis=1
        )
        gradients = gradients + through[0] @ found.gradients
        # The split of the best estimate seldom moves the SCR, so its gradients are found only then.
        for part, slope in zip(PARTS[1:], through[1:], strict=True):
            matters = abs(slope).max(axis=0) > _NO_SLOPE
            if matters.any() and not (part == "guaranteed" and self.valuer.knows_guaranteed_flows):
                runs = needed.runs._replace(rows=needed.runs.rows[matters])
                gradients += slope[:, matters] @ revalue(runs, gradient_of=part).gradients
        names = [names[row] for row in rows]
        return Linearised(
            *(dict(zip(names, x, strict=True)) for x in (values[rows, 0].tolist(), gradients))
        )

    def ratios(
        self, points: Array, needed: Revaluations, counted: Worst | None = None
    ) -> tuple[Array, Worst]:
        """The ratio of each row of decisions under the same shocks, and the shocks that count."""
        means = self._revalue(needed, points).means
        inputs = [*map(needed.by_shock, means), np.atleast_2d(points).T]
        counted = counted or self._worst(needed, *inputs)
        return self._figures(needed, counted, EXACT, *inputs)["solvency_ratio"], counted

    def after(self, stress: Stress, decisions: Array) -> "Assessment":
        """The fund once a stress has struck this mix."""
        moves, keys = self.shocks.moves, self.keys
        (state, curve), lost = moves.stressed(stress, decisions), None
        if state.ledger and (spread := self.shocks.market.get("spread")):
            lost = losses_once_traded(spread, moves, decisions)
        given = {name: getattr(stress, name) for name in _ADJUSTMENTS}
        keys = keys.model_copy(update={name: x for name, x in given.items() if x is not None})
        return replace(self, keys=keys, start=Start(self.start.year, state, [curve], lost))

    def _revalue(self, needed: Revaluations, decisions: Array) -> Revalued:
        if (key := (needed, decisions.tobytes())) not in self._revalued:
            self._revalued[key] = self.valuer.revalue(needed.runs, needed.promised, decisions)
        return self._revalued[key]

    def _with_slopes(
        self, needed: Revaluations, counted: Worst, found: Revalued, decisions: Array, ops: ModelOps
    ) -> tuple[list[str], Array, Array]:
        """The figures' names, their values by state, and their slopes in each of `_figures`' inputs."""
        figures = partial(self._figures, needed, counted, ops)
        return with_slopes(figures, *map(needed.by_shock, found.means), decisions[:, None])

    def _worst(self, needed: Revaluations, *inputs: Array) -> Worst:
        losses, _, _ = self._losses(needed, EXACT, *inputs)
        return formula.worst(losses["gross"], losses["net"])

    def _losses(
        self, needed: Revaluations, ops: ModelOps, *inputs: Array
    ) -> tuple[dict[str, dict[str, Value]], Value, Value]:
        """The gross and net loss under each shock; the best estimate; and its discretionary part."""
        shareholders, guaranteed, bonuses, decisions = inputs
        falls = np.stack(np.broadcast_arrays(*(x.falls.T for x in needed.shocks.values())), axis=1)
        falls = np.expand_dims(falls, tuple(range(2, shareholders.ndim)))
        shocked = self.shocks.moves.after(falls, decisions, ops)
        best_estimate = shocked.position.assets + shocked.pv_trading_costs - shareholders
        discretionary = discretionary_benefits(best_estimate, guaranteed, bonuses)
        net = shareholders[0] - shareholders
        sides = {"gross": net + discretionary[0] - discretionary, "net": net}
        losses = {side: dict(zip(needed.shocks, x, strict=True)) for side, x in sides.items()}
        return losses, best_estimate[0], discretionary[0]

    def _figures(
        self, needed: Revaluations, counted: Worst, ops: ModelOps, *inputs: Array
    ) -> dict[str, Value]:
        """Every figure, from the `PARTS` of the valuation under each shock, and then the decisions."""
        losses, best_estimate, discretionary = self._losses(needed, ops, *inputs)
        (assets, equity, _), shareholders = self.start.state.position, inputs[0][0]
        keys, unit = self.keys, self.valuer.policies.unit
        given = {name: x / unit for name in formula.GIVEN if (x := getattr(keys, name))}
        both = {
            side: formula.modules(self.rules, x | given, counted, ops) for side, x in losses.items()
        }
        book = self._provisions(needed, best_estimate, discretionary)
        free, tax = self.valuer.model.fund.opening.free_assets / unit, keys.tax
        owners = Owners(shareholders + free, equity + free, tax.rate, tax.recoverable / unit)
        figures = formula.requirement(self.rules, both["gross"], both["net"], book, owners, ops)
        figures |= {"assets": assets + free, "best_estimate": best_estimate}
        leads = formula.interest_leads(losses["gross"], losses["net"])
        figures |= {f"lead.{name}": x for name, x in leads.items()}
        for side, modules in both.items():
            figures |= {f"{side}.{risk}": x for risk, x in modules.items()}
            figures |= {
                f"{side}_loss.{name}": x for name, x in losses[side].items() if name != BASE
            }
        return figures

    def _provisions(
        self, needed: Revaluations, best_estimate: Value, discretionary: Value
    ) -> Provisions:
        keys, unit, (year, state, *_) = self.keys, self.valuer.policies.unit, self.start
        known = self.valuer.model.calendars[year].cohorts
        due = sum(
            x.premiums * state.position.cohorts[number].staying for number, x in known.items()
        )
        premiums = due if keys.premiums is None else keys.premiums / unit
        earlier = premiums if keys.earlier_premiums is None else keys.earlier_premiums / unit
        flows = Promised(*np.stack(needed.promised[:: len(needed.shocks)], axis=1))
        # Capital runs off with the value of the guaranteed outgo still to come. Premiums are not
        # taken off that, since what is left could be next to nothing or negative.
        to_come = flows.at_end[:, ::-1].cumsum(axis=1)[:, ::-1]
        to_come[:, 1:] /= flows.discounts[:, :-1]
        discounts = flows.discounts * self.shocks.moves.adjustment_growth
        factor = formula.risk_margin(self.rules.risk_margin, to_come / to_come[:, :1], discounts)
        return Provisions(best_estimate - discretionary, discretionary, premiums, earlier, factor)
