"""Lengths of time as markets write them: 5, 10Y, 3 Mo, 1.5 Month."""

import re

from alm.files.cells import tidy

_TERM = re.compile(r"(\d+(?:[.,]\d+)?(?:e[+-]\d+)?) *([a-z]*)\.?")
_PER_YEAR = {
    **dict.fromkeys(("", "y", "yr", "yrs", "year", "years"), 1),
    **dict.fromkeys(("m", "mo", "mth", "month", "months"), 12),
    **dict.fromkeys(("w", "wk", "week", "weeks"), 52),
}


def years_in(text: str) -> float | None:
    """The years that a cell stands for, or None if it is not a length of time."""
    match = _TERM.fullmatch(tidy(text).casefold())
    if not match or match[2] not in _PER_YEAR:
        return None
    return float(match[1].replace(",", ".")) / _PER_YEAR[match[2]]
