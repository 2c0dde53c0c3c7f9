"""Reads dates, without guessing the order of day and month."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Literal

import numpy as np

from alm.files.cells import MONTHS
from alm.files.table import InputTable

Order = Literal["day", "month", "year"]
"""Which number comes first, where the date itself does not show."""

_MONTHS = [month[:3] for month in MONTHS]
_TIME_OF_DAY = re.compile(r"(?<![T ])[T ]+\d{1,2}:\d\d.*$")
_SPREADSHEET_ZERO = date(1899, 12, 30)
_LAST_SHORT_YEAR = 2049


def read_dates(table: InputTable, column: int, day_first: bool | None) -> list[date]:
    """The column's dates. A bare year, quarter or month stands for its first day."""
    texts = table.texts(column).tolist()
    orders: list[Order] = ["day", "month"]
    if day_first is not None:
        orders = ["day" if day_first else "month"]
    readings = [parse_dates(texts, order) for order in orders]
    complete = [_whole(reading) for reading in readings if None not in reading]
    if not any(map(_in_order, complete)):  # 21-01-31 may start with its year
        by_year = parse_dates(texts, "year")
        if None not in by_year and _in_order(_whole(by_year)):
            complete = [_whole(by_year)]
    if not complete:
        best = min(readings, key=lambda reading: reading.count(None))
        faulty = np.array([day is None for day in best])
        table.refuse(faulty, column, "is not a date, such as 1990-01-31.")
    if complete[0] != complete[-1]:
        differ = np.array([a != b for a, b in zip(*complete, strict=True)])
        table.refuse(differ, column, "can be read two ways. Set day_first = true or false.")
    dates = complete[0]
    if not all(re.search(r"\d{4}", text) for text in texts):
        table.doubt(f"its years have two digits, taken as {min(dates).year} to {max(dates).year}.")
    return dates


def parse_dates(texts: Sequence[str], order: Order) -> list[date | None]:
    """Each text as a date, or None.

    A two-digit year is put in the century that brings it nearest to the date before it, and the
    latest of them falls between 1950 and 2049.
    """
    parsed = {text: _parse(_TIME_OF_DAY.sub("", text).casefold(), order) for text in set(texts)}
    found = [parsed[text] for text in texts]
    years: dict[int, int] = {}
    previous, anchored = None, False
    for row, parts in enumerate(found):
        if parts is None:
            continue
        year = parts[0]
        if year >= 100:
            anchored = anchored or not years
        else:
            year += 2000 if previous is None else 100 * round((previous - year) / 100)
            years[row] = year
        previous = year
    shift = 0
    if years and not anchored:
        shift = (_LAST_SHORT_YEAR - max(years.values())) // 100 * 100
    return [
        parts and _date(years[row] + shift if row in years else parts[0], *parts[1:])
        for row, parts in enumerate(found)
    ]


def _whole(dates: list[date | None]) -> list[date]:
    return [day for day in dates if day]


def _in_order(dates: list[date]) -> bool:
    return all(a <= b for a, b in pairwise(dates)) or all(a >= b for a, b in pairwise(dates))


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except (ValueError, OverflowError):
        return None


def _parse(text: str, order: Order) -> tuple[int, int, int] | None:
    """The year as written, the month and the day."""
    if re.fullmatch(r"\d{4}\.\d\d?(0{6}|9{6})\d*", text):  # a sum that a workbook has stored
        text = f"{float(text):.2f}"
    if match := re.fullmatch(r"(\d{4})[.,](\d\d?)", text):  # as a number, 1871.1 is October
        return int(match[1]), int(match[2].ljust(2, "0")), 1
    if match := re.fullmatch(r"(\d{4})[- ]?m?(\d\d)|(\d{4})(\d\d)(\d\d)", text):
        year, month, day, *_ = [*(int(part) for part in match.groups() if part), 1]
        return year, month, day
    if match := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[- ](\d{4})", text):
        return int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1
    if re.fullmatch(r"\d{5}", text):
        counted = _SPREADSHEET_ZERO + timedelta(int(text))
        return counted.year, counted.month, counted.day
    numbers = re.findall(r"\d+", text)
    names = [word[:3] for word in re.findall(r"[^\W\d_]+", text)]
    if not numbers or len(numbers) + len(names) > 3 or not set(names) <= set(_MONTHS):
        return None
    at = _year_position(text, numbers, bool(names), order)
    if at is None or len(names) > 1:
        return None
    rest = [int(number) for i, number in enumerate(numbers) if i != at]
    if names:
        rest.insert(0, _MONTHS.index(names[0]) + 1)
    elif order == "day" and at:
        rest.reverse()
    month, day = [*rest, 1, 1][:2]
    return int(numbers[at]), month, day


def _year_position(text: str, numbers: list[str], named: bool, order: Order) -> int | None:
    long = [i for i, number in enumerate(numbers) if len(number) > 2]
    if long:
        sound = len(long) == 1 and len(numbers[long[0]]) == 4 and numbers[long[0]][0] != "0"
        return long[0] if sound and (order != "year" or not long[0]) else None
    if len(numbers) + named < 3:  # of two parts, only Jan-21 is plainly a month and a year
        return 0 if named and text[0].isalpha() and len(numbers[0]) == 2 else None
    at = 0 if order == "year" else len(numbers) - 1
    return at if len(numbers[at]) == 2 else None
