"""kind = "hedging"."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from pydantic import Field

from alm.applicability import OnlyIf
from alm.errors import require_known
from alm.optimise import Mix, MixResult
from alm.optimise.mixing import Blend, blend_figures, strategy_bounds
from alm.scenarios.stream import Stream, fresh, stream_of
from alm.spec import Count, Money, Name, Number, Spec, unit
from alm.studies import hedge_comparisons as compare
from alm.studies.idle import idle
from alm.studies.idle_guarantees import in_contract, in_rate, in_strategy
from alm.studies.kinds.guarantee_study import GuaranteeStudy, Strategies
from alm.studies.kinds.mix import add_mix
from alm.studies.kinds.pricing import add_premiums
from alm.studies.outcome import Outcome
from alm.unit_linked import (
    Basis,
    Book,
    Hedging,
    HedgingResult,
    Naive,
    Price,
    Strategy,
    Tuning,
    price,
)
from alm.unit_linked.book import horizon, policies_of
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
    ] = HedgingOptions()
    book: Book | None = None
    mix: StrategyMix | None = None
    tuning: Tuning | None = None
    """With this section, or any `tune` key, tuning and mixing use paths of their own."""

    def _hedging(self) -> Hedging:
        parts = self.contract, self.basis, self.source, self.strategies, self.book
        options = self.hedging
        return Hedging(
            *parts, options.as_published, options.losses, options.premium_paid, options.cash
        )

    def fee_rests_on(self) -> object:
        return self.contract, self.book, self.basis.rate, self.basis.volatility

    def stream(self) -> Stream:
        return stream_of(self.source, horizon(policies_of(self.book, self.contract)), 12)

    @property
    def uses_all_threads(self) -> bool:
        return self.book is not None or super().uses_all_threads

    def check(self) -> None:
        check_path(self.hedging.ledger or 1, prepare(self._hedging()).stream)
        names = [label(strategy) for strategy in self.strategies]
        if self.mix:
            strategy_bounds(self.mix, names)
            require_known("mix.baseline", "strategy", self.mix.baseline, names)

    @property
    def _tunes(self) -> bool:
        return any(strategy.tune for strategy in self.strategies)

    @property
    def _for_fee(self) -> bool:
        return policies_of(self.book, self.contract)[0].contract.guarantee_fee is not None

    def _price(self) -> Price:
        costs = 0.0 if self.hedging.as_published == SATOR else self.basis.transaction_cost
        return price(self.contract, self.basis.replace(transaction_cost=costs))

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        hedging, training, outcome = self._hedging(), None, Outcome()
        if self.tuning or self._tunes:
            training, hedging = (self.tuning or Tuning()).run(hedging)
            if fresh(self.source, 1) is None:
                outcome.notes.append("The figures are from the paths that were held out of tuning.")
        trials = compare.Trials(hedging, training, compare.wrong_markets(hedging, self.wrong_model))
        result = trials.result
        if not self.book:
            add_premiums(outcome, self._price().figures)
        elif self._for_fee:
            add_premiums(outcome, BookPrice(self.contract, self.basis, self.book, None).values)
        outcome.add("strategies", result.summary())
        outcome.figures |= result.figures
        tuned = list(_tuned_keys(hedging.strategies))
        outcome.add("tuning", tuned)
        outcome.notes += _on_bounds(tuned)
        blends: Sequence[Blend] = ()
        if self.mix:
            best = self.mix.solve(trials.fitted, result.profits, result.sampling, hedging.losses)
            add_mix(outcome, best)
            blends = best.blends
        holding = self.held_choice(keep) if self._tunes or self.mix else None
        chosen = {"tuned": tuned, "blends": [[x.trade_off, x.target, x.weights] for x in blends]}
        outcome.choice = self.choice(chosen, holding)
        if holding:
            self._add_held(outcome, hedging, result, holding)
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
        if not compare.optimal_hedges(trials.hedging):
            return
        if self.hedging.frontier:
            outcome.add("frontier", compare.frontier(trials, self.hedging.frontier_targets))
        programs = compare.programs(trials)
        outcome.add("programs", programs.values)
        outcome.add("band", programs.bands)
        outcome.notes += programs.notes

    def _add_held(
        self, outcome: Outcome, hedging: Hedging, result: HedgingResult, choice: Any
    ) -> None:
        """The figures under the shocks, with the keys and the mixes that were chosen without them."""
        held = Outcome()
        if self._tunes:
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
                profits = result.profits[list(weights)].to_numpy() @ list(weights.values())
                figures = blend_figures(self.mix, profits, result.sampling, hedging.losses)
                blends.append(Blend(trade_off, target, weights, figures))
            add_mix(held, MixResult(tuple(blends), self.mix.cvar_level))
            outcome.tables["held_mix"] = held.tables["mix"]
        outcome.held = held.figures

    def cautions(self) -> Iterator[str]:
        term = "the book's terms" if self.book else "contract.term"
        yield from super().cautions()
        yield from self.idle_beside_fund(self.contract.asset, term)
        if cash_of(self.source, self.hedging.cash) == "scenarios":
            yield from self.on_moving_interest(self.basis.rate)
        else:
            yield from self.on_fixed_interest("basis.rate")
        yield from in_contract(self.contract, self.book)
        yield from in_rate(self.basis.rate)
        if self.contract.for_life:
            years = horizon(policies_of(self.book, self.contract))
            yield (
                f"Profits gather interest to the horizon, when the last life ends, {years} years from "
                "now. That inflates their mean, sd and tail: read the present values."
            )
        for strategy in self.strategies:
            yield from in_strategy(strategy, self.basis.transaction_cost)
        if self.tuning and fresh(self.source, 1) is None:
            why = "a file has no more paths to draw, so tuning.holdout sets their number"
            yield from idle(self.tuning, "tuning", ["count"], why)
        elif self.tuning:
            why = "a model draws fresh paths, as many as tuning.count"
            yield from idle(self.tuning, "tuning", ["holdout"], why)
            if not self._tunes and not self.mix:
                why = "there is no [mix], and no strategy has a key under tune"
                yield from idle(self.tuning, "tuning", ["count"], why)
        yield from self._on_comparisons()
        if self.contract.fund_charge and not self._for_fee and self.hedging.premium_paid is None:
            yield self._charge_caution()

    def _on_comparisons(self) -> Iterator[str]:
        optimal, options = compare.optimal_hedges(self._hedging()), self.hedging
        yield from self.on_wrong_model(len(self.strategies) + bool(optimal and options.frontier))
        if not optimal:
            why = 'no strategy has rule = "optimal"'
            yield from idle(options, "hedging", ["frontier", "frontier_targets"], why)
        elif not options.frontier:
            yield from idle(options, "hedging", ["frontier_targets"], "hedging.frontier is false")
        for strategy in (x for x in optimal if x.log_mean is None):
            yield (
                f"“{label(strategy)}” assumes that the fund earns no more than cash, so it is the best "
                "hedge only then. Its log_mean gives it another drift."
            )
        if optimal and optimal[0].log_mean is None and options.frontier:
            yield "The frontier assumes the scenarios' own mean log return."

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


def _on_bounds(tuned: Sequence[dict[str, Any]]) -> Iterator[str]:
    for row in tuned:
        if row["value"] in (row["lowest"], row["highest"]):
            yield (
                f"The tuned {row['key']} of “{row['strategy']}” ends on its bound of "
                f"{row['value']:g}. A value beyond it, if there can be one, may do better."
            )
