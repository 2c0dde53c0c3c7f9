import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import stats

from alm.arithmetic import total
from alm.compiler import trace, vector
from alm.compiler.passes import Cell
from alm.compiler.symbols import Axis, gradient


def test_exp_and_log_match_numpy():
    x = np.random.default_rng(0).uniform(-1, 1, 3000) * np.repeat([1e-3, 1, 700], 1000)
    exp, log = numba.njit(lambda v: vector.exp(v)), numba.njit(lambda v: vector.log(v))
    assert np.allclose([exp(v) for v in x], np.exp(x), rtol=1e-15, atol=0)
    assert np.allclose([log(v) for v in np.exp(x)], np.log(np.exp(x)), rtol=1e-15, atol=0)
    assert np.isnan([log(-1.0), log(np.nan), exp(np.nan)]).all()


def test_two_arrays_and_their_gradient_match_numpy_and_skip_what_is_not_live():
    def figure(x, flows, liabilities, total):
        value = total(flows * x)
        return total((liabilities * value / total(liabilities)) ** 2) * x

    loop, years, cohorts = trace.Loop(16), Axis(), Axis()
    for axis, name in ((years, "years"), (cohorts, "cohorts")):
        loop.loads[axis.size] = Cell(name, 0, False)
        loop.loads[axis.live] = Cell(name, 1, False, axis, 1)
    flows = loop.read(Cell("flows", 0, True, years, 1))
    inputs = [loop.lane("x"), flows, loop.read(Cell("liabilities", 0, True, cohorts, 1))]
    found = figure(*inputs, lambda value: total([value]))
    places = Cell("out", 1), Cell("out", 2, True, years, 1), Cell("out", 5, True, cohorts, 1)
    slopes = dict(zip(places, gradient([(found, 1.0)], inputs), strict=True))
    call = loop.call({Cell("out", 0): found} | slopes, late=True)
    kernel = loop.compiled(
        f"def kernel(x, flows, liabilities, years, cohorts, out, scratch):\n    {call}"
    )

    given, out = np.random.default_rng(0).uniform(1, 2, (8, 16)), np.zeros((9, 16))
    given[5] = np.nan  # the second cohort has run off
    sizes = np.array([3.0, 1, 1, 1]), np.array([4.0, 1, 0, 1, 1])
    kernel(given[0], given[1:4], given[4:], *sizes, out, np.empty((99, 16)))

    def plain(z):
        return figure(z[0], z[1:4], z[[4, 6, 7]], lambda value: value.sum(axis=0))

    expected = [plain(given + 1e-30j * row[:, None]).imag / 1e-30 for row in np.eye(8)]
    assert np.allclose(out, [plain(given), *expected], rtol=1e-12, atol=1e-12)


def test_box_muller_matches_its_formula_and_is_normal():
    words = np.random.PCG64(1).random_raw((200, 2500)).view(np.int64)
    z = np.empty((200, 5000))
    vector.box_muller(words, z)
    radius = np.sqrt(-2 * np.log(((words & 2**40 - 1) + 0.5) / 2**40))
    assert np.allclose(np.hypot(z[:, :2500], z[:, 2500:]), radius, rtol=1e-12)
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.01
    assert (abs(z) > 3.5).mean() == pytest.approx(2 * stats.norm.sf(3.5), rel=0.15)
    assert abs(np.corrcoef(z[:, :2500].ravel(), z[:, 2500:].ravel())[0, 1]) < 0.005


SCRIPT = """
import inspect, sys
from numba.core import event
from alm.scenarios import Lognormal
from alm.unit_linked import *
with event.install_recorder("numba:compile") as compiled:
    paths = Lognormal(log_mean=0.05, volatility=0.2, count=10)
    strategy = Filter(name="user's text", threshold={})
    result = Hedging(Contract(term=1), Basis(rate=0.05, volatility=0.2), paths, [strategy]).simulate()
sources = [inspect.getsource(m) for n, m in list(sys.modules.items()) if n.startswith("alm_kernel")]
assert sources and all("def kernel" in source and "user" not in source for source in sources)
print(len(compiled.buffer), result.profits.iloc[0, 0])
"""


def start(cache, threshold=0.1):
    env = os.environ | {"ALM_CACHE_DIR": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT.format(threshold)], env=env, stdout=subprocess.PIPE, text=True
    )


def test_two_first_runs_at_once_agree_and_later_ones_compile_nothing(tmp_path):
    first, second = (run.communicate()[0].split() for run in [start(tmp_path), start(tmp_path)])
    assert first[1] == second[1]
    assert int(first[0]) + int(second[0]) > 0
    assert start(tmp_path, threshold=0.3).communicate()[0].split()[0] == "0"


def test_a_cache_that_cannot_be_written_is_done_without(write):
    run = start(write("a file", "x") / "cache")
    assert np.isfinite(float(run.communicate()[0].split()[1]))
