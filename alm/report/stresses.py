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
        if name == "changes":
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
    """A stress gets two rows. A case that rules the old mix out loses the split: it cannot be kept."""
    if "old_mix" not in changes:
        return changes
    stress = changes["stress"].eq(True) if "stress" in changes else pd.Series(False, changes.index)
    held = changes[stress].copy()
    held["value"] = held["base"] + held["old_mix"]
    for ending in _ENDINGS:
        held[f"change{ending}"] = held[f"old_mix{ending}"]
    rest = changes.assign(old_mix_allowed=changes["old_mix_allowed"].mask(stress))
    if stress.any():
        rest = _with_marks(rest, labels, stress.map({True: FORESEEN, False: ""}))
        rest = pd.concat([_with_marks(held, labels, HELD), rest]).sort_index(kind="stable")
    unsplit = rest["old_mix_allowed"].eq(False) | stress.loc[rest.index].to_numpy()
    split = [part + ending for part in ("old_mix", "won_back") for ending in _ENDINGS]
    rest.loc[unsplit.to_numpy(), split] = float("nan")
    return rest.drop(columns="stress", errors="ignore").reset_index(drop=True)
