"""One sheet of a workbook, seen as numbered rows of cells."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from alm.errors import InputError, unknown
from alm.files.cells import DecimalMark, key, looks_numeric, stored_text
from alm.files.formats import Marks, is_zipped, marks_of
from alm.files.rows import Row, filled

MAX_WORKBOOK = 2_000_000_000
MAX_SHEET_CELLS = 50_000_000


class Workbook:
    """The sheet of that name, or else the only one that holds a table."""

    def __init__(self, path: Path, sheet: str | None, mark: DecimalMark | None) -> None:
        from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

        try:
            if is_zipped(path):
                with zipfile.ZipFile(path) as archive:
                    if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK:
                        raise InputError(f"{path.name} unpacks to more than the limit of 2 GB.")
            with path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            names = [x.name for x in book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet]
            chosen = [name for name in names if sheet is None or key(name) == key(sheet)]
            if not chosen:
                raise InputError(f"{path.name}: {unknown('sheet', sheet, names)}")
            sheets = {name: book.get_sheet_by_name(name) for name in chosen}
        except (CalamineError, zipfile.BadZipFile) as error:
            raise InputError(f"{path.name} is not a readable workbook: {error}.") from None
        self.name = sheet if sheet in sheets else _only_table(path.name, sheets)
        cells = sheets[self.name]
        if _size(cells) > MAX_SHEET_CELLS:
            raise InputError(f"{path.name} is over the limit of {MAX_SHEET_CELLS:,} cells.")
        marks = marks_of(path, self.name)
        self.formats_known = marks is not None
        """Whether cells that are errors, or shown in per cent, could be told from others."""
        self._rows = _rows(cells.to_python(skip_empty_area=False), marks or Marks(), mark)

    def rows(self) -> Iterator[Row]:
        """Each row that is not blank, with its number in the sheet."""
        return iter(self._rows)


def _size(sheet: Any) -> int:
    return int((sheet.total_height + 1) * (sheet.total_width + 1))


def _only_table(file: str, sheets: dict[str, Any]) -> str:
    """Sheets of notes, which hold no digits to speak of, do not count as tables."""
    tables = [name for name, sheet in sheets.items() if sheet.height > 1 and sheet.width > 1]
    if len(tables) != 1:
        tables = [name for name in tables or sheets if _has_numbers(sheets[name])] or tables
    if len(tables) > 1:
        raise InputError(f"{file} has several tables: set sheet to one of {tables}.")
    return (tables or list(sheets))[0]


def _has_numbers(sheet: Any) -> bool:
    if _size(sheet) > MAX_SHEET_CELLS:
        return True
    rows = sheet.to_python(nrows=200)
    return sum(any(looks_numeric(str(value)) for value in row) for row in rows) > 1


def _rows(values: list[list[Any]], marks: Marks, mark: DecimalMark | None) -> list[Row]:
    rows = [[stored_text(value, mark) for value in row] for row in values]
    for (row, column), suffix in marks.percentages.items():
        if (
            row < len(rows)
            and column < len(rows[row])
            and type(values[row][column]) in (int, float)
        ):
            rows[row][column] += suffix
    for (row, column), error in marks.errors.items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = error
    width = max(map(len, rows), default=0)
    kept = [(number, cells) for number, cells in enumerate(rows, 1) if filled(cells)]
    margin = next((i for i in range(width) if any(filled(x[i : i + 1]) for _, x in kept)), 0)
    return [(number, (cells + [""] * (width - len(cells)))[margin:]) for number, cells in kept]
