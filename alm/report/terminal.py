"""Prints results in the terminal. Users' text is always passed as `Text`, never as markup."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from alm.report.answer import leading_figures, notes, sentences, without_barred_mixes
from alm.report.labels import heading, printable
from alm.report.views import Column, readable, view
from alm.studies.record import Record

_MOST_ROWS = 130
_SPLIT_FROM = 16


def print_results(console: Console, results: Record) -> None:
    """The tables, then the answer and any warnings."""
    console.print(Text(printable(results.title), "bold"))
    tables = dict(results.tables)
    if "changes" in tables:
        tables["changes"] = _main_changes(tables["changes"])
    tables.pop("correlations", None)
    print_tables(console, tables, list(results.cases[0]["labels"]))
    console.print()
    console.print(Text(printable(" ".join(sentences(results)))))
    print_notes(console, notes(results))


def _main_changes(changes: pd.DataFrame) -> pd.DataFrame:
    """The leading figures, with one interval each. The rest are in the report."""
    changes = without_barred_mixes(changes[changes["figure"].isin(leading_figures(changes))])
    return changes.drop(columns=changes.filter(regex="^(base|value)$|^(old_mix|won_back)_").columns)


def print_notes(console: Console, warnings: Sequence[str]) -> None:
    """Warnings, each on lines of its own."""
    for note in warnings:
        console.print(Text.assemble(("Note: ", "bold yellow"), printable(note)))


def print_tables(
    console: Console, tables: Mapping[str, pd.DataFrame], labels: Sequence[str] = ()
) -> None:
    """Each table that is meant for reading, within the terminal's width."""
    errors = False
    for name, title, table in readable(tables):
        console.print()
        console.print(Text(title, "bold cyan"))
        for caption, part in _groups(table.head(_MOST_ROWS), labels):
            if caption:
                console.print(Text(f"\n{printable(caption)}", "italic"))
            columns = view(name, part, labels, brief=True)
            columns = [column for column in columns if column.name != "figure"]
            errors |= any("±" in cell for column in columns for cell in column.cells)
            if len(table) == 1:
                names = Column("", "", [column.heading for column in columns], True, True)
                console.print(
                    _table([names, Column("", "", [c.cells[0] for c in columns], True, False)])
                )
            else:
                _print_wide(console, columns)
        if len(table) > _MOST_ROWS:
            console.print(
                Text(f"... and {len(table) - _MOST_ROWS:,} more rows: see --out or --json.")
            )
    if errors:
        console.print(Text("± is one standard error.", "dim"))


def _print_wide(console: Console, columns: list[Column]) -> None:
    """A table that may not fit: first leave out the weights that are all zero, then split it."""
    unheld = []
    if len(list(_strips(columns, console.width))) > 1:
        unheld = [
            c for c in columns if c.name.startswith("weight.") and set(c.cells) <= {"0.0%", ""}
        ]
    for position, strip in enumerate(
        _strips([c for c in columns if c not in unheld], console.width)
    ):
        if position:
            console.print()
        console.print(_table(strip))
    if unheld:
        console.print(Text(printable(f"Not held: {', '.join(c.heading for c in unheld)}."), "dim"))


def _groups(table: pd.DataFrame, labels: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """A long table in parts, each captioned by the labels in words that its rows share."""
    if "figure" in table:
        for figure, part in table.groupby("figure", sort=False):
            yield heading(figure), part
        return
    words = [name for name in labels if isinstance(table[name].iloc[0], str)]
    if not words or len(table) < _SPLIT_FROM or len(table) < 4 * len(table.groupby(words)):
        yield "", table
        return
    for values, part in table.groupby(words, sort=False):
        caption = ", ".join(
            f"{heading(k).lower()}: {v}" for k, v in zip(words, values, strict=True)
        )
        yield caption, part.drop(columns=words)


def _width(column: Column) -> int:
    """The width of the cells, or of the heading's longest word if that is more."""
    longest = max(map(cell_len, [*column.cells, *column.heading.split()]))
    longest = max(longest, min(cell_len(column.heading) // 2 + 1, 12))
    return min(longest, 40) if column.is_text else longest


def _strips(columns: list[Column], width: int) -> Iterator[list[Column]]:
    """The columns in as few tables as fit, each starting with the labels."""
    labels = [column for column in columns if column.is_label]
    strip: list[Column] = []
    for column in columns:
        wider = strip if column in strip else [*strip, column]
        if sum(_width(c) + 2 for c in wider) - 2 > width and any(not c.is_label for c in strip):
            yield strip
            wider = labels if column.is_label else [*labels, column]
        strip = wider
    yield strip


def _table(columns: list[Column]) -> Table:
    headed = any(column.heading for column in columns)
    rule = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")
    table = Table(
        box=rule, show_header=headed, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for column in columns:
        table.add_column(
            Text(printable(column.heading)),
            justify="left" if column.is_text else "right",
            overflow="fold",
            max_width=_width(column) if headed else None,
        )
    for cells in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*(Text(printable(cell)) for cell in cells))
    return table
