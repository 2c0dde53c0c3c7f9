"""Turner's (1969) net risk premium for a guarantee that is not hedged, and reserves for its tail."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from alm import machine
from alm.errors import InfeasibleError, InputError
from alm.estimates import Estimate, Estimator, columns
from alm.progress import track
from alm.scenarios.set import Source, Stream
from alm.spec import Array, Cost, Level, Money, Number, Rate, Share, Spec, Volatility, Whole, unit
from alm.unit_linked.contract import Basis, Contract, InForce, Schedule
from alm.unit_linked.pricing.price import price

_BLOCKS_AT_ONCE = 16
_CELLS_KEPT = 20_000_000


class ReserveBasis(Spec):
    """Interest and tax for the risk premium, and the market on which to price it as an option."""

    reserve_interest: Rate = 0.045
    """j, the yearly interest on the risk fund and on reserves."""
    capital_gains_tax: Share = 0.0
    """Tᵃ, the tax on the fund's gains and losses."""
    dividend_tax: Share = 0.0
    """Tᵇ, the tax on its dividends."""
    dividend_yield: Rate = 0.0
    """d, the part of its return that is taken to be dividend."""
    rate: Rate | None = None
    """The continuous risk-free rate for the option price. By default that of `reserve_interest`."""
    volatility: Volatility | None = None
    """The volatility for the option price. By default that of the scenarios' log returns."""
    transaction_cost: Cost = 0.0
    """ν: the option price is divided by 1 - ν."""

    def _net_return(self, gross: Array, charge: float, steps_per_year: int) -> Array:
        """y = (r - c - d)(1 - Tᵃ) + d(1 - Tᵇ), Turner's footnote 6. A fund can lose no more than all."""
        dividend = self.dividend_yield / steps_per_year
        gain = gross - charge / steps_per_year - dividend
        return np.maximum(
            gain * (1 - self.capital_gains_tax) + dividend * (1 - self.dividend_tax), -1
        )


@dataclass(frozen=True, repr=False, eq=False)
class ReservesResult:
    """The risk premium, as a share of each payment, and the reserves for each policy in force."""

    figures: dict[str, Estimate]
    """The net risk premium and the figures beside it, under their columns' names."""
    option_price: float
    """The price of the same guarantee if it were hedged, also as a share of each payment."""
    option_basis: Basis
    """The basis of that price."""
    trials: Array
    """p⁺ on every path: the premium that would just have paid for that path's claims."""
    _reserves: dict[tuple[int, float, float], dict[str, Estimate]]

    @property
    def net_risk_premium(self) -> Estimate:
        """π, the mean of the trials."""
        return self.figures["net_risk_premium"]

    def summary(self) -> pd.DataFrame:
        """One row: the risk premium beside the option price."""
        row = columns(self.figures) | {"option_price": self.option_price}
        row |= {f"option_{key}": getattr(self.option_basis, key) for key in ("rate", "volatility")}
        return pd.DataFrame([row]).rename(columns={"net_risk_premium_se": "standard_error"})

    def reserves(self) -> pd.DataFrame:
        """The quantile and CTE of the claims' present value; `net` is after the risk premiums."""
        return pd.DataFrame(
            {"duration": duration, "fund": fund, "level": level} | columns(figures)
            for (duration, fund, level), figures in self._reserves.items()
        )

    def __repr__(self) -> str:
        return f"ReservesResult\n{self.summary().iloc[0].to_string()}"

    def _repr_html_(self) -> str:
        return str(self.summary().to_html(index=False) + self.reserves().to_html(index=False))


class _Block(NamedTuple):
    """The fund on each date of claim, (dates, paths), and sums of 1, log returns and squares."""

    funds: Array
    moments: Array


