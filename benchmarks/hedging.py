"""The hedging simulator: the two contracts of 1979, ten years of months and five strategies."""

import numpy as np

from alm.reproduce.judging import rates
from alm.scenarios import Lognormal
from alm.unit_linked import Basis, Book, Contract, Delta, Hedging, Naive, price
from benchmarks.baselines import hedge, single_premium_delta
from benchmarks.timing import alm, once, peak_memory, race, seconds

PATHS, CHUNK = 1_000_000, 50_000
DEATHS = rates(400, 35)[:10]
BASIS = Basis(rate=0.06, volatility=0.2, transaction_cost=0.02)
STRATEGIES = [Naive(), *(Delta(name=str(months), months=months) for months in (12, 6, 3, 1))]


def contract(premium):
    return Contract(
        premium=premium, investment=1000 if premium == "single" else 100 / 12, mortality=DEATHS
    )


def simulate(premium, count, book=None):
    paths = Lognormal(log_mean=0.08, volatility=0.2, count=count)
    return Hedging(contract(premium), BASIS, paths, STRATEGIES, book).simulate()


def plain_simulator(premium, size):
    """A call that runs the NumPy version, on `size` paths at a time. Its tables are not timed."""
    terms, random = contract(premium), np.random.default_rng(1)
    value, delta = price(terms, BASIS), single_premium_delta(1000, DEATHS)
    if premium == "monthly":
        funds, alive = np.geomspace(5, 20_000, 600), np.cumprod([1, *(1 - np.array(DEATHS))])
        table = [alive[month // 12] * value.delta(month / 12, funds) for month in range(120)]

        def delta(month, fund):
            return np.interp(fund, funds, table[month])

    def chunk():
        growths = (np.exp(random.normal(0.08 / 12, 0.2 / 12**0.5, size)) for _ in range(120))
        return hedge(
            growths,
            terms.investment,
            premium == "monthly",
            value.premium,
            DEATHS,
            delta,
            [12, 6, 3, 1],
        )

    return lambda: [chunk() for _ in range(PATHS // size)]


def draw_normals():
    random, out = np.random.default_rng(1), np.empty(CHUNK)
    for _ in range(120 * PATHS // CHUNK):
        random.standard_normal(out=out)


def book(points):
    """The ten years' trading of a book of made-up points, three in four of them paying monthly."""
    random, found = np.random.default_rng(1), []
    for i in range(points):
        term, paid = 10 + i % 10, 12 * (i % 10) + i % 100
        guarantee = 50.0 * paid + 1000
        fund = guarantee * random.lognormal(0.1, 0.3)
        found.append(
            {
                "term": term,
                "duration": paid / 12,
                "fund": fund,
                "guarantee": guarantee,
                "premium": 50 * (i % 4 > 0),
            }
        )
    return simulate("monthly", 10_000, Book(points=found))


def whole_command(plain):
    (ours,) = race(
        lambda: alm("run", "hedging-single", "--set", f"scenarios.count={PATHS}"), rounds=3
    )
    what = "The whole `alm run` for them, against NumPy's simulation alone"
    yield what, seconds(ours, plain), f"{plain / ours:.1f}× faster", "8×"


def rows():
    for premium in ("single", "monthly"):
        ours, normals = race(lambda: simulate(premium, PATHS), draw_normals, rounds=3)  # noqa: B023
        theirs, tuned = (once(plain_simulator(premium, size)) for size in (PATHS, CHUNK))
        what = f"A million paths, {premium} premium"
        yield (
            f"{what}, against plain NumPy",
            seconds(ours, theirs),
            f"{theirs / ours:.1f}× faster",
            "15× (stretch 50×)",
        )
        yield (
            "The same, with NumPy in chunks that suit the cache",
            seconds(ours, tuned),
            f"{tuned / ours:.1f}× faster",
            "",
        )
        yield (
            f"{what}, against drawing the normals",
            seconds(ours, normals),
            f"{ours / normals:.2f}×",
            "at most 1.5×",
        )
        if premium == "single":
            yield from whole_command(theirs)
    simulated = []
    simulating, summarising = race(
        lambda: simulated.append(simulate("single", PATHS)), lambda: simulated.pop().summary()
    )
    yield (
        "Their figures and standard errors, against simulating them",
        seconds(summarising, simulating),
        f"{summarising / simulating:.2f}×",
        "at most 0.35×",
    )
    one, two = (peak_memory(__name__, f"simulate('monthly', {n * PATHS})") for n in (1, 2))
    yield "Memory for a million paths", "", f"{one:,.0f} MB", "700 MB"
    yield "Memory for a second million", "", f"{two - one:,.0f} MB more", "the 40 MB of profits"
    few, many = race(lambda: book(100), rounds=3)[0], once(lambda: book(1000))
    yield (
        "1,000 model points against 100, 10,000 paths",
        seconds(many, few),
        f"{many / few:.1f}×",
        "at most 11×",
    )
    yield (
        "Memory for 1,000 model points",
        "",
        f"{peak_memory(__name__, 'book(1000)'):,.0f} MB",
        "2,000 MB",
    )
