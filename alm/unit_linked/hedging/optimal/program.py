"""Sets up the dynamic program for a plain endowment, and solves it from maturity back.

All money is carried forward to the horizon. The state is the fund, the excess e and the profit y.
With ν the cost of trading, e is (1 - ν) times the holding beyond the riskless one, and y is the profit
so far after the cost of selling out. So selling is free, and buying costs c = 2ν/(1 - ν) for each unit of e.
A step in which the fund grows by ρ beyond interest adds e(ρ - 1) to y, and the riskless holding's error.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from alm import machine
from alm.progress import track
from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.hedging.exposure import Exposure
from alm.unit_linked.hedging.hedge_setup import HedgeSetup, Row
from alm.unit_linked.hedging.optimal import bellman
from alm.unit_linked.hedging.optimal.bellman import Bands, Moves, Space
from alm.unit_linked.hedging.optimal_rule import MOVE_SDS, Lattice, Optimal, lattice_of

_EXCESSES, _EXCESS_REACH, _REACH_FOR_COST, _EXCESS_BEND = 41, 0.4, 10.0, 3.3
"""The nodes of excess: their number, their reach in the contract's scale, and how they crowd near zero."""
_PROFITS, _BELOW, _ABOVE = 192, 8.0, 2.0
"""The nodes of profit: their number, and their reach in root mean squared distances from the target."""
_KEPT_BYTES = 300_000_000


@dataclass(frozen=True)
class BestHedge:
    """The best policy, and what the program expects of it."""

    bands: Bands
    value: float
    """The root mean squared distance from the target, or the profit's certainty equivalent."""
    aversion: float
    """α, the absolute risk aversion, or 0 with a target."""
    lattice: Lattice
    funds: Array
    """The fund at each date and node, after that date's deposit."""
    riskless: Array
    """(1 - ν) times the riskless holding there, carried forward."""


class _NodeValues(NamedTuple):
    """At each date and node, (dates, nodes). Amounts are carried forward."""

    funds: Array
    """After the date's deposit, and not carried forward."""
    reached: Array
    """The fund before that step's charge and the deposit."""
    riskless: Array
    liability: Array
    outgo: Array
    """The date's benefits less its premiums."""


_solved: dict[bytes, BestHedge] = {}


def solve(strategy: Optimal, setup: HedgeSetup) -> BestHedge:
    """The solution for a setup's one policy. Recent ones are kept, since each serves many runs."""
    program = _DynamicProgram(strategy, setup)
    if (found := _solved.get(key := program.digest())) is None:
        found = _solved[key] = program.solve()
        while sum(x.bands.edges.nbytes for x in [*_solved.values()][:-1]) > _KEPT_BYTES:
            _solved.pop(next(iter(_solved)), None)
    return found


def underpricing(strategy: Optimal, setup: HedgeSetup) -> float:
    """By how much the premiums fall short of breaking even, carried forward."""
    paid, fair = (_DynamicProgram(strategy, x) for x in (setup, replace(setup, premium_paid=None)))
    return fair.opening_profit - paid.opening_profit


