import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

import alm
from alm import InfeasibleError, InputError
from alm.optimise import Mix
from alm.optimise.search import onto_bounds
from alm.reproduce.judging import published

RANDOM = np.random.default_rng(0)
PROFITS = pd.DataFrame(
    RANDOM.normal(size=(800, 3)) @ [[9, 1, 0], [0, 4, 1], [0, 0, 2]] + [5, 2, 0],
    columns=list("abc"),
)


def weights(result):
    return result.summary().filter(like="weight.").to_numpy()


def test_table_9_follows_from_tables_4_and_8():
    rows = published("bs1979-table9")
    found = alm.run("mix-moments", {"mix.lambdas": [float(row["lambda"]) for row in rows]})["mix"]
    printed = [[float(row[name]) for name in ("naive", "12", "6", "3", "1")] for row in rows]
    assert abs(found.filter(like="weight.").to_numpy() - printed).max() < 0.01


@pytest.mark.parametrize("money", [1e-4, 1, 1e7])
def test_an_interior_mix_matches_the_closed_form_in_any_unit(money):
    system = np.block([[2 * PROFITS.cov().to_numpy(), np.ones((3, 1))], [np.ones(3), 0]])
    exact = np.linalg.solve(system, [*(3 * PROFITS.mean()), 1])[:3]
    assert np.allclose(weights(Mix(lambdas=[3 * money]).solve(money * PROFITS)), exact, atol=1e-6)


@pytest.mark.parametrize("trade_off", [0, 1.5, 4])
def test_mean_cvar_matches_the_full_linear_program(trade_off):
    n, x = len(PROFITS), PROFITS.to_numpy()
    rows = sparse.hstack([-x, -np.ones((n, 1)), -sparse.eye(n)])
    costs = np.concatenate([-trade_off * x.mean(axis=0), [1], np.full(n, 1 / (n * 0.073))])
    bounds = [(0, 0.6), (0, 1), (0, 1), (None, None)] + [(0, None)] * n
    exact = optimize.linprog(costs, rows, np.zeros(n), [[1] * 3 + [0] * (n + 1)], [1], bounds).fun
    row = (
        Mix(risk="cvar", cvar_level=0.927, lambdas=[trade_off], max={"a": 0.6})
        .solve(PROFITS)
        .summary()
        .iloc[0]
    )
    assert row["cvar"] - trade_off * row["mean"] == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("risk", ["variance", "cvar"])
def test_the_grid_spans_the_frontier(risk):
    table = Mix(risk=risk, min={"c": 0.1}).solve(PROFITS).summary()
    assert table["lambda"][0] == 0 and len(table) > 5
    assert (table["mean"].diff().dropna() > -1e-6).all()
    assert table.iloc[-1][["weight.a", "weight.c"]].tolist() == pytest.approx([0.9, 0.1], abs=0.005)


def test_a_target_gives_the_mix_of_its_implied_lambda():
    targeted = Mix(target_mean=3).solve(PROFITS)
    assert targeted.blends[0].figures["mean"].value == pytest.approx(3)
    assert np.allclose(
        weights(Mix(lambdas=[targeted.blends[0].trade_off]).solve(PROFITS)),
        weights(targeted),
        atol=1e-4,
    )
    with pytest.raises(InfeasibleError, match="The highest"):
        Mix(target_mean=4, max={"a": 0.2}).solve(PROFITS)


def test_duplicate_riskless_and_lone_strategies_work():
    once, twice = (
        Mix(lambdas=[0, 5]).solve(p).summary() for p in (PROFITS, PROFITS.assign(d=PROFITS["a"]))
    )
    assert np.allclose(twice["weight.a"] + twice["weight.d"], once["weight.a"], atol=1e-5)
    assert Mix(lambdas=[0]).solve(PROFITS.assign(d=-1.0)).summary()["weight.d"][0] == pytest.approx(
        1, abs=1e-4
    )
    assert weights(Mix().solve(PROFITS[["a"]])).tolist() == [[1]]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive semi-definite"),
        ([[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]], "row 1, column 2.*mirror"),
        ([[1, 0], [0, 1]], "3 rows of 3"),
    ],
)
def test_impossible_correlations_are_refused_with_the_reason(matrix, message):
    with pytest.raises(InputError, match=message):
        Mix().solve_moments(list("abc"), [1, 2, 3], [1, 1, 1], matrix)


def test_a_study_mixes_profits_from_a_file(write):
    study = {"kind": "mix", "mix": {"profits": write("p.csv", PROFITS.to_csv()), "lambdas": [3]}}
    assert np.allclose(
        alm.run(study)["mix"].filter(like="weight."), weights(Mix(lambdas=[3]).solve(PROFITS))
    )


@given(st.integers(0, 999))
def test_projection_onto_bounds_is_feasible_and_nearest(seed):
    random = np.random.default_rng(seed)
    lower, upper, points = (
        random.uniform(0, 0.2, 4),
        random.uniform(0.26, 1, 4),
        random.normal(size=(9, 4)),
    )
    found = onto_bounds(points, lower, upper)
    assert np.allclose(found.sum(axis=1), 1) and (found >= lower).all() and (found <= upper).all()
    assert ((found - found[0]) @ (points[0] - found[0]) < 1e-12).all()
