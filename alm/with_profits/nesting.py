"""Turns nested tuples, such as a state, into flat lists and back."""

from collections.abc import Iterator
from typing import Any

from alm.arithmetic import Value


def flat(node: Any) -> list[Value]:
    """The values in nested tuples, in order."""
    return [x for part in node for x in flat(part)] if isinstance(node, tuple) else [node]


def like(template: Any, values: Iterator[Value]) -> Any:
    """The reverse of `flat`."""
    if not isinstance(template, tuple):
        return next(values)
    parts = [like(part, values) for part in template]
    return type(template)(*parts) if hasattr(template, "_fields") else tuple(parts)
