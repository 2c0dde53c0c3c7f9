"""The liability that a hedger aims to match, with its delta and gamma, tabulated by date and fund."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from alm.spec import Array
from alm.unit_linked.hedging.hedge_setup import HedgeSetup, Row
from alm.unit_linked.movements import PolicyState
from alm.unit_linked.policy import Policy
from alm.unit_linked.pricing.grid import Grid
from alm.unit_linked.pricing.result import Receipts, break_even
from alm.unit_linked.timetable import NET_COST, OUTGO, PAYING, Timetable

GREEKS = ("liability", "target", "gamma")
"""The rows that hold V, x·∂V/∂x and x²·∂²V/∂x², in that order."""
_LEAST_VOLATILITY = 0.01
"""Deltas take at least this, since a grid needs some."""


class Greeks(ABC):
    """A model point's table for each of the setup's rows that is among `GREEKS`."""

    def __init__(self, policy: Policy, dates: Timetable, setup: HedgeSetup) -> None:
        self._policy, self._dates, self._setup = policy, dates, setup
        self._loaded_count = policy.count / (1 - setup.loaded_for)
        self._solved: dict[float, Any] = {}
        self._tables = {
            row: self._tabulate(self._solution(row.volatility), GREEKS.index(row.name))
            for row in setup.rows
            if row.name in GREEKS
        }

    def _solution(self, volatility: float | None = None) -> Any:
        volatility = self._setup.basis.volatility if volatility is None else volatility
        if volatility not in self._solved:
            self._solved[volatility] = self._solve(volatility)
        return self._solved[volatility]

    @cached_property
    def receipts(self) -> Receipts:
        """What a policy pays into the hedger's account, apart from any guarantee fee."""
        if self._setup.for_fee or self._setup.premium_paid is not None:
            return Receipts(0.0, self._setup.premium_paid or 0.0)
        return break_even(*self._outgo_and_annuity(), self._dates, self._setup.loaded_for)

    @abstractmethod
    def _outgo_and_annuity(self) -> tuple[float, float]:
        """The present values of the benefits and expenses, and of 1 at each premium date."""

    @abstractmethod
    def _solve(self, volatility: float) -> Any:
        """The values from which all the tables at one volatility are made."""

    @abstractmethod
    def _tabulate(self, solution: Any, order: int) -> Any:
        """The table for the derivative of that order."""

    @abstractmethod
    def add(self, row: Row, states: PolicyState, total: Array) -> None:
        """Add a row's amounts, at each date and on each path of a block, to `total`."""


class GridGreeks(Greeks):
    """For any contract, from the pricing grid."""

    def _outgo_and_annuity(self) -> tuple[float, float]:
        outgo, annuity = self._setup.pricer.values(self._policy, np.array([OUTGO, PAYING]))[0]
        return outgo.value, annuity.value

    def _solve(self, volatility: float) -> Grid:
        flows = NET_COST if self._setup.for_fee else OUTGO - self.receipts.level * PAYING
        growth = self._setup.pricer.growth(self._dates.times)
        return Grid(self._dates, growth, max(volatility, _LEAST_VOLATILITY), flows[None])

    def _tabulate(self, solution: Grid, order: int) -> tuple[Grid, Array | None]:
        return solution, solution.slopes(order) * self._loaded_count if order else None

    def add(self, row: Row, states: PolicyState, total: Array) -> None:
        grid, slopes = self._tables[row]
        if slopes is not None:
            grid.add_exposures(slopes, states, total)
            return
        for date in range(self._dates.steps):
            values = grid.at(date, states.fund[date], states.base[date])[0]
            total[date] += self._policy.count * states.in_force[date] * values
