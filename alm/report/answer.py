"""The answer to a study in a few plain sentences, and its warnings."""

import re
from collections.abc import Iterator

from alm.report import comparisons
from alm.report.reader import Reader
from alm.report.words import listed

_MOST_NAMED = 6
_NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.\d+)?")


def sentences(reader: Reader) -> list[str]:
    """The answer, written from the tables alone."""
    return [
        *comparisons.solution_sentences(reader),
        *reader.kind.sentences(reader),
        *comparisons.change_sentences(reader),
        *reader.kind.afterwords(reader),
        *_failures(reader),
    ]


def _failures(reader: Reader) -> Iterator[str]:
    if failed := reader.record.failures:
        names = [f"“{reader.where(case['labels'])}”" for case in failed[:_MOST_NAMED]]
        if len(failed) > _MOST_NAMED:
            names.append(f"{len(failed) - _MOST_NAMED} more")
        count = len(reader.record.cases)
        yield f"{len(failed)} of the {count} cases could not be solved: {listed(names)}."


def notes(reader: Reader, every: bool = False) -> list[str]:
    """The failures and warnings, with the cases that they are about.

    Unless `every` one is wanted, those that differ only in their figures are given once: with the
    base case's, or else with the largest.
    """
    cases = reader.record.cases
    said = [
        (case, f"{case['status'].capitalize()}. {case['message']}")
        for case in reader.record.failures
    ]
    said += [(case, note) for case in cases for note in case["notes"]]
    alike: dict[str, list[tuple[str, str]]] = {}
    bases = {reader.where(x["labels"]) for x in cases if x["labels"].get("case", "base") == "base"}
    for case, note in said:
        form = note if every else _NUMBER.sub("#", note)
        alike.setdefault(form, []).append((reader.where(case["labels"]), note))
    found = []
    for group in alike.values():
        place, note = max(group, key=lambda pair: (pair[0] in bases, _sizes(pair[1])))
        others = len(group) - 1
        same = all(text == note for _, text in group)
        if same and len(group) == len(cases):
            found.append(note)
        elif every:
            found.append(f"[{'; '.join(place for place, _ in group)}] {note}")
        elif not others:
            found.append(f"[{place}] {note}")
        elif same:
            found.append(f"[{place} and {others} more] {note}")
        else:
            found.append(f"[{place}; likewise {others} more, with other figures] {note}")
    return found


def _sizes(note: str) -> list[float]:
    return [abs(float(figure.replace(",", ""))) for figure in _NUMBER.findall(note)]
