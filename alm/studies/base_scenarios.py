"""The scenarios of a study's first case, for `alm scenarios`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from alm.errors import InputError
from alm.files.reading import Shelf, readings, using, warnings
from alm.scenarios import ScenarioSet
from alm.scenarios.expectations import doubts, expectations
from alm.scenarios.shocks import is_neutral
from alm.scenarios.stream import stream_of
from alm.studies import files, keys
from alm.studies.kinds.scenario_study import ScenarioStudy
from alm.studies.plan import Plan


class BaseScenarios(NamedTuple):
    """The scenarios, the files that must not be written over, what was read, and warnings."""

    scenarios: ScenarioSet
    inputs: set[Path]
    readings: list[str]
    notes: list[str]


def base_scenarios(study: str | Path, changes: Mapping[str, Any]) -> BaseScenarios:
    """Draw or read the scenarios of a study, or of a file that has only [scenarios]."""
    path = files.find(study)
    given = keys.apply(files.read(path), changes)
    if "kind" not in given and "scenarios" in given:
        changes = {**changes, "kind": "with-profits"}
    first = Plan(path, changes).cases[0].study
    if not isinstance(first, ScenarioStudy):
        raise InputError(f"A study of kind {first.kind!r} has no scenarios.")
    with using(shelf := Shelf()) as inputs:
        stream = first.stream()
        stream.require_memory(copies=2)
        scenarios, notes = stream.collect(), list(first.source_cautions())
    if scenarios.years >= 1 and is_neutral(first.shocks):
        notes += doubts(expectations(stream_of(scenarios).cut(int(scenarios.years), 1).collect()))
    protected = {Path(name).resolve() for name in (str(path), *inputs)}
    return BaseScenarios(scenarios, protected, readings(shelf), warnings(shelf) + notes)
