"""Reads a curve's file, in one of three shapes.

Maturities run down a plain table; or down a sheet with a column for each country, below its
parameters, as EIOPA's; or across a table with a row for each date, as central banks' do.
"""

import datetime
import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np

from alm.curves.quotes import Quotes
from alm.errors import InputError, unknown
from alm.files.cells import bare, key, tidy, words
from alm.files.dates import parse_dates, read_dates
from alm.files.reading import cached_per_run, checked
from alm.files.rows import Row
from alm.files.table import InputTable, Origin
from alm.files.tables import RateOptions, Sheet, open_sheet, read_table, table_from_rows
from alm.files.terms import years_in
from alm.spec import Array

Values = Literal["zero-rates", "continuous-rates", "swap-rates"]

MAX_BYTES = 200_000_000
_USUAL_SHEETS = ("RFR_spot_no_VA", "4. spot curve")
_MATURITIES = ("maturity", "term", "tenor", "years", "year", "t")
_IN_WORDS = {
    "zero-rates": "zero rates compounded annually",
    "continuous-rates": "zero rates compounded continuously",
    "swap-rates": "par rates",
}


@cached_per_run
def read_quotes(
    file: str,
    options: RateOptions,
    name: str | None,
    date: datetime.date | None,
    values: Values | None,
) -> Quotes:
    """The quotes in a file."""
    path = checked(file, MAX_BYTES)
    sheet = _open(path, options)
    title, rows = getattr(sheet, "name", None), list(sheet.rows())
    if title and re.search("shock|fwd|forward", title, re.IGNORECASE):
        raise InputError(
            f"{path.name}, sheet {title!r}: it holds forward rates, or shocked ones that may be "
            "stale. Set sheet to the spot curve's."
        )
    origin = Origin(path.name, title, mark=options.decimal)
    if {"llp", "ufr"} <= {key(cells[0]) for _, cells in rows[:20]}:
        return _by_country(origin, rows, name or options.column, date)
    if name:
        raise InputError(f"{path.name}: name chooses among EIOPA's curves. Use column here.")
    for position, (_, cells) in enumerate(rows[:20]):
        terms = [years_in(cell) for cell in cells[1:] if tidy(cell)]
        if bare(cells[0]) in ("date", "years") and len(terms) > 1 and None not in terms:
            return _by_date(origin, rows[position:], options, date, values)
    return _plain(
        read_table(path, options.replace(sheet=title), _MATURITIES), options, date, values
    )


def _open(path: Path, options: RateOptions) -> Sheet:
    for usual in () if options.sheet else _USUAL_SHEETS:
        with suppress(InputError):
            return open_sheet(path, options.replace(sheet=usual))
    return open_sheet(path, options)


def _quotes(
    table: InputTable, maturities: Array, rates: Array, values: Values, coupons_per_year: int = 1
) -> Quotes:
    """The quotes that are not blank, as annual zero rates or as par rates."""
    given = ~np.isnan(rates) & (maturities > 0)
    maturities, rates = maturities[given], rates[given]
    if not given.any():
        raise table.error("it has no rates for that curve and date.")
    if (faulty := np.diff(maturities) <= 0).any():
        at = maturities[faulty.argmax() + 1]
        raise table.error(f"the maturity {at:g} is repeated or out of order. See the key where.")
    if (faulty := (rates < -0.1) | (rates > 0.4) | (maturities > 200)).any():
        at = faulty.argmax()
        raise table.error(
            f"a rate of {rates[at]:.0%} at {maturities[at]:g} years is out of range. If the file is "
            'in per cent, set unit = "percent".'
        )
    if values == "swap-rates":
        return Quotes(maturities, rates, coupons_per_year)
    return Quotes(maturities, np.expm1(rates) if values == "continuous-rates" else rates)


def _span(quotes: Quotes) -> str:
    return f"for {quotes.maturities[0]:.3g} to {quotes.maturities[-1]:g} years"


def _by_country(
    origin: Origin, rows: list[Row], name: str | None, date: datetime.date | None
) -> Quotes:
    """Names, then a code with the date, labelled parameters, and annual zero rates as decimals."""
    header, codes = rows[0], rows[1][1]
    body = [row for row in rows[2:] if years_in(row[1][0]) is not None]
    labelled = [row for row in rows[2:] if key(row[1][0]) in ("llp", "ufr", "convergence")]
    table, facts = (table_from_rows(origin, header, part) for part in (body, labelled))
    names = [tidy(cell) for cell in header[1][1:] if tidy(cell)]
    if name is None:
        raise table.error(f"set name to one of its curves: {', '.join(names)}.")
    if key(name) not in map(key, names):
        raise table.error(unknown("curve", name, names))
    column = table.column(name)
    label = tidy(codes[table.headings[column].position])
    code = re.search(r"_(\d\d?)_(\d\d?)_(\d{4})_", label)
    dated = datetime.date(*map(int, code.groups()[::-1])) if code else None
    if date and date != dated:
        raise table.error(f"date is {date}, but its curves are of {dated or 'no stated date'}.")
    quotes = _quotes(table, table.numbers(0), table.numbers(column), "zero-rates")
    given = dict(
        zip(map(key, facts.texts(0)), facts.numbers(facts.column(name)).tolist(), strict=True)
    )
    liquid, ultimate = given["llp"], given["ufr"] / 100
    table.report(
        f"{table.label(column)} of {dated or 'no stated date'} as {_IN_WORDS['zero-rates']}, in "
        f"decimals, {_span(quotes)}; liquid to {liquid:g} years, with an ultimate rate of {ultimate:.2%}"
    )
    convergence = liquid + given["convergence"] if "convergence" in given else None
    is_krona = key(name) == "sweden" or label.startswith(("SE_", "SEK_"))
    return Quotes(quotes.maturities, quotes.rates, 0, liquid, ultimate, convergence, is_krona)


