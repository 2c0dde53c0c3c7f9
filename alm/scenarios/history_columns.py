"""Decides which columns of a history hold its dates, its prices or returns, and its dividends."""

import re
from dataclasses import dataclass
from typing import Literal

from alm.files.cells import bare, words
from alm.files.choosing import roles_of, toml_key
from alm.files.headings import Heading
from alm.files.options import TableOptions
from alm.files.table import InputTable
from alm.files.units import units_of_headings

Holds = Literal["returns", "index"]

_DATES = ("date", "month", "year", "period", "time", "timestamp", "datetime", "observation date")
_PRICES = ("price", "sp500", "close", "p", "close/last", "closing price", "last price", "px last")
_VAGUE_PRICES = ("index", "level", "value", "nav", "last", "total return index", "tri")
_RETURNS = ("return", "returns", "total return")
_DIVIDENDS = ("dividend", "dividends", "d")
_PAYMENTS = ("dividend amount", "div cash")
EXPECTED = (*_DATES, *_PRICES, *_VAGUE_PRICES, *_RETURNS, *_DIVIDENDS, "adj close")

_PRICE_WORDS = {"price", "prices", "close", "closing", "index", "level", "nav", "last"}
_RETURN_WORDS = {"return", "returns"}
_DIVIDEND_WORDS = {"dividend", "dividends"}
_TOTAL = re.compile(
    r"\b([ng]?tri?|(total|tot|gross|net) ?(returns?|ret)|accumulation|accum|reinvested"
    r"|(with|incl\w*) div\w*)\b"
)
_REAL = re.compile(
    r"\breal\b(?! (estate|assets?|property)\b)|\b(inflation|cpi) adj|adj\w* for infl"
)


@dataclass(frozen=True)
class Columns:
    """The columns to read."""

    date: int
    value: int
    is_index: bool
    dividend: int | None
    mapped: bool = False
    """Whether `columns` said what the values are, whatever their heading says."""


def choose_columns(
    table: InputTable, options: TableOptions, values: Holds | None, dividends: str | None
) -> Columns:
    """The columns that the keys name, and for the rest those whose headings leave no doubt."""
    given = roles_of(table, options.columns, ("date", "price", "return", "dividend"))
    date = given["date"] if "date" in given else table.find(*_DATES) or 0
    named: dict[int, Holds | None] = {}
    if options.column:
        named[table.column(options.column)] = values
    if "price" in given:
        named[given["price"]] = "index"
    if "return" in given:
        named[given["return"]] = "returns"
    if len(named) > 1 or (values and set(named.values()) - {values}):
        raise table.error(
            "column, columns and values disagree. Name one column, and what it holds."
        )
    value = next(iter(named)) if named else _default(table, date, values, given.get("dividend"))
    holds = named.get(value) or values or _holds(table.headings[value])
    if holds is None:
        raise table.error('say what it holds: set values = "index" or "returns".', column=value)
    heading = table.headings[value]
    adjusted = [i for i in table.named if _is_adjusted(table.headings[i])]
    if adjusted and value not in adjusted and "close" in words(heading.own):
        better = table.label(adjusted[0])
        table.doubt(f"{table.label(value)} may lack the splits and dividends that {better} has.")
    dividend = None
    if holds == "index" and dividends != "none":
        dividend = given.get("dividend")
        if dividend is None:
            dividend = _dividends_of(table, value, date, asked=dividends is not None)
        elif _is_real(heading) != _is_real(table.headings[dividend]):
            table.doubt(f"of {table.label(value)} and {table.label(dividend)}, only one is real.")
    if dividend is not None:
        _refuse_yields(table, dividend)
    return Columns(date, value, holds == "index", dividend, value == given.get("return"))


def _refuse_yields(table: InputTable, column: int) -> None:
    heading = table.headings[column]
    stated = heading.unit or units_of_headings(heading) or "yield" in heading.words
    if stated or table.has_percent_signs(column):
        raise table.error(
            "it holds yields, but dividends must be amounts, in the prices' money. Name those in "
            'columns, or set dividends = "none".',
            column=column,
        )


def _is_real(heading: Heading) -> bool:
    """Whether a column is net of inflation."""
    return bool(_REAL.search(heading.said))


def _is_adjusted(heading: Heading) -> bool:
    """Whether a column holds prices that are adjusted for splits or dividends."""
    name = bare(heading.own)
    if re.search(r"(un|non|not|inflation|cpi|seasonally|risk)adj|forinflation", name):
        return False
    priced = any(word in name for word in ("clos", "price", "last"))
    return (priced and "adj" in name) or name in ("adj", "adjusted")


def _has_dividends(heading: Heading) -> bool:
    """Whether a column of prices includes its dividends."""
    if _is_adjusted(heading):
        return "split" not in heading.said or "div" in heading.said
    ticker = re.search(r"[A-Z\d]{3}TR$", heading.own)
    total = "return" in heading.words and {"total", "tot"} & heading.words
    return bool(ticker or total or _TOTAL.search(heading.said))


