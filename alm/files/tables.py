"""The one table reader, which serves every input."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from alm import machine
from alm.errors import InputError, unknown
from alm.files.cells import (
    PADDING,
    DecimalMark,
    decimal_evidence,
    key,
    looks_numeric,
    parse_numbers,
    tidy,
)
from alm.files.reading import checked
from alm.files.sheets import MAX_COLUMNS, Delimited, Row, Workbook, filled
from alm.spec import Array, Spec

MAX_BYTES = 20_000_000_000
_QUICK_BYTES = 200_000
_HEAD_ROWS = 200

Unit = Literal["decimal", "percent", "per-mille"]
_DIVISORS = {None: 1, "decimal": 1, "percent": 100, "per-mille": 1000}


class TableOptions(Spec):
    """Keys that settle how a table file is read, where the file itself leaves doubt."""

    sheet: str | None = None
    """The sheet of a workbook that has several tables."""
    decimal: DecimalMark | None = None
    """The decimal mark, needed only if every number could be read both ways."""


class RateOptions(TableOptions):
    """Keys for a table file that holds rates."""

    unit: Unit | None = None
    """How rates without a % sign are written. Decimals are assumed if they look like decimals."""


@dataclass
class Table:
    """Named columns, whose faults are reported with the file, the row and the column."""

    file: str
    names: list[str]
    _columns: list[Any]
    _row_number: Callable[[int], int]
    _mark: DecimalMark = "."

    def __len__(self) -> int:
        return len(self._columns[0])

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        """An error that names the place. `row` and `column` count the table's own, from 0."""
        place = [self.file]
        if row is not None:
            place.append(f"row {self._row_number(int(row))}")
        if column is not None:
            place.append(f"column {self.names[column]!r}")
        return InputError(f"{', '.join(place)}: {cause}")

    def refuse(self, faulty: np.ndarray, column: int, cause: str) -> None:
        """Raise an error for the first faulty row. `cause` follows the cell's content."""
        if faulty.any():
            row = int(faulty.argmax())
            cell = self._columns[column][row].as_py()
            raise self.error(
                f"{'a blank' if cell in (None, '') else repr(cell)} {cause}", row, column
            )

    def find(self, *spellings: str) -> int | None:
        """The column with the first of these names that there is, in any letter case."""
        keys = [key(name) for name in self.names]
        return next((keys.index(key(name)) for name in spellings if key(name) in keys), None)

    def column(self, *spellings: str) -> int:
        """As `find`, for a column that must be there."""
        found = self.find(*spellings)
        if found is None:
            raise self.error(unknown("column", spellings[0], self.names))
        return found

    def numbers(self, column: int, unit: Unit | None = None, blanks: bool = False) -> Array:
        """A column of finite numbers as decimals; NaN for a blank cell, if `blanks` allows it."""
        cells, divisor = self._columns[column], _DIVISORS[unit]
        percent = None
        if not any(f(cells.type) for f in (pa.types.is_floating, pa.types.is_integer)):
            cells, percent, faulty = parse_numbers(cells.cast(pa.string()), self._mark)
            self.refuse(faulty.to_numpy(), column, "is not a number.")
        values: Array = cells.to_numpy().astype(float, copy=False)
        finite = np.isfinite(values)
        if len(values) - np.count_nonzero(finite) > (cells.null_count if blanks else 0):
            excused = cells.is_null().to_numpy() & blanks
            self.refuse(~finite & ~excused, column, "is not a number.")
        if percent is not None and (signed := percent.to_numpy()).any():
            if unit is None:
                self.refuse(~signed & (abs(values) >= 0.5), column, "has no % sign, unlike others.")
            return values / np.where(signed, 100, divisor)
        return values if divisor == 1 else values / divisor

    def integers(self, column: int) -> np.ndarray:
        """A column of whole numbers."""
        cells = self._columns[column]
        if pa.types.is_integer(cells.type) and not cells.null_count:
            return np.asarray(cells.to_numpy(), dtype=np.int64)
        values = self.numbers(column)
        self.refuse((values % 1 != 0) | (abs(values) > 2**53), column, "is not a whole number.")
        return values.astype(np.int64)

    def texts(self, column: int) -> np.ndarray:
        """A column of text, without padding."""
        text = pc.utf8_trim(self._columns[column].cast(pa.string()), PADDING)
        return np.asarray(pc.fill_null(text, "").to_numpy())

    def is_numeric(self, column: int) -> bool:
        """Whether the column's first cells are mostly numbers."""
        cells = [str(cell) for cell in self._columns[column][:50].to_pylist() if cell]
        return 2 * sum(map(looks_numeric, cells)) >= len(cells)

    def has_percent_signs(self, column: int) -> bool:
        """Whether the column says for itself that it is in per cent."""
        return any("%" in str(cell) for cell in self._columns[column][:50].to_pylist())


def open_sheet(path: Path, options: TableOptions) -> Delimited | Workbook:
    """The rows of a text file or a workbook, told apart by content and not by name."""
    with path.open("rb") as file:
        workbook = file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    return Workbook(path, options.sheet) if workbook else Delimited(path)


