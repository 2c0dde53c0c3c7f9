"""Lets long work report its progress without knowing who, if anyone, is watching."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

Item = TypeVar("Item")

display: ContextVar["Progress | None"] = ContextVar("display", default=None)


@contextmanager
def counting(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Show a line while the block runs, if there is a display. Gives what to call after each step."""
    if (bars := display.get()) is None:
        yield lambda: None
        return
    bar = bars.add_task(label, total=total)
    try:
        yield lambda: bars.advance(bar)
    finally:
        bars.remove_task(bar)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Pass the items on, and count them."""
    with counting(label, total) as tick:
        for item in items:
            yield item
            tick()
