"""kind = "hedging"."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from pydantic import Field

from alm.applicability import OnlyIf
from alm.errors import require_known
from alm.notes import Note, remark, warning
from alm.optimise import Mix
from alm.optimise.mixing import Blend, blend_figures, strategy_bounds
from alm.scenarios.stream import fresh
from alm.spec import Count, Money, Name, Number, Spec, unit
from alm.studies import hedge_comparisons as compare
from alm.studies.kinds.guarantee_study import GuaranteeStudy, Strategies, idle_in_strategies
from alm.studies.kinds.mix import add_mix
from alm.studies.kinds.pricing import add_premiums
from alm.studies.outcome import Outcome
from alm.unit_linked import (
    Basis,
    Hedging,
    Naive,
    Price,
    Strategy,
    Tuning,
    price,
)
from alm.unit_linked.book import horizon
from alm.unit_linked.contract import is_plain_endowment
from alm.unit_linked.hedging.account import SATOR
from alm.unit_linked.hedging.simulation import Cash, Convention, cash_of, check_path, prepare
from alm.unit_linked.hedging.strategies import label
from alm.unit_linked.pricing.from_flows import BookPrice


class HedgingOptions(Spec):
    """Conventions, and what to report."""

    as_published: Convention | None = None
    """Repeat the slips of one of the two works, as their tables need."""
    premium_paid: Money | None = None
    """What the customer pays at each premium date. By default the premium that breaks even."""
    losses: tuple[Money, ...] = ()
    """Report the chance of losing more than each of these."""
    ledger: Count | None = None
    """Add the table `ledger` for this path, counting from 1."""
    profits: bool = False
    """Add the table `profits`, with a row for each path."""
    cash: Cash | None = None
    """Whose interest cash earns. By default a Hull-White model's, or else the basis's."""
    frontier: bool = True
    """With an optimal hedge among the strategies: add the table `frontier`, for a range of targets."""
    frontier_targets: tuple[Annotated[Number, unit("money")], ...] = ()
    """Those targets. By default seven, from a little below breaking even to well above."""


class StrategyMix(Mix):
    """The keys of a mix of the study's strategies."""

    baseline: tuple[Name, ...] = ()
    """Compare the best mix of all the strategies with the best of these, at equal mean profit."""


def _convention_applies(study: "HedgingStudy") -> bool:
    options, naive = study.hedging, any(isinstance(x, Naive) for x in study.strategies)
    uncharged = naive and options.premium_paid is None
    return options.as_published != SATOR or study.basis.transaction_cost > 0 or uncharged


