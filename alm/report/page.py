"""The report: one HTML page that needs no network."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from alm.report.answer import notes, sentences
from alm.report.views import readable, view
from alm.studies.record import Record
from alm.studies.tables import describe

_MOST_ROWS = 300


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def _tables(
    tables: Mapping[str, pd.DataFrame], labels: Sequence[str], most: int, brief: bool
) -> list[Any]:
    """Each table for reading. The weights of a wide one get a table of their own."""
    found = []
    for name, title, table in readable(tables):
        parts = {title: view(name, table.head(most), labels, brief)}
        weights = [column for column in parts[title] if column.name.startswith("weight.")]
        if weights and len(table) > 1 and len(parts[title]) > 10:
            parts[f"{title}: weights"] = [c for c in parts[title] if c.is_label] + weights
            parts[title] = [column for column in parts[title] if column not in weights]
        found += [
            {"name": name, "title": x, "rows": len(table), "columns": parts[x]} for x in parts
        ]
    return found


def assumptions(node: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """Each key of a study that has a value. Files are named without their folders."""
    if isinstance(node, Mapping):
        for key, value in node.items():
            yield from assumptions(value, f"{path}.{key}" if path else key)
    elif (
        isinstance(node, list)
        and node
        and isinstance(node[0], Mapping)
        and not path.startswith("sweep")
    ):
        for position, item in enumerate(node, 1):
            yield f"{path} {position}", describe({k: x for k, x in item.items() if x != {}})
    elif node != []:
        yield (
            path,
            Path(node).name
            if isinstance(node, str) and Path(node).is_absolute()
            else describe(node),
        )


def page(title: str, charts: Mapping[str, Any], **content: Any) -> str:
    """A page with these charts, and Plotly's script inside it."""
    from plotly.offline import get_plotlyjs

    figures = [chart.to_plotly_json() for chart in charts.values()]
    script = get_plotlyjs() if figures else ""
    return (
        _templates()
        .get_template("report.html")
        .render(title=title, figures=figures, script=script, **content)
    )


def report(results: Record) -> str:
    """The report on a study: the answer, the charts and tables, then assumptions and diagnostics."""
    from alm.report.charts import charts

    statuses = pd.Series([case["status"] for case in results.cases]).value_counts()
    seeds = sorted({case["seed"] for case in results.cases} - {None})
    diagnostics = {
        "Cases": ", ".join(f"{count} {status}" for status, count in statuses.items()),
        "Ipopt iterations": sum(case["iterations"] for case in results.cases),
        "Seeds": ", ".join(map(str, seeds)),
        **{f"SHA-256 of {Path(path).name}": digest for path, digest in results.inputs.items()},
        "Versions": ", ".join(f"{name} {version}" for name, version in results.versions.items()),
        "Results format": results.format_version,
    }
    return page(
        results.title,
        charts(results),
        answer=sentences(results),
        notes=notes(results),
        tables=_tables(results.tables, list(results.cases[0]["labels"]), _MOST_ROWS, False),
        assumptions=list(assumptions(results.study)),
        diagnostics=[(name, value) for name, value in diagnostics.items() if value],
    )


def scenario_report(title: str, tables: Mapping[str, pd.DataFrame], answer: str) -> str:
    """The report on a scenario set."""
    from alm.report.charts import wealth_fans

    return page(
        title, wealth_fans(tables), answer=[answer], tables=_tables(tables, [], _MOST_ROWS, False)
    )


def fragment(results: Record) -> str:
    """The answer and the main tables, for a notebook."""
    tables = _tables(results.tables, list(results.cases[0]["labels"]), 50, True)[:3]
    content = {"title": results.title, "answer": sentences(results), "notes": notes(results)}
    return (
        _templates()
        .get_template("notebook.html")
        .render(tables=tables, names=list(results), **content)
    )
