"""kind = "reserves"."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from alm.applicability import OnlyIf, is_given
from alm.estimates import Estimate, columns
from alm.notes import Note, disclaimer, remark, warning
from alm.scenarios.shocks import has_crash
from alm.scenarios.stream import Stream, stream_of
from alm.studies.kinds.guarantee_study import GuaranteeStudy, Strategies, idle_in_strategies
from alm.studies.outcome import Outcome
from alm.unit_linked import DeficiencyResult, ReserveBasis, Reserves
from alm.unit_linked.book import years_to_draw
from alm.unit_linked.contract import variable_annuity_keys
from alm.unit_linked.reserves.deficiency_reserve import DeficiencyReserve
from alm.unit_linked.reserves.risk_premium import projections_for

_FEW_PATHS = 25
_IN_WRONG_MARKETS = ("reserve", "capital", "present_value")


class ReservesStudy(GuaranteeStudy):
    """Turner's net risk premium and tail reserves; or a deficiency reserve, unhedged and hedged."""

    main_table: ClassVar[str] = "risk_premium"
    compared: ClassVar[tuple[str, ...]] = (
        "net_risk_premium", "option_price", "reserve", "capital", "liquidity_need", "quantile", "cte",
    )  # fmt: skip

    kind: str = "reserves"
    basis: Annotated[
        ReserveBasis,
        OnlyIf(
            lambda x: x.is_turners or x.deficiency.prices,
            "it is for hedges and the fair fee, and there are none",
            ("basis.rate", "basis.volatility"),
        ),
        OnlyIf(
            lambda x: x.is_turners or x.strategies,
            "there are no [[strategies]]",
            ("basis.transaction_cost",),
        ),
        OnlyIf(
            lambda x: x.is_turners or x.deficiency.uses_reserve_interest,
            "a surplus earns the scenarios' risk-free return: see reserves.cash",
            ("basis.reserve_interest",),
        ),
    ] = ReserveBasis()
    reserves: Annotated[
        Reserves,
        OnlyIf(
            lambda x: not x.is_turners,
            "it is for a deficiency reserve, which contract.guarantee_fee or a [book] asks for",
            ("reserves.reserve_level", "reserves.capital_level", "reserves.cash"),
        ),
    ] = Reserves()
    strategies: Strategies = ()

    @property
    def is_turners(self) -> bool:
        """Whether it asks for Turner's risk premium, and not for a deficiency reserve."""
        return not (self.book or self.strategies or variable_annuity_keys(self.contract))

    @property
    def deficiency(self) -> DeficiencyReserve:
        """The deficiency reserve that its keys describe."""
        parts = self.contract, self.basis, self.source, self.book, self.strategies
        return DeficiencyReserve(self.reserves, *parts)

    def fee_rests_on(self) -> object:
        market = self.scenarios if self.basis.volatility is None else self.basis.volatility
        return self.contract, self.book, self.deficiency.rate, market

    def first_table(self) -> str:
        return self.main_table if self.is_turners else "deficiency"

    def stream(self) -> Stream:
        if self.is_turners:
            years = years_to_draw(self.source, self.policies)
            return stream_of(self.source, years, self.policies[0].steps_per_year)
        return super().stream()

    def work(self) -> dict[str, float]:
        return self.projection_work(1 + self.deficiency.hedges)

    def check(self) -> None:
        if self.is_turners:
            projections_for(self.reserves, self.contract, self.basis, self.source)
        else:
            self.deficiency.prepared()

    def cautions(self) -> Iterator[str]:
        reserve = self.deficiency
        yield from super().cautions()
        yield from self.on_contract(self.basis.rate if reserve.prices else None)
        yield from self.on_wrong_model(1 + reserve.hedges)
        yield from self.idle_beside_fund()
        if reserve.cash_by_path and not self.is_turners:
            yield from self.on_moving_interest(reserve.rate if reserve.prices else None)
        else:
            yield from self.on_fixed_interest("basis.reserve_interest")
        if not self.is_turners:
            yield from self._deficiency_cautions()
        elif has_crash(self.shocks):
            yield remark(
                "crash-not-priced",
                "shocks.crash",
                "The option price is that of a hedge bought before the crash, which it does not "
                "foresee. The risk premium and the reserves take the crash as certain.",
            )

    def _deficiency_cautions(self) -> Iterator[Note]:
        if not self.deficiency.cash_by_path:
            yield from self._on_two_rates()
        yield from idle_in_strategies(self.strategies, self.basis.transaction_cost)
        if not self.for_fee:
            yield warning(
                "no-fee",
                "contract.guarantee_fee",
                "No fees come in, and no premium for the guarantee: contract.guarantee_fee is not set.",
            )
        yield disclaimer(
            "not-a-filing",
            "",
            "This is in the manner of VM-21, and no filing. It leaves out the standard projection, "
            "tax and the factor for hedge error. The US capital charge is only a quarter of the "
            "capital shown, before tax.",
        )

    def _on_two_rates(self) -> Iterator[Note]:
        rate, interest = self.basis.rate, self.basis.reserve_interest
        prices = self.deficiency.prices and rate is not None
        differs = not isinstance(rate, float) or abs(rate - math.log1p(interest)) > 0.001
        said = (
            f"Deficiencies accumulate and are discounted at basis.reserve_interest, {interest:.2%}."
        )
        if prices and differs:
            said += " basis.rate only prices and finances the hedges, and sets a fair fee."
        elif prices or is_given(self.basis, "reserve_interest"):
            return
        yield remark("reserve-interest", "basis.reserve_interest", said)

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        outcome = self._run_turners() if self.is_turners else self._run_deficiency(brief)
        self.add_calibration(outcome)
        return outcome

    def _run_deficiency(self, brief: bool) -> Outcome:
        reserve, outcome = self.deficiency, Outcome()
        result = reserve.result()
        outcome.add("deficiency", result.summary())
        outcome.add("reserves", result.reserves())
        outcome.figures |= result.figures
        for (name, level), figures in result.tails.items():
            outcome.figures[f"{level:g} {name}"] = figures
        outcome.notes += self._on_result(result)
        if not brief:
            outcome.add("wrong_model", self._in_wrong_markets(reserve) if reserve.hedges else [])
            outcome.add("points", result.points() if self.book else [])
            outcome.add("surplus", result.surplus())
        return outcome

    def _on_result(self, result: DeficiencyResult) -> Iterator[Note]:
        if self.deficiency.prices and self.basis.volatility is None:
            yield remark(
                "measured-volatility",
                "basis.volatility",
                f"Prices and deltas assume a volatility of {result.basis.volatility:.1%}, measured "
                "from the scenarios. basis.volatility sets another.",
            )
        savings = (x.get("reserve_saving", Estimate(0.0)) for x in result.figures.values())
        if any(saving.interval()[1] < 0 for saving in savings):
            yield remark(
                "hedge-raises-reserve",
                "strategies",
                "A hedge can raise the reserve: it gives up the fund's risk premium and pays trading "
                "costs, on paths where the fees would have been enough.",
            )
        beyond = math.ceil(len(result.deficiencies) * (1 - self.reserves.capital_level) - 1e-9)
        if beyond < _FEW_PATHS:
            said = f"Capital rests on only {beyond} paths, which is too few. Use more."
            yield warning("few-paths", "scenarios.count", said)

    def _in_wrong_markets(self, reserve: DeficiencyReserve) -> list[dict[str, Any]]:
        rows: dict[str, dict[str, Any]] = {}
        for market, found in reserve.in_wrong_markets(self.wrong_model).items():
            for name, figures in found.figures.items():
                row = rows.setdefault(name, {"strategy": name})
                row |= columns({f"{market}_{x}": figures[x] for x in _IN_WRONG_MARKETS})
        return list(rows.values())

    def _run_turners(self) -> Outcome:
        result = self.reserves.run(self.contract, self.basis, self.source)
        outcome = Outcome()
        outcome.add("risk_premium", result.summary())
        outcome.add("reserves", result.reserves())
        outcome.figures[""] = result.figures | {"option_price": Estimate(result.option_price)}
        for (duration, _, level), figures in result.tails.items():
            outcome.figures[f"{level:g} at {f'duration {duration}' if duration else 'issue'}"] = (
                figures
            )
        if self.basis.capital_gains_tax or self.basis.dividend_tax:
            said = "The option price is before tax on the fund; the risk premium is after."
            outcome.notes.append(remark("price-before-tax", "basis.capital_gains_tax", said))
        if math.isnan(result.option_price):
            said = "At the option's rate and volatility, no premium pays for the guarantee."
            outcome.notes.append(warning("no-option-price", "basis.rate", said))
        if (claims := int((result.trials > 0).sum())) < _FEW_PATHS:
            said = f"Only {claims} paths have a claim, which is too few. Use more."
            outcome.notes.append(warning("few-paths", "scenarios.count", said))
        return outcome
