"""Reads plain tables that have durations or ages across their columns."""

import re
from typing import Literal, NamedTuple

import numpy as np

from alm.decrements.axes import rates_in, refuse_repeats, whole_years, written_as
from alm.decrements.table import RateGrid
from alm.files.cells import Unit, key, split_unit
from alm.files.table import InputTable

Ages = Literal["issue", "attained"]

_STEP = re.compile(r"(?:(?:dur(?:ations?)?|(?:policy_)?year|select)_?)?(\d{1,3})(\+)?")
_ULTIMATE = ("ultimate", "ult")
_SELECT = re.compile(r"q(?:\[x(-\d+)?\]|(x))(?:\+(\d+))?")


class Across(NamedTuple):
    """The columns of a grid."""

    durations: dict[int, int]
    is_open: bool
    """Whether the last duration holds the ultimate rates."""
    ages: Ages | None = None
    """What the rows' ages are, if the columns' headings say."""


def numbered(table: InputTable) -> dict[int, re.Match[str]]:
    """The columns that are headed by a duration or an age."""
    return {i: m for i in table.named if (m := _STEP.fullmatch(key(table.headings[i].own)))}


def numbered_durations(table: InputTable) -> Across | None:
    """Columns such as 1, 2 and Ultimate."""
    across, ultimate = numbered(table), table.all_named(*_ULTIMATE)
    if len(across) < (1 if ultimate else 2):
        return None
    durations = {column: int(match[1]) for column, match in across.items()}
    last = max(durations, key=lambda column: durations[column])
    if ultimate:
        durations[table.only(ultimate)] = durations[last] + 1
    return Across(durations, bool(ultimate or across[last][2]))


def select_notation(table: InputTable) -> Across | None:
    """Columns such as q[x], q[x]+1 and qx+2, or by attained age q[x], q[x-1]+1 and qx."""
    spelt = {
        i: re.sub(r"[\s_(){}]", "", split_unit(table.headings[i].own)[0]).casefold()
        for i in table.named
    }
    found = {
        i: m for i, text in spelt.items() if (m := _SELECT.fullmatch(re.sub("[−–]", "-", text)))
    }
    durations = {i: int(match[3] or 0) for i, match in found.items() if not match[2]}
    if not durations or len({match[0] for match in found.values()}) < 2:
        return None
    if len({match[0] for match in found.values()}) < len(found):
        raise table.error("it has several select tables side by side. Set column to one of rates.")
    ultimate = {
        i: int(match[3] or max(durations.values()) + 1) for i, match in found.items() if match[2]
    }
    attained = any(match[1] or match[0] == "qx" for match in found.values())
    return Across(durations | ultimate, bool(ultimate), "attained" if attained else "issue")


def by_attained_age(cells: dict[tuple[int, ...], float]) -> list[RateGrid]:
    """Select rates, and those of the last duration as the ultimate rates."""
    last = max(duration for _, duration in cells)
    select = {place: rate for place, rate in cells.items() if place[1] < last}
    ultimate = RateGrid("", ["age"], {(age,): x for (age, at), x in cells.items() if at == last})
    if not select:
        return [ultimate]
    return [RateGrid("", ["age", "duration"], select, attained=True), ultimate]


def durations_across(
    table: InputTable, age: int, across: Across, kind: Ages | None, unit: Unit | None
) -> tuple[list[RateGrid], list[str]]:
    """Ages down and durations across, perhaps with a last column of ultimate rates."""
    if kind is None:
        raise table.error(
            'its other columns look like durations. Set ages = "attained" if a row holds the rates '
            'of lives now of that age, or "issue" if it follows lives from that age at issue. To '
            "read one column alone, set column.",
            column=age,
        )
    durations = across.durations
    steps = sorted(durations.values())
    if steps[0] > 1 or steps != list(range(steps[0], steps[0] + len(steps))):
        raise table.error(f"its durations should count up from 0 or 1, and are {steps[:30]}.")
    last = max(durations, key=lambda column: durations[column])
    ages = whole_years(table, age)
    refuse_repeats(table, ages, age, [i for i in table.named if i not in (age, *durations)])
    cells: dict[tuple[int, ...], float] = {
        (row, duration): rate
        for column, duration in durations.items()
        for row, rate in zip(ages, rates_in(table, column, unit, True).tolist(), strict=True)
        if not np.isnan(rate)
    }
    if not cells:
        raise table.error("it has no rates.")
    span = f"{table.label(min(durations, key=lambda i: durations[i]))} to {table.label(last)}"
    meanings = [
        f"{span} as yearly rates {written_as(table, last, unit)} from the first policy year on",
        f"{table.label(age)} as {kind} ages",
    ]
    if kind == "attained":
        return by_attained_age(cells), meanings
    if not across.is_open:
        return [RateGrid("", ["age", "duration"], cells)], meanings
    years = durations[last] - steps[0]
    select = {place: rate for place, rate in cells.items() if place[1] < durations[last]}
    after: dict[tuple[int, ...], float] = {
        (row + years,): rate for (row, at), rate in cells.items() if at == durations[last]
    }
    return [RateGrid("", ["age", "duration"], select), RateGrid("", ["age"], after)], meanings


def ages_across(
    table: InputTable, across: dict[int, re.Match[str]], unit: Unit | None
) -> tuple[list[RateGrid], list[str]]:
    """A row for each calendar year, and a column for each age."""
    year = table.column("year")
    if len(table) > 1:
        latest = table.texts(year)[-1]
        raise table.error(
            f"it has a row for each year. Choose one, as in where = {{ {table.names[year]} = {latest} }}."
        )
    table.refuse_twins(list(across))
    cells: dict[tuple[int, ...], float] = {
        (int(match[1]),): float(rates_in(table, column, unit, False)[0])
        for column, match in across.items()
    }
    written = written_as(table, next(iter(across)), unit)
    return [RateGrid("", ["age"], cells)], [
        f"the numbered columns as yearly rates {written}, by age"
    ]
