"""Runs the compiled loop over tiles of scenarios, on all threads."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from alm import machine
from alm.compiler import trace
from alm.compiler.passes import rows_needed
from alm.spec import Array
from alm.with_profits.equations import Equations
from alm.with_profits.kernel.layout import LANES, Request, Runs
from alm.with_profits.kernel.tracing import Compiled, compile_loop
from alm.with_profits.run_off import Policies

_PIECES = 8
_LEAST_PIECE = 200_000  # cohort-years of scenarios: below this, handing work to a thread costs more


class Sums(NamedTuple):
    """Totals over the scenarios. The last axis has `slots`·LANES places, which they fill in turn."""

    figures: Array
    """(runs, figures, places)."""
    slopes: Array
    """(runs, decisions and threshold), over all scenarios."""
    yearly: Array
    """(runs, years, attributes, places); or for slopes in the policies, cohorts' fields in turn."""


@dataclass(frozen=True, eq=False)
class Kernel:
    """The compiled equations of a fund."""

    equations: Equations
    policies: Policies
    _loops: dict[tuple[Request, int], tuple[Any, list[int]]] = field(
        default_factory=dict, init=False
    )

    def compiled(self, request: Request) -> Compiled:
        """The loop for a request."""
        exits = request.shocked or bool(self.policies.expected.leaving.any())
        found: Compiled = trace.kernel(compile_loop, self.equations, LANES, [request, exits])
        return found

    def _loop(self, request: Request, runs: Runs) -> tuple[Any, list[int]]:
        """That loop, and the room that it needs for a state, for its slopes and for scratch."""
        elements = max(len(self.policies.guarantees), int(runs.schedules[0, 0]))
        if (key := (request, elements)) not in self._loops:
            kernel, places = self.compiled(request)
            rows = (rows_needed(places.get(x, ()), elements) for x in ("new", "earlier", "scratch"))
            self._loops[key] = kernel, [LANES * x for x in rows]
        return self._loops[key]

    def run(self, request: Request, tiles: Array, runs: Runs, slots: int = 1) -> Sums:
        """Every run on every tile. How the work is cut up owes nothing to the number of threads."""
        self._loop(request, runs)
        count, years = len(runs.rows), runs.calendars.shape[1]
        elements = len(self.policies.guarantees) + int(runs.schedules[0, 0])
        work = len(tiles) * LANES * count * years * elements
        pieces = min(max(work * (3 if request.blended else 1) // _LEAST_PIECE, 1), _PIECES)
        if pieces == 1:
            return self.run_here(request, tiles, runs, slots)
        if count > 2 * len(tiles) // slots:
            parts = [runs._replace(rows=x) for x in np.array_split(runs.rows, min(pieces, count))]
            found = machine.threaded(lambda x: self.run_here(request, tiles, x, slots), parts)
            return Sums(*map(np.concatenate, zip(*found, strict=True)))
        each = slots * -(-len(tiles) // (pieces * slots))
        some = [tiles[first : first + each] for first in range(0, len(tiles), each)]
        found = machine.threaded(lambda x: self.run_here(request, x, runs, slots), some)
        return Sums._make(map(sum, zip(*found, strict=True)))

    def run_here(self, request: Request, tiles: Array, runs: Runs, slots: int) -> Sums:
        """The same on this thread."""
        kernel, (state, slopes, spare) = self._loop(request, runs)
        count, years = len(runs.rows), runs.calendars.shape[1]
        figures, reverse = len(request.figures), bool(request.blended)
        yearly_rows = len(request.yearly) + len(self.policies.guarantees) * len(request.in_policies)
        sums = trace.aligned(
            count, slots, figures + reverse * (self.equations.decisions + 1), LANES
        )
        yearly = trace.aligned(count, slots, years, yearly_rows, LANES)
        sums[:] = yearly[:] = 0
        tape = trace.aligned(years + 1 if reverse else 2, state)
        if runs.schedules[0, 0]:  # a slot that comes to life multiplies what it finds by zero
            tape[:] = 0
        adjoints = trace.aligned(2, slopes)
        scratch = trace.aligned(spare)
        prices = trace.aligned(years, int(runs.schedules[0, 0]) * LANES)
        kernel(tiles, *runs, self._parameters, prices, tape, adjoints, scratch, sums, yearly)
        return Sums(
            sums[:, :, :figures].swapaxes(1, 2).reshape(count, figures, -1),
            sums[:, :, figures:].sum(axis=(1, 3)),
            np.moveaxis(yearly, 1, 3).reshape(count, years, yearly_rows, slots * LANES),
        )

    @cached_property
    def _parameters(self) -> Array:
        return np.array(list(trace.parameters(self.equations)))
