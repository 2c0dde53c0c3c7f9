"""A market model: Hull-White rates fitted to a curve, with bonds, shares and property on top."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from alm.correlation import correlation_factor
from alm.curves.curve import MATURITIES, Curve, CurveKey, Maturity, curve_cautions, fit
from alm.errors import InputError, require_known
from alm.notes import Note, warning
from alm.scenarios.generator import Generator
from alm.scenarios.paths import Paths
from alm.scenarios.short_rate import ShortRate
from alm.scenarios.stream import stream_of
from alm.scenarios.swaptions import HIGHEST_REVERSION, NormalVolatility, SwaptionsKey, fit_swaptions
from alm.spec import Array, Name, Number, Rate, Share, Spec, Volatility, decimal, unit

RATES = "rates"
"""The name of the interest factor, among the correlations."""
_PREMIUM_BOND = 10
_POOR_FIT = 0.1

AssetType = Literal["cash", "bond", "equity", "property"]
Rating = Literal["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "unrated"]
Correlation = Annotated[Number, decimal(-1, 1)]


class Asset(Spec):
    """One asset of the market model."""

    type: AssetType
    """Cash is the bond that matures at the step's end. A bond pays no coupon, and is rolled at each step."""
    maturity: Maturity | None = None
    """A bond's maturity."""
    rating: Rating | None = None
    """A corporate bond's rating. Without one it is the government's."""
    premium: Rate = 0.0
    """The continuous expected return above cash; for a bond, above a risk-free bond's and net of
    defaults."""
    volatility: Volatility | None = None
    """The volatility of the log of that excess return. A government's bond needs none."""
    income: Annotated[Number, decimal(0, 0.2), unit("a year")] = 0.0
    """For shares and property in accounts at book value: the dividends or rents, as a share of the
    market value at the year's start. They are part of the return."""
    turnover: Share = 0.0
    """Likewise: the share of their unrealised gain or loss that is realised each year."""

    @model_validator(mode="after")
    def _check_type(self) -> Self:
        if (self.type == "bond") != (self.maturity is not None):
            raise ValueError("a bond, and only a bond, has a maturity.")
        if self.rating and self.type != "bond":
            raise ValueError("only a bond has a rating.")
        risky = self.type in ("equity", "property") or self.rating is not None
        if risky and self.volatility is None:
            raise ValueError("give its volatility.")
        if self.type in ("cash", "bond") and (self.income or self.turnover):
            raise ValueError("only shares and property have an income and a turnover.")
        if self.type == "cash" and (self.premium or self.volatility is not None):
            raise ValueError("cash takes its return from the rates, and has no spread.")
        return self


