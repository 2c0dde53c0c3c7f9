"""Reads the columns of a plain table as ages, durations and rates."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from alm.errors import InputError
from alm.files.cells import Unit, words
from alm.files.choosing import where_cure
from alm.files.sexes import COLUMN_NAMES, asking_for_sex
from alm.files.table import InputTable
from alm.spec import Array

_AGE = re.compile(r"(\d+)\s*(?:\+|(?:and|or|&) (?:over|older|above|more)|[-–]\s*(\d+))", re.I)
_LATER = re.compile(
    r"(and )?(thereafter|ultimate|ult\.?|(later|subsequent|other) years|onwards?)|(>|over|after) ?(\d+)",
    re.IGNORECASE,
)
_OLDEST = 150


def whole_years(table: InputTable, column: int) -> list[int]:
    """Ages or durations. The open group 110+ counts as 110, and 60-61 as 60 if 61-62 follows."""
    heading = table.headings[column]
    if {"month", "months", "mth"} & set(words(f"{heading.own} {heading.measure}")):
        raise table.error("it counts months, but rates must be for whole years.", column=column)
    texts = table.texts(column)
    matches = [_AGE.fullmatch(text) for text in texts]
    plain = np.flatnonzero([match is None for match in matches])
    values = np.array([int(match[1][:9]) if match else 0 for match in matches])
    values[plain] = table.take(plain).integers(column)
    starts = set(values.tolist())
    banded = [
        bool(
            match
            and match[2]
            and (int(match[2]) != start + 1 or not {start - 1, start + 1} & starts)
        )
        for match, start in zip(matches, values.tolist(), strict=True)
    ]
    table.refuse(np.array(banded), column, "is a band. A rate is needed for each single year.")
    table.refuse((values < 0) | (values > _OLDEST), column, f"is not between 0 and {_OLDEST}.")
    return list(values.tolist())


def policy_years(table: InputTable, column: int) -> list[int]:
    """Durations, of which the last may be a word for all later years, such as Thereafter."""
    later = _LATER.fullmatch(table.texts(column)[-1])
    if not later or len(table) < 2:
        return whole_years(table, column)
    years = whole_years(table.take(np.arange(len(table) - 1)), column)
    return [*years, int(later[5] or max(years)) + 1]


def rates_in(table: InputTable, column: int, unit: Unit | None, blanks: bool) -> Array:
    rates = table.numbers(column, table.unit(column, unit), blanks)
    cause = (
        'is not a rate between 0 and 1. Set unit = "percent", "per-mille", "per-10000" or '
        '"per-100000" if it is one.'
    )
    table.refuse((rates < 0) | (rates > 1), column, cause)
    return rates


def written_as(table: InputTable, column: int, unit: Unit | None) -> str:
    return table.written_as(column, table.unit(column, unit))


def refuse_repeats(
    table: InputTable, places: list[Any], column: int, others: Iterable[int]
) -> None:
    """Refuse two rows for one place, and say which of the `others` would choose between them."""
    if len(set(places)) < len(places):
        first_rows = {place: row for row, place in reversed(list(enumerate(places)))}
        repeated = [first_rows[place] != row for row, place in enumerate(places)]
        others = list(others)
        cure = where_cure(table, places, others)
        try:
            table.refuse(np.array(repeated), column, f"appears twice.{cure}")
        except InputError as error:
            by_sex = cure and table.find(*COLUMN_NAMES) in others
            raise (asking_for_sex(error) if by_sex else error) from None
