"""The price of any contract, and of a book, from the present values of their flows."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from alm.errors import InputError
from alm.estimates import Estimate
from alm.spec import Array
from alm.unit_linked.book import Book, policies_of
from alm.unit_linked.contract import FAIR, Basis, Contract
from alm.unit_linked.policy import TWO_STATES, Policy
from alm.unit_linked.pricing.pricer import (
    Pricer,
    Simulation,
    fair_fee_of,
    pricer_of,
    settled_policies,
)
from alm.unit_linked.pricing.result import (
    Price,
    RisklessPosition,
    benefit_figures,
    break_even,
    checked_funds,
    row_of,
)
from alm.unit_linked.timetable import (
    CLAIMS,
    NET_COST,
    OUTGO,
    PAYING,
    CashFlows,
    timetable_of,
)

if TYPE_CHECKING:
    from alm.unit_linked.pricing.grid import Grid

Figures = dict[str, Estimate]

_POINT = 0.01


def _total(rows: Sequence[Figures], name: str) -> Estimate:
    return sum((row[name] for row in rows), Estimate(0.0))


class _FromFlows(Price):
    """Some policies. Their values take one valuation, and the rest is only found when asked for."""

    def __init__(
        self, contract: Contract, basis: Basis, book: Book | None, simulation: Simulation | None
    ) -> None:
        self._keys = contract, basis, book, simulation
        self._policies, self._pricer = settled_policies(*self._keys), pricer_of(basis, simulation)
        self._for_fee = self._policies[0].contract.guarantee_fee is not None

    @cached_property
    def _flows(self) -> dict[Policy, CashFlows]:
        """The present values of each policy's flows, for its whole count."""

        def own(policy: Policy) -> CashFlows:
            weights = policy.count * np.eye(len(CashFlows._fields))
            return CashFlows(*self._pricer.values(policy, weights)[0])

        return dict(zip(self._policies, self._pricer.each(own, self._policies), strict=True))

    def _amounts(self, flows: CashFlows) -> Figures:
        claims = flows.death + flows.maturity + flows.withdrawal
        expenses = flows.expenses + flows.policy_expenses
        figures = {"guarantee_value": claims}
        figures |= {f"{x}_value": getattr(flows, x) for x in ("death", "maturity", "withdrawal")}
        figures |= benefit_figures(claims, flows.fund_paid, flows.floor)
        figures["expense_value"] = expenses
        if self._for_fee:
            figures |= {"fee_value": flows.fees, "net_value": flows.fees - claims - expenses}
        return figures

    @cached_property
    def values(self) -> Figures:
        """The present values alone, with the fee if there is only one."""
        rows = [self._amounts(flows) for flows in self._flows.values()]
        figures = {name: _total(rows, name) for name in rows[0]}
        if self._for_fee and len(fees := {policy.fee for policy in self._policies}) == 1:
            return {"guarantee_fee": Estimate(fees.pop())} | figures
        return figures

    def _figure(self, name: str) -> float:
        if name == "fair_fee" and self._for_fee:
            return self._fair_fee.value
        return self.values[name].value if name in self.values else super()._figure(name)

    @cached_property
    def _fair_fee(self) -> Estimate:
        contract, _, book, _ = self._keys
        if all(policy.contract.guarantee_fee == FAIR for policy in policies_of(book, contract)):
            return fair_fee_of(*self._keys)
        return self._pricer.fair_fee(self._policies)

    def _liability(self, policy: Policy) -> Array:
        """The weights of the flows that the riskless strategy hedges."""
        if self._for_fee:
            return NET_COST
        flows = self._flows[policy]
        outgo = float(OUTGO @ [x.value for x in flows]) / policy.count
        level = break_even(
            outgo, flows.paying.value / policy.count, timetable_of(policy), 0.0
        ).level
        return np.asarray(OUTGO - level * PAYING)

    @cached_property
    def _sensitivities(self) -> list[Figures]:
        """By central differences, which on paths must be wide enough to straddle the corners."""
        pricer, liabilities = self._pricer, {x: self._liability(x) for x in self._policies}

        def own(policy: Policy) -> Figures:
            step = 2e-3 if pricer.volatility and pricer.simulates(policy) else 1e-4

            def cost(moved: Pricer) -> Estimate:
                return moved.values(policy, policy.count * NET_COST[None])[0][0]

            hedged = policy.count * liabilities[policy][None]
            (up,), (down,) = pricer.values(policy, hedged, (step, -step))
            fall = min(step, pricer.volatility / 2)
            volatile = pricer.shifted(volatility=step if fall else _POINT)
            vega = cost(volatile) - cost(pricer.shifted(volatility=-fall))
            rho = cost(pricer.shifted(rates=step)) - cost(pricer.shifted(rates=-step))
            return {
                "holding": (up - down).times(0.5 / step),
                "vega": vega.times(_POINT / (step + fall) if fall else 1.0),
                "rho": rho.times(_POINT * 0.5 / step),
            }

        return list(pricer.each(own, self._policies))

    @staticmethod
    def _with_delta(figures: Figures, policies: Sequence[Policy]) -> Figures:
        funds = sum(policy.count * policy.opening_fund for policy in policies)
        return {"delta": figures["holding"].times(1 / funds if funds else math.nan)} | figures

    @cached_property
    def _totals(self) -> Figures:
        rows = self._sensitivities
        slopes = self._with_delta({name: _total(rows, name) for name in rows[0]}, self._policies)
        return ({"fair_fee": self._fair_fee} if self._for_fee else {}) | self.values | slopes


