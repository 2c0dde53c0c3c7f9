"""What any contract asks of its hedger on each path, from its timetable and the pricing grid."""

import numpy as np

from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.hedging.setting import Known, Row, Setting
from alm.unit_linked.paths import Projector
from alm.unit_linked.policy import Policy
from alm.unit_linked.pricing.grid import Grid
from alm.unit_linked.pricing.result import Receipts
from alm.unit_linked.pricing.sold import OUTGO, receipts_of
from alm.unit_linked.timetable import (
    CLAIMS,
    EXPENSES,
    FEES,
    NET_COST,
    PAYING,
    Flows,
    timetable_of,
)

_LEAST_VOLATILITY = 0.01
"""Deltas take at least this, since a grid needs some."""


class GuaranteeExposure:
    """A model point. With a fee, the hedger has only the guarantee. Without, it has the funds too."""

    def __init__(self, policy: Policy, setting: Setting) -> None:
        self._policy, self._setting = policy, setting
        self._dates = dates = timetable_of(policy, setting.steps_per_year, policy.fee)
        self.steps, self._projector = dates.steps, Projector(dates)
        sums = {"benefit": CLAIMS + EXPENSES, "fees": FEES, "charges": np.array(Flows(charges=1))}
        self._liability, self._opening = NET_COST, {}
        if not setting.for_fee:
            receipts, deposit = self._receipts(), dates.payments.deposit.max()
            sums |= {"benefit": OUTGO, "premium": receipts.level * PAYING}
            sums["deposit"] = deposit * PAYING
            self._liability = OUTGO - sums["premium"]
            self._opening = {"premium": receipts.opening, "deposit": dates.fund}
        self._summed = [place for place, row in enumerate(setting.rows) if row.name in sums]
        self._weights = policy.count * np.array([sums[setting.rows[i].name] for i in self._summed])
        self._grids: dict[float, Grid] = {}
        self._slopes = {
            row: self._grid(row.volatility).slopes(1 if row.name == "target" else 2)
            * (policy.count / (1 - setting.loaded_for))
            for row in setting.rows
            if row.name in ("target", "gamma")
        }
        if Row("liability") in setting.rows:
            self._grid(None)

    def _receipts(self) -> Receipts:
        setting, policy = self._setting, self._policy
        if setting.premium_paid is not None:
            return Receipts(0.0, setting.premium_paid)
        outgo, annuity = setting.valuer.values(policy, 0.0, np.array([OUTGO, PAYING]))[0]
        return receipts_of(policy, outgo.value, annuity.value, setting.loaded_for)

    def _grid(self, volatility: float | None) -> Grid:
        valuer = self._setting.valuer
        volatility = max(valuer.volatility if volatility is None else volatility, _LEAST_VOLATILITY)
        if volatility not in self._grids:
            growth = valuer.growth(self._dates.times)
            self._grids[volatility] = Grid(self._dates, growth, volatility, self._liability[None])
        return self._grids[volatility]

    @property
    def known(self) -> Known:
        """Only the last date, and the size of the business at the tables' own rates of exit."""
        terms, count = self._dates.terms, self._policy.count
        invested = (
            count * terms.deposit * (1 - terms.death_rate - terms.lapse_rate).clip(0).cumprod()
        )
        invested[0] += count * self._dates.fund
        nothing = np.zeros(self.steps + 1)
        return Known(nothing, nothing, count * terms.maturing, nothing, invested)

    def blank(self) -> Array:
        """Room for `fill`: the policy's fund, and then the setting's rows."""
        return np.zeros((1 + len(self._setting.rows), self.steps + 1, BLOCK))

    def fill(self, rows: Array, returns: Array) -> np.ndarray:
        """Work out a block's rows. Gives whether each path's fund ends short, or has run out."""
        rows[1:] = 0.0
        funds, bases, _ = self.add_to(rows[1:], returns)
        rows[0] = funds
        return np.asarray(funds[-1] <= bases[-1] * self._dates.terms.at_maturity[-1])

    def add_to(self, totals: Array, returns: Array) -> Array:
        """Add a block's rows to those of other policies. Gives its standing at each date."""
        rows, count, last = self._setting.rows, self._policy.count, self.steps
        history = self._projector.add_flows(returns, self._weights, self._summed, totals)
        funds, bases, in_force = history
        for total, row in zip(totals, rows, strict=True):
            if row.name in self._opening:
                total[0] += count * self._opening[row.name]
            elif row in self._slopes:
                others = total[last - 1].copy()
                self._grid(row.volatility).add_exposures(self._slopes[row], history, total)
                if row.name == "target" and (freed := Row("released", row.volatility)) in rows:
                    own = (total[last - 1] - others) * (1 + returns[last - 1])
                    totals[rows.index(freed), last] += own
            elif row.name in ("fund", "guarantee"):
                total[: last + 1] += count * in_force * (funds if row.name == "fund" else bases)
            elif row.name == "liability":
                for date in range(last):
                    values = self._grid(None).at(date, funds[date], bases[date])[0]
                    total[date] += count * in_force[date] * values
        return history
