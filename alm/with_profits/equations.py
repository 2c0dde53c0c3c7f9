"""One scenario from start to finish: the steps that the projection and both solvers all take."""

from collections.abc import Sequence
from typing import NamedTuple

from alm.arithmetic import EXACT, ModelOps, Value
from alm.spec import Spec
from alm.with_profits.accounts import Position, Rates, after_maturities, with_premiums, year_end
from alm.with_profits.fund import Terms
from alm.with_profits.objective import Objective, maturity_benefit, return_on_equity, utility
from alm.with_profits.run_off import ClassYear

COEFFICIENTS = ("intercept", "solvency_slope", "time_slope")


class Market(NamedTuple):
    """What happens in one year."""

    returns: Sequence[Value]
    risk_free: Value
    last_benchmark: Value
    benchmark: Value


class Calendar(NamedTuple):
    """What is the same in every scenario in one year."""

    years_left: Value
    term: Value
    trading_cost: Value
    classes: tuple[ClassYear, ...]


class State(NamedTuple):
    """Everything that one year hands to the next."""

    position: Position
    held: tuple[Value, ...]
    """The weights that the year's returns leave, if trading costs anything."""
    cash: Value = 1.0
    """The value of one unit invested at the risk-free rate."""
    injected: Value = 0.0
    """The present value of the injections so far."""
    paid: Value = 0.0
    """The benefits so far, rolled up at the risk-free rate."""
    transferred: Value = 0.0
    """Shareholders' part of the surplus released so far, rolled up likewise."""
    received: Value = 0.0
    """The present value of the premiums so far."""
    spent: Value = 0.0
    """In a valuation: the present value of the benefits, expenses and trading costs so far."""


class Outcomes(NamedTuple):
    """The figures of one scenario whose means make up the objective and the limits."""

    utility: Value
    guarantee_cost: Value
    injection_cvar: Value
    payout: Value


class Equations(Spec):
    """The model. Its decisions are the weights; or if `dynamic`, two portfolios and three slopes."""

    terms: Terms
    objective: Objective
    assets: int
    dynamic: bool
    costly: bool
    logarithmic: bool
    cvar_level: float
    book: bool
    classes: int
    bonus_on_exit: bool
    valuing: bool = False

    @property
    def decisions(self) -> int:
        """How many there are."""
        return 2 * self.assets + len(COEFFICIENTS) if self.dynamic else self.assets

    @property
    def shares_surplus(self) -> bool:
        """Whether policyholders get a terminal bonus."""
        return self.objective.wealth != "surplus"

    def weights(
        self, decisions: Sequence[Value], last: Position, calendar: Calendar, ops: ModelOps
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
        """One year: premiums, then returns, bonuses, exits and injections, and last maturities."""
        position, terms, interest = state.position, self.terms, 1 + market.risk_free
        weights = self.weights(decisions, position, calendar, ops)
        if self.book:
            position, premiums = with_premiums(position, calendar.classes)
            state = state._replace(received=state.received + premiums / state.cash)
        gross = earned = sum(
            x * r for x, r in zip(weights, market.returns, strict=True)
        )  # equation 1
        if self.costly:
            gross = ops.account("gross_return", gross)
            traded = sum(ops.absolute(x - old) for x, old in zip(weights, state.held, strict=True))
            drifted = (
                x * (1 + r) / (1 + gross) for x, r in zip(weights, market.returns, strict=True)
            )
            state = state._replace(held=tuple(drifted))
            earned = (1 - calendar.trading_cost * traded) * (1 + gross) - 1
        rates = Rates(ops.account("portfolio_return", earned), *market[1:])
        end = year_end(terms, position, calendar.classes, rates, ops)
        closing, benefits, cash = end.position, end.payout, state.cash * interest
        if self.book or self.bonus_on_exit:
            closing, maturing, released = after_maturities(
                end, calendar.classes, terms.terminal_bonus_on_exit, self.shares_surplus, ops
            )
            benefits = benefits + maturing + terms.participation * released
            transferred = state.transferred * interest + (1 - terms.participation) * released
            state = state._replace(transferred=ops.account("transferred", transferred))
        if self.valuing:
            outgo = benefits + end.expenses + position.assets * (gross - earned)
            state = state._replace(spent=state.spent + outgo / cash)
        if self.classes > 1:
            ops.account("liability", closing.liability)
        return state._replace(
            position=closing._replace(assets=ops.account("assets", closing.assets)),
            cash=cash,
            injected=state.injected + end.injection / cash,
            paid=state.paid * interest + benefits,
        )

    def wealth(self, state: State, ops: ModelOps = EXACT) -> Value:
        """W at the horizon."""
        participation = self.terms.participation
        return return_on_equity(
            self.objective, state.position, state.transferred, participation, ops
        )

    def benefit(self, state: State, ops: ModelOps = EXACT) -> Value:
        """What the policies that mature at the horizon get."""
        return maturity_benefit(self.objective, state.position, self.terms.participation, ops)

    def values(self, state: State, ops: ModelOps = EXACT) -> tuple[Value, Value]:
        """The present values of what shareholders get less what they put in, and of the net outgo."""
        benefit = self.benefit(state, ops)
        left = state.position.assets - benefit + state.transferred
        return (
            left / state.cash - state.injected,
            state.spent + benefit / state.cash - state.received,
        )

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
        return Outcomes(
            utility=self.utility(state, scale, ops),
            guarantee_cost=state.injected,
            injection_cvar=threshold
            + ops.excess(state.injected - threshold) / (1 - self.cvar_level),
            payout=self.benefit(state, ops) + state.paid,
        )
