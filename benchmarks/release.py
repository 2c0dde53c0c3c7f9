"""This code against an earlier release, which git unpacks. Each runs in processes of its own."""

import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from benchmarks.timing import seconds

RELEASE = "1b9e221"
ROOT = Path(__file__).parent.parent
SERVER = """
import sys, time, alm
from alm.scenarios import Lognormal, Wilkie
from alm.unit_linked import Basis, Contract, Delta, Hedging, Naive
from alm.with_profits import Fund, Problem

wilkie = Wilkie(count=500).generate()

def paper():
    for bonus in ("working-party", "target-terminal"):
        for reserving in ("underperformance", "solvency"):
            Problem(Fund(guarantee=0.04, bonus=bonus, reserving=reserving), wilkie).solve()

def hedge(premium):
    paths = Lognormal(log_mean=0.08, volatility=0.2, count=200_000)
    strategies = [Naive(), *(Delta(name=str(x), months=x) for x in (12, 6, 3, 1))]
    basis = Basis(rate=0.06, volatility=0.2, transaction_cost=0.02)
    Hedging(Contract(premium=premium, mortality=0.002), basis, paths, strategies).simulate()

def one_limit():
    alm.run("solvency-ii", {"limits.solvency_ratio": 1.5})

for line in sys.stdin:
    start = time.perf_counter()
    eval(line)
    print(time.perf_counter() - start, flush=True)
"""
WARM = {
    "A warm `solvency-ii`": ("alm.run('solvency-ii', workers=1)", 3, "3×"),
    "A warm `guarantee-book`": ("alm.run('guarantee-book', workers=1)", 3, "2×"),
    "The paper's four policies, solved": ("paper()", 21, "1×"),
    "The hedging simulator, single premium": ("hedge('single')", 11, "1×"),
    "The same, monthly premium": ("hedge('monthly')", 11, "1×"),
}


@contextmanager
def process(source, cache):
    """A function that times a call in a new interpreter, which imports alm from `source`."""
    environment = os.environ | {"PYTHONPATH": str(source), "ALM_CACHE_DIR": str(cache)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", SERVER], cwd=source, env=environment, **pipes
    ) as x:

        def timed(call):
            print(call, file=x.stdin, flush=True)
            return float(x.stdout.readline())

        yield timed


def in_turns(jobs, rounds):
    """The median seconds of each pair of a process and a call, after a warm-up."""
    times = [[timed(call) for timed, call in jobs] for _ in range(rounds + 1)][1:]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def compiling(source, cache):
    """How much longer a first run takes with nothing in the cache than with everything."""
    times = []
    for _ in range(2):
        with process(source, cache) as timed:
            times.append(timed("one_limit()"))
    return times[0] - times[1]


def rows():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
        versions = [(ROOT, Path(folder) / "ours"), (Path(folder), Path(folder) / "theirs")]
        ours, theirs = (compiling(*version) for version in versions)
        yield "Compiling for `solvency-ii`", seconds(ours, theirs), f"{ours / theirs:.2f}×", "0.5×"
        with process(*versions[0]) as new, process(*versions[1]) as old:
            for name, (call, rounds, target) in WARM.items():
                ours, theirs = in_turns([(new, call), (old, call)], rounds)
                yield name, seconds(ours, theirs), f"{theirs / ours:.2f}× as fast", target
            five, one = in_turns([(new, next(iter(WARM.values()))[0]), (new, "one_limit()")], 3)
        what = "Its frontier of five solvency limits against one limit"
        yield what, seconds(five, one), f"{five / one:.1f}×", "at most 2.5×"
