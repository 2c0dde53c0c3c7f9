"""Decides which columns of a history hold its dates, its prices or returns, and its dividends."""

from dataclasses import dataclass
from typing import Literal

from alm.files.cells import bare, words
from alm.files.choosing import roles_of, toml_key
from alm.files.headings import Heading
from alm.files.options import TableOptions
from alm.files.table import Table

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


@dataclass(frozen=True)
class Columns:
    """The columns to read."""

    date: int
    value: int
    is_index: bool
    dividend: int | None


def choose_columns(
    table: Table, options: TableOptions, values: Holds | None, dividends: str | None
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
    if "log" in heading.words:
        table.doubt(f"{table.label(value)} is not taken to hold logarithms, despite its name.")
    dividend = None
    if holds == "index" and dividends != "none":
        dividend = given.get("dividend")
        if dividend is None:
            dividend = _dividends_of(table, value, date, asked=dividends is not None)
        elif ("real" in heading.words) != ("real" in table.headings[dividend].words):
            table.doubt(f"of {table.label(value)} and {table.label(dividend)}, only one is real.")
    return Columns(date, value, holds == "index", dividend)


def _is_adjusted(heading: Heading) -> bool:
    name = bare(heading.own)
    priced = any(word in name for word in ("clos", "price", "last"))
    return priced and "adj" in name and not any(x in name for x in ("unadj", "nonadj", "notadj"))


def _has_dividends(heading: Heading) -> bool:
    """Whether a column of prices includes its dividends."""
    said = heading.words
    return (
        _is_adjusted(heading) or "tri" in said or bool("return" in said and {"total", "tot"} & said)
    )


def _among(table: Table, spellings: tuple[str, ...], skip: int) -> list[int]:
    names = set(map(bare, spellings))
    return [i for i in table.named if i != skip and bare(table.headings[i].own) in names]


def _prices(table: Table, date: int) -> list[int]:
    """The likeliest columns of prices: adjusted before raw, and nominal before real."""
    adjusted = [i for i in table.named if _is_adjusted(table.headings[i])]
    found = adjusted or _among(table, _PRICES, date) or _among(table, _VAGUE_PRICES, date)
    found = [i for i in found if table.is_numeric(i)] or found
    return [i for i in found if "real" not in table.headings[i].words] or found


def _default(table: Table, date: int, values: Holds | None, dividend: int | None) -> int:
    prices, returns = _prices(table, date), _among(table, _RETURNS, date)
    if prices:  # a return under other headings, such as Bond, is not the prices' own
        returns = [i for i in returns if values or len(table.headings[i].stack) == 1]
    found = {"index": prices, "returns": returns, None: prices + returns}[values]
    if found and values != "returns" and not _among(table, _DIVIDENDS, date):
        raw = [i for i in prices if not _has_dividends(table.headings[i])]
        totals = [
            i
            for i in table.named
            if _has_dividends(table.headings[i]) and _holds(table.headings[i]) == "index"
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


def _dividends_of(table: Table, price: int, date: int, asked: bool) -> int | None:
    """The dividends that belong to these prices. Those of another series are never added."""
    heading = table.headings[price]
    plain = _among(table, (*_DIVIDENDS, *_PAYMENTS) if asked else _DIVIDENDS, price)
    if _has_dividends(heading):
        if asked and plain:
            raise table.error(
                'it includes dividends already. Set dividends = "none".', column=price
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
    plain = [i for i in plain if "real" not in table.headings[i].words]
    if not plain:
        if asked:
            table.doubt('found no dividends to add. Name them, as in columns = { X = "dividend" }.')
        return None
    dividend, prices = table.only(plain), _prices(table, date)
    others = [i for i in table.named if i not in (date, price, dividend) and table.is_numeric(i)]
    nominal = "real" not in heading.words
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
