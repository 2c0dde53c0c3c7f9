"""The steps of a scenario file, whether they are counted or dated."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alm.errors import InputError
from alm.files.cells import key, looks_like_date
from alm.files.dates import parse_dates
from alm.files.table import InputTable

STEP_NAMES = {"year": 1, "month": 12, "step": None, "timestep": None, "time": None, "period": None}
_STEP_HEADING = re.compile(r"(year|month|step|timestep|time|period|t)?_?(\d+(?:\.\d+)?)")
_FIRST_YEAR = 1900
_FRACTIONS = (
    "is not a whole number, and the times are not all the months, quarters or halves of years. "
    'Name a column of steps or dates, as in columns = { Step = "step" }.'
)


class Timing(NamedTuple):
    """What a file says of its steps. None is for what it leaves open."""

    opens: bool | None
    """Whether the first is time 0."""
    steps_per_year: int | None


def step_column(table: InputTable, column: int, per_year: int | None) -> tuple[np.ndarray, Timing]:
    """Each row's step, from a column of step numbers, dates or calendar years."""
    if table.is_numeric(column) and not _starts_with_date(table, column):
        try:
            steps = table.integers(column)
        except InputError:
            times = table.numbers(column)
            if per_year != 12 and (found := _count_fractions(times)):
                return found
            table.refuse(times % 1 != 0, column, _FRACTIONS)
            raise
        if (first := int(steps.min())) < _FIRST_YEAR:
            if first < 0:
                table.refuse(steps < 0, column, "is not a step: they count from 0.")
            if first > 1:
                raise table.error(
                    f"the steps should start at 0 or 1, not at {first}.", column=column
                )
            return steps, Timing(first == 0, per_year)
    texts, places = table.categories(column)
    either = zip(parse_dates(texts, "day"), parse_dates(texts, "month"), strict=True)
    unread = [a is None and b is None for a, b in either]
    table.refuse(np.array(unread)[places], column, "is neither a step nor a date.")
    counted, dated_per_year = _count_dates(table, texts, column)
    return counted[places], Timing(None, dated_per_year or per_year)


def _count_fractions(times: np.ndarray) -> tuple[np.ndarray, Timing] | None:
    """Each time's step, if the times are in years, and are every half, quarter or month in turn."""
    distinct = np.unique(times)
    for per_year in (2, 4, 12):
        first = int(distinct[0] != 0)
        exact = np.arange(first, first + len(distinct)) / per_year
        if (abs(distinct - exact) < 0.0051).all():  # they may be rounded to two places
            return np.rint(times * per_year).astype(np.int64), Timing(not first, per_year)
    return None


def _starts_with_date(table: InputTable, column: int) -> bool:
    """Whether a column that passes for numbers holds dates such as 30.06.2021."""
    return table.is_text(column) and looks_like_date(table.take(np.arange(1)).texts(column)[0])


def _count_dates(
    table: InputTable, texts: Sequence[str], column: int | None
) -> tuple[np.ndarray, int | None]:
    """Each date's step, and the steps in a year. Even spacing shows whether the day comes first."""
    found = []
    for dates in (parse_dates(texts, "month"), parse_dates(texts, "day")):
        if None in dates:
            continue
        months = np.array([12 * day.year + day.month for day in dates if day])
        days = {day for day in dates if day}
        gaps = np.diff(np.unique(months))
        if len(gaps) + 1 == len(days) and len(set(gaps)) <= 1:
            found.append((months - months.min(), int(gaps[0]) if len(gaps) else 0))
    if not found:
        cause = "the dates should be evenly spaced in whole months: one is missing or repeated."
        raise table.error(cause, column=column)
    months, stride = found[0]
    if stride and 12 % stride:
        raise table.error(f"steps of {stride} months do not divide a year.", column=column)
    return months // (stride or 1), 12 // stride if stride else None


def step_headings(table: InputTable) -> dict[int, re.Match[str]]:
    """The columns that are headed by a number, or by a word such as month and a number."""
    matches = {i: _STEP_HEADING.fullmatch(key(table.headings[i].own)) for i in table.named}
    return {i: match for i, match in matches.items() if match}


def time_columns(table: InputTable) -> tuple[list[int], Timing]:
    """In order, the columns that are headed by a step or a date."""
    matches = step_headings(table)
    times = {i: float(match[2]) for i, match in matches.items()}
    dated = {
        i: table.headings[i].own for i in table.named if looks_like_date(table.headings[i].own)
    }
    if times and min(times.values()) >= _FIRST_YEAR:
        dated = {i: match[2] for i, match in matches.items()}
    elif times:
        dated = {}
    if dated:
        steps, per_year = _count_dates(table, list(dated.values()), None)
        times = dict(zip(dated, steps.tolist(), strict=True))
        # Headings like 202012 start at the valuation date.
        monthly = all(re.fullmatch(r"\d{6}", text) for text in dated.values())
        timing = Timing(True if monthly else None, per_year)
    elif fractional := [column for column, time in times.items() if time % 1]:
        found = _count_fractions(np.array(list(times.values())))
        if not found or matches[fractional[0]][1] == "month":
            cause = "steps should be whole numbers, or the months, quarters or halves of years."
            raise table.error(f"{cause} See header_row.", column=fractional[0])
        times, timing = dict(zip(times, found[0].tolist(), strict=True)), found[1]
    elif times:
        if (first := int(min(times.values()))) > 1:
            raise table.error(f"the steps should start at 0 or 1, not at {first}.")
        timing = Timing(first == 0, STEP_NAMES.get(next(iter(matches.values()))[1]))
    else:
        raise table.error(
            "found neither a column of steps nor columns headed by steps. Name it, as in "
            'columns = { Time = "year" }, "month", "step" or "date".'
        )
    ordered = sorted(times, key=lambda column: times[column])
    if (gaps := np.diff([times[column] for column in ordered]) != 1).any():
        raise table.error("the next step is missing or repeated.", column=ordered[gaps.argmax()])
    return ordered, timing