def _by_date(
    origin: Origin,
    rows: list[Row],
    options: RateOptions,
    date: datetime.date | None,
    values: Values | None,
) -> Quotes:
    """A row for each date, in per cent.

    Under bare years the rates are continuous spot rates, as the Bank of England's. Under terms such
    as "1 Mo" they are par yields with half-yearly coupons, as the US Treasury's.
    """
    header, cells = rows[0], [row[1][0] for row in rows[1:]]
    readings = zip(parse_dates(cells, "day"), parse_dates(cells, "month"), strict=True)
    dated = [row for row, either in zip(rows[1:], readings, strict=True) if any(either)]
    if not dated:
        raise InputError(f"{origin.file}: no row below row {header[0]} starts with a date.")
    table = table_from_rows(origin, header, dated)
    bare_years = bare(header[1][0]) == "years"
    worded = all(re.search("[a-z]$", tidy(cell).casefold()) for cell in header[1][1:] if tidy(cell))
    if not (values or bare_years or worded):
        raise table.error(f"say what its rates are: set values to one of {list(_IN_WORDS)}.")
    values = values or ("continuous-rates" if bare_years else "swap-rates")
    columns = [i for i in table.named if i and years_in(header[1][table.headings[i].position])]
    unit = options.unit or "percent"
    grid = np.column_stack([table.numbers(column, unit, blanks=True) for column in columns])
    dates = read_dates(table, 0, day_first=False if worded and _month_first(table) else None)
    row = _row_of(table, dates, np.isfinite(grid).sum(axis=1) > 0, date)
    if options.unit is None and np.nanmax(abs(grid)) < 0.002:
        raise table.error('its rates are tiny for per cent. Set unit = "decimal" or "percent".')
    maturities = np.array([years_in(header[1][table.headings[i].position]) for i in columns], float)
    quotes = _quotes(table, maturities, grid[row], values, coupons_per_year=2 if worded else 1)
    which = f"{dates[row]}, the latest date," if date is None else f"{date}"
    written = table.written_as(columns[0], unit)
    table.report(f"{which} as {_IN_WORDS[values]}, {written}, {_span(quotes)}")
    return quotes


def _month_first(table: InputTable) -> bool:
    """Whether the dates can be American, as they are in that layout."""
    return None not in parse_dates(table.texts(0).tolist(), "month")


def _row_of(
    table: InputTable, dates: list[datetime.date], filled: np.ndarray, date: datetime.date | None
) -> int:
    quoted = [day for day, has_rates in zip(dates, filled, strict=True) if has_rates]
    if not quoted:
        raise table.error("it has no rates.")
    if date is not None and date not in quoted:
        nearest = min(quoted, key=lambda day: abs(day - date))
        raise table.error(
            f"it has no rates for {date}. The nearest date that has some is {nearest}."
        )
    chosen = date or max(quoted)
    if dates.count(chosen) > 1:
        raise table.error(f"it has two rows for {chosen}.")
    return dates.index(chosen)


def _plain(
    table: InputTable, options: RateOptions, date: datetime.date | None, values: Values | None
) -> Quotes:
    """A column of maturities and one of rates. It may have a column of dates too."""
    ours = {name: table.column(theirs) for theirs, name in (options.columns or {}).items()}
    term = ours["maturity"] if "maturity" in ours else table.find(*_MATURITIES)
    if term is None:  # such as "Term (months)"
        term = next(
            (i for i in table.named if set(words(table.names[i])) & {*_MATURITIES[:3]}), None
        )
    if term is None:
        raise table.error('no column has the maturities. Name it: columns = { X = "maturity" }.')
    when, which = table.find("date"), ""
    if when is not None:
        dates = read_dates(table, when, None)
        distinct = sorted(set(dates))
        chosen = distinct[_row_of(table, distinct, np.ones(len(distinct), bool), date)]
        table, which = table.take(np.flatnonzero([day == chosen for day in dates])), f" of {chosen}"
    elif date:
        raise table.error(f"date is {date}, but it has no column of dates.")
    others = [i for i in table.named if i not in (term, when) and table.is_numeric(i)]
    if options.column or "rate" in ours:
        others = [table.column(options.column) if options.column else ours["rate"]]
    if len(others) != 1:
        raise table.error(f"set column to the one with the rates, from {table.choices(others)}.")
    (column,) = others
    said = set(words(table.names[column]))
    if not values and said & {"forward", "fwd", "discount", "df", "price", "yield", "continuous"}:
        cause = f"say what it holds: set values to one of {list(_IN_WORDS)}, if it is one of those."
        raise table.error(cause, column=column)
    values = values or ("swap-rates" if said & {"swap", "par"} else "zero-rates")
    terms = [years_in(text) for text in table.texts(term)]
    table.refuse(np.array([x is None for x in terms]), term, "is not a maturity, such as 5 or 6M.")
    months = 12 if {"month", "months"} & set(words(table.names[term])) else 1
    unit = table.unit(column, options.unit)
    quotes = _quotes(table, np.array(terms, float) / months, table.numbers(column, unit), values)
    written = table.written_as(column, unit)
    table.report(f"{table.label(column)}{which} as {_IN_WORDS[values]}, {written}, {_span(quotes)}")
    return quotes
