"""What a run has to tell its reader besides the figures."""

from enum import StrEnum
from typing import Self


class Weight(StrEnum):
    """How much a note matters."""

    WARNING = "warning"
    """It could change the decision."""
    REMARK = "remark"
    """It explains a figure, or what was done with a key."""
    DISCLAIMER = "disclaimer"
    """It holds for every run of its kind."""


class Note(str):
    """A sentence for the reader. Programs go by its `code`, `key` and `weight`, never its words."""

    code: str
    """What it says, such as "no-effect". Notes of one code differ only in their particulars."""
    key: str
    """The study key that it concerns, or "" if there is no such key."""
    weight: Weight

    def __new__(
        cls, text: str, code: str = "", key: str = "", weight: str = Weight.WARNING
    ) -> Self:
        """The defaults are for the notes of results that were stored with their words alone."""
        note = super().__new__(cls, text)
        note.code, note.key, note.weight = code, key, Weight(weight)
        return note

    def prefixed(self, words: str) -> "Note":
        """The same note, after some words that say what it is about."""
        return Note(words + self, **vars(self))


def warning(code: str, key: str, text: str) -> Note:
    """A note that could change the decision."""
    return Note(text, code, key, Weight.WARNING)


def remark(code: str, key: str, text: str) -> Note:
    """A note that explains a figure, or what was done with a key."""
    return Note(text, code, key, Weight.REMARK)


def disclaimer(code: str, key: str, text: str) -> Note:
    """A note that holds for every run of its kind."""
    return Note(text, code, key, Weight.DISCLAIMER)


NO_EFFECT = "no-effect"


def no_effect(key: str, why: str) -> Note:
    """The note for a key that is given, and changes nothing."""
    return remark(NO_EFFECT, key, f"{key} has no effect here: {why}.")


def details(note: str) -> dict[str, str]:
    """What to store beside a note's words, so that `Note(words, **details)` gives it back."""
    return dict(vars(note)) if isinstance(note, Note) else {}
