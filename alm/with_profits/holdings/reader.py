"""Reads the lines of the holdings from a table file."""

import re

import numpy as np
import pandas as pd

from alm.files.cells import MISSING, looks_like_date
from alm.files.choosing import roles_of
from alm.files.dates import read_dates
from alm.files.points import amounts
from alm.files.table import InputTable, counted
from alm.files.tables import read_table
from alm.spec import Array
from alm.with_profits.holdings.keys import GRADES, MAX_COUPON, MAX_LINES, Holdings, rating_named
from alm.with_profits.holdings.lines import (
    BLANK_CURES,
    SECTION,
    TERMS,
    Lines,
    Types,
    with_assets,
    years_left,
)

_VALUES = ("market_value", "book_value")
_SPELLINGS = {
    "asset": ("asset",),
    "market_value": ("market value",),
    "book_value": ("book value",),
    "nominal": ("nominal", "nominal value", "face value"),
    "coupon": ("coupon", "coupon rate"),
    "maturity": ("maturity", "maturity date"),
    "rating": ("rating",),
}
_UNUSED = "unused"
_DAY_NUMBER = re.compile(r"\d{5}|\d{8}")
"""A date as a spreadsheet counts it, or as yyyymmdd."""


def read_lines(holdings: Holdings, types: Types) -> Lines:
    """The lines of a file. Terms and ratings are read only for bonds."""
    assert holdings.file is not None
    table = read_table(holdings.file, holdings, [x for each in _SPELLINGS.values() for x in each])
    if len(table) > MAX_LINES:
        raise table.error(f"it is over the limit of {MAX_LINES:,} lines.")
    found = _columns(table, holdings)
    _require(table, found, ("asset", *_VALUES), "")
    table = _without_empty_lines(table, found)
    values, how = {"asset": table.texts(found["asset"])}, {}
    for name in _VALUES:
        values[name], how[name] = amounts(table, name, found[name])
        if "price" in table.headings[found[name]].words:
            label = table.label(found[name])
            table.doubt(f"{label} is read as the value of the whole holding, and not as a price.")
    frame = pd.DataFrame(values, table.row_numbers()).assign(
        **dict.fromkeys(TERMS, np.nan), rating=""
    )
    headings = {name: table.names[column] for name, column in found.items()}
    lines = with_assets(Lines(frame, table.file, headings), holdings, types)
    _doubt_totals(lines)
    is_bond = lines["type"] == "bond"
    if is_bond.any():
        _require(table, found, TERMS, ", which bonds need")
        for name in filter(_READERS.__contains__, found):
            given = is_bond & _is_filled(table, found[name])
            if given.any():
                rows = table.take(np.flatnonzero(given))
                lines.frame.loc[given, name], how[name] = _READERS[name](
                    rows, found[name], holdings
                )
    counts = lines.frame["asset"].value_counts(sort=False)
    table.report(
        ", ".join(f"{table.label(i)} as {name}{how.get(name, '')}" for name, i in found.items()),
        ", ".join(f"{counted(count, 'line')} of {name}" for name, count in counts.items()),
    )
    dated = "maturity" in found and _is_filled(table, found["maturity"], "0")
    return lines.having(has_maturity=dated)


def _columns(table: InputTable, holdings: Holdings) -> dict[str, int]:
    """The column of each key that the file has."""
    columns = holdings.columns or {}
    dismissed = [name for name, ours in columns.items() if ours == _UNUSED]
    given = roles_of(table, {x: columns[x] for x in columns if x not in dismissed}, _SPELLINGS)
    taken = {*given.values(), *(i for x in dismissed if x != "*" for i in table.matching(x))}
    found = {}
    for name, spellings in _SPELLINGS.items():
        if name in given:
            found[name] = given[name]
        elif free := [i for each in spellings for i in table.all_named(each) if i not in taken]:
            found[name] = table.only(free, "columns")
    unread = [i for i in table.named if i not in taken and "rating" in table.headings[i].words]
    if unread and "rating" not in found and "*" not in dismissed:
        table.doubt(
            f"it has {table.choices(unread)}, which is not read: every line has its asset's rating. "
            f'In columns, map a heading to "rating" or "{_UNUSED}".'
        )
    return found


def _require(table: InputTable, found: dict[str, int], names: tuple[str, ...], why: str) -> None:
    if missing := [name for name in names if name not in found]:
        pairs = ", ".join(f'"..." = "{name}"' for name in missing)
        spare = table.choices(i for i in range(len(table.names)) if i not in found.values())
        raise table.error(
            f"no column is named {' or '.join(missing)}{why}. Say which is which, as in "
            f"columns = {{ {pairs} }}. The others are {spare}."
        )


