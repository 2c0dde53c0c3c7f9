"""Runs strategies over paths, block by block, so that memory grows only by the profits kept."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from alm import machine
from alm.arithmetic import EXACT
from alm.errors import SolverError
from alm.estimates import batch_totals
from alm.progress import track
from alm.scenarios.stream import BLOCK, Stream
from alm.spec import Array
from alm.unit_linked.hedging.account import DATED, Account, Moment, advance, before_trading
from alm.unit_linked.hedging.exposure import Exposure
from alm.unit_linked.hedging.follower import Follower, bands_of
from alm.unit_linked.hedging.result import Tally
from alm.unit_linked.hedging.setting import Block, Known, Setting
from alm.unit_linked.hedging.strategies import label
from alm.unit_linked.policy import Policy

_POINTS_AT_ONCE = 10
_WAVE_BYTES = 100_000_000


def exposure_of(policy: Policy, setting: Setting) -> Any:
    """What a policy asks of its hedger: an `Exposure`, or beyond the papers a `GuaranteeExposure`."""
    if setting.papers:
        return Exposure(policy, setting)
    from alm.unit_linked.hedging.guarantees import GuaranteeExposure

    return GuaranteeExposure(policy, setting)


def _new_tally(stream: Stream, setting: Setting) -> Tally:
    profits = np.empty((len(setting.strategies), stream.count))
    if setting.cash_by_path:
        return Tally(profits, np.empty(stream.count))
    return Tally(profits, setting.deflators(Block(np.empty((stream.steps, 0)), None))[-1])


def check_finite(values: Array, index: int) -> None:
    """Refuse a block's results, (strategies, paths), if a rule has made nonsense of one."""
    if not np.isfinite(values).all():
        path = index * BLOCK + np.argwhere(~np.isfinite(values))[0, 1] + 1
        raise SolverError(f"A strategy's profit is not finite on path {path}.")


def _keep(tally: Tally, stream: Stream, index: int, block: Block, finals: Array) -> Array:
    """Store a block's profits. Gives its batch totals of costs, revisions and their squares."""
    places = slice(index * BLOCK, min((index + 1) * BLOCK, stream.count))
    cash, costs, revisions = finals[..., : places.stop - places.start].swapaxes(0, 1)
    check_finite(cash, index)
    tally.profits[:, places] = cash
    if block.interest is not None:
        tally.deflators[places] = 1 / block.interest[:, : cash.shape[1]].prod(axis=0)
    return batch_totals(np.stack([costs, revisions, revisions**2]), stream.sampling)


def simulate_contract(stream: Stream, setting: Setting) -> Tally:
    """One policy. Each block goes from its random numbers to its profits while still in cache."""
    exposure = exposure_of(setting.policies[0], setting)
    follower, tally = Follower(setting, exposure.known), _new_tally(stream, setting)
    exercised, scratch = np.empty(stream.count, dtype=bool), threading.local()
    if not setting.policies[0].contract.for_life:
        tally.exercised = exercised

    def run(index: int) -> Array:
        if not hasattr(scratch, "rows"):
            scratch.rows = exposure.blank()
        block, short = setting.block(stream, index), exercised[index * BLOCK :][:BLOCK]
        short[:] = exposure.fill(scratch.rows, block.returns)[: len(short)]
        return _keep(tally, stream, index, block, follower.follow(block, scratch.rows[1:])[0])

    blocks = machine.threaded(run, range(stream.blocks))
    tally.batches = sum(track(blocks, "Hedging", stream.blocks))
    return tally


