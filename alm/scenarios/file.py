"""Scenarios from users' files: the keys, and what the numbers in the files mean."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from alm.errors import InputError
from alm.estimates import Sampling
from alm.files.choosing import toml_key
from alm.files.options import Label
from alm.files.reading import cached_per_run
from alm.files.table import counted
from alm.files.tables import RateOptions, read_table
from alm.files.units import in_words
from alm.scenarios.generator import Rates, StepsPerYear
from alm.scenarios.headed import is_level, is_logarithm, is_rate, other_span
from alm.scenarios.layouts import AXES, SCENARIO_NAMES, Layout, Series, arrange, arrange_one_asset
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
    column: Label | None = None
    """The one series to read, as the only asset."""
    columns: dict[Label, Name] = Field(default_factory=dict)
    """The file's names mapped to ours. Only these series are read; those given one name add up."""
    steps_per_year: StepsPerYear | None = None
    """Needed if the file does not say whether its steps are years or months."""
    risk_free_timing: Literal["start", "end"] | None = None
    """Whether the file gives each risk-free rate at the start of the step that it applies to, as
    for a short rate from time 0, or at its end. By default the end."""
    risk_free_period: Literal["step", "year"] = "step"
    """Whether the file's risk-free rates are returns over one step, or yearly effective rates."""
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
        if self.files and self.column:
            raise ValueError("column does not go with files, each of which is one series.")
        return self

    def read(self) -> ScenarioSet:
        """The scenarios."""
        return stream_of(self).collect()

    def _stream(self, years: int | None, steps_per_year: int) -> Stream:
        later: dict[str, object] = dict.fromkeys(("risk_free", "benchmark", "years", "count"))
        later["expected_returns"] = {}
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


@cached_per_run
def _read(keys: ScenarioFile) -> ScenarioSet:
    layouts = _layouts(keys)
    steps_per_year = _steps_per_year(layouts, keys)
    series = [(name, layout) for layout in layouts for name in layout.series]
    assets = [name for name, _ in series if name not in RATES]
    if not assets:
        raise InputError(f"{layouts[0].file} has no asset returns.")
    found: dict[str, Array] = {}
    first, count, steps = layouts[0], 0, 0
    for name, layout in sorted(series, key=lambda each: each[0] in RATES):
        parts = layout.series[name]
        values = [_convert(name, part, layout, keys, steps_per_year, steps) for part in parts]
        found[name] = sum(values[1:], values[0])
        if len(parts) > 1:
            parts[0].refuse(found[name] <= -1, "adds up to a return of -100% or less.")
        shape = found[name].shape[0], found[name].shape[1] - (name == "benchmark")
        if len(found) == 1:
            first, (count, steps) = layout, shape
            if not steps:
                raise InputError(f"{layout.file} has no asset returns.")
        elif shape != (count, steps):
            raise InputError(
                f"{layout.file} has {shape[0]:,} scenarios of {shape[1]} steps for {name!r}, "
                f"but {first.file} has {count:,} of {steps}."
            )
    returns = np.empty((len(assets), count, steps))
    for position, name in enumerate(assets):
        returns[position] = found.pop(name)
    rates = [found[name].T if name in found else None for name in RATES]
    size = f"{counted(count, 'scenario')} of {counted(steps, 'step')}, {steps_per_year} a year"
    for layout in layouts:
        meanings = (_meaning(name, parts, keys) for name, parts in layout.series.items())
        layout.table.report(layout.axes, *meanings, size)
    paths = Paths(returns.transpose(2, 0, 1), *rates)
    return adopt(paths, assets, steps_per_year, keys.sampling)


def _layouts(keys: ScenarioFile) -> list[Layout]:
    expected = [*SCENARIO_NAMES, *(n for n, ours in keys.columns.items() if ours in AXES)]
    if keys.file:
        columns = keys.columns | ({keys.column: keys.column.lower()} if keys.column else {})
        return [arrange(read_table(keys.file, keys, expected), columns, keys.unit)]
    return [
        arrange_one_asset(read_table(path, keys, expected, True), name, keys.columns, keys.unit)
        for name, path in keys.files.items()
    ]


def _meaning(name: str, parts: list[Series], keys: ScenarioFile) -> str:
    """What a series was taken as, in words."""
    kind = {"returns": "returns", "factors": "factors", "index": "index levels"}[
        keys.values or "returns"
    ]
    if name == "benchmark":
        kind = "yields from step 0"
    elif name == "risk_free":
        period = "yearly rates" if keys.risk_free_period == "year" else "returns over a step"
        kind = f"{period}, given at each step's {keys.risk_free_timing or 'end'}"
    if any(is_logarithm(part.label) for part in parts):
        kind = f"log {kind}"
    written = "" if parts[0].unit in (None, "decimal") else f" {in_words(parts[0].unit)}"
    source = " + ".join(repr(part.label) for part in parts) if keys.file else "its numbers"
    return f"{source} as {name} ({kind}{written})"


def _steps_per_year(layouts: list[Layout], keys: ScenarioFile) -> int:
    given = keys.steps_per_year or layouts[0].timing.steps_per_year
    if not given:
        raise InputError(
            f"{layouts[0].file} does not say how long a step is. Set steps_per_year: 1 for years, "
            "12 for months."
        )
    for layout in layouts:
        if (stated := layout.timing.steps_per_year) not in (None, given):
            raise InputError(
                f"{layout.file} has {stated} steps a year, but steps_per_year = {given}."
            )
    return given