class HedgingStudy(GuaranteeStudy):
    """Hedging strategies for an equity-linked guarantee, and their best mix."""

    main_table: ClassVar[str] = "strategies"
    compared: ClassVar[tuple[str, ...]] = (
        "mean", "sd", "q01", "q05", "tail_mean05", "transaction_costs", "premium", "guarantee_value",
        "present_value", "present_value_sd", "net_value",
        "present_value_q01", "present_value_q05", "present_value_tail_mean05",
    )  # fmt: skip

    kind: str = "hedging"
    basis: Basis
    strategies: Annotated[Strategies, Field(min_length=1)]
    hedging: Annotated[
        HedgingOptions,
        OnlyIf(
            _convention_applies,
            "it changes only trading costs and the naive strategy's premium",
            ("hedging.as_published",),
        ),
        OnlyIf(
            lambda x: compare.optimal_hedges(x.strategies),
            'no strategy has rule = "optimal"',
            ("hedging.frontier", "hedging.frontier_targets"),
        ),
        OnlyIf(
            lambda x: x.hedging.frontier, "hedging.frontier is false", ("hedging.frontier_targets",)
        ),
    ] = HedgingOptions()
    mix: StrategyMix | None = None
    tuning: Annotated[
        Tuning | None,
        OnlyIf(
            lambda x: fresh(x.source, 1),
            "a file has no more paths to draw, so tuning.holdout sets their number",
            ("tuning.count",),
        ),
        OnlyIf(
            lambda x: fresh(x.source, 1) is None,
            "a model draws fresh paths, as many as tuning.count",
            ("tuning.holdout",),
        ),
        OnlyIf(
            lambda x: x.tunes or x.mix,
            "there is no [mix], and no strategy has a key under tune",
            ("tuning.count",),
        ),
    ] = None
    """With this section, or any `tune` key, tuning and mixing use paths of their own."""

    def _hedging(self) -> Hedging:
        parts = self.contract, self.basis, self.source, self.strategies, self.book
        options = self.hedging
        return Hedging(
            *parts, options.as_published, options.losses, options.premium_paid, options.cash
        )

    def fee_rests_on(self) -> object:
        return self.contract, self.book, self.basis.rate, self.basis.volatility

    def work(self) -> dict[str, float]:
        return self.projection_work(len(self.strategies))

    def check(self) -> None:
        check_path(self.hedging.ledger or 1, prepare(self._hedging()).stream)
        names = [label(strategy) for strategy in self.strategies]
        if self.mix:
            strategy_bounds(self.mix, names)
            require_known("mix.baseline", "strategy", self.mix.baseline, names)

    @property
    def tunes(self) -> bool:
        """Whether any strategy has a key to tune."""
        return any(strategy.tune for strategy in self.strategies)

    def _price(self) -> Price:
        costs = 0.0 if self.hedging.as_published == SATOR else self.basis.transaction_cost
        return price(self.contract, self.basis.replace(transaction_cost=costs))

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        hedging, training, outcome = self._hedging(), None, Outcome()
        if self.tuning or self.tunes:
            training, hedging = (self.tuning or Tuning()).run(hedging)
            if fresh(self.source, 1) is None:
                said = "The figures are from the paths that were held out of tuning."
                outcome.notes.append(remark("held-out", "tuning.holdout", said))
        trials = compare.Trials(hedging, training, self.wrong_model)
        result = trials.result
        if not self.book:
            add_premiums(outcome, self._price().figures)
        elif self.for_fee:
            add_premiums(outcome, BookPrice(self.contract, self.basis, self.book, None).values)
        outcome.add("strategies", result.summary())
        outcome.figures |= result.figures
        tuned = list(_tuned_keys(hedging.strategies))
        outcome.add("tuning", tuned)
        outcome.notes += _on_bounds(tuned)
        blends: Sequence[Blend] = ()
        if self.mix:
            parts = trials.fitted, result.profits, result.sampling, hedging.losses
            blends = self.mix.solve(*parts).blends
            add_mix(outcome, trials.with_present_values(self.mix, blends, result))
        holding = self.held_choice(keep) if self.tunes or self.mix else None
        chosen = {"tuned": tuned, "blends": [[x.trade_off, x.target, x.weights] for x in blends]}
        outcome.choice = self.choice(chosen, holding)
        if holding:
            self._add_held(outcome, trials, holding)
        if brief:
            return outcome
        self._add_comparisons(outcome, trials, blends)
        if self.book:
            outcome.add("netting", result.netting())
        self.add_calibration(outcome)
        outcome.add("correlations", result.correlations())
        outcome.add("distribution", result.distribution())
        if self.hedging.ledger:
            outcome.add("ledger", hedging.ledger(self.hedging.ledger))
        if self.hedging.profits:
            outcome.tables["profits"] = {"path": list(range(1, len(result.profits) + 1))} | {
                f"profit.{name}": result.profits[name].tolist() for name in result.names
            }
        return outcome

    def _add_comparisons(
        self, outcome: Outcome, trials: compare.Trials, blends: Sequence[Blend]
    ) -> None:
        if self.mix and self.mix.baseline:
            outcome.add("comparison", compare.against_baseline(self.mix, self.mix.baseline, trials))
        if len(self.strategies) > 1:
            outcome.add("wrong_model", compare.wrong_model(trials, blends))
        if not compare.optimal_hedges(self.strategies):
            return
        has_risk = len(trials.result.profits) > 1
        if self.hedging.frontier and has_risk:
            outcome.add("frontier", compare.frontier(trials, self.hedging.frontier_targets))
        programs = compare.programs(trials)
        outcome.add("programs", programs.values)
        outcome.add("band", programs.bands)
        outcome.notes += programs.notes if has_risk else []

    def _add_held(self, outcome: Outcome, trials: compare.Trials, choice: Any) -> None:
        """The figures under the shocks, with the keys and the mixes that were chosen without them."""
        held, hedging, result = Outcome(), trials.hedging, trials.result
        if self.tunes:
            strategies = [_as_tuned(strategy, choice["tuned"]) for strategy in hedging.strategies]
            result = replace(hedging, strategies=strategies).simulate()
            tuned = [label(strategy) for strategy in strategies if strategy.tune]
            for name, table in (
                ("strategies", result.summary()),
                ("distribution", result.distribution()),
            ):
                outcome.add(f"held_{name}", table[table["strategy"].isin(tuned)])
            outcome.add("held_tuning", _tuned_keys(strategies))
            held.figures |= {name: result.figures[name] for name in tuned}
        usable = [blend for blend in choice["blends"] if set(blend[2]) <= set(result.names)]
        if self.mix and usable:
            blends = []
            for trade_off, target, weights in usable:
                profits = compare.blended(result.profits, weights)
                figures = blend_figures(self.mix, profits, result.sampling, hedging.losses)
                blends.append(Blend(trade_off, target, weights, figures))
            add_mix(held, trials.with_present_values(self.mix, blends, result))
            outcome.tables["held_mix"] = held.tables["mix"]
        outcome.held = held.figures

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        yield from self.idle_beside_fund()
        if cash_of(self.source, self.hedging.cash) == "scenarios":
            yield from self.on_moving_interest(self.basis.rate)
            if self.tunes or self.mix:
                yield remark(
                    "chosen-on-present-values",
                    "hedging.cash",
                    "Cash earns each path's own rate, so keys are tuned and mixes chosen on present "
                    "values. Each λ and target mean is in today's money.",
                )
        else:
            yield from self.on_fixed_interest("basis.rate")
        yield from self.on_contract(self.basis.rate)
        if self.contract.for_life:
            yield remark(
                "distant-horizon",
                "contract.for_life",
                "Profits gather interest to the horizon, when the last life ends, "
                f"{horizon(self.policies):.3g} years from now. That inflates the columns at the "
                "horizon: read the present values.",
            )
        yield from idle_in_strategies(self.strategies, self.basis.transaction_cost)
        yield from self._on_comparisons()
        if self.contract.fund_charge and not self.for_fee and self.hedging.premium_paid is None:
            yield warning("charge-earns-nothing", "contract.fund_charge", self._charge_caution())

    def _on_comparisons(self) -> Iterator[Note]:
        optimal, frontier = compare.optimal_hedges(self.strategies), self.hedging.frontier
        yield from self.on_wrong_model(len(self.strategies) + bool(optimal and frontier))
        for name in (label(x) for x in optimal if x.log_mean is None):
            yield remark(
                "risk-neutral-drift",
                f"strategies.{name}.log_mean",
                f"“{name}” assumes that the fund earns no more than cash, so it is the best hedge "
                "only then. Its log_mean gives it another drift.",
            )
        if optimal and optimal[0].log_mean is None and frontier:
            said = "The frontier assumes the scenarios' own mean log return."
            yield remark("frontier-drift", "hedging.frontier", said)

    def _charge_caution(self) -> str:
        said = (
            "The premium is reset to break even, so contract.fund_charge earns the insurer nothing"
        )
        if self.book or not is_plain_endowment(self.contract, self.basis):
            return (
                f"{said}. To see whether a fee pays for the guarantee, set contract.guarantee_fee."
            )
        assert isinstance(self.basis.rate, float)
        value, paid = self._price(), self.contract.investment
        gain = (
            (paid - value.premium) * value.annuity * math.exp(self.basis.rate * self.contract.term)
        )
        return (
            f"{said}. If the customer paid {paid:g} and not {value.premium:,.2f}, profits would "
            f"change by about {gain:+,.2f}. To see that, set hedging.premium_paid."
        )


def _tuned_keys(strategies: Sequence[Strategy]) -> Iterator[dict[str, Any]]:
    for strategy in strategies:
        for key, (low, high) in strategy.tune.items():
            row = {"strategy": label(strategy), "key": key, "value": getattr(strategy, key)}
            yield row | {"lowest": low, "highest": high}


def _as_tuned(strategy: Strategy, tuned: Sequence[dict[str, Any]]) -> Strategy:
    """A strategy with the values that another case's tuning gave its keys."""
    own = (
        row for row in tuned if row["strategy"] == label(strategy) and row["key"] in strategy.tune
    )
    return strategy.replace(**{row["key"]: row["value"] for row in own})


def _on_bounds(tuned: Sequence[dict[str, Any]]) -> Iterator[Note]:
    for row in tuned:
        if row["value"] in (row["lowest"], row["highest"]):
            yield warning(
                "tuned-to-bound",
                f"strategies.{row['strategy']}.tune.{row['key']}",
                f"The tuned {row['key']} of “{row['strategy']}” ends on its bound of "
                f"{row['value']:g}. A value beyond it, if there can be one, may do better.",
            )
