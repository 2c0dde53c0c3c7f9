"""Present values of a fund, from the compiled loop: in any states, and under many shocks at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alm import machine
from alm.arithmetic import Value, with_slopes
from alm.errors import SolverError
from alm.estimates import BATCHES, Estimate, Estimator, batch_totals, combined
from alm.progress import track
from alm.scenarios.set import paths_of
from alm.spec import Array
from alm.with_profits.accounts import Calendar, CohortYear, State
from alm.with_profits.bond_market import BondMarket
from alm.with_profits.equations import Values
from alm.with_profits.kernel import layout
from alm.with_profits.kernel.layout import LANES, Request, Runs
from alm.with_profits.kernel.running import Kernel, Sums
from alm.with_profits.projection import Model
from alm.with_profits.run_off import Policies
from alm.with_profits.valuation.adverse import Slopes
from alm.with_profits.valuation.scenarios import Promised, ValuationScenarios
from alm.with_profits.valuation.start import Shock

PARTS = ("shareholders", "guaranteed", "bonuses")
"""The `Values` that the standard formula needs."""

SAMPLE = 512
"""So many scenarios steer the search for a mix."""

_IN_FULL = Request(
    Values._fields,
    yearly=("net_outgo", "pv_guaranteed", "pv_premiums", "position.guaranteed", "cash"),
    shocked=True,
)
_IN_POLICIES = Request(PARTS[:1], PARTS[:1], Slopes._fields, shocked=True)


def discretionary_benefits(best_estimate: Value, guaranteed: Value, bonuses: Value) -> Value:
    """The best estimate less the guaranteed benefits.

    The value of the `bonuses` is the same thing, measured directly and with more noise. It bounds the
    difference, so that noise gives no discretionary benefits to a fund that shares no profits.
    """
    return np.maximum(np.minimum(best_estimate - guaranteed, 2 * bonuses), 0)


def estimated_benefits(*inputs: Estimate) -> Estimate:
    """`discretionary_benefits`, with its standard error."""
    _, values, slopes = with_slopes(
        lambda *x: {"": discretionary_benefits(*x)[0]}, *(np.array([[x.value]]) for x in inputs)
    )
    return combined(values[:, 0], slopes[..., 0], inputs)[0]


class Revalued(NamedTuple):
    """The `PARTS` of some runs, for each unit of opening liability."""

    means: Array
    """(parts, runs)."""
    totals: Array
    """Summed over the scenarios of each batch, (parts, runs, batches)."""
    gradients: Array
    """Those of one part's means, (runs, decisions), if they were asked for."""
    promised: Sequence[Promised]


class Simulated(NamedTuple):
    """One valuation in detail."""

    values: Values
    """By scenario."""
    outgo: Array
    """The net outgo, summed over the scenarios of each batch, (years, batches)."""
    guaranteed_outgo: Array
    forward_outgo: float
    """The whole net outgo on the path of forward rates."""


