"""Reads a record for the report: its tables as they are shown, and the words for them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module

import pandas as pd

from alm.report import calibration, comparison_tables
from alm.report.figures import FORESEEN, FORESIGHT, Figure, Glossary, Row, Table, Unit
from alm.report.plotly_data import Chart
from alm.report.stresses import held_first
from alm.report.words import listed, lowered, number, rounded
from alm.studies.outcome import SOLVED, rows_of
from alm.studies.record import Record
from alm.studies.schema import describe_key

Tables = dict[str, pd.DataFrame]
Charts = Iterator[tuple[str, Chart]]

_PERCENT_UNITS = {
    "a year": "% a year",
    "share": "%",
    "probability": "%",
    "share of liability": "% of opening liability",
}


@dataclass(frozen=True)
class Kind:
    """All that the report knows of one kind of study."""

    tables: tuple[Table, ...]
    sentences: Callable[["Reader"], Iterator[str]]
    charts: Callable[["Reader"], Charts]
    leading: tuple[str, ...]
    """The figures whose changes matter most, in order."""
    words: Callable[[Record | None], dict[str, str]] = lambda record: {}
    """The words in its headings and units, for a record; or without one, for the manual."""
    arrange: Callable[[Tables, Sequence[str]], Tables] = lambda tables, labels: tables
    """The tables as they are shown, from those that are stored and the columns that name a case."""
    afterwords: Callable[["Reader"], Iterator[str]] = lambda reader: iter(())
    """Sentences that qualify those on the changes."""
    views: tuple[Table, ...] = ()
    """Tables that `arrange` makes for reading, and that are not stored."""
    key_heading: Callable[[str], str | None] = lambda key: None
    """Headings for the keys whose own names do not serve."""
    focus: Callable[[Record], Row] = lambda record: {}
    """The point of the sweep that the answer is about, if there is one."""


def kind_named(name: str) -> Kind:
    """The declaration of a kind of study."""
    kind: Kind = import_module(f"alm.report.kinds.{name.replace('-', '_')}").KIND
    return kind


def glossary_of(name: str, record: Record | None = None) -> Glossary:
    """The figures of a kind of study, and of the comparisons that any study may have."""
    kind = kind_named(name)

    @cache
    def key(path: str) -> Figure:
        unit, meaning = describe_key(name, path)
        plain = path.partition(".")[2] or path
        heading = kind.key_heading(path) or plain.replace("_", " ").replace(".", " ").capitalize()
        shown = Unit(_PERCENT_UNITS.get(unit, unit), percent=unit in _PERCENT_UNITS, exact=True)
        return Figure(path, heading, shown, meaning, labels_row=True)

    return Glossary(
        (*kind.tables, *comparison_tables.TABLES, *calibration.TABLES, *kind.views),
        kind.words(record),
        key,
    )


def levels_in(record: Record | None, tables: Sequence[str], section: str) -> str:
    """The CVaR levels that a study uses, such as "95%"."""
    if record is None:
        return "at `cvar_level`"
    columns = (record[name].get("cvar_level") for name in tables if name in record)
    levels = {level for column in columns if column is not None for level in column.dropna()}
    levels = levels or {record.study.get(section, {}).get("cvar_level", 0.95)}
    return " or ".join(number(level, percent=True) for level in sorted(levels))


class Reader:
    """Picks out rows, and says which case and which point of the sweep they are."""

    def __init__(self, record: Record) -> None:
        self.record, self.kind = record, kind_named(record.kind)
        self.glossary = glossary_of(record.kind, record)
        self.labels = list(record.cases[0]["labels"])
        self.swept = [key for key in self.labels if key != "case"]
        self.focus = self.kind.focus(record)
        self._solved = cache(self._without_failures)
        self._records = cache(lambda name: rows_of(self.solved(name)))

    @cached_property
    def tables(self) -> Tables:
        """The tables as they are shown."""
        tables = held_first(self.record.tables, self.labels, self.glossary)
        for name in (table.name for table in calibration.TABLES if table.name in tables):
            figures = [column for column in tables[name] if column not in self.labels]
            tables[name] = tables[name].drop_duplicates(figures)  # most cases share one fit
        for name in (name for name in tables if self.glossary.table(name).focused):
            for key, value in self.focus.items():
                tables[name] = tables[name][tables[name][key] == value]
        tables = {name: table for name, table in tables.items() if len(table)}
        return self.kind.arrange(tables, self.labels)

    def labels_of(self, table: pd.DataFrame) -> list[str]:
        """The columns that say which case a table's rows are."""
        return [name for name in (*self.labels, FORESIGHT.column) if name in table]

    def solved(self, name: str) -> pd.DataFrame:
        """A table without the cases that failed. It is empty if there is no such table."""
        return self._solved(name)

    def _without_failures(self, name: str) -> pd.DataFrame:
        table = self.tables.get(name, pd.DataFrame())
        return table[table["status"].isin(SOLVED)] if "status" in table else table

    def of_case(self, name: str, case: pd.DataFrame) -> pd.DataFrame:
        """A table's rows for the case that some other rows belong to."""
        rows = self.solved(name)
        for key in set(self.labels) & set(rows):
            rows = rows[rows[key] == case[key].iloc[0]]
        return rows

    def rows(self, table: str, foreseen: bool = False) -> list[Row]:
        """The base case's rows: those that foresee shocks, or by default all the others."""
        return [
            row
            for row in self._records(table)
            if row.get("case", "base") == "base"
            and (row.get(FORESIGHT.column) == FORESEEN) == foreseen
        ]

    def in_focus(self, rows: Sequence[Row]) -> list[Row]:
        """Those at the point that the answer is about. If that failed, all."""
        return [row for row in rows if self.focus.items() <= row.items()] or list(rows)

    def first_point(self, table: str) -> list[Row]:
        """Those of them at the first point of the sweep."""
        rows = self.in_focus(self.rows(table))
        return [row for row in rows if all(row[key] == rows[0][key] for key in self.swept)]

    def where(self, labels: Row, table: str = "") -> str:
        """A case's name and swept keys in words, or some cells of a table."""
        parts = []
        for key, value in labels.items():
            figure = self.glossary.figure(key, table)
            if isinstance(value, str):
                parts.append(value)
            else:
                parts.append(f"{lowered(figure.heading)} {figure.unit.as_given(value)}")
        return ", ".join(filter(None, parts))

    def point(self, row: Row) -> str:
        """A row's point of the sweep in words."""
        return self.where({key: row[key] for key in self.swept})

    def at(self, row: Row) -> str:
        """The same in brackets, to follow a figure."""
        return f" ({self.point(row)})" if self.swept else ""

    def show(self, column: str, value: float, sign: bool = False) -> str:
        """One figure, for a sentence."""
        return rounded(value, self.glossary.figure(column).unit.percent, sign)

    def varies(self, rows: Sequence[Row], column: str) -> bool:
        """Whether a figure differs among the rows, to the places that a sentence shows."""
        return len({self.show(column, row[column]) for row in rows}) > 1

    def span(self, rows: Sequence[Row], column: str) -> str:
        """What a figure is, or how far it ranges."""
        ends = [pick(rows, key=lambda row: row[column]) for pick in (min, max)]
        low, high = (self.show(column, row[column]) for row in ends)
        if not self.varies(rows, column):
            return f"is {low}"
        return f"ranges from {low}{self.at(ends[0])} to {high}{self.at(ends[1])}"


def mix_in_words(row: Row) -> str:
    """The weights in a row, largest first."""
    weights = {
        column.removeprefix("weight.").replace("_", " "): weight
        for column, weight in row.items()
        if column.startswith("weight.") and weight >= 0.005
    }
    parts = [f"{w:.0%} {name}" for name, w in sorted(weights.items(), key=lambda x: -x[1])]
    return listed(parts if len(parts) <= 6 else [*parts[:5], f"{len(parts) - 5} smaller holdings"])
