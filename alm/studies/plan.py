"""Expands a study into its cases, checks them all, and runs any one of them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from alm.applicability import idle_keys
from alm.errors import AlmError, ContradictionError, InfeasibleError, InputError, SolverError
from alm.estimates import Estimate, columns
from alm.files.reading import RunCache, using
from alm.notes import no_effect, remark
from alm.spec import input_error, locate, plain_name, study_folder
from alm.studies import files, keys
from alm.studies.kinds import Study
from alm.studies.outcome import Outcome

BASE = "base"
MAX_CASES = 100_000
FAILURES: dict[str, type[AlmError]] = {
    "invalid": InputError,
    "infeasible": InfeasibleError,
    "not solved": SolverError,
}


@dataclass
class Case:
    """One named case at one point of the sweep."""

    name: str
    point: dict[str, Any]
    keys: dict[str, Any]
    study: Study
    base: int | None
    """The position of the base case at the same point, unless this is it."""
    sets_goal: bool
    """Whether its own changes set the key that [solve] would search for."""
    inputs: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file that it reads."""
    cautions: list[str] = field(default_factory=list)
    """The warnings that follow from its keys."""


@contextmanager
def _within(name: str, point: Mapping[str, Any], first: bool) -> Iterator[None]:
    """Say which case an input error comes from. In the `first`, the sweep may not be at fault."""
    try:
        yield
    except InputError as error:
        places = [] if name == BASE else [f"case {name!r}"]
        places += [f"{key} = {x!r}" for key, x in point.items() if not first or key == error.key]
        raise type(error)(f"{error} (In {', '.join(places)}.)" if places else error) from None


class Plan:
    """All the cases of a study, with the contents of their input files: all that a worker needs."""

    def __init__(self, study: str | Path | Mapping[str, Any], changes: Mapping[str, Any]) -> None:
        path = None if isinstance(study, Mapping) else files.find(study)
        self.name, self.folder = (path.stem, path.parent) if path else ("study", Path.cwd())
        given = files.read(path) if path else study
        assert isinstance(given, Mapping)
        self._base = base = keys.apply(given, changes)
        settings = dict(keys.flatten(changes))
        self.sweep = _sweep(base.pop("sweep", {}), {".".join(path) for path in settings})
        self.changes = _cases(base.pop("cases", {}), self.sweep)
        swept = [keys.split(key) for key in self.sweep]
        # A key that is set inside a swept table must be set again after the sweep has replaced it.
        self._inner = {
            ".".join(p): x for p, x in settings.items() if any(p[: len(s)] == s for s in swept)
        }
        count = math.prod(map(len, self.sweep.values())) * (1 + len(self.changes))
        if count > MAX_CASES:
            many = f"{count:,}" if count < 1e18 else "so many"
            raise InputError(f"sweep: {many} cases are over the limit of {MAX_CASES:,}.")
        self.cache = RunCache()
        self.cases: list[Case] = []
        points = [
            dict(zip(self.sweep, x, strict=True)) for x in itertools.product(*self.sweep.values())
        ]
        for name in (BASE, *self.changes):
            for index, point in enumerate(points):
                with _within(name, point, not self.cases):
                    changed = keys.apply(
                        keys.apply(base, point | self._inner), self.changes.get(name, {})
                    )
                    position = None if name == BASE else index
                    valid = self._validate(changed)
                    sets_goal = self._sets_goal(name, valid)
                    self.cases.append(Case(name, point, changed, valid, position, sets_goal))
        for key in self.cases[0].study.following:
            self._settle(key)

    def _settle(self, key: str) -> None:
        """Write down a default that follows other keys, so that the stored study gives it again."""
        found = {attrgetter(key)(case.study) for case in self.cases if not _is_set(case.keys, key)}
        if len(found) > 1:
            raise InputError(
                f"{key}: its default is {' in some cases and '.join(map(repr, sorted(found)))} in "
                "others. Set it, so that they are compared on one measure."
            )
        if found:
            self._base = keys.apply(self._base, {key: found.pop()})

    def _sets_goal(self, name: str, study: Study) -> bool:
        """Whether a case sets the key that is solved for. A sweep of that key is refused."""
        if study.solve is None:
            return False
        key = study.solve.key
        if any(keys.split(swept) == keys.split(key) for swept in self.sweep):
            raise InputError(f"solve.key: {key} is swept, so it cannot also be solved for.")
        changes = self.changes.get(name, {})
        own_goal = any(path == ("solve", "key") for path, _ in keys.flatten(changes))
        return _is_set(changes, key) and not own_goal

    def _validate(self, given: Mapping[str, Any]) -> Study:
        outer = study_folder.set(self.folder)
        try:
            study: Study = Study.choose(dict(given))
        except ValidationError as error:
            raise input_error(error) from None
        except ValueError as error:
            named = "kind" in given
            raise InputError(
                error if named else f"The study {error}", "kind" if named else ""
            ) from None
        finally:
            study_folder.reset(outer)
        return study

    def check(self) -> None:
        """Read the input files and look for faults. Contradictory bounds fail only their own case."""
        contradictions = []
        for case in self.cases:
            try:
                with (
                    _within(case.name, case.point, case is self.cases[0]),
                    using(self.cache) as case.inputs,
                ):
                    case.study.check()
                    first = self.cases[case.base or 0].study
                    notes = *idle_keys(case.study), *case.study.cautions()
                    case.cautions = [*dict.fromkeys(notes), *case.study.contrasts(first)]
                    if goal := case.study.solve:
                        for end in goal.between:
                            self._validate(keys.apply(case.keys, {goal.key: end}))
            except ContradictionError as error:
                contradictions.append(error)
        if len(contradictions) == len(self.cases):
            raise contradictions[0]

    @property
    def inputs(self) -> dict[str, str]:
        """The SHA-256 of every file that is read."""
        return {path: digest for case in self.cases for path, digest in case.inputs.items()}

    def resolved(self) -> dict[str, Any]:
        """The study with every default filled in, and paths that work from any folder."""
        try:
            base = self._validate(self._base)
        except InputError:  # a required key is only in the sweep
            base = self.cases[0].study
        inputs, outer = self.inputs, study_folder.set(self.folder)

        def plain(node: Any) -> Any:
            if isinstance(node, Mapping):
                return {key: plain(value) for key, value in node.items() if value is not None}
            if isinstance(node, list | tuple):
                return [plain(item) for item in node]
            if isinstance(node, str | Path):
                found = locate(str(node)) if str(node).isprintable() else None
                return found if found in inputs else str(node)
            if hasattr(node, "model_dump"):
                return node.model_dump(mode="json", by_alias=True, exclude_none=True)
            node = node.tolist() if hasattr(node, "tolist") else node
            return node if isinstance(node, int | float | list) else repr(node)

        try:
            parts = {
                "sweep": self.sweep | {key: [x] for key, x in self._inner.items()},
                "cases": self.changes,
            }
            return dict(plain(base) | {name: plain(x) for name, x in parts.items() if x})
        finally:
            study_folder.reset(outer)

    def run(self, index: int, keep: Any) -> Outcome:
        """Run one case. A failure becomes its status."""
        case = self.cases[index]
        try:
            with using(self.cache):
                if case.study.solve is None:
                    return case.study.run(keep)
                return self._given(case, keep) if case.sets_goal else self._seek(case, keep)
        except ContradictionError as error:
            return Outcome("infeasible", str(error))
        except AlmError as error:
            status = next(name for name, kind in FAILURES.items() if isinstance(error, kind))
            return Outcome(status, str(error))

    def _given(self, case: Case, keep: Any) -> Outcome:
        """Run a case that sets the very key which the others solve for."""
        assert case.study.solve is not None
        key, outcome = case.study.solve.key, case.study.run(keep)
        said = f"This case sets {key} itself, so [solve] does not search for it."
        outcome.notes.append(remark("not-solved-for", key, said))
        for path, value in keys.flatten(self.changes[case.name]):
            if path == keys.split(key) and isinstance(value, int | float):
                _add_key(outcome, key, Estimate(value))
        return outcome

    def _seek(self, case: Case, keep: Any) -> Outcome:
        """Solve for a key, and run the case at the value found."""
        goal = case.study.solve
        assert goal is not None

        def at(value: float) -> Study:
            return self._validate(keys.apply(case.keys, {goal.key: value}))

        def trial(value: float) -> Outcome:
            try:
                return at(value).run(keep, brief=True)
            except ContradictionError as error:
                raise InfeasibleError(str(error)) from None

        try:
            at(goal.between[0] + (goal.between[1] - goal.between[0]) / math.pi)
            whole = False
        except InputError:
            whole = True
        found = goal.search(trial, whole)
        outcome = at(found.value.value).run(keep)
        if _is_set(case.keys, goal.key):
            outcome.notes.append(
                no_effect(goal.key, "[solve] finds its value, within solve.between")
            )
        row: dict[str, Any] = {"key": goal.key, "find": goal.find, "condition": goal.condition}
        figures: dict[str, Estimate] = {"solution": found.value, "achieved": found.figure}
        tables, outcome.tables = outcome.tables, {}
        outcome.add("solution", [row | columns(figures) | {"at_end_of_range": found.at_end}])
        outcome.tables |= tables
        _add_key(outcome, goal.key, found.value)
        return outcome


