"""Turner's (1969) projection of a policy whose guarantee is not hedged."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from alm import machine
from alm.errors import InfeasibleError
from alm.progress import track
from alm.scenarios.stream import Source, Stream, stream_of
from alm.spec import Array, Cost, Rate, Share, Spec, Volatility
from alm.unit_linked.contract import Contract, RateOrCurve, payments_per_year
from alm.unit_linked.policy import InForce
from alm.unit_linked.schedule import Schedule, schedule_of

_BLOCKS_AT_ONCE = 16
_CELLS_KEPT = 20_000_000


class ReserveBasis(Spec):
    """Interest and tax for reserves, and the market on which options are priced."""

    reserve_interest: Rate = 0.045
    """j, the yearly interest on the risk fund and on reserves."""
    capital_gains_tax: Share = 0.0
    """Tᵃ, the tax on the fund's gains and losses."""
    dividend_tax: Share = 0.0
    """Tᵇ, the tax on its dividends."""
    dividend_yield: Rate = 0.0
    """d, the part of its return that is taken to be dividend."""
    rate: RateOrCurve | None = None
    """The continuous risk-free rate for the option price; or the rate or curve for hedges and a fair
    fee. By default that of `reserve_interest`, or the curve of a Hull-White model that cash follows."""
    volatility: Volatility | None = None
    """The volatility for those prices. By default that of the scenarios' log returns, about each
    step's own mean."""
    transaction_cost: Cost = 0.0
    """ν, the cost of a hedge's trades. The option price is divided by 1 - ν."""


def net_return(basis: ReserveBasis, gross: Array, charge: float, steps_per_year: int) -> Array:
    """y = (r - c - d)(1 - Tᵃ) + d(1 - Tᵇ), Turner's footnote 6. A fund can lose no more than all."""
    dividend = basis.dividend_yield / steps_per_year
    gain = gross - charge / steps_per_year - dividend
    return np.maximum(
        gain * (1 - basis.capital_gains_tax) + dividend * (1 - basis.dividend_tax), -1
    )


def log_moments(returns: Array) -> Array:
    """For each step, the sums over paths of the powers 0 to 2 of the log return."""
    logs = np.log1p(returns)
    return np.column_stack([np.ones_like(logs).sum(1), logs.sum(1), np.square(logs).sum(1)])


def volatility_of(moments: Any, steps_per_year: int) -> float:
    """The volatility about each step's own mean, since a fall on every path adds no variance.

    A single path has no such means, so all its steps share one.
    """
    if moments[0, 0] < 2:
        moments = moments.sum(axis=0, keepdims=True)
    count, total, squares = moments.T
    variance = (squares - total**2 / count).sum() / max((count - 1).sum(), 1)
    return min(round(math.sqrt(max(variance, 0) * steps_per_year), 6), 1.5)


class _Block(NamedTuple):
    """The fund on each date of claim, (dates, paths), and the `log_moments` of its returns."""

    funds: Array
    moments: Array


class Projection:
    """A policy from some duration on. Present values are at `reserve_interest`."""

    def __init__(
        self, contract: Contract, basis: ReserveBasis, source: Source, now: InForce
    ) -> None:
        self.contract, self._basis = contract, basis
        self.schedule: Schedule = schedule_of(contract, now=now)
        schedule, per_year = self.schedule, payments_per_year(contract)
        years = contract.term - round(now.duration)
        self.stream: Stream = stream_of(source, years, per_year).cut(years, per_year)
        self._asset = self.stream.position(contract.asset, "contract.asset")
        machine.require_memory(100 * self.stream.count, f"scenarios.count: {self.stream.count:,}")
        discount = (1 + basis.reserve_interest) ** -schedule.times
        self._dates = schedule.claims > 0
        self._weights = (schedule.claims * discount)[self._dates, None]
        self._guarantee = schedule.guarantee[self._dates, None]
        self._kept: list[_Block] | None = None
        # The share of the risk premium that the guarantee covers: all of it, or none of a fixed sum.
        self._covered = 1.0 if contract.guarantee_amount is None else 0.0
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
        for step, earned in enumerate(gross):
            net = net_return(
                self._basis, earned, self.contract.fund_charge, self.stream.steps_per_year
            )
            fund = (fund + self.schedule.deposit[step]) * (1 + net)
            if self._dates[step + 1]:
                funds.append(fund)
        return _Block(np.array(funds).reshape(-1, len(fund)), log_moments(gross))

    def shortfalls(self, funds: Array, premium: Array | float) -> Array:
        """The present value of each claim. A guarantee of the payments covers the risk premium too."""
        guarantee = self._guarantee * (1 + premium * self._covered)
        return np.asarray(self._weights * np.maximum(guarantee - funds, 0))

    def check(self) -> None:
        """Refuse a guarantee that grows faster with the risk premium than the risk fund does."""
        slope = float((self._weights * self._guarantee).sum()) * self._covered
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
            slope = (
                np.where(claims > 0, self._weights * self._guarantee, 0).sum(axis=0) * self._covered
            )
            step = (claims.sum(axis=0) - premium * self.income) / (self.income - slope)
            if step.max() < 1e-14:
                break
            premium += step
        return premium
