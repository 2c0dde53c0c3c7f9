"""Reads a table of rates that declares no axes: a list by age or duration, or a grid of both."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alm.decrements.axes import policy_years, rates_in, refuse_repeats, whole_years, written_as
from alm.decrements.grids import (
    Across,
    Ages,
    ages_across,
    by_attained_age,
    durations_across,
    numbered,
    numbered_durations,
    select_notation,
)
from alm.decrements.rate_column import RATE_NAMES, choose_rates, named_rates, rows_of_sex
from alm.decrements.table import RateGrid, RateTable, SoaMetadata, assemble
from alm.files.cells import Unit, bare
from alm.files.choosing import roles_of, toml_key
from alm.files.sexes import COLUMN_NAMES, Sex
from alm.files.table import InputTable
from alm.files.tables import RateOptions, read_table

_ISSUE = ("issue age", "age at issue", "age at entry", "entry age", "iss age", "select age")
_ATTAINED = ("attained age", "age attained", "att age")
_AGES = ("age", "x", _ATTAINED[0], *_ISSUE, "age x", "exact age", "age years", *_ATTAINED[1:])
_DURATIONS = ("duration", "policy year", "policy duration", "contract year", "year")
_ROLES = ("age", "issue_age", "attained_age", "duration", "sex", "rate")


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
    across = numbered(table)
    grid = None
    if ages and duration is None and not options.column and "rate" not in given:
        grid = select_notation(table) or (None if named_rates(table) else numbered_durations(table))
    if not ages and duration is None:
        if len(across) < 2 or table.find("year") is None:
            first = toml_key(table.choices([0])[0])
            raise table.error(
                f"it needs a column named age or duration, in years, and has {table.names[:30]}. "
                f'Name it, as in columns = {{ {first} = "age" }} or "duration".'
            )
        grids, meanings = ages_across(table, across, options.unit)
    elif grid:
        age, kind = _ages_of_grid(table, ages, grid, given, use)
        grids, meanings = durations_across(table, age, grid, kind, options.unit)
    else:
        skip = {*ages, duration, sexes, table.find("year")}
        rate = given.get("rate")
        if rate is None:
            rate = choose_rates(table, options.column, skip, use.cause, use.sex)
        axes = {"age": _ages_beside(table, ages, rate) if ages else None, "duration": duration}
        used = {axis: column for axis, column in axes.items() if column is not None}
        kind = _kind_of_ages(table, used["age"], given, use) if ages else None
        grids, meanings = _listed(table, used, rate, kind, options.unit)
    rates = assemble(table.file, SoaMetadata(), grids, None)
    table.report(*meanings, rates.describe())
    return rates


def _durations(table: InputTable) -> int | None:
    """The column of policy years. One named year is not that if it holds calendar years."""
    column = table.find(*_DURATIONS)
    if column is None or bare(table.headings[column].own) != "year":
        return column
    calendar = all(re.match(r"\d{4}", text) for text in table.categories(column)[0])
    return None if calendar else column


def _ages_beside(table: InputTable, ages: list[int], rate: int) -> int:
    """Of tables side by side, the ages that go with these rates."""
    twins = table.all_named(table.headings[rate].own)
    if len(ages) == len(twins) and rate in twins:
        return ages[twins.index(rate)]
    return table.only(ages)


def _ages_of_grid(
    table: InputTable, ages: list[int], grid: Across, given: dict[str, int], use: Use
) -> tuple[int, Ages | None]:
    """The column that labels a grid's rows, and what its ages are."""
    mapped = [given[role] for role in ("issue_age", "age", "attained_age") if role in given]
    age = mapped[0] if mapped else table.only(table.all_named(*_ISSUE) or ages)
    kind = _kind_of_ages(table, age, given, use)
    if not mapped and kind == "attained" and age > max(grid.durations) and min(grid.durations):
        raise table.error(
            "it follows the rates, so may be the age of only the last of them. Name the rows' "
            f'ages, as in columns = {{ {toml_key(table.choices([0])[0])} = "issue_age" }}.',
            column=age,
        )
    if grid.ages == "attained" and kind is None:
        raise table.error(
            'it has select and ultimate rates. Set ages = "attained" to read both, or column to '
            "the one to read alone."
        )
    if grid.ages and use.ages not in (None, grid.ages):
        raise table.error(f'its headings are those of {grid.ages} ages. Set ages = "{grid.ages}".')
    return age, grid.ages or kind


def _kind_of_ages(table: InputTable, age: int, given: dict[str, int], use: Use) -> Ages | None:
    if use.ages:
        return use.ages
    if age == given.get("issue_age"):
        return "issue"
    said = table.headings[age].words
    if age == given.get("attained_age") or {"attained", "att"} & said:
        return "attained"
    at_issue = {"issue", "iss", "entry", "select"} & said or "[x]" in table.headings[age].own
    return "issue" if at_issue else None


def _listed(
    table: InputTable, axes: dict[str, int], rate: int, kind: Ages | None, unit: Unit | None
) -> tuple[list[RateGrid], list[str]]:
    """A row for each age, duration, or pair of them."""
    years = policy_years if list(axes) == ["duration"] else whole_years
    places = list(zip(*(years(table, column) for column in axes.values()), strict=True))
    others = [i for i in table.named if i not in (*axes.values(), rate)]
    refuse_repeats(table, places, next(iter(axes.values())), others)
    by_age = list(axes) == ["age"]
    rates = rates_in(table, rate, unit, blanks=by_age)
    known = ~np.isnan(rates)
    if by_age and known.any():  # a column among others may start later than they do, or end sooner
        ages = np.array(places)[:, 0]
        inside = (ages > ages[known].min()) & (ages < ages[known].max())
        table.refuse(inside & ~known, rate, "is not a number.")
    cells = {place: x for place, x in zip(places, rates.tolist(), strict=True) if not np.isnan(x)}
    meanings = [f"{table.label(rate)} as yearly rates {written_as(table, rate, unit)}"]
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
        return by_attained_age(cells), meanings
    return [RateGrid("", list(axes), cells)], meanings