class HullWhite(Generator):
    """Interest rates fitted to a curve, with cash, bonds, shares and property.

    Each step is exact under the forward measure of its own end. So without premiums, every asset
    over cash is a martingale at any step size.
    """

    model: str = "hull-white"
    curve: CurveKey
    """Today's curve: a flat rate, a calibration's name, or a table of a curve's keys."""
    mean_reversion: Annotated[Number, decimal(0, HIGHEST_REVERSION), unit("a year")] | None = None
    """a, the speed at which rates return to the curve's. By default it is fitted to `swaptions`."""
    rate_volatility: NormalVolatility | None = None
    """σ, the short rate's normal volatility. By default it is fitted to `swaptions`."""
    swaptions: SwaptionsKey | None = None
    """At-the-money swaptions to fit those two to: a list, a file's name, or a table of keys."""
    term_premium: Annotated[Number, decimal(-0.1, 0.1), unit("a year")] = 0.0
    """The ten-year bond's continuous expected return above cash."""
    benchmark_maturity: Maturity = 10.0
    """The maturity of the zero rate that bonuses follow."""
    assets: Annotated[dict[Name, Asset], Field(min_length=1)]
    """The assets, by name."""
    correlations: tuple[tuple[str, str, Correlation], ...] = ()
    """Pairs of "rates" and the assets that have a volatility, as in [["rates", "shares", 0.1]].
    The rest are 0."""

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        if self.swaptions is None and None in (self.mean_reversion, self.rate_volatility):
            raise ValueError(
                "give mean_reversion and rate_volatility, or swaptions to fit them to."
            )
        if self.risk_free is not None:
            raise ValueError("risk_free: this model's own cash is risk free. Change the curve.")
        if self.expected_returns and self.measure == "risk-neutral":
            raise ValueError(
                "expected_returns: in risk-neutral scenarios, every asset's is cash's."
            )
        if RATES in self.assets:
            raise ValueError(f"assets: the name {RATES!r} is kept for the interest rates.")
        self._factor()
        return self

    def names(self) -> tuple[str, ...]:
        return tuple(self.assets)

    def factors(self) -> int:
        return len(self._drivers)

    def paths(self, normals: Array, steps_per_year: int) -> Paths:
        return self._sampler(steps_per_year)(normals)

    def parameters(self) -> dict[str, float]:
        """The mean reversion and the rate volatility, as given or as fitted."""
        rates = short_rate(self)
        return {"mean_reversion": rates.mean_reversion, "rate_volatility": rates.volatility}

    def swaption_fit(self) -> pd.DataFrame:
        """Each swaption's normal volatility in the market and in the model. Empty without swaptions."""
        rates, rows = short_rate(self), []
        for quote in self.swaptions.read() if self.swaptions else ():
            model = rates.normal_volatility(quote.expiry, quote.tenor)
            row = {"expiry": quote.expiry, "tenor": quote.tenor, "market": quote.volatility}
            rows.append(row | {"fitted": model, "error": model - quote.volatility})
        return pd.DataFrame(rows)

    @property
    def _drivers(self) -> list[str]:
        """What each normal drives."""
        return [RATES, *(name for name, x in self.assets.items() if x.volatility is not None)]

    def _factor(self) -> Array:
        drivers, seen = self._drivers, set()
        matrix = np.eye(len(drivers))
        for first, second, value in self.correlations:
            require_known("correlations", "source of risk", [first, second], drivers)
            if first == second or (pair := frozenset((first, second))) in seen:
                raise InputError(f"correlations: {first} and {second} are one, or are given twice.")
            seen.add(pair)
            i, j = drivers.index(first), drivers.index(second)
            matrix[i, j] = matrix[j, i] = value
        for three in combinations(range(len(drivers)), 3) if len(drivers) <= 12 else ():
            if np.linalg.eigvalsh(matrix[np.ix_(three, three)])[0] < -1e-9:
                names = ", ".join(drivers[i] for i in three)
                raise InputError(
                    f"correlations: those among {names} are impossible together. A pair that is "
                    "not listed has 0."
                )
        return correlation_factor(matrix, len(drivers))

    def _sampler(self, steps_per_year: int) -> Callable[[Array], Paths]:
        from alm.compiler.vector import autoregress, lognormal_returns

        rates, step, factor = short_rate(self), 1 / steps_per_year, self._factor()
        real = self.measure == "real-world"
        sd, drivers = float(rates.sd(step)), self._drivers
        tilt = (
            -self.term_premium * step / float(rates.duration(_PREMIUM_BOND - step)) if real else 0.0
        )
        # Each asset's log return above cash is a mean, plus loadings on the step's normals.
        means, loadings = np.zeros(len(self.assets)), np.zeros((len(self.assets), len(drivers)))
        for row, (name, asset) in enumerate(self.assets.items()):
            if asset.maturity is not None:
                if asset.maturity < step - 1e-9:
                    raise InputError(
                        f"scenarios.assets.{name}: it matures within a step. Use cash."
                    )
                duration = float(rates.duration(asset.maturity - step))
                means[row], loadings[row, 0] = -duration * tilt, -duration * sd
            means[row] += asset.premium * step if real else 0.0
            if asset.volatility is not None:
                loadings[row] += asset.volatility * math.sqrt(step) * factor[drivers.index(name)]
        means -= np.square(loadings).sum(axis=1) / 2
        kept, pull = math.exp(-rates.mean_reversion * step), float(rates.drift(step)) + tilt

        long = self.benchmark_maturity
        short_duration, long_duration = rates.duration(step), rates.duration(long) / long

        @cache
        def without_x(steps: int) -> tuple[Array, Array]:
            """The log return on cash over each step, and the benchmark at each date, where x is 0."""
            times = np.arange(steps + 1.0)[:, None] * step
            return -rates.log_price(times[:-1], step), -rates.log_price(times, long) / long

        def draw(normals: Array) -> Paths:
            steps, _, count = normals.shape
            x, (short, level) = np.zeros((steps + 1, count)), without_x(steps)
            autoregress(normals, kept, pull, sd, x)
            cash, benchmark = x[:-1] * short_duration, x * long_duration
            cash += short
            benchmark += level
            returns = loadings @ normals
            returns += cash[:, None]
            lognormal_returns(returns, means, np.ones(len(means)))
            for logs in (cash, benchmark):
                lognormal_returns(logs[:, None], np.zeros(1), np.ones(1))
            return Paths(returns, cash, benchmark)

        return draw


