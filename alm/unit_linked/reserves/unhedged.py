"""Turner's (1969) projection of a policy whose guarantee is not hedged."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from alm import machine
from alm.errors import InfeasibleError
from alm.progress import track
from alm.scenarios.stream import Source, Stream, full_block, stream_of
from alm.spec import Array
from alm.unit_linked.book import years_to_draw
from alm.unit_linked.contract import Contract
from alm.unit_linked.hedging.simulation import fund_alone
from alm.unit_linked.policy import InForce, policy_of
from alm.unit_linked.reserves.keys import ReserveBasis
from alm.unit_linked.timetable import CashFlows, timetable_of

_BLOCKS_AT_ONCE = 16
_CELLS_KEPT = 20_000_000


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
    count = np.full(len(logs), logs.shape[1])
    return np.array([count, logs.sum(axis=1), np.einsum("ij,ij->i", logs, logs)]).T


def volatility_of(moments: Any, steps_per_year: int) -> float:
    """The volatility about each step's own mean, since a fall on every path adds no variance.

    A single path has no such means, so all its steps share one.
    """
    if moments[0, 0] < 2:
        moments = moments.sum(axis=0, keepdims=True)
    count, total, squares = moments.T
    variance = (squares - total**2 / count).sum() / max((count - 1).sum(), 1)
    return min(round(math.sqrt(max(variance, 0) * steps_per_year), 6), 1.5)


class _ProjectedFunds(NamedTuple):
    """The fund on each date of claim, (dates, paths), and any `log_moments` that are needed."""

    funds: Array
    moments: Array


class UnhedgedPolicy:
    """A policy from some duration on. Present values are at `reserve_interest`."""

    def __init__(
        self, contract: Contract, basis: ReserveBasis, source: Source, now: InForce
    ) -> None:
        self.contract, self._basis = contract, basis
        # The fund charge is in the net return, because it lowers the tax.
        uncharged = policy_of(contract.model_copy(update={"fund_charge": 0.0}), now)
        self.dates = dates = timetable_of(uncharged)
        years, per_year = years_to_draw(source, [uncharged]), dates.steps_per_year
        stream = stream_of(source, years, per_year).cut(years, per_year)
        self.stream: Stream = fund_alone(stream, contract.asset, dates.steps)
        machine.require_memory(100 * self.stream.count, f"scenarios.count: {self.stream.count:,}")
        discount = (1 + basis.reserve_interest) ** -dates.times
        self._claiming = dates.claims > 0
        self._weights = (dates.claims * discount)[self._claiming, None]
        self._guarantee = dates.payments.guarantee[self._claiming, None]
        self._kept: list[_ProjectedFunds] | None = None
        # The share of the risk premium that the guarantee covers: all of it, or none of a fixed sum.
        self._covered = 1.0 if contract.guarantee_amount is None else 0.0
        self.income = float((dates.payments.deposit * dates.in_force * discount).sum())
        """The value of a risk premium of 100%, after the load: Turner's S, discounted."""

    def blocks(self) -> Iterable[_ProjectedFunds]:
        """The paths, some thousands at a time. They are projected afresh unless few enough to keep."""
        if self._kept is None:
            firsts = range(0, self.stream.blocks, _BLOCKS_AT_ONCE)
            blocks = track(machine.threaded(self._project, firsts), "Paths", len(firsts))
            if self.stream.count * self._claiming.sum() > _CELLS_KEPT:
                return blocks
            self._kept = list(blocks)
        return self._kept

    def _project(self, first: int) -> _ProjectedFunds:
        """AV = (AV' + P(1 - load))(1 + y), on each date of claim before its premium."""
        from alm.unit_linked.paths import Projector

        projector = Projector(
            self.dates, np.empty((0, len(CashFlows._fields))), plain_endowment=True
        )
        funds, moments = [], np.zeros((self.dates.steps, 3))
        for index in range(first, min(first + _BLOCKS_AT_ONCE, self.stream.blocks)):
            gross = self.stream.block(index).returns[:, 0]
            net = net_return(
                self._basis, gross, self.contract.fund_charge, self.dates.steps_per_year
            )
            states = projector.add_flows(full_block(net), np.arange(0), np.empty((0, 0, 0)))
            funds.append(states.fund[self._claiming, : gross.shape[1]])
            if self._basis.volatility is None:
                moments += log_moments(gross)
        return _ProjectedFunds(
            np.hstack(funds) - self.dates.payments.deposit[self._claiming, None], moments
        )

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
