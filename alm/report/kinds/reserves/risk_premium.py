"""Turner's risk premium, and the quantile and CTE reserves."""

from collections.abc import Iterator

from alm.report import drawing
from alm.report.figures import A_YEAR, CHANCE, LEVEL, YEARS, Figure, Table, Unit
from alm.report.kinds.hedging.comparisons import STRATEGY
from alm.report.panels import against_sweep, first_rows, lines, panels, places, swept_number
from alm.report.reader import Charts, Reader
from alm.report.words import missing, number

_OF_PAYMENT = Unit("% of each payment", percent=True)
_RESERVE = Unit("money {held}")

RISK_PREMIUM = Table(
    "risk_premium",
    "The risk premium",
    (
        Figure(
            "net_risk_premium",
            "Net risk premium",
            _OF_PAYMENT,
            "The mean of the premiums that would just have paid for each path's claims.",
            error="standard_error",
        ),
        Figure(
            "positive_sd",
            "SD of positive trials",
            _OF_PAYMENT,
            "The standard deviation of those premiums, where they are above zero.",
        ),
        Figure(
            "claim_chance", "Chance of a claim", CHANCE, "How often the guarantee pays anything."
        ),
        Figure(
            "shortfall_chance",
            "Chance that premiums fall short",
            CHANCE,
            "How often the accumulated risk premiums do not cover the claims.",
        ),
        Figure(
            "option_price",
            "Option price",
            _OF_PAYMENT,
            "What would buy the same guarantee as an option at issue, before tax.",
        ),
        Figure("option_rate", "Option rate", A_YEAR, "The continuous rate behind that price."),
        Figure("option_volatility", "Option volatility", A_YEAR, "The volatility behind it."),
    ),
    main=("net_risk_premium", "shortfall_chance", "option_price"),
    main_errors=("net_risk_premium",),
)
RESERVES = Table(
    "reserves",
    "Reserves",
    (
        STRATEGY,
        Figure("duration", "Duration", YEARS, "The time since issue.", labels_row=True),
        Figure("fund", "Fund", _RESERVE, "The policy's fund then, before any payment due."),
        Figure("level", "Level", LEVEL, "The level of the quantile and the CTE.", labels_row=True),
        Figure(
            "quantile",
            "Quantile",
            _RESERVE,
            "The quantile of the claims' present value, with no risk premium. In a deficiency "
            "reserve, that of the greatest present value of accumulated deficiency.",
        ),
        Figure("cte", "CTE", _RESERVE, "The mean of that value beyond the quantile."),
        Figure(
            "net_quantile",
            "Net quantile",
            _RESERVE,
            "The quantile less the risk premiums to come, with the guarantee covering them too.",
        ),
        Figure("net_cte", "Net CTE", _RESERVE, "The CTE on the same terms."),
    ),
    main=("quantile", "cte"),
    main_errors=("cte",),
)


def sentences(reader: Reader) -> Iterator[str]:
    """The risk premium, the option price and the highest reserve at issue."""
    if not (rows := reader.rows("risk_premium")):
        return
    premium = reader.span(rows, "net_risk_premium")
    yield f"The net risk premium, as a share of each payment, {premium}."
    if priced := [row for row in rows if not missing(row["option_price"])]:
        yield f"The price of hedging the same guarantee {reader.span(priced, 'option_price')}."
    row = max(reader.first_point("reserves"), key=lambda row: (-row["duration"], row["level"]))
    quantile, cte = (reader.show(column, row[column]) for column in ("quantile", "cte"))
    yield (
        f"At the {number(row['level'], percent=True)} level{reader.at(row)}, the reserve for each "
        f"policy at issue is {quantile} as a quantile and {cte} as a CTE."
    )


def charts(reader: Reader) -> Charts:
    """The risk premium beside the option price, and the reserves by level."""
    if not len(table := reader.solved("risk_premium")):
        return
    if key := swept_number(reader):
        title = "Net risk premium"
        yield "risk_premium", against_sweep(reader, "risk_premium", key, "net_risk_premium", title)
    rows, remark = first_rows(table)
    axes = drawing.Axis(_OF_PAYMENT.words, percent=True), drawing.NO_AXIS
    chart = drawing.chart("Risk premium and option price", *axes, remark)
    figures = map(reader.glossary.figure, ("net_risk_premium", "option_price"))
    series = {figure.heading: rows[figure.column].tolist() for figure in figures}
    yield "premium_and_price", drawing.add_bars(chart, places(reader, rows), series)
    for ending, place, remark, rows in panels(reader, "reserves"):
        if rows["duration"].isna().any():  # a case with a deficiency reserve
            continue
        axes = (
            drawing.Axis("Level", percent=True),
            drawing.Axis("Reserve (money per policy in force)"),
        )
        chart = drawing.chart("Reserves", *axes, place, "Bars are 95% intervals", remark)
        groups, _ = lines(reader, rows, ["duration"], "reserves")
        for figure in map(reader.glossary.figure, ("quantile", "cte")):
            named = {f"{figure.heading}, {name}": part for name, part in groups.items()}
            drawing.add_lines(chart, named, "level", figure.column, figure.error_column)
        yield f"reserves{ending}", chart.update_yaxes(rangemode="tozero")
