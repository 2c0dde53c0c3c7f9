"""What calamine does not tell of a sheet: which cells are errors, and which are shown in per cent.

It gives an error as a blank, and 2% as 0.02. So the workbook is looked at once more, for only this.
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from alm.files.cells import SHOWN_IN_PERCENT

_BUILT_IN = {9: "0%", 10: "0.00%"}
_NO_RESULT = "#NOT CALCULATED!"
_LAST_ROW, _LAST_COLUMN = 2**20, 2**14


@dataclass
class Marks:
    """Cells by row and column, from 0."""

    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    percentages: dict[tuple[int, int], str] = field(default_factory=dict)
    """What to write after the stored number."""


def is_zipped(path: Path) -> bool:
    """Whether the whole file is an archive. Excel puts a small one, for its theme, inside an xls."""
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def marks_of(path: Path, sheet: str) -> Marks | None:
    """The marks of a sheet in xlsx or xls. None for another format, or one that is damaged."""
    try:
        return _xlsx_marks(path, sheet) if is_zipped(path) else _xls_marks(path, sheet)
    except (LookupError, ValueError, SyntaxError, struct.error, zipfile.BadZipFile):
        return None


def _suffix(code: str) -> str:
    """A % in a number format multiplies by 100, unless it is quoted or escaped."""
    if "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", code):
        return SHOWN_IN_PERCENT
    return "%" if re.search(r'" ?%"|\\%', code) else ""


def _xlsx_marks(path: Path, sheet: str) -> Marks:
    from defusedxml import ElementTree

    with zipfile.ZipFile(path) as archive:
        parts = {name.replace("\\", "/").casefold(): name for name in archive.namelist()}

        def read(name: str) -> bytes:
            return archive.read(parts[name.casefold()])

        book = ElementTree.fromstring(read("xl/workbook.xml"))
        entry = {each.get("name"): each for each in book.iterfind(".//{*}sheet")}[sheet]
        (link,) = (value for name, value in entry.items() if name.endswith("}id"))
        links = ElementTree.fromstring(read("xl/_rels/workbook.xml.rels"))
        target = {each.get("Id"): each.get("Target") for each in links}[link]
        content = read(target[1:] if target.startswith("/") else f"xl/{target}")
        styles = read("xl/styles.xml") if "xl/styles.xml" in parts else b"<none/>"
    root = ElementTree.fromstring(styles)
    codes = _BUILT_IN | {
        int(each.get("numFmtId")): each.get("formatCode", "")
        for each in root.iterfind("{*}numFmts/{*}numFmt")
    }
    suffixes = {
        str(style): _suffix(codes.get(int(each.get("numFmtId", 0)), ""))
        for style, each in enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    }
    marks = Marks()
    if not any(suffixes.values()) and not re.search(rb"""t=["']e["']|[<:]f[ >]""", content):
        return marks
    for place, cell in _xlsx_cells(ElementTree.iterparse(io.BytesIO(content))):
        value = cell.findtext("{*}v")
        if cell.get("t") == "e":
            marks.errors[place] = value or _NO_RESULT
        elif not value and cell.get("t", "n") == "n" and cell.find("{*}f") is not None:
            marks.errors[place] = _NO_RESULT
        elif value and (suffix := suffixes.get(cell.get("s", "0"))):
            marks.percentages[place] = suffix
    return marks


def _xlsx_cells(events: Iterator[tuple[str, Any]]) -> Iterator[tuple[tuple[int, int], Any]]:
    """Each cell with its place. One that does not give its place follows the last."""
    row = 0
    for _, element in events:
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r", row + 1)), 0
        for cell in element.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789").upper()
            stated = sum((ord(x) - 64) * 26**i for i, x in enumerate(reversed(letters)))
            column = stated or column + 1
            if not (0 < row <= _LAST_ROW and 0 < column <= _LAST_COLUMN):
                raise ValueError("a cell lies outside the sheet")
            yield (row - 1, column - 1), cell
        element.clear()


# The kinds of record in an xls file that matter here.
_START, _END, _SHEET, _FORMAT, _STYLE = 0x809, 0x0A, 0x85, 0x41E, 0xE0
_NUMBER, _SHORT_NUMBER, _SHORT_NUMBERS, _FORMULA, _ERROR = 0x203, 0x27E, 0xBD, 0x06, 0x205
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 42: "#N/A"}


