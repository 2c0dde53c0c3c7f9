"""Reads a column of dates, without guessing the order of day and month."""

import re
from datetime import date, timedelta

import numpy as np

from alm.files.tables import Table

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME_OF_DAY = re.compile(r"[T ]+\d{1,2}:\d\d.*$")
_SPREADSHEET_ZERO = date(1899, 12, 30)


def read_dates(table: Table, column: int, day_first: bool | None) -> list[date]:
    """The column's dates. A bare year or month stands for its first day."""
    texts = [_TIME_OF_DAY.sub("", text).casefold() for text in table.texts(column)]
    orders = (True, False) if day_first is None else (day_first,)
    readings = [[_parse(text, order) for text in texts] for order in orders]
    complete = [reading for reading in readings if None not in reading]
    if not complete:
        best = min(readings, key=lambda reading: reading.count(None))
        faulty = np.array([day is None for day in best])
        table.refuse(faulty, column, "is not a date with a four-digit year, such as 1990-01-31.")
    if complete[0] != complete[-1]:
        differ = np.array([a != b for a, b in zip(*complete, strict=True)])
        table.refuse(differ, column, "can be read two ways. Set day_first = true or false.")
    return [day for day in complete[0] if day]


def _parse(text: str, day_first: bool) -> date | None:
    if re.fullmatch(r"\d\.\d+e\+03", text):  # a workbook's number
        text = f"{float(text):.2f}"
    if match := re.fullmatch(r"(\d{4})[.,](\d\d?)", text):  # Shiller's 1871.1 is October
        text = f"{match[1]}-{match[2].ljust(2, '0')}"
    elif match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text):
        text = "-".join(part for part in match.groups() if part)
    elif re.fullmatch(r"\d{5}", text):
        return _SPREADSHEET_ZERO + timedelta(int(text))
    numbers = re.findall(r"\d+", text)
    words = [word[:3] for word in re.findall(r"[^\W\d_]+", text)]
    years = [number for number in numbers if len(number) == 4]
    if len(years) != 1 or len(numbers) + len(words) > 3 or not set(words) <= set(_MONTHS):
        return None
    rest = [int(number) for number in numbers if len(number) != 4]
    if words:
        rest.insert(0, _MONTHS.index(words[0]) + 1)
    elif day_first and numbers[0] != years[0]:
        rest.reverse()
    month, day = [*rest, 1, 1][:2]
    try:
        return date(int(years[0]), month, day)
    except (ValueError, OverflowError):
        return None
