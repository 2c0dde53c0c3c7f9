"""Projects the fund through its scenarios on NumPy arrays, with the exact equations."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from alm.arithmetic import EXACT, ModelOps, Value
from alm.errors import InputError, SolverError
from alm.estimates import Estimate, Estimator, rank_at_risk, value_at_risk
from alm.scenarios.paths import Paths
from alm.scenarios.set import ScenarioSet, paths_of
from alm.spec import Array
from alm.with_profits.accounts import Calendar, Cohort, CohortYear, Market, Position, State
from alm.with_profits.book_accounts import BookAccounts
from alm.with_profits.equations import Equations, Outcomes
from alm.with_profits.fund import Fund, Terms, TracedTerms
from alm.with_profits.in_force import policies_of
from alm.with_profits.limits import Limits
from alm.with_profits.objective import Objective, annual_excess_return, settled
from alm.with_profits.portfolio import Dynamic, Portfolio
from alm.with_profits.rules import market_bonus
from alm.with_profits.run_off import Policies
from alm.with_profits.stages.assets import COEFFICIENTS
from alm.with_profits.stages.ledger import wound_up

SAMPLE = 4096
"""So many scenarios are enough to tell one peak of the objective from another."""
_CELLS = 16_384  # arrays of this size stay in the processor's cache
NO_EXCESS_RETURN = (
    "with fund.accounts = \"book\", shareholders take each year's result, so the paper's excess "
    "return on equity has no meaning."
)


class Ending(NamedTuple):
    """The outcomes by scenario, with the scale of wealth and the value at risk that they used."""

    outcomes: Outcomes
    scale: float
    threshold: float


@dataclass(frozen=True)
class Model:
    """The equations, with the scenarios and the opening position to run them on."""

    equations: Equations
    scenarios: ScenarioSet
    fund: Fund
    policies: Policies
    portfolio: Portfolio
    books: BookAccounts | None = None
    """If the accounts are at book value."""

    @classmethod
    def build(
        cls,
        fund: Fund,
        scenarios: ScenarioSet,
        objective: Objective,
        portfolio: Portfolio,
        limits: Limits,
        books: BookAccounts | None = None,
    ) -> "Model":
        """Put the parts together."""
        check_rates(fund, paths_of(scenarios))
        policies = policies_of(fund, scenarios.steps)
        terms = {name: getattr(fund, name) for name in Terms.model_fields}
        equations = Equations(
            terms=TracedTerms(charges=bool(policies.kinds.surrender_charges.any()), **terms),
            objective=settled(objective, fund),
            assets=len(scenarios.assets),
            dynamic=portfolio.dynamic is not None,
            costly=portfolio.rebalancing_cost > 0 and books is None,
            logarithmic=objective.risk_aversion == 1,
            cvar_level=limits.cvar_level,
            book=fund.book is not None,
            several_cohorts=len(policies.guarantees) > 1,
            bonus_on_exit=fund.terminal_bonus_on_exit > 0,
            types=books.market.types if books else (),
        )
        return cls(equations, scenarios, fund, policies, portfolio, books)

    @cached_property
    def calendars(self) -> list[Calendar]:
        """What is known of each year in advance."""
        found, cost, left = [], self.portfolio.rebalancing_cost, self.policies.equity_left.tolist()
        for t, rows in enumerate(self.policies.run_off.tolist()):
            cohorts = {i: x for i, x in enumerate(map(CohortYear._make, rows)) if x.in_force}
            trading_cost = cost if t or self.portfolio.current or self.books else 0.0
            wind_up = wound_up([*left, 0.0][t + 1] / max(left[t], 1e-300))
            found.append(
                Calendar(sum(left[t:]) / sum(left), left[t], trading_cost, wind_up, cohorts)
            )
        return found

    @cached_property
    def sample(self) -> "Model":
        """The model on its first scenarios."""
        if len(self.scenarios) <= SAMPLE:
            return self
        return replace(self, scenarios=self.scenarios[:SAMPLE])

    @property
    def benchmark(self) -> Array:
        """The benchmark yields, (years + 1, scenarios). NaN if there are none to look at."""
        paths = paths_of(self.scenarios)
        if paths.benchmark is None:
            return np.broadcast_to(np.nan, (self.scenarios.steps + 1, len(self.scenarios)))
        return paths.benchmark

    def opening(self, benchmark: Value = np.nan) -> State:
        """The state at the start. A bonus that goes by the benchmark yield is NaN without one."""
        fund, opening, unit = self.fund, self.fund.opening, self.policies.unit
        equity = opening.equity / unit if opening.equity else fund.equity_ratio
        cohorts, reduced = {}, (opening.reduced_share or unit) / unit
        for number, share in enumerate(self.policies.shares.tolist()):
            bonus, guarantee = opening.bonus or 0.0, float(self.policies.guarantees[number])
            if opening.credited is not None:
                bonus = (opening.credited - guarantee) / (1 + guarantee)
            elif opening.bonus is None and (fund.bonus.needs_benchmark or fund.dynamic_lapse):
                bonus = market_bonus(benchmark, guarantee, EXACT)
            cohorts[number] = Cohort(share, bonus, share * reduced)
        if books := self.books:
            return State(Position(books.assets, books.equity, cohorts), (), books.ledger)
        assets = opening.assets / unit if opening.assets else 1 + equity
        current = self.portfolio.current or {}
        held = (current.get(name, 0.0) for name in self.scenarios.assets if self.equations.costly)
        return State(Position(assets, equity, cohorts), tuple(held))

    def market(self, year: int, scenario: int | slice = slice(None)) -> Market:
        """What happens in a year, counting from 0."""
        paths, benchmark = paths_of(self.scenarios), self.benchmark
        assert paths.risk_free is not None
        market = Market(
            list(paths.returns[year, :, scenario]),
            paths.risk_free[year, scenario],
            benchmark[year, scenario],
            benchmark[year + 1, scenario],
        )
        return self.books.market.with_bonds(market, year) if self.books else market

    def states(
        self, decisions: Sequence[Value], ops: ModelOps = EXACT, scenario: int | slice = slice(None)
    ) -> Iterator[State]:
        """The state at the start and after each year."""
        state = self.opening(self.benchmark[0, scenario])
        yield state
        for year, calendar in enumerate(self.calendars):
            state = self.equations.step(
                state, decisions, self.market(year, scenario), calendar, ops
            )
            yield state

    def final(self, decisions: Sequence[Value]) -> State:
        """The state at the horizon."""
        with np.errstate(all="ignore"):  # `_wealth` names the place
            return deque(self.states(decisions), maxlen=1)[0]

    def ending(self, decisions: Array, scale: float | None = None) -> Ending:
        """The outcomes of these decisions."""
        return self.conclude(self.final(list(decisions)), scale)

    def means(self, points: Array, scale: float) -> Iterator[Outcomes]:
        """The mean outcomes of each row of decisions. Several are projected at once."""
        count, equations = len(self.scenarios), self.equations
        rank = rank_at_risk(count, equations.cvar_level)
        for some in np.array_split(points, min(-(-len(points) * count // _CELLS), len(points))):
            final = self.final(list(some.T[..., None]))  # a row of scenarios for each point
            self._wealth(final)
            injections = np.broadcast_to(final.pv_injections, (len(some), count))
            thresholds = np.partition(injections, rank)[:, [rank]]
            outcomes = np.broadcast_arrays(*equations.outcomes(final, scale, thresholds, EXACT))
            yield from map(Outcomes._make, np.mean(outcomes, axis=-1).T.tolist())

    def conclude(self, final: State, scale: float | None = None) -> Ending:
        """The outcomes of a final state. Wealth is scaled by its median unless told otherwise."""
        wealth = self._wealth(final)
        scale = scale or max(float(np.median(wealth)), 0.1)
        threshold = value_at_risk(final.pv_injections, self.equations.cvar_level)
        return Ending(self.equations.outcomes(final, scale, threshold, EXACT), scale, threshold)

    def _wealth(self, final: State) -> Array:
        with np.errstate(all="ignore"):
            wealth: Array = self.equations.wealth(final)
        if not (finite := np.isfinite(np.atleast_2d(wealth)).all(axis=0)).all():
            raise SolverError(
                f"The accounts are not finite in scenario {finite.argmin() + 1}. "
                "Does a rule divide by zero, or use a benchmark yield that is not there?"
            )
        return wealth

    def annual(self, utility: float, scale: float) -> tuple[float, float]:
        """The yearly certainty equivalent of an expected utility, and its slope."""
        return annual_excess_return(
            self.equations.objective, utility, scale, self.policies.mean_term
        )


@dataclass(frozen=True, eq=False)
class Projection:
    """A model under one choice of its decisions."""

    model: Model
    decisions: Array

    @property
    def final(self) -> State:
        """The state at the horizon, by scenario."""
        return self._kept[self.model.policies.years]

    @cached_property
    def _kept(self) -> dict[int, State]:
        """The states that the figures need, from one pass."""
        years = self.model.policies.material_years, self.model.policies.years
        with np.errstate(all="ignore"):
            states = enumerate(self.model.states(list(self.decisions)))
            return {year: state for year, state in states if year in years}

    @property
    def yearly_outgo(self) -> Iterator[Array]:
        """Each year's benefits and expenses less its premiums, by scenario."""
        model = replace(self.model, equations=self.model.equations.replace(valuing=True))
        years = pairwise(model.states(list(self.decisions)))
        for year, (before, after) in enumerate(years, 1):
            paid = (after.pv_outgo - before.pv_outgo) * after.cash
            paid = paid + (year == model.policies.years) * model.equations.benefit(after)
            yield paid - (after.pv_premiums - before.pv_premiums) * before.cash

    def after(self, years: int) -> State:
        """The state after some years, by scenario."""
        if years in self._kept:
            return self._kept[years]
        return next(islice(self.model.states(list(self.decisions)), years, None))

    @cached_property
    def ending(self) -> Ending:
        """The outcomes by scenario."""
        return self.model.conclude(self.final)

    @property
    def estimator(self) -> Estimator:
        """What finds standard errors on these scenarios."""
        return Estimator(self.model.scenarios.sampling)

    @cached_property
    def ce_annual(self) -> Estimate:
        """The yearly excess return on equity, as a certainty equivalent."""
        if self.model.books:
            raise InputError(
                f"ce_annual: {NO_EXCESS_RETURN} Use the balance sheet's shareholder_value."
            )
        utility = self.estimator.mean(self.ending.outcomes.utility)
        return utility.through(*self.model.annual(utility.value, self.ending.scale))

    @property
    def portfolios(self) -> Array:
        """The weights as one row; or under a dynamic strategy, the safe and the growth portfolio."""
        size, count = self.model.equations.assets, 2 if self.model.equations.dynamic else 1
        return self.decisions[: size * count].reshape(count, size)

    @property
    def weights(self) -> dict[str, float]:
        """The first year's weights."""
        model = self.model
        opening = model.opening().position
        weights = model.equations.weights(list(self.decisions), opening, model.calendars[0], EXACT)
        return dict(zip(model.scenarios.assets, map(float, weights), strict=True))

    @property
    def dynamic(self) -> Dynamic | None:
        """The dynamic strategy, or None for a fixed mix."""
        if not self.model.equations.dynamic:
            return None
        assets = self.model.scenarios.assets
        safe, growth = (dict(zip(assets, part.tolist(), strict=True)) for part in self.portfolios)
        coefficients = dict(zip(COEFFICIENTS, self.decisions[-3:].tolist(), strict=True))
        return Dynamic(safe=safe, growth=growth, **coefficients)


def check_rates(fund: Fund, paths: Paths) -> None:
    """Refuse scenarios that lack a rate which the fund needs."""
    if paths.risk_free is None:
        raise InputError(
            "scenarios.risk_free: a with-profits fund needs a risk-free rate. Give a constant, "
            "or the name of an asset."
        )
    if paths.benchmark is None and fund.bonus.needs_benchmark:
        raise InputError(
            f"scenarios.benchmark: the {fund.bonus.rule or type(fund.bonus).__name__} bonus needs "
            "a benchmark yield. Give a constant, or the name of an asset."
        )
    if paths.benchmark is None and fund.dynamic_lapse:
        raise InputError("scenarios.benchmark: fund.dynamic_lapse needs a benchmark yield.")
