"""Each maturity is settled as the horizon is, so a negligible policy changes no figure."""

import numpy as np
import pytest

from alm.scenarios import HullWhite, ScenarioSet
from alm.with_profits import (
    BonusRule,
    Capital,
    Dynamic,
    Fund,
    Objective,
    Problem,
    ReservingRule,
    Valuation,
)
from alm.with_profits.solving.problem import task_of

ASSETS = {
    "bonds": {"type": "bond", "maturity": 8},
    "shares": {"type": "equity", "premium": 0.04, "volatility": 0.18},
}
MARKET = HullWhite(
    curve="eur-2025-12-31", mean_reversion=0.05, rate_volatility=0.008, assets=ASSETS, count=200
)
MIX = {"bonds": 0.8, "shares": 0.2}


class NoInjections(ReservingRule):
    def injection(self, year, assets, liability, ops):
        return 0.0


@pytest.mark.parametrize(
    ("earned", "wealth", "taken"),
    [
        (0.2, "residual", 25 * 0.1 + 5),
        (-0.2, "residual", -13),
        (-0.2, "shareholder-share", 0.1 * -13 + 0.9 * 5),
        (0.2, "surplus", 30),
    ],
)
def test_two_maturities_by_hand(earned, wealth, taken):
    # Cash earns nothing, and so do the assets in the second year. A quarter matures after the
    # first, when A is 130 or 87, with L at 100 and E at 5. Both parts are then settled alike.
    points = [{"liability": 25, "term": 1}, {"liability": 75, "term": 2}]
    closing = 130 if earned > 0 else 87
    fund = Fund(
        book={"points": points},
        guarantee=0,
        bonus={"rule": "working-party", "market_weight": 0, "solvency_weight": 0},
        reserving=NoInjections(),
        opening={"assets": closing / (1 + earned), "equity": 5},
    )
    returns = np.tile([[[earned], [0.0]]], (2, 1, 1))
    scenarios = ScenarioSet(returns, ["fund"], risk_free=0.0, benchmark=0.0)
    problem = Problem(fund, scenarios, Objective(wealth=wealth))
    result = problem.evaluate({"fund": 1})
    figures = {name: x.value for name, x in result.figures.items()}
    assert result.paths("assets")[0, 1] == pytest.approx(0.75 * closing / 100)
    assert result.paths("equity")[0, 1] == pytest.approx(0.75 * 0.05)
    assert figures["deficit_value"] == pytest.approx(max(100 - closing, 0) / 100)
    assert figures["payout"] == pytest.approx(1.225 if taken == 7.5 else 1)
    projection = task_of(problem).project({"fund": 1})
    assert projection.model.equations.wealth(projection.final) == pytest.approx(taken / 5)
    if taken > 0:
        assert figures["ce_annual"] == pytest.approx((taken / 5) ** (1 / 1.75) - 1)


class Sharing(BonusRule):
    def regular_bonus(self, year, ops):
        spare = (year.last.assets - year.last.equity) / year.last.liability - 1.05
        return ops.positive(spare) / year.years_left


def with_and_without(seed, **keys):
    """A random book of a billion, and the same with one more policy, of 10 for 25 years."""
    random = np.random.default_rng(seed)
    points = [
        {"guarantee": g, "term": int(random.integers(3, 11)), "liability": 1e9 / 3}
        | {"premium": 2e7 * random.integers(2)}
        for g in (0.0, 0.01, 0.03)
    ]
    small = {"guarantee": random.choice([0.01, 0.02]), "term": 25, "liability": 10}
    keys |= {"lapse": 0.04, "dynamic_lapse": {}, "terminal_bonus_on_exit": 0.5}
    keys |= {
        "opening": {"assets": 1.1e9, "equity": 7e7},
        "expenses": {"share": 0.002, "overhead": 1e6},
    }
    return [Fund(book={"points": book}, **keys) for book in (points, [*points, small])]


def assert_same(before, after, size):
    for name, figure in before.items():
        expected = pytest.approx(figure.value, rel=1e-5, abs=1e-7 * size, nan_ok=True)
        assert after[name].value == expected, name


@pytest.mark.parametrize("bonus", ["working-party", "target-terminal", "italian", Sharing()])
@pytest.mark.parametrize("reserving", ["underperformance", "solvency"])
@pytest.mark.parametrize("wealth", ["residual", "shareholder-share", "surplus"])
def test_a_negligible_policy_changes_no_figure(bonus, reserving, wealth):
    dynamic = Dynamic(safe={"bonds": 1}, growth=MIX, intercept=-1, solvency_slope=4, time_slope=2)
    for seed, mix in enumerate([MIX, MIX, dynamic]):
        funds = with_and_without(seed, bonus=bonus, reserving=reserving)
        before, after = (Problem(x, MARKET, Objective(wealth=wealth)).evaluate(mix) for x in funds)
        assert_same(before.figures, after.figures, 1)
        assert before.ruined == after.ruined


@pytest.mark.parametrize(
    ("bonus", "reserving"),
    [
        ("working-party", "solvency"),
        ("target-terminal", "solvency"),
        ("italian", "underperformance"),
    ],
)
def test_nor_any_of_the_balance_sheet(bonus, reserving):
    for seed, sampling in enumerate(["random", "antithetic", "sobol"]):
        valuation = Valuation(count=200, sampling=sampling)
        keys = {"valuation": valuation, "capital": Capital(regime="solvency-ii-2016")}
        funds = with_and_without(seed, bonus=bonus, reserving=reserving)
        before, after = (Problem(x, MARKET, **keys).balance_sheet(MIX).figures for x in funds)
        assert_same({"solvency_ratio": before.pop("solvency_ratio")}, after, 1)
        assert_same(before, after, 1e9)


def test_no_small_policy_tips_the_fund_into_decades_more_of_its_overhead():
    def best_estimate(tail):
        points = [{"liability": 1e9, "term": 10}, {"liability": tail, "term": 40}]
        fund = Fund(book={"points": points}, guarantee=0.01, expenses={"overhead": 1e6})
        problem = Problem(fund, MARKET, valuation=Valuation(count=64))
        return problem.balance_sheet(MIX).figures["best_estimate"].value

    for tail in (
        1_000_500,
        10_100_000,
    ):  # where the years, and the overhead, cease to count in full
        assert abs(best_estimate(tail + 1000) - best_estimate(tail)) < 5000
