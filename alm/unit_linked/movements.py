"""How a policy's fund and base move over one step, and what is paid at its end.

These equations are traced into the loops that price, hedge and reserve. Each takes the state of a
policy, and gives the new one with its amounts for each policy sold.
"""

from typing import NamedTuple

import numpy as np

from alm.arithmetic import Ops, Value
from alm.spec import Array
from alm.unit_linked.timetable import CashFlows, DateTerms


class PolicyState(NamedTuple):
    """A policy on one path; or as arrays, at every date on many."""

    fund: Value
    base: Value
    """The guaranteed amount, of which withdrawals are a share."""
    in_force: Value
    """The share of the policies that are left."""


Payout = tuple[PolicyState, Value, Value, Value]
"""The new state, the claims on the insurer, the funds that are paid out, and the amounts guaranteed."""


def earn(policy: PolicyState, returns: Value) -> PolicyState:
    """The fund earns the step's return."""
    return policy._replace(fund=policy.fund * (1 + returns))


def take_charges(policy: PolicyState, terms: DateTerms) -> tuple[PolicyState, Value, Value, Value]:
    """The fee and the fund charge leave the fund, and the base rolls up. Gives them, and the expenses."""
    funds = policy.in_force * policy.fund
    policy = policy._replace(fund=policy.fund * terms.kept, base=policy.base * terms.roll_up)
    return policy, funds * terms.fee, funds * terms.charge, funds * terms.expense


def lapse_share(policy: PolicyState, terms: DateTerms, ops: Ops) -> Value:
    """The share that lapse now. Nobody gives up a policy whose fund is empty.

    Yearly rates of death and lapse add. Monthly lapses are among those who survive the month.
    """
    moneyness = terms.at_stake * policy.base / ops.maximum(policy.fund, 1e-100)
    multiplier = 1 - terms.slope * (moneyness - terms.threshold)
    rate = ops.minimum(terms.most, ops.maximum(terms.least, multiplier)) * terms.lapse_rate
    alive, staying = 1 - terms.death_rate, ops.power(ops.maximum(1 - rate, 1e-300), 1 / 12)
    share = ops.where(terms.monthly, alive * (1 - staying), ops.minimum(rate, alive))
    return ops.where(policy.fund > 0, share, 0.0)


def leave(policy: PolicyState, terms: DateTerms, ops: Ops) -> Payout:
    """Deaths get the greater of the fund and the guarantee, and lapses get the fund."""
    deaths = policy.in_force * terms.death_rate
    leavers = deaths + policy.in_force * lapse_share(policy, terms, ops)
    guarantee = terms.on_death * policy.base
    claims = deaths * ops.positive(guarantee - policy.fund)
    policy = policy._replace(in_force=policy.in_force - leavers)
    return policy, claims, leavers * policy.fund, deaths * guarantee


def withdraw(policy: PolicyState, terms: DateTerms, ops: Ops) -> Payout:
    """The fund pays the withdrawal while it can, and the insurer pays the rest."""
    amount, in_force = terms.withdrawal * policy.base, policy.in_force
    from_fund = ops.where(terms.withdrawal, ops.minimum(policy.fund, amount), 0.0)
    policy = policy._replace(fund=policy.fund - from_fund)
    return policy, in_force * (amount - from_fund), in_force * from_fund, in_force * amount


def mature(policy: PolicyState, terms: DateTerms, ops: Ops) -> Payout:
    """At the last date, all who are left get the greater of the fund and the guarantee."""
    maturing, guarantee = policy.in_force * terms.maturing, terms.at_maturity * policy.base
    claims = maturing * ops.positive(guarantee - policy.fund)
    policy = policy._replace(in_force=policy.in_force - maturing)
    return policy, claims, maturing * policy.fund, maturing * guarantee


def step_up(policy: PolicyState, terms: DateTerms, ops: Ops) -> PolicyState:
    """The ratchet raises the base to the guaranteed share of the fund, if that is higher."""
    return policy._replace(base=ops.maximum(policy.base, terms.ratchet * policy.fund))


def pay_in(policy: PolicyState, terms: DateTerms) -> PolicyState:
    """A premium adds to the fund and to the base."""
    return policy._replace(fund=policy.fund + terms.deposit, base=policy.base + terms.added)


def advance(policy: PolicyState, terms: DateTerms, ops: Ops) -> tuple[PolicyState, CashFlows]:
    """All that happens at a date, in order, to a policy whose fund has just earned its return."""
    per_policy = policy.in_force * terms.policy_expenses
    policy, fees, charges, expenses = take_charges(policy, terms)
    policy, death, to_leavers, on_death = leave(policy, terms, ops)
    policy, withdrawal, withdrawn, promised = withdraw(policy, terms, ops)
    policy, maturity, to_maturing, at_maturity = mature(policy, terms, ops)
    policy = pay_in(step_up(policy, terms, ops), terms)
    fund_paid, floor = to_leavers + withdrawn + to_maturing, on_death + promised + at_maturity
    paying = policy.in_force * terms.due
    return policy, CashFlows(
        fees, charges, expenses, per_policy, death, maturity, withdrawal, fund_paid, floor, paying
    )


def corners(terms: DateTerms) -> Array:
    """Where the equations above bend or jump: for each date, the funds as shares of the base.

    They are funds after the charges, and 0 stands for none. The pricing grid takes care around them.
    """
    found = [
        terms.on_death * (terms.death_rate > 0),
        terms.withdrawal,
        terms.withdrawal + terms.at_maturity,
        (terms.ratchet > 0) * (terms.withdrawal + 1 / terms.ratchet.clip(1e-9)),
    ]
    if terms.slope:
        everyone = np.where(terms.monthly, 1, 1 - terms.death_rate) / terms.lapse_rate.clip(1e-9)
        for multiplier in (terms.least, np.minimum(terms.most, everyone)):
            moneyness = terms.threshold + (1 - multiplier) / terms.slope
            bends = (terms.lapse_rate > 0) & (moneyness > 0)
            found.append(bends * terms.at_stake / np.maximum(moneyness, 1e-9))
    return np.column_stack(found)
