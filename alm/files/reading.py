"""Opens input files, and remembers what a run has read.

A run reads each file once and keeps the result on a `RunCache`. Workers get the cache in place of the
files, and the files' hashes tell whether saved results are still good. The cache also keeps what
each reader said that it read, and what it doubted.
"""

import codecs
import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from alm.errors import InputError
from alm.notes import Note, warning

Arguments = ParamSpec("Arguments")
Content = TypeVar("Content")


@dataclass
class Remarks:
    """What one read has to tell the user."""

    readings: list[str] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)


@dataclass
class RunCache:
    """What each reader returned, with the SHA-256 of the files that it opened, and its remarks."""

    contents: dict[str, tuple[Any, dict[str, str]]] = field(default_factory=dict)
    remarks: list[Remarks] = field(default_factory=list)


_cache: ContextVar[RunCache | None] = ContextVar("cache", default=None)
_hashes: ContextVar[dict[str, str] | None] = ContextVar("hashes", default=None)
_remarks: ContextVar[Remarks | None] = ContextVar("remarks", default=None)


def readings(cache: RunCache) -> list[str]:
    """A line for each table that was read, which says what it was taken as. None is repeated."""
    return list(dict.fromkeys(line for each in cache.remarks for line in each.readings))


def warnings(cache: RunCache) -> list[Note]:
    """The doubts about the tables that did not stop the run. None is repeated."""
    return list(dict.fromkeys(line for each in cache.remarks for line in each.warnings))


def report(line: str) -> None:
    """Say, from within a cached reader, what a table was read as."""
    if (remarks := _remarks.get()) is not None:
        remarks.readings.append(line)


def warn(line: str) -> None:
    """Voice a doubt, from within a cached reader."""
    if (remarks := _remarks.get()) is not None:
        note = line if isinstance(line, Note) else warning("doubtful-file", "", line)
        remarks.warnings.append(note)


@contextmanager
def using(cache: RunCache) -> Iterator[dict[str, str]]:
    """Serve reads from `cache`. Gives the hash of each file that the enclosed code relies on."""
    hashes: dict[str, str] = {}
    outer_cache, outer_hashes = _cache.set(cache), _hashes.set(hashes)
    try:
        yield hashes
    finally:
        _cache.reset(outer_cache)
        _hashes.reset(outer_hashes)


@contextmanager
def reading_once() -> Iterator[None]:
    """Read no file twice within this block, even outside a run."""
    with using(RunCache()) if _cache.get() is None else nullcontext():
        yield


def cached_per_run(reader: Callable[Arguments, Content]) -> Callable[Arguments, Content]:
    """Make a reader keep its result for the length of a run. A read that fails leaves nothing."""

    @functools.wraps(reader)
    def read(*args: Arguments.args, **keys: Arguments.kwargs) -> Content:
        cache, hashes = _cache.get(), _hashes.get()
        if cache is None or hashes is None:
            return reader(*args, **keys)
        key = repr((reader.__module__, reader.__name__, args, keys))
        if key not in cache.contents:
            remarks = Remarks()
            outer = _remarks.set(remarks)
            try:
                with using(cache) as opened:
                    cache.contents[key] = reader(*args, **keys), opened
            finally:
                _remarks.reset(outer)
            cache.remarks.append(remarks)
        content: Content = cache.contents[key][0]
        hashes.update(cache.contents[key][1])
        return content

    return read


def checked(path: str | Path, limit: int) -> Path:
    """The path of a readable file of 1 to `limit` bytes."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file.")
        size = path.stat().st_size
        if size == 0:
            raise InputError(f"{path.name} is empty.")
        if size > limit:
            raise InputError(f"{path.name} is over the limit of {limit / 1e6:,.0f} MB.")
        with path.open("rb") as file:
            if (hashes := _hashes.get()) is not None:
                hashes[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return path


def encoding_of(start: bytes) -> str:
    """The encoding of a file that starts with these bytes: UTF-8, UTF-16, UTF-32 or cp1252."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for name, high_bytes in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[0:200:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def read_text(path: str | Path, limit: int) -> str:
    """A small text file, with plain line ends."""
    raw = checked(path, limit).read_bytes()
    try:
        text = raw.decode(encoding_of(raw))
    except UnicodeDecodeError:
        raise InputError(f"{Path(path).name} is not UTF-8, UTF-16 or cp1252 text.") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
