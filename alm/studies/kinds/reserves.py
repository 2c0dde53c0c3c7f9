"""kind = "reserves"."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

from alm.estimates import Estimate
from alm.scenarios.shocks import has_crash
from alm.scenarios.stream import Stream, stream_of
from alm.studies.idle import idle, in_contract
from alm.studies.kinds.scenario_study import ScenarioStudy
from alm.studies.outcome import Outcome
from alm.unit_linked import Contract, ReserveBasis, Reserves
from alm.unit_linked.contract import payments_per_year
from alm.unit_linked.reserves.risk_premium import projections_for, simulate


class ReservesStudy(ScenarioStudy):
    """The net risk premium and tail reserves for a guarantee that is not hedged."""

    main_table: ClassVar[str] = "risk_premium"
    compared: ClassVar[tuple[str, ...]] = ("net_risk_premium", "option_price", "quantile", "cte")

    kind: str = "reserves"
    contract: Contract
    basis: ReserveBasis = ReserveBasis()
    reserves: Reserves = Reserves()

    def stream(self) -> Stream:
        return stream_of(self.source, self.contract.term, payments_per_year(self.contract))

    def check(self) -> None:
        projections_for(self.reserves, self.contract, self.basis, self.source)

    def cautions(self) -> Iterator[str]:
        basis = self.basis
        yield from super().cautions()
        yield from self.idle_beside_fund(
            self.contract.asset, "basis.reserve_interest", "contract.term"
        )
        yield from in_contract(self.contract)
        if basis.capital_gains_tax == basis.dividend_tax:
            why = (
                "it only divides the return between basis.capital_gains_tax and basis.dividend_tax"
            )
            yield from idle(basis, "basis", ["dividend_yield"], why)
        if not basis.dividend_yield:
            yield from idle(basis, "basis", ["dividend_tax"], "basis.dividend_yield is zero")
        if has_crash(self.shocks):
            yield (
                "The option price is that of a hedge bought before the crash, which it does not "
                "foresee. The risk premium and the reserves take the crash as certain."
            )

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        result, tails = simulate(self.reserves, self.contract, self.basis, self.source)
        outcome = Outcome()
        outcome.add("risk_premium", result.summary())
        outcome.add("reserves", result.reserves())
        self.add_calibration(outcome)
        outcome.figures[""] = result.figures | {"option_price": Estimate(result.option_price)}
        for (duration, _, level), figures in tails.items():
            outcome.figures[f"{level:g} at {f'duration {duration}' if duration else 'issue'}"] = (
                figures
            )
        if self.basis.capital_gains_tax or self.basis.dividend_tax:
            outcome.notes.append(
                "The option price is before tax on the fund; the risk premium is after."
            )
        if math.isnan(result.option_price):
            outcome.notes.append(
                "At the option's rate and volatility, no premium pays for the guarantee."
            )
        if (claims := int((result.trials > 0).sum())) < 25:
            outcome.notes.append(f"Only {claims} paths have a claim, which is too few. Use more.")
        return outcome
