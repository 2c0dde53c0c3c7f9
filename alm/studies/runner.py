"""Runs a study from its keys to its record."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from alm.errors import ContradictionError, InputError
from alm.files.reading import readings, using, warnings
from alm.progress import track
from alm.studies import provenance, tables
from alm.studies.cluster import Cluster
from alm.studies.folder import Folder
from alm.studies.goal import TYPICAL_RUNS
from alm.studies.outcome import SOLVED, Outcome
from alm.studies.plan import FAILURES, Plan
from alm.studies.record import Record, frames
from alm.studies.unchanged import unchanged
from alm.studies.workers import LocalWorkers

_LONG_SECONDS = 120
_SAMPLED_CASES = 50
_log = logging.getLogger("alm")


def run_study(
    study: str | Path | Mapping[str, Any],
    changes: Mapping[str, Any],
    out: str | Path | None,
    workers: int | None,
    scheduler: str | None,
) -> Record:
    """Run every case, or take it from `out` if it finished there before. `alm.run` has the details."""
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("workers should be 1 or more, and does not go with a scheduler.")
    plan = Plan(study, changes)
    plan.check()
    _warn_if_long(plan)
    folder = None if out is None else Folder(out)
    if folder:
        folder.prepare()
    with closing(Cluster(plan, scheduler) if scheduler else LocalWorkers(plan, workers)) as pool:
        finished = list(track(_outcomes(plan, pool, folder), "Cases", len(plan.cases)))
    outcomes = [outcome for _, outcome, _ in sorted(finished, key=lambda item: item[0])]
    statuses = {outcome.status for outcome in outcomes}
    if statuses == {"invalid"} or (len(outcomes) == 1 and not statuses & set(SOLVED)):
        raise FAILURES[outcomes[0].status](outcomes[0].message)
    return _record(plan, outcomes, sum(reused for _, _, reused in finished))


def _warn_if_long(plan: Plan) -> None:
    """Say at the start that a run will take minutes, and which keys make it so."""
    sample = plan.cases[:: 1 + len(plan.cases) // _SAMPLED_CASES]
    seconds: defaultdict[str, float] = defaultdict(float)
    with using(plan.cache):
        for case in sample:
            with suppress(ContradictionError):
                runs = (TYPICAL_RUNS if case.study.solve else 1) * len(plan.cases) / len(sample)
                for key, each in case.study.work().items():
                    seconds[key] += runs * each
    if (total := sum(seconds.values())) >= _LONG_SECONDS:
        _log.warning(
            "This run is large: very roughly %s minutes of processor time. To shorten it, cut %s%s.",
            f"{float(f'{total / 60:.1g}'):,.0f}",
            max(seconds, key=seconds.__getitem__),
            f", or its {len(plan.cases):,} cases" if len(plan.cases) > 1 else "",
        )


def _outcomes(
    plan: Plan, pool: LocalWorkers | Cluster, folder: Folder | None
) -> Iterator[tuple[int, Outcome, bool]]:
    """Each case's position and outcome, and whether it was saved before. Base cases go first."""
    choices: dict[int | None, Any] = {None: None}
    bases = [index for index, case in enumerate(plan.cases) if case.base is None]
    others = [index for index, case in enumerate(plan.cases) if case.base is not None]
    for stage, later in ((bases, len(others)), (others, 0)):
        tasks, names = [], {}
        for index in stage:
            case = plan.cases[index]
            keep = choices[case.base]
            names[index] = provenance.fingerprint(case, keep) if folder else None
            if folder and (saved := folder.recall(names[index])):
                choices[index] = saved.choice
                yield index, saved, True
            else:
                tasks.append((index, keep))
        for index, outcome in pool.run(tasks, later):
            if folder and outcome.status in SOLVED:
                folder.keep(names[index], outcome)
            choices[index] = outcome.choice
            yield index, outcome, False


def _record(plan: Plan, outcomes: list[Outcome], reused: int) -> Record:
    first = plan.cases[0].study
    cases, doubts = [], warnings(plan.cache)
    for case, outcome, more in zip(plan.cases, outcomes, unchanged(plan, outcomes), strict=True):
        scenarios = getattr(case.study, "scenarios", None)
        cases.append(
            {"labels": tables.labels(plan, case), "seed": getattr(scenarios, "seed", None)}
            | {name: getattr(outcome, name) for name in ("status", "message", "iterations")}
            | {"notes": doubts + case.cautions + outcome.notes + more}
        )
    return Record(
        tables=frames(tables.join(plan, outcomes)),
        kind=first.kind,
        title=first.title or plan.name,
        study=plan.resolved(),
        cases=cases,
        inputs=plan.inputs,
        versions=provenance.versions(),
        reused=reused,
        readings=readings(plan.cache),
    )
