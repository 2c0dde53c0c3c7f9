"""A yield curve: its keys, and the rates and discount factors that follow from them."""

import datetime
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from alm import machine
from alm.applicability import OnlyIf
from alm.curves import methods
from alm.curves.quotes import Quotes
from alm.curves.reading import Values, read_quotes
from alm.errors import InputError, require_known
from alm.files.options import WITH_FILE, RateOptions
from alm.files.reading import cached_per_run
from alm.notes import Note, remark, warning
from alm.spec import Array, FilePath, Name, Number, Rate, Share, Whole, decimal, unit

Extrapolation = Literal["flat-forward", "smith-wilson", "solvency-ii-2027"]
Maturity = Annotated[Number, Field(gt=0, le=200), unit("years")]
CurveRate = Annotated[Number, decimal(-0.1, 0.4), unit("a year")]

MATURITIES = np.arange(1.0, 151)
SOURCES = ("rate", "zero_rates", "swap_rates", "file")
MAX_QUOTES = 100_000
_SMOOTHING_POINT = 20.0
_ALPHA_2027, _KRONA_ALPHA_2027 = 0.11, 0.40
"""Recital 11 of Delegated Regulation (EU) 2026/269."""


@cache
def _calibration(name: str) -> dict[str, Any]:
    files = {f.stem.removeprefix("curve-"): f for f in machine.shipped("scenarios").glob("curve-*")}
    require_known("calibration", "calibration", [name], sorted(files))
    return tomllib.loads(files[name].read_text(encoding="utf-8"))


def _used(key: str, condition: Callable[["Curve"], bool]) -> OnlyIf:
    """For a key that only some extrapolations use. One that a calibration brings gets no note."""

    def is_shipped(curve: "Curve") -> bool:
        name = curve.calibration
        return name is not None and getattr(curve, key) == getattr(Curve(calibration=name), key)

    why = "this {section}.extrapolation, as it is set, does not use it"
    return OnlyIf(lambda curve: condition(curve) or is_shipped(curve), why)


_WITHIN_FILE = OnlyIf(lambda x: x.file, "it chooses within {section}.file")


