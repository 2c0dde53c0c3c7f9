"""Lets long work report its progress without knowing who, if anyone, is watching."""

from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

Item = TypeVar("Item")

display: ContextVar["Progress | None"] = ContextVar("display", default=None)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Pass the items on, moving a progress bar if one is on display."""
    bars = display.get()
    if bars is None:
        yield from items
        return
    bar = bars.add_task(label, total=total)
    try:
        for item in items:
            yield item
            bars.advance(bar)
    finally:
        bars.remove_task(bar)
