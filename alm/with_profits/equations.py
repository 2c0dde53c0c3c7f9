"""One scenario from start to finish: the steps that the projection and both solvers all take."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from alm.arithmetic import EXACT, ModelOps, Value, total
from alm.spec import Spec
from alm.with_profits.accounts import Calendar, Market, Position, State
from alm.with_profits.fund import TracedTerms
from alm.with_profits.objective import Objective, maturity_benefit, return_on_equity, utility
from alm.with_profits.rules import RUIN, Year
from alm.with_profits.stages import assets, crediting, ledger, policies, shareholders
from alm.with_profits.stages.assets import Earned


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
    guaranteed: Value
    """Guaranteed benefits and expenses, less premiums."""
    bonuses: Value
    """What bonuses that are still to be declared add to that."""
    outgo: Value
    """Those two, and the trading costs."""


class Equations(Spec):
    """The model. Its decisions are the weights; or if `dynamic`, two portfolios and three slopes."""

    terms: TracedTerms
    objective: Objective
    assets: int
    dynamic: bool
    costly: bool
    logarithmic: bool
    cvar_level: float
    book: bool
    several_cohorts: bool
    bonus_on_exit: bool
    types: tuple[str, ...] = ()
    """Each asset's type, if the accounts are at book value."""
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
        """One year: premiums, then returns, bonuses, exits and expenses. Then shareholders settle."""
        opening, terms, interest = state.position, self.terms, 1 + market.risk_free
        weights = self.weights(decisions, opening, calendar, ops)
        if self.book:
            opening, premiums = policies.with_premiums(opening, calendar)
            state = state._replace(pv_premiums=state.pv_premiums + premiums / state.cash)
        earned, declared = self._earn(state, opening, weights, market, calendar, ops)

        years = self._years(opening, earned.portfolio_return, declared, market, calendar, ops)
        rule, exits = crediting.ready(terms.bonus, terms, ops), {}
        for number, year in years.items():
            own, known, tag = opening.cohorts[number], calendar.cohorts[number], self._tag(number)
            credited = crediting.credit(rule, year, tag, ops)
            exits[number] = policies.exits(terms, own, known, year, credited, tag, ops)
        payout = total(x.payout for x in exits.values())
        expenses = policies.expenses(terms, opening, calendar)
        cohorts = {number: x.cohort for number, x in exits.items()}
        cash = state.cash * interest
        state = state._replace(
            position=Position(earned.assets - payout - expenses, opening.equity, cohorts),
            held=earned.held,
            cash=cash,
            accumulation=state.accumulation * ops.power(interest, calendar.equity_left)
            if self.book
            else cash,
        )

        if declared:
            charges = total(x.charges for x in exits.values())
            interest_credited = state.position.liability + payout + charges - opening.liability
            ops.account("credited_rate", interest_credited / opening.liability)
            flows = interest_credited, expenses - charges
            state, matured = self._settle_ledger(
                state, declared, years, *flows, interest, calendar, ops
            )
        else:
            state, matured = self._settle(state, years, payout, interest, calendar, ops)
        benefits = payout + matured
        if self.valuing:
            guaranteed, promised = policies.without_bonuses(terms, opening, years, calendar, ops)
            cohorts = {
                number: x._replace(guaranteed=guaranteed[number])
                for number, x in state.position.cohorts.items()
            }
            state = state._replace(
                position=state.position._replace(cohorts=cohorts),
                pv_outgo=state.pv_outgo + (benefits + expenses) / cash,
                pv_guaranteed=state.pv_guaranteed + promised / cash,
                pv_trading_costs=state.pv_trading_costs + earned.trading_costs / cash,
            )
        closing = state.position
        if self.several_cohorts:
            ops.account("liability", closing.liability)
        left, equity = ops.account("assets", closing.assets), ops.account("equity", closing.equity)
        return state._replace(
            position=Position(left, equity, closing.cohorts),
            pv_benefits=state.pv_benefits + benefits / cash,
        )

    def _earn(
        self,
        state: State,
        opening: Position,
        weights: Sequence[Value],
        market: Market,
        calendar: Calendar,
        ops: ModelOps,
    ) -> tuple[Earned, ledger.Declared | None]:
        """The assets' year, at market value and in any ledger."""
        before, cost = opening.assets, calendar.trading_cost
        if state.ledger is None:
            return assets.earn(before, weights, state.held, market.returns, cost, ops), None
        invested = ledger.invest(state.ledger, self.types, weights, before, market, cost, ops)
        earned = (invested.assets - before) / ops.maximum(before, RUIN * opening.liability)
        return (
            Earned(
                invested.assets, ops.account("portfolio_return", earned), invested.trading_costs
            ),
            ledger.declare(invested, opening, self.terms.gains_years, calendar.wind_up, ops),
        )

    def _tag(self, cohort: int) -> str:
        """What ends the names of a cohort's accounts."""
        return f"_{cohort + 1}" if self.several_cohorts else ""

    def _years(
        self,
        opening: Position,
        earned: Value,
        declared: ledger.Declared | None,
        market: Market,
        calendar: Calendar,
        ops: ModelOps,
    ) -> dict[int, Year]:
        """What the rules may look at, for each cohort."""
        terms, liability, years = (
            self.terms,
            opening.liability if self.several_cohorts else None,
            {},
        )
        for number, known in calendar.cohorts.items():
            own = opening.cohorts[number]
            years[number] = year = Year(
                last=crediting.rule_inputs(own, opening, liability),
                portfolio_return=earned,
                benchmark=market.benchmark,
                last_benchmark=market.last_benchmark,
                exit_rate=policies.exit_rate(terms, own, known, market, self._tag(number), ops),
                years_left=known.years_left,
                guarantee=known.guarantee,
                participation=terms.participation,
                equity_ratio=terms.equity_ratio,
            )
            if declared:
                book_yield, reserve = declared.book_yield, declared.ledger.profit_reserve
                years[number] = year._replace(
                    participation=known.participation,
                    book_yield=book_yield,
                    due=ledger.rate_due(book_yield, known.participation, known.retained, ops),
                    profit_reserve=reserve
                    if liability is None
                    else reserve / liability * own.liability,
                )
        return years

    def _settle_ledger(
        self,
        state: State,
        declared: ledger.Declared,
        years: Mapping[int, Year],
        credited: Value,
        costs: Value,
        interest: Value,
        calendar: Calendar,
        ops: ModelOps,
    ) -> tuple[State, Value]:
        """The state once maturities are paid and the books are closed; and what maturities get."""
        maturing = {number: known.maturing for number, known in calendar.cohorts.items()}
        rest, matured = policies.pay_out(state.position, maturing)
        closing, closed, transfer, reserve_paid = ledger.close(
            declared, years, rest, credited, costs, calendar.wind_up, ops
        )
        injection = ops.account("injection", ops.positive(-transfer))
        return state._replace(
            position=closing,
            ledger=closed,
            pv_injections=state.pv_injections + injection / state.cash,
            transferred=state.transferred * interest + transfer + injection,
        ), matured + reserve_paid

    def _settle(
        self,
        state: State,
        years: Mapping[int, Year],
        payout: Value,
        interest: Value,
        calendar: Calendar,
        ops: ModelOps,
    ) -> tuple[State, Value]:
        """The state after any injection and maturities; and what those get, with all terminal bonuses."""
        left, equity, cohorts = state.position
        if releases := self.book or self.bonus_on_exit:  # which looks at these many times over
            payout, left = ops.account("paid_to_leavers", payout), ops.account("assets_left", left)
        closing = Position(left, equity * interest, cohorts)
        reserving = crediting.ready(self.terms.reserving, self.terms, ops)
        injection = shareholders.injection(
            reserving, closing, years, calendar, self.several_cohorts, ops
        )
        state = state._replace(
            position=Position(left + injection, closing.equity + injection, cohorts),
            pv_injections=state.pv_injections + injection / state.cash,
        )
        if not releases:
            return state, 0.0
        maturing = {number: known.maturing for number, known in calendar.cohorts.items()}
        rest, matured = policies.pay_out(state.position, maturing)
        done = shareholders.settle(
            state.position, rest, payout, self.terms, self.shares_surplus, ops
        )
        rolled = {
            name: ops.account(name, getattr(state, name) * interest + getattr(done, name))
            for name in ("transferred", "released_equity", "spared")
            if name != "spared" or self.objective.wealth == "shareholder-share"
        }
        deficits = state.pv_deficits + done.deficit / state.cash
        state = state._replace(position=done.position, pv_deficits=deficits, **rolled)
        return state, matured + done.terminal_bonus

    def after_asset_shock(
        self,
        state: State,
        decisions: Sequence[Value],
        shock: Market,
        calendar: Calendar,
        ops: ModelOps,
    ) -> State:
        """An opening state once the fund has moved to its mix, and the assets have earned `shock`."""
        position = state.position
        weights = self.weights(decisions, position, calendar, ops)
        if state.ledger is None:
            return state._replace(
                position=assets.apply_asset_shock(position, weights, shock.returns)
            )
        cost = calendar.trading_cost
        done = ledger.invest(state.ledger, self.types, weights, position.assets, shock, cost, ops)
        gains = done.ledger.gains_reserve + done.realised + done.income
        return state._replace(
            position=position._replace(assets=done.assets),
            ledger=done.ledger._replace(gains_reserve=gains),
            pv_trading_costs=done.trading_costs,
        )

    def after_mass_lapse(self, state: State, calendar: Calendar, ops: ModelOps) -> State:
        """An opening state once some policies have left, with their part of any terminal bonus."""
        leaving = {number: known.leaving_at_once for number, known in calendar.cohorts.items()}
        rest, due = policies.pay_out(state.position, leaving)
        charged = {number: known.charged_at_once for number, known in calendar.cohorts.items()}
        charges = policies.pay_out(state.position, charged)[1] if self.terms.charges else 0.0
        rest, paid = rest._replace(assets=rest.assets + charges), due - charges
        state = state._replace(position=rest, pv_outgo=paid, pv_guaranteed=paid)
        if state.ledger:
            return state._replace(position=rest._replace(equity=rest.equity + charges))
        done = shareholders.settle(rest, rest, paid, self.terms, self.shares_surplus, ops)
        outgo = paid + done.terminal_bonus
        return state._replace(position=done.position, pv_outgo=outgo, transferred=done.transferred)

    def wealth(self, state: State, ops: ModelOps = EXACT) -> Value:
        """W at the horizon. A ledger pays shareholders every year, so there it is their present value."""
        if state.ledger:
            return self.values(state, ops).shareholders
        return return_on_equity(self.objective, state, self.terms.participation, ops)

    def benefit(self, state: State, ops: ModelOps = EXACT) -> Value:
        """What the policies that mature at the horizon get."""
        if state.ledger:  # which has paid out its profit reserve
            return state.position.liability
        return maturity_benefit(self.objective, state.position, self.terms.participation, ops)

    def values(self, state: State, ops: ModelOps = EXACT) -> Values:
        """The present values, given the state at the horizon."""
        benefit = self.benefit(state, ops)
        left = state.position.assets - benefit + state.transferred
        guaranteed = state.pv_guaranteed + state.position.guaranteed / state.cash
        return Values(
            shareholders=left / state.cash - state.pv_injections,
            guaranteed=guaranteed - state.pv_premiums,
            bonuses=state.pv_outgo + benefit / state.cash - guaranteed,
            outgo=state.net_outgo + benefit / state.cash,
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
            payout=(state.pv_benefits + self.benefit(state, ops) / state.cash) * state.accumulation,
        )
