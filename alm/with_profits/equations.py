"""One scenario from start to finish: the steps that the projection and both solvers all take."""

from collections.abc import Sequence
from typing import NamedTuple

from alm.arithmetic import EXACT, ModelOps, Value
from alm.compiler.guard import guarded
from alm.spec import Spec
from alm.with_profits.fund import Terms
from alm.with_profits.objective import Objective, maturity_benefit, return_on_equity, utility
from alm.with_profits.rules import Accounts, Year

COEFFICIENTS = ("intercept", "solvency_slope", "time_slope")
_GIVEN = frozenset(
    {"benchmark", "last_benchmark", "exit_rate", "years_left"}
    | {"guarantee", "participation", "equity_ratio"}
)
"""The fields of a `Year` that the mix does not move, so that a rule may jump in them."""


class Market(NamedTuple):
    """What happens in one year."""

    returns: Sequence[Value]
    risk_free: Value
    last_benchmark: Value
    benchmark: Value


class Calendar(NamedTuple):
    """What is the same in every scenario in one year."""

    exit_rate: Value
    years_left: Value
    term: Value
    trading_cost: Value


class State(NamedTuple):
    """Everything that one year hands to the next."""

    accounts: Accounts
    cash: Value
    """The value of one unit invested at the risk-free rate."""
    injected: Value
    """The present value of the injections so far."""
    paid: Value
    """The payouts so far, rolled up at the risk-free rate."""
    held: tuple[Value, ...]
    """The weights that the year's returns leave, if trading costs anything."""


class Outcomes(NamedTuple):
    """The figures of one scenario whose means make up the objective and the limits."""

    utility: Value
    guarantee_cost: Value
    injection_cvar: Value
    payout: Value


def year_end(
    terms: Terms, year: Year, risk_free: Value, ops: ModelOps
) -> tuple[Accounts, Value, Value]:
    """The accounts at the year's end, the injection z and the payout y (equations 2 to 5)."""
    last = year.last
    rule, reserving = guarded(terms.bonus, ops, _GIVEN), guarded(terms.reserving, ops, _GIVEN)
    bonus = ops.account("bonus", rule.regular_bonus(year, ops))
    guaranteed = last.liability * (1 + year.guarantee)
    liability = (1 - year.exit_rate) * guaranteed * (1 + ops.positive(bonus))
    liability = ops.account("liability", liability)
    payout = year.exit_rate * guaranteed * (1 + ops.positive(rule.exit_bonus(year, bonus)))
    assets = last.assets * (1 + year.portfolio_return) - payout
    injection = ops.account("injection", reserving.injection(year, assets, liability, ops))
    accounts = Accounts(
        assets=ops.account("assets", assets + injection),
        liability=liability,
        equity=ops.account("equity", last.equity * (1 + risk_free) + injection),
        bonus=bonus,
        reduced_share=ops.account("reduced_share", rule.reduced_share(year, ops)),
    )
    return accounts, injection, payout


class Equations(Spec):
    """The model. Its decisions are the weights; or if `dynamic`, two portfolios and three slopes."""

    terms: Terms
    objective: Objective
    assets: int
    dynamic: bool
    costly: bool
    logarithmic: bool
    cvar_level: float

    def weights(
        self, decisions: Sequence[Value], last: Accounts, calendar: Calendar, ops: ModelOps
    ) -> Sequence[Value]:
        """The year's weights, from what is known at its start."""
        if not self.dynamic:
            return decisions
        size = self.assets
        intercept, solvency_slope, time_slope = decisions[2 * size :]
        signal = (
            intercept
            + solvency_slope * (last.assets / last.liability - 1)
            + time_slope * calendar.years_left / calendar.term
        )
        share = ops.account("growth_share", 1 / (1 + ops.exp(ops.minimum(-signal, 50.0))))
        pairs = zip(decisions[:size], decisions[size : 2 * size], strict=True)
        return [safe + share * (growth - safe) for safe, growth in pairs]

    def step(
        self,
        state: State,
        decisions: Sequence[Value],
        market: Market,
        calendar: Calendar,
        ops: ModelOps,
    ) -> State:
        """One year."""
        weights = self.weights(decisions, state.accounts, calendar, ops)
        earned = sum(x * r for x, r in zip(weights, market.returns, strict=True))  # equation 1
        held: tuple[Value, ...] = ()
        if self.costly:
            earned = ops.account("gross_return", earned)
            traded = sum(ops.absolute(x - old) for x, old in zip(weights, state.held, strict=True))
            held = tuple(
                x * (1 + r) / (1 + earned) for x, r in zip(weights, market.returns, strict=True)
            )
            earned = (1 - calendar.trading_cost * traded) * (1 + earned) - 1
        year = Year(
            last=state.accounts,
            portfolio_return=ops.account("portfolio_return", earned),
            benchmark=market.benchmark,
            last_benchmark=market.last_benchmark,
            exit_rate=calendar.exit_rate,
            years_left=calendar.years_left,
            guarantee=self.terms.guarantee,
            participation=self.terms.participation,
            equity_ratio=self.terms.equity_ratio,
        )
        accounts, injection, payout = year_end(self.terms, year, market.risk_free, ops)
        cash = state.cash * (1 + market.risk_free)
        paid = state.paid * (1 + market.risk_free) + payout
        return State(accounts, cash, state.injected + injection / cash, paid, held)

    def wealth(self, state: State, ops: ModelOps = EXACT) -> Value:
        """W at the horizon."""
        return return_on_equity(self.objective, state.accounts, self.terms.participation, ops)

    def utility(self, state: State, scale: Value, ops: ModelOps = EXACT) -> Value:
        """U(W/scale) at the horizon."""
        wealth = ops.account("wealth", self.wealth(state, ops))
        return utility(self.objective, wealth, scale, self.logarithmic, ops)

    def outcomes(self, state: State, scale: Value, threshold: Value, ops: ModelOps) -> Outcomes:
        """The figures at the horizon.

        The cost is E/Π(1 + r) less the opening equity (equation 31), summed year by year so that
        no injection gives exactly zero. The CVaR is the least mean of its term over `threshold`
        (Rockafellar and Uryasev), which a solver therefore treats as one more decision.
        """
        benefit = maturity_benefit(self.objective, state.accounts, self.terms.participation, ops)
        return Outcomes(
            utility=self.utility(state, scale, ops),
            guarantee_cost=state.injected,
            injection_cvar=threshold
            + ops.excess(state.injected - threshold) / (1 - self.cvar_level),
            payout=benefit + state.paid,
        )
