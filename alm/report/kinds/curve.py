"""kind = "curve"."""

from collections.abc import Iterator, Sequence

from alm.report import drawing
from alm.report.figures import TEXT, YEARS, Figure, Table, Unit
from alm.report.panels import lines, panels
from alm.report.reader import Charts, Kind, Reader, Tables
from alm.report.words import listed, missing

RATE = Unit("% a year", percent=True, places=3)
MATURITY = Figure("maturity", "Maturity", YEARS, "The time to payment.", labels_row=True)
_SHOWN = (1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 100, 150)

CURVE = Table(
    "curve",
    "The curve",
    (
        MATURITY,
        Figure("zero_rate", "Zero rate", RATE, "The rate to that maturity, compounded annually."),
        Figure("forward_rate", "Forward rate", RATE, "The rate for the year that ends then."),
        Figure(
            "discount_factor", "Discount factor", Unit("for 1 paid", places=5), "Its value today."
        ),
        Figure(
            "zero_rate_up", "Zero rate shocked up", RATE, "The zero rate after the regime's rise."
        ),
        Figure("zero_rate_down", "Zero rate shocked down", RATE, "The zero rate after its fall."),
    ),
    bulky=True,
)
_EXCERPT = Table("some_maturities", "The curve at some of its 150 maturities", CURVE.figures)
EXTRAPOLATION = Table(
    "extrapolation",
    "The extrapolation",
    (
        Figure("method", "Method", TEXT, "How the curve runs beyond the last liquid maturity."),
        Figure("last_liquid", "Last liquid maturity", YEARS, "Where the extrapolation starts."),
        Figure("ultimate_rate", "Ultimate forward rate", RATE, "What the forward rate tends to."),
        Figure("alpha", "Alpha", Unit("a year", places=6), "The speed at which it does so."),
        Figure(
            "llfr",
            "Last liquid forward rate",
            Unit("% a year, continuous", percent=True, places=4),
            "The forward rate from which the method of 2027 sets out.",
        ),
    ),
)


def arrange(tables: Tables, labels: Sequence[str]) -> Tables:
    """The curve is read at some maturities, and charted at all."""
    curve = tables["curve"]
    if "maturity" in curve:
        curve = curve[curve["maturity"].isin(_SHOWN) | curve["maturity"].isna()]
    return {_EXCERPT.name: curve} | tables


def sentences(reader: Reader) -> Iterator[str]:
    """The rates at a few maturities, and how the curve is extrapolated."""
    if not (rows := reader.first_point("curve")):
        return
    few = [row for row in rows if row["maturity"] in (1, 10, 20, 50)]

    def rates(column: str) -> str:
        return listed([f"{row[column]:.3%}" for row in few])

    yield f"The zero rates for 1, 10, 20 and 50 years{reader.at(rows[0])} are {rates('zero_rate')}."
    if not missing(rows[0].get("zero_rate_up")):
        yield f"Shocked up, they are {rates('zero_rate_up')}; and down, {rates('zero_rate_down')}."
    for row in reader.first_point("extrapolation"):
        if not missing(row.get("alpha")):
            yield (
                f"Beyond {row['last_liquid']:g} years the forward rate tends to "
                f"{row['ultimate_rate']:.2%}, with α = {row['alpha']:g}."
            )


def charts(reader: Reader) -> Charts:
    """Each case's rates, and if there are several, their zero rates together."""
    axes = drawing.Axis(MATURITY.title), drawing.Axis(f"Rate ({RATE.words})", percent=True)
    if len(table := reader.solved("curve")) and reader.labels:
        groups, remark = lines(reader, table, reader.labels)
        chart = drawing.chart("Zero rates", *axes, remark)
        yield "zero_rates", drawing.add_lines(chart, groups, "maturity", "zero_rate", mode="lines")
    for ending, place, remark, rows in panels(reader, "curve"):
        chart = drawing.chart("The curve", *axes, place, remark)
        for figure in CURVE.figures:
            if figure.unit is RATE and figure.column in rows and rows[figure.column].notna().any():
                drawing.add_lines(
                    chart, {figure.heading: rows}, "maturity", figure.column, mode="lines"
                )
        yield f"curve{ending}", chart


KIND = Kind(
    (CURVE, EXTRAPOLATION),
    sentences,
    charts,
    leading=("zero_rate", "zero_rate_down"),
    arrange=arrange,
    views=(_EXCERPT,),
)
