"""The one table reader, which serves every input."""

from collections.abc import Callable, Iterable, Iterator
from itertools import dropwhile, islice, takewhile, zip_longest
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from alm import machine
from alm.errors import InputError
from alm.files import quick
from alm.files.blocks import TableExtent, blocks_from, sums_up_by_year
from alm.files.cells import PADDING, bare, decimal_evidence
from alm.files.choosing import rows_where
from alm.files.headers import Header, Names, expected, find_header, header_at
from alm.files.headings import headings_of
from alm.files.options import RateOptions, TableOptions
from alm.files.parquet import Parquet
from alm.files.reading import checked
from alm.files.rows import Row, filled, first_filled, is_comment, is_data, is_units
from alm.files.sheets import MAX_COLUMNS, Delimited
from alm.files.summaries import without_summary_rows
from alm.files.table import Cells, InputTable, Origin, counted
from alm.files.workbooks import Workbook

__all__ = ["RateOptions", "TableOptions", "open_sheet", "read_table", "table_from_rows"]

MAX_BYTES = 20_000_000_000
_QUICK_BYTES = 200_000
_HEAD_ROWS = 200

Sheet = Delimited | Workbook | Parquet


def open_sheet(path: Path, options: TableOptions) -> Sheet:
    """The rows of a file, whose format is told by its content and not by its name."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PAR1":
        return Parquet(path, options.decimal)
    if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return Workbook(path, options.sheet, options.decimal)
    return Delimited(path)


def read_table(
    path: str | Path,
    options: TableOptions,
    expect: Iterable[str] = (),
    headerless: bool = False,
) -> InputTable:
    """Find a table in text, a workbook or Parquet, and keep the rows that `where` asks for.

    The header is the row that holds most of the names in `expect`, or else the one that is as wide
    as the body. If `headerless`, a file may do without one, and its columns are named #1, #2...
    """
    path = checked(path, MAX_BYTES)
    machine.require_memory(3 * path.stat().st_size, f"Reading {path.name}")
    sheet = open_sheet(path, options)
    given = (options.column or "", *(options.columns or ()), *(options.where or ()))
    names = frozenset(map(bare, (*expect, *given))) - {""}
    if isinstance(sheet, Parquet):
        sheet.restore_index(names)
    block, head = _first_block(path.name, sheet, options, names, headerless)
    blocks, cells = [block], None
    mark = options.decimal or decimal_evidence(x for _, row in head for x in row[:50])[0]
    if options.part in (None, 1):
        if isinstance(sheet, Parquet):
            cells = quick.from_parquet(sheet, block)
        elif isinstance(sheet, Delimited) and path.stat().st_size > _QUICK_BYTES:
            cells = quick.from_text(sheet, block, head, _width(block), mark)
    if cells is None:
        blocks = blocks_from(block, _after(sheet.rows(), block.first[0] + 1), names)
        block = _choose(path.name, blocks, options)
        ragged = not (isinstance(sheet, Delimited) and sheet.alignment)
        cells = _gather(path.name, _width(block), lambda: _body(sheet, block), ragged)
    origin = Origin(
        file=path.name,
        sheet=sheet.name if isinstance(sheet, Workbook) else None,
        place=_place(block, blocks),
        mark=mark,
        semicolons=isinstance(sheet, Delimited) and sheet.delimiter == ";",
    )
    table = _table(origin, block.header, cells, names)
    table.titles = _titles(block, blocks[0], options)
    _remark(table, block, names, options)
    if len(blocks) > 1 and not (options.part or options.header_row):
        table.doubt("read the first table, and not the yearly figures below. Set part to choose.")
    if isinstance(sheet, Workbook) and not sheet.formats_known:
        table.doubt(
            "in this kind of workbook, errors look like blanks, and 2% looks like 0.02. "
            "Check its cells, or save it as xlsx."
        )
    where = options.where or {}
    values = (x for each in where.values() for x in (each if isinstance(each, tuple) else (each,)))
    wanted = {bare(str(label)) for label in (*given, *values)}
    return rows_where(without_summary_rows(table, block.apart, wanted), where)


def table_from_rows(origin: Origin, header: Row, rows: list[Row]) -> InputTable:
    """A table whose header and rows the caller has found."""
    cells = _gather(origin.file, len(header[1]), rows.__iter__, ragged=True)
    return _table(origin, Header(header), cells, frozenset())


def _after(rows: Iterator[Row], start: int) -> Iterator[Row]:
    return dropwhile(lambda row: row[0] < start, rows)


def _body(sheet: Sheet, block: TableExtent) -> Iterator[Row]:
    rows = takewhile(lambda row: row[0] <= block.last, _after(sheet.rows(), block.first[0]))
    return (row for row in rows if not is_comment(row[1]))


def _width(block: TableExtent) -> int:
    return len((block.header.main or block.first)[1])


def _first_block(
    file: str, sheet: Sheet, options: TableOptions, names: Names, headerless: bool
) -> tuple[TableExtent, list[Row]]:
    """The first table as far as its first row, and some rows from there on."""
    stated = 0 if isinstance(sheet, Parquet) else options.header_row
    head = list(islice(_after(sheet.rows(), (stated or 0) - 10), _HEAD_ROWS))
    numbers = [number for number, _ in head]
    if stated is not None:
        if stated not in numbers:
            raise InputError(f"{file}: header_row = {stated}, but that row is empty.")
        header, body = header_at(head, numbers.index(stated))
    else:
        header, body = find_header(head, names, headerless, from_top=options.part is not None)
    if not body and header.below:  # nothing but words, which the reader will refuse by place
        header, body = Header(header.main, header.above), list(header.below)
    if not body:
        cause = "has a header and no rows below it" if header.main else "is empty"
        raise InputError(f"{file} {cause}.")
    if header.main is None and not headerless:
        raise InputError(
            f"{file}, row {body[0][0]}: expected a header, but found numbers. If that or another "
            "row is the header, set header_row."
        )
    block = TableExtent(header, body[0])
    top = header.rows[0][0] if header.rows else body[0][0]
    block.title = next((first_filled(cells) for n, cells in head if n == top - 1), "")
    block.preamble = tuple(" ".join(cells).strip() for number, cells in head if number < top)
    block.comments = sum(
        top < number < body[0][0] and is_comment(cells) and is_data(cells) for number, cells in head
    )
    if _width(block) > MAX_COLUMNS:
        raise InputError(f"{file} is over the limit of {MAX_COLUMNS:,} columns.")
    return block, [row for row in body if not is_comment(row[1]) and is_data(row[1])]


def _choose(file: str, blocks: list[TableExtent], options: TableOptions) -> TableExtent:
    if options.part:
        if options.part > len(blocks):
            count = counted(len(blocks), "table")
            raise InputError(f"{file} has {count}, so part = {options.part} is not one.")
        return blocks[options.part - 1]
    if len(blocks) == 1 or options.header_row or sums_up_by_year(blocks):
        return blocks[0]
    listed = "; ".join(
        f"{i}: {block.title[:60] or 'untitled'}, rows {block.first[0]} to {block.last}"
        for i, block in enumerate(blocks[:12], 1)
    )
    raise InputError(f"{file} holds {len(blocks)} tables. Set part to choose one. {listed}.")


def _gather(file: str, width: int, rows: Callable[[], Iterator[Row]], ragged: bool) -> Cells:
    """Columns of text. Long rows are refused, and short ones are padded if `ragged`."""
    chunks: list[list[Any]] = [[] for _ in range(width)]
    remaining = rows()
    while batch := list(islice(remaining, 1 + 500_000 // width)):
        for number, cells in batch:
            if filled(cells[width:]) or (len(cells) < width and not ragged):
                hint = "Is there a stray separator or a decimal comma?"
                raise InputError(
                    f"{file}, row {number}: it has {len(cells)} cells, but the table has {width} "
                    f"columns. {hint if len(cells) > width else 'Which is blank cannot be told.'}"
                )
        padded = zip_longest(range(width), *(cells for _, cells in batch), fillvalue="")
        for chunk, (_, *column) in zip(chunks, padded, strict=False):
            chunk.append(pa.array(column, pa.string()))
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    return Cells(columns, columns.__getitem__, lambda: (number for number, _ in rows()))


def _table(origin: Origin, header: Header, cells: Cells, names: Names) -> InputTable:
    """A table without the columns that have neither name nor content."""

    def has_content(position: int) -> bool:
        column = cells.columns[position]
        if column.type != pa.string():
            if column.null_count < len(column):
                return True
            column = cells.written(position)
        return bool(pc.any(pc.not_equal(pc.utf8_trim(column, PADDING), "")).as_py())

    headings = headings_of(header, len(cells.columns), names)
    return InputTable(origin, [h for h in headings if h.own or has_content(h.position)], cells)


def _titles(block: TableExtent, first: TableExtent, options: TableOptions) -> tuple[str, ...]:
    """The lines that speak of a table. Those over a stated header may belong to another."""
    if block is not first or options.header_row:
        return (block.title,)
    return block.preamble


def _place(block: TableExtent, blocks: list[TableExtent]) -> str:
    main = block.header.main
    if main is None:
        return f" from row {block.first[0]}, with no header"
    place = f" under the header in row {main[0]}" if main[0] else ""
    if len(blocks) > 1:
        number = next(i for i, each in enumerate(blocks, 1) if each is block)
        place += f" (table {number} of {len(blocks)}, rows {block.first[0]} to {block.last})"
    return place


def _remark(table: InputTable, block: TableExtent, names: Names, options: TableOptions) -> None:
    """Say which rows were not read, and warn where they may have been meant as data."""
    header = block.header
    others = [
        (number, cells)
        for number, cells in header.below
        if not is_units(cells) and (not block.heading or filled(cells[: block.label + 1]))
    ]
    if others and not any(expected(cells, names) for _, cells in others):
        number, cells = others[0]
        table.doubt(f"row {number} ({first_filled(cells)!r}) was taken as headings, not as data.")
    if header.main and header.above and not options.header_row:
        number, cells = header.above[-1]
        if filled(cells) == filled(header.main[1]) and not expected(header.main[1], names):
            table.doubt(f"row {header.main[0]}, not {number}, names the columns. See header_row.")
    table.remarks += [f"row {n} as units" for n, cells in header.below if is_units(cells)]
    if block.comments:
        table.remarks.append(f"{counted(block.comments, 'row')} commented out")
    if block.below:
        rows = counted(len(block.below), "row")
        left_off = f"{rows} below the table left off, from {first_filled(block.below[0][1])[:40]!r}"
        table.remarks.append(left_off)
        if any(is_data(cells) or " " not in first_filled(cells) for _, cells in block.below):
            table.doubt(f"{left_off}.")
