"""Follows every strategy through the dates of a block of paths."""

import numpy as np

from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.hedging import loops
from alm.unit_linked.hedging.account import Account
from alm.unit_linked.hedging.setting import Block, Known, Setting

_NO_DATES = np.empty(0, dtype=np.int64)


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
            self._runs.append((loop, parameters, setting.dates(known, strategy), rows))

    def follow(self, block: Block, totals: Array) -> tuple[Array, Array]:
        """Each strategy's final cash, costs and revisions, and its wealth on the noted dates.

        They are (strategies, 3, BLOCK) and (strategies, dates, BLOCK).
        """
        count, market = len(self._runs), [part for part in block if part is not None]
        accounts = np.empty((count, BLOCK // loops.TILE, len(Account._fields) * loops.TILE))
        wealth = np.empty((count, self._noted, BLOCK))
        for place, (loop, parameters, dates, rows) in enumerate(self._runs):
            lanes = *market, *(totals[row] for row in rows)
            loop(*lanes, dates, parameters, accounts[place], self._slots, wealth[place])
        tiles = accounts.reshape(*accounts.shape[:2], -1, loops.TILE)[:, :, 1:4]
        return tiles.swapaxes(1, 2).reshape(count, 3, BLOCK), wealth
