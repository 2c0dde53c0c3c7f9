"""kind = "reserves"."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

from alm.estimates import Estimate, columns
from alm.scenarios.shocks import has_crash
from alm.scenarios.stream import Stream, stream_of
from alm.studies.idle import idle, is_given
from alm.studies.idle_guarantees import in_contract, in_rate, in_strategy
from alm.studies.kinds.guarantee_study import GuaranteeStudy, Strategies
from alm.studies.outcome import Outcome
from alm.unit_linked import Book, ReserveBasis, Reserves
from alm.unit_linked.book import horizon, policies_of
from alm.unit_linked.contract import payments_per_year, variable_annuity_keys
from alm.unit_linked.reserves.deficiency_reserve import DeficiencyReserve
from alm.unit_linked.reserves.risk_premium import projections_for, simulate

_FEW_PATHS = 25
_IN_WRONG_MARKETS = ("reserve", "capital", "present_value")


class ReservesStudy(GuaranteeStudy):
    """Turner's net risk premium and tail reserves; or a deficiency reserve, unhedged and hedged."""

    main_table: ClassVar[str] = "risk_premium"
    compared: ClassVar[tuple[str, ...]] = (
        "net_risk_premium", "option_price", "reserve", "capital", "quantile", "cte",
    )  # fmt: skip

    kind: str = "reserves"
    basis: ReserveBasis = ReserveBasis()
    reserves: Reserves = Reserves()
    book: Book | None = None
    strategies: Strategies = ()

    @property
    def _is_turners(self) -> bool:
        return not (self.book or self.strategies or variable_annuity_keys(self.contract))

    @property
    def _reserve(self) -> DeficiencyReserve:
        parts = self.contract, self.basis, self.source, self.book, self.strategies
        return DeficiencyReserve(self.reserves, *parts)

    def fee_rests_on(self) -> object:
        market = self.scenarios if self.basis.volatility is None else self.basis.volatility
        return self.contract, self.book, self._reserve.rate, market

    def first_table(self) -> str:
        return self.main_table if self._is_turners else "deficiency"

    def stream(self) -> Stream:
        if self._is_turners:
            return stream_of(self.source, self.contract.term, payments_per_year(self.contract))
        return stream_of(self.source, horizon(policies_of(self.book, self.contract)), 12)

    @property
    def uses_all_threads(self) -> bool:
        return self.book is not None or super().uses_all_threads

    def check(self) -> None:
        if self._is_turners:
            projections_for(self.reserves, self.contract, self.basis, self.source)
        else:
            self._reserve.prepared()

    def cautions(self) -> Iterator[str]:
        basis = self.basis
        yield from super().cautions()
        yield from in_contract(self.contract, self.book)
        yield from self.on_wrong_model(1 + self._reserve.hedges)
        if basis.capital_gains_tax == basis.dividend_tax:
            why = (
                "it only divides the return between basis.capital_gains_tax and basis.dividend_tax"
            )
            yield from idle(basis, "basis", ["dividend_yield"], why)
        if not basis.dividend_yield:
            yield from idle(basis, "basis", ["dividend_tax"], "basis.dividend_yield is zero")
        yield from self._turners_cautions() if self._is_turners else self._deficiency_cautions()

    def _turners_cautions(self) -> Iterator[str]:
        yield from self.idle_beside_fund(self.contract.asset, "contract.term")
        yield from self.on_fixed_interest("basis.reserve_interest")
        why = "it is for a deficiency reserve, which contract.guarantee_fee or a [book] asks for"
        yield from idle(self.reserves, "reserves", ["reserve_level", "capital_level", "cash"], why)
        if has_crash(self.shocks):
            yield (
                "The option price is that of a hedge bought before the crash, which it does not "
                "foresee. The risk premium and the reserves take the crash as certain."
            )

    def _deficiency_cautions(self) -> Iterator[str]:
        basis, reserve = self.basis, self._reserve
        term = "the book's terms" if self.book else "the contract"
        yield from self.idle_beside_fund(self.contract.asset, term)
        if reserve.cash_by_path:
            yield from self.on_moving_interest(reserve.rate if reserve.prices else None)
            if not (reserve.prices and reserve.rate == math.log1p(basis.reserve_interest)):
                why = "a surplus earns the scenarios' risk-free return: see reserves.cash"
                yield from idle(basis, "basis", ["reserve_interest"], why)
        else:
            yield from self.on_fixed_interest("basis.reserve_interest")
            yield from self._on_two_rates()
        if reserve.prices:
            yield from in_rate(basis.rate)
        else:
            why = "it is for hedges and the fair fee, and there are none"
            yield from idle(basis, "basis", ["rate", "volatility"], why)
        if not self.strategies:
            yield from idle(basis, "basis", ["transaction_cost"], "there are no [[strategies]]")
        for strategy in self.strategies:
            yield from in_strategy(strategy, basis.transaction_cost)
        if policies_of(self.book, self.contract)[0].contract.guarantee_fee is None:
            yield "No fees come in, and no premium for the guarantee: contract.guarantee_fee is not set."
        yield (
            "This is in the manner of VM-21, and no filing. It leaves out the standard projection, "
            "tax, the factor for hedge error, and the floor of the cash surrender value."
        )

    def _on_two_rates(self) -> Iterator[str]:
        rate, interest = self.basis.rate, self.basis.reserve_interest
        prices = self._reserve.prices and rate is not None
        differs = not isinstance(rate, float) or abs(rate - math.log1p(interest)) > 0.001
        said = (
            f"Deficiencies accumulate and are discounted at basis.reserve_interest, {interest:.2%}."
        )
        if prices and differs:
            yield f"{said} basis.rate only prices and finances the hedges, and sets a fair fee."
        elif not prices and not is_given(self.basis, "reserve_interest"):
            yield said

    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        outcome = self._run_turners() if self._is_turners else self._run_deficiency(brief)
        self.add_calibration(outcome)
        return outcome

    def _run_deficiency(self, brief: bool) -> Outcome:
        reserve, outcome = self._reserve, Outcome()
        result = reserve.result()
        outcome.add("deficiency", result.summary())
        outcome.add("reserves", result.reserves())
        outcome.figures |= result.figures
        for (name, level), figures in result.tails.items():
            outcome.figures[f"{level:g} {name}"] = figures
        if self._reserve.prices and self.basis.volatility is None:
            outcome.notes.append(
                f"Prices and deltas assume a volatility of {result.basis.volatility:.1%}, measured "
                "from the scenarios. basis.volatility sets another."
            )
        savings = (x.get("reserve_saving", Estimate(0.0)) for x in result.figures.values())
        if any(saving.interval()[1] < 0 for saving in savings):
            outcome.notes.append(
                "A hedge can raise the reserve: when the fund rises it loses cash at once, while the "
                "higher fees and lower claims come later. It also gives up the fund's risk premium."
            )
        beyond = math.ceil(len(result.deficiencies) * (1 - self.reserves.capital_level) - 1e-9)
        if beyond < _FEW_PATHS:
            outcome.notes.append(
                f"Capital rests on only {beyond} paths, which is too few. Use more."
            )
        if not brief:
            outcome.add("wrong_model", self._in_wrong_markets(reserve) if reserve.hedges else [])
            outcome.add("points", result.points() if self.book else [])
            outcome.add("surplus", result.surplus())
        return outcome

    def _in_wrong_markets(self, reserve: DeficiencyReserve) -> list[dict[str, Any]]:
        rows: dict[str, dict[str, Any]] = {}
        for market, found in reserve.in_wrong_markets(self.wrong_model).items():
            for name, figures in found.figures.items():
                row = rows.setdefault(name, {"strategy": name})
                row |= columns({f"{market}_{x}": figures[x] for x in _IN_WRONG_MARKETS})
        return list(rows.values())

    def _run_turners(self) -> Outcome:
        result, tails = simulate(self.reserves, self.contract, self.basis, self.source)
        outcome = Outcome()
        outcome.add("risk_premium", result.summary())
        outcome.add("reserves", result.reserves())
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
        if (claims := int((result.trials > 0).sum())) < _FEW_PATHS:
            outcome.notes.append(f"Only {claims} paths have a claim, which is too few. Use more.")
        return outcome
