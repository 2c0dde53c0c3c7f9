"""The base of every validated parameter object, and the kinds of value they hold.

A study file's sections are the constructor arguments of these objects, so this is the only schema.
"""

import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from alm.errors import InputError, unknown

Array = NDArray[np.float64]

study_folder: ContextVar[Path | None] = ContextVar("study_folder", default=None)
"""The folder that relative paths start from while a study file is validated."""

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _Explaining
else:

    class _Explaining(type(BaseModel)):
        """Makes a constructor raise `InputError`, with the message that the command line gives."""

        def __call__(cls, *args, **keys):
            try:
                return super().__call__(*args, **keys)
            except ValidationError as error:
                raise InputError(f"{cls.__name__}: {explain(error)}") from None


class Spec(BaseModel, metaclass=_Explaining):
    """A frozen set of parameters that refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known and key not in cls.model_fields:
                    raise ValueError(unknown("key", key, known))
        return given

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**given | changes)


class Choice(Spec):
    """A family of classes that a study file chooses among by name, such as the bonus rules.

    A subclass joins its family by giving the field named in `tag` a default.
    """

    tag: ClassVar[str] = "rule"

    @classmethod
    def members(cls, wanted: object = None) -> dict[str, type[Self]]:
        """The family's classes by name. The latest definition wins, as a notebook needs.

        A family whose members are slow to import need only have the one that is `wanted`.
        """

        def descendants(parent: type[Self]) -> Iterator[type[Self]]:
            for child in parent.__subclasses__():
                yield child
                yield from descendants(child)

        def name(member: Any) -> Any:
            return member.model_fields[cls.tag].default

        return {name(c): c for c in descendants(cls) if name(c) != name(c.__mro__[1])}

    @classmethod
    def choose(cls, given: Any) -> Any:
        """Turn a name, or a table that holds one, into the object it names."""
        if isinstance(given, cls):
            return given
        keys = {cls.tag: given} if isinstance(given, str) else given
        members = cls.members(keys.get(cls.tag) if isinstance(keys, dict) else None)
        if not isinstance(keys, dict) or cls.tag not in keys:
            raise ValueError(f"needs a {cls.tag}, one of: {', '.join(members)}.")
        if not isinstance(keys[cls.tag], str) or keys[cls.tag] not in members:
            raise ValueError(unknown(cls.tag, keys[cls.tag], members))
        return members[keys[cls.tag]].model_validate(keys)


_UNION_BRANCH = re.compile(r"^(float|int|str|bool|constrained-\w+|[^\[]*\[.*\])$")
_PLAIN_WORDS = {
    "dict_type": "should be a table of keys",
    "model_type": "should be a table of keys",
    "tuple_type": "should be a list",
    "too_short": "has too few items",
    "too_long": "has too many items",
}


def explain(error: ValidationError) -> str:
    """The most telling of pydantic's complaints, as 'place: cause'."""
    return str(input_error(error))


def input_error(error: ValidationError) -> InputError:
    """The most telling of pydantic's complaints, with the key that it is about."""
    problem = min(error.errors(), key=lambda e: (e["type"].endswith("_type"), -len(e["loc"])))
    place = ""
    for part in problem["loc"]:
        if isinstance(part, int):
            place += f"[{part + 1}]"
        elif not _UNION_BRANCH.match(part):
            place += f".{part}" if place else part
    if problem["type"] == "value_error":
        cause = problem["msg"].removeprefix("Value error, ")
    elif problem["type"] == "missing":
        cause = "this key is required."
    else:
        words = _PLAIN_WORDS.get(problem["type"], problem["msg"].removeprefix("Input "))
        cause = f"{words}, not {repr(problem['input'])[:60]}."
    return InputError(cause, place)


def unit(name: str) -> Any:
    """Record a key's unit in the schema."""
    return Field(json_schema_extra={"unit": name})


def decimal(low: float, high: float) -> AfterValidator:
    """Check the range of a rate, and spot one that was written in per cent."""

    def check(value: float) -> float:
        if low <= value <= high:
            return value
        message = f"{value:g} is outside the range {low:g} to {high:g}."
        if abs(value) >= 0.5 and low <= value / 100 <= high:
            message += f" Rates are decimals: for {value:g}%, write {value / 100:g}."
        raise ValueError(message)

    return AfterValidator(check)


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}.")
    if isinstance(value, str) and value.strip().endswith("%"):
        raise ValueError(f"should be a number, not {value!r}. Rates are decimals: 3% is 0.03.")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError("this number is too large: it has over 300 digits.")
    return value


def _countable(value: Any) -> Any:
    """Refuse a count that no array or loop could hold, whether it is a number or its text."""
    try:
        too_large = int(value) >= 2**63
    except (TypeError, ValueError, OverflowError):
        return value  # pydantic says what is wrong with it
    if too_large:
        raise ValueError("this number is too large for a count.")
    return value


def plain_name(name: str) -> str:
    """Refuse a name that is empty or could steer a terminal."""
    if not name.strip() or any(unicodedata.category(letter) == "Cc" for letter in name):
        raise ValueError(f"the name {name!r} is empty or holds a control character.")
    return name


def _path_text(path: Any) -> Any:
    return str(path) if isinstance(path, Path) else path


def locate(path: str) -> str:
    """An absolute path, from one that may be relative to the study file or in Windows style."""
    if "\0" in path or "\n" in path or "\t" in path:
        raise ValueError(f"{path!r} holds a control character. Put Windows paths in 'quotes'.")
    folder = study_folder.get() or Path.cwd()
    return str((folder / os.path.expanduser(path.replace("\\", "/"))).absolute())  # noqa: PTH111 (never raises)


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Rate = Annotated[Number, decimal(-0.4, 0.4), unit("a year")]
Share = Annotated[Number, decimal(0, 1), unit("share")]
Cost = Annotated[Number, decimal(0, 0.4), unit("share")]
Volatility = Annotated[Number, decimal(0, 1.5), unit("a year")]
Level = Annotated[Number, decimal(0.5, 0.9999), unit("probability")]
Money = Annotated[Number, Field(ge=0), unit("money")]
Years = Annotated[Whole, Field(ge=1, le=200), unit("years")]
Age = Annotated[Whole, Field(ge=0, le=130), unit("years")]
Count = Annotated[Whole, Field(ge=1), BeforeValidator(_countable), unit("count")]
Name = Annotated[str, AfterValidator(plain_name)]
FilePath = Annotated[str, BeforeValidator(_path_text), AfterValidator(locate), unit("path")]
