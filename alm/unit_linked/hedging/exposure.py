"""What a policy asks of its hedger on each path: benefits to pay, and holdings to aim for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.contract import Basis, Schedule
from alm.unit_linked.hedging import loops
from alm.unit_linked.hedging.account import BRENNAN_SCHWARTZ, SATOR, Account, Date
from alm.unit_linked.hedging.strategies import Naive, Strategy
from alm.unit_linked.pricing.price import Price, fund_deltas, income
from alm.unit_linked.pricing.puts import Puts

Row = tuple[float, bool]
"""A volatility, and whether the row is of gammas or of targets."""


@dataclass(frozen=True)
class Setting:
    """What all the policies of a simulation share."""

    basis: Basis
    strategies: Sequence[Strategy]
    steps_per_year: int
    convention: str | None

    @property
    def sator(self) -> bool:
        """Whether Sator's conventions apply."""
        return self.convention == SATOR

    @property
    def loaded_for(self) -> float:
        """The transaction cost that premiums and holdings allow for."""
        return 0.0 if self.sator else self.basis.transaction_cost

    def needs(self, strategy: Strategy) -> tuple[Row, Row]:
        """The rows that a strategy reads as its target and its gamma."""
        volatility = strategy.hedge_volatility(self.basis, self.steps_per_year)
        return (volatility, False), (volatility, strategy.needs_gamma)

    @property
    def rows(self) -> list[Row]:
        """The rows that any strategy reads."""
        return list(dict.fromkeys(row for s in self.strategies for row in self.needs(s)))

    def dates(self, flows: Array, strategy: Strategy) -> Array:
        """A row of `Date` for each date, from the rows of premiums, deposits and maturities."""
        premium, deposit, maturing = flows
        step, rate = np.arange(len(premium)), self.basis.rate / self.steps_per_year
        # Sator's naive insurer charges nothing for the guarantee.
        uncharged = self.sator and isinstance(strategy, Naive)
        date = Date(
            premium=deposit if uncharged else premium,
            deposit=deposit,
            maturing=maturing > 0,
            step=step,
            steps_per_year=self.steps_per_year,
            discount=np.exp(-rate * step[::-1]),
            cost=self.basis.transaction_cost,
            loading=1 / (1 - self.loaded_for),
            size=deposit.sum(),
            interest=np.exp(rate),
            running=step < step[-1],
        )
        return np.column_stack(np.broadcast_arrays(*date)).astype(float)


class Exposure:
    """So many policies on one schedule, with their targets tabulated by date and fund."""

    def __init__(self, schedule: Schedule, count: float, setting: Setting) -> None:
        self.schedule, self._count, self._setting = schedule, count, setting
        puts = Puts(schedule, setting.basis.rate, setting.basis.volatility)
        received = income(schedule, Price(puts, setting.loaded_for), setting.loaded_for)
        deposits = schedule.deposit * schedule.in_force
        deposits[0] += schedule.fund
        maturing = np.arange(schedule.steps + 1) == schedule.steps
        self.flows = count * np.array([received, deposits, maturing])
        leavers = count * schedule.claims, count * schedule.withdrawals
        self._terms = np.column_stack([schedule.deposit, schedule.guarantee, *leavers])
        self._tables: dict[Row, tuple[loops.Nodes, Array]] = {}
        for volatility, gamma in setting.rows:
            if gamma:  # its target's row comes earlier
                nodes, table = self._tables[volatility, False]
                table = np.gradient(table, nodes.funds, axis=1) * nodes.funds
            else:
                same = volatility == setting.basis.volatility
                nodes, table = self._deltas(puts if same else replace(puts, volatility=volatility))
            self._tables[volatility, gamma] = nodes, table

    def _deltas(self, puts: Puts) -> tuple[loops.Nodes, Array]:
        schedule, setting = self.schedule, self._setting
        nodes = loops.Nodes.spanning(
            *puts.span, puts.volatility / schedule.steps_per_year**0.5 / 12
        )
        deltas = (fund_deltas(schedule)[:-1, None] + puts.deltas(nodes.funds)).clip(0)
        if setting.convention == BRENNAN_SCHWARTZ:  # α(τ, t), which goes on summing to one
            deltas /= np.maximum(schedule.in_force[:-1, None], 1e-300)
        return nodes, np.ascontiguousarray(deltas * (self._count / (1 - setting.loaded_for)))

    def blank(self) -> Array:
        """Room for `fill`: the policy's fund, the benefits, and then the setting's rows."""
        return np.zeros((2 + len(self._tables), self.schedule.steps + 1, BLOCK))

    def fill(self, rows: Array, returns: Array) -> None:
        """Work out a block's rows from its returns. Cells that are always zero are left alone."""
        funds, totals = rows[0], rows[1:]
        schedule = self.schedule
        loops.grow(returns, schedule.fund, schedule.kept, self._terms, funds, totals[0])
        for total, (nodes, table) in zip(totals[1:], self._tables.values(), strict=True):
            loops.look_up(table, nodes.shift, nodes.first, funds, total)


class Follower:
    """Follows every strategy through the dates of some flows."""

    def __init__(self, setting: Setting, flows: Array) -> None:
        rows = setting.rows
        self._runs = [
            (
                *loops.account_loop(strategy, setting.convention),
                setting.dates(flows, strategy),
                [1 + rows.index(row) for row in setting.needs(strategy)],
            )
            for strategy in setting.strategies
        ]

    def follow(self, returns: Array, totals: Array) -> Array:
        """Each strategy's final cash, costs and revisions, (strategies, 3, BLOCK)."""
        accounts = np.empty(
            (len(self._runs), BLOCK // loops.TILE, len(Account._fields) * loops.TILE)
        )
        for account, (loop, parameters, dates, (target, gamma)) in zip(
            accounts, self._runs, strict=True
        ):
            loop(returns, totals[0], totals[target], totals[gamma], dates, parameters, account)
        tiles = accounts.reshape(*accounts.shape[:2], -1, loops.TILE)[:, :, 1:4]
        return tiles.swapaxes(1, 2).reshape(len(accounts), 3, BLOCK)
