"""A field says when it applies, and one walk finds the keys that are given to no effect."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from alm.notes import Note, no_effect
from alm.spec import Spec


@dataclass(frozen=True)
class OnlyIf:
    """Declares, in a field's `Annotated`, that it has an effect only under a condition.

        inflation: Annotated[Rate, OnlyIf(lambda x: x.per_policy, "{section}.per_policy is zero")]

    It belongs on the innermost `Spec` that knows enough to judge. It must be in the outermost
    `Annotated`: `Annotated[Rate | None, OnlyIf(...)]`.
    """

    condition: Callable[[Any], object]
    """Takes the `Spec` that has the field. It is called only if one of the keys is given."""
    why: str
    """Why there is no effect otherwise. {section} is that `Spec`'s place, and {spec} is itself."""
    keys: tuple[str, ...] = ()
    """The keys that are meant, if not the field's own. They are dotted from that `Spec`, with * for
    every name in a table. Those that it turns out not to have are passed over."""


def idle_keys(spec: Spec, section: str = "", fields: Iterable[str] = ()) -> Iterator[Note]:
    """A note for each key that is given but does not apply, here or in the tables within.

    By default all the `fields` are asked. A key with several reasons gets the first.
    """
    found: dict[str, Note] = {}
    for name in fields or type(spec).model_fields:
        field = type(spec).model_fields[name]
        for rule in field.metadata:
            if isinstance(rule, OnlyIf):
                keys = _given(spec, section, rule.keys or [name])
                if keys and not rule.condition(spec):
                    why = rule.why.format(section=section, spec=spec)
                    for key in keys:
                        found.setdefault(key, no_effect(key, why))
        for place, table in _tables(getattr(spec, name), _join(section, field.alias or name)):
            for note in idle_keys(table, place):
                found.setdefault(note.key, note)
    return iter(found.values())


def idle(spec: Spec, section: str, keys: Iterable[str], why: str) -> Iterator[Note]:
    """A note for each of these keys that is given, where it takes a calculation to know why."""
    return (no_effect(key, why) for key in _given(spec, section, keys))


def is_given(spec: Spec, name: str) -> bool:
    """Whether a key differs from its default."""
    field = type(spec).model_fields[name]
    return bool(getattr(spec, name) != field.get_default(call_default_factory=True))


def _given(spec: Spec, section: str, keys: Iterable[str]) -> list[str]:
    """The full names of those of the keys that are given."""
    found = []
    for key in keys:
        name, _, rest = key.partition(".")
        if name not in type(spec).model_fields:
            continue
        if rest:
            for place, table in _tables(getattr(spec, name), _join(section, name)):
                found += _given(table, place, [rest.removeprefix("*.")])
        elif is_given(spec, name):
            found.append(_join(section, name))
    return found


def _tables(value: object, place: str) -> list[tuple[str, Spec]]:
    """The `Spec` that a field holds, or each of those that it holds by name, with its place."""
    if isinstance(value, dict):
        return [(f"{place}.{name}", x) for name, x in value.items() if isinstance(x, Spec)]
    return [(place, value)] if isinstance(value, Spec) else []


def _join(section: str, name: str) -> str:
    return f"{section}.{name}" if section else name
