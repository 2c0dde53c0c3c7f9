"""Solves seeded full programs with added constraints, and judges each answer independently.

python -m benchmarks.full_program [FIRST_SEED [COUNT]]
"""

import sys
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

from alm import InfeasibleError, SolverError
from alm.scenarios import Wilkie
from alm.scenarios.set import paths_of
from alm.with_profits import Fund, Limits, Objective, Portfolio, Problem

PASSED = 1e-6  # by how much a constraint may be passed, as a share of its bound if that is over 1
BEATEN = 1e-5  # by how much another mix may have a higher `ce_annual`


class Added(NamedTuple):
    """Constraints in two forms: for the Pyomo model, and as the slack in a result's exact figures."""

    add: Callable
    slack: Callable | None
    """None if no mix can meet them."""
    keys: dict | None = None
    """The same limits for the compiled method, if it has them."""


class Case(NamedTuple):
    """A problem, its optimum without constraints, and a mix that feasible constraints all allow."""

    problem: Problem
    free: object
    witness: object
    random: np.random.Generator

    def between(self, figure):
        """A level that the witness meets, and that the free optimum passes if it is any higher."""
        low, high = figure(self.witness), figure(self.free)
        return float(low + self.random.uniform(0.05, 0.7) * abs(high - low))

    def ranked(self):
        """The assets, from the one that the free optimum holds most in excess of the witness."""
        return sorted(
            self.free.weights, key=lambda a: self.witness.weights[a] - self.free.weights[a]
        )


def nothing(case):
    return Added(lambda model: None, lambda result: [1.0], {})


def cap(case):
    asset = case.ranked()[0]
    level = case.between(lambda result: result.weights[asset])
    return Added(
        lambda model: model.own.add(model.weight[asset] <= level),
        lambda result: [level - result.weights[asset]],
        {"portfolio": Portfolio(max={asset: level})},
    )


def group(case):
    assets = case.ranked()[:2]
    level = case.between(lambda result: sum(result.weights[a] for a in assets))
    return Added(
        lambda model: model.own.add(sum(model.weight[a] for a in assets) <= level),
        lambda result: [level - sum(result.weights[a] for a in assets)],
        {"limits": Limits(groups={"own": {"assets": assets, "max": level}})},
    )


def ratio(case):
    """One weight is at most a multiple of another."""
    most, *_, least = case.ranked()
    times = 1.1 * case.witness.weights[most] / case.witness.weights[least]
    return Added(
        lambda model: model.own.add(model.weight[most] <= times * model.weight[least]),
        lambda result: [times * result.weights[least] - result.weights[most]],
    )


def turnover(case):
    """The distance from the witness, through added variables."""
    old = case.witness.weights

    def distance(result):
        return sum(abs(result.weights[a] - old[a]) for a in old)

    def add(model):
        model.traded = pyo.Var(list(old))
        for asset, weight in old.items():
            model.own.add(model.traded[asset] >= model.weight[asset] - weight)
            model.own.add(model.traded[asset] >= weight - model.weight[asset])
        model.own.add(sum(model.traded.values()) <= level)

    level = case.between(distance)
    return Added(add, lambda result: [level - distance(result)])


def cost(case):
    """The cost of the guarantee, written in the injections."""
    level = case.between(lambda result: result.guarantee_cost.value)
    cash = np.cumprod(1 + paths_of(case.problem.scenarios).risk_free, axis=0)

    def add(model):
        total = sum(z / cash[t - 1, s - 1] for (t, s), z in model.injection.items())
        model.own.add(total / cash.shape[1] <= level)

    return Added(
        add,
        lambda result: [(level - result.guarantee_cost.value) / max(level, 1)],
        {"limits": Limits(guarantee_cost=level)},
    )


def injections(case):
    """A cap on every injection, as a share of the liability."""

    def shares(result):
        return (result.paths("injection") / result.paths("liability"))[:, 1:].ravel()

    def add(model):
        for index, injection in model.injection.items():
            model.own.add(injection / model.liability[index] <= level)

    level = case.between(lambda result: shares(result).max())
    return Added(add, lambda result: level - shares(result))


def equity(case):
    """An upper bound on the variables for the final equity."""
    years = case.problem.scenarios.steps
    level = case.between(lambda result: result.paths("equity")[:, -1].max())

    def add(model):
        for variable in model.equity[years, :]:
            variable.setub(level)

    return Added(add, lambda result: (level - result.paths("equity")[:, -1]) / max(level, 1))


def several(case):
    parts = [ratio(case), cost(case), injections(case)]
    return Added(
        lambda model: [part.add(model) for part in parts],
        lambda result: np.concatenate([part.slack(result) for part in parts]),
    )


def impossible(case):
    """One of three constraints that no mix can meet."""
    scenarios, fund = case.problem.scenarios, case.problem.fund
    years, (first, second, *_) = scenarios.steps, case.ranked()
    kind = case.random.integers(3)

    def add(model):
        if kind == 0:
            model.own.add(model.weight[first] >= 0.6)
            model.own.add(model.weight[second] >= 0.7 * model.weight[first])
        elif kind == 1:  # bonuses are never negative, and at most 2% leave in a year
            model.own.add(
                model.liability[years, 1] <= 0.99 * (0.98 * (1 + fund.guarantee)) ** years
            )
        else:  # nor are injections
            cash = np.prod(1 + paths_of(scenarios).risk_free[:, 0])
            model.own.add(model.equity[years, 1] <= 0.99 * fund.equity_ratio * cash)

    return Added(add, None)


