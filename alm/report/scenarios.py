"""Shows the summary of a set of scenarios."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from alm.report import calibration, drawing
from alm.report.figures import A_YEAR, NUMBER, TEXT, YEARS, Figure, Glossary, Table, Unit
from alm.report.kinds.curve import MATURITY, RATE
from alm.report.page import page, shown_tables

_ASSET = Figure("asset", "Asset", TEXT, "The asset's name.", labels_row=True)
_WEALTH = (
    _ASSET,
    Figure("year", "Year", YEARS, "The years since the start.", labels_row=True),
    Figure(
        "q<level>",
        "<level>% point",
        Unit("times the sum invested", places=3),
        "The value of 1 invested that <level>% of scenarios fall below.",
    ),
)
GLOSSARY = Glossary(
    (
        Table(
            "moments",
            "Yearly returns",
            (
                _ASSET,
                Figure("mean", "Mean", A_YEAR, "The mean return, over all years and scenarios."),
                Figure("sd", "SD", A_YEAR, "Its standard deviation, with all years pooled."),
                Figure(
                    "volatility",
                    "Volatility",
                    A_YEAR,
                    "The same about each year's own mean, so that a known crash does not count.",
                ),
                Figure("skewness", "Skewness", NUMBER, "The skewness of those returns."),
                Figure("excess_kurtosis", "Excess kurtosis", NUMBER, "Their kurtosis, less 3."),
                Figure(
                    "annualised_mean",
                    "Annualised mean",
                    A_YEAR,
                    "The mean of the return to the horizon, as a compound yearly rate.",
                ),
                Figure("annualised_sd", "Annualised SD", A_YEAR, "That rate's standard deviation."),
            ),
            main=("mean", "volatility", "skewness", "annualised_mean", "annualised_sd"),
            main_errors=("mean",),
        ),
        Table(
            "correlations",
            "Correlations",
            (
                _ASSET,
                Figure("with", "With", TEXT, "The other asset.", labels_row=True),
                Figure("correlation", "Correlation", NUMBER, "That of their yearly returns."),
            ),
        ),
        Table(
            "wealth",
            "Percentiles of the value of 1 invested",
            _WEALTH,
            main=("q0.5", "q2.5", "q05", "q10", "q50", "q95"),
        ),
        Table("fan", "The same for every year", _WEALTH, bulky=True),
        *calibration.TABLES,
        Table(
            "martingale",
            "The martingale test, with 95% intervals",
            (
                *_WEALTH[:2],
                Figure(
                    "deflated_value",
                    "Deflated value",
                    Unit("times the sum invested", places=4),
                    "The mean value of 1 invested, over that of 1 in cash. It should be 1.",
                ),
                Figure("within", "Covers 1", TEXT, "Whether its interval does."),
            ),
        ),
        Table(
            "implied_curve",
            "The curve that the scenarios imply, with 95% intervals",
            (
                MATURITY,
                Figure("zero_rate", "Implied zero rate", RATE, "The rate of the mean deflator."),
                Figure("curve_rate", "The curve's", RATE, "The rate that the model was given."),
            ),
        ),
    )
)


def shown(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The tables, with the tests read at a few years. The charts have them all."""
    found = dict(tables)
    for name, column in (("martingale", "year"), ("implied_curve", "maturity")):
        if name in tables:
            years = tables[name][column]
            found[name] = tables[name][years.isin([1, 5, 10, 20, 30, 50, years.max()])]
    return found


def verdict(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """How the martingale test went, if there was one."""
    if (test := tables.get("martingale")) is not None:
        yield (
            f"In the martingale test, {test['within'].sum()} of {len(test)} intervals cover 1. About "
            "one in twenty should miss by chance, and neighbouring years miss together."
        )


def _tests(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, Any]]:
    if "martingale" not in tables:
        return
    value = GLOSSARY.figure("deflated_value")
    bars = "Bars are 95% intervals"
    chart = drawing.chart(
        "The martingale test", drawing.Axis("Year"), drawing.Axis(value.title), bars
    )
    assets = dict(iter(tables["martingale"].groupby("asset", sort=False)))
    yield "martingale", drawing.add_lines(chart, assets, "year", value.column, value.error_column)
    implied, rate = tables["implied_curve"], drawing.Axis(f"Zero rate ({RATE.words})", percent=True)
    chart = drawing.chart("The implied curve", drawing.Axis(MATURITY.title), rate, bars)
    drawing.add_lines(chart, {"Implied": implied}, "maturity", "zero_rate", "zero_rate_se")
    if "curve_rate" in implied:
        drawing.add_lines(chart, {"Given": implied}, "maturity", "curve_rate", mode="lines")
    yield "implied_curve", chart


def _fans(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """The value of 1 invested in each asset."""
    found = {}
    axes = drawing.Axis("Year"), drawing.Axis("Value (times the sum invested, log scale)")
    for asset, rows in tables["fan"].groupby("asset", sort=False) if "fan" in tables else ():
        fan = pd.concat([pd.DataFrame([dict.fromkeys(rows, 1.0) | {"year": 0}]), rows])
        chart = drawing.add_fan(drawing.chart(f"Value of 1 invested in {asset}", *axes), fan)
        drawing.by_ratio(chart, fan["q05"].min(), fan["q95"].max())
        found[f"fan {asset}"] = chart
    return found


def scenario_report(
    title: str,
    tables: Mapping[str, pd.DataFrame],
    answer: str,
    readings: Sequence[str],
    notes: Sequence[str],
) -> str:
    """The web page on a scenario set."""
    drawn = dict(_tests(tables)) | dict(calibration.charts(tables.get("swaptions"))) | _fans(tables)
    return page(
        title,
        {name: drawing.finish(chart) for name, chart in drawn.items()},
        shown_tables(shown(tables), GLOSSARY),
        answer=[answer],
        readings=readings,
        notes=notes,
    )
