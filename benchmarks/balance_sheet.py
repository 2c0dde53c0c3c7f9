"""A with-profits book in the market model: reading it, optimising it and valuing it."""

import importlib.util
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from alm.files.reading import reading_once
from alm.scenarios import HullWhite
from alm.scenarios.set import paths_of
from alm.with_profits import Book, Fund, Problem, Valuation
from alm.with_profits.in_force import horizon
from alm.with_profits.solving.problem import task_of
from benchmarks.baselines import book_by_policy, hull_white
from benchmarks.timing import once, peak_memory, race, seconds

ASSETS = {
    "bonds": {"type": "bond", "maturity": 10},
    "shares": {"type": "equity", "premium": 0.04, "volatility": 0.18},
}
MARKET = HullWhite(
    curve=0.03, mean_reversion=0.05, rate_volatility=0.008, assets=ASSETS, count=2000
)
MIX = {"bonds": 0.8, "shares": 0.2}
TERMS = {"reserving": "solvency", "lapse": 0.03}
TEN = [
    {"guarantee": g / 400, "term": 40, "duration": g, "liability": 100, "count": 1}
    for g in range(10)
]


def policies(count, premiums=True):
    """Invented policies in ten classes, each of which has 40 years to run."""
    random = np.random.default_rng(0)
    term = random.integers(10, 41, count)
    duration = (term * random.random(count)).astype(int)
    term[:10], duration[:10] = 40, 0
    premium = random.integers(5, 30, count) * 100.0 * premiums
    return pd.DataFrame(
        {
            "guarantee": np.arange(count) % 10 / 400,
            "term": term,
            "duration": duration,
            "age": random.integers(20, 60, count),
            "liability": premium * duration + 1000,
            "premium": premium,
            "count": 1,
        }
    )


def read(path):
    """Read a book, group it and run it off."""
    return horizon(Fund(book=Book(file=path), **TERMS), MARKET)


def sizes():
    with tempfile.TemporaryDirectory() as folder, reading_once():
        paths = {count: Path(folder) / f"{count}.csv" for count in (10, 10**5, 10**6)}
        for count, path in paths.items():
            policies(count).to_csv(path, index=False)
        _, tenth, whole = (once(lambda path=path: read(path)) for path in paths.values())
        yield (
            "Reading and grouping a million policies against 100,000",
            seconds(whole, tenth),
            f"{whole / tenth:.1f}×",
            "at most 11×",
        )
        memory = peak_memory(__name__, f"read({str(paths[10**6])!r})")
        yield "Memory for that million", "", f"{memory:,.0f} MB", "2,000 MB"

        def work(count):
            fund = Fund(book=Book(file=paths[count]), **TERMS)
            return lambda: (
                Problem(fund, MARKET).evaluate(MIX).figures,
                Problem(fund, MARKET).balance_sheet(MIX),
            )

        many, few = race(work(10**6), work(10), rounds=15)
        yield (
            "Then projecting and valuing them, against ten policies",
            seconds(many, few),
            f"{many / few:.2f}×",
            "at most 1.2×",
        )


def valuing():
    problem = Problem(
        Fund(book={"points": TEN}, **TERMS), MARKET, valuation=Valuation(sampling="random")
    )
    keys = {"participation": 0.9, "equity_ratio": 0.04, "assets": 1040, "equity": 40}

    def plain():
        market = hull_white(0.03, 0.05, 0.008, 10, 0.18, years=40, count=10_000)
        return book_by_policy(TEN, *market, np.array([0.8, 0.2]), keys, lambda *_: 0.03)[1]

    value, theirs = problem.balance_sheet(MIX).figures["shareholder_value"], plain()
    assert abs(value.value - theirs.mean()) < 5 * theirs.std() / 100
    ours, slow = race(lambda: problem.balance_sheet(MIX), plain, rounds=15)
    yield (
        "Valuing ten classes on 10,000 scenarios of 40 years, against plain NumPy",
        seconds(ours, slow),
        f"{slow / ours:.1f}× faster",
        "5×",
    )
    first, slow = race(lambda: replace(problem).balance_sheet(MIX), plain)
    yield (
        "The same for a new problem, with its run-off and guaranteed benefits",
        seconds(first, slow),
        f"{slow / first:.1f}× faster",
        "",
    )
    if importlib.util.find_spec("lifelib"):
        slow = lifelib_seconds()
        yield (
            "The same, against lifelib's CashValue_ME_EX1",
            seconds(ours, slow),
            f"{slow / ours:.0f}× faster",
            "",
        )


def lifelib_seconds():
    import lifelib
    import modelx

    with tempfile.TemporaryDirectory() as folder:
        lifelib.create("savings", str(Path(folder) / "savings"))
        model = modelx.read_model(Path(folder) / "savings/CashValue_ME_EX1")
        return once(lambda: model.Projection.pv_claims_over_av("MATURITY").mean())


def flexing():
    points = policies(300).to_dict("records")
    total = sum(point["liability"] for point in points)
    opening = {"assets": 1.1 * total, "equity": 0.04 * total}
    fund = Fund(book={"points": points}, opening=opening, **TERMS)
    keys, weights = {"participation": 0.9, "equity_ratio": 0.04} | opening, np.array([0.8, 0.2])
    real, neutral = (
        MARKET.replace(years=40, measure=x).generate() for x in ("real-world", "risk-neutral")
    )
    wealth = book_by_policy(points, *paths_of(real), weights, keys, lambda *_: 0.03)[0]
    mix = task_of(Problem(fund, real)).evaluate(MIX).projection
    gap = np.log(mix.model.equations.wealth(mix.final) / wealth).mean() / 40
    yield (
        "Flexing 300 regular-premium policies: error in the excess return",
        "",
        f"{100 * gap:+.3f} points a year",
        "",
    )
    exact = book_by_policy(points, *paths_of(neutral), weights, keys, lambda *_: 0.03)[1].mean()
    figures = Problem(fund, real, valuation=Valuation(scenarios=neutral)).balance_sheet(MIX).figures
    error = (exact - figures["shareholder_value"].value) / (opening["assets"] - exact)
    yield "The same: error in the best estimate", "", f"{error:+.2%}", ""


def rows():
    yield from sizes()
    yield from valuing()
    yield from flexing()
