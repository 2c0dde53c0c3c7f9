import errno
from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy.sparse import coo_array

from alm import InfeasibleError, InputError, SolverError
from alm.optimise import ipopt
from alm.optimise.nl import FlatModel
from alm.optimise.reduced import Reduced
from alm.scenarios import Wilkie
from alm.scenarios.set import paths_of
from alm.with_profits import (
    Dynamic,
    Fund,
    Limits,
    Objective,
    Portfolio,
    Problem,
    Solver,
)
from alm.with_profits.solving.means import Means

POLICIES = list(product(["working-party", "target-terminal"], ["underperformance", "solvency"]))
PYOMO = Solver(method="pyomo", points=48, starts=2)
FUND = Fund(guarantee=0.04)
SMALL = Wilkie(count=24, years=5)
TINY = Wilkie(count=12, years=4)
QUICK = Solver(points=32)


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
    monkeypatch.delattr(Means, "_run")  # Pyomo gets no help from the compiled loop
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


@pytest.mark.parametrize("kind", ["max", "group", "guarantee_cost", "injection_cvar", "payout"])
def test_the_methods_agree_under_a_limit(kind):
    objective = Objective(risk_aversion=2)
    free = Problem(FUND, SMALL, objective).solve().figures
    level = free[kind].value * (1.01 if kind == "payout" else 0.8) if kind in free else 0.2
    compiled, full = (
        Problem(FUND, SMALL, objective, solver=s, **limited(kind, level)).solve()
        for s in (Solver(), PYOMO)
    )
    assert full.ce_annual.value == pytest.approx(compiled.ce_annual.value, abs=1e-5)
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


@pytest.mark.parametrize("method", ["compiled", "pyomo"])
def test_a_failed_solve_is_never_an_optimum_and_names_its_key(method):
    with pytest.raises(SolverError, match=r"no optimum within solver\.max_iterations"):
        Problem(FUND, TINY, solver=Solver(method=method, max_iterations=1, points=8)).solve()


def tiny(fund=FUND, **keys):
    program = Problem(fund, TINY, solver=QUICK, **keys).pyomo()
    return program, program.model


def assert_compiled_agrees(result, scenarios=TINY, **keys):
    compiled = Problem(FUND, scenarios, **keys).solve()
    assert result.ce_annual.value == pytest.approx(compiled.ce_annual.value, abs=1e-5)


def test_a_cap_far_from_the_free_optimum_is_solved_whatever_its_scaling():
    scenarios = Wilkie(count=30)
    program = Problem(FUND, scenarios, solver=QUICK).pyomo()
    model = program.model
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.weight["property"]] = 2
    model.cap = pyo.Constraint(expr=model.weight["property"] <= 0.2)
    result = program.solve()
    assert result.weights["property"] == pytest.approx(0.2, abs=1e-7)
    assert_compiled_agrees(result, scenarios, portfolio=Portfolio(max={"property": 0.2}))


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_constraint_holds_in_any_unit(unit):
    program, model = tiny()
    model.floor = pyo.Constraint(expr=unit * model.weight["cash"] >= unit * 0.5)
    assert program.solve().weights["cash"] == pytest.approx(0.5, abs=1e-7)


def test_a_hundred_years_are_solved():
    fund, scenarios = Fund(bonus="italian", reserving="solvency"), Wilkie(count=4, years=100)
    compiled = Problem(fund, scenarios).solve()
    full = Problem(fund, scenarios, solver=PYOMO).solve()
    assert full.ce_annual.value == pytest.approx(compiled.ce_annual.value, abs=1e-6)


@pytest.mark.parametrize("how", ["constraint", "bound", "fixed"])
def test_an_account_can_be_held_at_zero_although_smoothing_never_gives_zero(how):
    fund = FUND.replace(guarantee=0.02)
    program, model = tiny(fund)
    model.none = pyo.ConstraintList()
    for injection in model.injection[1, :]:
        if how == "constraint":
            model.none.add(injection <= 0)
        elif how == "bound":
            injection.setub(0)
        else:
            injection.fix(0)
    result = program.solve()
    # No injection means that γR reaches g. The optimum is at that edge, and not short of it.
    assert 0.9 * result.paths("portfolio_return")[:, 1].min() == pytest.approx(0.02, abs=5e-6)
    assert result.paths("injection")[:, 1].max() <= 1e-6