class ContractPrice(_FromFlows):
    """One contract."""

    @cached_property
    def figures(self) -> Figures:
        ((policy, flows),), totals = self._flows.items(), self._totals
        outgo = totals["benefit_value"] + totals["expense_value"]
        level, cost = outgo / flows.paying, self._pricer.cost
        reset = break_even(outgo.value, flows.paying.value, timetable_of(policy), cost).level
        paid = Estimate(policy.contract.investment)
        return totals | {
            "premium": paid if self._for_fee else level.through(reset, 1 / (1 - cost)),
            "guarantee_charge": totals["guarantee_value"] / flows.paying,
            "premium_before_costs": level,
            "annuity": flows.paying,
        }

    @cached_property
    def _monthly(self) -> "Grid":
        (policy,) = self._policies
        check_positions(policy, self._pricer.volatility)
        weights = np.array([CLAIMS, self._liability(policy)])
        return self._pricer.grid(timetable_of(policy, 12), weights)

    def _position(self, time: float, fund: ArrayLike) -> RisklessPosition:
        funds, month = checked_funds(time, self._policies[0].term, fund), round(12 * time)
        if abs(12 * time - month) > 0.01:
            raise InputError(f"The time {time:g} should be a whole number of months.")
        # An empty fund stays empty, so its delta is that of the smallest.
        nudged = np.maximum(funds, 1e-4 * self._policies[0].opening_fund)
        up, down = (self._monthly.at(month, nudged * (1 + step))[1] for step in (1e-4, -1e-4))
        (put, liability), delta = self._monthly.at(month, funds), (up - down) / (2e-4 * nudged)
        return RisklessPosition(put, delta, liability - delta * funds)


class BookPrice(_FromFlows):
    """A book."""

    @property
    def figures(self) -> Figures:
        return self._totals

    def points(self) -> pd.DataFrame:
        policies = self._policies
        fees: list[Figures] = [{}] * len(policies)
        if self._for_fee:
            fair = self._pricer.each(lambda policy: self._pricer.fair_fee([policy]), policies)
            fees = [
                {"guarantee_fee": Estimate(policy.fee), "fair_fee": fee}
                for policy, fee in zip(policies, fair, strict=True)
            ]
        rows = []
        for policy, fee, slopes in zip(policies, fees, self._sensitivities, strict=True):
            figures = fee | self._amounts(self._flows[policy]) | self._with_delta(slopes, [policy])
            rows.append(policy.labels | row_of(figures))
        table = pd.DataFrame(rows)
        return table.fillna({name: 0.0 for name in table if name.endswith("_se")})


def check_positions(policy: Policy, volatility: float) -> None:
    """Refuse to show positions where there is no grid to read them from."""
    if policy.has_two_states:
        raise InputError(f"positions are not supported for {TWO_STATES}")
    if not volatility:
        raise InputError("positions: for this contract they need a basis.volatility above zero.")
