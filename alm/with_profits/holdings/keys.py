"""The keys that list a fund's holdings, or name the file that does."""

import datetime
import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from alm.applicability import OnlyIf
from alm.files.options import WITH_FILE, Label, RateOptions
from alm.scenarios.hull_white import Rating
from alm.spec import FilePath, Money, Name, Number, Spec, decimal, unit

MAX_LINES = 1_000_000
MAX_LISTED = 10_000
MAX_MATURITY = 200
MAX_COUPON = 0.2

GRADES: dict[Rating, str] = {
    "AAA": "aaa",
    "AA": "aa[-+123]?",
    "A": "a[-+123]?",
    "BBB": "bbb[-+]?|baa[123]?",
    "BB": "bb[-+]?|ba[123]?",
    "B": "b[-+123]?",
    "CCC": "ccc[-+]?|caa[123]?|cc|ca|c|[rs]?d",
    "unrated": r"unrated|not rated|n\.?r\.?|n/r|wr|wd",
}
"""Article 176 has one step for CCC and all below it."""


def rating_named(text: Any) -> Any:
    """The rating for an agency's grade, such as BBB+ or Baa2. Anything else is given back."""
    spelt = re.sub("[−–]", "-", str(text)).strip().casefold()
    return next((ours for ours, grades in GRADES.items() if re.fullmatch(grades, spelt)), text)


class Line(Spec):
    """One holding. Its values are for the whole holding, without accrued interest."""

    asset: Label
    """The asset that it belongs to, or a value that `assets` maps to one."""
    market_value: Annotated[Number, unit("money")]
    """Its value today. Only cash may be negative."""
    book_value: Annotated[Number, unit("money")]
    """Its value in the fund's accounts."""
    nominal: Money | None = None
    """What a bond repays."""
    coupon: Annotated[Number, decimal(0, MAX_COUPON), unit("a year")] | None = None
    """What a bond pays each year, as a share of its nominal."""
    maturity: Annotated[Number | datetime.date | None, unit("years")] = None
    """The years that a bond has left, or the date on which it matures."""
    rating: Annotated[Rating | None, BeforeValidator(rating_named)] = None
    """A bond's own rating, which may be an agency's, such as "BBB+" or "Baa2". By default its asset's."""


def _may_have_dates(holdings: "Holdings") -> bool:
    return bool(holdings.file) or any(isinstance(x.maturity, datetime.date) for x in holdings.lines)


class Holdings(RateOptions):
    """The assets that the fund holds today, line by line."""

    file: Annotated[FilePath | None, WITH_FILE] = None
    """A table with a column for each key of a line."""
    lines: tuple[Line, ...] = ()
    """In place of `file`: the lines themselves."""
    column: Label | None = None
    """Refused, since holdings have no one column of values. Use `columns`."""
    columns: dict[Label, Name] | None = None
    """The file's headings mapped to the keys of a line, or to unused."""
    assets: dict[Label, Name] | None = None
    """The lines' values of `asset`, such as categories or CIC codes, mapped to the study's assets. In
    a pattern such as "??1?", ? is any character and * is any text. The first that fits is taken."""
    ignore_ratings: tuple[Name, ...] = ()
    """The assets whose lines' own ratings are not used, such as member states' bonds."""
    date: Annotated[datetime.date | None, OnlyIf(_may_have_dates, "no maturity is a date")] = None
    """The valuation date, which is needed if maturities are dates."""
    day_first: Annotated[
        bool | None, OnlyIf(lambda x: x.file, "it says how to read {section}.file")
    ] = None
    """Whether 01/02/2030 is in February, if the file's other dates do not show."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if bool(self.file) == bool(self.lines):
            raise ValueError("give either file or lines.")
        if self.column:
            raise ValueError("holdings have no one column of values. Use columns, not column.")
        if len(self.lines) > MAX_LISTED:
            raise ValueError(f"lines is over the limit of {MAX_LISTED:,}. Put them in a file.")
        return self
