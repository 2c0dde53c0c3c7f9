"""What a policy asks of its hedger on each path: benefits to pay, and holdings to aim for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.contract import Basis, Contract, Schedule
from alm.unit_linked.hedging import loops
from alm.unit_linked.hedging.account import BRENNAN_SCHWARTZ, SATOR, Account, Date, Market, looks_at
from alm.unit_linked.hedging.strategies import Naive, Strategy
from alm.unit_linked.pricing.price import Price, fund_deltas, income, premiums_ahead
from alm.unit_linked.pricing.puts import Puts

FLOWS = 4
"""The rows of `Exposure.flows`."""


class Row(NamedTuple):
    """One of the figures of `Market`, by date and path, under the volatility that it rests on."""

    name: str
    volatility: float | None = None


@dataclass(frozen=True)
class Setting:
    """What all the policies of a simulation share."""

    contract: Contract
    basis: Basis
    strategies: Sequence[Strategy]
    steps_per_year: int
    convention: str | None
    premium_paid: float | None

    @property
    def sator(self) -> bool:
        """Whether Sator's conventions apply."""
        return self.convention == SATOR

    @property
    def loaded_for(self) -> float:
        """The transaction cost that premiums and holdings allow for."""
        return 0.0 if self.sator else self.basis.transaction_cost

    @cached_property
    def needs(self) -> list[dict[str, Row]]:
        """For each strategy, the rows that it reads beside the returns and the benefits."""
        found = []
        for strategy in self.strategies:
            volatility = strategy.hedge_volatility(self.basis, self.steps_per_year)
            seen, rows = looks_at(strategy), [Row("target", volatility)]
            if strategy.needs_gamma:
                rows.append(Row("gamma", volatility))
            if "fund" in seen:
                rows.append(Row("fund"))
            if "charges" in seen and self.contract.fund_charge:
                rows.append(Row("charges"))
            if "profit" in seen:
                rows.append(Row("liability"))
            found.append({row.name: row for row in rows})
        return found

    @cached_property
    def rows(self) -> list[Row]:
        """The rows that any strategy reads."""
        return list(dict.fromkeys(row for rows in self.needs for row in rows.values()))

    def dates(self, flows: Array, strategy: Strategy) -> Array:
        """A row of `Date` for each date, from the rows of premiums, deposits, maturities and guarantees."""
        premium, deposit, maturing, guarantee = flows
        step, rate = np.arange(len(premium)), self.basis.rate / self.steps_per_year
        # Sator's naive insurer charges nothing for the guarantee.
        uncharged = self.sator and isinstance(strategy, Naive) and self.premium_paid is None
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
            guarantee=guarantee,
            years_left=step[::-1] / self.steps_per_year,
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
        if setting.premium_paid is not None:
            received = setting.premium_paid * schedule.due * schedule.in_force
        deposits = schedule.deposit * schedule.in_force
        deposits[0] += schedule.fund
        maturing = np.arange(schedule.steps + 1) == schedule.steps
        guaranteed = schedule.raised_guarantee * schedule.in_force
        self.flows = count * np.array([received, deposits, maturing, guaranteed])
        leavers = count * schedule.claims, count * schedule.withdrawals
        self._terms = np.column_stack([schedule.deposit, schedule.guarantee, *leavers])
        self._tables: dict[Row, tuple[loops.Nodes, Array]] = {}
        for row in setting.rows:
            if row.name == "target":
                assert row.volatility is not None
                same = row.volatility == puts.volatility
                self._tables[row] = self._deltas(
                    puts if same else replace(puts, volatility=row.volatility)
                )
            elif row.name == "gamma":  # its target's row comes earlier
                nodes, table = self._tables[Row("target", row.volatility)]
                self._tables[row] = nodes, np.gradient(table, nodes.funds, axis=1) * nodes.funds
            elif row.name == "liability":
                self._liability = self._values(puts, received)

    def _nodes(self, puts: Puts) -> loops.Nodes:
        spacing = puts.volatility / self.schedule.steps_per_year**0.5 / 12
        return loops.Nodes.spanning(*puts.span, spacing)

    def _deltas(self, puts: Puts) -> tuple[loops.Nodes, Array]:
        schedule, setting, nodes = self.schedule, self._setting, self._nodes(puts)
        deltas = (fund_deltas(schedule)[:-1, None] + puts.by_date(nodes.funds, 1)).clip(0)
        if setting.convention == BRENNAN_SCHWARTZ:  # α(τ, t), which goes on summing to one
            deltas /= np.maximum(schedule.in_force[:-1, None], 1e-300)
        return nodes, np.ascontiguousarray(deltas * (self._count / (1 - setting.loaded_for)))

    def _values(self, puts: Puts, received: Array) -> tuple[Array, Array]:
        """Funds, and at each date the liability there apart from the part that is the fund itself."""
        funds = self._nodes(puts).funds
        ahead = premiums_ahead(self.schedule, puts.rate, received)[:-1, None]
        values, deltas = puts.by_date(funds, 0), puts.by_date(funds, 1)
        at_zero = (
            values[:, :1] - funds[0] * deltas[:, :1]
        )  # below the nodes a put is a straight line
        return np.append(0.0, funds), np.hstack([at_zero, values]) - ahead

    def blank(self) -> Array:
        """Room for `fill`: the policy's fund, the benefits, and then the setting's rows."""
        return np.zeros((2 + len(self._setting.rows), self.schedule.steps + 1, BLOCK))

    def fill(self, rows: Array, returns: Array) -> None:
        """Work out a block's rows from its returns. Cells that are always zero are left alone."""
        funds, totals = rows[0], rows[1:]
        schedule = self.schedule
        loops.grow(returns, schedule.fund, schedule.kept, self._terms, funds, totals[0])
        in_force = self._count * schedule.in_force[:, None]
        for total, row in zip(totals[1:], self._setting.rows, strict=True):
            if row.name == "fund":
                total[:] = in_force * funds
            elif row.name == "charges":
                grown = funds[:-1] * (1 + returns[: schedule.steps])
                total[1:] = in_force[:-1] * (1 - schedule.kept) * grown
            elif row.name == "liability":
                (nodes, values), slopes = self._liability, fund_deltas(schedule)
                for date, fund in enumerate(funds[:-1]):
                    rest = np.interp(fund, nodes, values[date])
                    total[date] = self._count * (slopes[date] * fund + rest)
            else:
                grid, table = self._tables[row]
                loops.look_up(table, grid.shift, grid.first, funds, total)


class Follower:
    """Follows every strategy through the dates of some flows."""

    def __init__(self, setting: Setting, flows: Array) -> None:
        self._runs = []
        for strategy, needs in zip(setting.strategies, setting.needs, strict=True):
            loop, parameters = loops.account_loop(strategy, setting.convention, tuple(needs))
            # A figure that the loop does not read gets the benefits' row, which is always there.
            rows = [
                1 + setting.rows.index(needs[x]) if x in needs else 0 for x in Market._fields[1:]
            ]
            self._runs.append((loop, parameters, setting.dates(flows, strategy), rows))

    def follow(self, returns: Array, totals: Array) -> Array:
        """Each strategy's final cash, costs and revisions, (strategies, 3, BLOCK)."""
        accounts = np.empty(
            (len(self._runs), BLOCK // loops.TILE, len(Account._fields) * loops.TILE)
        )
        for account, (loop, parameters, dates, rows) in zip(accounts, self._runs, strict=True):
            loop(returns, *(totals[row] for row in rows), dates, parameters, account)
        tiles = accounts.reshape(*accounts.shape[:2], -1, loops.TILE)[:, :, 1:4]
        return tiles.swapaxes(1, 2).reshape(len(accounts), 3, BLOCK)
