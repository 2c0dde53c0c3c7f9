"""How a policy's fund and base move at one date, and what is paid.

These equations are compiled into the loops that price, hedge and reserve. Each takes the `Standing`
of a policy, and gives the new one with its amounts for each policy sold.
"""

from typing import NamedTuple

import numpy as np

from alm.compiler.jit import inlined
from alm.compiler.vector import exp, log
from alm.spec import Array
from alm.unit_linked.timetable import Flows, Terms


class Standing(NamedTuple):
    """A policy on one path."""

    fund: float
    base: float
    """The guaranteed amount, of which withdrawals are a share."""
    in_force: float
    """The share of the policies that are left."""


@inlined
def take_charges(policy: Standing, terms: Terms) -> tuple[Standing, float, float, float]:
    """The fee and the fund charge leave the fund, and the base rolls up. Gives them, and the expenses."""
    funds = policy.in_force * policy.fund
    policy = Standing(policy.fund * terms.kept, policy.base * terms.roll_up, policy.in_force)
    return policy, funds * terms.fee, funds * terms.charge, funds * terms.expense


@inlined
def lapse_share(policy: Standing, terms: Terms) -> float:
    """The share that lapse now. Nobody gives up a policy whose fund is empty.

    Yearly rates of death and lapse add. Monthly lapses are among those who survive the month.
    """
    moneyness = terms.at_stake * policy.base / max(policy.fund, 1e-100)
    multiplier = min(terms.most, max(terms.least, 1 - terms.slope * (moneyness - terms.threshold)))
    rate, alive = multiplier * terms.lapse_rate, 1 - terms.death_rate
    if policy.fund <= 0:
        return 0.0
    if terms.monthly:
        return float(alive * (1 - exp(log(max(1 - rate, 1e-300)) / 12)))
    return float(min(rate, alive))


@inlined
def leave(policy: Standing, terms: Terms) -> tuple[Standing, float, float, float]:
    """Deaths get the greater of the fund and the guarantee, and lapses get the fund.

    Gives the claims, the funds that are paid out, and the guaranteed amounts.
    """
    deaths = policy.in_force * terms.death_rate
    leavers = deaths + policy.in_force * lapse_share(policy, terms)
    guarantee = terms.on_death * policy.base
    claims = deaths * max(guarantee - policy.fund, 0.0)
    policy = Standing(policy.fund, policy.base, policy.in_force - leavers)
    return policy, claims, leavers * policy.fund, deaths * guarantee


@inlined
def withdraw(policy: Standing, terms: Terms) -> tuple[Standing, float, float, float]:
    """The fund pays the withdrawal while it can, and the insurer pays the rest."""
    amount, in_force = terms.withdrawal * policy.base, policy.in_force
    from_fund = min(policy.fund, amount)
    policy = Standing(policy.fund - from_fund, policy.base, in_force)
    return policy, in_force * (amount - from_fund), in_force * from_fund, in_force * amount


@inlined
def mature(policy: Standing, terms: Terms) -> tuple[Standing, float, float, float]:
    """At the last date, all who are left get the greater of the fund and the guarantee."""
    maturing, guarantee = policy.in_force * terms.maturing, terms.at_maturity * policy.base
    claims = maturing * max(guarantee - policy.fund, 0.0)
    policy = Standing(policy.fund, policy.base, policy.in_force - maturing)
    return policy, claims, maturing * policy.fund, maturing * guarantee


@inlined
def step_up(policy: Standing, terms: Terms) -> Standing:
    """The ratchet raises the base to the fund, if that is higher."""
    return Standing(policy.fund, max(policy.base, terms.ratchet * policy.fund), policy.in_force)


@inlined
def pay_in(policy: Standing, terms: Terms) -> Standing:
    """A premium adds to the fund and to the base."""
    return Standing(policy.fund + terms.deposit, policy.base + terms.added, policy.in_force)


@inlined
def advance(policy: Standing, terms: Terms) -> tuple[Standing, Flows]:
    """All that happens at a date, in order, to a policy whose fund has just earned its return."""
    upkeep = policy.in_force * terms.upkeep
    policy, fees, charges, expenses = take_charges(policy, terms)
    policy, death, to_leavers, on_death = leave(policy, terms)
    policy, withdrawal, withdrawn, promised = withdraw(policy, terms)
    policy, maturity, to_maturing, at_maturity = mature(policy, terms)
    policy = pay_in(step_up(policy, terms), terms)
    fund_paid, floor = to_leavers + withdrawn + to_maturing, on_death + promised + at_maturity
    paying = policy.in_force * terms.due
    return policy, Flows(
        fees, charges, expenses, upkeep, death, maturity, withdrawal, fund_paid, floor, paying
    )


def corners(terms: Terms) -> Array:
    """Where the equations above bend or jump: for each date, the funds as shares of the base.

    They are funds after the charges, and 0 stands for none. The pricing grid takes care around them.
    """
    found = [
        terms.on_death * (terms.death_rate > 0),
        terms.withdrawal,
        terms.withdrawal + terms.at_maturity,
        (terms.withdrawal + 1) * terms.ratchet,
    ]
    if terms.slope:
        everyone = np.where(terms.monthly, 1, 1 - terms.death_rate) / terms.lapse_rate.clip(1e-9)
        for multiplier in (terms.least, np.minimum(terms.most, everyone)):
            moneyness = terms.threshold + (1 - multiplier) / terms.slope
            bends = (terms.lapse_rate > 0) & (moneyness > 0)
            found.append(bends * terms.at_stake / np.maximum(moneyness, 1e-9))
    return np.column_stack(found)
