"""Results as CSV files and as a workbook. Users' text never becomes a formula in either."""

import io

import pandas as pd
import xlsxwriter

from alm.files.writing import SHEET_COLUMNS, inert, write_rows
from alm.report.answer import notes, sentences
from alm.report.labels import is_percent
from alm.report.page import assumptions
from alm.studies.record import Record

_MOST_ROWS = 100_000


def csv(table: pd.DataFrame) -> bytes:
    """A table at full precision, in UTF-8. Text beyond ASCII gets the mark that Excel looks for."""
    safe = pd.DataFrame(
        {
            inert(name): values if values.dtype.kind in "fib" else values.map(inert)
            for name, values in table.items()
        }
    )
    text = str(safe.to_csv(index=False, lineterminator="\n"))
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def workbook(results: Record) -> bytes:
    """A sheet with the answer, one for each table, and one with the assumptions."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        header = book.add_format({"bold": True, "bg_color": "#DDEBF5", "bottom": 1})
        percent, plain = (book.add_format({"num_format": form}) for form in ("0.00%", "#,##0.0000"))
        sheet = book.add_worksheet("summary")
        sheet.set_column(0, 0, 120, book.add_format({"text_wrap": True, "valign": "top"}))
        write_rows(sheet, [[results.title]], style=book.add_format({"bold": True, "font_size": 14}))
        lines = sentences(results) + notes(results)
        for name, table in results.tables.items():
            if len(table) > _MOST_ROWS or table.shape[1] > SHEET_COLUMNS:
                lines.append(f"The table {name} is too large for this workbook: see {name}.csv.")
                continue
            page = book.add_worksheet(name)
            for position, (column, values) in enumerate(table.items()):
                style = (
                    (percent if is_percent(column, name) else plain)
                    if values.dtype.kind == "f"
                    else None
                )
                longest = 8 if values.dtype.kind in "fib" else max(len(str(x)) for x in values)
                page.set_column(position, position, min(max(len(column), longest) + 4, 60), style)
            write_rows(page, [list(table)], style=header)
            write_rows(page, zip(*table.to_dict("list").values(), strict=True), 1)
            page.freeze_panes(1, 0)
            page.autofilter(0, 0, len(table), table.shape[1] - 1)
        write_rows(sheet, ([line] for line in lines), 2)
        sheet = book.add_worksheet("assumptions")
        sheet.set_column(0, 1, 45)
        write_rows(sheet, [["key", "value"]], style=header)
        write_rows(sheet, assumptions(results.study), 1)
    return file.getvalue()
