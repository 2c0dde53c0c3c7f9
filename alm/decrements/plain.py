"""Reads a table of rates that declares no axes: a list by age or duration, or a grid of both."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from alm.decrements.rate_column import RATE_NAMES, choose_rates, named_rates, rows_of_sex
from alm.decrements.table import Grid, Heading, RateTable, assemble
from alm.files.cells import Unit, bare, key, words
from alm.files.choosing import roles_of, toml_key, where_cure
from alm.files.sexes import COLUMN_NAMES, Sex
from alm.files.tables import RateOptions, Table, read_table
from alm.spec import Array

Ages = Literal["issue", "attained"]

_ISSUE = ("issue age", "age at issue", "age at entry", "entry age")
_AGES = ("age", "x", "attained age", *_ISSUE, "age x", "exact age", "age years", "age attained")
_DURATIONS = ("duration", "policy year", "policy duration", "contract year", "year")
_ROLES = ("age", "issue_age", "attained_age", "duration", "sex", "rate")
_STEP = re.compile(r"(?:(?:dur(?:ations?)?|(?:policy_)?year|select)_?)?(\d{1,3})(\+)?")
_AGE = re.compile(r"(\d+)\s*(?:\+|(?:and|or|&) (?:over|older|above|more)|[-–]\s*(\d+))", re.I)
_ULTIMATE = ("ultimate", "ult")
_OLDEST = 150


@dataclass(frozen=True)
class Use:
    """What a table is wanted for, and what its ages were said to be."""

    cause: str | None = None
    sex: Sex | None = None
    ages: Ages | None = None


def read_plain(path: Path, use: Use, options: RateOptions) -> RateTable:
    """The rates of a table with a header."""
    table = read_table(path, options, (*_AGES, *_DURATIONS, *RATE_NAMES))
    given = roles_of(table, options.columns, _ROLES)
    sexes = given["sex"] if "sex" in given else table.find(*COLUMN_NAMES)
    table = rows_of_sex(table, sexes, use.sex)
    ages = [given[role] for role in _ROLES[:3] if role in given] or table.all_named(*_AGES)
    ages = [column for column in ages if column != given.get("duration")]
    duration = given["duration"] if "duration" in given else _durations(table)
    across = {i: m for i in table.named if (m := _STEP.fullmatch(key(table.headings[i].own)))}
    chosen = options.column or "rate" in given or named_rates(table)
    is_grid = len(across) > 1 or (across and table.all_named(*_ULTIMATE))
    if not ages and duration is None:
        if len(across) < 2 or table.find("year") is None:
            first = toml_key(table.choices([0])[0])
            raise table.error(
                f"it needs a column named age or duration, in years, and has {table.names[:30]}. "
                f'Name it, as in columns = {{ {first} = "age" }} or "duration".'
            )
        grids, meanings = _ages_across(table, across, options.unit)
    elif ages and duration is None and is_grid and not chosen:
        age = table.only(ages)
        kind = _kind_of_ages(table, age, given, use)
        grids, meanings = _grid(table, age, across, kind, options.unit)
    else:
        skip = {*ages, duration, sexes, table.find("year")}
        rate = given.get("rate")
        if rate is None:
            rate = choose_rates(table, options.column, skip, use.cause, use.sex)
        axes = {"age": _ages_beside(table, ages, rate) if ages else None, "duration": duration}
        used = {axis: column for axis, column in axes.items() if column is not None}
        kind = _kind_of_ages(table, used["age"], given, use) if ages else None
        grids, meanings = _listed(table, used, rate, kind, options.unit)
    rates = assemble(table.file, Heading(), grids, None)
    table.report(*meanings, rates.describe())
    return rates


def _durations(table: Table) -> int | None:
    """The column of policy years. One named year is not that if it holds calendar years."""
    column = table.find(*_DURATIONS)
    if column is None or bare(table.headings[column].own) != "year":
        return column
    calendar = all(re.match(r"\d{4}", text) for text in table.categories(column)[0])
    return None if calendar else column


def _ages_beside(table: Table, ages: list[int], rate: int) -> int:
    """Of tables side by side, the ages that go with these rates."""
    twins = table.all_named(table.headings[rate].own)
    if len(ages) == len(twins) and rate in twins:
        return ages[twins.index(rate)]
    return table.only(ages)


def _kind_of_ages(table: Table, age: int, given: dict[str, int], use: Use) -> Ages | None:
    if use.ages:
        return use.ages
    if age == given.get("issue_age"):
        return "issue"
    said = table.headings[age].words
    if age == given.get("attained_age") or "attained" in said:
        return "attained"
    return "issue" if {"issue", "entry"} & said or "[x]" in table.headings[age].own else None


def _whole_years(table: Table, column: int) -> list[int]:
    """Ages or durations. The open group 110+ counts as 110, and 60-61 as 60 if 61-62 follows."""
    if {"month", "months", "mth"} & set(words(table.headings[column].own)):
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


def _rates(table: Table, column: int, unit: Unit | None, blanks: bool) -> Array:
    rates = table.numbers(column, table.unit(column, unit), blanks)
    cause = 'is not a rate between 0 and 1. Set unit = "percent" or "per-mille" if it is one.'
    table.refuse((rates < 0) | (rates > 1), column, cause)
    return rates


def _written_as(table: Table, column: int, unit: Unit | None) -> str:
    return table.written_as(column, table.unit(column, unit))


def refuse_repeats(table: Table, places: list[Any], column: int, others: Iterable[int]) -> None:
    """Refuse two rows for one place, and say which of the `others` would choose between them."""
    if len(set(places)) < len(places):
        first_rows = {place: row for row, place in reversed(list(enumerate(places)))}
        repeated = [first_rows[place] != row for row, place in enumerate(places)]
        others = list(others)
        cure = where_cure(table, places, others)
        if cure and table.find(*COLUMN_NAMES) in others:
            cure += " A life's sex, if given, chooses between the sexes."
        table.refuse(np.array(repeated), column, f"appears twice.{cure}")


def _listed(
    table: Table, axes: dict[str, int], rate: int, kind: Ages | None, unit: Unit | None
) -> tuple[list[Grid], list[str]]:
    """A row for each age, duration, or pair of them."""
    places = list(zip(*(_whole_years(table, column) for column in axes.values()), strict=True))
    others = [i for i in table.named if i not in (*axes.values(), rate)]
    refuse_repeats(table, places, next(iter(axes.values())), others)
    by_age = list(axes) == ["age"]
    rates = _rates(table, rate, unit, blanks=by_age)
    known = ~np.isnan(rates)
    if by_age and known.any():  # a column among others may start later than they do, or end sooner
        ages = np.array(places)[:, 0]
        inside = (ages > ages[known].min()) & (ages < ages[known].max())
        table.refuse(inside & ~known, rate, "is not a number.")
    cells = {place: x for place, x in zip(places, rates.tolist(), strict=True) if not np.isnan(x)}
    meanings = [f"{table.label(rate)} as yearly rates {_written_as(table, rate, unit)}"]
    if "duration" in axes:
        first = min(1, *(place[-1] for place in places))
        meanings.append(
            f"{table.label(axes['duration'])} as policy years, of which {first} is the first"
        )
    if "age" in axes:
        label = table.label(axes["age"])
        if by_age and kind == "issue":
            table.doubt(f"with no durations, {label} is taken as the attained age.")
        elif not by_age and kind is None:
            table.doubt(f'{label} is taken as the age at issue. Set ages = "issue" or "attained".')
        meanings.append(f"{label} as {'attained' if by_age else kind or 'issue'} ages")
    if len(axes) == 2 and kind == "attained":
        return _by_attained_age(cells), meanings
    return [Grid("", list(axes), cells)], meanings


def _by_attained_age(cells: dict[tuple[int, ...], float]) -> list[Grid]:
    """Select rates, and those of the last duration as the ultimate rates."""
    last = max(duration for _, duration in cells)
    select = {place: rate for place, rate in cells.items() if place[1] < last}
    ultimate = Grid("", ["age"], {(age,): x for (age, at), x in cells.items() if at == last})
    if not select:
        return [ultimate]
    return [Grid("", ["age", "duration"], select, attained=True), ultimate]


def _grid(
    table: Table, age: int, across: dict[int, re.Match[str]], kind: Ages | None, unit: Unit | None
) -> tuple[list[Grid], list[str]]:
    """Ages down and durations across, perhaps with a last column of ultimate rates."""
    if kind is None:
        raise table.error(
            'its other columns look like durations. Set ages = "attained" if a row holds the rates '
            'of lives now of that age, or "issue" if it follows lives from that age at issue. To '
            "read one column alone, set column.",
            column=age,
        )
    durations = {column: int(match[1]) for column, match in across.items()}
    steps = sorted(durations.values())
    if steps[0] > 1 or steps != list(range(steps[0], steps[0] + len(steps))):
        raise table.error(f"its durations should count up from 0 or 1, and are {steps[:30]}.")
    last = max(durations, key=lambda column: durations[column])
    is_open = bool(across[last][2])
    if (ultimate := table.find(*_ULTIMATE)) is not None:
        durations[ultimate], last, is_open = durations[last] + 1, ultimate, True
    ages = _whole_years(table, age)
    refuse_repeats(table, ages, age, [i for i in table.named if i not in (age, *durations)])
    cells: dict[tuple[int, ...], float] = {
        (row, duration): rate
        for column, duration in durations.items()
        for row, rate in zip(ages, _rates(table, column, unit, True).tolist(), strict=True)
        if not np.isnan(rate)
    }
    if not cells:
        raise table.error("it has no rates.")
    span = f"{table.label(min(durations, key=lambda i: durations[i]))} to {table.label(last)}"
    meanings = [
        f"{span} as yearly rates {_written_as(table, last, unit)} from the first policy year on",
        f"{table.label(age)} as {kind} ages",
    ]
    if kind == "attained":
        return _by_attained_age(cells), meanings
    if not is_open:
        return [Grid("", ["age", "duration"], cells)], meanings
    years = durations[last] - steps[0]
    select = {place: rate for place, rate in cells.items() if place[1] < durations[last]}
    after: dict[tuple[int, ...], float] = {
        (row + years,): rate for (row, at), rate in cells.items() if at == durations[last]
    }
    return [Grid("", ["age", "duration"], select), Grid("", ["age"], after)], meanings


def _ages_across(
    table: Table, across: dict[int, re.Match[str]], unit: Unit | None
) -> tuple[list[Grid], list[str]]:
    """A row for each calendar year, and a column for each age."""
    year = table.column("year")
    if len(table) > 1:
        latest = table.texts(year)[-1]
        raise table.error(
            f"it has a row for each year. Choose one, as in where = {{ {table.names[year]} = {latest} }}."
        )
    table.refuse_twins(list(across))
    cells: dict[tuple[int, ...], float] = {
        (int(match[1]),): float(_rates(table, column, unit, False)[0])
        for column, match in across.items()
    }
    written = _written_as(table, next(iter(across)), unit)
    return [Grid("", ["age"], cells)], [f"the numbered columns as yearly rates {written}, by age"]
