"""What the studies of a guarantee on scenarios have in common: one fund, and the interest on cash."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from alm.applicability import idle, idle_keys, is_given
from alm.curves import Curve
from alm.notes import Note, no_effect, warning
from alm.scenarios import Generator, HullWhite, Lognormal, Wilkie
from alm.scenarios.paths import RATES
from alm.scenarios.stream import Stream, stream_of
from alm.spec import Spec
from alm.studies.kinds.contract_study import GROUPING, ContractStudy
from alm.studies.kinds.scenario_study import ScenarioStudy
from alm.unit_linked import Band, Leland, Strategy
from alm.unit_linked.book import horizon, years_to_draw
from alm.unit_linked.contract import FAIR, log_growth
from alm.unit_linked.hedging.strategies import label
from alm.unit_linked.hedging.wrong_model import FEWEST_PATHS, WrongModel

_SECONDS_PER_GRID_STEP, _SECONDS_PER_PATH_STEP = 8e-5, 1.3e-8
_FEW_POINTS = 100

Strategies = tuple[Annotated[SerializeAsAny[Strategy], BeforeValidator(Strategy.choose)], ...]


class GuaranteeStudy(ContractStudy, ScenarioStudy):
    """A study that takes one fund from its scenarios."""

    wrong_model: WrongModel = WrongModel()

    def stream(self) -> Stream:
        return stream_of(self.source, years_to_draw(self.source, self.policies), 12)

    @property
    def uses_all_threads(self) -> bool:
        return self.book is not None or super().uses_all_threads

    def projection_work(self, strategies: int) -> dict[str, float]:
        """`work`, for a study that follows so many strategies, and with several, in two wrong markets."""
        stream, work = self.stream(), super().work()
        steps = sum(policy.steps(stream.steps_per_year) for policy in self.policies)
        wrong = 2 * min(self.wrong_model.count, stream.count) if strategies > 1 else 0
        seconds = steps * (_SECONDS_PER_GRID_STEP + _SECONDS_PER_PATH_STEP * (stream.count + wrong))
        key = GROUPING if len(self.policies) > _FEW_POINTS else "scenarios.count"
        return work | {key: work.get(key, 0.0) + seconds}

    def contrasts(self, first: Self) -> Iterator[Note]:
        fair = self.contract.guarantee_fee == first.contract.guarantee_fee == FAIR
        if fair and self.fee_rests_on() != first.fee_rests_on():
            yield warning(
                "fee-found-again",
                "contract.guarantee_fee",
                "The fair fee is found again for this case, so it is not a stress of policies that "
                "are already sold. For that, give contract.guarantee_fee as a number.",
            )

    @abstractmethod
    def fee_rests_on(self) -> object:
        """The keys that a fair fee depends on."""

    @property
    def _years(self) -> float:
        return horizon(self.policies)

    def on_wrong_model(self, strategies: int) -> Iterator[Note]:
        """Notes for [wrong_model], in a study that compares so many strategies."""
        keys, paths = self.wrong_model, self.stream().count
        if strategies < 2 or paths < FEWEST_PATHS:
            why = f"it needs two strategies to compare, on {FEWEST_PATHS} paths or more"
            yield from idle(keys, "wrong_model", WrongModel.model_fields, why)
        elif keys.count >= paths:
            yield from idle(keys, "wrong_model", ["count"], f"there are only {paths:,} paths")

    def on_fixed_interest(self, rate: str) -> Iterator[str]:
        """Notes for a study whose cash earns the `rate` of its basis."""
        yield from self.idle_rates(RATES, f"this study takes its interest from {rate}")
        if isinstance(source := self.scenarios, HullWhite):
            yield warning(
                "no-rate-risk",
                rate,
                f"Interest-rate risk is left out: cash and prices go by {rate}, and the model's "
                "rates reach only the fund's returns. For comparison, the curve's rate to "
                f"{self._years:g} years is {source.curve.zero_rate(self._years):.2%}.",
            )

    def on_moving_interest(self, rate: float | Curve | None) -> Iterator[str]:
        """Notes for a study whose cash earns the scenarios' return, with any prices at `rate`."""
        yield from self.idle_rates(("benchmark",), "only bonuses follow it")
        if rate is None or not isinstance(source := self.scenarios, HullWhite):
            return
        if source.rate_volatility != 0:
            yield warning(
                "rates-not-hedged",
                "scenarios.rate_volatility",
                "Rates are not hedged: cash earns each path's own rate, while prices and deltas keep "
                "to today's. A case with scenarios.rate_volatility = 0 shows what that costs.",
            )
        years = np.array(self._years)
        ours, theirs = (float(log_growth(x)(years) / years) for x in (rate, source.curve))
        if abs(ours - theirs) > 0.0005:
            yield warning(
                "two-curves",
                "basis.rate",
                f"basis.rate is {ours:.2%} to {self._years:g} years, and scenarios.curve is "
                f"{theirs:.2%}, both continuous. To price on the model's curve, give it as basis.rate.",
            )

    def idle_beside_fund(self) -> Iterator[Note]:
        """Notes for the keys that bear on other assets than the fund, or on the horizon."""
        source, stream = self.scenarios, self.stream()
        position = stream.position(self.contract.asset, "contract.asset")
        why = f"the fund is {stream.assets[position]}, which contract.asset chooses"
        if isinstance(source, HullWhite):
            yield from idle(source, "scenarios", ["benchmark_maturity"], "only bonuses follow it")
        by_asset = {f"shocks.{name}": x for name, x in self.shocks if isinstance(x, dict)}
        if isinstance(source, Spec):
            term = "the book's terms" if self.book else "contract.term"
            yield from idle(source, "scenarios", ["years"], f"the horizon follows {term}")
            by_asset["scenarios.expected_returns"] = self.scenarios.expected_returns
        for key, table in by_asset.items():
            for name in table:
                if name not in (stream.assets[position], *RATES):
                    yield no_effect(f"{key}.{name}", why)
        for key, other in _with_one_key_less(source):
            if self.same_with(other, slice(position, position + 1)):
                yield no_effect(key, why)


def idle_in_strategies(strategies: Strategies, cost: float) -> Iterator[Note]:
    """Notes for the keys of strategies that have no effect, at this cost of trading."""
    for strategy in strategies:
        place = f"strategies.{label(strategy)}"
        yield from idle_keys(strategy, place)
        yield from idle(strategy, place, strategy.tune, f"it is chosen within {place}.tune")
        if not cost and type(strategy) in (Leland, Band):
            why = "it allows for basis.transaction_cost, which is zero"
            yield from idle(strategy, place, ["scale", "risk_aversion"], why)


def _with_one_key_less(source: Any) -> Iterator[tuple[str, Generator]]:
    """A model without each of the keys that may bear on only some of its assets."""
    if isinstance(source, Lognormal) and source.correlations:
        yield "scenarios.correlations", source.replace(correlations=None)
    if not isinstance(source, Wilkie):
        return
    for name, _ in source.start:
        if is_given(source.start, name):
            start = source.start.model_copy(update={name: None})
            with suppress(ValueError):  # without it, the others may not go together
                yield f"scenarios.start.{name}", source.replace(start=start)
    for name in source.parameters:
        others = {other: x for other, x in source.parameters.items() if other != name}
        with suppress(ValueError):
            yield f"scenarios.parameters.{name}", source.replace(parameters=others)
