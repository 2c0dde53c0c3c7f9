"""Results as CSV files and as a workbook. Users' text never becomes a formula in either."""

import io
import math
from collections.abc import Callable, Iterator
from csv import writer
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from alm.files.writing import SHEET_COLUMNS, inert, write_rows
from alm.report.answer import notes, sentences
from alm.report.figures import Figure, Glossary, Unit
from alm.report.page import assumptions
from alm.report.reader import Reader
from alm.report.views import decimal_places
from alm.report.words import missing
from alm.studies.outcome import columns_of, rows_of

_MOST_ROWS = 100_000


def csv(table: pd.DataFrame) -> bytes:
    """A table at full precision, in UTF-8. Text beyond ASCII gets the mark that Excel looks for."""
    file = io.StringIO()
    rows = [table.columns, *zip(*columns_of(table).values(), strict=True)]
    cells = (["" if missing(cell) else inert(cell) for cell in row] for row in rows)
    writer(file, lineterminator="\n").writerows(cells)
    text = file.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def workbook(reader: Reader) -> bytes:
    """A sheet with the answer, one for each table, one with the assumptions, and a glossary."""
    record, file = reader.record, io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        header = book.add_format({"bold": True, "bg_color": "#DDEBF5", "bottom": 1})
        wrapped = book.add_format({"text_wrap": True, "valign": "top"})
        styles = cache(lambda form: book.add_format({"num_format": form}))
        summary = book.add_worksheet("summary")
        summary.set_column(0, 0, 120, wrapped)
        write_rows(
            summary, [[record.title]], style=book.add_format({"bold": True, "font_size": 14})
        )
        lines = sentences(reader) + notes(reader, every=True)
        lines += [f"Read {line}" for line in record.readings]
        lines += _foresight(reader).values()
        for name, table in record.tables.items():
            if len(table) > _MOST_ROWS or table.shape[1] > SHEET_COLUMNS:
                lines.append(f"The table {name} is too large for this workbook: see {name}.csv.")
                continue
            sheet = book.add_worksheet(name)
            write_rows(sheet, [list(table)], style=header)
            _fill(sheet, name, table, reader.glossary, styles)
        write_rows(summary, ([line] for line in lines), 2)
        sheet = book.add_worksheet("assumptions")
        sheet.set_column(0, 1, 45)
        write_rows(sheet, [["key", "value"]], style=header)
        write_rows(sheet, assumptions(record.study), 1)
        sheet = book.add_worksheet("glossary")
        for position, width in enumerate((16, 28, 32, 34, 100)):
            sheet.set_column(position, position, width, wrapped)
        write_rows(sheet, [["sheet", "column", "heading", "unit", "meaning"]], style=header)
        write_rows(sheet, _glossary(reader), 1)
        sheet.freeze_panes(1, 0)
    return file.getvalue()


def _columns(name: str, table: pd.DataFrame, glossary: Glossary) -> dict[str, Figure]:
    """Every column of a table, with errors and intervals described after their figures."""
    found = {figure.column: figure for figure in glossary.figures_of(name, list(table))}
    for figure in list(found.values()):
        beside = {
            figure.error_column: "standard error",
            f"{figure.column}_low": "lower end of the 95% interval",
            f"{figure.column}_high": "upper end of the 95% interval",
        }
        for column, what in beside.items():
            meaning = f"The {what} of {figure.column}."
            found.setdefault(
                column, Figure(column, f"{figure.heading}: {what}", figure.unit, meaning)
            )
    return {column: found[column] for column in table}


def _number_format(unit: Unit, size: float) -> str:
    """A spreadsheet's format. It shows a place more than the report, and the cell keeps them all."""
    if unit.exact:
        return "0.0##%" if unit.percent else "General"
    zeros = "0" * (decimal_places(unit, size) + 1)
    return f"0.{zeros}%" if unit.percent else f"#,##0.{zeros}"


def _fill(
    sheet: Any, name: str, table: pd.DataFrame, glossary: Glossary, styles: Callable[[str], Any]
) -> None:
    """Write a table's rows below its header, with each number in the format of its unit."""
    write_rows(sheet, zip(*columns_of(table).values(), strict=True), 1)
    for position, figure in enumerate(_columns(name, table, glossary).values()):
        values, style = table[figure.column], None
        longest = 10 if values.dtype.kind in "fib" else max(len(str(x)) for x in values)
        if values.dtype.kind == "f" and not figure.unit.like:
            style = styles(_number_format(figure.unit, np.fmax.reduce(abs(values.to_numpy()))))
        sheet.set_column(position, position, min(max(len(figure.column), longest) + 4, 60), style)
        if values.dtype.kind == "f" and figure.unit.like:
            for line, row in enumerate(rows_of(table[[figure.unit.like, figure.column]]), 1):
                if math.isfinite(value := row[figure.column]):
                    form = _number_format(glossary.unit_in(figure, row), abs(value))
                    sheet.write_number(line, position, value, styles(form))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), table.shape[1] - 1)


def _foresight(reader: Reader) -> dict[str, str]:
    """A warning for each sheet whose figures foresee the shocks. The report marks them row by row."""
    tables, found = reader.record.tables, {}
    for name in tables if any(name.startswith("held_") for name in tables) else ():
        said = f"In cases with shocks, the sheet “{name}” takes them as foreseen."
        if f"held_{name}" in tables:
            found[name] = f"{said} The stress, with the mix held, is in “held_{name}”."
        elif name == "changes":
            found[name] = f"{said} The stress, with the mix held, is its column “held_change”."
        elif reader.glossary.table(name).chosen:
            found[name] = said
    return found


def _glossary(reader: Reader) -> Iterator[tuple[str, ...]]:
    warnings = _foresight(reader)
    for name, table in reader.record.tables.items():
        yield (
            name,
            "",
            reader.glossary.table(name).title.replace("`", ""),
            "",
            warnings.get(name, ""),
        )
        for x in _columns(name, table, reader.glossary).values():
            yield name, x.column, x.heading, x.unit.words, x.meaning.replace("`", "")
