"""Arranges tables so that, under shocks, what was held comes first and the rest is called foreseen."""

from collections.abc import Mapping, Sequence

import pandas as pd

from alm.report.figures import ERROR_ENDINGS, FORESEEN, FORESIGHT, HELD, Glossary

_MARK = FORESIGHT.column
_ENDINGS = ("", *ERROR_ENDINGS)


def held_first(
    stored: Mapping[str, pd.DataFrame], labels: Sequence[str], glossary: Glossary
) -> dict[str, pd.DataFrame]:
    """The tables with each `held_` one merged into its twin, and each row marked."""
    held = {name: table for name, table in stored.items() if name.startswith("held_")}
    stressed = {case for table in held.values() for case in _cases(table, labels)}
    shown = {}
    for name, table in stored.items():
        if name in held and (twin := name.removeprefix("held_")) not in stored:
            shown[twin] = _with_marks(table, labels, HELD)  # no case could foresee its way out
        elif name == "changes":
            shown[name] = _changes(table, labels)
        elif f"held_{name}" in held:
            shown[name] = _merged(held[f"held_{name}"], table, labels)
        elif name not in held:
            marked = stressed and glossary.table(name).chosen
            shown[name] = _marked(table, labels, stressed) if marked else table
    return shown


def _cases(table: pd.DataFrame, labels: Sequence[str]) -> list[tuple[object, ...]]:
    return list(zip(*(table[key] for key in labels), strict=True)) if labels else [()] * len(table)


def _with_marks(table: pd.DataFrame, labels: Sequence[str], marks: object) -> pd.DataFrame:
    table = table.copy()
    table.insert(len(labels), _MARK, marks)
    return table


def _marked(
    table: pd.DataFrame, labels: Sequence[str], stressed: set[tuple[object, ...]]
) -> pd.DataFrame:
    marks = [FORESEEN if case in stressed else "" for case in _cases(table, labels)]
    return _with_marks(table, labels, marks)


def _merged(held: pd.DataFrame, chosen: pd.DataFrame, labels: Sequence[str]) -> pd.DataFrame:
    if "status" in chosen:
        held = held.assign(status="evaluated", message="")
    # Of several strategies, only those that are tuned have a row for what was held.
    naming = [*labels, "strategy"] if "strategy" in held else labels
    twinned = set(_cases(held, naming))
    marks = [FORESEEN if row in twinned else "" for row in _cases(chosen, naming)]
    chosen = _with_marks(chosen, labels, marks)
    both = pd.concat([_with_marks(held, labels, HELD), chosen], ignore_index=True)
    places = {case: i for i, case in enumerate(dict.fromkeys(_cases(chosen, naming)))}
    order = pd.Series([places.get(case, len(places)) for case in _cases(both, naming)])
    both = both.iloc[order.argsort(kind="stable")].reset_index(drop=True)
    return both[list(dict.fromkeys([*chosen, *both]))]


def _changes(changes: pd.DataFrame, labels: Sequence[str]) -> pd.DataFrame:
    """A change under shocks gets two rows, and no split. Nor does a case that rules the old mix out."""
    changes = changes.copy()
    shocked = changes.get("held_change", pd.Series(float("nan"), changes.index)).notna()
    if "old_mix" in changes:
        split = [part + ending for part in ("old_mix", "won_back") for ending in _ENDINGS]
        changes.loc[shocked | changes["old_mix_allowed"].eq(False), split] = float("nan")
        changes["old_mix_allowed"] = changes["old_mix_allowed"].mask(shocked)
    if not shocked.any():
        return changes
    twins = [name for name in changes if name.startswith("held_")]
    held = changes[shocked].assign(**{name.removeprefix("held_"): changes[name] for name in twins})
    marked = _with_marks(changes, labels, shocked.map({True: FORESEEN, False: ""}))
    # A key is solved for with the mix held, and a case may have no optimum that foresees.
    unknown = shocked & (
        changes["figure"].str.contains(".", regex=False) | changes["change"].isna()
    )
    both = pd.concat([_with_marks(held, labels, HELD), marked[~unknown]]).sort_index(kind="stable")
    return both.drop(columns=twins).reset_index(drop=True)
