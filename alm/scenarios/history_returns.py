"""Works out total returns from the rows of a history."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alm.files.cells import Unit
from alm.files.choosing import toml_key
from alm.files.table import InputTable, counted
from alm.notes import Note, warning
from alm.scenarios import history_steps as steps
from alm.scenarios.headed import is_logarithm, other_span
from alm.scenarios.history_columns import Columns
from alm.spec import Array

_MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0)
_WHICH_DIVIDENDS = (
    'set dividends = "annual" if each is a year\'s amount, "paid" if it is the step\'s, or "none" '
    "if the prices include them already."
)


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


def averaging(returns: Returns, consequence: str) -> Iterator[Note]:
    """A warning if the returns look like those of averaged prices, which ends with its consequence."""
    logs, per_year = np.log1p(returns.values), returns.steps_per_year
    if per_year == 1 or len(logs) < 3 * per_year or min(logs[1:].std(), logs[:-1].std()) < 1e-12:
        return
    serial = np.corrcoef(logs[1:], logs[:-1])[0, 1]
    if serial >= max(0.15, 2 / math.sqrt(len(logs))):
        yield warning(
            "averaged-prices",
            "scenarios.history",
            f"Consecutive returns have a correlation of {serial:.2f}, as averaged prices do. That "
            f"hides volatility ({logs.std() * math.sqrt(per_year):.1%} from single steps, "
            f"{np.log1p(returns.over(per_year)).std():.1%} from whole years), so {consequence}",
        )


def from_prices(
    table: InputTable, dates: np.ndarray, at: Columns, dividends: str | None
) -> Returns:
    """The returns of an index, and of any dividends. The rows are in order of date."""
    gap = steps.days_apart(dates)
    prices = table.numbers(at.value, blanks=True)
    logs = "log " if is_logarithm(table.headings[at.value].said) else ""
    if logs:
        table.refuse(abs(prices) > 100, at.value, "is too large for a logarithm. See column.")
        prices = np.exp(prices)
    paid = np.zeros(len(table))
    # Zero means missing in a price, and in a year's dividend.
    known = {at.value: prices > 0}
    if at.dividend is not None:
        paid = table.numbers(at.dividend, blanks=True)
        if not dividends and np.count_nonzero(paid > 0) < 3:
            raise table.error(_WHICH_DIVIDENDS, column=at.dividend)
        if gap and dividends == "paid":
            paid = np.nan_to_num(paid)
        known[at.dividend] = paid >= 0 if dividends == "paid" else paid > 0
    rows = _trimmed(table, dates, np.logical_and.reduce(list(known.values())))
    if gap:
        needed = rows[~np.isnan(prices[rows])]  # a day without a price is a holiday
        rows = needed[steps.month_ends(table, dates[needed], gap)]
    else:
        needed = rows = rows[: steps.without_latest_day(table, dates[rows])]
    used = np.isin(np.arange(len(table)), needed)
    per_year = steps.steps_per_year(table, dates, rows, at.date)
    if at.dividend is not None and not dividends and per_year > 1:
        # Dividends of over 2% of the price in most rows can only be yearly amounts. So are
        # those of prices headed P or SP500, as Shiller's are.
        yields = np.nan_to_num(paid[rows] / np.where(prices > 0, prices, np.nan)[rows])
        if np.median(yields) <= (0 if table.all_named("sp500", "p") else 0.02):
            raise table.error(_WHICH_DIVIDENDS, column=at.dividend)
    for column, present in known.items():
        table.refuse(used & ~present, column, "is missing or not above 0, between good rows.")
    if dividends == "paid":
        amounts = np.add.reduceat(paid[: rows[-1] + 1], rows[:-1] + 1)
    else:
        amounts = paid[rows[1:]] / per_year
    income = amounts / prices[rows[:-1]]
    returns = prices[rows[1:]] / prices[rows[:-1]] - 1 + income
    jumps = (returns < -0.45) | (returns > 0.9)
    if per_year == 12 and jumps.any():
        month = dates[rows[1:]][jumps][0].item()
        table.doubt(f"the return of {month:%Y-%m} is {returns[jumps][0]:.0%}. Is that a split?")
    added = "no dividends added"
    if at.dividend is not None:
        kind = "paid in each step" if dividends == "paid" else "for a year"
        added = f"{table.label(at.dividend)} as dividends {kind}"
    taken = ", the last of each month" if gap else ""
    meanings = f"{table.label(at.value)} as {logs}prices{taken}", added
    return _finish(table, at, Returns(returns, per_year, income), dates[rows], meanings, gap)


def from_returns(table: InputTable, dates: np.ndarray, at: Columns, given: Unit | None) -> Returns:
    """The returns in a column, compounded to months if they are daily or weekly."""
    gap, unit = steps.days_apart(dates), table.unit(at.value, given)
    coded = np.isin(table.numbers(at.value, "decimal", blanks=True), _MISSING_CODES)
    values = np.where(coded, np.nan, table.numbers(at.value, unit, blanks=True))
    rows = _trimmed(table, dates, ~np.isnan(values))
    used = np.isin(np.arange(len(table)), rows)
    if gap:
        ends = steps.whole_months(table.take(rows), dates[rows], gap, at.date) + rows[0]
        rows = ends[1:]
    per_year = steps.steps_per_year(table, dates, rows, at.date)
    table.refuse(used & np.isnan(values), at.value, "is missing, between good rows.")
    if not at.mapped:
        _check_span(table, at.value, 0 if gap else 12 // per_year)
    if not (unit or table.has_percent_signs(at.value)):
        _check_size(table, at.value, values[used], 252 / max(1, gap * 5 / 7) if gap else per_year)
    logs = "log " if is_logarithm(table.headings[at.value].said) else ""
    if logs:
        table.refuse(values > 100, at.value, "is too large for a logarithm. See unit.")
        values = np.expm1(values)
    table.refuse(used & (values <= -1), at.value, "is a return of -100% or less.")
    returns = values[rows]
    if gap:
        returns = np.multiply.reduceat(1 + values[: ends[-1] + 1], ends[:-1] + 1) - 1
    taken = ", compounded to months" if gap else ""
    meaning = f"{table.label(at.value)} as {logs}returns {table.written_as(at.value, unit)}{taken}"
    return _finish(table, at, Returns(returns, per_year), dates[rows], (meaning,), gap)


def _trimmed(table: InputTable, dates: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The rows from the first that has its values to the last."""
    usable = np.flatnonzero(known)
    if len(usable) < 3:
        raise table.error("fewer than three rows have all their values.")
    rows = np.arange(usable[0], usable[-1] + 1)
    if left_off := len(table) - len(rows):
        lack = "1 row at an end lacks" if left_off == 1 else f"{left_off} rows at the ends lack"
        table.doubt(f"used {steps.span(dates[rows])}; {lack} a value.")
    return rows


