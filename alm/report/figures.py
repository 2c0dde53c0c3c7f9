"""How a figure is declared: its column, heading, unit and meaning.

The terminal, the web page, the workbook's glossary and docs/figures.md all read these declarations.
A heading or unit may hold `{words}` that depend on the study, such as a CVaR's level.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from alm.report.words import number

Row = Mapping[str, Any]

ERROR_ENDINGS = ("_se", "_low", "_high")


@dataclass(frozen=True)
class Unit:
    """What a figure is measured in, and how its numbers are written."""

    words: str
    percent: bool = False
    """Whether it is stored as a decimal and shown in per cent."""
    places: int | None = None
    """The decimal places shown. By default they suit the size of the column."""
    exact: bool = False
    """Whether it is an input or a count, which is shown as it is."""
    like: str = ""
    """The column that names, in each row, the figure or key whose unit this one has."""

    def as_given(self, value: Any) -> str:
        """An input or a count, as text."""
        text = number(value, self.percent)
        return text.replace(",", "") if self.words == "calendar year" else text


TEXT = Unit("")
NUMBER = Unit("a pure number", places=3)
COUNT = Unit("a count", exact=True)
YEARS = Unit("years", exact=True)
LEVEL = Unit("%", percent=True, exact=True)
A_YEAR = Unit("% a year", percent=True)
CHANCE = Unit("% of scenarios", percent=True)
MONEY = Unit("money")


@dataclass(frozen=True)
class Figure:
    """A column of a table. `<asset>` in its name stands for any asset, `<level>` for any number."""

    column: str
    heading: str
    unit: Unit
    meaning: str
    labels_row: bool = False
    """Whether it says which row is which, and so is repeated when a wide table is split."""
    signed: bool = False
    """Whether it is a change, and so is shown with its sign."""
    error: str = ""
    """The column of its standard error, if that is not its own name with `_se`."""

    @property
    def error_column(self) -> str:
        """The column of its standard error."""
        return self.error or f"{self.column}_se"

    @property
    def family(self) -> str:
        """For a column that ends in a name of the user's, what comes before it. Else empty."""
        family, _, name = self.column.partition(".")
        return family if name and family in _NAMED_BY_USERS else ""

    @property
    def title(self) -> str:
        """The heading with its unit, for an axis."""
        return f"{self.heading} ({self.unit.words})" if self.unit.words else self.heading

    def matching(self, column: str) -> "Figure | None":
        """This figure as it stands in that column, or None if the column is another's."""
        if "<" not in self.column:
            return self if column == self.column else None
        before, slot, after = re.split(r"(<\w+>)", self.column)
        numeric = slot in ("<level>", "<loss>")
        wild = r"[\d.]+(?:e[+-]\d+)?" if numeric else ".+"
        if not (match := re.fullmatch(f"{re.escape(before)}({wild}){after}", column, re.DOTALL)):
            return None
        name = f"{float(match[1]):g}" if numeric else match[1].replace("_", " ")
        heading, meaning = (text.replace(slot, name) for text in (self.heading, self.meaning))
        return replace(self, column=column, heading=heading, meaning=meaning)


_NAMED_BY_USERS = ("weight", "safe", "growth", "profit")


@dataclass(frozen=True)
class Table:
    """A table of results, and its figures."""

    name: str
    title: str
    figures: tuple[Figure, ...]
    main: tuple[str, ...] = ()
    """The columns that a terminal shows of several rows. By default all."""
    main_errors: tuple[str, ...] = ()
    """Those of them whose standard errors it shows."""
    main_if_any: tuple[str, ...] = ()
    """More columns that it shows, unless they are next to nothing in every row."""
    bulky: bool = False
    """Whether it is charted or saved, but too long to read."""
    chosen: bool = False
    """Whether it describes what an optimiser chose, and so foresees any shocks."""
    focused: bool = False
    """Whether, if the report is about one point of a sweep, it is shown only there."""


def held(table: Table) -> Table:
    """A table's twin for cases with shocks: the same figures for what was held when they came."""
    title = f"As `{table.name}`, for what was held when the shocks came"
    return replace(table, name=f"held_{table.name}", title=title)


CASE = Figure("case", "Case", TEXT, "The case's name, or `base`.", labels_row=True)
STATUS = Figure("status", "Status", TEXT, "Optimal, evaluated, infeasible, not solved or invalid.")
MESSAGE = Figure("message", "Message", TEXT, "Why the case failed, if it did.")
FORESIGHT = Figure(
    "foresight", "Mix", TEXT, "Whether the mix was held through the shocks, or foresaw them.", True
)
"""A column that is added to tables as they are shown, and is never stored."""
HELD, FORESEEN = "mix held", "foreseen"


def _unknown(name: str) -> Figure:
    return Figure(name, name.replace("_", " ").capitalize(), Unit(""), "")


@dataclass(frozen=True)
class Glossary:
    """Finds the declaration of any column, with the words for one study filled in."""

    tables: Sequence[Table]
    words: Mapping[str, str] = field(default_factory=dict)
    key: Callable[[str], Figure] = _unknown
    """Describes a study's key, which is what any other column is taken for."""
    _found: dict[tuple[str, str | None], Figure] = field(default_factory=dict, init=False)

    def table(self, name: str) -> Table:
        """A table's declaration."""
        found = (table for table in self.tables if table.name == name)
        return next(found, Table(name, _unknown(name).heading, ()))

    def figure(self, column: str, table: str | None = None) -> Figure:
        """A column of a table; or without one, of the first table that has it."""
        if (column, table) not in self._found:
            self._found[column, table] = self._search(column, table)
        return self._found[column, table]

    def _search(self, column: str, table: str | None) -> Figure:
        tables = self.tables if table is None else [self.table(table)]
        declared = [figure for each in tables for figure in each.figures]
        for figure in (*declared, CASE, STATUS, MESSAGE, FORESIGHT):
            if found := self.worded(figure).matching(column):
                return found
        return self.key(column)

    def worded(self, figure: Figure) -> Figure:
        """A declaration with this study's words in it."""
        if "{" not in figure.heading + figure.unit.words:
            return figure
        unit = replace(figure.unit, words=figure.unit.words.format_map(self.words))
        return replace(figure, heading=figure.heading.format_map(self.words), unit=unit)

    def unit_in(self, figure: Figure, row: Row) -> Unit:
        """A figure's unit in one row."""
        if not figure.unit.like:
            return figure.unit
        named = str(row[figure.unit.like])
        if figure.unit.like == "condition":  # such as "ce_annual at least 0.06"
            named = named.rsplit(" ", 3)[0]
        return replace(self.figure(named).unit, exact=figure.unit.exact)

    def figures_of(self, table: str, columns: Sequence[str]) -> list[Figure]:
        """A table's figures, without the columns that hold their errors and intervals."""
        figures, errors = [], set()
        for column in columns:
            if column not in errors:
                figures.append(figure := self.figure(column, table))
                if not figure.family:
                    errors |= {figure.error_column, *(column + end for end in ERROR_ENDINGS)}
        return figures
