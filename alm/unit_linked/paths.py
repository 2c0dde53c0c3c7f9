"""Takes a policy through its timetable along paths, in loops that are traced from `movements`.

It holds no equations. A term that a kind of contract never has is traced as a constant, which
strips the loop of all that depends on it.
"""

import math
import threading
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from alm.compiler import trace
from alm.compiler.symbols import Symbol
from alm.scenarios.stream import BLOCK
from alm.spec import Array, Spec
from alm.unit_linked.movements import PolicyState, advance, earn
from alm.unit_linked.timetable import DateTerms, Timetable

Constants = tuple[tuple[str, float], ...]
"""Some of `DateTerms`, each with the value that it is known to have."""


def _zero(*names: str) -> Constants:
    return tuple((name, 0.0) for name in names)


_STEADY_LAPSES = _zero("slope")
_ENDOWMENT = _zero("slope", "monthly", "withdrawal", "ratchet", "fee", "expense", "policy_expenses")
_NO_EXITS = _zero("death_rate", "lapse_rate", "maturing")
_NO_RETURNS = np.zeros(BLOCK)
_scratch = threading.local()


def scratch(name: str, shape: tuple[int, ...]) -> Array:
    """An array of this thread's own, with anything in it. New memory would cost more than its use."""
    size = math.prod(shape)
    if not hasattr(_scratch, name) or len(getattr(_scratch, name)) < size:
        setattr(_scratch, name, np.empty(size))
    return np.asarray(getattr(_scratch, name)[:size].reshape(shape))


def traced_terms(loop: trace.Loop, constants: Constants = ()) -> DateTerms:
    """Symbols for a row of `Timetable.table`, which the loop reads as `terms`."""
    symbols = (loop.scalar("terms", place) for place in range(len(DateTerms._fields)))
    return DateTerms(*symbols)._replace(**dict(constants))


# `states` may have only two dates, which then take turns, and `totals` only one for all.
# The last of `states` holds the opening state.
_SOURCE = """
def kernel(table, no_returns, returns, states, weights, rows, totals, deflators):
    for i in range(len(table)):
        terms, earned = table[i], returns[i - 1] if i else no_returns
        last, now = (i - 1) % states.shape[1], i % states.shape[1]
        {views}
        {step}
"""


def _source(
    _: Spec,
    loop: trace.Loop,
    constants: Constants,
    used: tuple[tuple[int, ...], ...],
    deflated: bool,
) -> str:
    """The loop over dates. `used` has the flows that each of the sums gives any weight to."""
    fund_alone = constants == _ENDOWMENT
    parts = range(1 if fund_alone else len(PolicyState._fields))
    before = [loop.lane(f"old{part}") for part in parts]
    if fund_alone:
        before += [loop.scalar("terms", len(DateTerms._fields) + place) for place in range(2)]
    policy = earn(PolicyState(*before), loop.lane("earned"))

    def step(known: Constants) -> str:
        after, flows = advance(policy, traced_terms(loop, known), trace.Symbolic())
        stores = {loop.cell(f"new{part}"): after[part] for part in parts}
        for row, places in enumerate(used):
            weighted = (loop.scalar("weights", row * len(flows) + x) * flows[x] for x in places)
            if isinstance(amount := sum(weighted), Symbol):
                amount *= loop.lane("deflator") if deflated else 1
                stores[loop.cell(f"total{row}")] = loop.lane(f"total{row}") + amount
        return loop.call(stores)

    body = step(constants)
    if fund_alone:  # on most of its dates nobody leaves, and there is nothing to add up
        exits = " or ".join(f"terms[{DateTerms._fields.index(name)}]" for name, _ in _NO_EXITS)
        body = f"{body} if {exits} else {step(constants + _NO_EXITS)}"
    views = [f"old{part}, new{part} = states[{part}, last], states[{part}, now]" for part in parts]
    views += [f"total{row} = totals[rows[{row}], i % totals.shape[1]]" for row in range(len(used))]
    views += ["deflator = deflators[i]"] * deflated
    return _SOURCE.format(views="; ".join(views), step=body)


def funds_in_force(states: PolicyState, dates: Sequence[int]) -> Array:
    """The funds of those left on some dates, (dates, BLOCK). From its last date on, a policy has none."""
    within = np.minimum(dates, len(states.fund) - 1)
    return np.asarray(states.in_force[within] * states.fund[within])


@cache
def _kernel(constants: Constants, used: tuple[tuple[int, ...], ...], deflated: bool) -> Any:
    return trace.kernel(_source, Spec(), BLOCK, (constants, used, deflated))


class Projector:
    """Follows one timetable along blocks of returns, which are (steps, BLOCK).

    Each row of `weights` sums the flows. For a `plain_endowment`, only the fund differs by path.
    The states that it gives last until this thread's next call.
    """

    def __init__(self, dates: Timetable, weights: Array, plain_endowment: bool = False) -> None:
        self._table, self._weights = dates.table(), weights
        self._opening = np.array([[dates.fund], [dates.payments.guarantee[0]], [1.0]])
        self._scheduled: list[Array] = []
        if plain_endowment:
            self._constants = _ENDOWMENT
            after = np.column_stack([dates.payments.raised_guarantee, dates.in_force])
            self._table = np.hstack([self._table, np.vstack([self._opening[1:].T, after[:-1]])])
            self._opening, self._scheduled = self._opening[:1], [after[:, :1], after[:, 1:]]
        elif dates.terms.slope:
            self._constants = (("monthly", float(dates.terms.monthly)),)
        else:
            self._constants = _STEADY_LAPSES
        self._used = tuple(tuple(np.flatnonzero(row).tolist()) for row in weights)

    def add_flows(self, returns: Array, rows: np.ndarray, totals: Array) -> PolicyState:
        """Add each sum to its row of `totals`, (rows, dates, BLOCK). Gives the state at each date."""
        states = self._run(returns, len(self._table), rows, totals, None)
        return PolicyState(*states, *self._scheduled)

    def present_values(self, returns: Array, deflators: Array) -> Array:
        """Each sum's present value, (sums, BLOCK). `deflators` is (dates, BLOCK)."""
        totals = np.zeros((len(self._weights), 1, BLOCK))
        self._run(returns, 2, np.arange(len(totals)), totals, deflators)
        return totals[:, 0]

    def _run(
        self, returns: Array, kept: int, rows: np.ndarray, totals: Array, deflators: Array | None
    ) -> Array:
        states = scratch("states", (len(self._opening), kept, BLOCK))
        states[:, -1] = self._opening
        kernel = _kernel(self._constants, self._used, deflators is not None)
        sums = self._weights.ravel(), rows, totals
        kernel(self._table, _NO_RETURNS, returns, states, *sums, deflators)
        return states
