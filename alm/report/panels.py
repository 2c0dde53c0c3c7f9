"""Shares a table's cases out among lines, bars and charts. Whatever is left out is said."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from alm.report import drawing
from alm.report.figures import FORESEEN, FORESIGHT, HELD, Figure
from alm.report.reader import Reader
from alm.studies.outcome import rows_of

_MOST_LINES, _MOST_PANELS, _MOST_BARS = 16, 12, 48


class Panel(NamedTuple):
    """One of several charts of one sort."""

    ending: str
    """What is added to the chart's name."""
    place: str
    remark: str
    rows: pd.DataFrame


def axis(figure: Figure) -> drawing.Axis:
    """An axis for a figure."""
    return drawing.Axis(figure.title, figure.unit.percent)


def swept_number(reader: Reader) -> str | None:
    """The swept key that charts run along, if there is one with numbers for values."""
    labels = [case["labels"] for case in reader.record.cases]
    numeric = [
        key
        for key in reader.labels
        if all(isinstance(each[key], int | float) for each in labels)
        and len({each[key] for each in labels}) > 1
    ]
    return max(numeric, key=lambda key: key.endswith(".guarantee"), default=None)


def _left_out(shown: int, count: int, what: str) -> str:
    return f"The first {shown} of {count} {what}; the tables have all" if count > shown else ""


def _groups(
    reader: Reader, table: pd.DataFrame, keys: Sequence[str], name: str = ""
) -> dict[str, pd.DataFrame]:
    if not keys:
        return {"": table}
    groups = (rows for _, rows in table.groupby(list(keys), sort=False))
    return {
        reader.where({key: rows[key].tolist()[0] for key in keys}, name): rows for rows in groups
    }


def _joined_to_held(reader: Reader, table: pd.DataFrame, along: str) -> pd.DataFrame:
    """Where a sweep runs from no shock to some, its calm points belong to the line that is held."""
    if FORESIGHT.column not in table:
        return table
    others = [table[key] for key in reader.labels if key != along] or pd.Series(0, table.index)
    marks = table[FORESIGHT.column]
    any_held = marks.eq(HELD).groupby(others).transform("any")
    return table.assign(**{FORESIGHT.column: marks.mask(any_held & marks.eq(""), HELD)})


def lines(
    reader: Reader, table: pd.DataFrame, keys: Sequence[str], name: str = ""
) -> tuple[dict[str, pd.DataFrame], str]:
    """The rows for each value of the keys under its description, and a remark if some are left out."""
    groups = _groups(reader, table, keys, name)
    return dict(list(groups.items())[:_MOST_LINES]), _left_out(_MOST_LINES, len(groups), "lines")


def first_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """As many rows as one chart has room for as bars, and a remark if some are left out."""
    return table.head(_MOST_BARS), _left_out(_MOST_BARS, len(table), "rows")


def panels(
    reader: Reader, name: str, along: str | None = None, only_held: bool = False
) -> Iterator[Panel]:
    """A table's rows case by case. Those that differ only in the key `along` stay together.

    If `only_held`, the rows that foresee shocks are left out, and do not get panels of their own.
    """
    if not len(table := reader.solved(name)):
        return
    if only_held and FORESIGHT.column in table:
        table = table[table[FORESIGHT.column] != FORESEEN].drop(columns=FORESIGHT.column)
    if along:
        table = _joined_to_held(reader, table, along)
    groups = _groups(reader, table, [key for key in reader.labels_of(table) if key != along])
    remark = _left_out(_MOST_PANELS, len(groups), "cases are drawn")
    for position, (place, rows) in enumerate(list(groups.items())[:_MOST_PANELS], 1):
        yield Panel(f"_{position}" if position > 1 else "", place, remark, rows)


def places(reader: Reader, rows: pd.DataFrame, *more: str) -> list[str]:
    """Each row's case in words, with its cells in some more columns."""
    keys = [*reader.labels_of(rows), *more]
    return [reader.where({key: row[key] for key in keys}) for row in rows_of(rows)]


def along_sweep(reader: Reader, name: str, key: str) -> tuple[dict[str, pd.DataFrame], str]:
    """A table as lines that run along a swept key."""
    table = _joined_to_held(reader, reader.solved(name), key)
    others = [label for label in reader.labels_of(table) if label != key]
    groups, remark = lines(reader, table, others)
    return {place: rows.sort_values(key, kind="stable") for place, rows in groups.items()}, remark


def against_sweep(reader: Reader, name: str, key: str, column: str, title: str) -> Any:
    """A chart of one figure against a swept key."""
    groups, remark = along_sweep(reader, name, key)
    figure = reader.glossary.figure(column, name)
    bars = "Bars are 95% intervals" if figure.error_column in reader.tables[name] else ""
    chart = drawing.chart(title, axis(reader.glossary.figure(key)), axis(figure), bars, remark)
    return drawing.add_lines(chart, groups, key, column, figure.error_column)


def weights(reader: Reader, rows: pd.DataFrame, table: str, *beside: str) -> dict[str, list[float]]:
    """The columns of weights, under their headings. What no case ever holds is left out.

    The tables `beside` count too, so that their charts give each asset the same colour.
    """
    every = pd.concat(reader.tables[name] for name in (table, *beside) if name in reader.tables)
    figures = (x for x in reader.glossary.figures_of(table, list(rows)) if x.family == "weight")
    return {x.heading: rows[x.column].tolist() for x in figures if every[x.column].max() >= 5e-4}
