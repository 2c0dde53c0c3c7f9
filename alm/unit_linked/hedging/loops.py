"""The simulator's compiled loops over a block of paths."""

import math
from typing import Any, NamedTuple

import numpy as np

from alm.compiler import trace
from alm.compiler.jit import digest_of, jit
from alm.compiler.vector import from_bits, to_bits
from alm.scenarios.stream import BLOCK
from alm.spec import Array
from alm.unit_linked.hedging.account import DATED, Account, Moment, advance, before_trading
from alm.unit_linked.hedging.optimal.rule import Optimal
from alm.unit_linked.hedging.setting import Block
from alm.unit_linked.hedging.strategies import Strategy


class Nodes(NamedTuple):
    """Fund values whose floats are zero after their leading bits.

    They are nearly even in the log, and a fund's place among them is read from its own leading
    bits, with no logarithm.
    """

    shift: int
    first: int
    size: int

    @classmethod
    def spanning(cls, low: float, high: float, spacing: float) -> "Nodes":
        """Nodes between two logs of the fund, about `spacing` apart at most."""
        shift = 52 - min(max(math.ceil(-math.log2(max(spacing, 1e-9))), 5), 10)
        first, last = (np.exp([low, high]).view(np.int64) >> shift).tolist()
        return cls(shift, first, last - first + 2)

    @property
    def funds(self) -> Array:
        """The fund at each node."""
        return (np.arange(self.first, self.first + self.size) << self.shift).view(np.float64)


@jit
def grow(
    returns: Array, opening: float, kept: float, terms: Array, funds: Array, benefits: Array
) -> None:
    """Fill `funds` with a policy's fund after each date's payment, and `benefits` on their dates.

    `terms` has a row for each date: the deposit, the guarantee, the claims and the withdrawals.
    """
    for j in range(BLOCK):
        funds[0, j] = opening + terms[0, 0]
    for date in range(1, len(terms)):
        deposit, guarantee, claims, withdrawals = terms[date]
        last, fund, earned, paid = funds[date - 1], funds[date], returns[date - 1], benefits[date]
        for j in range(BLOCK):
            fund[j] = last[j] * (1 + earned[j]) * kept + deposit
        if claims or withdrawals:
            for j in range(BLOCK):
                value = fund[j] - deposit
                paid[j] = claims * max(value, guarantee) + withdrawals * value


@jit
def look_up(table: Array, shift: int, first: int, funds: Array, totals: Array) -> None:
    """Fill `totals` with each fund times that date's row of the table, interpolated at the fund."""
    lowest = from_bits(first << shift)
    highest = from_bits(((first + table.shape[1] - 1) << shift) - 1)
    one = to_bits(1.0)
    for date in range(len(table)):
        row, fund, total = table[date], funds[date], totals[date]
        for j in range(BLOCK):
            bits = to_bits(min(max(fund[j], lowest), highest))
            node = np.uint64((bits >> shift) - first)
            part = from_bits(one | ((bits << (52 - shift)) & (2**52 - 1))) - 1
            low = row[node]
            total[j] = fund[j] * (low + part * (row[node + np.uint64(1)] - low))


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
    date = Moment(**dated | {name: loop.lane(name) for name in lanes})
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


def account_loop(
    strategy: Strategy, convention: str | None, lanes: tuple[str, ...]
) -> tuple[Any, Array]:
    """The loop that follows a strategy through all dates, and the parameters to pass to it.

    It takes an array by date and path for each of the fields of `Moment` in `lanes`.
    """
    bare = strategy.model_copy(update={"name": None, "tune": {}})
    loop = trace.kernel(_source, bare, TILE, [convention, lanes])
    return loop, np.array(list(trace.parameters(bare)))
