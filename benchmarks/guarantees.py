"""Guarantees that are paid for by a fee: the fair fee, lifelib's example, and a large book's reserve."""

import importlib.util
import math
import tempfile
from pathlib import Path

import numpy as np

from alm.scenarios import Lognormal
from alm.scenarios.stream import BLOCK, full_block
from alm.unit_linked import Basis, Book, Contract, Delta, ReserveBasis, Reserves, Simulation, price
from alm.unit_linked.paths import Projector
from alm.unit_linked.policy import policy_of
from alm.unit_linked.timetable import CashFlows, timetable_of
from benchmarks.timing import once, peak_memory, race, seconds

BP = 1e-4
LIFELIB = Contract(
    investment=450_000,
    guarantee_amount=500_000,
    guarantee_fee=-12 * math.log(1 - 0.01 / 12),
    exits="monthly",
    mortality=[
        *(0.022364, 0.024169, 0.026249, 0.028642, 0.031380),
        *(0.034593, 0.038235, 0.042159, 0.046336, 0.050917),
    ],
)
LAPSING = LIFELIB.replace(lapse=[0.1, 0.09, 0.08, 0.07, 0.06, 0.05, 0.04, 0.03, 0.02])
# lifelib's multiplier is fund/guarantee. This is its tangent where guarantee/fund is 1.07.
TANGENT = {"slope": 1 / 1.07**2, "threshold": 2 * 1.07 - 1.07**2, "least": 0, "most": 2}
SETTINGS = {
    "deaths": (3, LIFELIB),
    "deaths and lapses": (4, LAPSING),
    "dynamic lapses": (5, LAPSING.replace(dynamic_lapse=TANGENT)),
}


def fair_fee():
    contract = Contract(guarantee_fee="fair", withdrawal=0.1, withdrawals_per_year=4)
    basis, paths = Basis(rate=0.05, volatility=0.2), 400_000

    def simulated():
        """One valuation at the answer, as if the search for it were free."""
        return price(contract.replace(guarantee_fee=fee), basis, None, Simulation(count=paths))

    fee = price(contract, basis).fair_fee
    grid, slow = race(lambda: price(contract, basis).fair_fee, lambda: simulated().net_value)
    slope = price(contract.replace(guarantee_fee=fee + BP), basis).net_value
    error = simulated().values["net_value"].standard_error / slope
    needed = (error / 0.1) ** 2
    yield (
        "A fair fee, against one simulation with a standard error of 0.1 bp",
        f"{seconds(grid, slow * needed)}, scaled from {paths:,} paths to {paths * needed:.2g}",
        f"{slow * needed / grid:,.0f}× faster",
        "50×",
    )


def on_paths(contract, returns):
    """The mean present values of the flows on lifelib's own returns, (months, paths)."""
    projector = Projector(timetable_of(policy_of(contract)), 100 * np.eye(len(CashFlows._fields)))
    deflators = np.outer(np.exp(-0.02 * np.arange(121) / 12), np.ones(BLOCK))
    blocks = (full_block(returns[:, i : i + BLOCK]) for i in range(0, returns.shape[1], BLOCK))
    values = np.hstack([projector.present_values(x, deflators) for x in blocks])
    return CashFlows(*values[:, : returns.shape[1]].mean(axis=1))


def beside_lifelib():
    import lifelib
    import modelx

    basis, paths = Basis(rate=0.02, volatility=0.03), Simulation(count=10_000, sampling="random")
    with tempfile.TemporaryDirectory() as folder:
        lifelib.create("savings", str(Path(folder) / "savings"))
        model = modelx.read_model(Path(folder) / "savings/CashValue_ME_EX2")
        theirs = sum(once(model.Projection[x].monte_carlo) for x, _ in SETTINGS.values())
        (ours,) = race(lambda: [price(x, basis, None, paths).values for _, x in SETTINGS.values()])
        what = "lifelib's `CashValue_ME_EX2` in three settings, on 10,000 paths each"
        yield what, seconds(ours, theirs), f"{theirs / ours:.0f}× faster", "50×"
        for name, (setting, contract) in SETTINGS.items():
            space = model.Projection[setting]
            found, grid = space.monte_carlo().iloc[0], 100 * price(contract, basis).summary()
            same = on_paths(contract, space.inv_return_table().unstack().to_numpy().T[:120])
            for kind, column in (("death", "GMDB"), ("maturity", "GMAB")):
                error = space.pv_claims_over_av(kind.upper()).std() / 100 / found[column]
                gaps = (x / found[column] - 1 for x in (grid[f"{kind}_value"], getattr(same, kind)))
                yield (
                    f"Claims at {kind} against lifelib's, with {name}",
                    f"{grid[f'{kind}_value']:,.0f} against {found[column]:,.0f} ±{error:.1%}",
                    "{:+.2%}; on its own paths {:+.2%}".format(*gaps),
                    "1%, or its error",
                )


def reserve(count, hedged=False):
    """A made-up book with 1 to 15 years to run, in which no two points are alike."""
    random = np.random.default_rng(1)
    points = [
        {
            "term": 10 + i % 6,
            "duration": int(random.integers(108)) / 12,
            "fund": 100 * random.lognormal(0, 0.2),
            "guarantee": 100,
            "guarantee_fee": random.uniform(0.005, 0.02),
            "ratchet": int(i % 3 == 0),
        }
        for i in range(count)
    ]
    contract = Contract(exits="monthly", mortality=0.01, lapse=0.05, dynamic_lapse={})
    parts = contract, ReserveBasis(volatility=0.15), Lognormal(log_mean=0.05, volatility=0.15)
    result = Reserves().deficiency(*parts, Book(points=points), [Delta()] if hedged else [])
    return result.summary(), result.points()


def rows():
    yield from fair_fee()
    if importlib.util.find_spec("lifelib") and importlib.util.find_spec("modelx"):
        yield from beside_lifelib()
    reserve(20, hedged=True)
    few, many = once(lambda: reserve(1000)), once(lambda: reserve(10_000))
    what = "A reserve and its rows for 10,000 points against 1,000, on 1,000 paths"
    yield what, seconds(many, few), f"{many / few:.1f}×", "linear"
    hedged = once(lambda: reserve(1000, hedged=True))
    yield "Those 1,000 with a monthly hedge too", seconds(hedged, few), f"{hedged / few:.1f}×", ""
    memory = peak_memory(__name__, "reserve(10_000, hedged=True)")
    yield "Memory for 10,000 points, hedged", "", f"{memory:,.0f} MB", "2,000 MB"
