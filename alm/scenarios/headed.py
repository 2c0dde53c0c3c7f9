"""What a heading says of a series: that it holds logarithms, rates, or returns over some span."""

import re

from alm.files.cells import words

_RETURN = (
    r"((total|price|net|gross|real|excess|log|rolling|trailing) )*(returns?|ret|change|growth)"
)
_LOGARITHM = re.compile(
    rf"\b(log|ln|logarithmic) ?({_RETURN}|price|close|index|level|tri?)\b"
    r"|\b(returns?|ret|price|index) (log|ln)$|\bcontinuous(ly compounded| returns?)\b"
)
_RUNNING = re.compile(r"\b(cumulative|cumul|cum ?ret\w*|[yqm]td|to date|since)\b")
_LENGTH = r"(\d+) ?(m|mo|mths?|months?|y|yrs?|years?)"
_COUNTED = re.compile(
    rf"\b{_LENGTH} (annuali[sz]ed )?{_RETURN}\b|\b(returns?|ret) (over )?{_LENGTH}$"
)
_NAMED = {
    12: rf"\b(annual|yearly) {_RETURN}\b|\b(annuali[sz]ed|yo ?y|year o(n|ver) year|ttm|ltm|p a)\b",
    3: rf"\bquarterly {_RETURN}\b|\bqo ?q\b",
    1: rf"\bmonthly {_RETURN}\b",
}
_RATE = re.compile(r"(?<!exchange )(?<!fx )\b(rates?|yields?|spreads?)( \d+ ?\w*)?$")
_LEVEL = re.compile(r"\b(index|idx|tri|price|level|nav|value)\b")


def _spelt(heading: str) -> str:
    return " ".join(words(heading))


def is_logarithm(heading: str) -> bool:
    """Whether the series is of log returns, or of the logarithms of levels."""
    return bool(_LOGARITHM.search(_spelt(heading)))


def is_rate(heading: str) -> bool:
    """Whether the series is named as a rate of interest or a yield."""
    return bool(_RATE.search(_spelt(heading))) and not is_level(heading)


def is_level(heading: str) -> bool:
    """Whether the series is named as an index or a price."""
    return bool(_LEVEL.search(_spelt(heading)))


def other_span(heading: str, months: int) -> str | None:
    """The words that say that returns are not each over one step of so many months, if any."""
    said = _spelt(heading)
    if running := _RUNNING.search(said):
        return running[0]
    if counted := _COUNTED.search(said):
        length = re.search(_LENGTH, counted[0])
        assert length is not None
        span = int(length[1]) * (12 if length[2].startswith("y") else 1)
        return counted[0] if span != months else None
    named = (re.search(signs, said) for span, signs in _NAMED.items() if span != months)
    return next((match[0] for match in named if match), None)
