"""The formats that a table can come in, each seen as numbered rows of text."""

import csv
import io
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from alm.errors import InputError, unknown
from alm.files.cells import PADDING, DecimalMark, key
from alm.files.reading import encoding_of

MAX_COLUMNS = 20_000
MAX_LINE = 1_000_000
MAX_WORKBOOK = 2_000_000_000
MAX_SHEET_CELLS = 50_000_000

Row = tuple[int, list[str]]


def filled(cells: list[str]) -> int:
    """How many cells are not blank."""
    return sum(bool(cell.strip(PADDING)) for cell in cells)


class Delimited:
    """CSV, TSV and their like."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            start = file.read(2 * MAX_LINE)
        self.encoding = encoding_of(start)
        text = start.decode(self.encoding, errors="replace").lstrip("\ufeff")
        lines = list(islice(io.StringIO(text, newline=None), 60))
        if not lines or "\0" in lines[0]:
            raise InputError(f"{path.name} is not a table in CSV, TSV, xlsx or Parquet.")
        if max(map(len, lines)) > MAX_LINE:
            raise InputError(f"{path.name} has a line over the limit of {MAX_LINE:,} characters.")
        self.delimiter = max(("\t", ";", "|", ","), key=lambda mark: _regularity(lines, mark))
        if not _regularity(lines, self.delimiter)[0]:
            self.delimiter = ","

    def rows(self) -> Iterator[Row]:
        """Each row that is not blank or a comment, with its number in the file."""
        number = 0
        with self.path.open(encoding=self.encoding, errors="replace", newline="") as file:
            try:
                reader = csv.reader(file, delimiter=self.delimiter, skipinitialspace=True)
                for number, cells in enumerate(reader, 1):
                    if filled(cells) and not cells[0].startswith(("# ", "sep=")):
                        yield number, cells
            except csv.Error as error:
                raise InputError(f"{self.path.name}, row {number + 1}: {error}.") from None

    def quickly(self, skip: int, width: int, mark: DecimalMark, text: list[int]) -> Any:
        """The rows after the first `skip` as an Arrow table, or None unless they are regular."""
        names = [str(i) for i in range(width)]
        encoding = self.encoding.removesuffix("-sig")
        if self.delimiter == mark:
            return None
        try:
            table = pyarrow.csv.read_csv(
                self.path,
                pyarrow.csv.ReadOptions(skip_rows=skip, column_names=names, encoding=encoding),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    null_values=[""],
                    strings_can_be_null=True,
                    decimal_point=mark,
                    column_types={names[i]: pa.string() for i in text},
                ),
            )
        except (pa.ArrowInvalid, UnicodeError):
            return None
        # Text in a column of numbers may be a comment or a blank row, which need the careful path.
        for i, column in enumerate(table.columns):
            numeric = column.type in (pa.float64(), pa.int64(), pa.null())
            if not numeric and i not in text:
                return None
        return table


def _regularity(lines: list[str], delimiter: str) -> tuple[int, bool]:
    """How many lines split into the same number of cells. Decimal commas lose a tie."""
    try:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
    except csv.Error:
        return 0, False
    if delimiter != ",":  # rarely there by chance, so ragged rows count too
        return (widths.total() if 2 * widths.total() > len(lines) / 2 else 0), True
    return max(widths.values(), default=0), False


class Workbook:
    """One sheet of a spreadsheet."""

    def __init__(self, path: Path, sheet: str | None) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        try:
            if zipfile.is_zipfile(path):
                with zipfile.ZipFile(path) as archive:
                    if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK:
                        raise InputError(f"{path.name} unpacks to more than the limit of 2 GB.")
            with path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        except (CalamineError, zipfile.BadZipFile) as error:
            raise InputError(f"{path.name} is not a readable workbook: {error}.") from None
        if sheet is not None:
            names = [name for name in sheets if key(name) == key(sheet)]
            if not names:
                raise InputError(f"{path.name}: {unknown('sheet', sheet, sheets)}")
        else:
            names = [name for name, cells in sheets.items() if cells.height > 1 and cells.width > 1]
            if len(names) > 1:
                raise InputError(f"{path.name} has several tables: set sheet to one of {names}.")
        self._sheet = sheets[(names or list(sheets))[0]]
        if (self._sheet.total_height + 1) * (self._sheet.total_width + 1) > MAX_SHEET_CELLS:
            raise InputError(f"{path.name} is over the limit of {MAX_SHEET_CELLS:,} cells.")

    def rows(self) -> Iterator[Row]:
        """Each row that is not blank, with its number in the sheet."""
        for number, values in enumerate(self._sheet.to_python(skip_empty_area=False), 1):
            if filled(cells := [_cell_text(value) for value in values]):
                yield number, cells


def _cell_text(value: object) -> str:
    """A stored number, written so that no reading of it is in doubt."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    return str(value)
