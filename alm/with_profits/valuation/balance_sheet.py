"""Values a fund's policies, and its shareholders' interest, on risk-neutral scenarios."""

from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from alm import machine
from alm.arithmetic import Ops, Value
from alm.errors import InputError, SolverError, require_known
from alm.estimates import Estimate, Estimator, Sampling, batch_totals, columns
from alm.progress import track
from alm.scenarios import HullWhite, ScenarioSet
from alm.scenarios.hull_white import certain, risk_neutral
from alm.scenarios.martingale import deflators, not_risk_neutral
from alm.scenarios.paths import Paths
from alm.scenarios.set import adopt, paths_of
from alm.scenarios.shocks import without_shocks
from alm.scenarios.sources import OptionalSourceKey
from alm.scenarios.stream import Source, Stream, stream_of
from alm.spec import Array, Count, Spec
from alm.with_profits.fund import Fund
from alm.with_profits.projection import Model, Projection, check_rates
from alm.with_profits.rules import BonusRule, Year

_DRAW = 2**30
"""Keeps the valuation's random numbers apart from those that choose and validate the mix."""
_LEAK = 3.3
"""So many standard errors are passed by chance about once in a thousand runs."""


class Valuation(Spec):
    """A market-consistent balance sheet for the mix."""

    count: Annotated[Count, Field(ge=2)] = 10_000
    """How many risk-neutral scenarios to draw from the study's Hull-White model."""
    sampling: Sampling = "antithetic"
    """How to draw them."""
    scenarios: OptionalSourceKey = None
    """In their place: any risk-neutral scenarios, such as `{ file = "vendor.csv" }`. They are
    deflated by their own `risk_free`."""


@dataclass(frozen=True, repr=False, eq=False)
class BalanceSheet:
    """What the assets, the policies and shareholders' interest are worth today, in money."""

    figures: dict[str, Estimate]
    """Each figure, under its column's name."""
    notes: tuple[str, ...]
    """Warnings."""
    _run_off: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """One row, with the standard errors."""
        return pd.DataFrame([columns(self.figures)])

    def run_off(self) -> pd.DataFrame:
        """By year: the liability with no more bonuses, and the present value of the net outgo."""
        return self._run_off.copy()

    def __repr__(self) -> str:
        return f"BalanceSheet\n{self.summary().iloc[0].to_string()}"


class _NoBonus(BonusRule):
    def regular_bonus(self, year: Year, ops: Ops) -> Value:
        return 0.0

    def exit_bonus(self, year: Year, bonus: Value) -> Value:
        return 0.0


class Market(NamedTuple):
    """Risk-neutral scenarios in years, and the one path on which all earns the forward rate."""

    stream: Stream
    forward: ScenarioSet
    deflators: Array | None
    """Those of every scenario, if the curve is only known from them."""


def market_for(
    keys: Valuation, source: Source, fund: Fund, assets: tuple[str, ...], years: int
) -> Market:
    """The scenarios to value on, once they are known to be fit for it."""
    place, source = "valuation", without_shocks(source)
    if keys.scenarios is not None:
        place, source = "valuation.scenarios", keys.scenarios
    elif isinstance(source, HullWhite):
        drawn = {"count": keys.count, "sampling": keys.sampling, "draw": source.draw + _DRAW}
        source = risk_neutral(source).model_copy(update=drawn)
    else:
        raise InputError(
            'valuation: only scenarios.model = "hull-white" can draw risk-neutral scenarios. Use '
            "that, or give some as valuation.scenarios."
        )
    try:
        stream = stream_of(source, years).cut(years, 1)
        require_known("the fund needs every asset of [scenarios]", "asset", assets, stream.assets)
        if stream.assets != assets:
            order = [stream.assets.index(asset) for asset in assets]
            stream = stream.then(lambda x: x._replace(returns=x.returns[:, order]), assets=assets)
        if isinstance(source, HullWhite) and source.measure == "risk-neutral":
            path = stream_of(certain(source, assets), years).cut(years, 1).collect()
            return Market(stream, path[:1], None)
        scenarios = stream.collect()
        check_rates(fund, paths_of(scenarios))
        if fault := not_risk_neutral(scenarios):
            raise InputError(f"{fault} Real-world scenarios cannot value a guarantee.")
    except InputError as error:
        raise InputError(f"{place}: {str(error).removeprefix('scenarios: ')}") from None
    discounts = deflators(scenarios)
    return Market(stream_of(scenarios), _forward_path(scenarios, discounts), discounts)