@dataclass(frozen=True, eq=False)
class Valuer:
    """Values a model's fund from the end of `year`, on scenarios that start then."""

    model: Model
    scenarios: ValuationScenarios
    year: int = 0
    most: int | None = None
    """Revalue on so many of the first scenarios, in whole tiles. By default all."""

    @cached_property
    def sample(self) -> "Valuer":
        """The same on the first scenarios."""
        return self if self.count <= SAMPLE else replace(self, most=SAMPLE)

    @property
    def count(self) -> int:
        """How many scenarios a revaluation takes."""
        return self.most or self.scenarios.stream.count

    @cached_property
    def policies(self) -> Policies:
        """Those that are in force at the start."""
        return self.model.policies.after(self.year)

    @cached_property
    def no_shock(self) -> Shock:
        """The policies as expected, on the scenarios' own curve."""
        years, falls, bonds = self.policies.years, np.zeros(self.model.equations.assets), self.bonds
        factors = np.ones((1, years, 3 + self._slots))
        falls = bonds.shock(falls, bonds.model.curve.zero_rate) if bonds else falls
        return Shock(self.policies.run_off[None], factors, falls[None])

    @cached_property
    def bonds(self) -> BondMarket | None:
        """The prices of bonds in those scenarios, if the accounts are at book value."""
        return self.model.books.market.after(self.year) if self.model.books else None

    @property
    def _slots(self) -> int:
        return self.bonds.terms.shape[1] if self.bonds else 0

    def runs(self, state: State, shocks: Sequence[Shock]) -> Runs:
        """Each state under each shock, in that order, with the decisions still to be given."""
        openings = layout.opening_rows(state, len(self.policies.guarantees), self._slots)
        calendars, states = self.model.calendars[self.year :], np.arange(len(openings))
        index, parts = np.zeros((len(openings), len(shocks), 5), dtype=np.int64), []
        index[:, :, 0] = states[:, None]
        for column, arrays in enumerate(zip(*shocks, strict=True), 1):
            sizes = np.array([len(x) for x in arrays])
            index[:, :, column] = sizes.cumsum() - sizes + states[:, None] % sizes
            parts.append(np.concatenate(arrays))
        rows = layout.calendar_rows(calendars, parts[0])
        runs = Runs(openings, rows, parts[1], parts[2], np.empty((0, 0)), index.reshape(-1, 5))
        return runs._replace(schedules=self.bonds.table) if self.bonds else runs

    @property
    def knows_guaranteed_flows(self) -> bool:
        """Whether they are the same in every scenario, so that the curve alone values them."""
        return self.model.fund.dynamic_lapse is None

    def revalue(
        self,
        runs: Runs,
        promised: Sequence[Promised],
        decisions: Array,
        gradient_of: str | None = None,
    ) -> Revalued:
        """Each run with each row of decisions."""
        request = Request(PARTS, (gradient_of,) if gradient_of else (), shocked=True)
        sampling, by_batch = self.scenarios.stream.sampling, not gradient_of and decisions.ndim == 1
        slots = 2 * BATCHES // LANES if by_batch and sampling != "sobol" else 1
        sums, count = self._run(request, runs, decisions, slots), self.count
        means = sums.figures.sum(axis=-1).T / count
        if self.knows_guaranteed_flows:
            means[1] = np.resize([flows.value for flows in promised], means.shape[1])
        totals = batch_totals(sums.figures.swapaxes(0, 1), sampling) if by_batch else np.empty(0)
        return Revalued(means, totals, sums.slopes[:, :-1] / count, promised)

    def estimate(self, found: Revalued, part: str, run: int) -> Estimate:
        """One of the means, with its standard error."""
        if part == "guaranteed" and self.knows_guaranteed_flows:
            return self.scenarios.guaranteed(found.promised[run])
        totals = found.totals[PARTS.index(part), run]
        return Estimator(self.scenarios.stream.sampling).mean_of_batches(totals, self.count)

    def slopes_in_policies(self, runs: Runs, decisions: Array) -> list[Slopes]:
        """For each run."""
        means = self._run(_IN_POLICIES, runs, decisions, 1).yearly.sum(axis=-1) / self.count
        shape = self.policies.years, -1, len(Slopes._fields)
        return [Slopes(*np.moveaxis(x.reshape(shape), -1, 0)) for x in means]

    def simulate(self, runs: Runs, decisions: Array) -> Simulated:
        """One run, on blocks of scenarios as they are drawn."""
        stream, runs = self.scenarios.stream, _with_decisions(runs, decisions)
        machine.require_memory(100 * stream.count, f"valuation.count: {stream.count:,} scenarios")
        forward = self._on_forward_path(runs).figures[0, -1, 0]

        def run(index: int) -> tuple[Array, Array]:
            tiles = self.scenarios.block(index)
            (values,), _, (yearly,) = self._kernel.run_here(_IN_FULL, tiles, runs, len(tiles))
            so_far, final = batch_totals(yearly[:, :3], stream.sampling), Values(*values)
            so_far[:, 1] -= so_far[:, 2]
            so_far[-1, :2] = batch_totals(
                np.array([final.outgo, final.guaranteed]), stream.sampling
            )
            return values, so_far

        blocks = list(track(machine.threaded(run, range(stream.blocks)), "Valuing", stream.blocks))
        values = np.hstack([each for each, _ in blocks])[:, : stream.count]
        if not (finite := np.isfinite(values).all(axis=0)).all():
            raise SolverError(
                f"The accounts are not finite in valuation scenario {finite.argmin() + 1}."
            )
        yearly = np.diff(sum(totals for _, totals in blocks), axis=0, prepend=0)
        return Simulated(Values(*values), yearly[:, 0], yearly[:, 1], float(forward))

    def promised(self, runs: Runs) -> list[Promised]:
        """Each run's guaranteed flows on the path of forward rates, where all mixes earn alike.

        Their book yields do differ, and with them the dynamic lapses, which a ledger therefore leaves out.
        """
        calendars, equations = runs.calendars.copy(), self.model.equations
        calendars[..., Calendar._fields.index("trading_cost")] = 0
        any_mix = np.full(equations.decisions, 1 / equations.assets)
        if self.bonds:
            first = len(Calendar._fields) + CohortYear._fields.index("lapse_scale")
            calendars[..., first :: len(CohortYear._fields)] = 0
        sums = self._on_forward_path(_with_decisions(runs._replace(calendars=calendars), any_mix))
        _, outgo, premiums, liability, cash = np.moveaxis(sums.yearly[..., 0], -1, 0)
        at_start, at_end = -np.diff(premiums, prepend=0), np.diff(outgo, prepend=0)
        at_end[:, -1] += liability[:, -1] / cash[:, -1]
        liability[:, -1] = 0
        return list(map(Promised, liability, at_start, at_end, 1 / cash))

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self.model.equations.replace(valuing=True), self.policies)

    @cached_property
    def _forward_tile(self) -> Array:
        return layout.tiles(paths_of(self.scenarios.forward))

    def _on_forward_path(self, runs: Runs) -> Sums:
        runs = runs._replace(schedules=self.bonds.forward_table) if self.bonds else runs
        return self._kernel.run(_IN_FULL, self._forward_tile, runs)

    def _run(self, request: Request, runs: Runs, decisions: Array, slots: int) -> Sums:
        tiles = self.scenarios.tiles[: -(-self.count // LANES)]
        sums = self._kernel.run(request, tiles, _with_decisions(runs, decisions), slots)
        if not np.isfinite(sums.figures).all():
            raise SolverError("The accounts are not finite in some shocked valuation.")
        return sums


def _with_decisions(runs: Runs, decisions: Array) -> Runs:
    """All the runs for the first row of decisions, then all for the next."""
    decisions = np.atleast_2d(decisions)
    index = np.tile(runs.rows, (len(decisions), 1))
    index[:, -1] = np.repeat(range(len(decisions)), len(runs.rows))
    return runs._replace(points=np.hstack([decisions, np.ones((len(decisions), 4))]), rows=index)
