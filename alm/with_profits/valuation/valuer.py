"""Present values of a fund, from the compiled loop: in any states, and under many shocks at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alm import machine
from alm.arithmetic import Ops, Value
from alm.errors import SolverError
from alm.estimates import BATCHES, batch_totals
from alm.progress import track
from alm.scenarios.set import paths_of
from alm.spec import Array
from alm.with_profits.accounts import Calendar, State
from alm.with_profits.kernel import layout
from alm.with_profits.kernel.layout import LANES, Request, Runs
from alm.with_profits.kernel.running import Kernel, Sums
from alm.with_profits.projection import Model
from alm.with_profits.rules import BonusRule, Year
from alm.with_profits.run_off import Policies
from alm.with_profits.valuation.scenarios import Promised, ValuationScenarios
from alm.with_profits.valuation.start import Shock

_IN_FULL = Request(
    ("shareholders", "outgo"),
    yearly=("pv_outgo", "pv_premiums", "position.liability", "cash"),
    shocked=True,
)
_SHOCKED = Request(("shareholders",), shocked=True)


class _NoBonus(BonusRule):
    def regular_bonus(self, year: Year, ops: Ops) -> Value:
        return 0.0

    def exit_bonus(self, year: Year, bonus: Value) -> Value:
        return 0.0


class Revalued(NamedTuple):
    """The value to shareholders in each run, for each unit of opening liability."""

    totals: Array
    """Summed over the scenarios of each batch, (runs, batches)."""
    scenarios: int
    gradients: Array
    """Those of the means, (runs, decisions), if they were asked for."""

    @property
    def means(self) -> Array:
        """The mean over the scenarios."""
        return np.asarray(self.totals.sum(axis=-1) / self.scenarios)


class Simulated(NamedTuple):
    """One valuation in detail."""

    shareholders: Array
    """By scenario."""
    outgo: Array
    yearly_outgo: Array
    """Summed over the scenarios of each batch, (years, batches)."""
    forward_outgo: float
    """On the path of forward rates."""


@dataclass(frozen=True, eq=False)
class Valuer:
    """Values a model's fund from the end of `year`, on scenarios that start then."""

    model: Model
    scenarios: ValuationScenarios
    year: int = 0

    @cached_property
    def policies(self) -> Policies:
        """Those that are in force at the start."""
        return self.model.policies.after(self.year)

    @cached_property
    def no_shock(self) -> Shock:
        """The policies as expected, on the scenarios' own curve."""
        factors, falls = (
            np.ones((1, self.policies.years, 3)),
            np.zeros((1, self.model.equations.assets)),
        )
        return Shock(self.policies.run_off[None], factors, falls)

    def runs(self, state: State, shocks: Sequence[Shock]) -> Runs:
        """Each state under each shock, in that order, with the decisions still to be given."""
        openings = layout.opening_rows(state, len(self.policies.guarantees))
        calendars, states = self.model.calendars[self.year :], np.arange(len(openings))
        index, parts = np.zeros((len(openings), len(shocks), 5), dtype=np.int64), []
        index[:, :, 0] = states[:, None]
        for column, arrays in enumerate(zip(*shocks, strict=True), 1):
            sizes = np.array([len(x) for x in arrays])
            index[:, :, column] = sizes.cumsum() - sizes + states[:, None] % sizes
            parts.append(np.concatenate(arrays))
        rows = layout.calendar_rows(calendars, parts[0])
        return Runs(openings, rows, parts[1], parts[2], np.empty((0, 0)), index.reshape(-1, 5))

    def revalue(
        self, runs: Runs, decisions: Array, gradient: bool = False, most: int | None = None
    ) -> Revalued:
        """Each run with each row of decisions, on all the scenarios or the first `most`."""
        request = _SHOCKED._replace(blended=("shareholders",) if gradient else ())
        tiles, stream = self.scenarios.tiles, self.scenarios.stream
        if most is not None:
            tiles = tiles[: -(-most // LANES)]
        slots = 1 if gradient or most or stream.sampling == "sobol" else 2 * BATCHES // LANES
        sums = self._kernel.run(request, tiles, _with_decisions(runs, decisions), slots)
        if not np.isfinite(sums.figures).all():
            raise SolverError("The accounts are not finite in some shocked valuation.")
        count = min(stream.count, len(tiles) * LANES)
        totals = batch_totals(sums.figures[:, 0], stream.sampling)
        return Revalued(totals, count, sums.slopes[:, :-1] / count)

    def simulate(self, runs: Runs, decisions: Array) -> Simulated:
        """One run, on blocks of scenarios as they are drawn."""
        stream, runs = self.scenarios.stream, _with_decisions(runs, decisions)
        machine.require_memory(100 * stream.count, f"valuation.count: {stream.count:,} scenarios")
        forward = self._on_forward_path(self._kernel, runs).figures[0, 1, 0]

        def run(index: int) -> tuple[Array, Array]:
            tiles = self.scenarios.block(index)
            (figures,), _, (yearly,) = self._kernel.run_here(_IN_FULL, tiles, runs, len(tiles))
            so_far = np.vstack([(yearly[:, 0] - yearly[:, 1])[:-1], figures[1]])
            return figures, batch_totals(so_far, stream.sampling)

        blocks = list(track(machine.threaded(run, range(stream.blocks)), "Valuing", stream.blocks))
        shareholders, outgo = np.hstack([figures for figures, _ in blocks])[:, : stream.count]
        if not (finite := np.isfinite(shareholders + outgo)).all():
            raise SolverError(
                f"The accounts are not finite in valuation scenario {finite.argmin() + 1}."
            )
        yearly = np.diff(sum(totals for _, totals in blocks), axis=0, prepend=0)
        return Simulated(shareholders, outgo, yearly, float(forward))

    def promised(self, runs: Runs) -> list[Promised]:
        """The guaranteed flows in each run."""
        equations = self._kernel.equations
        bare = equations.replace(
            terms=equations.terms.replace(bonus=_NoBonus(), reserving="solvency"),
            objective=equations.objective.replace(wealth="surplus"),
        )
        calendars = runs.calendars.copy()
        calendars[..., Calendar._fields.index("trading_cost")] = 0
        any_mix = np.full(equations.decisions, 1 / equations.assets)
        runs = _with_decisions(runs._replace(calendars=calendars), any_mix)
        yearly = self._on_forward_path(Kernel(bare, self.policies), runs).yearly[..., 0]
        outgo, premiums, liability, cash = np.moveaxis(yearly, -1, 0)
        at_start, at_end = -np.diff(premiums, prepend=0), np.diff(outgo, prepend=0)
        at_end[:, -1] += liability[:, -1] / cash[:, -1]
        liability[:, -1] = 0
        return list(map(Promised, liability, at_start, at_end, 1 / cash))

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self.model.equations.replace(valuing=True), self.policies)

    def _on_forward_path(self, kernel: Kernel, runs: Runs) -> Sums:
        return kernel.run(_IN_FULL, layout.tiles(paths_of(self.scenarios.forward)), runs)


def _with_decisions(runs: Runs, decisions: Array) -> Runs:
    """All the runs for the first row of decisions, then all for the next."""
    decisions = np.atleast_2d(decisions)
    index = np.tile(runs.rows, (len(decisions), 1))
    index[:, -1] = np.repeat(range(len(decisions)), len(runs.rows))
    return runs._replace(points=np.hstack([decisions, np.ones((len(decisions), 4))]), rows=index)