# Eleven kinds and six policies, so that 66 seeds in a row hold every pair of them.
KINDS = (nothing, cap, group, ratio, turnover, cost, injections, equity, several, cost, impossible)
BONUSES = ("working-party", "target-terminal", "italian")
RESERVING = ("underperformance", "solvency")


def size(seed, random):
    """Scenarios and years. Most cases are small; one in a hundred is the largest."""
    if seed % 100 == 50:
        return 200, 50
    most = [(40, 20), (40, 50), (200, 15), (100, 35)][random.choice(4, p=[0.7, 0.17, 0.08, 0.05])]
    return int(random.integers(20, most[0] + 1)), int(random.integers(10, most[1] + 1))


def build(seed):
    random = np.random.default_rng(seed)
    count, years = size(seed, random)
    fund = Fund(
        guarantee=round(random.uniform(0.01, 0.05), 3),
        bonus=BONUSES[seed % 3],
        reserving=RESERVING[seed % 2],
        lapse=float(random.choice([0.0, 0.02])),
    )
    scenarios = Wilkie(count=count, years=years, seed=seed).generate()
    problem = Problem(fund, scenarios, Objective(risk_aversion=float(random.choice([1, 1, 3]))))
    # Of some random mixes, the cheapest: so that limits on risk are likely to bind.
    mixes = [evaluate(problem, x) for x in random.dirichlet(np.ones(len(scenarios.assets)), 20)]
    witness = min(mixes, key=lambda result: result.guarantee_cost.value)
    return Case(problem, problem.solve(), witness, random)


def evaluate(problem, weights):
    weights = np.maximum(weights, 0)
    return problem.evaluate(
        dict(zip(problem.scenarios.assets, weights / weights.sum(), strict=True))
    )


def best_gain(case, result, slack):
    """The most that any allowed mix gains, of the witness, random neighbours and SLSQP's steps."""
    start, seen = np.array(list(result.weights.values())), {}

    def at(x):
        if x.tobytes() not in seen:
            other = evaluate(case.problem, x)
            seen[x.tobytes()] = other.ce_annual.value - result.ce_annual.value, slack(other)
        return seen[x.tobytes()]

    at(np.array(list(case.witness.weights.values())))
    for radius in np.repeat([1e-2, 1e-3, 1e-4], 20):
        at(
            start
            + radius
            * case.random.standard_normal(len(start))
            * (case.random.random(len(start)) < 0.7)
        )
    minimize(
        lambda x: -100 * at(x)[0],
        start,
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints=[
            {"type": "eq", "fun": lambda x: x.sum() - 1},
            {"type": "ineq", "fun": lambda x: np.asarray(at(x)[1]) - 1e-8},
        ],
        options={"maxiter": 20, "ftol": 1e-10},
    )
    return max(gain for gain, room in seen.values() if min(room) >= 0)


def judge(case, added):
    """The verdict, and by how much the compiled method and the nearby search beat the answer."""
    problem = case.problem
    program = problem.pyomo()
    program.model.own = pyo.ConstraintList()
    added.add(program.model)
    try:
        result = program.solve()
    except InfeasibleError:
        return "wrongly infeasible" if added.slack else "rightly infeasible", {}
    except SolverError:
        return "not solved" if added.slack else "infeasible, but not called so", {}
    if added.slack is None:
        return "wrongly optimal", {}
    figures = {"passed": -min(added.slack(result)), "nearby": best_gain(case, result, added.slack)}
    if added.keys is not None:
        compiled = Problem(problem.fund, problem.scenarios, problem.objective, **added.keys).solve()
        figures["compiled"] = compiled.ce_annual.value - result.ce_annual.value
    beaten = max(figures["nearby"], figures.get("compiled", 0)) > BEATEN
    return "wrongly optimal" if beaten or figures["passed"] > PASSED else "solved", figures


def main(first=1000, count=100):
    verdicts, worst = Counter(), {}
    for seed in range(first, first + count):
        case, kind = build(seed), KINDS[seed % len(KINDS)]
        verdict, figures = judge(case, kind(case))
        verdicts[verdict] += 1
        worst |= {name: max(x, worst.get(name, x)) for name, x in figures.items()}
        fund, scenarios = case.problem.fund, case.problem.scenarios
        print(
            f"{seed} {fund.bonus.rule}, {fund.reserving.rule}, {len(scenarios)} × {scenarios.steps},",
            f"{kind.__name__}: {verdict}",
            *(f"{name} {x:.1e}" for name, x in figures.items()),
            flush=True,
        )
    print(*(f"{verdict}: {number}" for verdict, number in verdicts.items()), sep="\n")
    print(*(f"worst {name}: {x:.1e}" for name, x in worst.items()), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