def _xls_marks(path: Path, sheet: str) -> Marks:
    stream = _workbook_stream(path.read_bytes())
    codes, styles, starts = dict(_BUILT_IN), [], {}
    for kind, body in _records(stream, 0):
        if kind == _SHEET:
            starts[_text(body[7:], body[6])] = int.from_bytes(body[:4], "little")
        elif kind == _FORMAT:
            number, length = struct.unpack_from("<HH", body)
            codes[number] = _text(body[4:], length)
        elif kind == _STYLE:
            styles.append(struct.unpack_from("<H", body, 2)[0])
    suffixes = [_suffix(codes.get(number, "")) for number in styles]
    marks = Marks()
    for kind, body in _records(stream, starts[sheet]):
        if kind not in (_NUMBER, _SHORT_NUMBER, _SHORT_NUMBERS, _FORMULA, _ERROR):
            continue
        row, first = struct.unpack_from("<HH", body)
        if kind == _ERROR and body[7]:
            marks.errors[row, first] = _ERRORS.get(body[6], "#NUM!")
        elif kind == _FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
            marks.errors[row, first] = _ERRORS.get(body[8], "#NUM!")
        else:
            count = (len(body) - 6) // 6 if kind == _SHORT_NUMBERS else 1
            for i in range(count):
                if suffix := suffixes[struct.unpack_from("<H", body, 4 + 6 * i)[0]]:
                    marks.percentages[row, first + i] = suffix
    return marks


def _text(raw: bytes, length: int) -> str:
    """A string that starts with a flag for two-byte letters."""
    if raw[0] & 1:
        return raw[1 : 1 + 2 * length].decode("utf-16-le", "replace")
    return raw[1 : 1 + length].decode("latin-1")


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records of the section that starts there, without those of the charts inside it."""
    depth = 0
    while True:
        kind, length = struct.unpack_from("<HH", stream, at)
        depth += {_START: 1, _END: -1}.get(kind, 0)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + length]
        at += 4 + length


def _workbook_stream(raw: bytes) -> bytes:
    """The stream named Workbook, from a compound file: a file system of chained sectors."""
    size = 1 << struct.unpack_from("<H", raw, 30)[0]
    directory, _, cutoff, small_table, _, more, more_count = struct.unpack_from("<7I", raw, 48)
    sectors = raw[size:]

    def numbers(data: bytes) -> list[int]:
        return list(struct.unpack(f"<{len(data) // 4}I", data))

    def follow(data: bytes, table: list[int], at: int, step: int) -> bytes:
        pieces: dict[int, bytes] = {}
        while at < len(table) and at not in pieces:
            pieces[at], at = data[at * step : (at + 1) * step], table[at]
        return b"".join(pieces.values())

    places = numbers(raw[76:512])
    for _ in range(min(more_count, len(sectors) // size)):
        *further, more = numbers(sectors[more * size : (more + 1) * size])
        places += further
    places = places[: len(sectors) // size]
    table = numbers(b"".join(sectors[at * size : (at + 1) * size] for at in places))
    listing = follow(sectors, table, directory, size)
    entries = [listing[at : at + 128] for at in range(0, len(listing), 128)]
    name = "workbook\0".encode("utf-16-le")
    entry = next((each for each in entries if each[: len(name)].lower() == name), b"")
    start, length = struct.unpack_from("<II", entry, 116)
    if length >= cutoff:
        return follow(sectors, table, start, size)
    small = follow(sectors, table, struct.unpack_from("<I", entries[0], 116)[0], size)
    return follow(small, numbers(follow(sectors, table, small_table, size)), start, 64)
