"""Notes for a case, or a swept key, that turns out to change no figure."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from alm.notes import NO_EFFECT, Note, remark
from alm.studies.outcome import SOLVED, Outcome
from alm.studies.plan import Case, Plan

_SAME_CASE = remark("case-changes-nothing", "cases", "This case changes none of the figures.")


def unchanged(plan: Plan, outcomes: Sequence[Outcome]) -> list[list[Note]]:
    """More notes for each case. Where a note names the key at fault already, there are none."""
    figures = [_digest(outcome) for outcome in outcomes]
    swept = [
        remark("sweep-changes-nothing", key, f"Sweeping {key} changes none of the figures.")
        for key in _without_effect(plan, figures)
        if not any(note.key.startswith(key) for case in plan.cases for note in _idle(case))
    ]
    found = []
    for case, own in zip(plan.cases, figures, strict=True):
        base = case.base
        same = base is not None and own is not None and own == figures[base]
        noted = base is not None and _idle(case) != _idle(plan.cases[base])
        found.append([*swept, _SAME_CASE] if same and not noted else swept)
    return found


def _idle(case: Case) -> list[Note]:
    return [note for note in case.cautions if isinstance(note, Note) and note.code == NO_EFFECT]


def _digest(outcome: Outcome) -> str | None:
    """A case's figures, but for rounding error. None if it failed."""
    if outcome.status not in SOLVED:
        return None
    rows = [*outcome.figures.items(), *outcome.held.items()]
    return " ".join(
        f"{item} {name} {x.value:z.10f}" for item, row in rows for name, x in row.items()
    )


def _without_effect(plan: Plan, figures: Sequence[str | None]) -> Iterator[str]:
    """The swept keys along which the figures are the same, wherever the other keys stand."""
    for key, values in plan.sweep.items():
        if len(values) < 2 or None in figures or key.startswith("solver."):
            continue
        others = (repr((x.name, [v for k, v in x.point.items() if k != key])) for x in plan.cases)
        lines = groupby(sorted(zip(others, figures, strict=True)), lambda pair: pair[0])
        if all(len(set(line)) == 1 for _, line in lines):
            yield key
