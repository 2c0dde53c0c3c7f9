"""kind = "pricing"."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import Field

from alm.applicability import OnlyIf
from alm.errors import InputError
from alm.estimates import Estimate
from alm.notes import Note, remark, warning
from alm.spec import Money, Number, Spec, decimal, unit
from alm.studies.kinds.contract_study import GROUPING, ContractStudy
from alm.studies.outcome import Outcome
from alm.unit_linked import Basis, Price, Simulation, price
from alm.unit_linked.contract import (
    HIGHEST_FEE,
    is_plain_endowment,
    log_growth,
    variable_annuity_keys,
)
from alm.unit_linked.pricing.equilibrium import steady_fund
from alm.unit_linked.pricing.from_flows import check_positions
from alm.unit_linked.pricing.result import row_of

_SECONDS_PER_POINT, _SECONDS_PER_GRID_STEP = 0.02, 5e-4
_SECONDS_PER_PATH_STEP = 5e-7
"""These cover all the valuations that a fair fee and the sensitivities take."""


class Positions(Spec):
    """Dates and fund values at which to show the riskless strategy."""

    times: tuple[Annotated[Number, Field(ge=0), unit("years")], ...] = ()
    """The times since issue. By default the start of each year."""
    funds: tuple[Money, ...] = ()
    """Fund values, after any payment then due."""
    growths: tuple[Annotated[Number, decimal(-0.9, 0.9), unit("a year")], ...] = ()
    """Also the funds that result from these steady yearly returns."""


def add_premiums(outcome: Outcome, figures: dict[str, Estimate]) -> None:
    """Put today's values in an outcome."""
    outcome.add("premiums", [row_of(figures)])
    outcome.figures[""] = dict(figures)
    if "fair_fee" in figures and math.isnan(figures["fair_fee"].value):
        said = f"There is no fair fee: none up to {HIGHEST_FEE:.0%} a year is enough."
        outcome.notes.append(warning("no-fair-fee", "contract.guarantee_fee", said))


class PricingStudy(ContractStudy):
    """The price of an equity-linked guarantee, and its riskless strategy."""

    main_table: ClassVar[str] = "premiums"
    compared: ClassVar[tuple[str, ...]] = (
        "fair_fee",
        "net_value",
        "premium",
        "guarantee_value",
        "guarantee_charge",
        "delta",
    )

    kind: str = "pricing"
    basis: Annotated[
        Basis,
        OnlyIf(
            lambda _: False,
            "a price needs no scenarios, and basis.volatility describes the fund",
            ("contract.asset",),
        ),
        OnlyIf(
            lambda x: not (x.book or x.for_fee),
            'it only loads a premium that breaks even, and kind = "hedging" shows what it costs',
            ("basis.transaction_cost",),
        ),
    ]
    positions: Positions = Positions()
    simulation: Simulation | None = None

    @property
    def uses_all_threads(self) -> bool:
        return bool(self.book or self.simulation)

    def check(self) -> None:
        policies, positions = self.policies, self.positions
        log_growth(self.basis.rate)
        for policy in policies:
            policy.check_steps(policy.steps_per_year)
        if late := [time for time in positions.times if time >= policies[0].term and not self.book]:
            raise InputError(f"positions.times: {late[0]:g} is not before the end of the term.")
        if not (positions.funds or positions.growths):
            if positions.times:
                raise InputError("positions: give funds or growths to go with the times.")
        elif self.book:
            raise InputError("positions are not supported for a book, whose points have rows.")
        elif positions.growths and (features := variable_annuity_keys(self.contract)):
            raise InputError(
                f"positions.growths is not supported with contract.{features[0]}. Use positions.funds."
            )
        elif self.simulation or not is_plain_endowment(self.contract, self.basis):
            check_positions(policies[0], self.basis.volatility)

    def work(self) -> dict[str, float]:
        on_grid = on_paths = 0.0
        for policy in self.policies:
            steps = policy.steps(policy.steps_per_year)
            if self.simulation or policy.has_two_states:
                on_paths += _SECONDS_PER_PATH_STEP * steps * (self.simulation or Simulation()).count
            else:
                on_grid += _SECONDS_PER_POINT + _SECONDS_PER_GRID_STEP * steps
        return {GROUPING: on_grid, "simulation.count": on_paths}

    def cautions(self) -> Iterator[Note]:
        yield from self.on_contract(self.basis.rate)
        if not self.simulation and any(policy.has_two_states for policy in self.policies):
            yield remark(
                "priced-by-simulation",
                "simulation.count",
                "A ratchet with premiums to come is priced by simulation, on "
                f"{Simulation().count:,} paths. simulation.count sets their number.",
            )

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        value, outcome = price(self.contract, self.basis, self.book, self.simulation), Outcome()
        add_premiums(outcome, value.figures)
        if brief:
            return outcome
        if not self.book:
            outcome.add("positions", self._positions(value))
            return outcome
        outcome.add("points", points := value.points())
        if "fair_fee" in points and (hopeless := int(points["fair_fee"].isna().sum())):
            said = (
                f"{hopeless:,} of the {len(points):,} model points have no fair fee: their funds are "
                "too small for any fee to pay for what is guaranteed."
            )
            outcome.notes.append(remark("points-without-fair-fee", "book", said))
        return outcome

    def _positions(self, value: Price) -> Iterator[dict[str, Any]]:
        for time in self.positions.times or range(math.ceil(self.policies[0].term)):
            funds: list[tuple[float | None, float]] = [(None, x) for x in self.positions.funds]
            funds += [(g, steady_fund(self.contract, time, g)) for g in self.positions.growths]
            for growth, fund in funds:
                row = {"time": time} | ({"growth": growth} if self.positions.growths else {})
                figures = ("put", "delta", "holding", "net_lending")
                yield (
                    row
                    | {"fund": fund}
                    | {x: float(getattr(value, x)(time, fund)) for x in figures}
                )
