"""One cause of exit, and how deaths and lapses combine."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from alm.applicability import OnlyIf
from alm.decrements.grids import Ages
from alm.decrements.plain import Use
from alm.decrements.reading import read_rates
from alm.errors import InputError, SexNeededError
from alm.files.options import READING_KEYS, Label, RateOptions
from alm.files.sexes import Sex, sex_named
from alm.spec import Array, Name, Number, Share, decimal, locate, unit


def _table_name(name: str) -> str:
    if name.strip().lower().startswith("soa:"):
        if not (match := re.fullmatch(r"soa:\s*(\d{1,6})", name.strip().lower())):
            raise ValueError(f"{name!r} should be soa: and a table's number, such as soa:400.")
        return f"soa:{int(match[1])}"
    return locate(name)


def has_rates(rates: "DecrementRates") -> bool:
    """Whether anybody may leave by this cause."""
    return bool(rates.table or any(rates.rates) or _is_laid_over(rates))


def _is_laid_over(rates: "DecrementRates") -> bool:
    """Whether these are the keys of one sex, or the shared keys beneath such."""
    return not isinstance(rates, Decrement) or rates.by_sex


class DecrementRates(RateOptions):
    """Yearly rates of death or lapse, for lives of one kind."""

    rates: tuple[Share, ...] = ()
    """The rate in each policy year. The last one continues."""
    table: Annotated[
        Annotated[str, BeforeValidator(str), AfterValidator(_table_name), unit("path")] | None,
        OnlyIf(
            lambda x: x.table or _is_laid_over(x),
            "it says how to read {section}.table",
            READING_KEYS,
        ),
    ] = None
    """In place of `rates`: a file (plain, SOA CSV or XTbML), or "soa:" and a table's number."""
    column: Label | None = None
    """The column of rates, if its name does not show which it is."""
    columns: dict[Label, Name] | None = None
    """The file's headings mapped to age, issue_age, attained_age, duration, sex or rate."""
    ages: Ages | None = None
    """What the ages of a table by age and duration are, if its heading does not say."""
    multiplier: Annotated[
        Number,
        Field(ge=0),
        decimal(0, 20),
        unit("multiple"),
        OnlyIf(
            has_rates,
            "there are no rates to scale until {section}.rates or {section}.table gives some",
        ),
    ] = 1.0
    """Scales every rate, up to 1."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.rates and self.table:
            raise ValueError("give either rates or table.")
        return self


def expand(given: Any) -> Any:
    """The keys that a bare rate, list of rates or table name stands for."""
    if isinstance(given, str | Path):
        return {} if str(given).strip().lower() == "none" else {"table": given}
    if isinstance(given, list | tuple | np.ndarray):
        return {"rates": list(given)}
    return {"rates": [given]} if isinstance(given, int | float) else given


def expand_for_one_sex(given: Any) -> Any:
    """As `expand`. Since no keys would mean the shared table, "none" is a rate of 0."""
    if isinstance(given, Decrement) and given.by_sex:
        raise ValueError("the rates of one sex cannot have male and female of their own.")
    return (expand(given) or {"rates": [0.0]}) if isinstance(given, str) else expand(given)


class Decrement(DecrementRates):
    """Yearly rates of death or lapse. A bare rate, list of rates or table name is short for this."""

    male: Annotated[DecrementRates, BeforeValidator(expand_for_one_sex)] | None = None
    """For men: a rate, a list, a table's name, or any of the keys above. They are laid over the
    shared keys, and the two multipliers multiply."""
    female: Annotated[DecrementRates, BeforeValidator(expand_for_one_sex)] | None = None
    """For women, in the same way."""

    @property
    def by_sex(self) -> bool:
        """Whether it has keys for each sex."""
        return self.male is not None or self.female is not None

    def yearly(
        self, years: int, age: int | None = None, first: int = 0, sex: str | None = None
    ) -> Array:
        """The rates of policy years `first` + 1 to `years`, for a life aged `age` at issue."""
        known = None if sex is None else sex_named(sex)
        if sex is not None and known is None:
            raise InputError(f'sex should be "male" or "female", not {sex!r}.')
        return _yearly(self, years, age, first, None, known)


DecrementKey = Annotated[Decrement, BeforeValidator(expand)]


def _for_sex(decrement: Decrement, sex: Sex | None) -> DecrementRates:
    """The keys for one sex, laid over the shared ones."""
    if not decrement.by_sex:
        return decrement
    if sex is None:
        raise SexNeededError("it has rates for each sex, so the key sex is required.")
    own = (decrement.male if sex == "male" else decrement.female) or DecrementRates()
    changes = {name: value for name, value in own if value not in (None, ())}
    if own.rates or own.table:
        changes |= {"rates": own.rates, "table": own.table}
    changes["multiplier"] = decrement.multiplier * own.multiplier
    if decrement.where and own.where:
        changes["where"] = decrement.where | own.where
    merged = decrement.model_copy(update=changes)
    if not (merged.rates or merged.table):
        raise InputError(f"it has no rates for sex = {sex!r}. Give {sex} a table or rates.")
    return merged


def _yearly(
    decrement: Decrement,
    years: int,
    age: int | None,
    first: int,
    cause: str | None,
    sex: Sex | None,
) -> Array:
    """`Decrement.yearly`, which refuses a table that says it measures another `cause`."""
    source = _for_sex(decrement, sex)
    if source.table:
        keys = {name: getattr(source, name) for name in RateOptions.model_fields}
        table = read_rates(source.table, Use(cause, sex, source.ages), RateOptions(**keys))
        if cause and table.cause not in (None, cause):
            raise InputError(f"{table.name} is a table of {table.cause}.")
        rates = [table.rate(age, year) for year in range(first, years)]
    else:
        given = source.rates or (0.0,)
        rates = [given[min(year, len(given) - 1)] for year in range(first, years)]
    return np.array([min(rate * source.multiplier, 1.0) for rate in rates])


def exits(
    mortality: Decrement,
    lapse: Decrement,
    years: int,
    age: int | None,
    first: int = 0,
    sex: Sex | None = None,
) -> tuple[Array, Array]:
    """The rates of death and lapse by policy year. They add, so lapses stop at what deaths leave."""
    found = []
    for cause, decrement in (("mortality", mortality), ("lapse", lapse)):
        try:
            found.append(_yearly(decrement, years, age, first, cause, sex))
        except InputError as error:
            raise error.within(cause) from None
    return found[0], np.minimum(found[1], 1 - found[0])
