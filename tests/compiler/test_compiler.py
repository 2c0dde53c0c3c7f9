import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from alm.compiler import vector


def test_exp_and_log_match_numpy():
    x = np.random.default_rng(0).uniform(-1, 1, 3000) * np.repeat([1e-3, 1, 700], 1000)
    assert np.allclose([vector.exp(v) for v in x], np.exp(x), rtol=1e-15, atol=0)
    assert np.allclose([vector.log(v) for v in np.exp(x)], np.log(np.exp(x)), rtol=1e-15, atol=0)
    assert np.isnan([vector.log(-1.0), vector.log(np.nan), vector.exp(np.nan)]).all()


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
(source,) = [inspect.getsource(m) for n, m in list(sys.modules.items()) if n.startswith("alm_kernel")]
assert "def kernel" in source and "user" not in source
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
