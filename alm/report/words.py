"""Writes numbers and lists for people to read."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any


def printable(text: object) -> str:
    """Text with nothing that could steer a terminal."""
    return "".join("\ufffd" if unicodedata.category(c) == "Cc" else c for c in str(text))


def missing(value: Any) -> bool:
    """Whether a cell is empty."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def number(value: Any, percent: bool = False, places: int | None = None, sign: bool = False) -> str:
    """A figure as text. Without `places`, it gets up to five significant digits."""
    if missing(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    value, plus = (100 * value if percent else value), ("+" if sign else "")
    if places is None:
        text = f"{value:{plus}z,.0f}" if abs(value) >= 1e5 else f"{value:{plus}z,.5g}"
    else:
        text = f"{value:{plus}z,.{places}f}"
    return f"{text}%" if percent else text


def rounded(value: float, percent: bool = False, sign: bool = False) -> str:
    """One figure, to the places that suit a sentence."""
    if percent or not value or 0.1 <= abs(value) < 1e4:
        return number(value, percent, 2, sign)
    if abs(value) >= 1e6:
        return f"{number(value / 1e6, False, 1 if abs(value) >= 1e7 else 2, sign)} million"
    return number(value, False, 0 if abs(value) >= 1e4 else 4, sign)


def listed(parts: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def lowered(heading: str) -> str:
    """A heading for the middle of a sentence. One that starts with an abbreviation is left alone."""
    return heading if heading[1:2].isupper() else heading[:1].lower() + heading[1:]
