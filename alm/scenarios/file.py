"""Scenarios from users' files: the keys, and what the numbers in the files mean."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from alm.errors import InputError
from alm.estimates import Sampling
from alm.files.reading import shelved
from alm.files.tables import RateOptions, read_table
from alm.scenarios.generator import Rates, StepsPerYear
from alm.scenarios.layouts import SCENARIO_NAMES, Layout, Series, arrange, arrange_one_asset
from alm.scenarios.paths import RATES, Paths
from alm.scenarios.set import ScenarioSet, adopt
from alm.scenarios.stream import Stream, stream_of
from alm.spec import Array, Count, FilePath, Name, Years

Values = Literal["returns", "factors", "index"]


class ScenarioFile(Rates, RateOptions):
    """Scenarios in a file, with time down the rows or across the columns."""

    file: FilePath | None = None
    """The file: CSV, TSV, xlsx or Parquet."""
    files: dict[Name, FilePath] = Field(default_factory=dict)
    """In place of `file`: a file for each asset, with a row for each scenario."""
    values: Values | None = None
    """What the assets' numbers are. Returns are assumed if they look like returns."""
    columns: dict[str, Name] = Field(default_factory=dict)
    """The file's names mapped to ours. Only these series are read; those given one name add up."""
    steps_per_year: StepsPerYear | None = None
    """Needed if the file does not say whether its steps are years or months."""
    years: Years | None = None
    """Use only the first years. By default the contract's term, or else the whole file."""
    count: Count | None = None
    """Use only the first scenarios. By default all."""
    sampling: Sampling = "random"
    """How the scenarios were drawn: "antithetic" if neighbours are pairs."""

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        if bool(self.file) == bool(self.files):
            raise ValueError("give either file or files.")
        return self

    def read(self) -> ScenarioSet:
        """The scenarios."""
        return stream_of(self).collect()

    def _stream(self, years: int | None, steps_per_year: int) -> Stream:
        later = {"risk_free": None, "benchmark": None, "years": None, "count": None}
        scenarios = _read(self.model_copy(update=later))
        if self.count:
            if self.count > len(scenarios):
                raise InputError(
                    f"scenarios.count: the file has only {len(scenarios):,} scenarios."
                )
            scenarios = scenarios[: self.count]
        return self._with_rates(stream_of(scenarios, self.years)).cut(years)

    def _fresh(self, draw: int, count: int | None) -> None:
        return None


@shelved
def _read(keys: ScenarioFile) -> ScenarioSet:
    if keys.file:
        expected = [*SCENARIO_NAMES, *(n for n, ours in keys.columns.items() if ours == "scenario")]
        layouts = [arrange(read_table(keys.file, keys, expected), keys.columns, keys.unit)]
    else:
        layouts = [
            arrange_one_asset(read_table(path, keys, SCENARIO_NAMES, True), name, keys.unit)
            for name, path in keys.files.items()
        ]
    steps_per_year = _steps_per_year(layouts[0], keys)
    found: dict[str, Array] = {}
    for layout in layouts:
        for name, parts in layout.series.items():
            values = [_convert(name, part, layout, keys, steps_per_year) for part in parts]
            found[name] = sum(values[1:], values[0])
            if len(parts) > 1:
                parts[0].refuse(found[name] <= -1, "adds up to a return of -100% or less.")
            shape = found[name].shape[0], found[name].shape[1] - (name == "benchmark")
            if len(found) == 1:
                count, steps = shape
            elif shape != (count, steps):
                raise InputError(
                    f"{layout.file} has {shape[0]:,} scenarios of {shape[1]} steps, "
                    f"but {layouts[0].file} has {count:,} of {steps}."
                )
    assets = [name for name in found if name not in RATES]
    if not assets or not steps:
        raise InputError(f"{layouts[0].file} has no asset returns.")
    returns = np.empty((len(assets), count, steps))
    for position, name in enumerate(assets):
        returns[position] = found.pop(name)
    rates = [found[name].T if name in found else None for name in RATES]
    paths = Paths(returns.transpose(2, 0, 1), *rates)
    return adopt(paths, assets, steps_per_year, keys.sampling)


def _steps_per_year(layout: Layout, keys: ScenarioFile) -> int:
    stated, given = layout.steps_per_year, keys.steps_per_year
    if stated and given and stated != given:
        raise InputError(f"{layout.file} has {stated} steps a year, but steps_per_year = {given}.")
    if not (steps_per_year := stated or given):
        raise InputError(
            f"{layout.file} does not say how long a step is. Set steps_per_year: 1 for years, "
            "12 for months."
        )
    return steps_per_year


def _convert(name: str, series: Series, layout: Layout, keys: ScenarioFile, per_year: int) -> Array:
    """One series as (scenarios, steps) simple returns, or for the benchmark, yields from step 0."""
    values = series.values
    kind = "returns" if name in RATES else keys.values or "returns"
    # With no header, only the content shows whether the first column is step 0.
    opens = layout.opens
    if opens is None:
        neutral = float(kind == "factors")
        opens = kind == "index" or name == "benchmark" or bool((values[:, 0] == neutral).all())
    if (kind == "index" or name == "benchmark") and not opens:
        what = "an opening level" if kind == "index" else "the opening benchmark yield"
        raise InputError(f"{layout.file}: {series.label!r} needs {what}, at step 0.")
    skip = int(opens and kind != "index" and name != "benchmark")
    body = values[:, skip:]
    if not body.size:
        return body
    if np.isnan(body.min()):
        series.refuse(np.isnan(body), "is not a number.", skip)
    if kind == "returns":
        if not (keys.unit or series.signed):
            doubt = "" if name in RATES or keys.values else 'values = "factors" or "index", or '
            _check_size(series, body, 1 if name == "benchmark" else per_year, layout.file, doubt)
        if body.min() <= -1:
            series.refuse(body <= -1, "is a return of -100% or less.", skip)
        return body
    series.refuse(body <= 0, f"should be above 0, since values = {kind!r}.", skip)
    if kind == "factors":
        if not keys.unit and (abs(np.median(body[:1000, -1]) - 1) > 0.5):
            raise InputError(
                f"{layout.file}: {series.label!r} ends far from 1, so it does not hold factors. "
                'Is values = "index" or "returns" meant? If they are factors, set unit = "decimal".'
            )
        return body - 1
    return body[:, 1:] / body[:, :-1] - 1


def _check_size(series: Series, body: Array, per_year: int, file: str, doubt: str) -> None:
    """Ask what the numbers are, unless they are of the size of returns written as decimals."""
    sample = body[:1000]
    typical = float(np.median(abs(sample)))
    if typical * per_year**0.5 > 0.5 or abs(float(np.median(sample))) * per_year > 0.5:
        raise InputError(
            f"{file}: the numbers of {series.label!r} are typically {typical:.3g}, too large for "
            f'returns as decimals. Set {doubt}unit = "percent"; or unit = "decimal" if they are.'
        )
