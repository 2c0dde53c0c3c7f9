"""Matches the series of a scenario file to our names for assets and rates."""

from collections.abc import Mapping

from alm.errors import unknown
from alm.files.cells import key
from alm.files.table import InputTable
from alm.scenarios.paths import RATES


def choose_series(
    table: InputTable, available: Mapping[str, list[str]], columns: Mapping[str, str]
) -> dict[str, list[str]]:
    """For each of our names, the file's series that add up to it.

    A series answers to its whole name, or to some of the parts of it joined by dots. `<fund>`
    stands for `<fund> Price` with `<fund> Income`.
    """
    by_key = {key(label): label for label in available}
    pairs = {
        name.removesuffix("_price"): [label, by_key[income]]
        for name, label in by_key.items()
        if name.endswith("_price") and (income := name.removesuffix("price") + "income") in by_key
    }
    rates = {name: [by_key[name]] for name in RATES if name in by_key}
    if not columns:
        # Names keep their case in our own files. Elsewhere capitals are taken to be decoration.
        spell = str if "scenario" in table.names else str.lower
        plain = {spell(label): [label] for name, label in by_key.items() if name not in RATES}
        return (pairs or plain) | rates
    chosen: dict[str, list[str]] = {}
    for theirs, ours in columns.items():
        wanted = set(key(theirs).split("."))
        matches = [label for label, parts in available.items() if wanted <= set(map(key, parts))]
        if key(theirs) in by_key:
            matches = [by_key[key(theirs)]]
        elif key(theirs) in pairs:
            matches = pairs[key(theirs)]
        elif len(matches) > 1:
            raise table.error(f"columns: {theirs!r} could be any of {matches[:6]}.")
        elif not matches:
            hint = ""
            if key(ours) in by_key:
                hint = " The file's name goes on the left, and ours on the right."
            raise table.error(f"columns: {unknown('series', theirs, available)}{hint}")
        chosen.setdefault(ours, []).extend(matches)
    used = {label for labels in chosen.values() for label in labels}
    return {name: labels for name, labels in rates.items() if labels[0] not in used} | chosen
