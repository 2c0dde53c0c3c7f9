from itertools import product

import pyomo.environ as pyo
import pytest

from alm import InfeasibleError, SolverError
from alm.scenarios import Wilkie
from alm.with_profits import (
    Dynamic,
    Fund,
    Limits,
    Objective,
    Portfolio,
    Problem,
    Solver,
)
from alm.with_profits.solving.kernel import Kernel

POLICIES = list(product(["working-party", "target-terminal"], ["underperformance", "solvency"]))
PYOMO = Solver(method="pyomo")
FUND = Fund(guarantee=0.04)
SMALL = Wilkie(count=60, years=6)


def limited(kind, level):
    if kind in ("min", "max"):
        return {"portfolio": Portfolio(**{kind: {"property" if kind == "max" else "cash": level}})}
    if kind == "group":
        return {"limits": Limits(groups={"g": {"assets": ["shares", "property"], "max": level}})}
    return {"limits": Limits(**{kind: level})}


@pytest.mark.parametrize(("bonus", "reserving"), POLICIES)
def test_the_methods_agree(bonus, reserving, monkeypatch):
    fund = FUND.replace(bonus=bonus, reserving=reserving, lapse=0.02)
    compiled = Problem(fund, SMALL).solve()
    monkeypatch.delattr(Kernel, "_run")  # Pyomo gets no help from the compiled loop
    full = Problem(fund, SMALL, solver=PYOMO).solve()
    assert full.ce_annual.value == pytest.approx(compiled.ce_annual.value, abs=1e-5)


def test_a_user_can_extend_solve_and_write_the_pyomo_model(tmp_path):
    program = Problem(FUND, SMALL, solver=Solver(max_iterations=60)).pyomo()
    model = program.model
    model.cap = pyo.Constraint(expr=model.weight["property"] + model.weight["shares"] <= 0.4)
    limits = Limits(groups={"g": {"assets": ["shares", "property"], "max": 0.4}})
    expected = Problem(FUND, SMALL, limits=limits).solve()
    assert program.solve().ce_annual.value == pytest.approx(expected.ce_annual.value, abs=1e-5)
    assert model.liability[3, 7].value == pytest.approx(expected.paths("liability")[6, 3], abs=2e-3)
    program.write(tmp_path / "fund.nl")
    assert (tmp_path / "fund.nl").read_text().startswith("g3")


def test_a_user_s_impossible_constraint_is_infeasible():
    program = Problem(FUND, Wilkie(count=4, years=2), solver=Solver(points=8)).pyomo()
    program.model.floor = pyo.Constraint(expr=program.model.weight["shares"] >= 1.5)
    with pytest.raises(InfeasibleError):
        program.solve()


@pytest.mark.parametrize("kind", ["max", "group", "guarantee_cost", "injection_cvar", "payout"])
def test_the_methods_agree_under_a_limit(kind):
    objective = Objective(risk_aversion=2)
    free = Problem(FUND, SMALL, objective).solve().figures
    level = free[kind].value * (1.01 if kind == "payout" else 0.8) if kind in free else 0.2
    compiled, full = (
        Problem(FUND, SMALL, objective, solver=s, **limited(kind, level)).solve()
        for s in (Solver(), PYOMO)
    )
    # On so few scenarios there are local optima 1e-5 apart, and Pyomo climbs only one.
    assert full.ce_annual.value == pytest.approx(compiled.ce_annual.value, abs=2e-5)
    assert full.limits()["shadow_price"][0] == pytest.approx(
        compiled.limits()["shadow_price"][0], rel=0.02
    )
    assert full.limits()["binding"][0]


def test_the_methods_agree_on_a_dynamic_strategy_with_costs():
    dynamic = Dynamic(
        safe={"index_linked": 1}, growth={"property": 1}, time_slope=0, solvency_slope=2
    )
    portfolio = Portfolio(dynamic=dynamic, rebalancing_cost=0.005)
    compiled, full = (
        Problem(
            FUND, SMALL.replace(count=20), portfolio=portfolio, solver=s.replace(points=32)
        ).solve()
        for s in (Solver(), PYOMO)
    )
    assert full.ce_annual.value == pytest.approx(compiled.ce_annual.value, abs=1e-5)


def test_a_failed_solve_is_never_an_optimum():
    with pytest.raises(SolverError, match="no optimum"):
        Problem(FUND, SMALL, solver=Solver(method="pyomo", max_iterations=1, points=8)).solve()