def read_table(
    path: str | Path,
    options: TableOptions,
    expect: Iterable[str] = (),
    headerless: bool = False,
) -> Table:
    """Read a table from CSV, TSV, a workbook or Parquet.

    The header is the first row that holds a name in `expect`, or else the first that is as wide as
    the body. If `headerless`, a file may do without one, and its columns are then numbered from 1.
    """
    path = checked(path, MAX_BYTES)
    machine.require_memory(3 * path.stat().st_size, f"Reading {path.name}")
    with path.open("rb") as file:
        if file.read(4) == b"PAR1":
            return _read_parquet(path)
    sheet = open_sheet(path, options)
    head = list(islice(sheet.rows(), _HEAD_ROWS))
    if not head:
        raise InputError(f"{path.name} is empty.")
    start = _header_position(head, {key(name) for name in expect})
    number, header = head[start]
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{path.name} is over the limit of {MAX_COLUMNS:,} columns.")
    if _is_data(header):
        if not headerless:
            raise InputError(f"{path.name}, row {number}: expected a header, but found numbers.")
        header = [f"#{i + 1}" if cell.strip() else "" for i, cell in enumerate(header)]
        number -= 1
    else:
        start += 1
    body = head[start:]
    if not body:
        raise InputError(f"{path.name} has a header and no rows below it.")
    mark = decimal_mark(sheet, body, options, path.name)

    def rows() -> Iterator[Row]:
        return islice(sheet.rows(), start, None)

    table = None
    if isinstance(sheet, Delimited) and path.stat().st_size > _QUICK_BYTES:
        text = [i for i, cell in enumerate(body[0][1]) if cell and not looks_numeric(cell)]
        if len(body[0][1]) == len(header):
            table = sheet.quickly(number, len(header), mark, text)
    if table is None or table.column(0).null_count:
        return table_from_rows(path.name, header, rows, mark)
    return _named(path.name, header, table.columns, _numbering(rows), mark)


def table_from_rows(
    file: str, header: list[str], rows: Callable[[], Iterator[Row]], mark: DecimalMark
) -> Table:
    """A table of text cells. Short rows are padded, and long ones refused."""
    chunks: list[list[Any]] = [[] for _ in header]
    remaining = rows()
    while batch := list(islice(remaining, 1 + 500_000 // len(header))):
        for number, cells in batch:
            if len(cells) > len(header) and filled(cells[len(header) :]):
                raise InputError(
                    f"{file}, row {number}: it has {len(cells)} cells, but the table has "
                    f"{len(header)} columns. Is there a stray separator or a decimal comma?"
                )
        padded = zip_longest(header, *(cells for _, cells in batch), fillvalue="")
        for chunk, (_, *cells) in zip(chunks, padded, strict=False):
            chunk.append(pa.array(cells, pa.string()))
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    return _named(file, header, columns, _numbering(rows), mark)


def decimal_mark(
    sheet: Delimited | Workbook, rows: Sequence[Row], options: TableOptions, file: str
) -> DecimalMark:
    """The decimal mark that the user gave, or that these rows show."""
    mark, doubtful = decimal_evidence(cell for _, cells in rows for cell in cells[:50])
    if options.decimal or mark:
        return options.decimal or mark or "."
    if doubtful and ("," in doubtful or getattr(sheet, "delimiter", "") == ";"):
        raise InputError(f'{file}: {doubtful} can be read two ways. Set decimal = "." or ",".')
    return "."


def _numbering(rows: Callable[[], Iterator[Row]]) -> Callable[[int], int]:
    """Finds a row's number in the file by reading it again, since only an error needs it."""
    return lambda index: next(islice(rows(), index, None))[0]


def _header_position(head: list[Row], expect: set[str]) -> int:
    widths = [filled(cells) for _, cells in head]
    usual = sorted(widths)[len(widths) // 2]
    for position, (_, cells) in enumerate(head):
        if widths[position] >= min(usual, 2) and expect & set(map(key, cells)):
            return position
    full = next(position for position, width in enumerate(widths) if width >= usual)
    # A header may leave a cell or two blank, such as the one over the row labels.
    if full and _is_data(head[full][1]) and widths[full - 1] >= max(usual - 1, 2):
        return full - 1
    return full


def _is_data(cells: list[str]) -> bool:
    """Whether a row is all numbers, and not the steps 0, 1, 2... of a header."""
    cells = [tidy(cell) for cell in cells if tidy(cell)]
    steps = cells[0] in ("0", "1") and cells == [str(int(cells[0]) + i) for i in range(len(cells))]
    return all(map(looks_numeric, cells)) and not (steps and len(cells) > 1)


def _named(
    file: str,
    header: list[str],
    columns: list[Any],
    row_number: Callable[[int], int],
    mark: DecimalMark = ".",
) -> Table:
    """Drop the columns with neither name nor content, and refuse two of one name."""
    kept: dict[str, tuple[str, Any]] = {}
    for position, (name, column) in enumerate(zip(map(tidy, header), columns, strict=True), 1):
        if not name:
            text = pc.utf8_trim(column.cast(pa.string()), PADDING)
            if not pc.any(pc.not_equal(text, "")).as_py():
                continue
            name = f"#{position}"
        if key(name) in kept:
            raise InputError(f"{file}: two columns are named {name!r}.")
        kept[key(name)] = name, column
    return Table(
        file, [n for n, _ in kept.values()], [c for _, c in kept.values()], row_number, mark
    )


def _read_parquet(path: Path) -> Table:
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            rows, width = file.metadata.num_rows, file.metadata.num_columns
            machine.require_memory(24 * rows * width, f"Reading {path.name}")
            table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path.name} is not a readable Parquet file: {error}") from None
    table = table.select(
        [i for i, n in enumerate(table.column_names) if not n.startswith("__index")]
    )
    if not table.num_rows or not table.num_columns:
        raise InputError(f"{path.name} is empty.")
    for column in table.schema:
        if pa.types.is_nested(column.type):
            raise InputError(f"{path.name}, column {column.name!r}: it holds lists, not numbers.")
    return _named(path.name, table.column_names, table.columns, lambda index: index + 1)
