"""The fit of the market model to swaptions, which any study on it may show."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from alm.report import drawing
from alm.report.figures import YEARS, Figure, Table, Unit

_NORMAL = Unit("% a year, normal", percent=True, places=3)

TABLES = (
    Table(
        "calibration",
        "The rate parameters",
        (
            Figure(
                "mean_reversion", "Mean reversion", Unit("a year", places=4), "Hull and White's a."
            ),
            Figure("rate_volatility", "Rate volatility", _NORMAL, "Their σ."),
            Figure("rms_error", "Typical error", _NORMAL, "The root mean square of the errors."),
        ),
    ),
    Table(
        "swaptions",
        "The fit to at-the-money swaptions",
        (
            Figure("expiry", "Expiry", YEARS, "The time to exercise.", labels_row=True),
            Figure("tenor", "Tenor", YEARS, "The length of the swap.", labels_row=True),
            Figure("market", "Market", _NORMAL, "The volatility that was given."),
            Figure("fitted", "Model", _NORMAL, "The one that the model's price implies."),
            Figure("error", "Error", _NORMAL, "The model's, less the market's."),
        ),
    ),
)


def charts(swaptions: pd.DataFrame | None, place: str = "") -> Iterator[tuple[str, Any]]:
    """The market's volatilities as points, and the model's as a line for each tenor."""
    if swaptions is None:
        return
    axes = drawing.Axis("Expiry (years)"), drawing.Axis(f"Volatility ({_NORMAL.words})", True)
    chart = drawing.chart("The fit to swaptions", *axes, "Points are the market's", place)
    for position, (tenor, rows) in enumerate(swaptions.sort_values("expiry").groupby("tenor")):
        colour = {"color": drawing.COLOURS[position % len(drawing.COLOURS)]}
        named = {f"{tenor:g}-year swap": rows}
        drawing.add_lines(chart, named, "expiry", "fitted", mode="lines", line=colour)
        drawing.add_lines(chart, {"": rows}, "expiry", "market", mode="markers", marker=colour)
    yield "swaptions", chart
