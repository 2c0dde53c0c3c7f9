"""A report shows profits in one unit: today's money where the study gives it, or else at the horizon."""

import re
from collections.abc import Iterator
from dataclasses import replace

from alm.profits import discounted
from alm.report.figures import Figure
from alm.report.kinds.pricing import TODAY
from alm.report.reader import Reader, Tables

_PREFIX = "present_value"
_TELLING = f"{_PREFIX}_q01"
"""Only a study in today's money has this column."""

PRESENT_VALUE = Figure(
    _PREFIX,
    "Mean present value",
    TODAY,
    "The mean profit, discounted at the interest that cash earned on each path.",
)
PRESENT_VALUE_SD = Figure(
    f"{_PREFIX}_sd", "SD of present value", TODAY, "That value's standard deviation."
)


def either(*columns: str, prefix: str = "") -> tuple[str, ...]:
    """Some columns of profit, in both units."""
    return tuple(prefix + column for column in (*columns, *map(discounted, columns)))


def in_todays_money(*figures: Figure) -> Iterator[Figure]:
    """Some figures of profit again, for its present value."""
    for figure in figures:
        yield {"mean": PRESENT_VALUE, "sd": PRESENT_VALUE_SD}.get(figure.column) or replace(
            figure,
            column=discounted(figure.column),
            heading=f"{figure.heading} (PV)",
            unit=figure.unit if figure.unit.percent else TODAY,
            meaning=f"`{figure.column}` for each path's present value: with a guarantee fee, for "
            "life, or on paths with their own rates.",
        )


def _at_horizon(column: str) -> str:
    """The column of which this one is the present value; or itself, if it is none."""
    return re.sub(f"{_PREFIX}(?=$|_se$)", "mean", column).replace(f"{_PREFIX}_", "")


def in_one_unit(tables: Tables) -> Tables:
    """The tables without the figures at the horizon, if every case has them in today's money too."""
    own = tables.get("strategies")
    today = own is not None and _TELLING in own and own[_TELLING].isna().equals(own["q01"].isna())
    for name, table in tables.items():
        figures = list(table["figure"].unique() if name == "changes" else table)
        twins = {x: _at_horizon(x) for x in figures if x != _at_horizon(x) in figures}
        unwanted = {*twins.values()} if today else {*twins} - {_PREFIX, f"{_PREFIX}_se"}
        if name == "changes":
            tables[name] = table[~table["figure"].isin(unwanted)]
        else:
            tables[name] = table.drop(columns=list(unwanted))
    return tables


def shown(reader: Reader, column: str) -> str:
    """The column that has a figure of profit, in the report's unit."""
    return discounted(column) if _TELLING in reader.tables.get("strategies", ()) else column


def moments(reader: Reader) -> tuple[str, str]:
    """The columns of the mean and the standard deviation."""
    return shown(reader, "mean"), shown(reader, "sd")


def when(reader: Reader) -> str:
    """That unit in words."""
    return "at the horizon" if shown(reader, "mean") == "mean" else "in today's money"