def test_the_model_is_left_with_the_exact_accounts():
    program, model = tiny(FUND.replace(reserving="solvency"))
    level = 0.8 * max(equity.value for equity in model.equity.values())
    model.cap = pyo.Constraint(list(model.equity), rule=lambda m, t, s: m.equity[t, s] <= level)
    result = program.solve()
    assert result.paths("equity").max() == pytest.approx(level, abs=1e-6)
    for name in ("assets", "liability", "equity", "injection", "portfolio_return"):
        exact = result.paths(name)
        for (year, scenario), variable in model.component(name).items():
            assert variable.value == pytest.approx(exact[scenario - 1, year], abs=1e-12)


def test_each_solve_sees_the_model_as_it_then_stands():
    program, model = tiny()
    model.weight["cash"].fix(0.3)
    assert_compiled_agrees(
        program.solve(), portfolio=Portfolio(min={"cash": 0.3}, max={"cash": 0.3})
    )
    assert model.weight["cash"].fixed
    model.weight["cash"].unfix()
    model.floor = pyo.Constraint(expr=model.weight["cash"] >= 0.6)
    assert_compiled_agrees(program.solve(), portfolio=Portfolio(min={"cash": 0.6}))
    model.floor.deactivate()
    assert_compiled_agrees(program.solve())


def test_weights_that_are_all_fixed_are_the_answer_if_they_are_allowed():
    program, model = tiny()
    model.weight.fix(0.2)
    assert list(program.solve().weights.values()) == [0.2] * 5
    model.weight.fix(0.3)
    with pytest.raises(InfeasibleError, match="total of 1"):
        program.solve()


def test_bounds_that_differ_only_by_rounding_hold():
    program, model = tiny()
    model.weight["cash"].bounds = 0.3, 0.1 + 0.2
    assert program.solve().weights["cash"] == pytest.approx(0.3, abs=1e-12)


def test_a_user_s_objective_is_the_one_that_counts():
    program, model = tiny(portfolio=Portfolio(max={"cash": 0.4}))
    model.other = pyo.Objective(expr=sum((w - (a == "cash")) ** 2 for a, w in model.weight.items()))
    with pytest.raises(InputError, match="one active objective"):
        program.solve()
    model.utility.deactivate()
    result = program.solve()
    assert list(result.weights.values()) == pytest.approx([0.4] + [0.15] * 4, abs=1e-6)
    assert result.limits()["shadow_price"].isna().all()


def test_added_variables_give_a_user_s_own_cvar():
    limits = Limits(
        injection_cvar=0.8 * Problem(FUND, TINY).solve().figures["injection_cvar"].value
    )
    cash = np.prod(1 + paths_of(TINY.generate()).risk_free, axis=0)
    program, model = tiny()
    model.scenario = pyo.RangeSet(len(cash))
    model.cost, model.level = pyo.Var(model.scenario), pyo.Var()
    model.tail = pyo.Var(model.scenario, within=pyo.NonNegativeReals)
    model.own = pyo.ConstraintList()
    for s in model.scenario:
        model.own.add(model.cost[s] == model.equity[4, s] / cash[s - 1] - FUND.equity_ratio)
        model.own.add(model.tail[s] >= model.cost[s] - model.level)
    mean = sum(model.tail.values()) / len(cash)
    model.own.add(model.level + mean / 0.05 <= limits.injection_cvar)
    assert_compiled_agrees(program.solve(), limits=limits)


def test_a_limit_or_a_bound_that_is_lifted_is_not_put_back():
    program, model = tiny(limits=Limits(guarantee_cost=0, injection_cvar=0))
    model.limits.deactivate()
    model.weight["consols"].bounds = -0.1, -0.05
    result = program.solve()
    assert -0.1 <= result.weights["consols"] <= -0.05
    assert sum(result.weights.values()) == pytest.approx(1, abs=1e-9)
    assert not result.limits()["met"].any()


def test_portfolios_that_a_constraint_tells_apart_are_not_swapped():
    fund, solver = FUND.replace(reserving="solvency"), Solver(points=8, starts=1)
    program = Problem(fund, TINY, portfolio=Portfolio(dynamic=True), solver=solver).pyomo()
    model = program.model
    model.safe["property"].fix(1)
    model.growth["cash"].fix(1)
    found = program.solve().dynamic
    assert (found.safe["property"], found.growth["cash"]) == (1, 1)


