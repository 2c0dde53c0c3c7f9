"""kind = "pricing"."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import Field

from alm.errors import InputError
from alm.estimates import Estimate
from alm.spec import Money, Number, Spec, decimal, unit
from alm.studies.idle import idle, in_contract
from alm.studies.kinds.base import Study
from alm.studies.outcome import Outcome
from alm.unit_linked import Basis, Contract, Price, price
from alm.unit_linked.contract import schedule_of
from alm.unit_linked.pricing.price import steady_fund


class Positions(Spec):
    """Dates and fund values at which to show the riskless strategy."""

    times: tuple[Annotated[Number, Field(ge=0), unit("years")], ...] = ()
    """The times since issue. By default the start of each year."""
    funds: tuple[Money, ...] = ()
    """Fund values, after any payment then due."""
    growths: tuple[Annotated[Number, decimal(-0.9, 0.9), unit("a year")], ...] = ()
    """Also the funds that result from these steady yearly returns."""


def add_premiums(outcome: Outcome, value: Price) -> None:
    """Put a contract's values at issue in an outcome."""
    row = value.summary().to_dict()
    outcome.add("premiums", [row])
    outcome.figures[""] = {name: Estimate(x) for name, x in row.items()}


class PricingStudy(Study):
    """The price of an equity-linked guarantee, and its riskless strategy."""

    main_table: ClassVar[str] = "premiums"
    compared: ClassVar[tuple[str, ...]] = (
        "premium",
        "guarantee_value",
        "guarantee_charge",
        "delta",
    )

    kind: str = "pricing"
    contract: Contract
    basis: Basis
    positions: Positions = Positions()

    def check(self) -> None:
        schedule_of(self.contract)
        if late := [time for time in self.positions.times if time >= self.contract.term]:
            raise InputError(f"positions.times: {late[0]:g} is not before the end of the term.")
        if self.positions.times and not (self.positions.funds or self.positions.growths):
            raise InputError("positions: give funds or growths to go with the times.")

    def cautions(self) -> Iterator[str]:
        yield from in_contract(self.contract)
        why = "a price needs no scenarios, and basis.volatility describes the fund"
        yield from idle(self.contract, "contract", ["asset"], why)

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        value, outcome, rows = price(self.contract, self.basis), Outcome(), []
        add_premiums(outcome, value)
        for time in () if brief else self.positions.times or range(self.contract.term):
            funds: list[tuple[float | None, float]] = [
                (None, fund) for fund in self.positions.funds
            ]
            funds += [(g, steady_fund(self.contract, time, g)) for g in self.positions.growths]
            for growth, fund in funds:
                row = {"time": time} | ({"growth": growth} if self.positions.growths else {})
                figures = ("put", "delta", "holding", "net_lending")
                rows.append(
                    row
                    | {"fund": fund}
                    | {x: float(getattr(value, x)(time, fund)) for x in figures}
                )
        outcome.add("positions", rows)
        return outcome
