"""The papers' contract as a schedule, in which all but the fund is known in advance."""

import math
from dataclasses import dataclass

import numpy as np

from alm.spec import Array
from alm.unit_linked.contract import Contract, payments_per_year
from alm.unit_linked.policy import AT_ISSUE, InForce, Policy, policy_of


@dataclass(frozen=True)
class Schedule:
    """A policy's dates, step by step from now to maturity, for each policy now in force.

    At each date, leavers are paid first, and then those who stay pay their premium.
    """

    steps_per_year: int
    fund: float
    """The policy's fund before the first date's payment."""
    kept: float
    """The share of the fund that the fund charge leaves after a step."""
    due: Array
    """1 where a premium is due, else 0."""
    deposit: Array
    """What a policy adds to its fund."""
    guarantee: Array
    """g(t), before the date's payment."""
    raised_guarantee: Array
    """The same after it."""
    in_force: Array
    """The share still in force, after the date's leavers."""
    claims: Array
    """The share that leave with the guarantee: α(0, t), if no one lapses."""
    withdrawals: Array
    """The share that leave with the fund alone."""

    @property
    def steps(self) -> int:
        """The number of steps to maturity."""
        return len(self.due) - 1

    @property
    def times(self) -> Array:
        """The dates, in years from now."""
        return np.arange(self.steps + 1) / self.steps_per_year

    @property
    def charge(self) -> float:
        """The fund charge as a continuous rate."""
        return -math.log(self.kept) * self.steps_per_year


def schedule_of(contract: Contract, now: InForce = AT_ISSUE) -> Schedule:
    """A contract's schedule, in steps of the premium interval."""
    return scheduled(policy_of(contract, now), payments_per_year(contract))


def scheduled(policy: Policy, per_year: int) -> Schedule:
    """A policy's schedule. Deaths and lapses fall at the ends of years."""
    contract, payments = policy.contract, policy.payments(per_year)
    step = payments.step
    deaths, lapses = rates = np.zeros((2, len(step)))
    rates[:, (step % per_year == 0) & (step > step[0])] = policy.deaths, policy.lapses
    in_force = (1 - deaths - lapses).cumprod()
    exposed = np.append(1.0, in_force[:-1])
    claims = np.zeros(len(step)) if contract.death_guarantee is False else exposed * deaths
    claims[-1], in_force[-1] = claims[-1] + in_force[-1], 0.0
    return Schedule(
        steps_per_year=per_year,
        fund=policy.now.fund,
        kept=(1 - contract.fund_charge) ** (1 / per_year),
        due=payments.due,
        deposit=payments.deposit,
        guarantee=payments.guarantee,
        raised_guarantee=payments.raised_guarantee,
        in_force=in_force,
        claims=claims,
        withdrawals=(exposed - in_force - claims).clip(0),
    )
