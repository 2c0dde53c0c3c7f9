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
class Read:
    """What a reader returned, the SHA-256 of the files that it opened, and what it has to say."""

    content: Any = None
    hashes: dict[str, str] = field(default_factory=dict)
    readings: list[str] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)


@dataclass
class RunCache:
    """The finished reads, by reader and arguments."""

    reads: dict[str, Read] = field(default_factory=dict)


_current: ContextVar[tuple[RunCache, Read] | None] = ContextVar("reading", default=None)


def readings(cache: RunCache) -> list[str]:
    """A line for each table that was read, which says what it was taken as. None is repeated."""
    return list(dict.fromkeys(line for each in cache.reads.values() for line in each.readings))


def warnings(cache: RunCache) -> list[Note]:
    """The doubts about the tables that did not stop the run. None is repeated."""
    return list(dict.fromkeys(line for each in cache.reads.values() for line in each.warnings))


def _under_way() -> Read:
    """The innermost read. Outside a run, it is one that nobody keeps."""
    return current[1] if (current := _current.get()) else Read()


def report(line: str) -> None:
    """Say, from within a cached reader, what a table was read as."""
    _under_way().readings.append(line)


def warn(line: str) -> None:
    """Voice a doubt, from within a cached reader."""
    note = line if isinstance(line, Note) else warning("doubtful-file", "", line)
    _under_way().warnings.append(note)


@contextmanager
def using(cache: RunCache) -> Iterator[dict[str, str]]:
    """Serve reads from `cache`. Gives the hash of each file that the enclosed code relies on."""
    outer = _current.set((cache, read := Read()))
    try:
        yield read.hashes
    finally:
        _current.reset(outer)


@contextmanager
def reading_once() -> Iterator[None]:
    """Read no file twice within this block, even outside a run."""
    with nullcontext() if _current.get() else using(RunCache()):
        yield


def cached_per_run(reader: Callable[Arguments, Content]) -> Callable[Arguments, Content]:
    """Make a reader keep its result for the length of a run. A read that fails leaves nothing."""

    @functools.wraps(reader)
    def cached(*args: Arguments.args, **keys: Arguments.kwargs) -> Content:
        if (current := _current.get()) is None:
            return reader(*args, **keys)
        cache, outer = current
        key = repr((reader.__module__, reader.__name__, args, keys))
        if key not in cache.reads:
            with using(cache):
                read = _under_way()
                read.content = reader(*args, **keys)
            cache.reads[key] = read
        outer.hashes.update(cache.reads[key].hashes)
        content: Content = cache.reads[key].content
        return content

    return cached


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
            if _current.get():
                _under_way().hashes[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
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
