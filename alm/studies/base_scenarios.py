"""The scenarios of a study's first case, for `alm scenarios`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from alm.applicability import idle_keys
from alm.errors import InputError
from alm.files.reading import RunCache, readings, using, warnings
from alm.notes import warning
from alm.scenarios import HullWhite, ScenarioSet, martingale_test, summarise
from alm.scenarios.expectations import doubts, expectations
from alm.scenarios.martingale import not_risk_neutral
from alm.scenarios.shocks import is_neutral
from alm.scenarios.stream import stream_of
from alm.studies import files, keys
from alm.studies.kinds.scenario_study import ScenarioStudy, calibration_tables
from alm.studies.plan import Plan


class BaseScenarios(NamedTuple):
    """The scenarios with the tables that describe them, and the files not to be written over."""

    scenarios: ScenarioSet
    tables: dict[str, pd.DataFrame]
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
    with using(cache := RunCache()) as inputs:
        stream = first.stream()
        stream.require_memory(copies=2)
        scenarios, notes = stream.collect(), list(first.source_cautions())
        notes += idle_keys(first, fields=("scenarios", "shocks"))
        tables = summarise(scenarios) | calibration_tables(first.scenarios)
        if getattr(first.scenarios, "measure", "") == "risk-neutral":
            tables |= martingale_test(scenarios)
            if fault := not_risk_neutral(scenarios):
                notes.append(warning("not-risk-neutral", "scenarios.measure", fault))
            if isinstance(first.scenarios, HullWhite):
                implied = tables["implied_curve"]
                implied["curve_rate"] = first.scenarios.curve.zero_rate(implied["maturity"])
    if scenarios.years >= 1 and is_neutral(first.shocks):
        notes += doubts(expectations(stream_of(scenarios).cut(int(scenarios.years), 1).collect()))
    protected = {Path(name).resolve() for name in (str(path), *inputs)}
    return BaseScenarios(scenarios, tables, protected, readings(cache), warnings(cache) + notes)
