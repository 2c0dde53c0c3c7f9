"""What this machine has to offer: threads, memory and the files shipped with the package."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import TypeVar

from alm.errors import InputError

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class _Lock:
    """A re-entrant lock that can say whether this thread holds it."""

    def __init__(self) -> None:
        self._lock, self._thread = threading.RLock(), threading.local()

    @property
    def depth(self) -> int:
        """How many times this thread has taken it."""
        return getattr(self._thread, "depth", 0)

    def __enter__(self) -> None:
        self._lock.acquire()
        self._thread.depth = self.depth + 1

    def __exit__(self, *failure: object) -> None:
        self._thread.depth -= 1
        self._lock.release()


SYMBOLS = _Lock()
"""Held while tracing, or using CasADi, Pyomo or Ipopt: none is thread safe, and Dask has threads.

They call each other, so they share one lock: two could be taken in opposite orders.
"""

_MEMBERSHIP, _CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def shipped(folder: str) -> Path:
    """The folder `models` or `scenarios`, in a clone or in an installed wheel."""
    package = Path(__file__).parent
    installed = package / "_shipped" / folder
    return installed if installed.is_dir() else package.parent / folder


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's Linux control groups and of those above, whose limits bind too.

    A container may be told its group's name on the host, and find that group's files at the top.
    """
    try:
        lines = _MEMBERSHIP.read_text(errors="replace").splitlines()
    except OSError:
        lines = []
    yield from (_CONTROL_GROUPS, _CONTROL_GROUPS / controller)
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers:  # version 2 has one tree for all
            top = _CONTROL_GROUPS
        elif controller in controllers.split(","):
            top = _CONTROL_GROUPS / controller
        else:
            continue
        group = PurePosixPath(name.lstrip("/"))
        yield from (top / folder for folder in (group, *group.parents))


def _limit(folder: Path, *names: str) -> list[int]:
    """The numbers in these files. None at all if one is missing, or says that there is no limit."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
        if min(numbers) > 0:
            return numbers
    return []


@cache
def _cpu_quota() -> float:
    """How many cores' time the control groups allow.

    loky reads the top group's only, and importing it would slow every small run.
    """
    quotas = [math.inf]
    for folder in _control_groups("cpu"):
        match _limit(folder, "cpu.max") or _limit(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                quotas.append(quota / period)
    return min(quotas)


def threads() -> int:
    """How many threads to use: `ALM_THREADS`, or else every core that this process may use."""
    if given := os.environ.get("ALM_THREADS"):
        if not given.isdecimal() or int(given) < 1:
            raise InputError(f"ALM_THREADS should be a whole number from 1, not {given!r}.")
        return int(given)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota()))


@cache
def _pool(size: int, process: int, holding_symbols: bool) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not survive a fork.

    Whoever holds `SYMBOLS` has another, because all the threads of the first may be waiting for it.
    """
    return ThreadPoolExecutor(size, thread_name_prefix="alm")


def threaded(work: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
    """`map` on all threads. Answers come in order, so that sums do not depend on the threads."""
    items, size = list(items), threads()
    if size == 1 or len(items) == 1:
        yield from map(work, items)
        return
    pool = _pool(size, os.getpid(), SYMBOLS.depth > 0)
    waiting: deque[Future[Answer]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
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

    limits = [int(psutil.virtual_memory().total)]
    for folder in _control_groups("memory"):
        limits += _limit(folder, "memory.max") or _limit(folder, "memory.limit_in_bytes")
    return min(limits)


def require_memory(size: float, what: str, cure: str = "Use fewer scenarios or steps.") -> None:
    """Refuse work that cannot fit, before any of it is done."""
    if size > 0.8 * memory():
        raise InputError(
            f"{what} would need about {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{memory() / 1e9:,.1f} GB. {cure}"
        )
