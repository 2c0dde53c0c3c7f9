"""Market history, and scenarios resampled from it."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from alm.errors import InputError
from alm.files.options import Label
from alm.files.reading import cached_per_run, warn
from alm.files.tables import RateOptions, read_table
from alm.scenarios.generator import Generator
from alm.scenarios.history_columns import EXPECTED, choose_columns
from alm.scenarios.history_returns import Returns, averaging, from_prices, from_returns
from alm.scenarios.history_steps import dates_of, refuse_repeats, without_summaries
from alm.scenarios.paths import Paths
from alm.spec import Array, Count, FilePath, Name, Number, Rate, Whole, unit

CalendarYear = Annotated[Whole, Field(ge=1000, le=3000), unit("calendar year")]


class History(RateOptions):
    """A file of dated prices or returns: from daily to yearly, in either order."""

    file: FilePath
    """The file."""
    column: Label | None = None
    """The column of prices or returns, if its name does not show which it is."""
    columns: dict[Label, Name] | None = None
    """The file's headings mapped to date, price, return or dividend."""
    values: Literal["returns", "index"] | None = None
    """What that column holds, if its name does not show."""
    dividends: Literal["annual", "paid", "none"] | None = None
    """What a dividend column holds: a year's amount, as in Shiller's file, or the amount paid in
    the step. "none" ignores it."""
    day_first: bool | None = None
    """Whether 01/02/2000 is in February. Needed only if the dates leave it open."""
    first_year: CalendarYear | None = None
    """Use dates from January of this year."""
    last_year: CalendarYear | None = None
    """Use dates up to December of this year."""

    def read(self) -> Returns:
        """The total returns, as `values`, with their `steps_per_year`."""
        return _read(self)


@cached_per_run
def _read(keys: History) -> Returns:
    table = read_table(keys.file, keys, EXPECTED, headerless=True)
    at = choose_columns(table, keys, keys.values, keys.dividends)
    table = without_summaries(table, at.date)
    dates = dates_of(table, at.date, keys.day_first)
    years = dates.astype("datetime64[Y]").astype(int) + 1970
    rows = np.flatnonzero((years >= (keys.first_year or 0)) & (years <= (keys.last_year or 9999)))
    if len(rows) < 3:
        raise table.error(f"it has only {len(rows)} dates in the years chosen.")
    rows = rows[np.argsort(dates[rows], kind="stable")]
    table, dates = table.take(rows), dates[rows]
    refuse_repeats(table, dates, at.date, (at.date, at.value))
    if at.is_index:
        return from_prices(table, dates, at, keys.dividends)
    return from_returns(table, dates, at, keys.unit)


@cached_per_run
def _to_resample(history: History) -> Returns:
    returns = history.read()
    consequence = (
        "draws of less than a year underprice guarantees. So does a volatility that is measured on "
        "them, even in blocks. Draw whole years, with scenarios.steps_per_year = 1, or use closing prices."
    )
    for note in averaging(returns, consequence):
        warn(note)
    return returns


class Resampled(Generator):
    """Returns drawn from history with replacement.

    With yearly steps and monthly history, they come from all the overlapping twelve-month
    returns, as in Turner (1969).
    """

    model: str = "resampled"
    asset: Name = "fund"
    """The asset's name."""
    history: History | None = None
    """The history: a file's name, or a table of the keys for reading it."""
    returns: tuple[Annotated[Number, Field(gt=-1, lt=3)], ...] = ()
    """In place of `history`: yearly returns, oldest first."""
    mean: Rate | None = None
    """The mean yearly return to shift to, by adding the same amount to every return."""
    reinvest: bool = False
    """Reinvest dividends within a step. Turner adds a year's dividends to its change in price."""
    block: Annotated[Count, unit("steps")] = 1
    """Draw runs of this many consecutive steps, wrapping round at the end of the history."""

    @model_validator(mode="before")
    @classmethod
    def _name_the_file(cls, given: object) -> object:
        if isinstance(given, dict) and isinstance(given.get("history"), str | Path):
            return given | {"history": {"file": given["history"]}}
        return given

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if bool(self.history) == bool(self.returns):
            raise ValueError("give either history or returns.")
        return self

    def names(self) -> tuple[str, ...]:
        return (self.asset,)

    def factors(self) -> int:
        return 1

    def _history(self) -> Returns:
        return _to_resample(self.history) if self.history else Returns(np.array(self.returns), 1)

    def _step(self, wanted: int) -> int:
        return self.steps_per_year or min(wanted, self._history().steps_per_year)

    def _pool(self, steps_per_year: int) -> tuple[Array, int]:
        """The returns to draw from, and how far apart two consecutive steps are among them."""
        history = self._history()
        stride, rest = divmod(history.steps_per_year, steps_per_year)
        if rest or len(history.values) < stride * self.block:
            raise InputError(
                f"scenarios: {len(history.values)} returns, {history.steps_per_year} a year, cannot "
                f"give blocks of {self.block} with steps_per_year = {steps_per_year}."
            )
        pool = history.over(stride, self.reinvest)
        if self.mean is not None:
            pool = pool - pool.mean() + (1 + self.mean) ** (1 / steps_per_year) - 1
        return pool, stride

    def paths(self, normals: Array, steps_per_year: int) -> Paths:
        return self._sampler(steps_per_year)(normals)

    def _sampler(self, steps_per_year: int) -> Callable[[Array], Paths]:
        pool, stride = self._pool(steps_per_year)
        # Ranking the pool makes a high normal a high return, which antithetic pairs rely on.
        ranked, size = np.argsort(pool, kind="stable"), len(pool)

        def draw(normals: Array) -> Paths:
            ranks = (
                (scipy.special.ndtr(normals[:: self.block]) * size)
                .astype(np.intp)
                .clip(0, size - 1)
            )
            starts = ranked[ranks].repeat(self.block, axis=0)[: len(normals)]
            offsets = np.arange(len(normals)) % self.block * stride
            return Paths(pool[(starts + offsets[:, None, None]) % size])

        return draw