def waves(stream: Stream, setting: Setting) -> Iterator[dict[int, Block]]:
    """The blocks by number, as many at a time as leave room for a book's rows on them.

    The points' tables of deltas would not all fit in memory. So each is made, used on a whole wave
    of paths, and dropped.
    """
    size = max(_WAVE_BYTES // (8 * len(setting.rows) * (stream.steps + 1) * BLOCK), 1)
    for first in range(0, stream.blocks, size):
        indices = range(first, min(first + size, stream.blocks))
        blocks = machine.threaded(partial(setting.block, stream), indices)
        yield dict(zip(indices, blocks, strict=True))


def summed(
    work: Callable[[Sequence[Policy]], Sequence[Array]], setting: Setting
) -> Sequence[Array]:
    """The sums of the arrays that some work gives for each group of the book's policies."""
    policies = setting.policies
    size = max(_POINTS_AT_ONCE, math.ceil(len(policies) / 200))
    groups = [policies[i : i + size] for i in range(0, len(policies), size)]
    # A premium that is found by simulation wants the threads for itself.
    simulates = not setting.for_fee and any(policy.has_two_states for policy in policies)
    parts = track(
        (map if simulates else machine.threaded)(work, groups), "Model points", len(groups)
    )
    sums = next(parts)
    for part in parts:
        for total, more in zip(sums, part, strict=True):
            total += more
    return sums


def simulate_book(stream: Stream, setting: Setting) -> Tally:
    """A book hedged as one, and beside it the sum of its model points, each hedged alone."""
    netted, apart = _new_tally(stream, setting), _new_tally(stream, setting)
    netted.apart = apart
    for wave in waves(stream, setting):
        totals, alone, known = summed(partial(_run_points, [*wave.values()], setting), setting)
        follower = Follower(setting, Known(*known))
        for at, (index, block) in enumerate(wave.items()):
            finals = follower.follow(block, totals[at])[0]
            netted.batches += _keep(netted, stream, index, block, finals)
            apart.batches += _keep(apart, stream, index, block, alone[at])
    return netted


def _run_points(
    blocks: Sequence[Block], setting: Setting, policies: Sequence[Policy]
) -> tuple[Array, Array, Array]:
    """For some model points: their total exposure, their results if hedged alone, and what is known."""
    dates = len(blocks[0].returns) + 1
    totals = np.zeros((len(blocks), len(setting.rows), dates, BLOCK))
    alone = np.zeros((len(blocks), len(setting.strategies), 3, BLOCK))
    known, deflators = np.zeros((len(Known._fields), dates)), list(map(setting.deflators, blocks))
    for policy in policies:
        exposure = exposure_of(policy, setting)
        follower, own_dates = Follower(setting, exposure.known), exposure.steps + 1
        known[:, :own_dates] += exposure.known
        own = exposure.blank()
        for at, block in enumerate(blocks):
            exposure.fill(own, block.returns)
            totals[at, :, :own_dates] += own[1:]
            finals = follower.follow(block, own[1:])[0]
            finals[:, 0] *= deflators[at][own_dates - 1] / deflators[at][-1]
            alone[at] += finals
    return totals, alone, known


def ledger(stream: Stream, setting: Setting, path: int) -> pd.DataFrame:
    """Every date of one path, for each strategy, from the same equations run on plain numbers."""
    index, lane = divmod(path, BLOCK)
    block, fund = setting.block(stream, index), np.zeros(stream.steps + 1)
    totals, known = (np.zeros((len(x), len(fund))) for x in (setting.rows, Known._fields))
    for policy in setting.policies:
        exposure = exposure_of(policy, setting)
        exposure.fill(own := exposure.blank(), block.returns)
        dates = exposure.steps + 1
        fund[:dates] += policy.count * own[0, :, lane]
        totals[:, :dates] += own[1:, :, lane]
        known[:, :dates] += exposure.known
    market = {"returns": np.append(0.0, block.returns[:, lane]), "benefit": totals[0]}
    if block.interest is not None:
        market["interest"] = np.append(1.0, block.interest[:, lane])
    rows = []
    for strategy, needs in zip(setting.strategies, setting.needs, strict=True):
        series = dict(zip(DATED, setting.dates(Known(*known), strategy).T, strict=True)) | market
        series |= {name: totals[setting.rows.index(row)] for name, row in needs.items()}
        account, bands = Account(0.0, 0.0, 0.0, 0.0, 0.0), bands_of(strategy, setting)
        for step in range(len(fund)):
            last, now = account, Moment(**{name: values[step] for name, values in series.items()})
            steered = now if bands is None else _steered(bands, step, last, now)
            account = advance(strategy, last, steered, setting.convention, EXACT)
            figures = {
                "time": step / stream.steps_per_year,
                "return": now.returns,
                "fund": fund[step],
                **({"fees": now.fees} if setting.for_fee else {"premium": now.premium}),
                "benefit": now.benefit,
                "target": now.target if "target" in needs else math.nan,
                "trade": account.holding - last.holding * (1 + now.returns),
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


def _steered(bands: Any, step: int, account: Account, now: Moment) -> Moment:
    """A date whose target is the holding that an optimal hedge calls for."""
    from alm.unit_linked.hedging.optimal.bellman import steer

    held, _, profit = before_trading(account, now, EXACT)
    wanted = np.zeros(1)
    steer(bands, step, *np.array([[now.fund], [now.target], [held], [profit]]), wanted)
    return now._replace(target=wanted[0])
