"""Market history, and scenarios resampled from it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from alm.errors import InputError
from alm.files.dates import read_dates
from alm.files.reading import report, shelved
from alm.files.tables import RateOptions, Table, read_table
from alm.scenarios.generator import Generator
from alm.scenarios.paths import Paths
from alm.spec import Array, Count, FilePath, Name, Number, Rate, Whole, unit

_DATES = ("date", "month", "year", "period", "time")
_PRICES = ("price", "sp500", "adj close", "close", "index", "level", "p", "value")
_RETURNS = ("return", "returns", "total return")
_DIVIDENDS = ("dividend", "dividends", "d")

CalendarYear = Annotated[Whole, Field(ge=1000, le=3000), unit("calendar year")]


@dataclass(frozen=True)
class Returns:
    """Total returns over consecutive steps, oldest first."""

    values: Array
    steps_per_year: int
    income: Array | float = 0.0
    """The part of each return that is dividend."""
    notes: tuple[str, ...] = ()

    def over(self, steps: int, reinvest: bool = True) -> Array:
        """The returns over every run of `steps` steps, overlapping."""
        income = 0.0 if reinvest else self.income
        price = np.concatenate([[1.0], (1 + self.values - income).cumprod()])
        paid = np.convolve(income * price[:-1], np.ones(steps), "valid")
        return np.asarray((price[steps:] + paid) / price[:-steps] - 1)


class History(RateOptions):
    """A file of dated prices or returns: monthly, quarterly or yearly, in either order."""

    file: FilePath
    """The file."""
    column: str | None = None
    """The column of prices or returns, if its name does not show which it is."""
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


@shelved
def _read(keys: History) -> Returns:
    table = read_table(keys.file, keys, _DATES)
    when = table.find(*_DATES) or 0
    dates = read_dates(table, when, keys.day_first)
    rows = np.array(
        [
            row
            for row in sorted(range(len(dates)), key=dates.__getitem__)
            if (keys.first_year or 0) <= dates[row].year <= (keys.last_year or 9999)
        ]
    )
    if len(rows) < 3:
        raise table.error(f"it has only {len(rows)} dates in the years chosen.")
    column, is_index = _value_column(table, when, keys)
    values = table.numbers(column, None if is_index else keys.unit, blanks=True)
    paid = table.find(*_DIVIDENDS) if is_index and keys.dividends != "none" else None
    if paid is not None and column == table.find("adj close"):
        raise table.error('it includes dividends already. Set dividends = "none".', column=column)
    dividends = np.zeros(len(table)) if paid is None else table.numbers(paid, blanks=True)

    # Zero means missing in a price, and in a year's dividend. Missing ends are left off.
    known = {column: values > 0 if is_index else ~np.isnan(values)}
    if paid is not None:
        known[paid] = dividends >= 0 if keys.dividends == "paid" else dividends > 0
    usable = np.flatnonzero(np.logical_and.reduce(list(known.values()))[rows])
    if len(usable) < 3:
        raise table.error("fewer than three rows have all their values.")
    left_off, rows = len(rows) - (usable[-1] + 1 - usable[0]), rows[usable[0] : usable[-1] + 1]
    used = np.isin(np.arange(len(table)), rows)
    per_year = _steps_per_year(
        table, when, rows, [dates[r].year * 12 + dates[r].month for r in rows]
    )
    if paid is not None and not keys.dividends and per_year > 1:
        _check_dividends(table, paid, float(np.nanmedian(dividends[rows] / values[rows])))
    for position, present in known.items():
        table.refuse(used & ~present, position, "is missing or not above 0, between good rows.")
    income: Array | float = 0.0
    if is_index:
        income = (
            dividends[rows[1:]] / (1 if keys.dividends == "paid" else per_year) / values[rows[:-1]]
        )
        returns = values[rows[1:]] / values[rows[:-1]] - 1 + income
    else:
        returns = values[rows]
        doubtful = np.median(abs(returns)) * per_year**0.5 > 0.5
        if doubtful and not (keys.unit or table.has_percent_signs(column)):
            raise table.error(
                'these are too large for decimals. Set unit = "percent", or values = "index".',
                None,
                column,
            )
        table.refuse(used & (values <= -1), column, "is a return of -100% or less.")
    span = f"{dates[rows[0]]:%Y-%m} to {dates[rows[-1]]:%Y-%m}"
    notes = [f"{table.file}: used {span}; {left_off} rows at the ends lack a value."] * bool(
        left_off
    )
    report(
        f"{table.file}: {table.names[column]!r} as {'prices' if is_index else 'returns'}, {span}."
    )
    return Returns(returns, per_year, income, tuple(notes))


def _value_column(table: Table, when: int, keys: History) -> tuple[int, bool]:
    """The column to read, and whether it holds index levels."""
    prices, returns = table.find(*_PRICES), table.find(*_RETURNS)
    found = {"index": [prices], "returns": [returns], None: [prices, returns]}[keys.values]
    candidates = [column for column in found if column is not None]
    if keys.column:
        candidates = [table.column(keys.column)]
    elif not candidates:
        skipped = (when, table.find(*_DIVIDENDS))
        candidates = [
            i for i, name in enumerate(table.names) if i not in skipped and name[0] != "#"
        ]
    if len(candidates) != 1:
        raise table.error(f"set column to the one with the prices or returns, from {table.names}.")
    (column,) = candidates
    if keys.values is None and column not in (prices, returns):
        raise table.error('say what it holds: set values = "index" or "returns".', column=column)
    return column, keys.values == "index" or (keys.values is None and column == prices)


def _steps_per_year(table: Table, when: int, rows: np.ndarray, months: list[int]) -> int:
    gaps = np.diff(months)
    usual = int(np.median(gaps))
    if usual not in (1, 3, 6, 12):
        raise table.error("the dates should be a month, a quarter or a year apart.", column=when)
    if (gaps != usual).any():
        at = int((gaps != usual).argmax())
        cause = "repeats a month." if gaps[at] == 0 else "follows a gap: a date is missing."
        table.refuse(np.arange(len(table)) == rows[at + 1], when, cause)
    return 12 // usual


def _check_dividends(table: Table, column: int, ratio: float) -> None:
    """Dividends of over 2% of the price in every row can only be yearly amounts."""
    if not ratio > 0.02 and table.find("sp500", "p") is None:
        raise table.error(
            'set dividends = "annual" if each is a year\'s amount, or "paid" if it is the step\'s.',
            column=column,
        )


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
        return self.history.read() if self.history else Returns(np.array(self.returns), 1)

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
            ranks = (special.ndtr(normals[:: self.block]) * size).astype(np.intp).clip(0, size - 1)
            starts = ranked[ranks].repeat(self.block, axis=0)[: len(normals)]
            offsets = np.arange(len(normals)) % self.block * stride
            return Paths(pool[(starts + offsets[:, None, None]) % size])

        return draw
