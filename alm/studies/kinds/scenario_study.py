"""What the kinds of study that run on scenarios have in common: their source, and its shocks."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd

from alm.applicability import OnlyIf, idle
from alm.errors import InfeasibleError
from alm.notes import no_effect, remark, warning
from alm.scenarios import (
    HullWhite,
    Shocks,
    Wilkie,
)
from alm.scenarios.hull_white import market_cautions
from alm.scenarios.paths import riskless_position
from alm.scenarios.shocks import has_scale, is_neutral, shocked
from alm.scenarios.sources import SourceKey
from alm.scenarios.stream import Source, Stream, stream_of
from alm.scenarios.wilkie import drifts
from alm.spec import Spec
from alm.studies.kinds.base import Study
from alm.studies.outcome import Outcome

_SECONDS_PER_RETURN = 2e-8


def _reinvest_applies(study: "ScenarioStudy") -> bool:
    return not study.same_with(study.scenarios.replace(reinvest=False), slice(None))


class ScenarioStudy(Study):
    """A study that runs on scenarios."""

    scenarios: Annotated[
        SourceKey,
        OnlyIf(
            lambda x: x.scenarios.measure != "risk-neutral",
            'scenarios.measure = "risk-neutral" sets every premium to zero',
            ("scenarios.term_premium",),
        ),
        OnlyIf(
            lambda x: x.scenarios.measure != "risk-neutral" or x.at_book_value,
            'scenarios.measure = "risk-neutral" sets every premium to zero',
            ("scenarios.assets.*.premium",),
        ),
        OnlyIf(
            lambda x: x.scenarios.benchmark is None,
            "scenarios.benchmark replaces it",
            ("scenarios.benchmark_maturity",),
        ),
        OnlyIf(
            lambda x: x.at_book_value,
            'only a with-profits fund with fund.accounts = "book" tells income from gains',
            ("scenarios.assets.*.income", "scenarios.assets.*.turnover"),
        ),
        OnlyIf(
            _reinvest_applies,
            "it needs a scenarios.history with dividends, in steps shorter than the study's",
            ("scenarios.reinvest",),
        ),
    ]
    """A generator, named by `model`; or a `file`."""
    shocks: Shocks = Shocks()
    """Changes to the scenarios."""

    @property
    def source(self) -> Source:
        """The scenarios, with their shocks."""
        return shocked(self.scenarios, self.shocks)

    @property
    def at_book_value(self) -> bool:
        """Whether it keeps assets at book value, and so heeds their income and turnover."""
        return False

    def stream(self) -> Stream:
        """The scenarios as this kind of study asks for them."""
        return stream_of(self.source)

    @property
    def uses_all_threads(self) -> bool:
        return self.stream().count >= 50_000

    def work(self) -> dict[str, float]:
        stream = self.stream()
        returns = stream.count * stream.steps * len(stream.assets)
        return {"scenarios.count": _SECONDS_PER_RETURN * returns}

    def unshocked(self) -> Self:
        """The same study without its shocks."""
        return self.model_copy(update={"shocks": Shocks()})

    def choice(self, chosen: Any, held: Any) -> dict[str, Any]:
        """For the other cases: what this one chose, what it holds, and its shocks."""
        return {"chosen": chosen, "held": held or chosen, "shocks": self.shocks.model_dump()}

    def held_choice(self, keep: Any) -> Any:
        """What is held when the shocks come, or None if there are none.

        A case that changes the shocks holds what the base case holds. Any other holds what would be
        best for it without them.
        """
        if is_neutral(self.shocks):
            return None
        if keep is not None and keep["shocks"] != self.shocks.model_dump():
            return keep["held"]
        with suppress(InfeasibleError):
            return self.unshocked().run(brief=True).choice["chosen"]
        return None

    def source_cautions(self) -> Iterator[str]:
        """Warnings about the scenarios' own keys."""
        source = self.scenarios
        if isinstance(source, Wilkie):
            yield from drifts(source)
        if isinstance(source, HullWhite):
            yield from market_cautions(source)
        if has_scale(self.shocks):
            yield remark(
                "scale-raises-mean",
                "shocks.scale",
                "shocks.scale keeps the mean log return, so more volatility also raises the expected "
                "return, by half the rise in variance. A shocks.shift can take that back.",
            )
        for name in ("shift", "crash"):
            everywhere = not isinstance(size := getattr(self.shocks, name), dict) and size
            if everywhere and (cash := self._riskless_asset()):
                yield warning(
                    "cash-shocked",
                    f"shocks.{name}",
                    f"shocks.{name} applies to every asset, and so to {cash}, while the risk-free "
                    f"return stays. To spare {cash}, give it as a table by asset.",
                )

    def cautions(self) -> Iterator[str]:
        yield from self.source_cautions()
        if isinstance(self.scenarios, Spec) and not isinstance(self.scenarios, HullWhite):
            why = "it only tells `alm scenarios` to test them, and changes only a Hull-White model"
            yield from idle(self.scenarios, "scenarios", ["measure"], why)

    def add_calibration(self, outcome: Outcome) -> None:
        """Show how well the market model fits its swaptions, if it has some."""
        for name, table in calibration_tables(self.scenarios).items():
            outcome.add(name, table)

    def idle_rates(self, names: tuple[str, ...], why: str) -> Iterator[str]:
        """Notes for the keys that set or shift rates which this study does not look at."""
        if isinstance(self.scenarios, Spec):
            yield from idle(self.scenarios, "scenarios", names, why)
        for name in names:
            if isinstance(self.shocks.shift, dict) and self.shocks.shift.get(name):
                yield no_effect(f"shocks.shift.{name}", why)

    def _riskless_asset(self) -> str | None:
        """The asset that is the risk-free return itself, if there is one among several."""
        stream = self.unshocked().stream()
        position = riskless_position(stream.block(0))
        return None if position is None or len(stream.assets) < 2 else stream.assets[position]

    def same_with(self, source: Source, assets: slice) -> bool:
        """Whether another source would give these assets the same returns."""
        other = self.model_copy(update={"scenarios": source})
        first, second = (study.stream().block(0).returns[:, assets] for study in (self, other))
        return bool(np.allclose(first, second, rtol=0, atol=1e-13))


def calibration_tables(source: Source) -> dict[str, pd.DataFrame]:
    """The fit of a market model to its swaptions. Other sources have none."""
    if not isinstance(source, HullWhite) or source.swaptions is None:
        return {}
    fit = source.swaption_fit()
    row = source.parameters() | {"rms_error": float(np.sqrt(np.square(fit["error"]).mean()))}
    return {"calibration": pd.DataFrame([row]), "swaptions": fit}
