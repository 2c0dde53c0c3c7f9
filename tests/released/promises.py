"""Describes what a release promises, as facts that every later release must still hold.

After a release, add its facts to the record. Those that are there already are never changed:

    python -m tests.released.promises
"""

import inspect
import json
import math
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

import pyomo.environ as pyo
import typer
from pydantic import BaseModel

import alm
from alm.cli import app
from alm.scenarios import Wilkie, summarise
from alm.studies.kinds import Study
from alm.with_profits import Fund, Problem, Solver

HERE = Path(__file__).parent
PACKAGES = (
    "",
    ".curves",
    ".scenarios",
    ".decrements",
    ".with_profits",
    ".unit_linked",
    ".optimise",
)
PYOMO_VARIABLES = (
    "weight",
    "assets",
    "liability",
    "equity",
    "bonus",
    "injection",
    "portfolio_return",
)
STUDIES = sorted(path.stem for path in (HERE / "studies").glob("*.toml"))


def arguments(name, function):
    """Each argument's place and default. One with a leading underscore was never promised."""
    parameters = inspect.signature(function).parameters.values()
    if any(p.name.startswith("_") and p.default is p.empty for p in parameters):
        return {}
    parameters = [p for p in parameters if p.name != "self" and not p.name.startswith("_")]
    facts = {f"{name} requires": [p.name for p in parameters if p.default is p.empty]}
    for position, parameter in enumerate(parameters):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
        default = "" if parameter.default is parameter.empty else repr(parameter.default)
        facts[f"{name}({parameter.name})"] = [place, default]
    return facts


def members(name, cls):
    """A class's attributes and the arguments of its methods, as far as alm defines them."""
    facts = {}
    if issubclass(cls, BaseModel):
        facts |= keys(name, cls)
    elif "__init__" in vars(cls) or issubclass(cls, tuple):
        facts |= arguments(name, cls)
    for parent in cls.__mro__:
        if not parent.__module__.startswith("alm."):
            continue
        for member in [*vars(parent), *inspect.get_annotations(parent)]:
            if not member.startswith(("_", "model_")):
                facts[f"{name}.{member}"] = True
                if inspect.isfunction(found := inspect.getattr_static(cls, member, None)):
                    facts |= arguments(f"{name}.{member}", found)
    if hasattr(cls, "__abstractmethods__"):
        facts[f"{name} leaves to subclasses"] = sorted(cls.__abstractmethods__)
    return facts


def parts(annotation):
    yield annotation
    if get_origin(annotation) is not Literal:
        for part in get_args(annotation):
            yield from parts(part)


def keys(name, cls, nested=False):
    """Each key's default and choices; and if `nested`, the keys of the tables inside it."""
    required = [key for key, field in cls.model_fields.items() if field.is_required()]
    facts = {f"{name} requires": sorted(required)}
    for key, field in cls.model_fields.items():
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        plain = type(default).__name__ if isinstance(default, BaseModel) else repr(default)
        facts[f"{name}: {key}"] = plain
        for part in parts(field.annotation):
            if get_origin(part) is Literal:
                facts |= {f"{name}: {key} = {choice}": True for choice in get_args(part)}
            elif nested and inspect.isclass(part) and issubclass(part, BaseModel):
                facts |= keys(f"{name}: {key}", part, nested)
    return facts


def python_interface():
    facts = {}
    for package in PACKAGES:
        module = import_module(f"alm{package}")
        for short in module.__all__:
            name, thing = f"alm{package}.{short}", getattr(module, short)
            facts[name] = True
            facts |= members(name, thing) if inspect.isclass(thing) else arguments(name, thing)
    program = Problem(Fund(), Wilkie(count=2, years=2), solver=Solver(points=8)).pyomo()
    facts |= members("Problem.pyomo()", type(program))
    facts = {name: x for name, x in facts.items() if not name.startswith("Problem.pyomo()(")}
    facts.pop("Problem.pyomo() requires", None)
    for variable in program.model.component_objects(pyo.Var):
        if variable.name in PYOMO_VARIABLES:
            facts[f"Problem.pyomo().model.{variable.name}"] = repr(sorted(variable))
    return facts


def study_keys():
    facts = keys("model = wilkie", Wilkie, nested=True)
    for kind, study in Study.members().items():
        facts |= keys(f"kind = {kind}", study, nested=True)
    return facts


def command_line():
    facts = {}
    for name, command in typer.main.get_command(app).commands.items():
        facts[f"alm {name} requires"] = [p.name for p in command.params if p.required]
        for parameter in command.params:
            facts |= {f"alm {name} {flag}": repr(parameter.default) for flag in parameter.opts}
    return facts


def interface():
    tables = summarise(Wilkie(count=20).generate())
    summary = {f"summarise: {name}.{column}": True for name in tables for column in tables[name]}
    return python_interface() | study_keys() | command_line() | summary


def outputs(study, folder):
    """The files, charts and columns of a seeded study, with each column's first and last cell."""
    results = alm.run(HERE / "studies" / f"{study}.toml", out=folder, workers=1)
    facts = {f"file {name}": True for name in results.files}
    facts |= {f"chart {name}": True for name in results.charts()}
    facts |= {f"record {name}": True for name in json.loads(results.to_json())}
    facts |= {f"case {name}": True for name in results.cases[0]}
    for name, table in results.items():
        for column, cells in table.to_dict("list").items():
            ends = [cells[0], cells[-1]]
            missing = [isinstance(cell, float) and math.isnan(cell) for cell in ends]
            ends = [None if gap else cell for cell, gap in zip(ends, missing, strict=True)]
            facts[f"{name}.{column}"] = [
                float(f"{cell:.10g}") if isinstance(cell, float) else cell for cell in ends
            ]
    return facts


def recorded(name):
    path = HERE / f"{name}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def add_to_record(name, facts):
    lines = (
        f"{json.dumps(fact, ensure_ascii=False)}: {json.dumps(value, ensure_ascii=False)}"
        for fact, value in (facts | recorded(name)).items()
    )
    (HERE / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    add_to_record("interface", interface())
    for study in STUDIES:
        with tempfile.TemporaryDirectory() as folder:
            add_to_record(f"studies/{study}", outputs(study, folder))
