"""Rows of text, and what kind of row each one is."""

import re

from alm.files.cells import PADDING, is_value, split_unit, stands_for_value, tidy

Row = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

COMMENT = "# "

_OTHER_UNITS = re.compile(
    r"[(\[]?([-=_]+|[$£€¥](m|bn|k|'?000s?)?|usd|eur|gbp|chf|jpy|years?|yrs?|months?|mths?|points|decimal|units?:?"
    r"|days|weeks|quarters|p\.a\.|per (annum|year|month)"
    r"|[ymd]{2,4}([-/. ]?[ymd]{2,4})+|yyyy)[)\]]?",
    re.IGNORECASE,
)


def filled(cells: list[str]) -> int:
    """How many cells are not blank."""
    return sum(bool(cell.strip(PADDING)) for cell in cells)


def first_filled(cells: list[str]) -> str:
    """The first cell that is not blank."""
    return next(filter(None, map(tidy, cells)), "")


def is_comment(cells: list[str]) -> bool:
    """Whether the row has been commented out."""
    return cells[0].lstrip(" ").startswith(COMMENT)


def has_prose(cells: list[str], length: int) -> bool:
    """Whether some cell holds this many words."""
    return any(len(cell.split()) >= length for cell in cells)


def is_units(cells: list[str]) -> bool:
    """Whether the row gives the columns' units, or is a rule drawn under their names."""
    given = [cell for cell in map(tidy, cells) if cell]
    return bool(given) and all(
        _OTHER_UNITS.fullmatch(cell) or not split_unit(cell)[0] for cell in given
    )


def is_data(cells: list[str]) -> bool:
    """Whether the row holds values, or errors in place of them, and not only words."""
    if any(map(is_value, cells)):
        return True
    return any(map(stands_for_value, cells)) and not has_prose(cells, 4) and not is_units(cells)
