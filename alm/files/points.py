"""Reads a table of model points: their values in our units, and which rows count."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from alm.files.cells import key
from alm.files.options import WITH_FILE, Label, RateOptions
from alm.files.point_columns import Place, PointKeys, places_of
from alm.files.reading import warn
from alm.files.sexes import Sex, SexKey, sex_named
from alm.files.table import InputTable, counted
from alm.files.tables import read_table
from alm.files.units import scale_of, units_of_headings
from alm.spec import Array, FilePath, Name

__all__ = ["MAX_POINTS", "BookKeys", "PointKeys", "PointRows", "read_points"]

MAX_POINTS = 1_000_000

_TIMES = ("duration", "term", "age")
_PERIODS = {
    1: r"\b(ann|annual\w*|annum|yearly|year|yr|p ?a|ape?)\b",
    12: r"\b(monthly|month|mth|mthly|p ?m|pcm)\b",
}
_OTHER_PERIODS = r"\b(quarter(ly)?|week(ly)?|(half|semi) ?(year|annual)\w*)\b"


class BookKeys(RateOptions):
    """Where a book's model points come from. Each kind of book says what a point is."""

    file: Annotated[FilePath | None, WITH_FILE] = None
    """A table with a column for each key of a model point."""
    column: Label | None = None
    """Refused, since a book has no one column of values. Use `columns`."""
    columns: dict[Label, Name] | None = None
    """The file's headings mapped to the keys of a model point, or to duration_months, term_months,
    remaining_term, remaining_term_months, attained_age or unused."""
    sex_codes: dict[Label, SexKey] | None = None
    """What the file's codes for sex mean, as in { 0 = "male", 1 = "female" }."""
    points: tuple[Any, ...] = ()

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if bool(self.file) == bool(self.points):
            raise ValueError("give either file or points.")
        return self


@dataclass(frozen=True)
class PointRows:
    """The rows that hold policies, as a list of values for each key of a model point."""

    table: InputTable
    values: dict[str, list[Any]]
    numbers: list[int]
    """Each row's place in the whole table, from 1."""
    sex_fault: str | None
    premiums_per_year: int | None
    """1 or 12, if the heading of the premiums says that they are for a year or for a month."""

    def warn(self, doubt: str) -> None:
        """Voice a doubt about the file."""
        warn(f"{self.table.file}: {doubt}")


def read_points(options: BookKeys, keys: PointKeys) -> PointRows:
    """The model points of a file, in years, without those whose count is 0."""
    assert options.file is not None
    spellings = [name for names in keys.every.values() for name in names]
    table = read_table(options.file, options, spellings)
    if options.column:
        raise table.error("a book has no one column of values. Use columns in place of column.")
    if len(table) > MAX_POINTS:
        raise table.error(f"it is over the limit of {MAX_POINTS:,} model points.")
    places = places_of(table, options.columns or {}, keys)
    if "count" in places and (empty := table.numbers(places["count"].column) == 0).any():
        if empty.all():
            raise table.error("every count is 0.", column=places["count"].column)
        table = table.take(np.flatnonzero(~empty))
        left_off = f"left off {counted(int(empty.sum()), 'model point')} with a count of 0"
        table.remarks.append(left_off)
        table.doubt(f"{left_off}.")
    values: dict[str, list[Any]] = {}
    meanings, sex_fault = [], None
    per_year = _premiums_per_year(table, places["premium"].column) if "premium" in places else None
    times = _times(table, places, keys)
    for name, place in places.items():
        column, how = place.column, ""
        if name == "sex":
            values[name], sex_fault = _sexes(table, column, options.sex_codes or {})
        elif name in keys.rates:
            unit = table.unit(column, options.unit)
            values[name] = table.numbers(column, unit, blanks=name in keys.optional).tolist()
            how = f" {table.written_as(column, unit)}"
        elif name in keys.periods:
            years = table.numbers(column, blanks=True) / (12 if place.in_months else 1)
            values[name], how = years.tolist(), " in months" if place.in_months else " in years"
        elif name in times:
            values[name] = times[name].tolist()
            how = " in months" if place.in_months else "" if name == "age" else " in years"
            if place.from_today:
                how += ", less the duration" if name == "age" else " left, plus the duration"
            if blanks := int(np.isnan(times[name]).sum()):
                how += f" (none for {counted(blanks, 'blank')})"
        else:
            scaled, how = amounts(table, name, column)
            values[name] = scaled.tolist()
        if name in keys.optional:
            values[name] = [None if math.isnan(x) else x for x in values[name]]
            if blanks := values[name].count(None):
                how += f" (the {keys.owner}'s for {counted(blanks, 'blank')})"
        if name == "premium":
            how += {1: " for a year", 12: " for a month", None: " at each date"}[per_year]
        meanings.append(f"{table.label(column)} as {name}{how}")
    missing = [name for name in keys.every if name not in (*places, "sex")]
    missing = [name for name in missing if name != "term" or keys.open_ended]
    said_of = {"count": "1", "term": "none", **keys.defaults}
    defaults = [f"{name} is {said_of.get(name, '0')}" for name in missing]
    lacking = [f"with no column for them, {', '.join(defaults)}"] if missing else []
    table.report(", ".join(meanings), *lacking)
    rows = np.arange(len(table)) if table.kept is None else table.kept
    return PointRows(table, values, (rows + 1).tolist(), sex_fault, per_year)


