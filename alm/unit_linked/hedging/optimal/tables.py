"""What an optimal hedge's program expects, and its no-trade band."""

import math
from collections.abc import Iterator

import numpy as np

from alm.estimates import Estimate, Estimator
from alm.notes import Note, warning
from alm.spec import Array
from alm.unit_linked.hedging.optimal.bellman import steer
from alm.unit_linked.hedging.optimal.program import BestHedge
from alm.unit_linked.hedging.optimal_rule import MOVE_SDS, Optimal
from alm.unit_linked.hedging.strategies import label

_SDS_BELOW, _SDS_ABOVE, _SHORTFALLS = 3.0, 1.5, (0.5, 2.5)
_MET, _FEWEST_WEIGHING = 0.12, 10


def achieved(
    strategy: Optimal, solution: BestHedge, profits: Array, estimator: Estimator
) -> Estimate:
    """The program's objective, measured on simulated profits."""
    if strategy.target is not None:
        mean = estimator.mean(np.square(profits - strategy.target))
        root = math.sqrt(mean.value)
        return mean.through(root, 0.5 / root if root else 0.0)
    aversion, worst = solution.aversion, float(profits.min())
    mean = estimator.mean(np.exp(-aversion * (profits - worst)))
    return mean.through(worst - math.log(mean.value) / aversion, -1 / (aversion * mean.value))


def cautions(
    strategy: Optimal, solution: BestHedge, profits: Array, simulated: Estimate
) -> Iterator[Note]:
    """Warnings about a hedge that gives money away, or whose value cannot be trusted."""
    name, gap = label(strategy), abs(simulated.value - solution.value)
    if strategy.target is None:
        weights = np.exp(-solution.aversion * (profits - profits.min()))
        if weights.sum() < _FEWEST_WEIGHING <= len(profits) / 10:
            yield warning(
                "few-paths-decide",
                f"strategies.{name}.risk_aversion",
                f"“{name}” is so averse to risk that a few paths decide its certainty equivalent. Its "
                f"program leaves out moves beyond {MOVE_SDS:g} sds a step, and its standard error "
                "means little. A lower risk_aversion gives a figure that can be trusted.",
            )
            return
    elif solution.bands.trading_cost and strategy.target - profits.mean() < _MET * simulated.value:
        yield warning(
            "target-too-easy",
            f"strategies.{name}.target",
            f"The target of “{name}” is so easily met that it pays costs on purpose, to keep its "
            "profit down. That is why its sd is low. Raise the target, or use risk_aversion.",
        )
        return
    if gap > 3 * simulated.standard_error + 0.02 * max(abs(solution.value), profits.std()):
        yield warning(
            "program-misses-value",
            f"strategies.{name}",
            f"The program of “{name}” expects {solution.value:,.2f}, and gets {simulated.value:,.2f}. "
            "If the scenarios are the lognormal ones that it assumes, the gap is its grid's error.",
        )


def band(strategy: Optimal, solution: BestHedge, steps_per_year: int) -> Iterator[dict[str, float]]:
    """The band halfway through the term: with a target, for a profit near it and one well short."""
    bands, date = solution.bands, len(solution.bands.edges) // 2
    in_force, _, _, growth = bands.dates[date]
    lattice = solution.lattice
    places, sd = np.arange(lattice.size) - lattice.centre, lattice.sd * math.sqrt(date)
    near = (-_SDS_BELOW * sd <= places) & (places <= _SDS_ABOVE * sd)
    funds = in_force * solution.funds[date, near]
    riskless = solution.riskless[date, near] / growth / (1 - bands.trading_cost)

    def edge(holdings: Array, profit: float, bought: Array | float) -> Array:
        wanted = np.empty(len(funds))
        before = np.full(len(funds), profit) + 2 * bands.trading_cost * bought
        steer(bands, date, funds, riskless, holdings, before, wanted)
        return wanted

    levels = [math.nan]
    if strategy.target is not None:
        levels = [
            float(f"{(strategy.target - x * solution.value) / growth:.2g}") for x in _SHORTFALLS
        ]
    for level in levels if in_force > 1e-9 else ():
        profit, low = np.nan_to_num(level), riskless
        for _ in range(4):  # the profit is to be at this level once the purchase is paid for
            low = edge(np.zeros(len(funds)), profit, low)
        high = edge(riskless + 100 * funds.max(), profit, 0.0)
        for fund, *holdings in zip(funds, riskless, low, high, strict=True):
            row = {"time": date / steps_per_year, "profit_so_far": level, "fund": fund / in_force}
            shares = zip(("riskless", "lowest", "highest"), holdings, strict=True)
            yield row | {name: holding / fund for name, holding in shares}
