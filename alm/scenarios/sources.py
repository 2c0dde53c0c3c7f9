"""A key that names a source of scenarios: a generator, a file, or a set in memory."""

from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from alm.scenarios.file import ScenarioFile
from alm.scenarios.generator import Generator
from alm.scenarios.paths import check_count
from alm.scenarios.set import ScenarioSet


def _choose_source(given: Any) -> Any:
    if isinstance(given, ScenarioSet | ScenarioFile):
        return given
    if isinstance(given, dict) and "model" not in given and ("file" in given or "files" in given):
        return ScenarioFile.model_validate(given)
    if isinstance(given, dict) and "model" not in given:
        raise ValueError(f"needs a file, or a model: one of {', '.join(Generator.members())}.")
    if isinstance(given, dict) and isinstance(given.get("assets"), dict | list):
        check_count(given["assets"])  # before their correlations are factored
    return Generator.choose(given)


def _describe_source(source: Any) -> Any:
    if source is None:
        return None
    if isinstance(source, ScenarioSet):
        return {"in_memory": repr(source)}
    return source.model_dump(mode="json", by_alias=True, exclude_none=True)


def _choose_optional(given: Any) -> Any:
    return None if given is None else _choose_source(given)


SourceKey = Annotated[Any, PlainValidator(_choose_source), PlainSerializer(_describe_source)]
OptionalSourceKey = Annotated[
    Any, PlainValidator(_choose_optional), PlainSerializer(_describe_source)
]
