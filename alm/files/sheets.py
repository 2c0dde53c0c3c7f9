"""Text files, seen as numbered rows of cells."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from alm.errors import InputError
from alm.files.aligned import alignment_of
from alm.files.cells import MISSING, DecimalMark
from alm.files.reading import encoding_of
from alm.files.rows import Row, filled

MAX_COLUMNS = 20_000
MAX_LINE = 1_000_000
_TAIL_BYTES = 100_000


class Delimited:
    """CSV, TSV, and text that is aligned with spaces."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            start = file.read(2 * MAX_LINE)
        self.encoding = encoding_of(start)
        text = start.decode(self.encoding, errors="replace").lstrip("\ufeff")
        lines = list(islice(io.StringIO(text, newline=None), 200))
        if not lines or "\0" in lines[0]:
            raise InputError(f"{path.name} is not a table in CSV, TSV, a workbook or Parquet.")
        if max(map(len, lines)) > MAX_LINE:
            raise InputError(f"{path.name} has a line over the limit of {MAX_LINE:,} characters.")
        self.alignment = alignment_of(lines)
        scores = {mark: _regularity(lines[:60], mark) for mark in ("\t", ";", "|", ",")}
        self.delimiter = max(scores, key=lambda mark: scores[mark])
        if self.alignment:
            self.delimiter = " "
        elif not scores[self.delimiter][0]:
            self.delimiter = ","

    def _open(self) -> io.TextIOWrapper:
        return self.path.open(encoding=self.encoding, errors="replace", newline="")

    def _records(self, lines: Any) -> Any:
        if self.alignment:
            return map(self.alignment.split, lines)
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def rows(self) -> Iterator[Row]:
        """Each row that is not blank, with its number in the file."""
        number = 0
        with self._open() as file:
            try:
                for number, cells in enumerate(self._records(file), 1):
                    if filled(cells) and not cells[0].startswith("sep="):
                        yield number, cells
            except csv.Error as error:
                raise InputError(f"{self.path.name}, row {number + 1}: {error}.") from None

    def last_rows(self) -> list[tuple[list[str], int]]:
        """The cells of the last lines, each with the byte that it ends at. Empty if in doubt."""
        if self.encoding not in ("utf-8-sig", "cp1252"):
            return []
        with self.path.open("rb") as file:
            end = file.seek(max(0, self.path.stat().st_size - _TAIL_BYTES))
            end += len(file.readline())
            lines = file.read().splitlines(keepends=True)
        if any(line.count(b'"') % 2 for line in lines):  # a cell may run over two lines
            return []
        found = []
        for line in lines:
            end += len(line)
            found.append((next(self._records([line.decode(self.encoding, "replace")])), end))
        return found

    def columns(
        self, start: int, end: int | None, types: list[Any], mark: DecimalMark
    ) -> list[Any] | None:
        """By pyarrow, the columns from row `start` to byte `end`. None unless they are regular.

        A column whose type is None is left out.
        """
        with self._open() as file:
            reader = self._records(file)
            for _ in islice(reader, start - 1):
                pass
            skip = reader.line_num
        names = [str(i) for i in range(len(types))]
        wanted = {name: kind for name, kind in zip(names, types, strict=True) if kind is not None}
        encoding = self.encoding.removesuffix("-sig")
        try:
            with pa.OSFile(str(self.path)) as raw:
                table = pyarrow.csv.read_csv(
                    raw if end is None else raw.get_stream(0, end),
                    pyarrow.csv.ReadOptions(skip_rows=skip, column_names=names, encoding=encoding),
                    pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                    pyarrow.csv.ConvertOptions(
                        null_values=list(MISSING),
                        decimal_point=mark,
                        column_types=wanted,
                        include_columns=list(wanted),
                    ),
                )
        except (pa.ArrowInvalid, UnicodeError):
            return None
        return list(table.columns)


def _regularity(lines: list[str], delimiter: str) -> tuple[int, bool]:
    """How many lines split into the same number of cells. Decimal commas lose a tie."""
    try:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
    except csv.Error:
        return 0, False
    if delimiter != ",":  # rarely there by chance, so ragged rows count too
        return (widths.total() if 2 * widths.total() > len(lines) / 2 else 0), True
    return max(widths.values(), default=0), False