def _add_key(outcome: Outcome, key: str, value: Estimate) -> None:
    """Let the value of a key that is solved for be compared, as a figure is."""
    outcome.figures.setdefault("", {})[key] = value
    if "" in outcome.held:
        outcome.held[""][key] = value


def _is_set(given: Mapping[str, Any], key: str) -> bool:
    """Whether some keys set this one, or a part of it."""
    wanted = keys.split(key)
    return any(path[: len(wanted)] == wanted for path, _ in keys.flatten(given))


def _sweep(given: Any, overridden: set[str]) -> dict[str, list[Any]]:
    """The swept keys and their values. A key that is set from outside is no longer swept."""
    if not isinstance(given, Mapping):
        raise InputError('sweep: should be a table, as in "fund.guarantee" = [0.0, 0.02].')
    sweep: dict[str, list[Any]] = {}
    for key, values in given.items():
        if isinstance(values, dict):
            sweep |= _sweep({f"{key}.{inner}": x for inner, x in values.items()}, overridden)
        elif isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"sweep: {key} should be a list of one or more values.")
        elif key in ("kind", "title"):
            raise InputError(f"sweep: {key} cannot be swept.")
        elif not {key, f"{key}.rule"} & overridden:
            sweep[key] = values.tolist() if hasattr(values, "tolist") else list(values)
    return sweep


def _cases(given: Any, sweep: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    if not isinstance(given, Mapping) or not all(isinstance(x, Mapping) for x in given.values()):
        raise InputError("cases: each case should be a table of changes, headed [cases.NAME].")
    for name, changes in given.items():
        try:
            plain_name(name)
        except ValueError as error:
            raise InputError(f"cases: {error}") from None
        if name == BASE:
            raise InputError(f"cases: the name {BASE!r} is kept for the study without changes.")
        for path, _ in keys.flatten(changes):
            if path[0] in ("kind", "sweep", "cases") or ".".join(path) in sweep:
                swept = ", which is swept" if ".".join(path) in sweep else ""
                raise InputError(f"cases.{name}: a case cannot change {'.'.join(path)}{swept}.")
    return {name: dict(changes) for name, changes in given.items()}
