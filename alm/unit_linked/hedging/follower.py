"""Follows every strategy through the dates of a block of paths."""

from typing import TYPE_CHECKING

import numpy as np

from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.hedging import loops
from alm.unit_linked.hedging.account import Account
from alm.unit_linked.hedging.loops import TILE
from alm.unit_linked.hedging.optimal.rule import Optimal
from alm.unit_linked.hedging.setting import Block, Known, Setting
from alm.unit_linked.hedging.strategies import Strategy

if TYPE_CHECKING:
    from alm.unit_linked.hedging.optimal.bellman import Bands

_NO_DATES = np.empty(0, dtype=np.int64)


def bands_of(strategy: Strategy, setting: Setting) -> "Bands | None":
    """What steers an optimal hedge. Other strategies need nothing."""
    if not isinstance(strategy, Optimal):
        return None
    from alm.unit_linked.hedging.optimal.program import solve

    return solve(strategy, setting).bands


class Follower:
    """The compiled loops for some policies. They note each account's wealth on the dates `noted`."""

    def __init__(self, setting: Setting, known: Known, noted: np.ndarray = _NO_DATES) -> None:
        self._slots = np.full(len(known.premium), -1, dtype=np.int64)
        self._slots[noted], self._noted = np.arange(len(noted)), len(noted)
        self._runs = []
        for strategy, needs in zip(setting.strategies, setting.needs, strict=True):
            market = Block._fields if setting.cash_by_path else Block._fields[:1]
            lanes = (*market, "benefit", *needs)
            loop, parameters = loops.account_loop(strategy, setting.convention, lanes)
            rows = [0, *map(setting.rows.index, needs.values())]
            dates = setting.dates(known, strategy)
            self._runs.append((loop, parameters, dates, rows, bands_of(strategy, setting)))

    def follow(self, block: Block, totals: Array) -> tuple[Array, Array]:
        """Each strategy's final cash, costs and revisions, and its wealth on the noted dates.

        They are (strategies, 3, BLOCK) and (strategies, dates, BLOCK).
        """
        count, market = len(self._runs), [part for part in block if part is not None]
        accounts = np.empty((count, BLOCK // TILE, len(Account._fields) * TILE))
        wealth = np.empty((count, self._noted, BLOCK))
        for place, (loop, parameters, dates, rows, bands) in enumerate(self._runs):
            lanes = *market, *(totals[row] for row in rows)
            guide = () if bands is None else (bands, np.zeros(2 * TILE), np.zeros(TILE))
            loop(*lanes, dates, parameters, accounts[place], self._slots, wealth[place], *guide)
        tiles = accounts.reshape(*accounts.shape[:2], -1, TILE)[:, :, 1:4]
        return tiles.swapaxes(1, 2).reshape(count, 3, BLOCK), wealth
