"""Bonus and reserving rules. Equation numbers are those of Consiglio, Saunders and Zenios (2006).

Each rule is plain arithmetic plus the functions of `ops`, and so runs unchanged on NumPy arrays,
on Pyomo expressions and on the symbols that are traced for the compiled method.
"""

from abc import abstractmethod
from typing import Annotated, ClassVar, NamedTuple

from alm.arithmetic import Ops, Value
from alm.spec import Choice, Number, Rate, Share, decimal, unit

RUIN = 0.01
"""Ratios that a rule divides by, or takes a power of, are held at this floor."""


class Accounts(NamedTuple):
    """The fund at a year's end, for each unit of opening liability."""

    assets: Value
    """A, the market value of the assets."""
    liability: Value
    """L, the guaranteed benefits with the bonuses declared so far."""
    equity: Value
    """E, what shareholders have put in, rolled up at the risk-free rate."""
    bonus: Value
    """RB, the regular bonus rate. Only its positive part is credited."""
    reduced_share: Value
    """RA, the reduced asset share."""


class Year(NamedTuple):
    """What a rule may look at in year t."""

    last: Accounts
    """The accounts at the end of year t - 1."""
    portfolio_return: Value
    """R, the return on the assets, after trading costs."""
    benchmark: Value
    """B, the benchmark yield at the end of the year."""
    last_benchmark: Value
    """B at the start of the year."""
    exit_rate: Value
    """Λ, from lapse and death."""
    years_left: Value
    """T - t + 1, which counts this year."""
    guarantee: Value
    """g, the guaranteed rate."""
    participation: Value
    """γ, policyholders' share of the surplus."""
    equity_ratio: Value
    """ρ, the capital required for each unit of liability."""
    book_yield: Value = None
    """y. This and the next two are None unless the accounts are at book value."""
    due: Value = None
    """u = min(γy, y - m), the rate that policyholders are due on L + Q."""
    profit_reserve: Value = None
    """Q at the end of year t - 1."""


class BonusRule(Choice):
    """How the regular bonus is declared. A subclass gives `regular_bonus`."""

    needs_benchmark: ClassVar[bool] = True
    """Set this to False in a rule that never looks at the benchmark yield."""
    ignores: ClassVar[tuple[str, ...]] = ()
    """Fields of `Year` and `Accounts` that `regular_bonus` never reads. It is not inherited."""

    rule: str = ""
    """The rule's name."""

    @abstractmethod
    def regular_bonus(self, year: Year, ops: Ops) -> Value:
        """RB for this year."""

    def exit_bonus(self, year: Year, bonus: Value) -> Value:
        """The bonus rate paid to those who leave: last year's (equation 5)."""
        return year.last.bonus

    def reduced_share(self, year: Year, ops: Ops) -> Value:
        """RA at the year's end, for a rule that keeps that account."""
        return year.last.reduced_share


def market_bonus(benchmark: Value, guarantee: Value, ops: Ops) -> Value:
    """((B - g)/(1 + g))⁺, the bonus that makes the liability grow at the benchmark yield."""
    return ops.positive((benchmark - guarantee) / (1 + guarantee))


class WorkingParty(BonusRule):
    """Follow the benchmark yield, and cut back while the liability exceeds the reduced share.

    RB = RB'/2 + p·((B - g)/(1 + g))⁺ - q·((L' - RA')/RA')⁺   (equations 6 and 7)
    """

    ignores: ClassVar[tuple[str, ...]] = ("participation", "equity_ratio")

    rule: str = "working-party"
    market_weight: Share = 0.5
    """p, the weight of the benchmark yield."""
    solvency_weight: Share = 0.25
    """q, the weight of the cut."""

    def regular_bonus(self, year: Year, ops: Ops) -> Value:
        last = year.last
        reduced_share = ops.maximum(last.reduced_share, RUIN * last.liability)
        return (
            last.bonus / 2
            + self.market_weight * market_bonus(year.benchmark, year.guarantee, ops)
            - self.solvency_weight * ops.positive(last.liability / reduced_share - 1)
        )

    def reduced_share(self, year: Year, ops: Ops) -> Value:
        """RA = (1 - Λ)·RA'·(1 + (3/4)R⁺ - (4/3)R⁻), and never below zero (equation 8)."""
        gain = ops.positive(year.portfolio_return)
        loss = gain - year.portfolio_return
        growth = ops.maximum(1 + 3 / 4 * gain - 4 / 3 * loss, 0.0)
        return (1 - year.exit_rate) * year.last.reduced_share * growth


