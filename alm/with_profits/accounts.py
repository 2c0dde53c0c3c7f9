"""The fund's accounts, and what a year brings to them.

A cohort is the policies that are credited alike: the manual's "class". The paper's fund is one
cohort, with no premiums and no maturities before the horizon.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from alm.arithmetic import ModelOps, Value, total


class Cohort(NamedTuple):
    """One cohort's accounts."""

    liability: Value
    """L, the guaranteed benefits with the bonuses declared so far."""
    bonus: Value
    """RB, the last regular bonus rate."""
    reduced_share: Value
    """RA, the reduced asset share."""
    staying: Value = 1.0
    """The share of its policies that dynamic lapses have left."""
    guaranteed: Value = 0.0
    """In a valuation: what L would be with the same exits, and no bonus since its start."""

    def less(self, share: Value) -> "Cohort":
        """What is left when a share of its liability has been paid out."""
        kept = 1 - share
        liability, bonus, reduced_share, staying, guaranteed = self
        return Cohort(kept * liability, bonus, kept * reduced_share, staying, kept * guaranteed)


class Position(NamedTuple):
    """The fund's accounts at one date."""

    assets: Value
    equity: Value
    cohorts: Mapping[int, Cohort]
    """By number. Those that have run off drop out."""

    @property
    def liability(self) -> Value:
        """L, over all cohorts."""
        return total(each.liability for each in self.cohorts.values())

    @property
    def guaranteed(self) -> Value:
        """The guaranteed part of L."""
        return total(each.guaranteed for each in self.cohorts.values())

    def deficit(self, ops: ModelOps) -> Value:
        """(L - A)⁺, by which the assets fall short of the guaranteed benefits."""
        return ops.positive(self.liability - self.assets)

    def surplus(self, ops: ModelOps) -> Value:
        """S = (A - E - L)⁺, of which policyholders' terminal bonus is the share γ."""
        return ops.positive(self.assets - self.equity - self.liability)


class Holding(NamedTuple):
    """One asset's two values."""

    market: Value
    book: Value


class Flow(NamedTuple):
    """What one bond asset has coming in one year."""

    cash: Value
    """F."""
    release: Value
    """R, the book value that it releases."""


class Ledger(NamedTuple):
    """What accounts at book value add. The rest of A is cash, and E is then the book equity."""

    holdings: tuple[Holding, ...]
    par_coupons: tuple[Value, ...]
    """The coupon at which each bond asset can be bought at par."""
    flows: tuple[Mapping[int, Flow], ...]
    """By bond asset, and then by slot, which stands for a calendar year."""
    profit_reserve: Value
    """Q, the profit that is policyholders' but has not been credited."""
    gains_reserve: Value
    """G, the realised gains that have not yet entered the book yield."""
    equity_share: Value
    """E/L at the start, to which shareholders restore it each year."""
    written_up: Value = 0.0
    """The unrealised gains that winding up has counted, and that next year's sales must not count again."""

    @property
    def unrealised_gains(self) -> Value:
        """Market less book value, over all assets."""
        return sum(x.market - x.book for x in self.holdings)


class State(NamedTuple):
    """Everything that one year hands to the next. A fund can restart from the first three fields."""

    position: Position
    held: tuple[Value, ...]
    """The weights that the year's returns leave, if trading costs anything."""
    ledger: Ledger | None = None
    cash: Value = 1.0
    """The value of one unit invested at the risk-free rate."""
    pv_injections: Value = 0.0
    pv_premiums: Value = 0.0
    pv_benefits: Value = 0.0
    pv_deficits: Value = 0.0
    """That of what the assets lacked of the liabilities that have matured."""
    pv_outgo: Value = 0.0
    """In a valuation: that of the benefits and expenses."""
    pv_guaranteed: Value = 0.0
    """That without the bonuses declared since the valuation's start."""
    pv_trading_costs: Value = 0.0
    accumulation: Value = 1.0
    """The value of one unit that earns the risk-free rate for the mean term."""
    transferred: Value = 0.0
    """What shareholders have taken out so far, rolled up at the risk-free rate."""
    released_equity: Value = 0.0
    """The part of E that maturities have released, rolled up likewise."""
    spared: Value = 0.0
    """The part of their losses at maturities that the paper's measure of wealth leaves out."""

    @property
    def net_outgo(self) -> Value:
        """The present value of all that has been paid out so far, less the premiums."""
        return self.pv_outgo + self.pv_trading_costs - self.pv_premiums


class BondYear(NamedTuple):
    """What a year does to one bond asset in one slot."""

    due: Value
    """1 if the slot's flows are paid at the year's end, and else 0."""
    price: Value
    """P at the year's end."""
    held: Value
    """The share of last year's F that is still there."""
    booked: Value
    """That of R."""
    coupon: Value
    """What each unit of coupon that is bought adds to F: e^(-sk), up to the asset's maturity."""
    principal: Value
    """What each unit of principal adds to F."""
    release: Value
    """What it adds to R."""
    next_coupon: Value
    next_principal: Value
    """Those two for a bond that is bought at the year's end."""
    growth: Value
    """The lognormal factor on F: defaults, spread risk, and in the real world the premium."""


class Market(NamedTuple):
    """What the markets do in one year."""

    returns: Sequence[Value]
    risk_free: Value
    last_benchmark: Value
    benchmark: Value
    bonds: Sequence[Mapping[int, BondYear]] = ()
    """For accounts at book value: each bond asset's slots that may hold flows."""
    distributions: Sequence[Sequence[Value]] = ()
    """Likewise: each asset's rate of income, and its turnover."""


class CohortYear(NamedTuple):
    """What is known in advance of one cohort's year. Amounts are for each unit of opening liability."""

    guarantee: Value
    participation: Value
    retained: Value
    """Its own γ and m, which only accounts at book value heed."""
    exit_rate: Value
    """Λ, the share of its liability that leaves by death or lapse."""
    lapse_rate: Value
    """The part of that which lapses."""
    charges: Value
    """The surrender charges on those lapses, as a share of its liability."""
    surrender_charge: Value
    """The mean charge, which any dynamic lapses pay."""
    years_left: Value
    """The mean years to maturity, counting this one and weighted by liability."""
    expenses: Value
    """Those that go by the number of policies."""
    overhead: Value
    """Its part of those that no exit reduces."""
    premiums: Value
    maturing: Value
    """M, the share of the rest that matures. At the horizon it is 0, since the fund is wound up."""
    in_force: Value
    """1 while the cohort has any policies, and then 0."""
    expense_scale: Value
    """Under a shock: the multiple of the expenses that go by the liability."""
    lapse_scale: Value
    """Under a shock: the multiple of the dynamic lapses."""
    leaving_at_once: Value
    """Under a shock: the share of its liability that leaves before the first year."""
    charged_at_once: Value
    """The surrender charges on that, as a share of its liability."""


class Calendar(NamedTuple):
    """What is the same in every scenario in one year."""

    term_left: Value
    """The share of the mean term that is left."""
    equity_left: Value
    """The share of the opening equity that no maturity has released, at the guaranteed rates."""
    trading_cost: Value
    wind_up: Value
    """How far a ledger is wound up: 1 in the last year, and nearly 1 when nearly all matures at once."""
    cohorts: Mapping[int, CohortYear]
    """Those that are in force."""
