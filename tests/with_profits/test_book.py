import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import alm
from alm.scenarios import ScenarioSet, Wilkie
from alm.scenarios.set import paths_of
from alm.with_profits import (
    BonusRule,
    Book,
    Fund,
    Limits,
    Objective,
    Portfolio,
    Problem,
    Solver,
)
from alm.with_profits.solving.means import Means
from alm.with_profits.solving.problem import task_of
from benchmarks.baselines import book_by_policy

MIX = {"consols": 0.5, "shares": 0.3, "property": 0.2}
KEYS = ("guarantee", "term", "duration", "age", "liability", "count")
POINTS = [
    dict(zip(KEYS, row, strict=True))
    for row in [
        (0.04, 10, 7, 50, 900, 3),
        (0.04, 12, 7, 35, 500, 4),
        (0.01, 8, 0, 60, 300, 10),
        (0.01, 9, 5, 30, 200, 5),
        (0.06, 20, 18, 45, 700, 1),
    ]
]
REGULAR = [point | {"premium": 40 * position} for position, point in enumerate(POINTS)]
OPENING = {"assets": 10_500, "equity": 400}
EVERYTHING = Fund(
    book={"points": REGULAR[1:]},
    lapse=0.03,
    expenses={"share": 0.003, "per_policy": 1},
    terminal_bonus_on_exit=0.5,
    dynamic_lapse={},
)
CASH = ScenarioSet(np.full((2, 3, 1), 0.05), ["cash"], risk_free=0.05, benchmark=0.06)


@pytest.mark.parametrize("bonus", ["working-party", "target-terminal", "italian"])
@pytest.mark.parametrize("reserving", ["underperformance", "solvency"])
def test_a_book_of_one_policy_is_the_paper_s_fund(wilkie, bonus, reserving):
    keys = {"bonus": bonus, "reserving": reserving, "lapse": [0.1, 0.05, 0.02], "guarantee": 0.04}
    opening = {"assets": 1100, "equity": 50}
    cohort = Fund(opening=opening | {"liability": 1000, "duration": 1}, **keys)
    book = Fund(
        book={"points": [{"liability": 250, "count": 4, "term": 11, "duration": 1}]},
        opening=opening,
        **keys,
    )
    for objective, own in (
        (Objective(wealth="residual"), Objective()),
        (Objective(wealth="shareholder-share"),) * 2,
    ):
        expected = Problem(cohort, wilkie, objective).evaluate(MIX).summary()
        assert np.allclose(
            Problem(book, wilkie, own).evaluate(MIX).summary(),
            expected,
            equal_nan=True,
            rtol=1e-13,
            atol=1e-15,
        )


def by_policy_and_by_class(points, scenarios, write):
    table = write("q.csv", "age,qx\n" + "".join(f"{x},{(x / 200) ** 3}\n" for x in range(100)))
    lapses = [0.08, 0.05, 0.03]
    expenses = {"share": 0.002, "per_policy": 2, "inflation": 0.03}
    fund = Fund(
        book={"points": points},
        reserving="solvency",
        mortality=table,
        lapse=lapses,
        expenses=expenses,
        opening=OPENING,
    )
    keys = {"participation": 0.9, "equity_ratio": 0.04, "expenses": (0.002, 2, 0.03)} | OPENING

    def exit_rate(point, year):
        return ((point["age"] + year) / 200) ** 3 + lapses[min(year, 2)]

    weights = np.array([MIX.get(asset, 0) for asset in scenarios.assets])
    wealth, _ = book_by_policy(points, *paths_of(scenarios), weights, keys, exit_rate)
    mix = task_of(Problem(fund, scenarios)).evaluate(MIX).projection
    return wealth, mix.model.equations.wealth(mix.final)


def test_a_single_premium_book_equals_a_projection_policy_by_policy(wilkie, write):
    assert np.allclose(*by_policy_and_by_class(POINTS, wilkie, write), rtol=1e-11, atol=0)