def _check_span(table: InputTable, column: int, months: int) -> None:
    if said := other_span(table.headings[column].said, months):
        raise table.error(
            f"it is headed {said!r}, but each return must be over the step from the row before. "
            'Set column to another, or values = "index" if it holds levels. If they are such '
            f'returns, set columns = {{ {toml_key(table.choices([column])[0])} = "return" }}.',
            column=column,
        )


def _check_size(table: InputTable, column: int, returns: Array, per_year: float) -> None:
    drift = abs(float(np.median(returns))) * per_year
    if np.median(abs(returns)) * per_year**0.5 > 0.5 or (drift > 1 and per_year > 12):
        raise table.error(
            'these are too large for decimals. Set unit = "percent", or values = "index"; or '
            'unit = "decimal" if they are.',
            column=column,
        )
    if drift > 0.5:
        table.doubt(
            f'as decimals, its returns come to {drift:.0%} a year. Is unit = "percent" meant?'
        )


def _finish(
    table: InputTable,
    at: Columns,
    returns: Returns,
    dates: np.ndarray,
    meanings: tuple[str, ...],
    gap: int | None,
) -> Returns:
    step = {12: "monthly", 4: "quarterly", 2: "half-yearly", 1: "yearly"}[returns.steps_per_year]
    used = f"{counted(len(returns.values), f'{step} return')}, using {steps.span(dates)}"
    table.report(f"{table.label(at.date)} as dates", *meanings, used)
    notes = list(table.doubts)
    if gap:
        notes.append(f"{table.file}: took {meanings[0]}.")
    return Returns(returns.values, returns.steps_per_year, returns.income, tuple(notes))
