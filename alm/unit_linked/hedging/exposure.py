"""What a model point asks of its hedger on each path: benefits to pay, and holdings to aim for."""

import numpy as np

from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.hedging.greeks import GREEKS, GridGreeks
from alm.unit_linked.hedging.hedge_setup import HedgeSetup, Row, Scheduled
from alm.unit_linked.hedging.put_greeks import PutGreeks
from alm.unit_linked.movements import PolicyState
from alm.unit_linked.paths import Projector, scratch
from alm.unit_linked.policy import Policy
from alm.unit_linked.timetable import CLAIMS, EXPENSES, FEES, OUTGO, PAYING, CashFlows, timetable_of


class Exposure:
    """A model point. With a fee, the hedger has only the guarantee. Without, it has the funds too."""

    def __init__(self, policy: Policy, setup: HedgeSetup) -> None:
        self.count, self.setup = policy.count, setup
        self.dates = dates = timetable_of(policy, setup.steps_per_year)
        self._greeks = (PutGreeks if setup.plain_endowment else GridGreeks)(policy, dates, setup)
        receipts, payments = self._greeks.receipts, dates.payments
        sums = {
            "benefit": CLAIMS + EXPENSES if setup.for_fee else OUTGO,
            "fees": FEES,
            "charges": np.array(CashFlows(charges=1)),
            "premium": receipts.level * PAYING,
            "deposit": payments.deposit.max() * PAYING,
        }
        self._opening = {"premium": receipts.opening, "deposit": dates.fund}
        self._summed = np.flatnonzero([row.name in sums for row in setup.rows])
        weights = policy.count * np.array([sums[setup.rows[x].name] for x in self._summed])
        self._projector = Projector(dates, weights, setup.plain_endowment)

    @property
    def scheduled(self) -> Scheduled:
        """Its amounts at the tables' own rates of exit."""
        dates, payments = self.dates, self.dates.payments
        invested = payments.deposit * dates.in_force
        invested[0] += dates.fund
        held = 0.0 if self.setup.for_fee else 1.0
        amounts = Scheduled(
            premium=self._greeks.receipts.by_date(dates),
            deposit=held * invested,
            maturing=dates.terms.maturing,
            guarantee=payments.raised_guarantee * dates.in_force,
            invested=invested,
        )
        return Scheduled(*self.count * np.array(amounts))

    def rows(self, returns: Array) -> tuple[Array, PolicyState]:
        """Its own rows and states on a block. They last until this thread's next call."""
        rows = scratch("own rows", (len(self.setup.rows), self.dates.steps + 1, BLOCK))
        rows[:] = 0.0
        return rows, self.add_to(rows, returns)

    def add_to(self, totals: Array, returns: Array) -> PolicyState:
        """Add its rows on a block to `totals`, (rows, dates, BLOCK). Gives its state at each date."""
        rows, last = self.setup.rows, self.dates.steps
        states = self._projector.add_flows(returns, self._summed, totals)
        for total, row in zip(totals, rows, strict=True):
            if row.name in self._opening:
                total[0] += self.count * self._opening[row.name]
            elif row.name in GREEKS:
                others = total[last - 1].copy()
                self._greeks.add(row, states, total)
                if row.name == "target" and (freed := Row("released", row.volatility)) in rows:
                    own = (total[last - 1] - others) * (1 + returns[last - 1])
                    totals[rows.index(freed), last] += own
            elif row.name in ("fund", "guarantee"):
                each = states.fund if row.name == "fund" else states.base
                total[: last + 1] += self.count * states.in_force * each
        return states

    def exercised(self, states: PolicyState) -> np.ndarray:
        """Whether each path's fund ends below the guarantee, or has run out."""
        fund, guarantee = states.fund[-1], states.base[-1] * self.dates.terms.at_maturity[-1]
        return np.asarray((fund < guarantee) | (fund <= 0))
