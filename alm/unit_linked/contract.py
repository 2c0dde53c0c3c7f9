"""An equity-linked contract, the basis it is priced on, and its dates and amounts."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from alm.decrements.decrement import Decrement, DecrementKey, exits
from alm.errors import InputError
from alm.files.sexes import SexKey
from alm.spec import Age, Array, Cost, Money, Number, Rate, Spec, Volatility, Years, decimal, unit


class Basis(Spec):
    """What the insurer assumes, to price and to hedge."""

    rate: Rate
    """r, the continuous risk-free rate."""
    volatility: Volatility
    """σ, the fund's volatility."""
    transaction_cost: Cost = 0.0
    """ν, the cost of each purchase and sale of the fund, as a share of its value."""


class InForce(NamedTuple):
    """Where a policy stands, just before any payment that is due."""

    duration: float = 0.0
    fund: float = 0.0
    guarantee: float = 0.0


AT_ISSUE = InForce()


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


class Contract(Spec):
    """A policy that pays the greater of its fund and a guaranteed amount.

    Premiums are paid in advance while in force. Deaths and lapses fall at the ends of years.
    """

    premium: Literal["single", "annual", "monthly"] = "single"
    """How often premiums are paid."""
    investment: Annotated[Money, Field(gt=0)] = 100.0
    """The payment for investment at each premium date."""
    term: Annotated[Years, Field(le=100)] = 10
    """The term."""
    guarantee_share: Annotated[Number, decimal(0, 5), unit("share")] = 1.0
    """The guarantee, as a share of the payments made so far."""
    guarantee_growth: Rate = 0.0
    """The continuous rate at which each payment's guarantee is rolled up."""
    guarantee_amount: Money | None = None
    """A fixed sum to guarantee, in place of a share of the payments."""
    death_guarantee: bool | None = None
    """Whether the guarantee also applies on death. By default it does in pricing and hedging
    (Brennan and Schwartz), and does not in reserves (Turner)."""
    age: Age | None = None
    """The age at issue, which a table by age needs."""
    sex: SexKey | None = None
    """The sex of the life insured, which a table for each sex needs."""
    mortality: DecrementKey = Decrement()
    """Death rates: "none", one for each year, a file, "soa:400", or a table of keys."""
    lapse: DecrementKey = Decrement()
    """Lapse rates, given in the same ways. Those who lapse get their fund, with no guarantee."""
    load: Annotated[Number, decimal(0, 0.9), unit("share")] = 0.0
    """The share of each payment that is deducted before it is invested."""
    fund_charge: Annotated[Number, decimal(0, 0.2), unit("a year")] = 0.0
    """The yearly charge on the fund."""
    asset: str | None = None
    """Which asset of the scenarios is the fund, if they have several."""


def payments_per_year(contract: Contract) -> int:
    """How many premium dates there can be in a year."""
    return 12 if contract.premium == "monthly" else 1


def schedule_of(contract: Contract, steps_per_year: int = 0, now: InForce = AT_ISSUE) -> Schedule:
    """The contract's schedule, in steps of the premium interval unless told otherwise."""
    per_year = steps_per_year or payments_per_year(contract)
    if per_year % payments_per_year(contract):
        raise InputError(f"scenarios: monthly premiums need monthly steps, not {per_year} a year.")
    first, last = round(now.duration * per_year), contract.term * per_year
    if abs(first - now.duration * per_year) > 0.01 or not 0 <= first < last:
        raise InputError(
            f"a duration of {now.duration:g} years should be a whole number of steps "
            f"({per_year} a year), and less than the term of {contract.term}."
        )
    step = np.arange(first, last + 1)
    interval = last if contract.premium == "single" else per_year // payments_per_year(contract)
    due = np.where((step % interval == 0) & (step < last), 1.0, 0.0)
    growth = np.exp(contract.guarantee_growth * (step - first) / per_year)
    added = contract.guarantee_share * contract.investment * due / growth
    guarantee = (now.guarantee + added.cumsum() - added) * growth
    raised_guarantee = guarantee + added * growth
    if contract.guarantee_amount is not None:
        guarantee = raised_guarantee = np.full(len(step), contract.guarantee_amount)

    try:
        yearly = exits(
            contract.mortality,
            contract.lapse,
            contract.term,
            contract.age,
            first // per_year,
            contract.sex,
        )
    except InputError as error:
        raise InputError(f"contract.{error}") from None
    deaths, lapses = rates = np.zeros((2, len(step)))
    rates[:, (step % per_year == 0) & (step > first)] = yearly
    in_force = (1 - deaths - lapses).cumprod()
    exposed = np.append(1.0, in_force[:-1])
    claims = np.zeros(len(step)) if contract.death_guarantee is False else exposed * deaths
    claims[-1], in_force[-1] = claims[-1] + in_force[-1], 0.0
    return Schedule(
        steps_per_year=per_year,
        fund=now.fund,
        kept=(1 - contract.fund_charge) ** (1 / per_year),
        due=due,
        deposit=contract.investment * (1 - contract.load) * due,
        guarantee=guarantee,
        raised_guarantee=raised_guarantee,
        in_force=in_force,
        claims=claims,
        withdrawals=(exposed - in_force - claims).clip(0),
    )
