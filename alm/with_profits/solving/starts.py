"""Where to start Ipopt from: the best peaks that screening finds."""

from collections.abc import Callable

import numpy as np

from alm.optimise.search import evolve, peaks, ridge_tops
from alm.spec import Array
from alm.with_profits.solving.region import Region

# On so few scenarios a ridge has several local optima. A start beside it may lead to a better one
# even though the straight way to a known one rises, so no start is skipped.
FEW_SCENARIOS = 100
_ROUNDS = 10


def screened_starts(
    region: Region,
    fixed_mix: Array | None,
    points: Array,
    score: Callable[[Array], Array],
    inside: Callable[[Array], Array],
    most: int,
) -> list[Array]:
    """The best point that screening finds, and then its best peaks.

    `inside` moves points to where they are allowed. `fixed_mix` is the best one, if the region is
    that of a dynamic strategy.
    """
    scores = score(points)
    best = evolve(points, scores, score, inside, _ROUNDS, len(points) // 4)
    if fixed_mix is None:
        tops, heights = ridge_tops(best, points[: len(best)], score)  # to each vertex
        best_peaks = peaks(points, np.argsort(-scores, kind="stable"), most)
        starts = np.vstack([best, tops, points[best_peaks]])
        order = np.argsort(
            -np.concatenate([score(best[None]), heights, scores[best_peaks]]), kind="stable"
        )
        return list(starts[order[:most]])
    # The fixed mix is a saddle, which screening alone seldom leaves. Its portfolios with a
    # rule that is not flat are just as good, and have a gradient to follow.
    tilted = region.tilted(fixed_mix)
    first = [tilted[0], best] if region.portfolios else [best, tilted[0]]
    return [*first, *tilted[1:]][:most]
