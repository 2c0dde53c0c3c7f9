"""Looks a dotted key up in the schema, for its unit and its meaning."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from alm.scenarios import Generator, ScenarioFile
from alm.spec import Choice, Spec
from alm.studies.keys import split
from alm.studies.kinds import Study


class Key(NamedTuple):
    """What the schema says of a key."""

    unit: str = ""
    meaning: str = ""


def describe_key(kind: str, key: str) -> Key:
    """The unit and meaning of a study's key. Both are empty if the schema does not know it."""
    found = _search([Study.members()[kind]], split(key))
    if found is None:
        return Key()
    for table in tables_in(found):
        if "rates" in table.model_fields:  # a bare rate is short for such a table
            return Key(_unit(table.model_fields["rates"]), found.description or "")
    return Key(_unit(found), " ".join((found.description or "").split()))


def tables_in(field: FieldInfo) -> list[type[Spec]]:
    """The classes whose keys a field may hold: for a family of rules, every member."""
    found: list[type[Spec]] = []
    if field.annotation is Any:  # scenarios, which may be in memory and so have no one type
        found = [*Generator.members().values(), ScenarioFile]
    for part in _parts(field.annotation):
        if get_origin(part) is None and isinstance(part, type) and issubclass(part, Spec):
            found += part.members().values() if issubclass(part, Choice) else [part]
    return found


def _search(tables: Sequence[type[Spec]], path: tuple[str, ...]) -> FieldInfo | None:
    """The field at the end of a path. A part that no table has is a name that the user chose."""
    for position, name in enumerate(path):
        for table in tables:
            if (field := table.model_fields.get(name)) is not None:
                return _search(tables_in(field), path[position + 1 :]) or field
    return None


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in get_args(annotation)[::-1]:
        yield from _parts(part)


def _unit(field: FieldInfo) -> str:
    for part in (field, *_parts(field.annotation)):
        if isinstance(part, FieldInfo) and isinstance(part.json_schema_extra, dict):
            return str(part.json_schema_extra["unit"])
    return ""