def short_rate(model: HullWhite) -> ShortRate:
    """A model's interest rates, with any parameters that are left out fitted."""
    try:
        shape = fit(model.curve).shape
    except InputError as error:
        raise InputError(f"scenarios.curve: {error}") from None
    given = model.mean_reversion, model.rate_volatility
    if model.swaptions is None:
        return ShortRate(shape, given[0] or 0.0, given[1] or 0.0)
    return ShortRate(shape, *fit_swaptions(model.curve, model.swaptions, *given))


def rate_loadings(model: HullWhite) -> dict[str, float]:
    """Each asset's volatility times its correlation with rates, if it has a volatility."""
    own = zip(model._drivers[1:], model._factor()[1:, 0].tolist(), strict=True)  # noqa: SLF001
    return {name: (model.assets[name].volatility or 0.0) * x for name, x in own}


def curves_along(model: HullWhite, horizon: int, year: int) -> list[Curve]:
    """Each scenario's curve at the end of a year, when they are drawn for `horizon` years."""
    stream = stream_of(model.model_copy(update={"benchmark": None}), horizon).cut(None, 1)
    rates, long, time = short_rate(model), model.benchmark_maturity, np.array(float(year))
    benchmark = stream.collect().benchmark
    assert benchmark is not None
    # One factor moves all the rates, so the benchmark yield tells where it stands.
    x = (long * np.log1p(benchmark[:, year]) + rates.log_price(time, long)) / rates.duration(long)
    maturities = np.union1d(MATURITIES, [each.maturity or 1.0 for each in model.assets.values()])
    logs = rates.log_price(time, maturities) - x[:, None] * rates.duration(maturities)
    quotes, times = np.expm1(-logs / maturities).tolist(), tuple(maturities.tolist())
    return [Curve.model_construct(maturities=times, zero_rates=tuple(row)) for row in quotes]


def risk_neutral(model: HullWhite) -> HullWhite:
    """The same market without its premiums."""
    return model.model_copy(update={"measure": "risk-neutral", "expected_returns": {}})


def certain(model: HullWhite, names: Sequence[str]) -> HullWhite:
    """The one path on which every asset earns the curve's forward rate."""
    cash = Asset(type="cash")
    keys = {"mean_reversion": 0.0, "rate_volatility": 0.0, "swaptions": None, "correlations": ()}
    assets = {"assets": dict.fromkeys(names, cash), "count": 2, "sampling": "random"}
    return risk_neutral(model).model_copy(update=keys | assets)


def market_cautions(model: HullWhite) -> Iterator[Note]:
    """Warnings about the curve, and about the fit to swaptions."""
    yield from curve_cautions(model.curve, "scenarios.curve")
    if not len(table := model.swaption_fit()):
        return
    if (worst := (table["error"] / table["market"]).abs().max()) > _POOR_FIT:
        yield warning(
            "poor-fit",
            "scenarios.swaptions",
            f"The model misses a swaption's volatility by {worst:.0%} of it. One factor cannot fit "
            "every shape: keep the swaptions whose expiries and tenors match the guarantees.",
        )
    reversion = short_rate(model).mean_reversion
    if model.mean_reversion is None and not 1e-6 < reversion < HIGHEST_REVERSION - 1e-6:
        yield warning(
            "on-bound",
            "scenarios.mean_reversion",
            f"The fitted mean_reversion ends on its bound of {round(reversion):g}.",
        )