class _Projection:
    """A policy from some duration on. Present values are at `reserve_interest`."""

    def __init__(
        self, contract: Contract, basis: ReserveBasis, source: Source, now: InForce
    ) -> None:
        self._contract, self._basis = contract, basis
        self.schedule: Schedule = contract._schedule(now=now)
        schedule, per_year = self.schedule, contract._payments_per_year
        years = contract.term - round(now.duration)
        self.stream: Stream = source._stream(years, per_year).cut(years, per_year)
        self._asset = self.stream.position(contract.asset, "contract.asset")
        machine.require_memory(100 * self.stream.count, f"scenarios.count: {self.stream.count:,}")
        discount = (1 + basis.reserve_interest) ** -schedule.times
        self._dates = schedule.claims > 0
        self._weights = (schedule.claims * discount)[self._dates, None]
        self._guarantee = schedule.guarantee[self._dates, None]
        self._kept: list[_Block] | None = None
        self._includes_premium = contract.guarantee_amount is None
        self.income = float((schedule.deposit * schedule.in_force * discount).sum())
        """The value of a risk premium of 100%, after the load: Turner's S, discounted."""

    def blocks(self) -> Iterable[_Block]:
        """The paths, some thousands at a time. They are projected afresh unless few enough to keep."""
        if self._kept is None:
            firsts = range(0, self.stream.blocks, _BLOCKS_AT_ONCE)
            blocks = track(machine.threaded(self._project, firsts), "Paths", len(firsts))
            if self.stream.count * self._dates.sum() > _CELLS_KEPT:
                return blocks
            self._kept = list(blocks)
        return self._kept

    def _project(self, first: int) -> _Block:
        """AV = (AV' + P(1 - load))(1 + y)."""
        indices = range(first, min(first + _BLOCKS_AT_ONCE, self.stream.blocks))
        gross = np.hstack([self.stream.block(index).returns[:, self._asset] for index in indices])
        fund, funds = np.full(gross.shape[1], self.schedule.fund), []
        moments = np.array([gross.size, 0.0, 0.0])
        for step, earned in enumerate(gross):
            net = self._basis._net_return(
                earned, self._contract.fund_charge, self.stream.steps_per_year
            )
            fund = (fund + self.schedule.deposit[step]) * (1 + net)
            if self._dates[step + 1]:
                funds.append(fund)
            logs = np.log1p(earned)
            moments[1:] += logs.sum(), np.square(logs).sum()
        return _Block(np.array(funds).reshape(-1, len(fund)), moments)

    def shortfalls(self, funds: Array, premium: Array | float) -> Array:
        """The present value of each claim. A guarantee of the payments covers the risk premium too."""
        guarantee = self._guarantee * (1 + premium * self._includes_premium)
        return np.asarray(self._weights * np.maximum(guarantee - funds, 0))

    def check(self) -> None:
        """Refuse a guarantee that grows faster with the risk premium than the risk fund does."""
        slope = float((self._weights * self._guarantee).sum()) * self._includes_premium
        if self.income <= slope:
            raise InfeasibleError(
                "No risk premium suffices: the guarantee covers the risk premiums too, and each 1 "
                f"of them adds {slope / self.income:.3g} times what it accumulates to (S ≤ G). "
                "Lower the guarantee or the load, or set contract.guarantee_amount."
            )

    def trials(self, funds: Array) -> Array:
        """The premium p at which claims equal income, by Newton's method on straight pieces.

        With a claim at maturity alone, the first step gives Turner's (G - AV)⁺/(S - G).
        """
        premium = np.zeros(funds.shape[1])
        for _ in range(len(funds) + 1):
            claims = self.shortfalls(funds, premium)
            slope = ((claims > 0) * self._weights * self._guarantee).sum(
                axis=0
            ) * self._includes_premium
            step = (claims.sum(axis=0) - premium * self.income) / (self.income - slope)
            if step.max() < 1e-14:
                break
            premium += step
        return premium


