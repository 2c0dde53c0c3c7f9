"""The figures mean what they say, and a note says when they might not."""

import math

import numpy as np
import pytest

from alm.scenarios import Lognormal, ScenarioSet, Wilkie
from alm.with_profits import Dynamic, Fund, Objective, Portfolio, Problem, Solver

CASH = ScenarioSet(np.full((2, 10, 1), 0.04), ["cash"], risk_free=0.04, benchmark=0.04)
RESIDUAL = Objective(wealth="residual")
THIN = Lognormal(
    assets=["bonds", "shares"],
    log_mean=[0.032, 0.05],
    volatility=[0.02, 0.18],
    risk_free=0.03,
    benchmark=0.035,
    count=2000,
)


def noted(result, words):
    return [note for note in result.notes if words in note]


def test_equity_that_earns_cash_has_no_excess_return():
    fund = Fund(guarantee=0, participation=1, reserving="solvency")
    result = Problem(fund, CASH).evaluate({"cash": 1})
    assert result.paths("equity")[0, -1] == pytest.approx(0.04 * 1.04**10)
    assert result.ce_annual.value == pytest.approx(0, abs=1e-12)
    assert result.figures["cash_return"].value == pytest.approx(0.04)
    assert "above cash" in repr(result) and "expected_return" in result._repr_html_()


def test_an_insolvent_fund_does_not_look_free():
    fund = Fund(guarantee=0.03, opening={"assets": 700, "liability": 1000, "equity": 40})
    result = Problem(fund, CASH).evaluate({"cash": 1})
    shortfall = result.paths("liability")[0, -1] / 1.04**10 - 0.7
    assert result.guarantee_cost.value == 0 and result.figures["deficit_chance"].value == 1
    assert (
        result.figures["deficit_value"].value
        == pytest.approx(shortfall)
        == pytest.approx(0.229, abs=5e-4)
    )
    assert noted(result, "worth 22.88% of the opening liability") and noted(result, '"residual"')
    sound = Problem(fund.replace(reserving="solvency"), CASH).evaluate({"cash": 1})
    assert sound.figures["deficit_chance"].value == 0 and not noted(sound, "final deficit")


def test_residual_wealth_and_the_payout_add_up_to_the_assets():
    mix, neutral = {"bonds": 0.5, "shares": 0.5}, RESIDUAL.replace(risk_aversion=0)
    result = Problem(Fund(guarantee=0.02), THIN, neutral).evaluate(mix)
    assets, liability, equity = (result.paths(x)[:, -1] for x in ("assets", "liability", "equity"))
    paid = liability + 0.9 * np.maximum(assets - equity - liability, 0)
    assert (assets < liability + equity).any() and result.figures["payout"].value == pytest.approx(
        paid.mean()
    )
    assert result.ce_annual.value == pytest.approx(((assets - paid) / equity).mean() ** 0.1 - 1)


def test_the_two_measures_agree_where_there_is_never_a_shortfall():
    rich = Fund(guarantee=0, opening={"assets": 3.0, "equity": 0.04})
    paper, residual = (
        Problem(rich, THIN, objective).evaluate({"bonds": 1})
        for objective in (Objective(), RESIDUAL)
    )
    assert paper.ce_annual.value == pytest.approx(residual.ce_annual.value, abs=1e-14)
    assert not noted(paper, "residual")


def test_with_thin_premiums_the_paper_s_measure_takes_more_risk_and_the_note_says_by_how_much():
    fund = Fund(guarantee=0.01)
    paper, residual = (
        Problem(fund, THIN, objective).solve() for objective in (Objective(), RESIDUAL)
    )
    assert paper.weights["shares"] > residual.weights["shares"] + 0.05
    charged = Problem(fund, THIN, RESIDUAL).evaluate(paper.weights).ce_annual.value
    assert noted(
        paper, f"{100 * (paper.ce_annual.value - charged):.2f} points lower, at {charged:.2%}"
    )
    assert not noted(residual, "residual")
    grid = [
        Problem(fund, THIN, RESIDUAL).evaluate({"shares": x, "bonds": 1 - x}).ce_annual.value
        for x in np.linspace(0, 1, 41)
    ]
    assert max(grid) <= residual.ce_annual.value + 1e-6


def test_both_methods_optimise_residual_wealth():
    fund, few = Fund(guarantee=0.04, reserving="solvency"), Wilkie(count=20, years=4)
    compiled, full = (
        Problem(fund, few, RESIDUAL, solver=Solver(method=method)).solve().ce_annual.value
        for method in ("compiled", "pyomo")
    )
    assert full == pytest.approx(compiled, abs=1e-5)


def test_a_flat_objective_is_called_flat():
    flat = Problem(Fund(participation=1), Wilkie(count=300)).solve()
    assert flat.flat and noted(flat, "does not depend on the mix")
    ordinary = Problem(Fund(), Wilkie(count=300)).solve()
    assert not ordinary.flat and not noted(ordinary, "flat")


def test_twin_assets_leave_the_mix_open():
    returns = np.random.default_rng(1).normal([0.03, 0.1], [0.01, 0.05], (400, 5, 2))[
        ..., [0, 1, 1]
    ]
    twins = ScenarioSet(returns, ["bills", "a", "b"], risk_free=0.03, benchmark=0.03)
    result = Problem(Fund(guarantee=0), twins).solve()
    assert not result.flat and noted(result, "flat towards")


def test_a_coefficient_that_ends_on_its_bound_is_named_and_a_given_one_is_not():
    keys = {"safe": {"cash": 1}, "growth": {"property": 1}, "solvency_slope": 0}
    portfolio = Portfolio(dynamic=Dynamic(time_slope=20, **keys))
    neutral = Objective(risk_aversion=0)
    fund = Fund(guarantee=0, opening={"assets": 3.0})
    result = Problem(fund, Wilkie(count=300, years=40), neutral, portfolio).solve()
    assert result.dynamic.intercept == pytest.approx(10, abs=0.01)
    assert [note.split()[0] for note in noted(result, "its bound")] == [
        "portfolio.dynamic.intercept"
    ]


def test_many_leavers_are_noted():
    result = Problem(Fund(lapse=0.05), CASH).evaluate({"cash": 1})
    assert noted(result, f"{1 - 0.95**10:.0%} of the policies leave")
    assert math.isclose(result.assets()["above_cash"][0], 0, abs_tol=1e-12)
