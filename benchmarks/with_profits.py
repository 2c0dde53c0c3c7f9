"""The with-profits solvers: ten years of Wilkie scenarios and a 4% guarantee."""

from itertools import product

import numpy as np

import alm
from alm.scenarios import Lognormal, Wilkie
from alm.scenarios.set import paths_of
from alm.with_profits import Fund, Objective, Problem, Solver
from alm.with_profits.solving.means import Means
from alm.with_profits.solving.problem import task_of
from benchmarks.baselines import with_profits_wealth
from benchmarks.timing import once, peak_memory, race, seconds

FUND = Fund(guarantee=0.04)


def solve(count):
    """A solve with every figure, the yearly accounts included."""
    return alm.run({"kind": "with-profits", "fund": FUND, "scenarios": Wilkie(count=count)})


def gradient(problem):
    """A call that gives the objective and its gradient."""
    model = task_of(problem).model
    means, size = Means(model), model.equations.assets
    x = np.append(np.full(size, 1 / size), 0)
    return lambda: means.slopes(x, np.eye(4)[:1], 1.0, 1e-4, False)


def methods():
    scenarios, gaps, times = Wilkie(count=500).generate(), [], []
    Problem(FUND, scenarios[:10], solver=Solver(method="pyomo")).solve()  # imports are not timed
    for bonus, reserving in product(
        ("working-party", "target-terminal"), ("underperformance", "solvency")
    ):
        fund, found = FUND.replace(bonus=bonus, reserving=reserving), []

        def run(method, fund=fund, found=found):
            found.append(
                Problem(fund, scenarios, solver=Solver(method=method)).solve().ce_annual.value
            )

        times.append((*race(lambda: run("compiled"), rounds=15), once(lambda: run("pyomo"))))
        gaps.append(np.ptp(found))
    ratios = [slow / fast for fast, slow in times]
    yield (
        "The methods' `ce_annual`, 500 scenarios",
        "largest gap of four policies",
        f"{max(gaps):.0e}",
        "1e-5",
    )
    yield (
        "Global solve against one Pyomo solve, base model",
        seconds(*times[0]),
        f"{ratios[0]:.0f}× faster",
        "100× (stretch 1,000×)",
    )
    yield "The same, all four policies", "", f"{min(ratios):.0f}× to {max(ratios):.0f}×", "100×"

    def cases(count):
        sweep = {"fund.guarantee": np.linspace(0, 0.1, count).tolist()}
        return once(
            lambda: alm.run(
                {"kind": "with-profits", "scenarios": Wilkie(count=500), "sweep": sweep}
            )
        )

    cases(2)
    few, many, pyomo = cases(20), cases(200), times[0][1]
    yield (
        "200 cases against one Pyomo solve",
        seconds(many, pyomo),
        f"{many / pyomo:.2f} solves",
        "under 5",
    )
    solves = once(
        lambda: [
            Problem(Fund(guarantee=x), scenarios).solve() for x in np.linspace(0, 0.1, 200).tolist()
        ]
    )
    yield "200 cases against their solves alone", seconds(many, solves), f"{many / solves:.2f}×", ""
    yield "200 cases against 20", seconds(many, few), f"{many / few:.1f}×", "at most 11×"


def rows():
    yield from methods()
    scenarios, weights = Wilkie(count=100_000).generate(), np.full(5, 0.2)

    def plain():
        return np.log(
            with_profits_wealth(
                weights, *paths_of(scenarios), 0.04, "working-party", "underperformance"
            )
        ).mean()

    ours, theirs = race(gradient(Problem(FUND, scenarios)), plain, rounds=21)
    yield (
        "Objective and gradient against NumPy's objective, 100,000 scenarios",
        seconds(ours, theirs),
        f"{ours / theirs:.2f}×",
        "at most 1×",
    )
    yield (
        "Memory to solve a million scenarios",
        "",
        f"{peak_memory(__name__, 'solve(10**6)'):,.0f} MB",
        "2,000 MB",
    )
    for count in (10_000, 100_000):
        sets = (
            Lognormal(
                assets=[f"a{i}" for i in range(n)],
                log_mean=0.06,
                volatility=0.1,
                risk_free=0.03,
                count=count,
            )
            for n in (30, 5)
        )
        many, few = race(
            *(
                gradient(Problem(Fund(bonus="italian"), s, Objective(wealth="surplus")))
                for s in sets
            ),
            rounds=21,
        )
        yield (
            f"Gradient with 30 assets against 5, {count:,} scenarios",
            seconds(many, few),
            f"{many / few:.1f}×",
            "at most 4×",
        )