class Reserves(Spec):
    """The net risk premium, and the quantile and CTE reserves at issue and at a later duration."""

    levels: Annotated[tuple[Level, ...], Field(min_length=1)] = (0.9, 0.95, 0.99)
    """The levels of the quantile and the CTE."""
    duration: Annotated[Whole, Field(ge=1), unit("years")] | None = None
    """Also find the reserves after this many years. The scenarios then start at that date."""
    fund: Money | None = None
    """A policy's fund at that duration, before any payment then due."""
    risk_premium: Annotated[Number, Field(ge=0, le=1), unit("share")] | None = None
    """The risk premium that is charged. By default the net risk premium."""

    @model_validator(mode="after")
    def _check_later_date(self) -> Self:
        if (self.duration is None) != (self.fund is None):
            raise ValueError("give duration and fund together.")
        return self

    def run(self, contract: Contract, basis: ReserveBasis, scenarios: Source) -> ReservesResult:
        """Simulate the contract."""
        projections = self._projections(contract, basis, scenarios)
        issue = projections[0]
        issue.check()
        estimator, moments, parts = Estimator(issue.stream.sampling), np.zeros(3), []
        for block in issue.blocks():
            parts.append(issue.trials(block.funds))
            moments += block.moments
        trials = np.concatenate(parts)
        premium = estimator.mean(trials)
        charged = premium.value if self.risk_premium is None else self.risk_premium
        figures = {
            "net_risk_premium": premium,
            "positive_sd": estimator.sd(trials, trials > 0),
            "claim_chance": estimator.mean(trials > 0),
            "shortfall_chance": estimator.mean(trials > charged),
        }
        reserves = {}
        for duration, projection in projections.items():
            losses = [
                [
                    projection.shortfalls(block.funds, p).sum(axis=0) - p * projection.income
                    for p in (0, charged)
                ]
                for block in projection.blocks()
            ]
            gross, net = np.concatenate(losses, axis=1)
            for level in self.levels:
                reserves[duration, projection.schedule.fund, level] = {
                    "quantile": estimator.quantiles(gross, [level])[0],
                    "cte": estimator.tail_mean(gross, level),
                    "net_quantile": estimator.quantiles(net, [level])[0],
                    "net_cte": estimator.tail_mean(net, level),
                }
        variance = max(moments[2] / moments[0] - (moments[1] / moments[0]) ** 2, 0)
        measured = min(round(math.sqrt(variance * issue.stream.steps_per_year), 6), 1.5)
        market = Basis(
            rate=math.log1p(basis.reserve_interest) if basis.rate is None else basis.rate,
            volatility=measured if basis.volatility is None else basis.volatility,
            transaction_cost=basis.transaction_cost,
        )
        return ReservesResult(
            figures, _option_price(issue._contract, market), market, trials, reserves
        )

    def _projections(
        self, contract: Contract, basis: ReserveBasis, scenarios: Source
    ) -> dict[int, _Projection]:
        contract = contract.replace(death_guarantee=bool(contract.death_guarantee))
        dates = {0: InForce()}
        if self.duration is not None and self.fund is not None:
            if self.duration >= contract.term:
                raise InputError(
                    f"reserves.duration should be less than the term of {contract.term}."
                )
            guarantee = contract._schedule().guarantee[self.duration * contract._payments_per_year]
            dates[self.duration] = InForce(self.duration, self.fund, guarantee)
        return {year: _Projection(contract, basis, scenarios, now) for year, now in dates.items()}


def _option_price(contract: Contract, basis: Basis) -> float:
    """The share p of each payment that, after the load, buys the puts; NaN if none is enough."""
    from scipy.optimize import brentq

    def surplus(premium: float) -> float:
        share = contract.guarantee_share * (1 + premium)
        value = price(contract.model_copy(update={"guarantee_share": share}), basis)
        income = premium * contract.investment * (1 - contract.load) * (1 - basis.transaction_cost)
        return income - value.guarantee_charge

    # The surplus is concave in the premium, so the first change of sign brackets the lowest root.
    low = 0.0
    for high in (0.0, 0.05, 0.2, 0.5, 1.0, 3.0, 10.0, 1000.0):
        if surplus(high) >= 0:
            return float(brentq(surplus, low, high, xtol=1e-10)) if high else 0.0
        low = high
    return math.nan