def _times(table: InputTable, places: Mapping[str, Place], keys: PointKeys) -> dict[str, Array]:
    """The duration, term and age that the file has, in years and from issue."""
    found: dict[str, Array] = {}
    for name in filter(places.__contains__, _TIMES):
        place, elapsed = places[name], found.get("duration", np.zeros(len(table)))
        years = table.numbers(place.column, blanks=keys.open_ended and name == "term") / (
            12 if place.in_months else 1
        )
        if place.from_today:
            years = (years + elapsed).round(6) if name == "term" else years - np.floor(elapsed)
        if name == "term" and keys.whole_years and (place.in_months or place.from_today):
            added = ", with the duration added" if place.from_today else ""
            table.refuse(years % 1 > 0, place.column, f"is not whole years{added}.")
        found[name] = years
    return found


def amounts(table: InputTable, name: str, column: int) -> tuple[Array, str]:
    """A column of money or of policies, and the scale that its headings give it, in words."""
    heading = table.headings[column]
    scale = scale_of(heading)
    as_rate = heading.unit or units_of_headings(heading) or table.has_percent_signs(column)
    if as_rate and scale == 1:
        raise table.error(
            f"it is written as a rate, but {name} is an amount. In columns, name a column of "
            'amounts, or map this one to "unused".',
            column=column,
        )
    return table.numbers(column) * scale, f" times {scale:,}" if scale > 1 else ""


def _premiums_per_year(table: InputTable, column: int) -> int | None:
    """1 or 12, if the headings say that the premiums are for a year or for a month."""
    said = table.headings[column].said
    if other := re.search(_OTHER_PERIODS, said):
        raise table.error(
            f"it is headed {other[0]!r}, but premiums must be for a year, a month or each of the "
            "contract's dates. In columns, name such a column as premium.",
            column=column,
        )
    return next((count for count, signs in _PERIODS.items() if re.search(signs, said)), None)


def _sexes(
    table: InputTable, column: int, codes: Mapping[str, Sex]
) -> tuple[list[Sex | None], str | None]:
    """Each row's sex, and what is wrong with the first that is neither known nor blank."""
    texts, places = table.categories(column)
    known = {key(code): sex for code, sex in codes.items()}
    found = [known.get(key(text)) or sex_named(text) for text in texts]
    fault = None
    if unknown := [i for i, text in enumerate(texts) if text and not found[i]]:
        cure = 'Say what it means, as in sex_codes = { 0 = "male", 1 = "female" }.'
        row = int((places == unknown[0]).argmax())
        fault = str(table.error(f"{texts[unknown[0]]!r} is not a sex. {cure}", row, column))
    return [found[place] for place in places], fault
