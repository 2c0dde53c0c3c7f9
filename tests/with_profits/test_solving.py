import math
from itertools import product

import numpy as np
import pytest

from alm import InfeasibleError, InputError, SolverError
from alm.scenarios import Lognormal, Wilkie
from alm.scenarios.set import paths_of
from alm.with_profits import (
    BonusRule,
    Fund,
    Limits,
    Objective,
    Portfolio,
    Problem,
    Solver,
    Validation,
)
from alm.with_profits.solving.means import Means
from alm.with_profits.solving.problem import task_of
from benchmarks.baselines import with_profits_wealth

POLICIES = list(product(["working-party", "target-terminal"], ["underperformance", "solvency"]))
FUND = Fund(guarantee=0.04)
SMALL = Wilkie(count=60, years=6)


@pytest.mark.parametrize(
    ("bonus", "reserving", "share"),
    [(*p, 0.5) for p in POLICIES] + [("target-terminal", "underperformance", 0.25)],
)
def test_no_point_of_a_dense_grid_is_better(wilkie, bonus, reserving, share):
    rule = {"rule": bonus} | ({"share": share} if bonus == "target-terminal" else {})
    best = Problem(FUND.replace(bonus=rule, reserving=reserving), wilkie).solve()
    coarse = (
        np.array([(*x, 14 - sum(x)) for x in product(range(15), repeat=4) if sum(x) <= 14]) / 14
    )
    steps = np.array([(*x, -sum(x)) for x in product(range(-3, 4), repeat=4)]) * 0.008
    near = np.array(list(best.weights.values())) + steps
    grid = np.vstack([coarse, near[(near >= 0).all(axis=1)]])
    utility = max(
        np.log(
            with_profits_wealth(x, *paths_of(wilkie), 0.04, bonus, reserving, share=share)
        ).mean()
        for x in grid
    )
    assert math.expm1(utility / 10) <= best.ce_annual.value + 2e-6


def test_a_rival_optimum_is_shown(wilkie):
    best = Problem(FUND.replace(bonus={"rule": "target-terminal", "share": 0.25}), wilkie).solve()
    assert abs(best.rivals[0].weights["cash"] - best.weights["cash"]) > 0.2
    assert 0 < best.ce_annual.value - best.rivals[0].ce_annual.value < 2e-4
    assert "nearly as good" in best.notes[0]


@pytest.mark.parametrize(
    ("fund", "keys"),
    [(FUND.replace(bonus=b, reserving=r), {}) for b, r in POLICIES]
    + [
        (
            FUND.replace(bonus="italian"),
            {
                "objective": Objective(risk_aversion=3, wealth="surplus"),
                "portfolio": Portfolio(dynamic=True, rebalancing_cost=0.01),
            },
        )
    ],
)
def test_gradients_match_finite_differences_and_values_the_projection(wilkie, fund, keys):
    model = task_of(Problem(fund.replace(lapse=0.03), wilkie, **keys)).model
    means, x = Means(model), np.array([0.1, 0.1, 0.2, 0.25, 0.35])
    x = np.append(np.concatenate([x, x[::-1], [-1, 5, 1]]) if keys else x, 0.1)
    _, gradients = means.slopes(x, np.eye(4), 2.0, 1e-3, True)
    up, down = (
        means.slopes(x + h * np.eye(len(x)), np.zeros(4), 2.0, 1e-3, True)[0] for h in (1e-7, -1e-7)
    )
    assert np.allclose(gradients, (up - down).T / 2e-7, rtol=1e-5, atol=1e-6)
    exact = np.mean(model.ending(x[:-1], 2.0).outcomes, axis=1)
    assert means.utilities(x[None, :-1], 2.0, 500)[0] == pytest.approx(exact[0], rel=1e-11)
    assert np.allclose(
        means.slopes(x, np.zeros(4), 2.0, 1e-12, True)[0][0, [0, 1, 3]], exact[[0, 1, 3]]
    )
    assert np.allclose(means.slopes(x, np.eye(4)[0], 2.0, 1e-3, False)[1], gradients[0])


def test_threads_do_not_change_the_answer(monkeypatch):
    found = []
    for threads in "13":
        monkeypatch.setenv("ALM_THREADS", threads)
        found.append(Problem(FUND, Wilkie(count=12_000)).solve().weights)
    assert found[0] == found[1]


def test_a_rule_that_branches_on_its_keys_works_and_one_that_branches_on_accounts_is_refused():
    class Stepped(BonusRule):
        rate: float

        def regular_bonus(self, year, ops):
            return math.expm1(self.rate) if self.rate > 0 else 0.0

    class Jumpy(BonusRule):
        def regular_bonus(self, year, ops):
            return max(year.portfolio_return, 0)

    stepped = Problem(
        Fund(guarantee=0.0, bonus=Stepped(rate=math.log(1.03)), reserving="solvency"), SMALL
    ).solve()
    assert np.allclose(stepped.paths("liability"), 1.03 ** np.arange(7))
    with pytest.raises(InputError, match="could not be compiled"):
        Problem(Fund(bonus=Jumpy()), SMALL).solve()


def test_a_failed_solve_is_never_an_optimum():
    with pytest.raises(SolverError, match="no optimum"):
        Problem(FUND, SMALL, solver=Solver(method="compiled", max_iterations=1, points=8)).solve()


def test_limits_that_do_not_bind_change_nothing(wilkie):
    free = Problem(FUND, wilkie).solve()
    limited = Problem(
        FUND, wilkie, limits=Limits(guarantee_cost=0.5, injection_cvar=1, payout=1)
    ).solve()
    assert limited.weights == free.weights
    assert not limited.limits()[["binding", "shadow_price"]].to_numpy().any()
    grouped = Problem(
        FUND, wilkie, limits=Limits(groups={"g": {"assets": ["shares"], "max": 0.9}})
    ).solve()
    assert grouped.ce_annual.value == pytest.approx(free.ce_annual.value, abs=1e-7)


