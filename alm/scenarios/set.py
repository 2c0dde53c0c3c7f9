"""Scenarios that are held whole."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from alm.errors import InputError, unknown
from alm.estimates import Sampling
from alm.scenarios.paths import Paths, check_names, check_paths, take
from alm.spec import Array


class ScenarioSet:
    """An immutable, validated set of scenarios.

    Args:
        returns: simple returns over each step, (scenarios, steps, assets).
        assets: the assets' names.
        risk_free: the risk-free return over each step, a number or (scenarios, steps).
        benchmark: the benchmark yield from the start, a number or (scenarios, steps + 1).
        steps_per_year: 1 for years, 12 for months.
        sampling: how they were drawn, which decides how standard errors are found.
    """

    _paths: Paths
    assets: tuple[str, ...]
    steps_per_year: int
    sampling: Sampling

    def __init__(
        self,
        returns: ArrayLike,
        assets: Sequence[str],
        risk_free: ArrayLike | None = None,
        benchmark: ArrayLike | None = None,
        steps_per_year: int = 1,
        sampling: Sampling = "random",
    ) -> None:
        returns = np.asarray(returns, dtype=float)
        if returns.ndim != 3 or returns.shape[2] != len(assets) or not returns.size:
            raise InputError(
                f"returns should have the shape (scenarios, steps, {len(assets)} assets), "
                f"not {returns.shape}."
            )
        count, steps, _ = returns.shape

        def rates(name: str, given: ArrayLike | None, length: int) -> Array | None:
            if given is None:
                return None
            if np.shape(given) not in ((), (count, length)):
                raise InputError(
                    f"{name} should be a number or have the shape {(count, length)}, "
                    f"not {np.shape(given)}."
                )
            return np.broadcast_to(np.asarray(given, dtype=float), (count, length)).T.copy()

        paths = Paths(
            returns.transpose(1, 2, 0).copy(),
            rates("risk_free", risk_free, steps),
            rates("benchmark", benchmark, steps + 1),
        )
        self.__dict__.update(vars(adopt(paths, assets, steps_per_year, sampling)))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A ScenarioSet cannot be changed.")

    def __reduce__(self) -> tuple[Any, ...]:
        return adopt, (self._paths, self.assets, self.steps_per_year, self.sampling)

    @property
    def returns(self) -> Array:
        """Simple returns over each step, (scenarios, steps, assets)."""
        return self._paths.returns.transpose(2, 0, 1)

    @property
    def risk_free(self) -> Array | None:
        """The risk-free return over each step, (scenarios, steps)."""
        return None if self._paths.risk_free is None else self._paths.risk_free.T

    @property
    def benchmark(self) -> Array | None:
        """The benchmark yield at the start and at each step's end, (scenarios, steps + 1)."""
        return None if self._paths.benchmark is None else self._paths.benchmark.T

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self._paths.returns)

    @property
    def years(self) -> float:
        """The horizon."""
        return self.steps / self.steps_per_year

    def __len__(self) -> int:
        return int(self._paths.returns.shape[2])

    def __getitem__(self, scenarios: slice) -> "ScenarioSet":
        """Some of the scenarios."""
        if not isinstance(scenarios, slice) or not range(len(self))[scenarios]:
            raise InputError("Choose scenarios with a slice that holds some, such as [:100].")
        paths = take(self._paths, scenarios)
        return adopt(paths, self.assets, self.steps_per_year, self.sampling)

    def __repr__(self) -> str:
        return (
            f"ScenarioSet({len(self):,} scenarios, {self.years:g} years in {self.steps} steps, "
            f"assets {', '.join(self.assets)})"
        )


def adopt(
    paths: Paths, assets: Sequence[str], steps_per_year: int, sampling: Sampling
) -> ScenarioSet:
    """A set that takes over the arrays of `paths`, without copying them."""
    check_names(assets)
    if sampling not in get_args(Sampling):
        raise InputError(unknown("sampling", sampling, get_args(Sampling)))
    if steps_per_year != int(steps_per_year) or steps_per_year < 1:
        raise InputError(f"steps_per_year should be a whole number, not {steps_per_year}.")
    check_paths(paths, assets)
    for part in paths:
        if part is not None:
            part.flags.writeable = False
    new = object.__new__(ScenarioSet)
    vars(new).update(
        _paths=paths, assets=tuple(assets), steps_per_year=steps_per_year, sampling=sampling
    )
    return new


def paths_of(scenarios: ScenarioSet) -> Paths:
    """A set's arrays with the scenarios on the last axis, as the models want them. None is copied."""
    rates = (
        None if part is None else part.T for part in (scenarios.risk_free, scenarios.benchmark)
    )
    return Paths(scenarios.returns.transpose(1, 2, 0), *rates)