def _convert(
    name: str, series: Series, layout: Layout, keys: ScenarioFile, per_year: int, steps: int
) -> Array:
    """One series as (scenarios, steps) simple returns, or for the benchmark, yields from step 0."""
    if is_logarithm(series.label):
        series.refuse(series.values > 100, "is too large for a logarithm. See unit.")
        as_returns = name in RATES or keys.values in (None, "returns")
        series = replace(series, values=(np.expm1 if as_returns else np.exp)(series.values))
    if name == "risk_free":
        return _risk_free(series, layout, keys, per_year, steps)
    values = series.values
    kind = "returns" if name == "benchmark" else keys.values or "returns"
    opens = layout.timing.opens
    if opens is None:
        opens = kind == "index" or name == "benchmark" or _is_idle(values[:, 0], kind == "factors")
    if (kind == "index" or name == "benchmark") and not opens:
        what = "an opening level" if kind == "index" else "the opening benchmark yield"
        raise InputError(f"{layout.file}: {series.label!r} needs {what}, at step 0.")
    skip = int(opens and kind != "index" and name != "benchmark")
    body = values[:, skip:]
    if not body.size:
        return body
    if kind == "index" and keys.unit != "decimal":
        _refuse_rates(series)
    if kind == "returns":
        if name not in RATES and not keys.values:
            _check_span(series, per_year)
        doubt = "" if name in RATES or keys.values else 'values = "factors" or "index", or '
        _check_returns(series, body, skip, 1 if name == "benchmark" else per_year, doubt)
        if skip and not _is_idle(values[:, 0], False):
            layout.table.doubt(f"{series.label!r} has returns at step 0, which were left off.")
        return body
    series.refuse(np.isnan(body), "is not a number.", skip)
    series.refuse(body <= 0, f"should be above 0, since values = {kind!r}.", skip)
    if kind == "factors":
        if not keys.unit and (abs(np.median(body[:1000, -1]) - 1) > 0.5):
            raise InputError(
                f"{layout.file}: {series.label!r} ends far from 1, so it does not hold factors. "
                'Is values = "index" or "returns" meant? If they are factors, set unit = "decimal".'
            )
        return body - 1
    return body[:, 1:] / body[:, :-1] - 1


def _refuse_rates(series: Series) -> None:
    """Refuse as index levels what its heading or its opening values show to be a rate."""
    opening = float(np.median(series.values[:1000, 0]))
    named = is_rate(series.label) and opening < 25 and opening not in (1, 10)
    if named or (0 < opening < 0.25 and not series.unit and not is_level(series.label)):
        raise series.table.error(
            f"{series.label!r} opens at {opening:.3g}, so seems to be a rate and not an index. List "
            f'the assets in columns, with {toml_key(series.label)} = "risk_free" or "benchmark" in '
            'place of that key if it is one. If it is an index, set unit = "decimal".'
        )


def _check_span(series: Series, per_year: int) -> None:
    if said := other_span(series.label, 12 // per_year):
        raise series.table.error(
            f"{series.label!r} is headed {said!r}, but each return must be over one step. Set "
            'values = "index" if it holds levels, or "returns" if they are such returns; or list '
            "the assets in columns."
        )


def _is_idle(opening: Array, factors: bool) -> bool:
    """Whether a first column has no return in it, and so can only be time 0."""
    return bool(((opening == float(factors)) | np.isnan(opening)).all())


def _risk_free(
    series: Series, layout: Layout, keys: ScenarioFile, per_year: int, steps: int
) -> Array:
    """The return over each step, from rates that may also stand at time 0."""
    values, timing, opens = series.values, keys.risk_free_timing, layout.timing.opens
    cure = (
        'Set risk_free_timing = "start" if each rate applies to the step that follows it, or "end" '
        "if to the step before."
    )
    if opens is None:
        opens = values.shape[1] == steps + 1
        if opens and not timing and not _is_idle(values[:, 0], False):
            raise InputError(
                f"{layout.file} has {steps + 1} risk-free rates for {steps} steps, so the first "
                f"may be at time 0. {cure}"
            )
    elif opens and not timing and not _is_idle(values[:, 0], False):
        layout.table.doubt(f"the risk-free rate at step 0 was left off. {cure}")
    elif not opens and timing == "start":
        raise InputError(f'{layout.file}: risk_free_timing = "start" needs a rate at step 0.')
    skip = int(opens and timing != "start")
    body = values[:, skip : values.shape[1] - (opens and not skip)]
    if not body.size:
        return body
    yearly = keys.risk_free_period == "year"
    _check_returns(series, body, skip, 1 if yearly else per_year, "")
    if yearly:
        return np.asarray((1 + body) ** (1 / per_year) - 1)
    if per_year > 1 and (rate := float(np.median(body[:1000])) * per_year) > 0.12:
        layout.table.doubt(
            f"the risk-free returns come to {rate:.0%} a year. If they are yearly rates, set "
            'risk_free_period = "year".'
        )
    return body


def _check_returns(series: Series, body: Array, skip: int, per_year: int, doubt: str) -> None:
    """Ask what the numbers are, unless they are of the size of returns written as decimals."""
    lowest = body.min()
    if np.isnan(lowest):
        series.refuse(np.isnan(body), "is not a number.", skip)
    sample = body[:1000]
    typical = float(np.median(abs(sample)))
    too_large = typical * per_year**0.5 > 0.5 or abs(float(np.median(sample))) * per_year > 0.5
    if too_large and not series.unit:
        raise series.table.error(
            f"the numbers of {series.label!r} are typically {typical:.3g}, too large for returns "
            f'as decimals. Set {doubt}unit = "percent"; or unit = "decimal" if they are.'
        )
    if lowest <= -1:
        series.refuse(body <= -1, "is a return of -100% or less.", skip)
