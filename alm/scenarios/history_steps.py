"""Turns the dates of a history into steps, taking months from days or weeks."""

import re
from collections.abc import Sequence

import numpy as np

from alm.files.cells import stands_for_value
from alm.files.choosing import where_cure
from alm.files.dates import read_dates
from alm.files.table import InputTable, counted

_WEEK = 7
_SUMMARY = re.compile(
    r"\D+|\D*\d{4} ?([-–]|to) ?\d{4}\D*|\D*\d+[- ]?(years?|yrs?)\b\D*|YTD.*|.*YTD"
)


def without_summaries(table: InputTable, column: int) -> InputTable:
    """The table without any last rows that have a word, or a span of years, in place of a date."""
    labels, end = table.texts(column), len(table)
    while end > 1 and _SUMMARY.fullmatch(labels[end - 1]) and not stands_for_value(labels[end - 1]):
        end -= 1
    if end == len(table) or _SUMMARY.fullmatch(labels[0]):
        return table
    left_off = f"{counted(len(table) - end, 'row')} with no date left off, from {labels[end]!r}"
    table.remarks.append(left_off)
    table.doubt(f"{left_off}.")
    return table.take(np.arange(end))


def dates_of(table: InputTable, column: int, day_first: bool | None) -> np.ndarray:
    """Each row's date, from one column, or from a column of months and one of years."""
    years = table.find("year")
    if years not in (None, column) and column == table.find("month") and table.is_numeric(column):
        assert years is not None
        months = table.numbers(column)
        if np.isin(months, np.arange(1, 13)).all():
            year = table.integers(years)
            table.refuse((year < 1000) | (year > 3000), years, "is not a four-digit year.")
            count = 12 * (year - 1970) + months.astype(int) - 1
            return np.asarray(count.astype("datetime64[M]").astype("datetime64[D]"))
    return np.array(read_dates(table, column, day_first), dtype="datetime64[D]")


def refuse_repeats(table: InputTable, dates: np.ndarray, column: int, used: Sequence[int]) -> None:
    """Refuse a date that comes twice, as it does in a file of several series. `dates` are sorted."""
    repeated = np.append(False, dates[1:] == dates[:-1])
    if repeated.any():
        others = [i for i in table.named if i not in used]
        cure = where_cure(table, dates.tolist(), others)
        table.refuse(repeated, column, f"repeats a date.{cure}")


def days_apart(dates: np.ndarray) -> int | None:
    """The usual gap of daily or weekly dates. None if they are further apart."""
    gap = int(np.median(np.diff(dates).astype(int)))
    return gap if gap <= _WEEK else None


def _months(dates: np.ndarray) -> np.ndarray:
    return dates.astype("datetime64[M]")


def _month_ends(dates: np.ndarray) -> np.ndarray:
    return np.asarray((_months(dates) + 1).astype("datetime64[D]") - 1)


def _missed(first: np.ndarray, last: np.ndarray, gap: int) -> np.ndarray:
    """Whether the days from `first` to `last` would have had a row, allowing for one holiday."""
    if gap == 1:
        return np.asarray(np.busday_count(first, last + 1) > 1)
    return np.asarray((last - first).astype(int) + 1 >= gap)


def month_ends(table: InputTable, dates: np.ndarray, gap: int) -> np.ndarray:
    """The last row of each month, without a final month that is not over."""
    ends = np.flatnonzero(np.append(_months(dates[1:]) != _months(dates[:-1]), True))
    closes = _month_ends(dates[ends])
    if _missed(dates[-1:] + 1, closes[-1:], gap)[0]:
        table.doubt(f"left off {_months(dates)[-1]}, which stops at {dates[-1]}.")
        ends, closes = ends[:-1], closes[:-1]
    early = (closes - dates[ends]).astype(int) > _WEEK
    if early.any():
        table.doubt(
            f"its month has no row after {dates[ends][early][0]}, which stands for its end."
        )
    elif gap > 1:
        table.doubt("its rows are not daily, so the last of each month may be days before its end.")
    return ends


def whole_months(table: InputTable, dates: np.ndarray, gap: int, column: int) -> np.ndarray:
    """For returns: the row before the first whole month, or -1, and the last row of each."""
    holes = np.append(False, np.diff(dates).astype(int) > 2 * _WEEK)
    table.refuse(holes, column, "follows a gap of over two weeks: returns are missing.")
    ends = month_ends(table, dates, gap)
    opening = _months(dates[:1]).astype("datetime64[D]")
    if _missed(opening, dates[:1] - 1, gap)[0]:
        table.doubt(f"left off {_months(dates)[0]}, which starts at {dates[0]}.")
        return ends
    return np.append(-1, ends)


def without_latest_day(table: InputTable, dates: np.ndarray) -> int:
    """How many rows to keep of a monthly download that ends with a second row for this month."""
    months = _months(dates)
    if len(dates) > 3 and months[-1] == months[-2] and len(set(months)) == len(dates) - 1:
        table.doubt(f"left off {dates[-1]}, a second row for its month.")
        return len(dates) - 1
    short = (_month_ends(dates) - dates).astype(int) > _WEEK
    if short[-1] and not short[:-1].any():
        table.doubt(f"the last step is short: it stops at {dates[-1]}.")
    return len(dates)


def steps_per_year(table: InputTable, dates: np.ndarray, rows: np.ndarray, column: int) -> int:
    """The number of steps in a year, once the dates of these rows are known to be regular."""
    if len(rows) < 3:
        raise table.error("it covers fewer than three whole months.")
    gaps = np.diff(_months(dates[rows])).astype(int)
    usual = int(np.median(gaps))
    if usual not in (1, 3, 6, 12):
        cause = "the dates should be a day, a week, a month, a quarter or a year apart."
        raise table.error(cause, column=column)
    if (gaps != usual).any():
        at = int((gaps != usual).argmax())
        cause = "repeats a month." if gaps[at] == 0 else "follows a gap: a date is missing."
        table.refuse(np.arange(len(table)) == rows[at + 1], column, cause)
    return 12 // usual


def span(dates: np.ndarray) -> str:
    """The first and last months, in words."""
    return f"{_months(dates)[0]} to {_months(dates)[-1]}"
