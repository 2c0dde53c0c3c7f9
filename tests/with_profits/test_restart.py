"""A valuation from a later year, in the states to which the scenarios have led."""

import numpy as np
import pytest

from alm.curves import Curve
from alm.scenarios import HullWhite
from alm.with_profits import Capital, Fund, Portfolio, Problem, Valuation
from alm.with_profits.solving.problem import task_of
from alm.with_profits.valuation.start import Start, start_along

ASSETS = {
    "bonds": {"type": "bond", "maturity": 12},
    "credit": {"type": "bond", "maturity": 4, "rating": "A", "premium": 0.006, "volatility": 0.03},
    "shares": {"type": "equity", "premium": 0.04, "volatility": 0.18},
}
MARKET = HullWhite(
    curve="eur-2025-12-31",
    mean_reversion=0.05,
    rate_volatility=0.008,
    term_premium=0.004,
    assets=ASSETS,
    count=4,
)
SINGLE = [
    {"guarantee": 0.01, "term": 12, "duration": 2, "liability": 300, "count": 2},
    {"guarantee": 0.01, "term": 6, "liability": 250},
]
REGULAR = [{"guarantee": 0.01, "term": 12, "duration": 2, "liability": 850, "premium": 40}]
SHORT = {"guarantee": 0.03, "term": 2, "liability": 150}
EXPENSES = {"share": 0.003, "per_policy": 1, "inflation": 0.02}
FUND = Fund(
    book={"points": SINGLE},
    reserving="solvency",
    mortality=0.01,
    lapse=0.04,
    dynamic_lapse={"threshold": 0},
    terminal_bonus_on_exit=0.5,
    expenses=EXPENSES,
    opening={"assets": 1180, "equity": 90},
)
MIX = {"bonds": 0.5, "credit": 0.3, "shares": 0.2}
KEYS = {"valuation": Valuation(count=200), "capital": Capital(regime="solvency-ii-2016")}


def assessed(problem, start=None):
    task = task_of(problem)
    mix = task.project(MIX)
    start = start(mix) if start else Start(0, mix.model.opening(), [problem.scenarios.curve])
    return start, task.appraiser.assessment_from(mix.model, start).assess_all(mix.decisions)


@pytest.mark.parametrize("book", [SINGLE, REGULAR])
def test_valuing_from_year_3_of_a_path_equals_a_new_study_that_opens_in_that_state(book):
    fund = FUND.replace(book={"points": [*book, SHORT]})
    problem = Problem(fund, MARKET, portfolio=Portfolio(rebalancing_cost=0.002), **KEYS)
    (_, state, curves, _), found = assessed(problem, lambda mix: start_along(mix, MARKET, 3))
    (cohort,) = state.position.cohorts.values()  # the other has matured
    assert np.ptp(cohort.bonus) > 1e-3
    for path, restarted in enumerate(found):
        points = []
        for point in book:
            each = point["liability"]
            for _ in range(3):
                each = (each + point.get("premium", 0)) * 1.01
            count = point.get("count", 1) * 0.95**3 * cohort.staying[path]
            points.append(point | {"liability": each, "count": count})
            points[-1]["duration"] = point.get("duration", 0) + 3
        # Bonuses have raised every policy's liability alike.
        raised = 1000 * cohort.liability[path] / sum(x["liability"] * x["count"] for x in points)
        opening = {
            "assets": 1000 * state.position.assets[path],
            "equity": 1000 * state.position.equity[path],
            "reduced_share": 1000 * cohort.reduced_share[path],
            "bonus": cohort.bonus[path],
        }
        fund = FUND.replace(
            book={"points": [x | {"liability": raised * x["liability"]} for x in points]},
            expenses=EXPENSES | {"per_policy": 1.02**3},
            opening=opening,
        )
        curve = Curve(maturities=curves[path].maturities, zero_rates=curves[path].zero_rates)
        held = {name: x[path] for name, x in zip(ASSETS, state.held, strict=True)}
        portfolio = Portfolio(rebalancing_cost=0.002, current=held)
        _, (new,) = assessed(
            Problem(fund, MARKET.replace(curve=curve), portfolio=portfolio, **KEYS)
        )
        assert restarted.worst == new.worst
        for name, figure in new.figures.items():
            assert restarted.figures[name].value == pytest.approx(figure.value, 1e-9, 1e-9), name
        errors = (x.figures["solvency_ratio"].standard_error for x in (restarted, new))
        assert next(errors) == pytest.approx(next(errors), rel=1e-6)


def test_a_path_s_curve_gives_its_cash_its_benchmark_and_its_bonds():
    mix = task_of(Problem(FUND, MARKET)).project(MIX)
    before, after = (start_along(mix, MARKET, year).curves for year in (3, 4))
    scenarios = mix.model.scenarios
    for path, (old, new) in enumerate(zip(before, after, strict=True)):
        assert old.zero_rate(1) == pytest.approx(scenarios.risk_free[path, 3], rel=1e-10)
        assert old.zero_rate(10) == pytest.approx(scenarios.benchmark[path, 3], rel=1e-10)
        earned = new.discount_factor(11) / old.discount_factor(12) - 1
        assert earned == pytest.approx(scenarios.returns[path, 3, 0], rel=1e-9)
