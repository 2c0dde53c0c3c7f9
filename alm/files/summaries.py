"""Finds the rows inside a table that only sum up its other rows."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress

import numpy as np
import pyarrow.compute as pc

from alm.errors import InputError
from alm.files.cells import bare, is_value, words
from alm.files.table import InputTable, counted
from alm.spec import Array

_ALSO_NAMES = r"min(imum)?|max(imum)?|count|s\.?d\.?|std\.?"
SUMMARY = (
    r"(grand |sub[- ]?)?totals?|sum|((arithmetic|geometric|weighted) )?(average|mean|avg)|median"
    rf"|variance|std?\.? ?(dev|error)?|standard (deviation|error)|{_ALSO_NAMES}"
)
_SEVERAL = rf"({SUMMARY})( ?([/&,]|and|or) ?({SUMMARY}))+"
IS_SUMMARY = re.compile(rf"({SUMMARY}|{_SEVERAL})[.:]?", re.IGNORECASE)
MAY_BE_NAME = re.compile(_ALSO_NAMES, re.IGNORECASE)
"""Labels of summaries that a product or a place may have too."""
MOST_APART = 5
"""The most rows of summaries with no labels."""

_NEVER_DATA = re.compile(rf".*\b(grand |sub[- ]?)totals?\b.*|{_SEVERAL}", re.IGNORECASE)
_MENTIONS = rf"\b({SUMMARY}|all|overall)\b"
_LABEL_COLUMNS = 3
_STATISTICS: list[tuple[str, Callable[[Array], Array]]] = [
    (r"aver|mean|avg", lambda rows: rows.mean(0)),
    (r"median", lambda rows: np.median(rows, 0)),
    (r"\bmin", lambda rows: rows.min(0)),
    (r"\bmax", lambda rows: rows.max(0)),
    (r"count", lambda rows: np.full(rows.shape[1], float(len(rows)))),
    (r"\bs\.?t?d|dev", lambda rows: rows.std(0)),
    (r"\bs\.?t?d|dev", lambda rows: rows.std(0, ddof=1)),
]


def without_summary_rows(table: InputTable, apart: int, wanted: Collection[str]) -> InputTable:
    """The table without its subtotals and the like.

    Its last `apart` rows follow a blank one. The `wanted` labels, made `bare`, are those that the
    user asked for.
    """
    if not table.headings:
        return table
    left_off = _labelled(table, wanted)
    left_off |= dict.fromkeys(_unlabelled(table, apart, list(left_off)), "a row with no label")
    if not left_off or len(left_off) == len(table):
        return table
    first = min(left_off)
    place = f"row {table.cells.row_number(first)} ({left_off[first]})"
    said = f"{counted(len(left_off), 'row')} left off as summing up others, from {place}"
    table.remarks.append(said)
    table.doubt(f"{said}.")
    return table.take(np.delete(np.arange(len(table)), list(left_off)))


def _numbers(table: InputTable) -> Array:
    """The columns that hold only numbers and blanks, side by side."""
    found = []
    for column in range(len(table.names)):
        with suppress(InputError):
            found.append(table.numbers(column, blanks=True))
    return np.array(found).reshape(-1, len(table)).T


def _suspects(table: InputTable, wanted: Collection[str]) -> dict[int, str]:
    """The rows whose labels speak of a summary, and those labels."""
    found: dict[int, str] = {}
    for column in filter(table.is_text, range(min(_LABEL_COLUMNS, len(table.names)))):
        distinct = pc.unique(table.cells.columns[table.headings[column].position])
        if not pc.any(pc.match_substring_regex(distinct, _MENTIONS, ignore_case=True)).as_py():
            continue
        texts, codes = table.categories(column)
        uses = np.bincount(codes)
        for code, text in enumerate(texts):
            plain = not column and IS_SUMMARY.fullmatch(text) and codes[0] != code
            lone = uses[code] == 1 and re.search(_MENTIONS, text, re.IGNORECASE)
            if (plain or lone or _NEVER_DATA.fullmatch(text)) and bare(text) not in wanted:
                found |= dict.fromkeys(np.flatnonzero(codes == code).tolist(), text)
    return dict(sorted(found.items()))


def _labelled(table: InputTable, wanted: Collection[str]) -> dict[int, str]:
    """The rows that are labelled as summaries, where the label or their numbers leave no doubt."""
    suspects = _suspects(table, wanted)
    if not suspects:
        return {}
    numbers, labels = _numbers(table), table.texts(0)
    others = np.delete(numbers, list(suspects), 0)
    found, start = {}, 0
    for row, label in suspects.items():
        groups = [numbers[start:row], *([others] if row in (0, len(table) - 1) else [])]
        of_group = row > 0 and words(label) == [*words(labels[row - 1]), "total"]
        if (
            _NEVER_DATA.fullmatch(label)
            or (of_group and row > start)
            or any(_bears_out(label, numbers[row], group) for group in groups if len(group))
        ):
            found[row], start = repr(label), row + 1
        elif IS_SUMMARY.fullmatch(label) and row == len(table) - 1:
            table.doubt(f"the row labelled {label!r} does not sum up the others, so is data.")
    return found


def _bears_out(label: str, row: Array, group: Array) -> bool:
    """Whether a row's numbers are what its label says of those in a group of rows."""
    exact, given = bool(IS_SUMMARY.fullmatch(label)), ~np.isnan(row)
    if not given.any() or (len(group) < 2 and not exact):
        return False
    row, group = row[given], group[:, given]
    if len(group) == 1:
        return bool((row == group[0]).all())
    if re.search(r"total|sum|all", label, re.IGNORECASE):
        adding = _near(row, group.sum(0), 0.001) & (np.count_nonzero(group, 0) > 1)
        if adding.sum() >= min(1 if exact else 2, len(row)):
            return True
    named = (each for pattern, each in _STATISTICS if re.search(pattern, label, re.IGNORECASE))
    return any(_near(row, statistic(group), 0.02).all() for statistic in named)


def _near(row: Array, figures: Array, rounding: float) -> np.ndarray:
    return np.asarray(abs(row - figures) <= rounding * abs(figures))


def _unlabelled(table: InputTable, apart: int, known: list[int]) -> range:
    """The last rows, if they stand apart or lack a label, and start with totals or means."""
    label = table.take(np.array([len(table) - 1])).texts(0)[0] if table.is_text(0) else "0"
    start = len(table) - (apart if 0 < apart <= MOST_APART else not label)
    if start == len(table) or start < 3 or start in known or (label and not is_value(label)):
        return range(0)
    numbers = _numbers(table)
    row, group = numbers[start], np.delete(numbers[:start], [i for i in known if i < start], 0)
    given = ~np.isnan(row)
    if not given.any() or not len(group):
        return range(0)
    row, group = row[given], group[:, given]
    # A total may be stale or weighted, and is then still far beyond every row.
    beyond = abs(row) > 5 * abs(group).max(0)
    totals = _near(row, group.sum(0), 0.001) & (np.count_nonzero(group, 0) > 1)
    means = _near(row, group.mean(0), 0.02) & (len(row) > 1)
    if label and np.ptp(group, axis=0).any():
        # A first column of dates or ages carries on, and one of figures does not.
        figures = not np.isnan(numbers[start]).any() and numbers.shape[1] == len(table.names)
        sums_up = figures and (totals | means | beyond).all()
    else:
        sums_up = not label and 2 * (totals | beyond).sum() >= len(row)
    return range(start, len(table)) if sums_up else range(0)
