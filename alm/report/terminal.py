"""Prints results in the terminal. Users' text is always passed as `Text`, never as markup."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from alm.report.answer import notes, sentences
from alm.report.comparisons import leading_figures
from alm.report.figures import Glossary
from alm.report.reader import Reader
from alm.report.views import Column, by_figure, readable, strips, view
from alm.report.words import listed, lowered, printable
from alm.studies.record import Record

_MOST_ROWS = 130
_SPLIT_FROM = 16
_RULE = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")


def print_results(console: Console, record: Record) -> None:
    """The tables, then the answer and any warnings."""
    reader = Reader(record)
    console.print(Text(printable(record.title), "bold"))
    print_readings(console, record.readings)
    tables = dict(reader.tables)
    if (changes := tables.get("changes")) is not None:
        tables["changes"] = changes[changes["figure"].isin(leading_figures(reader))]
    tables.pop("correlations", None)
    print_tables(console, tables, reader.glossary, reader.labels)
    console.print()
    for sentence in sentences(reader):
        console.print(Text(printable(sentence)))
    print_notes(console, notes(reader))


def print_readings(console: Console, readings: Sequence[str]) -> None:
    """What each file was read as."""
    for line in readings:
        console.print(Text(printable(f"Read {line}"), "dim"))


def print_notes(console: Console, warnings: Sequence[str]) -> None:
    """Warnings, each on lines of its own."""
    for note in warnings:
        console.print(Text.assemble(("Note: ", "bold yellow"), printable(note)))


def print_tables(
    console: Console,
    tables: Mapping[str, pd.DataFrame],
    glossary: Glossary,
    labels: Sequence[str] = (),
) -> None:
    """Each table that is meant for reading, within the terminal's width."""
    errors = False
    for table, rows in readable(tables, glossary):
        console.print()
        console.print(Text(table.title, "bold cyan"))
        columns: list[Column] = []
        for caption, part in _parts(rows.head(_MOST_ROWS), glossary, labels):
            if caption:
                console.print(Text(f"\n{printable(caption)}", "italic"))
            columns = view(table, part, glossary, brief=len(rows) > 1)
            errors |= any("±" in cell for column in columns for cell in column.cells)
            if len(rows) == 1:
                console.print(_down(columns))
            else:
                _print_wide(console, columns)
        if len(rows) > _MOST_ROWS:
            more = len(rows) - _MOST_ROWS
            console.print(Text(f"... and {more:,} more rows: see --out or --json."))
        if len(rows) > 1 and "figure" not in rows and (units := _units(columns)):
            console.print(Text(printable(units), "dim"))
    if errors:
        console.print(Text("± is one standard error.", "dim"))


def _units(columns: Sequence[Column]) -> str:
    """The columns' units in one line. Headings have no room for them."""
    headings: dict[str, list[str]] = {}
    for column in columns:
        figure = column.figure
        if column.unit not in ("", "%") and not (figure.unit.exact or figure.unit.like):
            name = "weights" if figure.family else lowered(figure.heading)
            headings.setdefault(column.unit, []).append(name)
    parts = [f"{listed(list(dict.fromkeys(names)))}: {unit}" for unit, names in headings.items()]
    return " ".join(f"{part[0].upper()}{part[1:]}." for part in parts)


def _print_wide(console: Console, columns: list[Column]) -> None:
    """A table that may not fit: first leave out the weights that are all zero, then split it."""

    def split(kept: list[Column]) -> list[list[Column]]:
        return list(strips(kept, lambda column: _width(column) + 2, console.width + 2))

    unheld = []
    if len(split(columns)) > 1:
        unheld = [
            c for c in columns if c.figure.family == "weight" and set(c.cells) <= {"0.0%", ""}
        ]
    for position, strip in enumerate(split([c for c in columns if c not in unheld])):
        if position:
            console.print()
        console.print(_across(strip))
    if unheld:
        names = ", ".join(column.figure.heading for column in unheld)
        console.print(Text(printable(f"Not held: {names}."), "dim"))


def _parts(
    rows: pd.DataFrame, glossary: Glossary, labels: Sequence[str]
) -> Iterator[tuple[str, pd.DataFrame]]:
    """A long table in parts, each captioned by the labels in words that its rows share."""
    if "figure" in rows:
        yield from by_figure(rows, glossary)
        return
    words = [name for name in labels if name in rows and isinstance(rows[name].iloc[0], str)]
    if not words or len(rows) < _SPLIT_FROM or len(rows) < 4 * len(rows.groupby(words)):
        yield "", rows
        return
    for values, part in rows.groupby(words, sort=False):
        headings = (lowered(glossary.figure(key, "").heading) for key in words)
        caption = ", ".join(f"{name}: {x}" for name, x in zip(headings, values, strict=True))
        yield caption, part.drop(columns=words)


def _width(column: Column) -> int:
    """The width of the cells, or of the heading's longest word if that is more."""
    heading = column.figure.heading
    longest = max(map(cell_len, [*column.cells, *heading.split()]))
    longest = max(longest, min(cell_len(heading) // 2 + 1, 12))
    return min(longest, 28) if column.is_text else longest


def _grid(headed: bool) -> Grid:
    return Grid(
        box=_RULE, show_header=headed, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )


def _across(columns: Sequence[Column]) -> Grid:
    grid = _grid(headed=True)
    for column in columns:
        grid.add_column(
            Text(printable(column.figure.heading)),
            justify="left" if column.is_text else "right",
            overflow="fold",
            max_width=_width(column),
        )
    for cells in zip(*(column.cells for column in columns), strict=True):
        grid.add_row(*(Text(printable(cell)) for cell in cells))
    return grid


def _down(columns: Sequence[Column]) -> Grid:
    """A table of one row, with a line for each figure."""
    grid = _grid(headed=False)
    for justify in ("left", "right", "left"):
        grid.add_column(justify=justify, overflow="fold")
    for column in columns:
        cells = column.figure.heading, column.cells[0], column.unit.removeprefix("%").strip()
        heading, cell, unit = map(printable, cells)
        grid.add_row(Text(heading), Text(cell), Text(unit, "dim"))
    return grid
