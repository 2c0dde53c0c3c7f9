"""Follows every strategy's account through the dates of a block of paths, in compiled loops."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from alm.compiler import trace
from alm.compiler.jit import digest_of
from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.hedging.account import DATED, Account, DateInputs, advance, before_trading
from alm.unit_linked.hedging.hedge_setup import Block, HedgeSetup, Scheduled
from alm.unit_linked.hedging.optimal_rule import Optimal
from alm.unit_linked.hedging.strategies import Delta, Leland, Strategy

TILE = 256
"""So many paths' accounts fit in the fastest cache, and are taken through all dates together."""

# Nothing is held before the first date, so any return and interest serve for it.
_SOURCE = """
def kernel({arguments}, dates, parameters, accounts, slots, wealth{guide}):
    accounts[:] = 0.0
    for tile in range(len(accounts)):
        account, first = accounts[tile], tile * {tile}
        for i in range(len(dates)):
            date, before = dates[i], max(i - 1, 0)
            {rows}
            {step}
            if slots[i] >= 0:
                for j in range({tile}):
                    wealth[slots[i], first + j] = account[j] + account[{tile} + j]
"""


_STEERING = """{standing}
            steer(bands, i, fund, target, state[:{tile}], state[{tile} : 2 * {tile}], wanted)
            """


def _source(
    strategy: Strategy, loop: trace.Loop, convention: str | None, lanes: tuple[str, ...]
) -> str:
    old = Account(*(loop.lane("account", row) for row in range(len(Account._fields))))
    dated = {name: loop.scalar("date", place) for place, name in enumerate(DATED)}
    date = DateInputs(**dated | {name: loop.lane(name) for name in lanes})
    header = steering = ""
    if steered := isinstance(strategy, Optimal):
        from alm.unit_linked.hedging.optimal import bellman

        held, _, profit = before_trading(old, date, trace.Symbolic())
        standing = loop.call({loop.cell("state", 0): held, loop.cell("state", 1): profit})
        steering = _STEERING.format(standing=standing, tile=TILE)
        header = f"from {bellman.__name__} import steer  # {digest_of(bellman)}\n"
        date = date._replace(target=loop.lane("wanted"))
    new = advance(strategy, old, date, convention, trace.Symbolic())
    stores = {loop.cell("account", row): x for row, x in enumerate(new) if x is not old[row]}
    rows = (f"{x} = all_{x}[{'before' if x in Block._fields else 'i'}][first:]" for x in lanes)
    return header + _SOURCE.format(
        arguments=", ".join(f"all_{name}" for name in lanes),
        rows="; ".join(rows),
        step=steering + loop.call(stores),
        guide=", bands, state, wanted" if steered else "",
        tile=TILE,
    )


def _account_loop(
    strategy: Strategy, setup: HedgeSetup, lanes: tuple[str, ...]
) -> tuple[Any, Array]:
    """The loop that follows a strategy through all dates, and the parameters to pass to it.

    It takes an array by date and path for each of the fields of `DateInputs` in `lanes`.
    """
    bare = strategy.model_copy(update={"name": None, "tune": {}})
    if isinstance(bare, Delta) and type(bare) in (Delta, Leland):  # all these can share one loop
        bare = Delta(months=12 * bare.interval(setup.steps_per_year) / setup.steps_per_year)
    loop = trace.kernel(_source, bare, TILE, [setup.convention, lanes])
    return loop, np.array(list(trace.parameters(bare)))


def bands_of(strategy: Strategy, setup: HedgeSetup) -> Any:
    """The `Bands` that steer an optimal hedge. Other strategies need nothing."""
    if not isinstance(strategy, Optimal):
        return None
    from alm.unit_linked.hedging.optimal.program import solve

    return solve(strategy, setup).bands


class AccountLoops:
    """The compiled loops for some policies. They note each account's wealth on the dates `noted`."""

    def __init__(self, setup: HedgeSetup, scheduled: Scheduled, noted: Sequence[int] = ()) -> None:
        self._slots = np.full(len(scheduled.premium), -1, dtype=np.int64)
        self._slots[list(noted)], self._noted = np.arange(len(noted)), len(noted)
        self._runs = []
        for strategy, needs in zip(setup.strategies, setup.needs, strict=True):
            market = Block._fields if setup.cash_by_path else Block._fields[:1]
            lanes = (*market, "benefit", *needs)
            loop, parameters = _account_loop(strategy, setup, lanes)
            rows = [0, *map(setup.rows.index, needs.values())]
            dates = setup.dates(scheduled, strategy)
            self._runs.append((loop, parameters, dates, rows, bands_of(strategy, setup)))

    def follow(self, block: Block, totals: Array) -> tuple[Array, Array]:
        """Each strategy's final cash, costs and revisions, and its wealth on the noted dates.

        They are (strategies, 3, BLOCK) and (strategies, dates, BLOCK).
        """
        count, market = len(self._runs), [part for part in block if part is not None]
        accounts = trace.aligned(count, BLOCK // TILE, len(Account._fields) * TILE)
        wealth = np.empty((count, self._noted, BLOCK))
        for place, (loop, parameters, dates, rows, bands) in enumerate(self._runs):
            lanes = *market, *(totals[row] for row in rows)
            guide = () if bands is None else (bands, np.zeros(2 * TILE), np.zeros(TILE))
            loop(*lanes, dates, parameters, accounts[place], self._slots, wealth[place], *guide)
        tiles = accounts.reshape(*accounts.shape[:2], -1, TILE)[:, :, 1:4]
        return tiles.swapaxes(1, 2).reshape(count, 3, BLOCK), wealth