class Curve(RateOptions):
    """A risk-free curve, from a flat rate, quotes, a file or a calibration. Rates compound annually."""

    calibration: str | None = None
    """A shipped set of keys, such as "eur-2025-12-31". Other keys override its own."""
    rate: CurveRate | None = None
    """One zero rate for all maturities. `curve = 0.03` is short for this."""
    maturities: tuple[Maturity, ...] = ()
    """The maturities of the quotes, shortest first."""
    zero_rates: tuple[CurveRate, ...] = ()
    """A zero rate for each maturity."""
    swap_rates: tuple[CurveRate, ...] = ()
    """In place of those: the fixed rates of swaps, or the par yields of bonds."""
    coupons_per_year: Annotated[
        Annotated[Whole, Field(ge=1, le=12), unit("count")] | None,
        OnlyIf(
            lambda x: fit(x).quotes.coupons_per_year,
            "zero rates have no coupons, unlike {section}.swap_rates",
        ),
    ] = None
    """How often the swaps pay. By default once a year, or twice in the US Treasury's layout."""
    file: Annotated[FilePath | None, WITH_FILE] = None
    """In place of quotes: a plain table, or EIOPA's, the Bank of England's or the US Treasury's."""
    name: Annotated[Name | None, _WITHIN_FILE] = None
    """Which of EIOPA's curves, such as "Euro"."""
    date: Annotated[datetime.date | None, _WITHIN_FILE] = None
    """Which of a file's dates. By default the latest."""
    values: Annotated[Values | None, _WITHIN_FILE] = None
    """What a file's rates are, if its layout and headings do not show."""
    credit_adjustment: Rate = 0.0
    """What is taken off every quote."""
    extrapolation: Extrapolation = "flat-forward"
    """How the curve runs beyond the last liquid maturity. Smith-Wilson also runs between quotes."""
    ultimate_rate: Annotated[
        Annotated[Number, decimal(0, 0.2), unit("a year")] | None,
        _used("ultimate_rate", lambda x: x.extrapolation != "flat-forward"),
    ] = None
    """The ultimate forward rate. EIOPA's file has its own."""
    last_liquid: Annotated[
        Maturity | None, OnlyIf(lambda x: x.rate is None, "{section}.rate makes the curve flat")
    ] = None
    """The maturity from which to extrapolate. By default EIOPA's, or else the last quote's, or 20 for
    the method of 2027."""
    convergence: Annotated[
        Maturity | None,
        _used("convergence", lambda x: x.extrapolation == "smith-wilson" and not x.alpha),
    ] = None
    """The maturity by which Smith-Wilson is to reach the ultimate rate. By default 40 years after
    `last_liquid`, and at least 60."""
    alpha: Annotated[
        Annotated[Number, decimal(0.01, 1), unit("number")] | None,
        _used("alpha", lambda x: x.extrapolation != "flat-forward"),
    ] = None
    """The speed of convergence. By default EIOPA's rule finds it; for the method of 2027 it is 0.11, or
    0.40 for Sweden in EIOPA's file."""
    llfr_weights: Annotated[
        tuple[Share, ...], _used("llfr_weights", lambda x: x.extrapolation == "solvency-ii-2027")
    ] = ()
    """For the method of 2027: each maturity's weight in the last liquid forward rate. By default all
    is on `last_liquid`."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("calibration"), str):
            return given
        shipped = _calibration(given["calibration"])
        if any(given.get(key) for key in SOURCES if key not in shipped):  # other quotes replace its
            quoted = ("maturities", "llfr_weights", *SOURCES)
            shipped = {key: value for key, value in shipped.items() if key not in quoted}
        return shipped | given

    @model_validator(mode="after")
    def _check_quotes(self) -> Self:
        if sum(getattr(self, key) not in (None, ()) for key in SOURCES) != 1:
            raise ValueError("give one of rate, zero_rates, swap_rates, file and calibration.")
        rates = self.zero_rates or self.swap_rates
        if len(rates) != len(self.maturities):
            raise ValueError(
                f"there are {len(self.maturities)} maturities, and {len(rates)} rates."
            )
        for before, after in zip(self.maturities, self.maturities[1:], strict=False):
            if after <= before:
                fault = "is repeated" if after == before else f"comes after {before:g}"
                raise ValueError(f"maturities: {after:g} {fault}. List each once, shortest first.")
        if self.rate is not None and self.extrapolation != "flat-forward":
            raise ValueError("a flat rate has nothing to extrapolate. Give maturities and rates.")
        if self.file is None:
            fit(self)
        return self

    @cached_property
    def _fitted(self) -> "Fitted":
        return fit(self)

    def discount_factor(self, maturity: ArrayLike) -> Array:
        """The value today of 1 at one maturity, or at several."""
        return np.exp(-self._fitted.shape(_times(maturity)))

    def zero_rate(self, maturity: ArrayLike) -> Array:
        """The yearly rate from today to a maturity above zero."""
        return self.forward_rate(0.0, maturity)

    def forward_rate(self, start: ArrayLike, end: ArrayLike) -> Array:
        """The yearly rate between two dates."""
        return forward_rates(self._fitted.shape, _times(start), _times(end))

    def table(self) -> pd.DataFrame:
        """The zero rate, the year's forward rate and the discount factor, for 1 to 150 years."""
        return pd.DataFrame(
            {
                "maturity": MATURITIES.astype(int),
                "zero_rate": self.zero_rate(MATURITIES),
                "forward_rate": self.forward_rate(MATURITIES - 1, MATURITIES),
                "discount_factor": self.discount_factor(MATURITIES),
            }
        )

    def parameters(self) -> dict[str, float]:
        """What the extrapolation used, such as the `alpha` that was found."""
        fitted = self._fitted
        found = {"last_liquid": fitted.method.last_liquid}
        if isinstance(shape := fitted.shape, methods.SmithWilson | methods.Converging):
            found |= {"ultimate_rate": fitted.method.ultimate_rate, "alpha": shape.alpha}
        if isinstance(shape, methods.Converging):
            found["llfr"] = shape.last_forward
        return found


def expand_curve(given: Any) -> Any:
    """The table that a flat rate, a calibration's name or a file's is short for."""
    if isinstance(given, str):
        return {"file": given} if "." in given else {"calibration": given}
    return {"rate": given} if isinstance(given, int | float) else given


CurveKey = Annotated[Curve, BeforeValidator(expand_curve)]
"""A curve, or for short its flat rate, its calibration's name or its file."""


def _times(given: ArrayLike) -> Array:
    times = np.asarray(given, dtype=float)
    if not (np.isfinite(times) & (times >= 0)).all():
        raise InputError("A maturity should be a number of years from 0.")
    return times


def forward_rates(shape: methods.Shape, start: Array, end: Array) -> Array:
    """The yearly rates between dates, under any curve."""
    if (end <= start).any():
        raise InputError("A rate needs a period that ends after it starts.")
    return np.expm1((shape(end) - shape(start)) / (end - start))


