"""Looks a dotted key up in the schema, for its unit and its meaning."""

import ast
import inspect
import sys
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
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
    found = _search([Study.members(kind)[kind]], split(key))
    if found is None:
        return Key()
    owner, name = found
    field = owner.model_fields[name]
    for table in tables_in(field):
        if "rates" in table.model_fields:  # a bare rate is short for such a table
            field = table.model_fields["rates"]
            break
    return Key(_unit(field), meaning_of(owner, name))


def meaning_of(owner: type[Spec], name: str) -> str:
    """A key's docstring, on one line. Pydantic could read them all, but would slow every start."""
    classes = (cls for cls in owner.__mro__ if name in inspect.get_annotations(cls))
    return next(filter(None, (_docstrings(cls).get(name) for cls in classes)), "")


@cache
def _docstrings(cls: type) -> dict[str, str]:
    if (module := _source_of(cls.__module__)) is None:
        return {}
    named = (x for x in module.body if isinstance(x, ast.ClassDef) and x.name == cls.__name__)
    found = {}
    for pair in (pair for node in named for pair in pairwise(node.body)):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                found[name] = " ".join(text.split())
    return found


@cache
def _source_of(module: str) -> ast.Module | None:
    try:
        return ast.parse(inspect.getsource(sys.modules[module]))
    except (KeyError, OSError, TypeError):  # a user's class, typed at a prompt
        return None


def tables_in(field: FieldInfo) -> list[type[Spec]]:
    """The classes whose keys a field may hold: for a family of rules, every member."""
    found: list[type[Spec]] = []
    if field.annotation is Any:  # scenarios, which may be in memory and so have no one type
        found = [*Generator.members().values(), ScenarioFile]
    for part in _parts(field.annotation):
        if get_origin(part) is None and isinstance(part, type) and issubclass(part, Spec):
            found += part.members().values() if issubclass(part, Choice) else [part]
    return found


def _search(tables: Sequence[type[Spec]], path: tuple[str, ...]) -> tuple[type[Spec], str] | None:
    """The class and key at a path's end. A part that no table has is a name that the user chose."""
    for position, name in enumerate(path):
        for table in tables:
            if (field := table.model_fields.get(name)) is not None:
                return _search(tables_in(field), path[position + 1 :]) or (table, name)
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
