"""Solvency II capital, and the best mix under it: ten classes, eight assets and 40 years."""

import time
from contextlib import suppress
from itertools import count as counting

import numpy as np
from scipy.optimize import minimize

from alm.scenarios import HullWhite
from alm.scenarios.set import paths_of
from alm.with_profits import Capital, Fund, Limits, Problem, Valuation
from alm.with_profits.solving.problem import task_of
from benchmarks import plain_capital
from benchmarks.baselines import book_by_policy
from benchmarks.timing import once, peak_memory, race, seconds

ASSETS = {
    "cash": {"type": "cash"},
    **{f"bonds_{years}": {"type": "bond", "maturity": years} for years in (5, 12, 25)},
    "credit_a": {
        "type": "bond",
        "maturity": 5,
        "rating": "A",
        "premium": 0.005,
        "volatility": 0.03,
    },
    "credit_bbb": {
        "type": "bond",
        "maturity": 8,
        "rating": "BBB",
        "premium": 0.009,
        "volatility": 0.06,
    },
    "shares": {"type": "equity", "premium": 0.04, "volatility": 0.18},
    "property": {"type": "property", "premium": 0.025, "volatility": 0.12},
}
RISKY = list(ASSETS)[4:]
MARKET = HullWhite(
    curve=0.03,
    mean_reversion=0.05,
    rate_volatility=0.008,
    term_premium=0.004,
    assets=ASSETS,
    correlations=[(x, y, 0.5) for i, x in enumerate(RISKY) for y in RISKY[:i]],
    count=10_000,
    years=40,
)
POINTS = [
    {"guarantee": g / 400, "term": 40, "duration": g, "liability": 100, "count": 1}
    for g in range(10)
]
KEYS = {"participation": 0.9, "equity_ratio": 0.04, "assets": 1150, "equity": 80}
KEYS |= {"deaths": 0.005, "lapses": 0.03, "expenses": (0.002, 0.05, 0.02)}
FUND = Fund(
    book={"points": POINTS},
    reserving="solvency",
    mortality=KEYS["deaths"],
    lapse=KEYS["lapses"],
    expenses=dict(zip(("share", "per_policy", "inflation"), KEYS["expenses"], strict=True)),
    opening={"assets": KEYS["assets"], "equity": KEYS["equity"]},
)
WEIGHTS = np.array([0.05, 0.1, 0.3, 0.15, 0.15, 0.05, 0.12, 0.08])
LIMIT = 1.5
PATIENCE = 25
"""SLSQP is stopped once it has taken so many times as long as our solve."""


def scr(count=10_000, stresses=0):
    """From the keys to the SCR, with the scenarios drawn and the run-offs made."""
    extra = {f"{i}": {"rates": -0.001 * i} for i in range(stresses)}
    capital = Capital(regime="solvency-ii-2016", stresses=extra)
    task = task_of(
        Problem(FUND, MARKET.replace(count=2), valuation=Valuation(count=count), capital=capital)
    )
    mix = dict(zip(ASSETS, WEIGHTS, strict=True))
    return task.balance_sheet(mix) if stresses else task.evaluate(mix).solvency_ratio


def neutral_paths():
    """The very scenarios that the valuation draws."""
    task = task_of(Problem(FUND, MARKET))
    return paths_of(task.appraiser.market.stream.collect())


def plain_ratio(neutral, weights, sample=plain_capital.SAMPLE):
    found = plain_capital.capital(POINTS, neutral, weights, ASSETS.values(), KEYS, 0.03, sample)
    return found["solvency_ratio"]


def one_scr():
    neutral = neutral_paths()
    assert abs(scr().value / plain_ratio(neutral, WEIGHTS, None) - 1) < 1e-9
    ours, plain = race(scr, lambda: plain_ratio(neutral_paths(), WEIGHTS))
    yield (
        "A full SCR against plain NumPy",
        seconds(ours, plain),
        f"{plain / ours:.1f}× faster",
        "10×",
    )
    task = task_of(
        Problem(FUND, MARKET.replace(count=2), capital=Capital(regime="solvency-ii-2016"))
    )
    assessment = task.appraiser.assessment(task.model)
    mixes = (WEIGHTS + 1e-9 * i for i in counting())  # none is valued twice
    ours, plain = race(
        lambda: assessment.assess(next(mixes)), lambda: plain_ratio(neutral, WEIGHTS), rounds=3
    )
    yield (
        "The same for each further mix, with the scenarios drawn",
        seconds(ours, plain),
        f"{plain / ours:.1f}× faster",
        "10×",
    )
    large, small = race(lambda: scr(100_000), scr, rounds=1)
    yield (
        "100,000 scenarios against 10,000",
        seconds(large, small),
        f"{large / small:.1f}×",
        "at most 11×",
    )
    few, many = (peak_memory(__name__, f"scr(stresses={count})") for count in (1, 10))
    yield (
        "Memory with ten stresses, each with all its shocks, against one",
        f"{many:,.0f} MB against {few:,.0f} MB",
        f"{many / few:.2f}×",
        "no growth",
    )


def solving():
    def ours(count):
        keys = {"valuation": Valuation(count=count), "capital": Capital(regime="solvency-ii-2016")}
        limits = Limits(solvency_ratio=LIMIT)
        return Problem(FUND, MARKET.replace(count=count), limits=limits, **keys).solve()

    real, neutral, finished = paths_of(MARKET.generate()), neutral_paths(), []

    def loss(weights):
        exits = KEYS["deaths"] + KEYS["lapses"]
        return -np.log(book_by_policy(POINTS, *real, weights, KEYS, lambda *_: exits)[0]).mean()

    def ratio(weights):
        if time.perf_counter() > deadline:
            raise TimeoutError
        return plain_ratio(neutral, weights) - LIMIT

    def plain():
        conditions = [{"type": "eq", "fun": lambda x: x.sum() - 1}, {"type": "ineq", "fun": ratio}]
        with suppress(TimeoutError):
            minimize(loss, WEIGHTS, method="SLSQP", bounds=[(0, 1)] * 8, constraints=conditions)
            finished.append(True)

    ours(200)  # which compiles
    best = []
    fast = once(lambda: best.append(ours(10_000)))
    assert best[0].limits()["binding"].all()
    deadline = time.perf_counter() + PATIENCE * fast
    slow = once(plain)
    yield (
        "The global solve at 150%, against one start of SLSQP on NumPy",
        seconds(fast, slow) + ("" if finished else ", when SLSQP was stopped"),
        f"{'' if finished else 'over '}{slow / fast:.1f}× faster",
        "20×",
    )


def rows():
    yield from one_scr()
    yield from solving()
