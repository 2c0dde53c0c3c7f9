"""Joins the cases' tables, and works out each case's change from the base."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from alm.estimates import Estimate, with_interval
from alm.spec import Spec
from alm.studies.outcome import Columns, Outcome
from alm.studies.plan import Case, Plan

_UNKNOWN = Estimate(math.nan, math.nan)


def describe(value: Any) -> str:
    """A key's value in a few characters."""
    if isinstance(value, Spec):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, Mapping):
        return ", ".join(
            describe(x) if k == "rule" else f"{k} = {describe(x)}" for k, x in value.items()
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def labels(plan: Plan, case: Case) -> dict[str, Any]:
    """The columns that say which case a row belongs to."""
    plain = {key: x if isinstance(x, int | float) else describe(x) for key, x in case.point.items()}
    return ({"case": case.name} if plan.changes else {}) | plain


def join(plan: Plan, outcomes: Sequence[Outcome]) -> dict[str, Columns]:
    """Each table with the rows of all cases. A case that failed has a row in the main table."""
    main = plan.cases[0].study.first_table()
    parts: dict[str, list[Columns]] = {}
    for case, outcome in zip(plan.cases, outcomes, strict=True):
        tables = outcome.tables if main in outcome.tables else {main: {}} | outcome.tables
        for name, table in tables.items():
            rows = max(map(len, table.values()), default=1)
            before = {key: [value] * rows for key, value in labels(plan, case).items()}
            after = {"status": [outcome.status] * rows, "message": [outcome.message] * rows}
            parts.setdefault(name, []).append(before | table | (after if name == main else {}))
    changes = [
        {key: [value] for key, value in (labels(plan, case) | row).items()}
        for case, outcome in zip(plan.cases, outcomes, strict=True)
        if case.base is not None
        for row in _changes(case, outcome, outcomes[case.base])
    ]
    order = list(parts)
    order.insert(order.index(main) + 1, "changes")
    return {name: _stack(parts.get(name, changes)) for name in order if parts.get(name, changes)}


def _stack(parts: Sequence[Columns]) -> Columns:
    names = dict.fromkeys(name for part in parts for name in part)
    stacked: Columns = {
        name: [] for name in sorted(names, key=lambda n: n in ("status", "message"))
    }
    for part in parts:
        blank = [None] * len(next(iter(part.values())))
        for name, values in stacked.items():
            values += part.get(name, blank)
    return stacked


def _changes(case: Case, outcome: Outcome, base: Outcome) -> Iterator[dict[str, Any]]:
    solved_for = [case.study.solve.key] if case.study.solve else []
    for item, leading in outcome.leading.items():
        figures, kept = outcome.figures.get(item, {}), outcome.kept.get(item, {})
        for name in (*solved_for, *case.study.compared):
            if name not in leading or name not in base.leading.get(item, {}):
                continue
            old, new = base.figures.get(item, {}).get(name, _UNKNOWN), figures.get(name, _UNKNOWN)
            row = {"item": item, "figure": name, "base": old.value, "value": new.value}
            row |= with_interval("change", new - old)
            if name in kept:
                row |= with_interval("old_mix", kept[name] - old)
                row |= with_interval("won_back", new - kept[name])
                row["old_mix_allowed"] = outcome.kept_allowed
            if item in outcome.held or item in base.held:
                before = base.leading[item][name]
                row |= {"held_base": before.value, "held_value": leading[name].value}
                row |= with_interval("held_change", leading[name] - before)
            yield row