@pytest.mark.parametrize("change", ["deactivate", "rewrite"])
def test_the_fund_s_own_equations_cannot_be_changed(change):
    program, model = tiny()
    if change == "deactivate":
        model.bonus_equation[2, 3].deactivate()
    else:
        model.bonus_equation[2, 3].set_value(model.bonus[2, 3] == 0.01)
    with pytest.raises(InputError, match=r"model.bonus_equation\[2,3\] was changed"):
        program.solve()


def test_linear_constraints_in_conflict_are_named():
    program, model = tiny(
        limits=Limits(groups={"g": {"assets": ["shares", "property"], "max": 0.4}})
    )
    model.harmless = pyo.Constraint(expr=model.weight["cash"] <= 0.9)
    model.floor = pyo.Constraint(expr=model.weight["shares"] >= 0.5)
    with pytest.raises(InfeasibleError, match=r"conflict: limits.groups.g.max, model.floor\."):
        program.solve()
    model.weight["shares"].fix(1.5)
    with pytest.raises(InfeasibleError, match=r"model.weight\[shares\] is within its bounds"):
        program.solve()


def test_a_constraint_on_accounts_is_infeasible_only_if_the_search_covers_it():
    program, model = tiny()
    model.cut = pyo.Constraint(expr=model.liability[4, 1] <= 1)  # below the guarantee
    with pytest.raises(InfeasibleError, match=r"meets model\.cut"):
        program.solve()
    # This can be met, by a variable that starts where Ipopt sees no way to do so.
    model.x = pyo.Var(bounds=(-10, 1), initialize=0.5)
    model.cut.set_value(model.liability[4, 1] <= 1 + model.x**2 / 100)
    with pytest.raises(SolverError, match="There may be one"):
        program.solve()


@pytest.mark.parametrize("method", ["compiled", "pyomo"])
def test_a_problem_without_limits_is_not_infeasible_whatever_ipopt_says(method, monkeypatch):
    solve = ipopt.solve
    monkeypatch.setattr(ipopt, "solve", lambda *given: replace(solve(*given), status=2))
    with pytest.raises(SolverError, match=r"Try more solver\.starts"):
        Problem(FUND, TINY, solver=Solver(method=method, points=8, starts=1)).solve()


def test_a_full_temporary_folder_is_explained(monkeypatch):
    def write(*given, **keys):
        raise OSError(errno.ENOSPC, "No space left on device")

    program, _ = tiny()
    monkeypatch.setattr(NLWriter, "write", write)
    with pytest.raises(InputError, match=r"temporary folder.*full.*TMPDIR"):
        program.solve()


def test_derivatives_after_elimination_match_finite_differences():
    model = pyo.ConcreteModel()
    model.x, model.p = pyo.Var([0, 1]), pyo.Var()
    model.first, model.second, model.free = pyo.Var(), pyo.Var(bounds=(0, 9)), pyo.Var()
    model.later = pyo.Constraint(expr=model.second == pyo.exp(model.first * model.x[1]) + 1)
    model.earlier = pyo.Constraint(expr=2 * model.first == model.x[0] ** 2 + model.p * model.x[1])
    model.cap = pyo.Constraint(expr=model.second * model.free**2 <= 5)
    model.aim = pyo.Objective(expr=model.first * model.second + model.free * model.x[0])
    flat = FlatModel(model, model.p, list(model.x.values()), [])
    reduced = Reduced(flat, [flat.column(x) for x in model.x.values()], [])
    point, weights = np.array([0.3, 0.7, 1.2]), np.array([0.5, -2.0, 1.5])
    first = (0.3**2 + 0.1 * 0.7) / 2
    second = np.exp(first * 0.7) + 1
    assert reduced.values(point, 0.1) == pytest.approx(
        [second * 1.2**2, second, first * second + 1.2 * 0.3]
    )

    def jacobian(x):
        return coo_array((reduced.jacobian(x, 0.1), reduced.jacobian_pattern)).toarray()

    def differences(function):
        return (
            np.array([function(point + h) - function(point - h) for h in 1e-6 * np.eye(3)]) / 2e-6
        )

    assert np.allclose(jacobian(point), differences(lambda x: reduced.values(x, 0.1)).T)
    hessian = coo_array((reduced.hessian(point, 0.1, weights), reduced.hessian_pattern)).toarray()
    assert np.allclose(hessian, np.tril(differences(lambda x: weights @ jacobian(x))))
