"""Normal volatilities of at-the-money swaptions, and the rate parameters that fit them."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from alm.curves.curve import Curve, fit
from alm.errors import InputError
from alm.files.options import WITH_FILE
from alm.files.reading import cached_per_run
from alm.files.table import InputTable
from alm.files.tables import TableOptions, read_table
from alm.files.terms import years_in
from alm.scenarios.short_rate import ShortRate
from alm.spec import FilePath, Number, Spec, Whole, explain, unit

HIGHEST_REVERSION = 1.0


def _normal(value: float) -> float:
    if not 0 <= value <= 0.05:
        raise ValueError(
            f"{value:g} is outside the range 0 to 0.05. It is a normal volatility, of the rate "
            "itself and as a decimal: 80 basis points are 0.008."
        )
    return value


NormalVolatility = Annotated[Number, AfterValidator(_normal), unit("a year")]


class Swaption(Spec):
    """The market's normal volatility for one at-the-money swaption."""

    expiry: Annotated[Number, Field(gt=0, le=100), unit("years")]
    """The time to its exercise."""
    tenor: Annotated[Whole, Field(ge=1, le=100), unit("years")]
    """The length of its swap."""
    volatility: Annotated[NormalVolatility, Field(gt=0)]
    """The volatility: 80 basis points are 0.008."""


class Swaptions(TableOptions):
    """Swaptions to fit Hull and White's two parameters to. A list or a file's name is short for this."""

    quotes: tuple[Swaption, ...] = ()
    """The swaptions, each with its `expiry`, `tenor` and `volatility`."""
    file: Annotated[FilePath | None, WITH_FILE] = None
    """In place of `quotes`: a table with those columns, or with expiries down and tenors across."""
    basis_points: bool = False
    """Whether the file's volatilities are in basis points."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if bool(self.file) == bool(self.quotes):
            raise ValueError("give either file or quotes.")
        return self

    def read(self) -> tuple[Swaption, ...]:
        """The swaptions."""
        return self.quotes or _read(self)


def _expand(given: Any) -> Any:
    if isinstance(given, str | Path):
        return {"file": given}
    return {"quotes": given} if isinstance(given, list | tuple) else given


SwaptionsKey = Annotated[Swaptions, BeforeValidator(_expand)]


def _years(table: InputTable, column: int) -> list[float | None]:
    terms = [years_in(text) for text in table.texts(column)]
    table.refuse(np.array([x is None for x in terms]), column, "is not a term, such as 5 or 6M.")
    return terms


@cached_per_run
def _read(keys: Swaptions) -> tuple[Swaption, ...]:
    assert keys.file is not None
    table = read_table(keys.file, keys, ("expiry", "tenor"))
    ours = {name: table.column(theirs) for theirs, name in (keys.columns or {}).items()}
    first = ours.get("expiry", table.find("expiry") or 0)
    expiries = _years(table, first)
    if (down := ours.get("tenor", table.find("tenor"))) is not None:
        column = (
            ours["volatility"]
            if "volatility" in ours
            else table.column(keys.column or "volatility")
        )
        tenors = {column: _years(table, down)}
    else:
        across = {i: years_in(table.names[i]) for i in table.named if i != first}
        tenors = {i: [years] * len(table) for i, years in across.items() if years}
    quotes, scale = [], 1e-4 if keys.basis_points else 1.0
    for column, terms in tenors.items():
        volatilities = table.numbers(column, blanks=True)
        for row in np.flatnonzero(~np.isnan(volatilities)).tolist():
            given = {
                "expiry": expiries[row],
                "tenor": terms[row],
                "volatility": scale * volatilities[row],
            }
            try:
                quotes.append(Swaption.model_validate(given))
            except ValidationError as error:
                cure = " Set basis_points = true if they are such." if volatilities[row] > 1 else ""
                raise table.error(explain(error) + cure, row, column) from None
    if not quotes:
        raise table.error("it needs the columns expiry, tenor and volatility, or tenors across.")
    written = "basis points" if keys.basis_points else "decimals"
    table.report(f"{len(quotes)} at-the-money normal volatilities, in {written}")
    return tuple(quotes)


@cached_per_run
def fit_swaptions(
    curve: Curve, swaptions: Swaptions, mean_reversion: float | None, volatility: float | None
) -> tuple[float, float]:
    """a and σ, by least squares in the normal volatilities. One that is given stays."""
    from scipy.optimize import least_squares

    quotes, shape = swaptions.read(), fit(curve).shape
    market = np.array([quote.volatility for quote in quotes])
    free = np.array([mean_reversion is None, volatility is None])
    start = np.array(
        [0.05 if free[0] else mean_reversion, market.mean() if free[1] else volatility]
    )
    if len({(quote.expiry, quote.tenor) for quote in quotes}) < free.sum():
        raise InputError(
            "scenarios.swaptions: one swaption cannot fix two parameters. Give mean_reversion."
        )

    def parameters(x: Any) -> tuple[float, float]:
        both = start.copy()
        both[free] = x
        return float(both[0]), float(both[1])

    def errors(x: Any) -> Any:
        model = ShortRate(shape, *parameters(x))
        return 1e4 * ([model.normal_volatility(q.expiry, q.tenor) for q in quotes] - market)

    if not free.any():
        return parameters([])
    bounds = np.array([[0.0, 1e-6], [HIGHEST_REVERSION, 0.05]])[:, free]
    scales = np.array([0.05, 0.005])[free]
    return parameters(
        least_squares(errors, start[free], bounds=bounds, x_scale=scales, xtol=1e-12).x
    )
