"""kind = "pricing"."""

from collections.abc import Iterator

from alm.report import drawing
from alm.report.figures import YEARS, Figure, Table, Unit
from alm.report.panels import against_sweep, axis, lines, panels, swept_number
from alm.report.reader import Charts, Kind, Reader

_EACH_PAYMENT = Unit("money per payment")
_AT_ISSUE = Unit("money per policy, at issue")
_IN_FORCE = Unit("money per policy in force")
_OF_FUND = Unit("% of the policy's fund", percent=True)

PREMIUMS = Table(
    "premiums",
    "The price",
    (
        Figure(
            "premium",
            "Fair premium",
            _EACH_PAYMENT,
            "The level premium at which the insurer breaks even, with trading costs.",
        ),
        Figure("guarantee_value", "Guarantee value", _AT_ISSUE, "The present value of the puts."),
        Figure(
            "guarantee_charge",
            "Guarantee charge",
            _EACH_PAYMENT,
            "The level charge with each premium that pays for the puts.",
        ),
        Figure(
            "premium_before_costs",
            "Premium before costs",
            _EACH_PAYMENT,
            "The level premium that pays for all benefits, with no trading costs.",
        ),
        Figure(
            "call_value",
            "Call value",
            _AT_ISSUE,
            "The present value of the benefits above the guaranteed amounts.",
        ),
        Figure("floor_value", "Floor value", _AT_ISSUE, "The present value of those amounts."),
        Figure("fund_value", "Fund value", _AT_ISSUE, "The present value of the fund paid out."),
        Figure("benefit_value", "Benefit value", _AT_ISSUE, "The present value of all benefits."),
        Figure(
            "annuity",
            "Annuity",
            Unit("times one payment"),
            "The present value of 1 at each premium date, while in force.",
        ),
        Figure("delta", "Delta", _OF_FUND, "What the riskless strategy holds at issue."),
    ),
    main=("premium", "guarantee_value", "guarantee_charge", "call_value", "delta"),
)
POSITIONS = Table(
    "positions",
    "The riskless strategy, for each policy in force",
    (
        Figure("time", "Time", YEARS, "The time since issue.", labels_row=True),
        Figure(
            "growth",
            "Growth",
            Unit("% a year", percent=True, exact=True),
            "The steady return that leads to this fund.",
            labels_row=True,
        ),
        Figure("fund", "Fund", _IN_FORCE, "The policy's fund, after any payment then due."),
        Figure("put", "Put", _IN_FORCE, "The value of the guarantee."),
        Figure("delta", "Delta", _OF_FUND, "The slope of the benefits' value in the fund."),
        Figure("holding", "Holding", _IN_FORCE, "The amount of the fund to hold."),
        Figure("net_lending", "Net lending", _IN_FORCE, "The amount to lend at the riskless rate."),
    ),
)


def sentences(reader: Reader) -> Iterator[str]:
    """The premium, and the value of the guarantee."""
    if rows := reader.rows("premiums"):
        yield f"The fair premium, for each payment, {reader.span(rows, 'premium')}."
        value = reader.span(rows, "guarantee_value")
        yield f"The present value of the guarantee, for each policy, {value}."


def charts(reader: Reader) -> Charts:
    """The price along a sweep, and the riskless strategy through time."""
    if (key := swept_number(reader)) and len(reader.solved("premiums")):
        title = "The price of the guarantee"
        yield "price", against_sweep(reader, "premiums", key, "guarantee_value", title)
    for ending, place, remark, rows in panels(reader, "positions"):
        by = "growth" if "growth" in rows and rows["growth"].notna().all() else "fund"
        groups, more = lines(reader, rows, [by], "positions")
        for column in ("delta", "net_lending"):
            axes = (
                drawing.Axis("Years since issue"),
                axis(reader.glossary.figure(column, "positions")),
            )
            chart = drawing.chart("The riskless strategy", *axes, place, remark, more)
            yield f"{column}{ending}", drawing.add_lines(chart, groups, "time", column)


KIND = Kind((PREMIUMS, POSITIONS), sentences, charts, leading=("premium", "guarantee_value"))
