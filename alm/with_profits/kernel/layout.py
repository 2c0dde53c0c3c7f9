"""Where the loop finds things: scenarios, states and calendars as flat arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from alm.arithmetic import Value
from alm.compiler.trace import aligned
from alm.scenarios.paths import Paths
from alm.spec import Array
from alm.with_profits.accounts import Calendar, Cohort, Flow, State

LANES = 64
"""So many scenarios make a tile, and go through all the years together."""


class Request(NamedTuple):
    """What is wanted of the loop. Each request is compiled apart, and does no other work."""

    figures: tuple[str, ...]
    """Fields of `Outcomes` and `Values`."""
    blended: tuple[str, ...] = ()
    """Those among them whose blend is differentiated."""
    in_policies: tuple[str, ...] = ()
    """Differentiate in these fields of each `CohortYear`, and not in the decisions."""
    yearly: tuple[str, ...] = ()
    """Attributes of the `State` after each year."""
    smooth: bool = False
    shocked: bool = False
    """Whether to heed `Runs.curves`, `Runs.falls` and any mass lapse."""


class Runs(NamedTuple):
    """Some projections of a fund. The first five arrays hold the parts, each different one once."""

    openings: Array
    calendars: Array
    curves: Array
    """For each year, the multiples of 1 + R and 1 + r, of 1 + B' and of 1 + B."""
    falls: Array
    """The share of its value that each asset loses at once."""
    points: Array
    """The decisions and the CVaR threshold, the scale of wealth, the smoothing, and the blend."""
    rows: np.ndarray
    """For each run, its row of each of those."""
    schedules: Array = np.zeros((1, 1))
    """At book value, `BondMarket.table`. The curves and the falls then go on with each slot's."""


def tiles(paths: Paths) -> Array:
    """Scenarios as (tiles, rows, LANES). The last tile is filled up with copies of the last scenario.

    The rows hold 1 for a real scenario and 0 for a copy; the opening benchmark; and then for each
    year the returns, the risk-free rate and the benchmark.
    """
    assert paths.risk_free is not None
    years, assets, count = paths.returns.shape
    whole, rest = divmod(count, LANES)
    found = aligned(whole + bool(rest), 2 + years * (assets + 2), LANES)

    def fill(rows: Array, values: Array) -> None:
        tiled = values[..., : whole * LANES].reshape(*values.shape[:-1], whole, LANES)
        rows[:whole] = np.moveaxis(tiled, -2, 0)
        if rest:
            rows[-1] = values[
                ..., np.arange(whole * LANES, (whole + 1) * LANES).clip(max=count - 1)
            ]

    yields = np.full((years + 1, count), np.nan) if paths.benchmark is None else paths.benchmark
    by_year = found[:, 2:].reshape(len(found), years, assets + 2, LANES)
    found[:, 0] = np.arange(len(found) * LANES).reshape(-1, LANES) < count
    fill(found[:, 1], yields[0])
    fill(by_year[:, :, :assets], paths.returns)
    fill(by_year[:, :, -2], paths.risk_free)
    fill(by_year[:, :, -1], yields[1:])
    return found


def opening_rows(state: State, cohorts: int, slots: int = 0) -> Array:
    """A row for each state, if the accounts are arrays: A, E, the weights held, and the cohorts.

    With a ledger, its amounts come before the cohorts, and its flows by slot after them.
    """
    (assets, equity, in_force), ledger = state.position, state.ledger
    own = (x for number in range(cohorts) for x in in_force.get(number, Cohort(0, 0, 0)))
    booked, held = (flat(ledger._replace(flows=())), ledger.flows) if ledger else ([], ())
    flows = (x for slot in range(slots) for each in held for x in each.get(slot, Flow(0, 0)))
    return np.column_stack(
        np.broadcast_arrays(assets, equity, *state.held, *booked, *own, *flows)
    ).astype(float)


def flat(node: Any) -> list[Value]:
    """The values in a state, in order."""
    if isinstance(node, tuple | dict):
        return [
            x for part in (node.values() if isinstance(node, dict) else node) for x in flat(part)
        ]
    return [] if node is None else [node]


def calendar_rows(calendars: Sequence[Calendar], run_offs: Array) -> Array:
    """For each run-off and year: the fund's fields, the number of cohorts, and each one's fields."""
    count, years, cohorts, _ = run_offs.shape
    shared = np.tile([(*calendar[:-1], cohorts) for calendar in calendars], (count, 1, 1))
    return np.concatenate([shared, run_offs.reshape(count, years, -1)], axis=-1)