def test_with_regular_premiums_the_error_of_flexing_is_small_and_not_nothing(wilkie, write):
    exact, flexed = by_policy_and_by_class(REGULAR, wilkie, write)
    assert 1e-7 < abs(np.log(flexed / exact).mean()) / 8 < 5e-4
    apart = [point | {"guarantee": i / 100} for i, point in enumerate(REGULAR)]
    assert np.allclose(*by_policy_and_by_class(apart, wilkie, write), rtol=1e-11, atol=0)


def test_dynamic_lapses_and_the_terminal_bonus_on_exit_by_hand():
    fund = Fund(
        book={"points": [{"liability": 100, "term": 3, "premium": 10, "guarantee": 0.02}]},
        bonus={"rule": "working-party", "market_weight": 0},
        lapse=0.1,
        dynamic_lapse={"threshold": 0.01, "slope": 3, "most": 0.2},
        terminal_bonus_on_exit=0.5,
        expenses={"per_policy": 1},
        opening={"assets": 140, "equity": 10, "bonus": 0},
    )
    result = Problem(fund, CASH).evaluate({"cash": 1})
    leaving = 0.1 + 3 * (0.06 - 0.02 - 0.01)
    assets = 150 * 1.05 - leaving * 110 * 1.02 - 1
    liability = (1 - leaving) * 110 * 1.02
    assets -= 0.5 * leaving * (assets - 10.5 - liability)
    assert result.paths("assets")[0, 1] == pytest.approx(assets / 100)
    second = (liability + 10 * (1 - leaving)) * 1.02 * (1 - leaving)
    assert result.paths("liability")[0, 1:3] == pytest.approx([liability / 100, second / 100])
    capped = Problem(fund.replace(dynamic_lapse={"slope": 50, "most": 0.2}), CASH).evaluate(
        {"cash": 1}
    )
    assert capped.paths("liability")[0, 1] == pytest.approx(0.7 * 1.1 * 1.02)


def test_policies_that_get_what_cash_earns_have_its_return():
    points = [{"liability": 100, "term": 3, "premium": 40}, {"liability": 50, "term": 1}]
    fund = Fund(book={"points": points}, guarantee=0.05, participation=1, bonus="italian")
    figures = Problem(fund, CASH).evaluate({"cash": 1}).figures
    assert figures["policyholder_return"].value == pytest.approx(0.05)
    assert figures["ce_annual"].value == pytest.approx(0, abs=1e-12)


class Sharing(BonusRule):
    def regular_bonus(self, year, ops):
        spare = (year.last.assets - year.last.equity) / year.last.liability - 1.05
        return ops.positive(spare) / year.years_left


@pytest.mark.parametrize(
    ("fund", "portfolio"),
    [
        (EVERYTHING.replace(reserving="solvency"), Portfolio(dynamic=True, rebalancing_cost=0.01)),
        (EVERYTHING.replace(bonus=Sharing()), Portfolio()),
    ],
)
def test_the_compiled_loop_gives_the_projection_s_values_and_their_gradients(
    wilkie, fund, portfolio
):
    model = task_of(Problem(fund, wilkie, portfolio=portfolio)).model
    means, x = Means(model), np.array([0.1, 0.1, 0.2, 0.25, 0.35])
    x = np.append(np.concatenate([x, x[::-1], [-1, 5, 1]]) if portfolio.dynamic else x, 0.1)
    gradients = means.slopes(x, np.eye(4), 2.0, 1e-3, True)[1]
    up, down = (
        means.slopes(x + h * np.eye(len(x)), np.zeros(4), 2.0, 1e-3, True)[0] for h in (1e-7, -1e-7)
    )
    assert np.allclose(gradients, (up - down).T / 2e-7, rtol=1e-5, atol=1e-6)
    exact = np.mean(model.ending(x[:-1], 2.0).outcomes, axis=1)
    assert np.allclose(
        means.slopes(x, np.zeros(4), 2.0, 1e-12, True)[0][0, [0, 1, 3]], exact[[0, 1, 3]]
    )


