"""What more classes of guarantee cost, to compile and to run."""

import os
import subprocess
import sys
import tempfile

import numpy as np

from alm.with_profits import Fund, Problem
from benchmarks.balance_sheet import MARKET, TERMS
from benchmarks.timing import once, race, seconds
from benchmarks.with_profits import gradient

YEARS, SCENARIOS = 30, 10_000


def problem(classes, count=SCENARIOS):
    guarantees = np.linspace(0, 0.03, classes).tolist()
    points = [{"guarantee": g, "term": YEARS, "liability": 100} for g in guarantees]
    return Problem(Fund(book={"points": points}, **TERMS), MARKET.replace(count=count))


def first_gradient(classes):
    return once(gradient(problem(classes, 64)))


def compiling(classes):
    """The seconds of a first gradient, in a new process with nothing in the cache."""
    script = f"from {__name__} import *; print(first_gradient({classes}))"
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"ALM_CACHE_DIR": folder}
        return float(subprocess.check_output([sys.executable, "-c", script], env=environment))


def rows():
    many, few = np.median([[compiling(40), compiling(3)] for _ in range(3)], axis=0)
    what = "Compiling the gradient for 40 classes against 3"
    yield what, seconds(many, few), f"{many / few:.2f}×", "at most 1.3×"
    times = race(gradient(problem(40)), gradient(problem(10)), rounds=15)
    many, few = 1e9 * np.array(times) / (40, 10) / (YEARS * SCENARIOS)
    what = "That gradient for each class, year and scenario, with 40 classes against 10"
    yield what, f"{many:.1f} ns against {few:.1f} ns", f"{many / few:.2f}×", "at most 1×"
