"""Writes files whole or not at all, and keeps users' text from running as a formula."""

import math
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from alm.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
SHEET_ROWS, SHEET_COLUMNS = 1_048_576, 16_384


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which becomes `path` only once it is complete."""
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def inert(cell: Any) -> Any:
    """Text for a CSV file, with an apostrophe before anything a spreadsheet would run."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{cell}" if risky else cell


def write_rows(
    sheet: Any, rows: Iterable[Sequence[Any]], first: int = 0, style: Any = None
) -> None:
    """Fill an XlsxWriter sheet. Text is always stored as text, and NaN as a blank."""
    for row, cells in enumerate(rows, first):
        for column, cell in enumerate(cells):
            if isinstance(cell, bool):
                sheet.write_boolean(row, column, cell, style)
            elif isinstance(cell, int | float):
                if math.isfinite(cell):
                    sheet.write_number(row, column, cell, style)
            elif cell is not None:
                sheet.write_string(row, column, str(cell), style)
