"""What the papers' contract asks of its hedger on each path: benefits to pay, and holdings to aim for."""

from dataclasses import replace

import numpy as np

from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.hedging import loops
from alm.unit_linked.hedging.account import BRENNAN_SCHWARTZ
from alm.unit_linked.hedging.setting import Known, Row, Setting
from alm.unit_linked.policy import Policy
from alm.unit_linked.pricing.equilibrium import Equilibrium, fund_deltas, income, premiums_ahead
from alm.unit_linked.pricing.puts import Puts
from alm.unit_linked.schedule import scheduled


class Exposure:
    """A model point, with its targets tabulated by date and fund."""

    def __init__(self, policy: Policy, setting: Setting) -> None:
        schedule, count = scheduled(policy, setting.steps_per_year), policy.count
        self.schedule, self.steps = schedule, schedule.steps
        self._count, self._setting = count, setting
        assert isinstance(setting.basis.rate, float)
        puts = Puts(schedule, setting.basis.rate, setting.basis.volatility)
        received = income(schedule, Equilibrium(puts, setting.loaded_for), setting.loaded_for)
        if setting.premium_paid is not None:
            received = setting.premium_paid * schedule.due * schedule.in_force
        deposits = schedule.deposit * schedule.in_force
        deposits[0] += schedule.fund
        maturing = np.arange(schedule.steps + 1) == schedule.steps
        guaranteed = schedule.raised_guarantee * schedule.in_force
        self.known = Known(*count * np.array([received, deposits, maturing, guaranteed, deposits]))
        leavers = count * schedule.claims, count * schedule.withdrawals
        self._terms = np.column_stack([schedule.deposit, schedule.guarantee, *leavers])
        self._tables: dict[Row, tuple[loops.Nodes, Array]] = {}
        self._liabilities: dict[Row, tuple[Array, Array]] = {}
        by_volatility = {None: puts, puts.volatility: puts}
        for row in setting.rows:
            if row.volatility is not None and row.volatility not in by_volatility:
                by_volatility[row.volatility] = replace(puts, volatility=row.volatility)
            if row.name == "target":
                self._tables[row] = self._deltas(by_volatility[row.volatility])
            elif row.name == "gamma":  # its target's row comes earlier
                nodes, table = self._tables[Row("target", row.volatility)]
                self._tables[row] = nodes, np.gradient(table, nodes.funds, axis=1) * nodes.funds
            elif row.name == "liability":
                self._liabilities[row] = self._values(by_volatility[row.volatility], received)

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
        """Room for `fill`: the policy's fund, and then the setting's rows."""
        return np.zeros((1 + len(self._setting.rows), self.schedule.steps + 1, BLOCK))

    def fill(self, rows: Array, returns: Array) -> np.ndarray:
        """Work out a block's rows, but for cells that are always zero. Gives whether each fund ends short."""
        funds, totals = rows[0], rows[1:]
        schedule = self.schedule
        loops.grow(returns, schedule.fund, schedule.kept, self._terms, funds, totals[0])
        in_force = self._count * schedule.in_force[:, None]
        for total, row in zip(totals[1:], self._setting.rows[1:], strict=True):
            if row.name == "fund":
                total[:] = in_force * funds
            elif row.name == "charges":
                grown = funds[:-1] * (1 + returns[: schedule.steps])
                total[1:] = in_force[:-1] * (1 - schedule.kept) * grown
            elif row.name == "liability":
                (nodes, values), slopes = self._liabilities[row], fund_deltas(schedule)
                for date, fund in enumerate(funds[:-1]):
                    rest = np.interp(fund, nodes, values[date])
                    total[date] = self._count * (slopes[date] * fund + rest)
            else:
                grid, table = self._tables[row]
                loops.look_up(table, grid.shift, grid.first, funds, total)
        return np.asarray(funds[-1] < schedule.guarantee[-1])
