"""Reads a table of model points: which column is which, in what unit, and which rows count."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from alm.files.cells import key, words
from alm.files.choosing import roles_of, toml_key
from alm.files.reading import warn
from alm.files.sexes import COLUMN_NAMES, Sex, sex_named
from alm.files.table import Table, counted
from alm.files.tables import TableOptions, read_table

MAX_POINTS = 1_000_000

_SPELLINGS = {
    "age": ("age", "issue age", "age at issue", "age at entry", "entry age"),
    "term": ("term", "policy term", "term months"),
    "duration": ("duration", "duration so far", "duration months", "duration mth"),
    "count": ("count", "policies", "policy count"),
    "sex": COLUMN_NAMES,
}
_HINTS = {
    "age": r"\bage\b|birth|\bdob\b",
    "term": r"term|maturity",
    "duration": r"\bdur|elapsed|\b(issue|entry|start|inception) (date|year)",
    "premium": r"\bprem|contribution",
    "count": r"\bcount|\bpols\b|policies|\blives\b|\bweight|\b(num|number|no|n) (of|pol)",
    "sex": r"\bsex|gender",
}
_IN_MONTHS = {"month", "months", "mth", "mths", "m", "mo"}
_PERIODS = {"annual": 1, "ann": 1, "annualised": 1, "annualized": 1, "yearly": 1, "monthly": 12}
_UNUSED = "unused"


@dataclass(frozen=True)
class PointKeys:
    """The keys that one kind of model point has, beside its age, term, duration, count and sex."""

    spellings: Mapping[str, tuple[str, ...]]
    hints: Mapping[str, str]
    """A column that is missing takes its default, unless a heading like this suggests that it is there."""
    defaults: Mapping[str, str]
    """The defaults other than 0, in words."""
    rates: tuple[str, ...] = ()
    """The keys that are rates, and so have a unit."""

    @property
    def every(self) -> dict[str, tuple[str, ...]]:
        """The spellings of all the keys."""
        first = {name: _SPELLINGS[name] for name in ("age", "term", "duration")}
        return first | dict(self.spellings) | _SPELLINGS


@dataclass(frozen=True)
class PointRows:
    """The rows that hold policies, as a list of values for each key of a model point."""

    table: Table
    values: dict[str, list[Any]]
    numbers: list[int]
    """Each row's place in the whole table, from 1."""
    sex_fault: str | None
    premiums_per_year: int | None
    """1 or 12, if the heading of the premiums says that they are for a year or for a month."""

    def warn(self, doubt: str) -> None:
        """Voice a doubt about the file."""
        warn(f"{self.table.file}: {doubt}")


def read_points(
    path: str, options: TableOptions, sex_codes: Mapping[str, Sex], keys: PointKeys
) -> PointRows:
    """The model points of a file, in years, without those whose count is 0."""
    table = read_table(path, options, [name for names in keys.every.values() for name in names])
    if options.column:
        raise table.error("a book has no one column of values. Use columns in place of column.")
    if len(table) > MAX_POINTS:
        raise table.error(f"it is over the limit of {MAX_POINTS:,} model points.")
    places, in_months = _places(table, options.columns or {}, keys)
    if "count" in places and (empty := table.numbers(places["count"]) == 0).any():
        if empty.all():
            raise table.error("every count is 0.", column=places["count"])
        table = table.take(np.flatnonzero(~empty))
        left_off = f"left off {counted(int(empty.sum()), 'model point')} with a count of 0"
        table.remarks.append(left_off)
        table.doubt(f"{left_off}.")
    values: dict[str, list[Any]] = {}
    meanings, sex_fault = [], None
    said = table.headings[places["premium"]].words if "premium" in places else set()
    per_year = next((_PERIODS[word] for word in _PERIODS if word in said), None)
    units = {
        name: " in months" if name in in_months else " in years" for name in ("term", "duration")
    }
    units["premium"] = {1: " for a year", 12: " for a month", None: " at each date"}[per_year]
    for name, column in places.items():
        if name == "sex":
            values[name], sex_fault = _sexes(table, column, sex_codes)
        elif name in keys.rates:
            unit = table.unit(column, getattr(options, "unit", None))
            values[name] = table.numbers(column, unit).tolist()
            units[name] = f" {table.written_as(column, unit)}"
        elif name in in_months:
            months = table.numbers(column)
            table.refuse((months % 12 != 0) & (name == "term"), column, "is not whole years.")
            values[name] = (months / 12).tolist()
        else:
            values[name] = table.numbers(column).tolist()
        meanings.append(f"{table.label(column)} as {name}{units.get(name, '')}")
    missing = [name for name in keys.every if name not in (*places, "sex")]
    said_of = {"count": "1", **keys.defaults}
    defaults = [f"{name} is {said_of.get(name, '0')}" for name in missing]
    lacking = [f"with no column for them, {', '.join(defaults)}"] if missing else []
    table.report(", ".join(meanings), *lacking)
    rows = np.arange(len(table)) if table.kept is None else table.kept
    return PointRows(table, values, (rows + 1).tolist(), sex_fault, per_year)


