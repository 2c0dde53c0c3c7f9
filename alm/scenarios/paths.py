"""The arrays of some scenarios, and the checks that all of them pass."""

from collections.abc import Sequence, Sized
from typing import NamedTuple

import numpy as np

from alm.errors import InputError
from alm.spec import Array, plain_name

RATES = ("risk_free", "benchmark")
MAX_ASSETS = 1000


class Paths(NamedTuple):
    """Simple returns over each step, with scenarios on the last axis.

    `returns` is (steps, assets, scenarios), `risk_free` is (steps, scenarios), and `benchmark`, a
    yield at the start and at each step's end, is (steps + 1, scenarios).
    """

    returns: Array
    risk_free: Array | None = None
    benchmark: Array | None = None


def take(paths: Paths, scenarios: slice) -> Paths:
    """Some of the scenarios."""
    return Paths(*(None if part is None else part[..., scenarios] for part in paths))  # type: ignore[arg-type]


def first_steps(paths: Paths, steps: int, every: int = 1) -> Paths:
    """The first `steps` steps, with each `every` of them compounded into one."""

    def compound(rates: Array) -> Array:
        if every == 1:
            return rates[:steps]
        growth: Array = (1 + rates[:steps]).reshape(-1, every, *rates.shape[1:]).prod(axis=1)
        return growth - 1

    return Paths(
        compound(paths.returns),
        None if paths.risk_free is None else compound(paths.risk_free),
        None if paths.benchmark is None else paths.benchmark[: steps + 1 : every],
    )


def check_count(assets: Sized) -> None:
    """Refuse more assets than any study could work with."""
    if len(assets) > MAX_ASSETS:
        raise InputError(
            f"{len(assets):,} assets are over the limit of {MAX_ASSETS:,}. Group them into classes, "
            "or choose among a file's with columns.",
            "assets",
        )


def check_names(assets: Sequence[str]) -> None:
    """Refuse asset names that could not head the columns of a scenario file."""
    check_count(assets)
    taken = {"scenario", "year", "month", "step", *RATES}
    for name in assets:
        try:
            plain_name(name)
        except ValueError as error:
            raise InputError(f"assets: {error}") from None
        if name.casefold() in taken:
            raise InputError(f"assets: the name {name!r} is used twice, or is reserved.")
        taken.add(name.casefold())


def check_paths(paths: Paths, assets: Sequence[str], first: int = 0) -> None:
    """Refuse NaN, infinities and returns of -100% or less. `first` scenarios came before these."""
    for kind, part in zip(Paths._fields, paths, strict=True):
        if part is None or (part.min() > -1 and part.max() < np.inf):
            continue
        place = np.unravel_index(np.argmin((part > -1) & np.isfinite(part)), part.shape)
        raise InputError(
            f"scenario {first + place[-1] + 1}, step {place[0] + (kind != 'benchmark')}, "
            f"{assets[int(place[1])] if kind == 'returns' else kind}: {part[place]:g} is not a "
            "return above -100%."
        )


def riskless_position(paths: Paths) -> int | None:
    """Where the asset is whose return is the risk-free return, if there is one."""
    for position in range(paths.returns.shape[1] if paths.risk_free is not None else 0):
        if (paths.returns[:, position] == paths.risk_free).all():
            return position
    return None