class _DynamicProgram:
    def __init__(self, strategy: Optimal, setup: HedgeSetup) -> None:
        basis, per_year = setup.basis, setup.steps_per_year
        assert isinstance(basis.rate, float)
        volatility = strategy.hedge_volatility(basis, per_year)
        self._strategy, self._cost, self._rate = (
            strategy,
            basis.transaction_cost,
            basis.rate / per_year,
        )
        self._sd, self._drift = volatility / math.sqrt(per_year), strategy.drift(basis) / per_year
        own = replace(setup, strategies=[strategy], shows_target=False)
        exposure = Exposure(own.policies[0], own)
        self._dates = dates = exposure.dates
        deposits, kept = dates.payments.deposit, dates.terms.kept[1]
        self._lattice: Lattice = lattice_of(self._sd, dates.steps)
        self._growth = np.exp(self._rate * np.arange(dates.steps, -1, -1))
        self._size = float(exposure.scheduled.invested.sum())
        # About the standard deviation of the final fund.
        largest = max(self._size, dates.payments.guarantee[-1])
        self._scale = largest * self._growth[0] ** 0.5 * volatility * dates.times[-1] ** 0.5

        # Nodes follow the median fund. The simulator's own rows are read on paths through them.
        medians = np.empty(dates.steps + 1)
        medians[0] = dates.fund + deposits[0]
        for date in range(1, len(medians)):
            medians[date] = medians[date - 1] * math.exp(self._drift) * kept + deposits[date]
        spread = np.exp(
            self._lattice.spacing * (np.arange(self._lattice.size) - self._lattice.centre)
        )
        self._before = np.outer(medians - deposits, spread)
        self._before[0] = dates.fund
        funds, reached = self._before + deposits[:, None], self._before / kept
        returns = np.zeros((dates.steps, BLOCK))
        returns[:, : len(spread)] = reached[1:] / funds[:-1] - 1
        rows = exposure.rows(returns)[0]

        def read(row: Row) -> Array:
            return np.asarray(rows[own.rows.index(row), :, : len(spread)] * self._growth[:, None])

        self._values = _NodeValues(
            funds=funds,
            reached=reached,
            riskless=read(own.needs[0]["target"]) * (1 - self._cost),
            liability=read(own.needs[0]["liability"]),
            outgo=read(Row("benefit")) - (exposure.scheduled.premium * self._growth)[:, None],
        )

    def digest(self) -> bytes:
        """Tells this program from any other."""
        keys = (
            self._strategy.target,
            self._strategy.risk_aversion,
            self._cost,
            self._rate,
            self._drift,
        )
        parts = (repr(keys).encode(), *(x.tobytes() for x in self._values))
        return hashlib.sha256(b"".join(parts)).digest()

    @property
    def opening_profit(self) -> float:
        return -float(self._values.outgo[0, 0] + self._values.liability[0, 0])

    def _space(self, rms: float, fineness: float = 1.0) -> Space:
        """Grids that suit a root mean squared distance from the target of about `rms`."""
        target, cost = self._strategy.target, 2 * self._cost / (1 - self._cost)
        evenly = np.linspace(-1, 1, round(_EXCESSES * fineness) | 1)
        places = np.sinh(_EXCESS_BEND * evenly) / math.sinh(_EXCESS_BEND)
        # With no costs, it is best to hold so much more for each unit of profit that is wanted.
        leverage = abs(self._drift + self._sd**2 / 2 - self._rate) / self._sd**2
        # Higher costs widen the band.
        usual = (_EXCESS_REACH + _REACH_FOR_COST * cost) * self._scale
        if target is None:
            aversion = (self._strategy.risk_aversion or 0.0) / self._size
            reach = usual + 2 * leverage / aversion
            return Space(reach * places, 0.0, 1.0, np.full(3, -1.0), 0.0, aversion, cost)
        start = self.opening_profit - target
        ends = min(start, 0) - _BELOW * rms, max(start, 0) + _ABOVE * rms
        profits, spacing = np.linspace(*ends, round(_PROFITS * fineness), retstep=True)
        profits -= profits[abs(profits).argmin()]  # a node at the target itself
        reach = usual - leverage * ends[0]
        return Space(
            reach * places, target + profits[0], float(spacing), 2 * profits, 1.0, 0.0, cost
        )

    def _moves(self, date: int) -> Moves:
        """The trapezoid rule on the next date's nodes, for the normal density of the log return."""
        lattice, values = self._lattice, self._values
        logs = np.log(values.reached[date + 1, 0] / values.funds[date])[:, None]
        reach = math.ceil(MOVE_SDS * self._sd / lattice.spacing - 0.5)
        nearest = np.rint((self._drift - logs) / lattice.spacing).astype(np.int64)
        nodes = nearest.clip(reach, lattice.size - 1 - reach) + np.arange(-reach, reach + 1)
        logs = logs + nodes * lattice.spacing
        growths = np.exp(logs - self._rate)
        grown = values.riskless[date][:, None] * growths
        due = values.liability[date + 1] + values.outgo[date + 1]
        owed = due[nodes] - values.liability[date][:, None]
        errors = grown - values.riskless[date][:, None] - owed

        def chances(drift: float) -> Array:
            density = np.exp(-0.5 * np.square((logs - drift) / self._sd).clip(max=1000))
            return np.asarray(density / density.sum(axis=1, keepdims=True))

        # The error has no risk-neutral mean. The rule gives it one where the benefit has a corner.
        errors -= (chances(self._rate - self._sd**2 / 2) * errors).sum(axis=1, keepdims=True)
        gaps = grown - values.riskless[date + 1][nodes]
        first, last = lattice.active(date + 1)
        return Moves(nodes.clip(first, last - 1), chances(self._drift), growths, errors, gaps)

    def solve(self) -> BestHedge:
        """With a target, a rough solution first shows how wide a range of profit matters."""
        if (target := self._strategy.target) is None:
            return self._solve_on(self._space(0.0))
        guess = 0.05 * self._scale + abs(target - self.opening_profit)
        rough = self._solve_on(self._space(guess, 0.4))
        return self._solve_on(self._space(max(rough.value, 0.002 * self._scale)))

    def _solve_on(self, space: Space) -> BestHedge:
        steps, lattice = self._dates.steps, self._lattice
        shape = len(space.excesses), len(space.slopes)
        later, losses = np.zeros((2, lattice.size, *shape))
        edges = np.empty((steps, lattice.size, 2, shape[1]), np.float32)

        def part(date: int, moves: Moves, funds: tuple[int, int]) -> None:
            known = later, moves, self._values.riskless[date], funds, space
            bellman.step_back(*known, losses, edges[date], np.empty(shape), np.empty((7, shape[1])))

        for date in track(range(steps - 1, -1, -1), "Optimal hedge", steps):
            first, last = lattice.active(date)
            cuts = np.linspace(first, last, machine.threads() + 1).astype(int).tolist()
            list(machine.threaded(partial(part, date, self._moves(date)), pairwise(cuts)))
            edges[date, :first], edges[date, last:] = edges[date, first], edges[date, last - 1]
            later, losses = losses, later

        opening = -self._values.riskless[0, 0], self.opening_profit
        loss = bellman.opening_loss(later[lattice.centre], *opening, space, np.empty((2, shape[1])))
        value = -loss if space.aversion else math.sqrt(max(loss + (space.slopes[0] / 2) ** 2, 0))
        origins = np.log(np.maximum(self._before[:, 0], 1e-300))
        in_force = np.maximum(self._dates.in_force, 1e-300)
        dates = np.column_stack([in_force, self._dates.payments.deposit, origins, self._growth])
        grids = lattice.spacing, space.lowest_profit, space.spacing
        nodes = lattice, self._values.funds, self._values.riskless
        return BestHedge(Bands(edges, dates, *grids, self._cost), value, space.aversion, *nodes)
