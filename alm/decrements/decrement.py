"""One cause of exit, and how deaths and lapses combine."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from alm.decrements.reading import read_rates
from alm.errors import InputError
from alm.files.tables import RateOptions
from alm.spec import Array, Count, Number, Share, decimal, locate, unit


def _table_name(name: str) -> str:
    if name.strip().lower().startswith("soa:"):
        if not (match := re.fullmatch(r"soa:\s*(\d{1,6})", name.strip().lower())):
            raise ValueError(f"{name!r} should be soa: and a table's number, such as soa:400.")
        return f"soa:{int(match[1])}"
    return locate(name)


class Decrement(RateOptions):
    """Yearly rates of death or lapse. A bare rate, list of rates or table name is short for this."""

    rates: tuple[Share, ...] = ()
    """The rate in each policy year. The last one continues."""
    table: (
        Annotated[str, BeforeValidator(str), AfterValidator(_table_name), unit("path")] | None
    ) = None
    """In place of `rates`: a file (plain, SOA CSV or XTbML), or "soa:" and a table's number."""
    part: Count | None = None
    """Which table of a file that holds alternatives, counting from 1."""
    multiplier: Annotated[Number, Field(ge=0), decimal(0, 20), unit("multiple")] = 1.0
    """Scales every rate, up to 1."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.rates and self.table:
            raise ValueError("give either rates or table.")
        return self

    def yearly(self, years: int, age: int | None = None, first: int = 0) -> Array:
        """The rates of policy years `first` + 1 to `years`, for a life aged `age` at issue."""
        return _yearly(self, years, age, first, None)


def _yearly(
    decrement: Decrement, years: int, age: int | None, first: int, cause: str | None
) -> Array:
    """`Decrement.yearly`, which refuses a table that says it measures another `cause`."""
    if decrement.table:
        options = RateOptions(sheet=decrement.sheet, decimal=decrement.decimal, unit=decrement.unit)
        table = read_rates(decrement.table, decrement.part, options)
        if cause and table.cause not in (None, cause):
            raise InputError(f"{table.name} is a table of {table.cause}.")
        rates = [table.rate(age, year) for year in range(first, years)]
    else:
        given = decrement.rates or (0.0,)
        rates = [given[min(year, len(given) - 1)] for year in range(first, years)]
    return np.array([min(rate * decrement.multiplier, 1.0) for rate in rates])


def expand(given: Any) -> Any:
    """The keys that a bare rate, list of rates or table name stands for."""
    if isinstance(given, str | Path):
        return {} if str(given).strip().lower() == "none" else {"table": given}
    if isinstance(given, list | tuple | np.ndarray):
        return {"rates": list(given)}
    return {"rates": [given]} if isinstance(given, int | float) else given


DecrementKey = Annotated[Decrement, BeforeValidator(expand)]


def exits(
    mortality: Decrement, lapse: Decrement, years: int, age: int | None, first: int = 0
) -> tuple[Array, Array]:
    """The rates of death and lapse by policy year. They add, so lapses stop at what deaths leave."""
    found = []
    for cause, decrement in (("mortality", mortality), ("lapse", lapse)):
        try:
            found.append(_yearly(decrement, years, age, first, cause))
        except InputError as error:
            raise InputError(f"{cause}: {error}") from None
    return found[0], np.minimum(found[1], 1 - found[0])
