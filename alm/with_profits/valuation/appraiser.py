"""Holds a fund's valuation scenarios, so that every mix is valued on the same ones."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from alm.scenarios.stream import Source, fresh, stream_of
from alm.with_profits.fund import Fund
from alm.with_profits.projection import Model
from alm.with_profits.run_off import horizon
from alm.with_profits.shocks import no_shock
from alm.with_profits.valuation.capital import Setting, setting_for
from alm.with_profits.valuation.guaranteed import Promised, promised
from alm.with_profits.valuation.keys import Capital, Valuation
from alm.with_profits.valuation.market import Market, market_for

if TYPE_CHECKING:
    from alm.with_profits.valuation.assessment import Assessment


@dataclass(frozen=True, eq=False)
class Appraiser:
    """How one fund is valued. `source` is that of its real-world scenarios."""

    fund: Fund
    source: Source
    valuation: Valuation
    capital: Capital | None
    _assessments: dict[bool, "Assessment"] = field(default_factory=dict, init=False)
    _promised: list[Promised] = field(default_factory=list, init=False)

    @cached_property
    def market(self) -> Market:
        """The risk-neutral scenarios."""
        own = stream_of(self.source, horizon(self.fund)).cut(None, 1)
        return market_for(self.valuation, self.source, self.fund, own.assets, own.steps)

    @cached_property
    def setting(self) -> Setting:
        """The assets' types and the curve, for capital."""
        assert self.capital is not None
        return setting_for(self.capital, self.source, self.market)

    def check(self) -> None:
        """Raise what input errors can be found without valuing anything."""
        self.market.stream.require_memory()
        if self.capital:
            self.setting.curve.zero_rate(1.0)

    def on_forward_path(self, model: Model) -> Model:
        """A model of the fund, set to value it."""
        equations = model.equations.replace(valuing=True)
        return replace(model, equations=equations, scenarios=self.market.forward)

    def promised(self, model: Model) -> Promised:
        """The guaranteed flows, which no mix changes. `model` is on the path of forward rates."""
        if not self._promised:
            self._promised.extend(promised(model, [no_shock(model)]))
        return self._promised[0]

    def assessment(self, model: Model) -> "Assessment":
        """The standard formula. The fund's models differ only in whether their mix is dynamic."""
        from alm.with_profits.valuation.assessment import Assessment
        from alm.with_profits.valuation.revaluation import Revaluer

        assert self.capital is not None
        if (dynamic := model.equations.dynamic) not in self._assessments:
            revaluer = Revaluer(self.on_forward_path(model), self.market.stream)
            self._assessments[dynamic] = Assessment(
                self.capital, self.setting, self.market, revaluer
            )
        return self._assessments[dynamic]

    def afresh(self) -> "Appraiser | None":
        """The same valuation on independent scenarios, or None if they come from a file."""
        own = self.valuation.scenarios
        if (other := fresh(self.source if own is None else own, 1)) is None:
            return None
        if own is None:
            return replace(self, source=other)
        return replace(self, valuation=self.valuation.model_copy(update={"scenarios": other}))
