"""The compiled loop: one code for any number of cohorts, in vector instructions."""

import platform
import re

import numpy as np
import pytest

from alm.scenarios import HullWhite
from alm.with_profits import Fund, Problem
from alm.with_profits.kernel.layout import Request
from alm.with_profits.kernel.running import Kernel
from alm.with_profits.solving.means import Means
from alm.with_profits.solving.problem import task_of

ASSETS = {
    "bonds": {"type": "bond", "maturity": 8},
    "shares": {"type": "equity", "premium": 0.04, "volatility": 0.18},
}
MARKET = HullWhite(curve=0.03, mean_reversion=0.05, rate_volatility=0.008, assets=ASSETS, count=150)
VALUE, GRADIENT = Request(("utility",)), Request(("utility",), ("utility",), smooth=True)


def model_of(cohorts, **keys):
    points = [
        {"guarantee": i / 1000, "term": 3 + 7 * i % 10, "liability": 100 + i, "premium": i % 3}
        for i in range(cohorts)
    ]
    fund = Fund(book={"points": points}, reserving="solvency", lapse=0.03, **keys)
    return task_of(Problem(fund, MARKET)).model


def loop_of(model, request):
    return Kernel(model.equations, model.policies).compiled(request).kernel


def test_forty_cohorts_share_the_code_of_three_and_match_numpy():
    few, many = model_of(3), model_of(40)
    assert loop_of(few, GRADIENT) is loop_of(many, GRADIENT)
    means, x = Means(many), np.array([0.7, 0.3, 0.0])

    def exact(weights):
        return many.ending(weights, 1.0).outcomes.utility.mean()

    assert means.utilities(x[None, :2], 1.0, 150)[0] == pytest.approx(exact(x[:2]), rel=1e-12)
    slopes = [(exact(x[:2] + h) - exact(x[:2] - h)) / 2e-8 for h in 1e-8 * np.eye(2)]
    found = means.slopes(x, np.eye(4)[0], 1.0, 1e-12, False)[1]
    assert found[0, :2] == pytest.approx(slopes, rel=1e-5)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it reads x86 code")
def test_the_loops_over_scenarios_are_all_vector_instructions(monkeypatch, tmp_path):
    monkeypatch.setenv("ALM_CACHE_DIR", str(tmp_path))  # stored code cannot be read back as text
    model = model_of(40, bonus="target-terminal", dynamic_lapse={}, terminal_bonus_on_exit=0.5)
    Means(model).slopes(np.array([0.7, 0.3, 0.0]), np.eye(4)[0], 1.0, 1e-4, False)
    (code,) = loop_of(model, GRADIENT).inspect_asm().values()
    arithmetic = r"^\s+v?(?:add|sub|mul|div|sqrt|max|min|fn?m(?:add|sub)\d+)([ps])d\s"
    packed = 0
    for label, body in re.findall(r"^(\.?LBB\w+):\n((?:\s.*\n)+)", code, re.MULTILINE):
        if loop := re.match(
            rf"((?:.*\n)*?)\s+j\w+\s+{re.escape(label)}\n", body
        ):  # an innermost one
            kinds = re.findall(arithmetic, loop[1], re.MULTILINE)
            assert "s" not in kinds, body
            packed += len(kinds)
    assert packed > 200
