"""What this machine has to offer: threads, memory and the files shipped with the package."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import TypeVar

from alm.errors import InputError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

SYMBOLS = threading.RLock()
"""Held while CasADi or Pyomo is in use: neither is thread safe, and a Dask worker has threads."""


def shipped(folder: str) -> Path:
    """The folder `models` or `scenarios`, in a clone or in an installed wheel."""
    package = Path(__file__).parent
    installed = package / "_shipped" / folder
    return installed if installed.is_dir() else package.parent / folder


def threads() -> int:
    """How many threads to use: `ALM_THREADS`, or else every core."""
    if given := os.environ.get("ALM_THREADS"):
        if not given.isdecimal() or int(given) < 1:
            raise InputError(f"ALM_THREADS should be a whole number from 1, not {given!r}.")
        return int(given)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(size, thread_name_prefix="alm")


def threaded(work: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
    """`map` on all threads. Answers come in order, so that sums do not depend on the threads."""
    items, size = list(items), threads()
    if size == 1 or len(items) == 1:
        yield from map(work, items)
        return
    waiting: deque[Future[Answer]] = deque()
    try:
        for item in items:
            waiting.append(_pool(size, os.getpid()).submit(work, item))
            if len(waiting) > 2 * size:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


@cache
def memory() -> int:
    """The machine's memory in bytes, or its container's if that is less."""
    import psutil

    total = int(psutil.virtual_memory().total)
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def require_memory(size: float, what: str) -> None:
    """Refuse work that cannot fit, before any of it is done."""
    if size > 0.8 * memory():
        raise InputError(
            f"{what} would need about {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{memory() / 1e9:,.1f} GB. Use fewer scenarios or steps."
        )