@dataclass(frozen=True, eq=False)
class Method:
    """An extrapolation with every key settled."""

    name: Extrapolation
    last_liquid: float
    ultimate_rate: float
    convergence: float
    alpha: float | None
    weights: Array

    def through(self, quotes: Quotes) -> methods.Shape:
        """The curve through some quotes."""
        if self.name == "solvency-ii-2027":
            assert self.alpha is not None
            keys = self.last_liquid, self.ultimate_rate, self.alpha
            return methods.converging(quotes, self.weights, *keys)
        if self.name == "smith-wilson":
            return methods.smith_wilson(quotes, self.ultimate_rate, self.convergence, self.alpha)
        return methods.bootstrap(quotes)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A curve, with the quotes that it passes through and the method that drew it."""

    shape: methods.Shape
    quotes: Quotes
    method: Method


@cached_per_run
def fit(curve: Curve) -> Fitted:
    """Draw a curve through its quotes."""
    quotes = _quotes(curve)
    if len(quotes.rates) > MAX_QUOTES:
        raise InputError(
            f"{len(quotes.rates):,} quotes are over the limit of {MAX_QUOTES:,}. Keep fewer.",
            "file" if curve.file else "maturities",
        )
    quotes = replace(quotes, rates=quotes.rates - curve.credit_adjustment)
    name, last = curve.extrapolation, float(quotes.maturities[-1])
    if name == "flat-forward":  # which leaves a publisher's own extrapolation as it is
        last = last if curve.rate is not None else min(curve.last_liquid or last, last)
    elif name == "smith-wilson":
        last = min(curve.last_liquid or quotes.last_liquid or last, last)
    else:
        last = curve.last_liquid or min(quotes.last_liquid or _SMOOTHING_POINT, last)
    ultimate = quotes.ultimate_rate if curve.ultimate_rate is None else curve.ultimate_rate
    if ultimate is None and name != "flat-forward":
        raise InputError(f"ultimate_rate: the extrapolation {name!r} needs one.")
    # The method of 2027 looks at later quotes too, but a publisher's extrapolated rates are not such.
    kept = max(quotes.last_liquid or np.inf, last) if name == "solvency-ii-2027" else last
    if not len((quotes := quotes.up_to(kept)).maturities):
        raise InputError(f"last_liquid: there is no quote at {last:g} years or before.")
    convergence = curve.convergence or quotes.convergence or max(last + 40, 60)
    if name == "smith-wilson" and convergence <= last:
        raise InputError(f"convergence should be later than the last liquid maturity, {last:g}.")
    weights, alpha = np.empty(0), curve.alpha
    if name == "solvency-ii-2027":
        weights = _weights(curve, quotes, last)
        alpha = alpha or (_KRONA_ALPHA_2027 if quotes.is_krona else _ALPHA_2027)
    method = Method(name, last, ultimate or 0.0, convergence, alpha, weights)
    return Fitted(method.through(quotes), quotes, method)


def _quotes(curve: Curve) -> Quotes:
    if curve.file:
        options = RateOptions(**{key: getattr(curve, key) for key in RateOptions.model_fields})
        quotes = read_quotes(curve.file, options, curve.name, curve.date, curve.values)
    elif curve.rate is not None:
        quotes = Quotes(MATURITIES, np.full(len(MATURITIES), curve.rate))
    else:
        rates = np.array(curve.zero_rates or curve.swap_rates)
        quotes = Quotes(np.array(curve.maturities), rates, 1 if curve.swap_rates else 0)
    if quotes.coupons_per_year and curve.coupons_per_year:
        return replace(quotes, coupons_per_year=curve.coupons_per_year)
    return quotes


def _weights(curve: Curve, quotes: Quotes, point: float) -> Array:
    maturities = quotes.maturities
    if point not in maturities:
        raise InputError(f"last_liquid: the method of 2027 needs a quote at {point:g} years.")
    if not curve.llfr_weights:
        return np.where(maturities == point, 1.0, 0.0)
    weights = np.array(curve.llfr_weights)
    if len(weights) != len(maturities):
        raise InputError(f"llfr_weights: give one for each of the {len(maturities)} maturities.")
    if abs(weights[maturities >= point].sum() - 1) > 1e-6 or weights[maturities < point].any():
        raise InputError(f"llfr_weights should be 0 before {point:g} years, and add up to 1.")
    return weights


def curve_cautions(curve: Curve, section: str = "curve") -> Iterator[Note]:
    """Warnings about a curve's keys."""
    fitted = fit(curve)
    if curve.extrapolation == "solvency-ii-2027" and not curve.llfr_weights:
        yield remark(
            "no-llfr-weights",
            f"{section}.llfr_weights",
            "There are no llfr_weights, so the last liquid forward rate rests only on the forward "
            f"into year {fitted.method.last_liquid:g}. EIOPA also weighs later quotes, which a "
            "published Smith-Wilson curve does not have.",
        )
    if curve.credit_adjustment and fitted.quotes.ultimate_rate is not None:
        yield warning(
            "adjusted-twice",
            f"{section}.credit_adjustment",
            "EIOPA's rates are net of a credit adjustment already, and now lose another.",
        )
    if abs(curve.credit_adjustment) > 0.01:
        yield warning(
            "per-cent",
            f"{section}.credit_adjustment",
            f"credit_adjustment is {curve.credit_adjustment:.1%}. It is a decimal: 10 bp is 0.001.",
        )
    forwards = curve.forward_rate(MATURITIES - 1, MATURITIES)
    if (wild := (forwards < -0.03) | (forwards > 0.15)).any():
        yield warning(
            "wild-forward",
            section,
            f"The curve's forward rate is {forwards[wild][0]:.1%} in year {wild.argmax() + 1}. Check "
            "the quotes. Rates are decimals: 0.3% is 0.003.",
        )
