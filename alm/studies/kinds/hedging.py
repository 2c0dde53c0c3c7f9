"""kind = "hedging"."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, SerializeAsAny

from alm.errors import require_known
from alm.estimates import columns, weight_columns
from alm.optimise import Mix
from alm.optimise.mixing import strategy_bounds
from alm.scenarios.stream import Stream, fresh, stream_of
from alm.spec import Count, Money, Name, Spec
from alm.studies.kinds.base import ScenarioStudy
from alm.studies.kinds.mix import add_mix
from alm.studies.kinds.pricing import add_premiums
from alm.studies.outcome import Outcome
from alm.unit_linked import Basis, Book, Contract, Hedging, HedgingResult, Strategy, Tuning, price
from alm.unit_linked.hedging.simulation import Convention, check_path, horizon, prepare
from alm.unit_linked.hedging.strategies import label


class HedgingOptions(Spec):
    """Conventions, and what to report."""

    as_published: Convention | None = None
    """Repeat the slips of one of the two works, as their tables need."""
    losses: tuple[Money, ...] = ()
    """Report the chance of losing more than each of these."""
    ledger: Count | None = None
    """Add the table `ledger` for this path, counting from 1."""
    profits: bool = False
    """Add the table `profits`, with a row for each path."""


class StrategyMix(Mix):
    """The keys of a mix of the study's strategies."""

    baseline: tuple[Name, ...] = ()
    """Compare the best mix of all the strategies with the best of these, at equal mean profit."""


class HedgingStudy(ScenarioStudy):
    """Hedging strategies for an equity-linked guarantee, and their best mix."""

    main_table: ClassVar[str] = "strategies"
    compared: ClassVar[tuple[str, ...]] = (
        "mean", "sd", "q01", "q05", "transaction_costs", "premium", "guarantee_value",
    )  # fmt: skip

    kind: str = "hedging"
    contract: Contract
    basis: Basis
    strategies: Annotated[
        tuple[Annotated[SerializeAsAny[Strategy], BeforeValidator(Strategy.choose)], ...],
        Field(min_length=1),
    ]
    hedging: HedgingOptions = HedgingOptions()
    book: Book | None = None
    mix: StrategyMix | None = None
    tuning: Tuning | None = None
    """With this section, or any `tune` key, tuning and mixing use paths of their own."""

    def _hedging(self) -> Hedging:
        parts = self.contract, self.basis, self.source, self.strategies, self.book
        return Hedging(*parts, self.hedging.as_published, self.hedging.losses)

    def stream(self) -> Stream:
        return stream_of(self.source, horizon(self.contract, self.book), 12)

    @property
    def uses_all_threads(self) -> bool:
        return self.book is not None or super().uses_all_threads

    def check(self) -> None:
        check_path(self.hedging.ledger or 1, prepare(self._hedging()).stream)
        names = [label(strategy) for strategy in self.strategies]
        if self.mix:
            strategy_bounds(self.mix, names)
            require_known("mix.baseline", "strategy", self.mix.baseline, names)

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        hedging, training, outcome = self._hedging(), None, Outcome(notes=self.input_notes())
        if self.tuning or any(strategy.tune for strategy in self.strategies):
            training, hedging = (self.tuning or Tuning()).run(hedging)
            if fresh(self.source, 1) is None:
                outcome.notes.append("The figures are from the paths that were held out of tuning.")
        result = hedging.simulate()
        if not self.book:
            costs = (
                0.0 if self.hedging.as_published == "sator-1976" else self.basis.transaction_cost
            )
            add_premiums(outcome, price(self.contract, self.basis.replace(transaction_cost=costs)))
        outcome.add("strategies", result.summary())
        outcome.figures |= result.figures
        outcome.add(
            "tuning",
            (
                {"strategy": label(strategy), "key": key, "value": getattr(strategy, key)}
                | {"lowest": low, "highest": high}
                for strategy in hedging.strategies
                for key, (low, high) in strategy.tune.items()
            ),
        )
        if self.mix:
            fitted = training.simulate() if training else result
            add_mix(
                outcome,
                self.mix.solve(
                    fitted.profits, result.profits, result.sampling, self.hedging.losses
                ),
            )
            if self.mix.baseline:
                outcome.add("comparison", _compare(self.mix, fitted, result))
        if brief:
            return outcome
        if self.book:
            outcome.add("netting", result.netting())
        outcome.add("correlations", result.correlations())
        outcome.add("distribution", result.distribution())
        if self.hedging.ledger:
            outcome.add("ledger", hedging.ledger(self.hedging.ledger))
        if self.hedging.profits:
            outcome.tables["profits"] = {"path": list(range(1, len(result.profits) + 1))} | {
                f"profit.{name}": result.profits[name].tolist() for name in result.names
            }
        return outcome


def _compare(
    mix: StrategyMix, fitted: HedgingResult, reported: HedgingResult
) -> Iterator[dict[str, Any]]:
    """For each best mix of the baseline, the least risky mix of all that has as high a mean."""
    names = list(mix.baseline)
    bounds = {
        side: {n: x for n, x in getattr(mix, side).items() if n in names} for side in ("min", "max")
    }
    old = (
        mix.replace(**bounds)
        .solve(fitted.profits[names], reported.profits, reported.sampling)
        .blends
    )
    means = fitted.profits[names].mean().to_numpy()
    targets = [float(means @ list(blend.weights.values())) for blend in old]
    new = mix.replace(lambdas=(), target_mean=targets).solve(
        fitted.profits, reported.profits, reported.sampling
    )
    for before, after in zip(old, new.blends, strict=True):
        old_sd, new_sd = before.figures["sd"], after.figures["sd"]
        figures = {"baseline_mean": before.figures["mean"], "baseline_sd": old_sd}
        figures |= {
            "mean": after.figures["mean"],
            "sd": new_sd,
            "sd_reduction": (old_sd - new_sd) / old_sd,
        }
        yield {"lambda": before.trade_off} | columns(figures) | weight_columns(after.weights)