def _places(
    table: Table, columns: Mapping[str, str], keys: PointKeys
) -> tuple[dict[str, int], set[str]]:
    """The column for each key of a model point, and the keys that are in months."""
    unused = {i for name, ours in columns.items() if ours == _UNUSED for i in table.matching(name)}
    mapped = {name: ours for name, ours in columns.items() if ours != _UNUSED}
    given = roles_of(table, mapped, (*keys.every, "duration_months", "term_months", _UNUSED))
    places = {role.removesuffix("_months"): column for role, column in given.items()}
    if len(places) < len(given):
        raise table.error("columns: a duration or a term is given both in years and in months.")
    for name, spellings in keys.every.items():
        found = (set(table.all_named(each)) - unused - set(places.values()) for each in spellings)
        if name not in places and (free := next(filter(None, found), None)):
            places[name] = table.only(sorted(free), "columns")
    spare = [i for i in table.named if i not in unused and i not in places.values()]
    _check_missing(
        table, [name for name in keys.every if name not in places], spare, _HINTS | dict(keys.hints)
    )
    if "age" in places and {"attained", "current"} & table.headings[places["age"]].words:
        table.doubt(f"{table.label(places['age'])} is taken as the age at issue, despite its name.")
    in_months = {
        name
        for name in {"duration", "term"} & set(places)
        if f"{name}_months" in given or _IN_MONTHS & set(words(table.headings[places[name]].own))
    }
    return {name: places[name] for name in keys.every if name in places}, in_months


def _check_missing(
    table: Table, missing: list[str], spare: list[int], hints: Mapping[str, str]
) -> None:
    """Ask for `columns` where a default would hide a column that the file has."""
    likely: dict[int, str] = {}
    for name in missing:
        for column in spare:
            spelt = " ".join(words(table.headings[column].own))
            fits = table.is_numeric(column) or name in ("age", "duration", "sex")
            if fits and column not in likely and re.search(hints[name], spelt):
                likely[column] = name
                break
    if "term" in missing or set(likely.values()) - {"sex"}:
        lacking = [name for name in missing if name == "term" or name in likely.values()]
        pairs = [f'{toml_key(table.choices([i])[0])} = "{name}"' for i, name in likely.items()]
        raise table.error(
            f"no column is named {' or '.join(lacking)}. Say which is which, as in "
            f"""columns = {{ {", ".join(pairs) or 'Length = "term"'} }}, """
            f'with "{_UNUSED}" for one that is not meant. The others are {table.choices(spare)}.'
        )
    missing = [name for name in missing if name != "sex" or likely]
    numeric = [i for i in spare if table.is_numeric(i) and "id" not in table.headings[i].words]
    if missing and (numeric or likely or "guarantee" in missing):
        unread = f" Not read: {table.choices(spare)}. See columns." if spare else ""
        table.doubt(f"it has no column for {', '.join(missing)}, so the default applies.{unread}")


def _sexes(
    table: Table, column: int, codes: Mapping[str, Sex]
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