class TargetTerminal(BonusRule):
    """Aim for a terminal bonus that is a set share of the payout, if assets earn the benchmark.

    1 + RB = (1 + B')/(1 + g) · (k·A'/L')^(1/(T - t + 1)),  k = γ(1 - β)/(β + γ(1 - β))

    This is equation 18 with the bonus declared at the start of the year. As printed, it is
    circular in L and singular at T.
    """

    ignores: ClassVar[tuple[str, ...]] = ("equity_ratio", "bonus", "reduced_share")

    rule: str = "target-terminal"
    share: Annotated[Number, decimal(0.001, 0.99), unit("share")] = 0.5
    """β. The paper gives no value, and its ranking of the bonus rules depends on it."""

    def regular_bonus(self, year: Year, ops: Ops) -> Value:
        regular = year.participation * (1 - self.share)
        k = regular / (self.share + regular)
        solvency = ops.maximum(year.last.assets / year.last.liability, RUIN)
        drift = ops.power(k * solvency, 1 / year.years_left)
        return (1 + year.last_benchmark) / (1 + year.guarantee) * drift - 1


class Italian(BonusRule):
    """Credit each year's share of the return above the guarantee (Consiglio, Cocco and Zenios).

    The liability grows by 1 + g + (γR - g)⁺, and those who leave get this year's bonus. At book
    value, u takes the place of γR.
    """

    needs_benchmark: ClassVar[bool] = False
    ignores: ClassVar[tuple[str, ...]] = ("equity_ratio", "bonus", "reduced_share")

    rule: str = "italian"

    def regular_bonus(self, year: Year, ops: Ops) -> Value:
        due = year.participation * year.portfolio_return if year.due is None else year.due
        return (due - year.guarantee) / (1 + year.guarantee)

    def exit_bonus(self, year: Year, bonus: Value) -> Value:
        return bonus


class Smoothed(BonusRule):
    """Aim at a steady rate, and let the profit reserve take the difference. For accounts at book value.

    c = memory·c' + (1 - memory)(B' - spread), kept between X/L - most and X/L, where X = Q + u(L + Q)
    """

    ignores: ClassVar[tuple[str, ...]] = ("equity_ratio", "reduced_share")

    rule: str = "smoothed"
    memory: Share = 0.5
    """The weight of last year's rate."""
    spread: Rate = 0.005
    """How far below the benchmark yield the rule aims."""
    most: Share = 0.08
    """The most that the profit reserve may hold, as a share of the liability."""

    def regular_bonus(self, year: Year, ops: Ops) -> Value:
        last = (1 + year.guarantee) * (1 + year.last.bonus) - 1
        aim = self.memory * last + (1 - self.memory) * (year.last_benchmark - self.spread)
        available = year.due + (1 + year.due) * year.profit_reserve / year.last.liability
        held_back = ops.positive(available - aim) - ops.positive(available - aim - self.most)
        return (available - held_back - year.guarantee) / (1 + year.guarantee)


class ReservingRule(Choice):
    """When shareholders must put in more capital. A subclass gives `injection`."""

    ignores: ClassVar[tuple[str, ...]] = ()
    """Fields of `Year` and `Accounts` that `injection` never reads. It is not inherited."""

    rule: str = ""
    """The rule's name."""

    @abstractmethod
    def injection(self, year: Year, assets: Value, liability: Value, ops: Ops) -> Value:
        """z, given the year-end assets before it, and the year-end liability."""


class Underperformance(ReservingRule):
    """Make good every year in which policyholders' share of the return misses the guarantee.

    z = (g - γR)⁺·L'   (equations 21 and 22)
    """

    ignores: ClassVar[tuple[str, ...]] = ("equity_ratio", "bonus", "reduced_share")

    rule: str = "underperformance"

    def injection(self, year: Year, assets: Value, liability: Value, ops: Ops) -> Value:
        shortfall = year.guarantee - year.participation * year.portfolio_return
        return ops.positive(shortfall) * year.last.liability


class Solvency(ReservingRule):
    """Keep the assets above the liability by the regulatory margin.

    z = ((1 + ρ)L - (A'(1 + R) - y))⁺   (equation 23)
    """

    ignores: ClassVar[tuple[str, ...]] = ("participation", "bonus", "reduced_share")

    rule: str = "solvency"

    def injection(self, year: Year, assets: Value, liability: Value, ops: Ops) -> Value:
        return ops.positive((1 + year.equity_ratio) * liability - assets)