def limited(kind, level):
    if kind in ("min", "max"):
        return {"portfolio": Portfolio(**{kind: {"property" if kind == "max" else "cash": level}})}
    if kind == "group":
        return {"limits": Limits(groups={"g": {"assets": ["shares", "property"], "max": level}})}
    return {"limits": Limits(**{kind: level})}


@pytest.mark.parametrize(
    ("kind", "level"),
    [
        ("max", 0.3),
        ("min", 0.3),
        ("group", 0.4),
        ("guarantee_cost", 0.05),
        ("injection_cvar", 0.16),
        ("payout", 3.33),
    ],
)
def test_a_shadow_price_matches_a_re_solve(wilkie, kind, level):
    below, at, above = (
        Problem(FUND, wilkie, Objective(tax=0.2), **limited(kind, level * k)).solve()
        for k in (0.999, 1, 1.001)
    )
    (row,) = at.limits().itertuples()
    assert row.binding and row.met and row.value == pytest.approx(level, abs=1e-6)
    slope = (above.ce_annual.value - below.ce_annual.value) / (0.002 * level)
    assert row.shadow_price == pytest.approx(slope, rel=0.05)


def test_the_limits_in_conflict_are_named(wilkie):
    portfolio = Portfolio(max={"shares": 0.1, "cash": 0.9, "property": 0.2})
    groups = {"risky": {"assets": ["shares", "property"], "min": 0.5}}
    with pytest.raises(
        InfeasibleError,
        match=r"conflict: portfolio.max.shares, portfolio.max.property, limits.groups.risky.min\.",
    ):
        Problem(FUND, wilkie, portfolio=portfolio, limits=Limits(groups=groups)).solve()
    with pytest.raises(InfeasibleError, match=r"conflict: limits.guarantee_cost, limits.payout\."):
        Problem(
            FUND, wilkie, limits=Limits(guarantee_cost=0.05, payout=3.33, injection_cvar=1)
        ).solve()


def test_bounds_that_leave_one_mix_give_that_mix():
    portfolio = Portfolio(min={"cash": 0.4, "shares": 0.6})
    assert Problem(FUND, SMALL, portfolio=portfolio).solve().weights == pytest.approx(
        dict.fromkeys(SMALL.names(), 0) | portfolio.min
    )


def test_thirty_assets_meet_the_conditions_for_an_optimum():
    sds = np.linspace(0.01, 0.25, 30)
    source = Lognormal(
        assets=[f"a{i}" for i in range(30)],
        log_mean=(0.03 + sds / 5).tolist(),
        volatility=sds.tolist(),
        risk_free=0.03,
    )
    problem = Problem(
        Fund(guarantee=0.02, bonus="italian"), source, Objective(wealth="surplus", tax=0.3)
    )
    best = problem.solve()
    for asset in source.assets:
        nudged = {name: 0.99 * w + 0.01 * (name == asset) for name, w in best.weights.items()}
        assert problem.evaluate(nudged).ce_annual.value <= best.ce_annual.value + 1e-6


def test_a_dynamic_strategy_gains_out_of_sample():
    problem = Problem(
        FUND.replace(reserving="solvency"),
        Wilkie(count=1000),
        portfolio=Portfolio(dynamic=True, max={"property": 0.4}),
    )
    checked = Validation(replications=2).run(problem)
    assert checked.dynamic_gain.interval()[0] > 0.001
    assert (
        max(checked.fitted.dynamic.safe["property"], checked.fitted.dynamic.growth["property"])
        <= 0.4
    )
    assert problem.evaluate(checked.fitted.dynamic).ce_annual.value == pytest.approx(
        checked.fitted.ce_annual.value
    )


def test_the_gap_s_bound_covers_the_true_gap_and_warns():
    checked = Validation().run(Problem(FUND, Wilkie(count=30)))
    truth = Problem(FUND, Wilkie(count=20_000, seed=99))
    gap = truth.solve().ce_annual.value - truth.evaluate(checked.fitted.weights).ce_annual.value
    assert 0 < gap < checked.gap_bound
    assert any("Too few scenarios" in note for note in checked.notes)


def test_fixed_scenarios_are_held_out(wilkie):
    checked = Validation(holdout=0.4, replications=4).run(Problem(FUND, wilkie))
    assert checked.fitted.weights == Problem(FUND, wilkie[:300]).solve().weights
    assert (
        checked.fresh.ce_annual
        == Problem(FUND, wilkie[300:]).evaluate(checked.fitted.weights).ce_annual
    )


@pytest.mark.parametrize("seed", range(8))
def test_no_point_of_a_grid_is_better_under_overlapping_groups(seed):
    random, scenarios = np.random.default_rng(seed), Wilkie(count=100, seed=seed).generate()
    grid = np.array([(*x, 10 - sum(x)) for x in product(range(11), repeat=4) if sum(x) <= 10]) / 10
    members = [random.choice(5, 2, replace=False) for _ in range(2)]
    groups = {
        str(m): {"assets": [scenarios.assets[i] for i in m], "min": 0.2, "max": 0.4}
        for m in members
    }
    best = Problem(FUND, scenarios, limits=Limits(groups=groups)).solve()
    allowed = grid[np.all([abs(grid[:, m].sum(axis=1) - 0.3) < 0.11 for m in members], axis=0)]
    rules = 0.04, "working-party", "underperformance"
    utility = max(
        np.log(with_profits_wealth(x, *paths_of(scenarios), *rules)).mean() for x in allowed
    )
    assert best.limits()["met"].all() and math.expm1(utility / 10) <= best.ce_annual.value + 2e-6
