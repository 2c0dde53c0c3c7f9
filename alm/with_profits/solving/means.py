"""The means of the outcomes, and the gradient of any blend of them, from the compiled loop."""

import numpy as np

from alm.progress import tick
from alm.scenarios.set import paths_of
from alm.spec import Array
from alm.with_profits.equations import Outcomes
from alm.with_profits.kernel import layout
from alm.with_profits.kernel.layout import LANES, Request, Runs
from alm.with_profits.kernel.running import Kernel, Sums
from alm.with_profits.projection import Model

_OUTCOMES = Outcomes._fields


class Means:
    """A model's scenarios, laid out for the compiled loop."""

    def __init__(self, model: Model) -> None:
        policies = model.policies
        self._kernel, self._count = Kernel(model.equations, policies), len(model.scenarios)
        self._tiles = layout.tiles(paths_of(model.scenarios))
        self._fund = (
            layout.opening_rows(model.opening(), len(policies.guarantees)),
            layout.calendar_rows(model.calendars, policies.run_off[None]),
            np.ones((1, policies.years, 3)),
            np.zeros((1, model.equations.assets)),
        )

    def utilities(self, decisions: Array, scale: float, most: int) -> Array:
        """The exact mean utility of each row of decisions, over about `most` scenarios at most."""
        points = np.zeros((len(decisions), decisions.shape[1] + 3))
        points[:, :-3], points[:, -2] = decisions, scale
        tiles = self._tiles[: -(-most // LANES)]
        found = self._run(Request(_OUTCOMES[:1]), tiles, points).figures[:, 0].sum(axis=1)
        return np.asarray(found / min(self._count, len(tiles) * LANES))

    def slopes(
        self, x: Array, blends: Array, scale: float, smoothing: float, limited: bool
    ) -> tuple[Array, Array]:
        """The smoothed mean outcomes, and the gradients of blends of them.

        Each row of `x` holds decisions and then the CVaR threshold, and goes with that row of
        `blends`. Either may be one row, which then serves all. Unless `limited`, the only outcome
        is the utility.
        """
        size, names = x.shape[-1], _OUTCOMES if limited else _OUTCOMES[:1]
        points = np.empty((np.broadcast(x[..., 0], blends[..., 0]).size, size + 2 + len(_OUTCOMES)))
        points[:, :size], points[:, size : size + 2] = x, (scale, smoothing)
        points[:, size + 2 :] = blends
        sums = self._run(Request(names, names, smooth=True), self._tiles, points)
        return sums.figures.sum(axis=2) / self._count, sums.slopes / self._count

    def _run(self, request: Request, tiles: Array, points: Array) -> Sums:
        tick(len(points))
        index = np.zeros((len(points), 5), dtype=np.int64)
        index[:, -1] = range(len(points))
        return self._kernel.run(request, tiles, Runs(*self._fund, points, index))