def _forward_path(scenarios: ScenarioSet, discounts: Array) -> ScenarioSet:
    """The forward rates of the mean deflators, with the benchmark's mean under each date's measure."""
    discounts = np.vstack([np.ones(len(scenarios)), discounts])
    prices, yields = discounts.mean(axis=1, keepdims=True), paths_of(scenarios).benchmark
    forward = prices[:-1] / prices[1:] - 1
    benchmark = (
        None if yields is None else (yields * discounts).mean(axis=1, keepdims=True) / prices
    )
    returns = np.repeat(forward[:, None], len(scenarios.assets), axis=1)
    return adopt(Paths(returns, forward, benchmark), scenarios.assets, 1, "random")


def _guaranteed(model: Model, decisions: Array) -> tuple[Array, Array]:
    """With no bonus at all, on one path: each year's closing liability, and its net outgo's value.

    The outgo has a row for the premiums, at the year's start, and one for the rest, at its end.
    """
    equations = model.equations
    terms = equations.terms.replace(bonus=_NoBonus(), reserving="solvency", dynamic_lapse=None)
    objective = equations.objective.replace(wealth="surplus")
    bare = equations.replace(terms=terms, objective=objective, costly=False)
    states = list(
        replace(model, equations=bare, opening_mix=()).states(list(decisions), scenario=0)
    )
    liability = np.array([state.position.liability for state in states[1:]], dtype=float)
    outgo = np.diff([[-state.received for state in states], [state.spent for state in states]])
    outgo[1, -1] += liability[-1] / states[-1].cash
    return np.append(liability[:-1], 0), outgo


def _simulate(model: Model, decisions: Array, stream: Stream) -> tuple[Array, Array, Array]:
    """Each scenario's value to shareholders and its net outgo; and batch totals of each year's outgo."""
    from alm.with_profits.valuation.kernel import valuer

    machine.require_memory(100 * stream.count, f"valuation.count: {stream.count:,} scenarios")
    value = valuer(model, decisions)

    def run(index: int) -> tuple[Array, Array, Array]:
        shareholders, outgo = value(stream.block(index))
        return shareholders.copy(), outgo[-1].copy(), batch_totals(outgo, stream.sampling)

    blocks = list(track(machine.threaded(run, range(stream.blocks)), "Valuing", stream.blocks))
    shareholders, outgo = (np.concatenate([block[i] for block in blocks]) for i in (0, 1))
    if not (finite := np.isfinite(shareholders + outgo)).all():
        raise SolverError(
            f"The accounts are not finite in valuation scenario {finite.argmin() + 1}."
        )
    return shareholders, outgo, np.diff(sum(block[2] for block in blocks), axis=0, prepend=0)


def balance_sheet(mix: Projection, market: Market) -> BalanceSheet:
    """Value a fund that keeps to this mix."""
    equations = mix.model.equations.replace(valuing=True)
    model = replace(mix.model, equations=equations, scenarios=market.forward)
    unit, estimator = model.run_off.unit, Estimator(market.stream.sampling)
    shareholders, outgo, yearly = _simulate(model, mix.decisions, market.stream)
    liability, promised = _guaranteed(model, mix.decisions)
    guaranteed = Estimate(unit * float(promised.sum()))
    if (discounts := market.deflators) is not None:  # the curve itself then has an error
        ends = discounts / discounts.mean(axis=1, keepdims=True)
        starts = np.vstack([np.ones(ends.shape[1]), ends[:-1]])
        guaranteed = estimator.mean(unit * (promised[0] @ starts + promised[1] @ ends))
    assets = Estimate(unit * model.opening(0).position.assets)
    value = estimator.mean(unit * shareholders)
    _, intrinsic = equations.values(model.final(list(mix.decisions)))
    figures = {
        "assets": assets,
        "best_estimate": assets - value,
        "guaranteed_benefits": guaranteed,
        "discretionary_benefits": assets - value - guaranteed,
        "time_value": assets - value - Estimate(unit * float(intrinsic[0])),
        "shareholder_value": value,
        "leakage": estimator.mean(assets.value - unit * (shareholders + outgo)),
    }
    rows = (
        {"year": t + 1, "guaranteed_liability": unit * liability[t]}
        | {"guaranteed_outgo": unit * promised[:, t].sum()}
        | columns({"outgo": estimator.mean_of_batches(unit * totals, len(outgo))})
        for t, totals in enumerate(yearly)
    )
    return BalanceSheet(figures, _leak(figures["leakage"], assets.value), pd.DataFrame(rows))


def _leak(leakage: Estimate, assets: float) -> tuple[str, ...]:
    if abs(leakage.value) <= max(_LEAK * leakage.standard_error, 1e-9 * assets):
        return ()
    return (
        f"The valuation leaks {leakage.value:,.4g} ±{leakage.standard_error:,.2g}, or "
        f"{leakage.value / assets:.2%} of the assets, which is more than chance allows. The "
        "scenarios may not be risk-neutral, or may be too few for their tails.",
    )
