"""Turns the text of cells into numbers and names, as people type them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc

from alm.files.writing import FORMULA_STARTS

DecimalMark = Literal[".", ","]

PADDING = " \t\r\n\u00a0\u202f\ufeff\u200b\x1a"

_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_NUMBER_LIKE = re.compile(r"[(+\-−]?[\d.,' \u00a0\u202f]*\d[.,]?([eE][+-]?\d+)?\s*%?\)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def tidy(text: str) -> str:
    """A name without its padding, or the apostrophe that stops a spreadsheet running it."""
    text = text.strip(PADDING)
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


def key(name: str) -> str:
    """What two spellings of one name have in common."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", tidy(name)).casefold())


def looks_numeric(text: str) -> bool:
    """Whether the text is a number under some convention."""
    return bool(_NUMBER_LIKE.fullmatch(text.strip(PADDING)))


def decimal_evidence(cells: Iterable[str]) -> tuple[DecimalMark | None, str | None]:
    """The decimal mark that most cells show, and a cell like 1,234 that could be read both ways."""
    votes: dict[DecimalMark, int] = {".": 0, ",": 0}
    doubtful = None
    for cell in (cell.strip(PADDING + "%") for cell in cells):
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0 or not looks_numeric(cell) or cell.count(cell[last]) > 1:
            continue
        if _EITHER_WAY.fullmatch(cell):
            doubtful = cell
        else:
            votes["." if cell[last] == "." else ","] += 1
    return (max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None), doubtful


def parse_numbers(text: Any, mark: DecimalMark) -> tuple[Any, Any, Any]:
    """Arrow arrays: the numbers as written, which had a % sign, and which cells are not numbers.

    Blank cells are null, and not counted as faults.
    """
    text = pc.utf8_trim(text, PADDING)
    blank = pc.fill_null(pc.equal(text, ""), True)
    text = pc.replace_substring_regex(pc.replace_substring(text, "−", "-"), r"^\((.*)\)$", r"-\1")
    percent = pc.fill_null(pc.ends_with(text, "%"), False)
    text = pc.if_else(percent, pc.utf8_rtrim(pc.utf8_slice_codeunits(text, 0, -1), PADDING), text)
    separator = f"[{'.' if mark == ',' else ','}' \u00a0\u202f]"
    grouped = rf"^[+-]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{mark}]\d*)?$"
    text = pc.if_else(
        pc.match_substring_regex(text, grouped),
        pc.replace_substring_regex(text, separator, ""),
        text,
    )
    if mark == ",":
        text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
    good = pc.fill_null(pc.match_substring_regex(text, _PLAIN), False)
    numbers = pc.cast(pc.if_else(good, text, pa.scalar(None, text.type)), pa.float64())
    return numbers, percent, pc.invert(pc.or_(good, blank))
