"""Shows the summary of a set of scenarios."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from alm.report import drawing
from alm.report.figures import A_YEAR, NUMBER, TEXT, YEARS, Figure, Glossary, Table, Unit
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
    )
)


def _fans(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """The value of 1 invested in each asset."""
    found = {}
    axes = drawing.Axis("Year"), drawing.Axis("Value (times the sum invested, log scale)")
    for asset, rows in tables["fan"].groupby("asset", sort=False) if "fan" in tables else ():
        fan = pd.concat([pd.DataFrame([dict.fromkeys(rows, 1.0) | {"year": 0}]), rows])
        chart = drawing.add_fan(drawing.chart(f"Value of 1 invested in {asset}", *axes), fan)
        drawing.by_ratio(chart, fan["q05"].min(), fan["q95"].max())
        found[f"fan {asset}"] = drawing.finish(chart)
    return found


def scenario_report(
    title: str,
    tables: Mapping[str, pd.DataFrame],
    answer: str,
    readings: Sequence[str],
    notes: Sequence[str],
) -> str:
    """The web page on a scenario set."""
    return page(
        title,
        _fans(tables),
        shown_tables(tables, GLOSSARY),
        answer=[answer],
        readings=readings,
        notes=notes,
    )
