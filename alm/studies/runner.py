"""Runs a study from its keys to its results."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from alm.errors import InputError
from alm.progress import track
from alm.studies import provenance, tables
from alm.studies.folder import Folder
from alm.studies.outcome import SOLVED, Outcome
from alm.studies.plan import FAILURES, Plan
from alm.studies.results import Results
from alm.studies.workers import Cluster, Local


def run(
    study: str | Path | Mapping[str, Any],
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Run a study: a file, an example's name, or a mapping with a study file's keys.

    Args:
        study: the study. In a mapping, a section may be the Python object that it describes.
        changes: dotted keys to set, as `--set` does.
        out: a folder for the tables, the workbook and the report. Each case is saved there as it
            finishes, and is not run again unless something that it depends on has changed.
        workers: how many processes to use. By default as many as pay for their start.
        scheduler: the address of a Dask scheduler to run the cases on.

    A study of one case raises its failure. With several, each failure is reported in its row.
    """
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("workers should be 1 or more, and does not go with a scheduler.")
    plan = Plan(study, changes or {})
    plan.check()
    folder = None if out is None else Folder(out)
    if folder:
        folder.prepare()
    with closing(Cluster(plan, scheduler) if scheduler else Local(plan, workers)) as pool:
        finished = list(track(_outcomes(plan, pool, folder), "Cases", len(plan.cases)))
    outcomes = [outcome for _, outcome, _ in sorted(finished, key=lambda item: item[0])]
    statuses = {outcome.status for outcome in outcomes}
    if statuses == {"invalid"} or (len(outcomes) == 1 and not statuses & set(SOLVED)):
        raise FAILURES[outcomes[0].status](outcomes[0].message)
    results = _results(plan, outcomes)
    results.reused = sum(reused for _, _, reused in finished)
    if out is not None:
        results.save(out)
    return results


def _outcomes(
    plan: Plan, pool: Local | Cluster, folder: Folder | None
) -> Iterator[tuple[int, Outcome, bool]]:
    """Each case's position and outcome, and whether it was saved before. Base cases go first."""
    choices: dict[int | None, Any] = {None: None}
    for is_base in (True, False):
        tasks, names = [], {}
        for index, case in enumerate(plan.cases):
            if (case.base is None) == is_base:
                keep = choices[case.base]
                names[index] = provenance.fingerprint(case, keep) if folder else None
                if folder and (saved := folder.recall(names[index])):
                    choices[index] = saved.choice
                    yield index, saved, True
                else:
                    tasks.append((index, keep))
        for index, outcome in pool.run(tasks, (len(plan.cases) - len(names)) * is_base):
            if folder and outcome.status in SOLVED:
                folder.keep(names[index], outcome)
            choices[index] = outcome.choice
            yield index, outcome, False


def _results(plan: Plan, outcomes: list[Outcome]) -> Results:
    first = plan.cases[0].study
    cases = []
    for case, outcome in zip(plan.cases, outcomes, strict=True):
        scenarios = getattr(case.study, "scenarios", None)
        cases.append(
            {"labels": tables.labels(plan, case), "seed": getattr(scenarios, "seed", None)}
            | {
                name: getattr(outcome, name)
                for name in ("status", "message", "iterations", "notes")
            }
        )
    return Results._from_plain(
        {
            "kind": first.kind,
            "title": first.title or plan.name,
            "tables": tables.join(plan, outcomes),
            "study": plan.resolved(),
            "cases": cases,
            "inputs": plan.inputs,
            "versions": provenance.versions(),
        }
    )
