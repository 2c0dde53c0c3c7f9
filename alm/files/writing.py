"""Writes files whole or not at all, and keeps users' text from running as a formula."""

import errno
import math
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from alm.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
SHEET_ROWS, SHEET_COLUMNS = 1_048_576, 16_384
_NO_ROOM = {errno.ENOSPC: "the disk is full", errno.EDQUOT: "your disk quota is used up"}
_NEARLY_FULL_BYTES = 1_000_000


def _lack_of_room(error: BaseException | None) -> str | None:
    """What has run out, if that is behind the error. XlsxWriter wraps it in an error of its own."""
    while error is not None and not isinstance(error, InputError):
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            return _NO_ROOM[error.errno]
        error = error.__context__
    return None


def _is_nearly_full(folder: str | Path) -> bool:
    with suppress(OSError):
        return shutil.disk_usage(folder).free < _NEARLY_FULL_BYTES
    return False


def _temporary_failure(cause: str) -> InputError:
    return InputError(
        f"Cannot write in the temporary folder {tempfile.tempdir or 'of this machine'}: {cause}. "
        "Make room there, or set TMPDIR to another folder."
    )


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A folder that is removed afterwards. A failure to write in it becomes a clear error."""
    try:
        with tempfile.TemporaryDirectory(prefix="alm-", ignore_cleanup_errors=True) as folder:
            yield Path(folder)
    except OSError as error:
        raise _temporary_failure(_lack_of_room(error) or error.strerror or str(error)) from None


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error that names the file and the cause."""
    try:
        yield
    except Exception as error:
        if cause := _lack_of_room(error):
            # A large workbook passes through the temporary folder on its way.
            temporary = tempfile.tempdir
            if temporary and _is_nearly_full(temporary) and not _is_nearly_full(path.parent):
                raise _temporary_failure(cause) from None
            raise InputError(f"Cannot write {path}: {cause}. Make room, and try again.") from None
        if isinstance(error, OSError):
            raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
        raise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which becomes `path` only once it is complete."""
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with writing_to(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            flush(draft)
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def flush(path: Path) -> None:
    """Wait until a file is on the disk. Some disks only say then that they are full."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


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
