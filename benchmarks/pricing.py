"""Twenty annual premiums, against every QuantLib engine for the equivalent Asian put."""

import math
import time
from unittest import mock

from alm.unit_linked import Basis, Contract, price
from alm.unit_linked.pricing import puts
from benchmarks.baselines import quantlib_guarantee
from benchmarks.timing import race, seconds

RATE, SIGMA, TOLERANCE = 0.04, math.sqrt(0.01846), 1e-4


def ours():
    return price(
        Contract(premium="annual", term=20), Basis(rate=RATE, volatility=SIGMA)
    ).guarantee_value


def ladders():
    """For each engine, its settings from the cheapest up."""
    yield [("Turnbull-Wakeman", lambda ql, p: ql.TurnbullWakemanAsianEngine(p))]
    yield [
        (f"Choi, λ = {x}", lambda ql, p, x=x: ql.ChoiAsianEngine(p, float(x), 2**22))
        for x in (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20)
    ]
    yield [
        (f"finite differences, {n}", lambda ql, p, n=n: ql.FdBlackScholesAsianEngine(p, n, n, n))
        for n in (50, 100, 200, 400)
    ]
    yield [
        (
            f"Sobol, 2^{k} paths",
            lambda ql, p, k=k: ql.MCDiscreteArithmeticAPEngine(
                p,
                "lowdiscrepancy",
                brownianBridge=True,
                controlVariate=True,
                requiredSamples=2**k - 1,
            ),
        )
        for k in range(10, 22)
    ]


def rows():
    with mock.patch.object(puts, "_NODES_PER_SD", 24):
        exact = ours()
    tried = []
    for ladder in ladders():
        for name, engine in ladder:
            start = time.perf_counter()
            error = abs(quantlib_guarantee(20, RATE, SIGMA, engine) / exact - 1)
            tried.append((max(error, TOLERANCE), time.perf_counter() - start, error, name, engine))
            if error <= TOLERANCE or tried[-1][1] > 10:
                break
    *_, error, name, engine = min(tried, key=lambda x: x[:2])
    fast, slow = race(ours, lambda: quantlib_guarantee(20, RATE, SIGMA, engine), rounds=7)
    errors = f"relative errors {abs(ours() / exact - 1):.0e} and {error:.0e}"
    yield (
        f"Pricing 20 annual premiums against QuantLib ({name})",
        f"{seconds(fast, slow)}; {errors}",
        f"{slow / fast:.0f}× faster",
        "20×",
    )
