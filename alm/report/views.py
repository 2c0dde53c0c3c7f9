"""Turns a table into headings and cells of text, for the terminal and the web page alike."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from alm.report.figures import COUNT, Figure, Glossary, Row, Table, Unit
from alm.report.words import missing, number
from alm.studies.outcome import rows_of


@dataclass(eq=False)
class Column:
    """A figure's cells as text."""

    figure: Figure
    cells: list[str]
    is_text: bool
    units: list[str]
    """The unit of each cell, which is the figure's own unless that differs from row to row."""

    @property
    def unit(self) -> str:
        """The unit of the whole column."""
        shown = {unit for unit, cell in zip(self.units, self.cells, strict=True) if cell}
        return shown.pop() if len(shown) == 1 else self.figure.unit.words


def readable(
    tables: Mapping[str, pd.DataFrame], glossary: Glossary
) -> Iterator[tuple[Table, pd.DataFrame]]:
    """Each table that is meant for reading, with its declaration."""
    for name, rows in tables.items():
        if not (table := glossary.table(name)).bulky:
            yield table, rows


def by_figure(rows: pd.DataFrame, glossary: Glossary) -> Iterator[tuple[str, pd.DataFrame]]:
    """A table whose rows are of several figures, in a part for each, under that figure's title."""
    for name, part in rows.groupby("figure", sort=False):
        yield glossary.figure(name).title, part


def view(table: Table, rows: pd.DataFrame, glossary: Glossary, brief: bool) -> list[Column]:
    """The table as text, with each standard error or interval beside its figure.

    If `brief`, it keeps only the columns that label its rows, and its main ones.
    """
    records = rows_of(rows)
    hidden = {"message", "figure"}
    if "message" in rows and not rows["message"].astype(bool).any():
        hidden.add("status")
    if "cvar_level" in rows and rows["cvar_level"].nunique() < 2:  # the heading has it
        hidden.add("cvar_level")
    if "flat" in rows and not rows["flat"].eq(True).any():
        hidden.add("flat")
    brief, shown = brief and bool(table.main), []
    if brief:
        hidden |= {name for name in table.main_if_any if name in rows and rows[name].max() < 5e-4}
    for figure in glossary.figures_of(table.name, list(rows)):
        main = figure.labels_row or {figure.column, figure.family} & {
            *table.main,
            *table.main_if_any,
            "status",
        }
        if figure.column in hidden or (brief and not main):
            continue
        errors = not figure.family and (not brief or figure.column in table.main_errors)
        units = [glossary.unit_in(figure, row) for row in records]
        sizes = rows["change" if "change" in rows else figure.column]
        size = sizes.abs().max() if sizes.dtype.kind == "f" else 0.0
        cells = [_cell(row, figure, u, size, errors) for row, u in zip(records, units, strict=True)]
        if any(cells):
            is_text = any(isinstance(row[figure.column], str) for row in records)
            words = ["" if is_text or unit is COUNT else unit.words for unit in units]
            shown.append(Column(figure, cells, is_text, words))
    return shown


def decimal_places(unit: Unit, size: float) -> int:
    """The places to show, for figures of up to this size."""
    if unit.places is not None:
        return unit.places
    if unit.percent:
        return 2
    if 0 < size < 0.01 and unit.words == "money today":  # which may be in any unit
        return min(3 - math.floor(math.log10(size)), 12)
    return 0 if size >= 1e4 else 3 if size < 5 else 2


def _cell(row: Row, figure: Figure, unit: Unit, size: float, errors: bool) -> str:
    column, value = figure.column, row[figure.column]
    if missing(value) or isinstance(value, str | bool):
        return number(value)
    if unit.exact or isinstance(value, int):
        return unit.as_given(value)
    places = decimal_places(unit, size)
    text = number(value, unit.percent, places, figure.signed)
    if not errors:
        return text
    if not missing(row.get(f"{column}_low")):
        low, high = (
            number(row[f"{column}_{x}"], unit.percent, places, figure.signed)
            for x in ("low", "high")
        )
        return text if low == high else f"{text} ({low} to {high})"
    error = row.get(figure.error_column)
    if error is None or not error > 1e-12:
        return text
    error = max(100 * error if unit.percent else error, 10.0**-places)  # never rounded to zero
    return f"{text} ±{number(error, False, places)}"


def strips(
    columns: Sequence[Column], width_of: Callable[[Column], float], room: float
) -> Iterator[list[Column]]:
    """The columns in as few tables as fit, each starting with those that label the rows."""
    labels = [column for column in columns if column.figure.labels_row]
    strip: list[Column] = []
    for column in columns:
        wider = strip if column in strip else [*strip, column]
        if sum(map(width_of, wider)) > room and any(c not in labels for c in strip):
            yield strip
            wider = labels if column in labels else [*labels, column]
        strip = wider
    yield strip
