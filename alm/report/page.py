"""The report: one HTML page that needs no network."""

from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from alm.report.answer import notes, sentences
from alm.report.charts import charts
from alm.report.figures import Figure, Glossary
from alm.report.plotly_data import Chart
from alm.report.reader import Reader
from alm.report.views import Column, by_figure, readable, strips, view
from alm.studies.record import Record
from alm.studies.tables import describe

_MOST_ROWS = 300
_LETTERS = 150
"""A table of so many letters fits a window of 1,200 pixels, and in smaller type an A4 page."""


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def _width(column: Column) -> int:
    words = f"{column.figure.heading} {column.unit}".split()
    longest = max(map(len, [*column.cells, *words]))
    return 3 + (min(longest, 26) if column.is_text else max(longest, 9))


def _strips(columns: list[Column]) -> list[list[Column]]:
    """A table in parts that fit. The weights of a wide one get a part of their own."""
    weights = [column for column in columns if column.figure.family == "weight"]
    if not weights or sum(map(_width, columns)) <= _LETTERS:
        return list(strips(columns, _width, _LETTERS))
    labels = [column for column in columns if column.figure.labels_row]
    first, *rest = strips([c for c in columns if c not in weights], _width, _LETTERS)
    return [first, *strips(labels + weights, _width, _LETTERS), *rest]


def shown_tables(
    tables: Mapping[str, pd.DataFrame],
    glossary: Glossary,
    most: int = _MOST_ROWS,
    brief: bool = False,
) -> list[dict[str, Any]]:
    """Each table for reading, in parts with their captions."""
    found = []
    for table, rows in readable(tables, glossary):
        parts = list(by_figure(rows, glossary)) if "figure" in rows else [("", rows)]
        shown = []
        for caption, part in parts:
            columns = view(table, part.head(most), glossary, brief and len(rows) > 1)
            split = [columns] if len(rows) == 1 else _strips(columns)
            shown.append({"caption": caption, "strips": split, "more": max(len(part) - most, 0)})
        found.append(
            {"name": table.name, "title": table.title, "down": len(rows) == 1, "parts": shown}
        )
    return found


def assumptions(node: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """Each key of a study that has a value. Files are named without their folders."""
    tables = isinstance(node, list) and node and isinstance(node[0], Mapping)
    if isinstance(node, Mapping):
        for key, value in node.items():
            yield from assumptions(value, f"{path}.{key}" if path else key)
    elif tables and not path.startswith("sweep"):
        for position, item in enumerate(node, 1):
            yield f"{path} {position}", describe({k: x for k, x in item.items() if x != {}})
    elif isinstance(node, str) and Path(node).is_absolute():
        yield path, Path(node).name
    elif node != []:
        yield path, describe(node)


def _meanings(tables: list[dict[str, Any]]) -> list[Figure]:
    """Each figure that is shown, once."""
    columns = (c for t in tables for part in t["parts"] for strip in part["strips"] for c in strip)
    figures = (c.figure for c in columns if not c.is_text and not c.figure.labels_row)
    return list({(x.heading, x.meaning): x for x in figures if not x.family}.values())


def page(
    title: str, drawn: Mapping[str, Chart], tables: list[dict[str, Any]], **content: Any
) -> str:
    """A page with these charts and tables, and Plotly's script inside it."""
    from plotly.offline import get_plotlyjs

    figures = [vars(chart) for chart in drawn.values()]
    return (
        _templates()
        .get_template("report.html")
        .render(
            title=title,
            figures=figures,
            script=get_plotlyjs() if figures else "",
            tables=tables,
            meanings=_meanings(tables),
            **content,
        )
    )


def report(reader: Reader) -> str:
    """The report on a study: the answer, the charts and tables, then assumptions and diagnostics."""
    record = reader.record
    statuses = pd.Series([case["status"] for case in record.cases]).value_counts()
    seeds = sorted({case["seed"] for case in record.cases} - {None})
    diagnostics = {
        "Cases": ", ".join(f"{count} {status}" for status, count in statuses.items()),
        "Ipopt iterations": sum(case["iterations"] for case in record.cases),
        "Seeds": ", ".join(map(str, seeds)),
        **{f"SHA-256 of {Path(path).name}": digest for path, digest in record.inputs.items()},
        "Versions": ", ".join(f"{name} {version}" for name, version in record.versions.items()),
        "Results format": record.format_version,
    }
    warnings, every = notes(reader), notes(reader, every=True)
    return page(
        record.title,
        charts(reader),
        shown_tables(reader.tables, reader.glossary),
        answer=sentences(reader),
        notes=warnings,
        readings=record.readings,
        every_note=[] if every == warnings else every,
        assumptions=list(assumptions(record.study)),
        diagnostics=[(name, value) for name, value in diagnostics.items() if value],
    )


def fragment(record: Record) -> str:
    """The answer and the main tables, for a notebook."""
    reader = Reader(record)
    return (
        _templates()
        .get_template("notebook.html")
        .render(
            title=record.title,
            answer=sentences(reader),
            notes=notes(reader),
            tables=shown_tables(reader.tables, reader.glossary, most=50, brief=True)[:3],
            names=list(record),
        )
    )
