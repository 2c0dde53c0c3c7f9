"""Global search over weights that add up to one: where to look, and where to start from."""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from alm.spec import Array


@cache
def simplex_points(size: int, count: int) -> Array:
    """Every vertex, the centre, and then points on edges, on faces and inside, `count` in all."""
    vertices = np.eye(size)
    edges = [
        share * vertices[i] + (1 - share) * vertices[j]
        for share in (0.5, 0.25, 0.75)
        for i, j in combinations(range(size), 2)
    ][: count // 4]
    random = np.random.default_rng(0)
    inside = -np.log(1 - random.random((max(count - size - 1 - len(edges), 0), size)))
    # Optima tend to hold few assets, so most points leave some out.
    held = random.integers(min(size, 3), size + 1, (len(inside), 2)).min(axis=1, keepdims=True)
    inside *= random.random(inside.shape).argsort(axis=1) < held
    points = np.vstack([vertices, np.ones(size), *edges, inside])
    return np.asarray(points / points.sum(axis=1, keepdims=True))


def onto_bounds(points: Array, lower: Array, upper: Array, total: float = 1.0) -> Array:
    """The nearest weights that are within the bounds and add up to `total`, for each row."""
    # The sum of clip(x - t) is piecewise linear in t, with corners where a weight meets a bound.
    corners = np.sort(np.hstack([points - upper, points - lower]), axis=1)
    sums = np.clip(points[:, None] - corners[..., None], lower, upper).sum(axis=2)
    rows = np.arange(len(points))
    after = np.clip((sums > total).sum(axis=1), 1, corners.shape[1] - 1)
    high, low = sums[rows, after - 1], sums[rows, after]
    share = np.divide(high - total, high - low, out=np.zeros(len(points)), where=high > low)
    shift = corners[rows, after - 1] + share * (corners[rows, after] - corners[rows, after - 1])
    return np.asarray(np.clip(points - shift[:, None], lower, upper))


def peaks(points: Array, ranking: np.ndarray, most: int) -> list[int]:
    """The best points that are also better than their nearest neighbours, best first.

    Each stands for a basin of attraction, so that refining them finds distinct optima
    (Törn and Viitanen's topographical search). `ranking` lists the points from best to worst.
    """
    ordered = points[ranking]
    first = np.sort(np.unique(ordered.round(9), axis=0, return_index=True)[1])
    ordered, ranking = ordered[first], ranking[first]
    neighbours = min(2 * points.shape[1], 12, len(ordered) - 1)
    contenders = ordered[: max(1, len(ordered) // 2)]
    gaps = contenders[:, None] - ordered
    distances = np.einsum("ijk,ijk->ij", gaps, gaps)
    nearest = np.argpartition(distances, neighbours, axis=1)[:, : neighbours + 1]
    found = np.flatnonzero(nearest.min(axis=1) == np.arange(len(contenders)))
    return [int(ranking[i]) for i in found[:most]]


def evolve(
    points: Array,
    scores: Array,
    score: Callable[[Array], Array],
    inside: Callable[[Array], Array],
    rounds: int,
    brood: int,
) -> Array:
    """The best point after some rounds of differential evolution.

    Each kink in a scenario puts a ripple on the objective, and a solver that follows slopes stops
    on the first one that it meets. This sorts the ripples out by value alone.
    """
    random, kept = np.random.default_rng(0), max(brood // 4, 4)
    for remaining in range(rounds, -1, -1):
        best = np.unique(-scores, return_index=True)[1][:kept]
        points, scores = points[best], scores[best]
        if remaining:
            parent, a, b = points[random.integers(len(points), size=(3, brood))]
            children = inside(parent + random.uniform(0.3, 1.0, (brood, 1)) * (a - b))
            points, scores = np.vstack([points, children]), np.append(scores, score(children))
    return np.asarray(points[0])


def ridge_tops(
    centre: Array, ends: Array, score: Callable[[Array], Array], steps: int = 16
) -> tuple[Array, Array]:
    """The other peaks on the straight ways from `centre` to each of `ends`, and their scores.

    Rival optima often lie on one narrow ridge, such as the same mix diluted with cash, which
    scattered points miss.
    """
    ways = np.linspace(centre, ends, steps + 1, axis=1)
    scores = score(ways.reshape(-1, len(centre))).reshape(len(ends), -1)
    rising = np.diff(scores, axis=1, append=-np.inf) > 0
    tops = rising[:, :-1] & ~rising[:, 1:]
    return ways[:, 1:][tops], scores[:, 1:][tops]