def _among(table: InputTable, spellings: tuple[str, ...], skip: int) -> list[int]:
    names = set(map(bare, spellings))
    return [i for i in table.named if i != skip and bare(table.headings[i].own) in names]


def _prices(table: InputTable, date: int) -> list[int]:
    """The likeliest columns of prices: adjusted before raw, and nominal before real."""
    adjusted = [i for i in table.named if _is_adjusted(table.headings[i])]
    adjusted = [i for i in adjusted if _has_dividends(table.headings[i])] or adjusted
    found = adjusted or _among(table, _PRICES, date) or _among(table, _VAGUE_PRICES, date)
    found = [i for i in found if table.is_numeric(i)] or found
    return [i for i in found if not _is_real(table.headings[i])] or found


def _default(table: InputTable, date: int, values: Holds | None, dividend: int | None) -> int:
    prices, returns = _prices(table, date), _among(table, _RETURNS, date)
    if prices:  # a return under other headings, such as Bond, is not the prices' own
        returns = [i for i in returns if values or len(table.headings[i].stack) == 1]
    found = {"index": prices, "returns": returns, None: prices + returns}[values]
    if found and values != "returns" and not _among(table, _DIVIDENDS, date):
        raw = [i for i in prices if not _has_dividends(table.headings[i])]
        totals = [
            i for i in table.named if _may_be_total(table.headings[i]) and table.is_numeric(i)
        ]
        if raw:  # a total return index beside bare prices is as likely to be meant
            found = sorted({*found, *totals})
    if not found:
        skipped = (date, dividend, *_among(table, _DIVIDENDS, date), table.find("year"))
        found = [i for i in table.named or range(len(table.names)) if i not in skipped]
        found = [i for i in found if table.is_numeric(i)] or found
    if len(found) != 1:
        choices = table.choices(found or range(len(table.names)))
        raise table.error(f"set column to the one with the prices or returns, from {choices}.")
    (chosen,) = found
    rivals = [
        i
        for i in _among(table, _VAGUE_PRICES, date)
        if i != chosen and table.is_numeric(i) and chosen in _among(table, _PRICES, date)
    ]
    if rivals:
        table.doubt(f"read {table.label(chosen)}, not {table.label(rivals[0])}. See column.")
    return chosen


def _may_be_total(heading: Heading) -> bool:
    """Whether a column may be an index that includes dividends."""
    adjusted = heading.said.endswith(" adjusted") and not _is_real(heading)
    return (adjusted or _has_dividends(heading)) and _holds(heading) != "returns"


def _holds(heading: Heading) -> Holds | None:
    """What the headings say that a column holds. Its own last telling word counts most."""
    if bare(heading.own) in map(bare, (*_PRICES, *_VAGUE_PRICES)) or _is_adjusted(heading):
        return "index"
    for word in reversed(words(heading.own)):
        if word in _PRICE_WORDS | _RETURN_WORDS:
            return "index" if word in _PRICE_WORDS else "returns"
    if heading.words & _RETURN_WORDS and not heading.words & _PRICE_WORDS:
        return "returns"
    return None


def _dividends_of(table: InputTable, price: int, date: int, asked: bool) -> int | None:
    """The dividends that belong to these prices. Those of another series are never added."""
    heading = table.headings[price]
    plain = _among(table, (*_DIVIDENDS, *_PAYMENTS) if asked else _DIVIDENDS, price)
    if _has_dividends(heading):
        if asked and plain:
            name = toml_key(table.choices(plain)[0])
            raise table.error(
                'by its heading, it includes dividends already. Set dividends = "none"; or if it '
                f'does not, columns = {{ {name} = "dividend" }}.',
                column=price,
            )
        return None
    series = heading.words - _PRICE_WORDS
    alike = [
        i
        for i in table.named
        if i != price
        and set(words(table.headings[i].own)) & _DIVIDEND_WORDS
        and table.headings[i].words - _DIVIDEND_WORDS == series
    ]
    if series and alike:
        return table.only(alike)
    plain = [i for i in plain if not _is_real(table.headings[i])]
    if not plain:
        if asked:
            table.doubt('found no dividends to add. Name them, as in columns = { X = "dividend" }.')
        return None
    dividend, prices = table.only(plain), _prices(table, date)
    others = [i for i in table.named if i not in (date, price, dividend) and table.is_numeric(i)]
    nominal = not _is_real(heading)
    if nominal and (prices == [price] or not others):
        return dividend
    if nominal and not prices and (asked or dividend == price + 1 or price < min(others)):
        table.doubt(f"{table.label(dividend)} is taken to belong to {table.label(price)}.")
        return dividend
    name = toml_key(table.choices([dividend])[0])
    raise table.error(
        f"{table.label(dividend)} may be the dividends of another column. To add them, set "
        f'columns = {{ {name} = "dividend" }}; if not, set dividends = "none".',
        column=price,
    )