def test_both_methods_agree_on_a_book_under_a_limit():
    short = [
        point | {"duration": max(point["duration"], point["term"] - 4)} for point in REGULAR[1:]
    ]
    fund, scenarios = EVERYTHING.replace(bonus=Sharing(), book={"points": short}), Wilkie(count=12)
    free, cash = Problem(fund, scenarios).solve(), Problem(fund, scenarios).evaluate({"cash": 1})
    limits = Limits(guarantee_cost=(free.guarantee_cost.value + cash.guarantee_cost.value) / 2)
    compiled = Problem(fund, scenarios, limits=limits).solve()
    full = Problem(
        fund, scenarios, limits=limits, solver=Solver(method="pyomo", points=32, starts=2)
    ).solve()
    assert compiled.limits()["binding"][0]
    assert full.ce_annual.value == pytest.approx(compiled.ce_annual.value, abs=2e-5)


def test_the_pyomo_model_has_the_fund_s_totals_and_each_class_s_accounts():
    problem = Problem(Fund(book={"points": POINTS}), Wilkie(count=3), solver=Solver(points=8))
    model = problem.pyomo().model
    expected = problem.evaluate({name: pyo.value(x) for name, x in model.weight.items()})
    for name in ("assets", "liability", "equity"):
        assert getattr(model, name)[4, 2].value == pytest.approx(
            expected.paths(name)[1, 4], abs=2e-3
        )
    assert (2, 1) in model.bonus_3 and (3, 1) not in model.bonus_3


def test_a_file_gives_the_same_book_as_its_points(write, wilkie):
    rows = [
        f"{p['guarantee']:.1%},{p['term']},{12 * p['duration'] + 2},{p['age']},{p['liability']},1"
        for p in POINTS
        for _ in range(p["count"])
    ]
    path = write(
        "points.csv",
        "\n".join(
            ["Guarantee,policy_term,duration_mth,age,Reserve,count", *rows, "1%,5,0,40,10,0"]
        ),
    )
    study = {"kind": "with-profits", "scenarios": wilkie, "portfolio": {"weights": MIX}}
    read, given = (
        alm.run(study, {"fund.book": book}) for book in ({"file": path}, Book(points=POINTS))
    )
    pd.testing.assert_frame_equal(read["optimum"], given["optimum"], rtol=1e-12, atol=1e-15)
    assert len(Book(file=path).totals()) == 5
    assert "'Guarantee' as guarantee in per cent" in read.readings[0]
    assert any("rounded to whole years" in note for note in read.cases[0]["notes"])
    assert read.study["objective"]["wealth"] == "residual"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("term,liability,guarantee\n5,10,0.01\n5,10,3.5\n5,10,0.02", "row 3.*write 0.035"),
        ("term,duration,liability\n5,1,10\n5,5,10\n9,6,10", "row 3.*reached the term"),
        ("term,liability\n5,10\n5.5,10\n6,10", "row 3.*term"),
        ("term,liability,count\n5,10,1\n5,10,-1", "row 3.*count"),
        ("term,Math Provision\n5,10", 'Math Provision" = "liability"'),
        ("term,liability,premium\n5,0,10", "no policy has a liability"),
        ("term,liability\n30,10", "cover 10 years, but the study needs 30"),
        (
            "term,liability,guarantee\n" + "\n".join(f"5,1,{i / 1e4}" for i in range(41)),
            "41 different guarantees",
        ),
    ],
)
def test_a_bad_book_is_refused_by_place(write, wilkie, text, message):
    with pytest.raises(alm.InputError, match=message):
        Problem(Fund(book={"file": write("points.csv", text)}), wilkie).evaluate(MIX)


def test_each_sex_gets_its_own_rates():
    points = [{"liability": 60, "term": 3, "sex": "male"}, {"liability": 40, "term": 3}]
    fund = Fund(
        book={"points": points},
        guarantee=0.06,
        sex="female",
        mortality={"male": 0.1, "female": 0.05},
    )
    liability = Problem(fund, CASH).evaluate({"cash": 1}).paths("liability")[0, -1]
    assert liability == pytest.approx((0.6 * 0.9**3 + 0.4 * 0.95**3) * 1.06**3)
