"""A plain endowment's tables, from its puts. `pricing.puts` says why they are not the general grid's."""

import math
from typing import Any, NamedTuple

import numpy as np

from alm.compiler.jit import jit
from alm.compiler.vector import from_bits, to_bits
from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.hedging.account import BRENNAN_SCHWARTZ
from alm.unit_linked.hedging.greeks import Greeks
from alm.unit_linked.hedging.hedge_setup import Row
from alm.unit_linked.movements import PolicyState
from alm.unit_linked.pricing.equilibrium import Equilibrium, fund_deltas, premiums_ahead
from alm.unit_linked.pricing.puts import Puts


class PutGreeks(Greeks):
    """The fund's part of the benefits, which is linear, plus the puts."""

    def _outgo_and_annuity(self) -> tuple[float, float]:
        value = Equilibrium(self._solution(), 0.0)
        return value.benefit_value, value.annuity

    def _solve(self, volatility: float) -> Puts:
        assert isinstance(self._setup.basis.rate, float)
        return Puts(self._dates, self._setup.basis.rate, volatility)

    def _tabulate(self, solution: Puts, order: int) -> tuple[Any, Array]:
        dates, puts = self._dates, solution
        nodes = _BitNodes.spanning(*puts.span, puts.volatility / dates.steps_per_year**0.5 / 12)
        funds = nodes.funds
        deltas = puts.by_date(funds, 1)
        if not order:  # without the fund's part. Below the nodes, a put is a straight line.
            ahead = premiums_ahead(dates, puts.rate, self.receipts.by_date(dates))[:-1, None]
            values = puts.by_date(funds, 0)
            at_zero = values[:, :1] - funds[0] * deltas[:, :1]
            return np.append(0.0, funds), np.hstack([at_zero, values]) - ahead
        deltas = (fund_deltas(dates)[:-1, None] + deltas).clip(0)
        if self._setup.convention == BRENNAN_SCHWARTZ:  # α(τ, t), which goes on summing to one
            deltas /= np.maximum(dates.in_force[:-1, None], 1e-300)
        table = np.ascontiguousarray(deltas * self._loaded_count)
        return nodes, table if order == 1 else np.gradient(table, funds, axis=1) * funds

    def add(self, row: Row, states: PolicyState, total: Array) -> None:
        nodes, table = self._tables[row]
        if row.name != "liability":
            _look_up(table, nodes.shift, nodes.first, states.fund, total)
            return
        slopes = fund_deltas(self._dates)
        for date, fund in enumerate(states.fund[:-1]):
            rest = np.interp(fund, nodes, table[date])
            total[date] += self._policy.count * (slopes[date] * fund + rest)


class _BitNodes(NamedTuple):
    """Fund values whose floats are zero after their leading bits.

    They are nearly even in the log, and a fund's place among them is read from its own leading
    bits, with no logarithm.
    """

    shift: int
    first: int
    size: int

    @classmethod
    def spanning(cls, low: float, high: float, spacing: float) -> "_BitNodes":
        """Nodes between two logs of the fund, about `spacing` apart at most."""
        shift = 52 - min(max(math.ceil(-math.log2(max(spacing, 1e-9))), 5), 10)
        first, last = (np.exp([low, high]).view(np.int64) >> shift).tolist()
        return cls(shift, first, last - first + 2)

    @property
    def funds(self) -> Array:
        """The fund at each node."""
        return (np.arange(self.first, self.first + self.size) << self.shift).view(np.float64)


@jit
def _look_up(table: Array, shift: int, first: int, funds: Array, totals: Array) -> None:
    """Add to `totals` each fund times that date's row of the table, interpolated at the fund."""
    lowest = from_bits(first << shift)
    highest = from_bits(((first + table.shape[1] - 1) << shift) - 1)
    one = to_bits(1.0)
    for date in range(len(table)):
        row, fund, total = table[date], funds[date], totals[date]
        for j in range(BLOCK):
            bits = to_bits(min(max(fund[j], lowest), highest))
            node = np.uint64((bits >> shift) - first)
            part = from_bits(one | ((bits << (52 - shift)) & (2**52 - 1))) - 1
            low = row[node]
            total[j] += fund[j] * (low + part * (row[node + np.uint64(1)] - low))
