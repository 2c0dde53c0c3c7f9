"""The adapter means the same on cyipopt's Ipopt and on CasADi's."""

import threading
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from alm import InputError, machine
from alm.optimise import ipopt
from alm.scenarios import Wilkie
from alm.studies import provenance
from alm.with_profits import Fund, Portfolio, Problem, Solver

INF = np.inf
START = np.array([0.5, 0.5, 0.5, 0.5, 2.0])
CENTRE = np.array([2.0, 2.0, -1.0, 3.0, 5.0])

# The point nearest CENTRE with x0·x1 ≤ 1, x2 ≥ 0, x3 ≤ 1, x4 = 2 and x0 - x1 = 1.5.
# The patterns are in no order, and one cell is given in two halves.
PROGRAM = ipopt.Program(
    objective=lambda x: float(np.square(x - CENTRE).sum()),
    gradient=lambda x: 2 * (x - CENTRE),
    constraints=lambda x: np.array([x[0] * x[1], x[0] - x[1]]),
    jacobian=lambda x: np.array([-1, x[1], x[0], 0.5, 0.5]),
    hessian=lambda x, y, weight: np.array([y[0], *[2 * weight] * 5]),
    jacobian_pattern=(np.array([1, 0, 0, 1, 1]), np.array([1, 0, 1, 0, 0])),
    hessian_pattern=(np.array([1, 0, 1, 2, 3, 4]), np.array([0, 0, 1, 2, 3, 4])),
    lower=np.array([0, 0, 0, -INF, 2]),
    upper=np.array([INF, INF, INF, 1, 2]),
    constraint_lower=np.array([-INF, 1.5]),
    constraint_upper=np.array([1, 1.5]),
)


@pytest.fixture(params=ipopt.BACK_ENDS)
def back_end(request, monkeypatch):
    if not find_spec(request.param):
        pytest.skip(f"{request.param} has no build for this machine")
    monkeypatch.setenv("ALM_IPOPT", request.param)
    return request.param


def test_the_optimum_and_its_multipliers(back_end, write, tmp_path, monkeypatch, capfd):
    write("ipopt.opt", "max_iter 0\n")
    monkeypatch.chdir(tmp_path)
    found = ipopt.solve(PROGRAM, START, {"tol": 1e-10})
    assert found.converged and 0 < found.iterations < 15
    assert found.x == pytest.approx([2, 0.5, 0, 1, 2], abs=1e-7)
    assert found.constraints == pytest.approx([1, 1.5])
    assert found.multipliers == pytest.approx([1.2, -0.6])
    assert found.lower_multipliers == pytest.approx([0, 0, -2, 0, 0], abs=1e-7)
    assert found.upper_multipliers == pytest.approx([0, 0, 0, 4, 6], abs=1e-7)
    assert capfd.readouterr() == ("", "")


def test_a_program_with_bounds_alone(back_end):
    nothing, nowhere = np.empty(0), (np.empty(0, int), np.empty(0, int))
    free = replace(
        PROGRAM,
        constraints=lambda x: nothing,
        jacobian=lambda x: nothing,
        jacobian_pattern=nowhere,
        hessian=lambda x, y, weight: np.array([0, *[2 * weight] * 5]),
        constraint_lower=nothing,
        constraint_upper=nothing,
    )
    assert ipopt.solve(free, START, {}).x == pytest.approx([2, 2, 0, 1, 2], abs=1e-6)


def test_failures_have_ipopts_own_codes(back_end):
    stopped = ipopt.solve(PROGRAM, START, {"max_iter": 1})
    assert (stopped.status, stopped.iterations) == (-1, 1) and "iterations" in stopped.message
    impossible = replace(PROGRAM, constraint_upper=np.array([-1, 1.5]))
    assert ipopt.solve(impossible, START, {}).infeasible
    undefined = ipopt.solve(replace(PROGRAM, objective=lambda x: np.nan), START, {})
    assert (undefined.status, undefined.iterations) == (-13, 0)


@pytest.mark.parametrize("error", [InputError, KeyboardInterrupt])
@pytest.mark.parametrize("part", ["objective", "jacobian", "hessian"])
def test_an_exception_in_a_function_reaches_the_caller(back_end, part, error):
    def fail(*arguments):
        raise error

    with pytest.raises(error):
        ipopt.solve(replace(PROGRAM, **{part: fail}), START, {})


@pytest.mark.parametrize("method", ["compiled", "pyomo"])
def test_a_funds_shadow_price_is_the_slope_of_its_optimum(back_end, method):
    def solve(cap):
        portfolio = Portfolio(max={"property": cap})
        scenarios, solver = Wilkie(count=12, years=3), Solver(method=method, points=32, starts=1)
        return Problem(Fund(), scenarios, portfolio=portfolio, solver=solver).solve()

    tight, loose = solve(0.1), solve(0.101)
    assert tight.weights["property"] == pytest.approx(0.1, abs=1e-5)
    slope = (loose.ce_annual.value - tight.ce_annual.value) / 0.001
    assert slope > 0
    assert tight.limits()["shadow_price"].item() == pytest.approx(slope, rel=0.03)


def test_casadi_stands_in_where_cyipopt_is_missing(monkeypatch):
    monkeypatch.delenv("ALM_IPOPT", raising=False)
    monkeypatch.setattr(ipopt, "_has_cyipopt", lambda: False)
    assert ipopt.back_end() == "casadi"
    assert not [name for name in provenance.versions() if "cyipopt" in name]
    for name, message in [("cyipopt", "not installed"), ("casady", "Did you mean 'casadi'")]:
        monkeypatch.setenv("ALM_IPOPT", name)
        with pytest.raises(InputError, match=message):
            ipopt.solve(PROGRAM, START, {})


def test_a_solve_that_compiles_does_not_deadlock_with_one_that_holds_the_symbols():
    """The compiled method traces from inside Ipopt, and Pyomo's calls Ipopt holding the symbols."""
    inside, holding, solved = threading.Event(), threading.Event(), []

    def tracing(x):
        if not inside.is_set():
            inside.set()
            holding.wait(0.5)  # the other thread's chance to take the symbols
        with machine.SYMBOLS:
            return PROGRAM.objective(x)

    def compiled():
        solved.append(ipopt.solve(replace(PROGRAM, objective=tracing), START, {}).converged)

    def pyomo():
        inside.wait()
        with machine.SYMBOLS:
            holding.set()
            solved.append(ipopt.solve(PROGRAM, START, {}).converged)

    threads = [threading.Thread(target=work, daemon=True) for work in (compiled, pyomo)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(60)
    assert solved == [True, True]