def _without_empty_lines(table: InputTable, found: dict[str, int]) -> InputTable:
    """Leave off the lines with no value of either kind, such as those that have been sold."""
    empty = ~np.any([table.numbers(found[name]) for name in _VALUES], axis=0)
    if not empty.any() or empty.all():
        return table
    first = table.row_numbers()[empty][0]
    left_off = f"left off {counted(int(empty.sum()), 'line')} with values of 0, from row {first}"
    table.remarks.append(left_off)
    table.doubt(f"{left_off}.")
    return table.take(np.flatnonzero(~empty))


def _doubt_totals(lines: Lines) -> None:
    """A total that has an asset, and a label that is not known as a total's, would count twice."""
    values = lines.frame[list(_VALUES)]
    for groups in (values.groupby(lines["asset"]), values.groupby(np.zeros(len(values)))):
        halves = np.isclose(2 * values, groups.transform("sum"), rtol=1e-4).all(1)
        lines.doubt(
            halves & (groups["market_value"].transform("size").to_numpy() > 2),
            "market_value",
            "its values are the sums of other lines', but it is read as a holding. If it is a total, "
            "remove it.",
        )


def _is_filled(table: InputTable, column: int, *blanks: str) -> np.ndarray:
    texts, codes = table.categories(column)
    return np.asarray(np.array([text not in (*MISSING, *blanks) for text in texts])[codes])


def _nominals(table: InputTable, column: int, _: Holdings) -> tuple[Array, str]:
    return amounts(table, "nominal", column)


def _coupons(table: InputTable, column: int, holdings: Holdings) -> tuple[Array, str]:
    unit = table.unit(column, holdings.unit)
    coupons = table.numbers(column, unit)
    if (
        unit == "percent"
        and 0 < coupons.max() < MAX_COUPON / 100
        and not table.has_percent_signs(column)
    ):
        cause = f"in per cent, no coupon is above {coupons.max():.3%}."
        raise table.error(f'{cause} If they are decimals, set unit = "decimal".', column=column)
    return coupons, f" {table.written_as(column, unit)}"


def _maturities(table: InputTable, column: int, holdings: Holdings) -> tuple[Array, str]:
    """The years left, from years, months or dates."""
    texts, codes = table.categories(column)
    said = table.headings[column].said
    worded = np.array([not re.search(r"\d", text) for text in texts])[codes]
    table.refuse(worded, column, f"is neither years nor a date. {BLANK_CURES['maturity']}")
    if not any(map(looks_like_date, texts)):
        if other := re.search(r"\b(days|weeks|quarters)\b", said):
            cause = f"it counts {other[0]}. In columns, give years, months or dates as maturity."
            raise table.error(cause, column=column)
        if re.search(r"\b(month|mth)s?\b", said):
            return table.numbers(column) / 12, " in months left"
        if not all(map(_DAY_NUMBER.fullmatch, texts)):
            return table.numbers(column), " in years left"
    if holdings.date is None:
        cause = f"it holds dates, so give the valuation date as {SECTION}.date."
        raise table.error(cause, column=column)
    partial = np.array([not _is_whole_date(text) for text in texts])[codes]
    table.refuse(partial, column, "is not a date with a day, a month and a year of four digits.")
    dates = read_dates(table, column, holdings.day_first)
    how = f" in dates from {min(dates)} to {max(dates)}, counted from {holdings.date}"
    return years_left(dates, holdings.date), how


def _is_whole_date(text: str) -> bool:
    """Maturities are in no order and span centuries, so nothing would tell a short year's."""
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    return bool(_DAY_NUMBER.fullmatch(text) or (len(parts) > 2 and re.search(r"\d{4}", text)))


def _ratings(table: InputTable, column: int, _: Holdings) -> tuple[np.ndarray, str]:
    texts, codes = table.categories(column)
    ratings = np.array([rating_named(text) for text in texts], dtype=object)
    cure = "Write it as BBB+, Baa1 or NR, or leave it blank for its asset's."
    table.refuse(~np.isin(ratings, list(GRADES))[codes], column, f"is not a rating. {cure}")
    return ratings[codes], ""


_READERS = {"nominal": _nominals, "coupon": _coupons, "maturity": _maturities, "rating": _ratings}
"""Each gives a column's values, and how it was read, in words."""
