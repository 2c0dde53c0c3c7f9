"""Holds a fund's valuation scenarios, so that every mix is valued on the same ones."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from alm.errors import InputError
from alm.scenarios.stream import Source, fresh, stream_of
from alm.with_profits.book_accounts import NEEDS
from alm.with_profits.fund import Fund
from alm.with_profits.in_force import horizon
from alm.with_profits.projection import Model
from alm.with_profits.valuation.basis import CapitalBasis, basis_for
from alm.with_profits.valuation.keys import Capital, Valuation
from alm.with_profits.valuation.scenarios import ValuationScenarios, scenarios_for
from alm.with_profits.valuation.start import Start

if TYPE_CHECKING:
    from alm.with_profits.valuation.assessment import Assessment
    from alm.with_profits.valuation.moves import Moves
    from alm.with_profits.valuation.valuer import Valuer


@dataclass(frozen=True, eq=False)
class Appraiser:
    """How one fund is valued. `source` is that of its real-world scenarios."""

    fund: Fund
    source: Source
    valuation: Valuation
    capital: Capital | None
    _assessments: dict[bool, "Assessment"] = field(default_factory=dict, init=False)
    _valuers: dict[bool, "Valuer"] = field(default_factory=dict, init=False)

    @cached_property
    def market(self) -> ValuationScenarios:
        """The risk-neutral scenarios."""
        if self.fund.at_book_value and self.valuation.scenarios is not None:
            raise InputError(
                f"valuation.scenarios: {NEEDS} the price of every maturity, so it is valued on the "
                "study's own Hull-White model."
            )
        own = stream_of(self.source, years := horizon(self.fund, self.source)).cut(None, 1)
        return scenarios_for(self.valuation, self.source, self.fund, own.assets, years or own.steps)

    @cached_property
    def basis(self) -> CapitalBasis:
        """The assets' types and the curve. No regime is needed to know those of a Hull-White model."""
        keys = self.capital or Capital(regime="solvency-ii-2016")
        basis, model = basis_for(keys, self.source, self.market), self.market.model
        for name, x in keys.assets.items() if self.fund.at_book_value and model else ():
            if model and (x.type, x.maturity) != (
                model.assets[name].type,
                model.assets[name].maturity,
            ):
                raise InputError(
                    f"capital.assets.{name}: {NEEDS} the type and the maturity of scenarios.assets.{name}. "
                    "Repeat those: only the rating and the category can differ."
                )
        return basis

    def check(self) -> None:
        """Raise what input errors can be found without valuing anything."""
        self.market.stream.require_memory()
        if self.capital:
            self.basis.curve.zero_rate(1.0)

    def valuer(self, model: Model) -> "Valuer":
        """What values the fund today. Its models differ only in whether their mix is dynamic."""
        from alm.with_profits.valuation.valuer import Valuer

        return self._valuers.setdefault(model.equations.dynamic, Valuer(model, self.market))

    def moves(self, model: Model) -> "Moves":
        """What moves in the markets do to the fund today."""
        from alm.with_profits.valuation.moves import Moves

        if self.capital:
            return self.assessment(model).shocks.moves
        return Moves(
            self.basis, self.valuer(model), Start(0, model.opening(), [self.basis.curve]), 0.0
        )

    def assessment(self, model: Model) -> "Assessment":
        """The standard formula for the fund today."""
        if (dynamic := model.equations.dynamic) not in self._assessments:
            today = Start(0, model.opening(), [self.basis.curve])
            self._assessments[dynamic] = self.assessment_from(model, today)
        return self._assessments[dynamic]

    def assessment_from(self, model: Model, start: Start) -> "Assessment":
        """The standard formula for the fund in any year and states."""
        from alm.with_profits.valuation.assessment import Assessment

        assert self.capital is not None
        valuer = replace(self.valuer(model), year=start.year)
        return Assessment(self.capital, self.basis, valuer, start)

    def afresh(self) -> "Appraiser | None":
        """The same valuation on independent scenarios, or None if they come from a file."""
        own = self.valuation.scenarios
        if (other := fresh(self.source if own is None else own, 1)) is None:
            return None
        if own is None:
            return replace(self, source=other)
        return replace(self, valuation=self.valuation.model_copy(update={"scenarios": other}))
