"""Lets long work report its progress without knowing who, if anyone, is watching."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

Item = TypeVar("Item")

COMPILING = "Compiling, once for all later runs"

_display: "Progress | None" = None


@contextmanager
def shown_on(display: "Progress | None") -> Iterator[None]:
    """Show the progress of the enclosed work on this display."""
    global _display
    outer, _display = _display, display
    try:
        yield
    finally:
        _display = outer


def _own_display() -> "Progress | None":
    """The display, except on a thread that does one piece of work that is counted already."""
    return _display if threading.current_thread() is threading.main_thread() else None


@contextmanager
def _line(display: "Progress | None", label: str, total: int | None = None) -> Iterator[Any]:
    line = display.add_task(label, total=total) if display else None
    try:
        yield line
    finally:
        if display and line is not None:
            display.remove_task(line)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Pass the items on, moving a progress bar if one is on display."""
    with _line(display := _own_display(), label, total) as line:
        for item in items:
            yield item
            if display:
                display.advance(line)


@contextmanager
def counting(label: str) -> Iterator[None]:
    """Show a count of the calls to `tick`, for a block or a function of unknown length."""
    with _line(_own_display(), label):
        yield


def tick(steps: int = 1) -> None:
    """Advance the innermost `counting`, if there is one."""
    if (display := _own_display()) and (lines := [x for x in display.tasks if x.total is None]):
        display.advance(lines[-1].id, steps)


@cache
def show_compiling() -> None:
    """From now on, show a line whenever Numba compiles. Loading compiled code shows none."""
    from numba.core import event

    class Compiling(event.Listener):  # type: ignore[misc]
        """Numba compiles on one thread at a time, and a function's helpers within it."""

        depth, line = 0, ExitStack()

        def on_start(self, _: object) -> None:
            self.depth += 1
            if self.depth == 1:
                self.line.enter_context(_line(_display, COMPILING))

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if not self.depth:
                self.line.close()

    event.register("numba:compile", Compiling())
