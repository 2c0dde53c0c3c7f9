from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alm import InputError
from alm.scenarios import Lognormal, ScenarioSet
from alm.scenarios.set import paths_of
from alm.with_profits import Dynamic, Fund, Objective, Portfolio, Problem
from benchmarks.baselines import with_profits_wealth

TWO_YEARS = ScenarioSet(
    [[[-0.06], [0.2]]], ["a"], risk_free=0.05, benchmark=[[0.071, 0.0812, 0.0608]]
)
MIX = {"index_linked": 0.2, "shares": 0.3, "property": 0.5}


def accounts(result, *names):
    return np.array([result.paths(name)[0, 1:] for name in names])


def test_two_years_by_hand():
    """With g = 2%, the market bonuses are 5%, 6% and 4%.

    Year 1: RB = .025 + .03 = .055; L = .9·1.02·1.055 = .96849; y = .1·1.02·1.05 = .1071;
    z = .02 + .9·.06 = .074; A = 1.04·.94 + .074 - .1071 = .9445; E = .042 + .074; RA = .9·.92.
    Year 2: RB = .0275 + .02 - (.96849/.828 - 1)/4 = .00508152; y = .1·.96849·1.02·1.055.
    """
    result = Problem(Fund(guarantee=0.02, lapse=0.1), TWO_YEARS).evaluate({"a": 1})
    expected = [
        [0.055, 0.00508152],
        [0.96849, 0.89359168],
        [0.074, 0],
        [0.9445, 1.02918079],
        [0.116, 0.1218],
        [0.828, 0.85698],
    ]
    found = accounts(result, "bonus", "liability", "injection", "assets", "equity", "reduced_share")
    assert np.allclose(found, expected, atol=1e-8)
    assert result.ce_annual.value == pytest.approx(
        (0.1 * 0.13558911 / 0.1218 + 0.9) ** 0.5 - 1, abs=1e-7
    )
    assert result.guarantee_cost.value == pytest.approx(0.1218 / 1.05**2 - 0.04)
    paid = 0.1071 * 1.05 + 0.10421921
    assert result.figures["payout"].value == pytest.approx(
        0.89359168 + 0.9 * 0.01378911 + paid, abs=1e-7
    )


def test_the_italian_policy_by_hand_needs_no_benchmark():
    """L = .9·1.02, then .918·.9·1.18; y = .102, then .0918·1.18; A = .9776 + .074 - .102."""
    scenarios = ScenarioSet(TWO_YEARS.returns, ["a"], risk_free=0.05)
    fund, objective = (
        Fund(guarantee=0.02, lapse=0.1, bonus="italian"),
        Objective(wealth="surplus", tax=0.3),
    )
    result = Problem(fund, scenarios, objective).evaluate({"a": 1})
    assert np.allclose(
        accounts(result, "liability", "assets"), [[0.918, 0.974916], [0.9496, 1.031196]]
    )
    assert result.ce_annual.value == pytest.approx(0.7 * ((0.05628 / 0.1218) ** 0.5 - 1))
    with pytest.raises(InputError, match="needs a benchmark"):
        Problem(Fund(), scenarios).solve()


@pytest.mark.parametrize(
    ("bonus", "reserving"),
    list(product(["working-party", "target-terminal"], ["solvency", "underperformance"])),
)
@given(g=st.floats(-0.02, 0.1), lapse=st.floats(0, 0.05), aversion=st.sampled_from([0, 0.5, 1, 4]))
def test_the_projection_matches_a_separate_implementation(
    wilkie, bonus, reserving, g, lapse, aversion
):
    fund = Fund(guarantee=g, bonus=bonus, reserving=reserving, lapse=lapse)
    result = Problem(fund, wilkie, Objective(risk_aversion=aversion)).evaluate(MIX)
    wealth = with_profits_wealth(
        np.array([0, 0, 0.2, 0.3, 0.5]), *paths_of(wilkie), g, bonus, reserving, lapse
    )
    equivalent = (
        np.exp(np.log(wealth).mean())
        if aversion == 1
        else np.mean(wealth ** (1 - aversion)) ** (1 / (1 - aversion))
    )
    assert result.ce_annual.value == pytest.approx(equivalent**0.1 - 1, abs=1e-12)
    if reserving == "solvency":
        assert result.paths("solvency").min() >= 1.04 - 1e-12


