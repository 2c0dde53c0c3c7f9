"""Reads a large table in one go, where that is sure to give what reading it row by row would.

That is so if every row holds a number, and none is a comment or a header. Otherwise the caller
reads row by row, so nothing here decides what a file means.
"""

import re
from dataclasses import replace
from itertools import count
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from alm.files.blocks import TableExtent, blocks_from
from alm.files.cells import MISSING, PADDING, PLAIN, DecimalMark, stored_text, tidy
from alm.files.parquet import Parquet
from alm.files.rows import COMMENT, Row, filled, is_comment
from alm.files.sheets import Delimited
from alm.files.table import Cells


def from_parquet(sheet: Parquet, block: TableExtent) -> Cells | None:
    """The cells of the table that starts with `block`, if it is plain."""
    start = block.first[0]
    columns = [column[start - 1 :] for column in sheet.columns]
    if not _is_plain(columns, block):
        return None
    return Cells(columns, lambda i: columns[i].cast(pa.string()), lambda: count(start))


def from_text(
    sheet: Delimited, block: TableExtent, head: list[Row], width: int, mark: DecimalMark | None
) -> Cells | None:
    """As `from_parquet`. The notes under the table are put in `block`."""
    if sheet.alignment or len(block.first[1]) != width:
        return None
    end, ending = _ending(sheet, block)
    if ending is None:
        return None
    start, text = block.first[0], [pa.string()] * width
    attempts = [text]
    # With semicolons and no sign of the decimal mark so far, 1.234 is in doubt.
    if mark != sheet.delimiter and (mark or sheet.delimiter != ";"):
        attempts.insert(0, [_type_of(head, i, mark or ".") for i in range(width)])
    found = (sheet.columns(start, end, types, mark or ".") for types in attempts)
    columns = next((each for each in found if each is not None), None)
    if columns is None or not _is_plain(columns, block):
        return None
    quoted = (pc.match_substring(x, '"') for x in columns if x.type == pa.string())
    if any(pc.any(each).as_py() for each in quoted):  # pyarrow keeps a quote that follows a space
        return None
    block.below, block.comments, block.apart = ending.below, ending.comments, ending.apart

    def written(column: int) -> Any:
        if columns[column].type == pa.string():
            return columns[column]
        types = [pa.string() if i == column else None for i in range(width)]
        return (sheet.columns(start, end, types, ".") or [columns[column].cast(pa.string())])[0]

    return Cells(columns, written, lambda: (n for n, _ in sheet.rows() if n >= start))


def _ending(sheet: Delimited, block: TableExtent) -> tuple[int | None, TableExtent | None]:
    """The byte at which the table ends, and a copy of the block with what lies below that."""
    last = sheet.last_rows()
    sure = (i for i in reversed(range(len(last))) if block.surely_holds(last[i][0]))
    position, ending = next(sure, None), replace(block, below=[])
    if position is None:
        return None, ending
    rest = enumerate((cells for cells, _ in last[position + 1 :]), ending.last + 1)
    blocks = blocks_from(ending, (row for row in rest if filled(row[1])), frozenset())
    if len(blocks) > 1 or ending.last != block.first[0]:
        return None, None
    upwards = (filled(cells) and not is_comment(cells) for cells, _ in last[position::-1])
    ending.apart = next((rows for rows, full in enumerate(upwards) if not full), 0)
    return (None if position == len(last) - 1 else last[position][1]), ending


def _type_of(head: list[Row], column: int, mark: DecimalMark) -> Any:
    sample = [tidy(cells[column]) for _, cells in head[:20] if column < len(cells)]
    plain = all(cell in MISSING or re.match(PLAIN, cell.replace(mark, ".")) for cell in sample)
    return pa.float64() if plain else pa.string()


def _is_plain(columns: list[Any], block: TableExtent) -> bool:
    if not len(columns[0]):
        return False
    if not block.surely_holds([stored_text(column[-1].as_py(), None) for column in columns]):
        return False
    if columns[0].type == pa.string():
        commented = pc.starts_with(pc.utf8_ltrim(columns[0], " "), COMMENT)
        if pc.any(commented).as_py():
            return False
    labels = columns[block.label]
    if labels.type != pa.string():
        return not labels.null_count
    if pc.any(pc.equal(pc.utf8_trim(labels, PADDING), block.heading or "")).as_py():
        return False
    has_number = pa.scalar(False)
    for column in sorted(columns, key=lambda column: column.type == pa.string()):
        if column.type == pa.string():
            found = pc.match_substring_regex(column, r"^ *[+-]?\d*[.,]?\d+ *%? *$")
        else:
            found = pc.is_finite(column).fill_null(False)
        has_number = pc.or_(has_number, found)
        if pc.all(has_number).as_py():
            return True
    return False
