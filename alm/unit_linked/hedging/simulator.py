"""Runs strategies over paths, block by block, so that memory grows only by the profits kept."""

import math
import threading
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from alm import machine
from alm.arithmetic import EXACT
from alm.errors import SolverError
from alm.estimates import batch_totals
from alm.progress import track
from alm.scenarios.stream import BLOCK, Stream
from alm.spec import Array
from alm.unit_linked.contract import Schedule
from alm.unit_linked.hedging.account import Account, Date, Market, advance
from alm.unit_linked.hedging.exposure import FLOWS, Exposure, Follower, Setting
from alm.unit_linked.hedging.result import Tally
from alm.unit_linked.hedging.strategies import label

Policies = Sequence[tuple[Schedule, float]]

_POINTS_AT_ONCE = 10
_WAVE_BYTES = 100_000_000


def _returns(stream: Stream, asset: int, index: int) -> Array:
    """A block's returns as the loops need them, (steps, BLOCK), with any spare paths at zero."""
    returns = stream.block(index).returns[:, asset]
    if returns.shape[1] < BLOCK:
        returns = np.pad(returns, ((0, 0), (0, BLOCK - returns.shape[1])))
    return np.require(returns, float, ["C_CONTIGUOUS", "WRITEABLE"])


def _new_tally(stream: Stream, setting: Setting) -> Tally:
    return Tally(np.empty((len(setting.strategies), stream.count)))


def _keep(tally: Tally, stream: Stream, index: int, finals: Array) -> Array:
    """Store a block's profits. Gives its batch totals of costs, revisions and their squares."""
    paths = tally.profits[:, index * BLOCK : (index + 1) * BLOCK]
    cash, costs, revisions = finals[..., : paths.shape[1]].swapaxes(0, 1)
    if not np.isfinite(cash).all():
        path = index * BLOCK + np.argwhere(~np.isfinite(cash))[0, 1] + 1
        raise SolverError(f"A strategy's profit is not finite on path {path}.")
    paths[:] = cash
    return batch_totals(np.stack([costs, revisions, revisions**2]), stream.sampling)


def simulate_contract(schedule: Schedule, stream: Stream, asset: int, setting: Setting) -> Tally:
    """One policy. Each block goes from its random numbers to its profits while still in cache."""
    exposure = Exposure(schedule, 1.0, setting)
    follower, tally = Follower(setting, exposure.flows), _new_tally(stream, setting)
    tally.exercised = exercised = np.empty(stream.count, dtype=bool)
    scratch = threading.local()

    def run(index: int) -> Array:
        if not hasattr(scratch, "rows"):
            scratch.rows = exposure.blank()
        returns, below = _returns(stream, asset, index), exercised[index * BLOCK :][:BLOCK]
        exposure.fill(scratch.rows, returns)
        below[:] = scratch.rows[0, -1, : len(below)] < schedule.guarantee[-1]
        return _keep(tally, stream, index, follower.follow(returns, scratch.rows[1:]))

    blocks = machine.threaded(run, range(stream.blocks))
    tally.batches = sum(track(blocks, "Hedging", stream.blocks))
    return tally


def simulate_book(policies: Policies, stream: Stream, asset: int, setting: Setting) -> Tally:
    """A book hedged as one, and beside it the sum of its model points, each hedged alone.

    The points' tables of deltas would not all fit in memory. So each is made, used on a whole wave
    of paths, and dropped.
    """
    netted, apart = _new_tally(stream, setting), _new_tally(stream, setting)
    netted.apart = apart
    shape = (1 + len(setting.rows), stream.steps + 1, BLOCK)
    wave_blocks = max(_WAVE_BYTES // (8 * math.prod(shape)), 1)
    groups = [policies[i : i + _POINTS_AT_ONCE] for i in range(0, len(policies), _POINTS_AT_ONCE)]
    for first in range(0, stream.blocks, wave_blocks):
        wave = range(first, min(first + wave_blocks, stream.blocks))
        returns = np.array([_returns(stream, asset, index) for index in wave])
        work = machine.threaded(partial(_run_points, returns, setting), groups)
        parts = track(work, "Model points", len(groups))
        totals, alone, flows = next(parts)
        for more_totals, more_alone, more_flows in parts:
            totals += more_totals
            alone += more_alone
            flows += more_flows
        follower = Follower(setting, flows)
        for at, index in enumerate(wave):
            netted.batches += _keep(netted, stream, index, follower.follow(returns[at], totals[at]))
            apart.batches += _keep(apart, stream, index, alone[at])
    return netted


def _run_points(returns: Array, setting: Setting, policies: Policies) -> tuple[Array, Array, Array]:
    """For some model points: their total exposure, their results if hedged alone, their flows."""
    blocks, dates = len(returns), returns.shape[1] + 1
    totals = np.zeros((blocks, 1 + len(setting.rows), dates, BLOCK))
    alone, flows = np.zeros((blocks, len(setting.strategies), 3, BLOCK)), np.zeros((FLOWS, dates))
    for schedule, count in policies:
        exposure = Exposure(schedule, count, setting)
        follower, own_dates = Follower(setting, exposure.flows), schedule.steps + 1
        flows[:, :own_dates] += exposure.flows
        interest = math.exp(setting.basis.rate * (dates - own_dates) / setting.steps_per_year)
        own = exposure.blank()
        for at in range(blocks):
            exposure.fill(own, returns[at])
            totals[at, :, :own_dates] += own[1:]
            alone[at] += follower.follow(returns[at], own[1:]) * np.array([[interest], [1], [1]])
    return totals, alone, flows


def ledger(
    policies: Policies, stream: Stream, asset: int, setting: Setting, path: int
) -> pd.DataFrame:
    """Every date of one path, for each strategy, from the same equations run on plain numbers."""
    index, lane = divmod(path, BLOCK)
    returns = _returns(stream, asset, index)
    earned, fund = np.append(0.0, returns[:, lane]), np.zeros(stream.steps + 1)
    totals, flows = np.zeros((1 + len(setting.rows), len(fund))), np.zeros((FLOWS, len(fund)))
    for schedule, count in policies:
        exposure, dates = Exposure(schedule, count, setting), schedule.steps + 1
        exposure.fill(own := exposure.blank(), returns)
        fund[:dates] += count * own[0, :, lane]
        totals[:, :dates] += own[1:, :, lane]
        flows[:, :dates] += exposure.flows
    rows = []
    for strategy, needs in zip(setting.strategies, setting.needs, strict=True):
        series = dict.fromkeys(Market._fields, np.zeros(len(fund)))
        series |= {"returns": earned, "benefit": totals[0]}
        series |= {name: totals[1 + setting.rows.index(row)] for name, row in needs.items()}
        account = Account(0.0, 0.0, 0.0, 0.0, 0.0)
        for step, date in enumerate(map(Date._make, setting.dates(flows, strategy))):
            last, market = account, Market(*(values[step] for values in series.values()))
            account = advance(strategy, last, market, date, setting.convention, EXACT)
            figures = {
                "time": step / stream.steps_per_year,
                "return": market.returns,
                "fund": fund[step],
                "premium": date.premium,
                "benefit": market.benefit,
                "target": market.target,
                "trade": account.holding - last.holding * (1 + market.returns),
                "cost": account.costs - last.costs,
                "holding": account.holding,
                "cash": account.cash,
                "wealth": account.holding + account.cash,
            }
            rows.append(
                {"strategy": label(strategy), "step": step}
                | {name: float(value) for name, value in figures.items()}
                | {"revised": bool(account.revisions > last.revisions)}
            )
    return pd.DataFrame(rows)