def test_a_fund_in_force_goes_on_where_a_new_one_left_off():
    fund = Fund(guarantee=0.02, lapse=[0.1, 0.3])
    whole = Problem(fund, TWO_YEARS).evaluate({"a": 1})
    opening = {
        "assets": 944.5,
        "liability": 968.49,
        "equity": 116,
        "bonus": 0.055,
        "reduced_share": 828,
        "duration": 1,
    }
    rest = ScenarioSet([[[0.2]]], ["a"], risk_free=0.05, benchmark=[[0.0812, 0.0608]])
    later = Problem(fund.replace(opening=opening), rest).evaluate({"a": 1})
    names = "assets", "liability", "equity"
    assert np.allclose(0.96849 * accounts(later, *names)[:, 0], accounts(whole, *names)[:, 1])


def test_rebalancing_costs_by_hand():
    """Year 1 trades all of the fund at 1%. Year 2 trades .6 - .5, twice."""
    scenarios = ScenarioSet([[[0.2, -0.2], [0.1, 0.1]]], ["a", "b"], 0.0, 0.05)
    portfolio = Portfolio(rebalancing_cost=0.01, current={"a": 1})
    result = Problem(Fund(), scenarios, portfolio=portfolio).evaluate({"a": 0.5, "b": 0.5})
    assert np.allclose(accounts(result, "portfolio_return"), [[-0.01, 0.998 * 1.1 - 1]])


def test_months_compound_to_years():
    monthly = Lognormal(
        log_mean=0.07, volatility=0.1, steps_per_year=12, risk_free=0.03, benchmark=0.05
    ).generate()
    yearly = ScenarioSet(
        (1 + monthly.returns).reshape(-1, 10, 12, 1).prod(axis=2) - 1, ["fund"], 0.03, 0.05
    )
    first, second = (
        Problem(Fund(), s).evaluate({"fund": 1}).ce_annual.value for s in (monthly, yearly)
    )
    assert first == pytest.approx(second, abs=1e-12)


def test_the_fixed_mix_is_a_special_case_of_the_dynamic(wilkie):
    problem = Problem(Fund(), wilkie)
    flat = Dynamic(
        safe={"cash": 1}, growth={"shares": 1}, intercept=np.log(3), solvency_slope=0, time_slope=0
    )
    fixed = problem.evaluate({"cash": 0.25, "shares": 0.75})
    assert problem.evaluate(flat).ce_annual.value == pytest.approx(fixed.ce_annual.value, abs=1e-13)


@given(year=st.integers(0, 8))
def test_later_returns_never_change_an_earlier_decision(wilkie, year):
    strategy = Dynamic(safe={"cash": 1}, growth=MIX, intercept=-1, solvency_slope=9, time_slope=2)
    returns = wilkie.returns.copy()
    returns[:, year:] -= 0.05
    changed = ScenarioSet(returns, wilkie.assets, wilkie.risk_free, wilkie.benchmark)
    old, new = (
        Problem(Fund(), s).evaluate(strategy).paths("growth_share")[:, 1:]
        for s in (wilkie, changed)
    )
    assert np.array_equal(old[:, : year + 1], new[:, : year + 1])
    assert (old[:, year + 1] != new[:, year + 1]).any()


@pytest.mark.parametrize("bonus", ["working-party", "target-terminal"])
def test_ruin_is_kept_counted_and_steered_away_from(wilkie, bonus):
    returns = wilkie.returns.copy()
    returns[:3, :, 4] = -0.95
    scenarios = ScenarioSet(returns, wilkie.assets, wilkie.risk_free, wilkie.benchmark)
    problem = Problem(Fund(bonus=bonus, lapse=0.2), scenarios, Objective(wealth="surplus"))
    reckless, best = problem.evaluate({"property": 1}), problem.solve()
    assert reckless.ruined >= 3
    assert f"In {reckless.ruined} of 500 scenarios" in reckless.notes[0]
    assert best.ce_annual.value > reckless.ce_annual.value >= -1
