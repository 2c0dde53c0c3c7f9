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
from alm.scenarios.set import BLOCK, Stream
from alm.spec import Array
from alm.unit_linked.account import Account, Date, Market, advance
from alm.unit_linked.contract import Schedule
from alm.unit_linked.exposure import Exposure, Follower, Setting
from alm.unit_linked.hedging_result import Tally

Policies = Sequence[tuple[Schedule, float]]

_POINTS_AT_ONCE = 10
_WAVE_BYTES = 100_000_000


def _returns(stream: Stream, asset: int, index: int, out: Array) -> int:
    """Fill `out` with a block's returns, after a row of zeros. Gives the number of real paths."""
    returns = stream.block(index).returns[:, asset]
    width = int(returns.shape[1])
    out[0], out[1:, :width], out[1:, width:] = 0.0, returns, 0.0
    return width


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
            scratch.rows = np.empty((3 + len(setting.rows), schedule.steps + 1, BLOCK))
        returns, funds, totals = scratch.rows[0], scratch.rows[1], scratch.rows[2:]
        width = _returns(stream, asset, index, returns)
        totals[:] = 0.0
        exposure.add_to(totals, returns, funds)
        exercised[index * BLOCK : (index + 1) * BLOCK] = funds[-1, :width] < schedule.guarantee[-1]
        return _keep(tally, stream, index, follower.follow(returns, totals))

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
        returns = np.empty((len(wave), *shape[1:]))
        for index, out in zip(wave, returns, strict=True):
            _returns(stream, asset, index, out)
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
    blocks, dates, _ = returns.shape
    totals = np.zeros((blocks, 1 + len(setting.rows), dates, BLOCK))
    alone, flows = np.zeros((blocks, len(setting.strategies), 3, BLOCK)), np.zeros((3, dates))
    for schedule, count in policies:
        exposure = Exposure(schedule, count, setting)
        follower, own_dates = Follower(setting, exposure.flows), schedule.steps + 1
        flows[:, :own_dates] += exposure.flows
        interest = math.exp(setting.basis.rate * (dates - own_dates) / setting.steps_per_year)
        own, funds = np.empty((totals.shape[1], own_dates, BLOCK)), np.empty((own_dates, BLOCK))
        for at in range(blocks):
            own[:] = 0.0
            exposure.add_to(own, returns[at], funds)
            totals[at, :, :own_dates] += own
            alone[at] += follower.follow(returns[at], own) * np.array([[interest], [1], [1]])
    return totals, alone, flows


def ledger(
    policies: Policies, stream: Stream, asset: int, setting: Setting, path: int
) -> pd.DataFrame:
    """Every date of one path, for each strategy, from the same equations run on plain numbers."""
    index, lane = divmod(path, BLOCK)
    returns, funds, total_fund = np.zeros((3, stream.steps + 1, BLOCK))
    totals = np.zeros((1 + len(setting.rows), stream.steps + 1, BLOCK))
    flows = np.zeros((3, stream.steps + 1))
    _returns(stream, asset, index, returns)
    for schedule, count in policies:
        exposure, funds[:] = Exposure(schedule, count, setting), 0.0
        exposure.add_to(totals, returns, funds)
        total_fund += count * funds
        flows[:, : schedule.steps + 1] += exposure.flows
    rows = []
    for strategy in setting.strategies:
        target, gamma = (
            totals[1 + setting.rows.index(row), :, lane] for row in setting.needs(strategy)
        )
        account = Account(0.0, 0.0, 0.0, 0.0, 0.0)
        for step, date in enumerate(map(Date._make, setting.dates(flows, strategy))):
            gammas = gamma[step] * strategy.needs_gamma
            market = Market(returns[step, lane], totals[0, step, lane], target[step], gammas)
            last, account = (
                account,
                advance(strategy, account, market, date, setting.convention, EXACT),
            )
            figures = {
                "time": step / stream.steps_per_year,
                "return": market.returns,
                "fund": total_fund[step, lane],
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
                {"strategy": strategy._label, "step": step}
                | {name: float(value) for name, value in figures.items()}
                | {"revised": bool(account.revisions > last.revisions)}
            )
    return pd.DataFrame(rows)
