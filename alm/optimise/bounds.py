"""Weights by name, and bounds on them."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from alm.errors import ContradictionError, require_known
from alm.spec import Array, Share, Spec


def _add_up(weights: dict[str, float]) -> dict[str, float]:
    if abs(sum(weights.values()) - 1) > 1e-6:
        raise ValueError(f"the weights add up to {sum(weights.values()):.7g}, not 1.")
    return weights


Weights = Annotated[dict[str, Share], AfterValidator(_add_up)]


def by_position(
    given: Mapping[str, float], names: Sequence[str], place: str, what: str, default: float = 0.0
) -> Array:
    """Values by name as an array in the order of `names`."""
    require_known(place, what, given, names)
    return np.array([given.get(name, default) for name in names], dtype=float)


class Bounds(Spec):
    """Bounds on weights that add up to one."""

    min: dict[str, Share] = Field(default_factory=dict)
    """The lowest weights, by name. The rest are 0."""
    max: dict[str, Share] = Field(default_factory=dict)
    """The highest weights, by name. The rest are 1."""


def bound_arrays(
    bounds: Bounds, names: Sequence[str], section: str, what: str
) -> tuple[Array, Array]:
    """The lowest and highest weights in the order of `names`, if any weights can meet them."""
    lower = by_position(bounds.min, names, f"{section}.min", what)
    upper = by_position(bounds.max, names, f"{section}.max", what, 1.0)
    for name, low, high in zip(names, lower, upper, strict=True):
        if low > high:
            raise ContradictionError(f"{section}: {name} has min {low:g} above its max {high:g}.")
    if lower.sum() > 1 + 1e-12:
        raise ContradictionError(
            f"{section}.min: these add up to {lower.sum():g}, which is over 1."
        )
    if upper.sum() < 1 - 1e-12:
        raise ContradictionError(f"{section}.max: these add up to {upper.sum():g}, short of 1.")
    return lower, upper
