"""One scenario from start to finish: the steps that the projection and both solvers all take."""

from collections.abc import Sequence
from typing import NamedTuple

from alm.arithmetic import EXACT, ModelOps, Value, total
from alm.spec import Spec
from alm.with_profits.accounts import Calendar, Market, Position, State
from alm.with_profits.fund import Terms
from alm.with_profits.objective import Objective, maturity_benefit, return_on_equity, utility
from alm.with_profits.rules import Year
from alm.with_profits.stages import assets, crediting, policies, shareholders


class Outcomes(NamedTuple):
    """The figures of one scenario whose means make up the objective and the limits."""

    utility: Value
    guarantee_cost: Value
    injection_cvar: Value
    payout: Value


class Values(NamedTuple):
    """One scenario's present values."""

    shareholders: Value
    """What they get, less what they put in."""
    outgo: Value
    """Benefits, expenses and trading costs, less premiums."""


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
    several_cohorts: bool
    bonus_on_exit: bool
    valuing: bool = False

    @property
    def decisions(self) -> int:
        """How many there are."""
        return 2 * self.assets + len(assets.COEFFICIENTS) if self.dynamic else self.assets

    @property
    def shares_surplus(self) -> bool:
        """Whether policyholders get a terminal bonus."""
        return self.objective.wealth != "surplus"

    def weights(
        self, decisions: Sequence[Value], last: Position, calendar: Calendar, ops: ModelOps
    ) -> Sequence[Value]:
        """The year's weights."""
        return assets.dynamic_weights(decisions, last, calendar, ops) if self.dynamic else decisions

    def step(
        self,
        state: State,
        decisions: Sequence[Value],
        market: Market,
        calendar: Calendar,
        ops: ModelOps,
    ) -> State:
        """One year: premiums, then returns, bonuses, exits and injections, and last maturities."""
        opening, terms, interest = state.position, self.terms, 1 + market.risk_free
        weights = self.weights(decisions, opening, calendar, ops)
        if self.book:
            opening, premiums = policies.with_premiums(opening, calendar)
            state = state._replace(pv_premiums=state.pv_premiums + premiums / state.cash)
        earned = assets.earn(weights, state.held, market.returns, calendar.trading_cost, ops)

        years = self._years(opening, earned.portfolio_return, market, calendar, ops)
        rule, cohorts, payouts = crediting.ready(terms.bonus, terms, ops), {}, []
        for number, year in years.items():
            tag = f"_{number + 1}" if self.several_cohorts else ""
            own, known = opening.cohorts[number], calendar.cohorts[number]
            credited = crediting.credit(rule, year, tag, ops)
            cohorts[number], paid = policies.exits(terms, own, known, year, credited, tag, ops)
            payouts.append(paid)
        payout, expenses = total(payouts), policies.expenses(terms, opening, calendar)
        left = opening.assets * (1 + earned.portfolio_return) - payout - expenses
        closing = Position(left, opening.equity * interest, cohorts)

        reserving = crediting.ready(terms.reserving, terms, ops)
        injection = shareholders.injection(
            reserving, closing, years, calendar, self.several_cohorts, ops
        )
        equity = ops.account("equity", closing.equity + injection)
        closing = Position(closing.assets + injection, equity, cohorts)
        benefits, cash = payout, state.cash * interest
        if self.book or self.bonus_on_exit:
            maturing = {number: known.maturing for number, known in calendar.cohorts.items()}
            rest, matured = policies.pay_out(closing, maturing)
            released = self._released(closing, payout, matured, ops)
            closing = rest._replace(assets=rest.assets - released)
            benefits = benefits + matured + terms.participation * released
            transferred = state.transferred * interest + (1 - terms.participation) * released
            state = state._replace(transferred=ops.account("transferred", transferred))
        if self.valuing:
            outgo = benefits + expenses + opening.assets * earned.trading_costs
            state = state._replace(pv_outgo=state.pv_outgo + outgo / cash)
        if self.several_cohorts:
            ops.account("liability", closing.liability)
        return state._replace(
            position=closing._replace(assets=ops.account("assets", closing.assets)),
            held=earned.held,
            cash=cash,
            pv_injections=state.pv_injections + injection / cash,
            accumulated_benefits=state.accumulated_benefits * interest + benefits,
        )

    def _years(
        self, opening: Position, earned: Value, market: Market, calendar: Calendar, ops: ModelOps
    ) -> dict[int, Year]:
        """What the rules may look at, for each cohort."""
        terms, liability = self.terms, opening.liability if self.several_cohorts else None
        return {
            number: Year(
                last=crediting.rule_inputs(own, opening, liability),
                portfolio_return=earned,
                benchmark=market.benchmark,
                last_benchmark=market.last_benchmark,
                exit_rate=policies.exit_rate(terms, own, known, market.last_benchmark, ops),
                years_left=known.years_left,
                guarantee=known.guarantee,
                participation=terms.participation,
                equity_ratio=terms.equity_ratio,
            )
            for number, known in calendar.cohorts.items()
            for own in [opening.cohorts[number]]
        }

    def _released(self, position: Position, payout: Value, matured: Value, ops: ModelOps) -> Value:
        if not self.shares_surplus:
            return 0.0
        on_exit = self.terms.terminal_bonus_on_exit
        return shareholders.released_surplus(position, payout, matured, on_exit, ops)

    def after_asset_shock(
        self,
        state: State,
        decisions: Sequence[Value],
        falls: Sequence[Value],
        calendar: Calendar,
        ops: ModelOps,
    ) -> State:
        """An opening state once the assets have fallen."""
        weights = self.weights(decisions, state.position, calendar, ops)
        return state._replace(position=assets.apply_asset_shock(state.position, weights, falls))

    def after_mass_lapse(self, state: State, calendar: Calendar, ops: ModelOps) -> State:
        """An opening state once some policies have left, with their part of any terminal bonus."""
        leaving = {number: known.leaving_at_once for number, known in calendar.cohorts.items()}
        rest, paid = policies.pay_out(state.position, leaving)
        released, participation = self._released(rest, paid, 0.0, ops), self.terms.participation
        return state._replace(
            position=rest._replace(assets=rest.assets - released),
            pv_outgo=paid + participation * released,
            transferred=(1 - participation) * released,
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

    def values(self, state: State, ops: ModelOps = EXACT) -> Values:
        """The present values, given the state at the horizon."""
        benefit = self.benefit(state, ops)
        left = state.position.assets - benefit + state.transferred
        return Values(
            shareholders=left / state.cash - state.pv_injections,
            outgo=state.pv_outgo + benefit / state.cash - state.pv_premiums,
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
            guarantee_cost=state.pv_injections,
            injection_cvar=threshold
            + ops.excess(state.pv_injections - threshold) / (1 - self.cvar_level),
            payout=self.benefit(state, ops) + state.accumulated_benefits,
        )
