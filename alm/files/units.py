"""The units that headings and titles give to rates and to amounts."""

import re
from collections.abc import Iterable

from alm.files.cells import Unit, split_unit, units_within
from alm.files.headings import Heading

DIVISORS: dict[Unit | None, int] = {
    None: 1,
    "decimal": 1,
    "percent": 100,
    "per-mille": 1000,
    "per-10000": 10_000,
    "per-100000": 100_000,
}
_IN_WORDS: dict[Unit | None, str] = {
    "percent": "in per cent",
    "per-mille": "per mille",
    "per-10000": "per 10,000",
    "per-100000": "per 100,000",
}
_SCALES = {
    1_000: r"thousands?\b|(?<![\d,.])['’]?000s?\b|[$£€¥]k\b|\(k\)|[x×*] ?1,?000(?![\d,])",
    1_000_000: r"millions?\b|[$£€¥]mn?\b",
    1_000_000_000: r"billions?\b|[$£€¥]bn\b",
}
_RADIX = re.compile(r"surviv|\bborn\b|births|radix", re.IGNORECASE)


def in_words(unit: Unit | None) -> str:
    """How rates are written, to follow their name."""
    return _IN_WORDS.get(unit, "in decimals")


def units_of_headings(heading: Heading) -> list[Unit]:
    """The units that a column's own heading states, or else those over it."""
    if own := split_unit(heading.own)[1]:
        return [own]
    return units_within(heading.own) or units_within(heading.full)


def units_of_titles(titles: Iterable[str]) -> list[Unit]:
    """The units that titles state, other than the number of lives that a life table starts with."""
    found = (unit for title in titles if not _RADIX.search(title) for unit in units_within(title))
    return list(dict.fromkeys(found))


def scale_of(heading: Heading) -> int:
    """What a column's amounts are to be multiplied by, as 1,000 under £000."""
    text = f"{heading.full} {heading.measure}".casefold().replace("_", " ")
    text = re.sub(r"\bper \S+", "", text)
    return next((scale for scale, signs in _SCALES.items() if re.search(signs, text)), 1)
