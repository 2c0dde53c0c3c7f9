"""kind = "pricing"."""

from collections.abc import Iterator, Sequence

from alm.report import drawing
from alm.report.figures import COUNT, MONEY, YEARS, Figure, Table, Unit
from alm.report.panels import against_sweep, axis, first_rows, lines, panels, places, swept_number
from alm.report.reader import Charts, Kind, Reader, Tables
from alm.report.words import missing
from alm.studies.record import Record

_EACH_PAYMENT = Unit("money per payment")
TODAY = Unit("money {whose}, {when}")
_A_POINT = Unit("money {whose}, for one point")
FEE = Unit("% of the fund a year", percent=True, places=3)
_IN_FORCE = Unit("money per policy in force")
_OF_FUND = Unit("% of the policy's fund", percent=True)

_MOST_POINTS = 20
_RESET = [
    "premium",
    "guarantee_charge",
    "premium_before_costs",
    "annuity",
    "call_value",
    "floor_value",
]
"""The figures that matter little where a fee pays for the guarantee."""

_KINDS = {
    "fee_value": "Fees",
    "death_value": "Claims on death",
    "maturity_value": "Claims at maturity",
    "withdrawal_value": "Claims for withdrawals",
    "expense_value": "Expenses",
}
GUARANTEE_FEE = Figure("guarantee_fee", "Fee charged", FEE, "The guarantee fee that is paid.")
POINT_LABELS = (
    Figure(
        "point", "Point", COUNT, "The model point's place in the book, from 1.", labels_row=True
    ),
    Figure("count", "Policies", COUNT, "Its number of policies. Its amounts are for all of them."),
    Figure("funds", "Funds", MONEY, "Their funds, before any premium that is due today."),
    Figure("guarantees", "Guaranteed", MONEY, "Their guaranteed amounts, or bases, likewise."),
)
PREMIUMS = Table(
    "premiums",
    "The price",
    (
        Figure(
            "fair_fee",
            "Fair fee",
            FEE,
            "The guarantee fee at which the net value is zero. For a book, if every point paid it.",
        ),
        GUARANTEE_FEE,
        Figure("fee_value", "Fee value", TODAY, "The present value of the fees charged."),
        Figure("net_value", "Net value", TODAY, "That of the fees, less claims and expenses."),
        Figure(
            "premium",
            "{premium}",
            _EACH_PAYMENT,
            "The level premium at which the insurer breaks even, with trading costs. With a "
            "guarantee fee, it is just the investment.",
        ),
        Figure(
            "guarantee_value",
            "Guarantee value",
            TODAY,
            "The present value of the claims, which the insurer adds to the fund: the puts.",
        ),
        Figure("death_value", "Of which on death", TODAY, "That of the claims on death."),
        Figure("maturity_value", "Of which at maturity", TODAY, "That of those at maturity."),
        Figure(
            "withdrawal_value",
            "Of which withdrawals",
            TODAY,
            "That of the withdrawals that the fund cannot pay.",
        ),
        Figure("expense_value", "Expense value", TODAY, "The present value of the expenses."),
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
            "The level premium that pays for all benefits and expenses, with no trading costs.",
        ),
        Figure(
            "call_value",
            "Call value",
            TODAY,
            "The present value of the benefits above the guaranteed amounts.",
        ),
        Figure("floor_value", "Floor value", TODAY, "The present value of those amounts."),
        Figure("fund_value", "Fund value", TODAY, "The present value of the fund paid out."),
        Figure("benefit_value", "Benefit value", TODAY, "The present value of all benefits."),
        Figure(
            "annuity",
            "Annuity",
            Unit("times one payment"),
            "The present value of 1 at each premium date, while in force.",
        ),
        Figure(
            "delta",
            "Delta",
            _OF_FUND,
            "What the riskless strategy holds today. With a guarantee fee it hedges only claims and "
            "expenses less fees, and is mostly short.",
        ),
        Figure("holding", "Holding", TODAY, "The same as an amount."),
        Figure(
            "vega",
            "Vega",
            _A_POINT,
            "The rise in the value of claims and expenses less fees, for a point more of volatility.",
        ),
        Figure("rho", "Rho", _A_POINT, "The same for a point more of every continuous rate."),
    ),
    main=(
        *("premium", "fair_fee", "fee_value", "guarantee_value", "net_value", "guarantee_charge"),
        *("call_value", "delta", "vega", "rho"),
    ),
    main_errors=("fair_fee", "guarantee_value"),
)
POINTS = Table(
    "points",
    f"By model point. Of more than {_MOST_POINTS}, those with the dearest guarantees are shown",
    (*POINT_LABELS, *(figure for figure in PREMIUMS.figures if figure.column not in _RESET[:4])),
    main=("funds", "guarantee_fee", "fair_fee", "guarantee_value", "net_value", "delta"),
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
        Figure("delta", "Delta", _OF_FUND, "The holding, as a share of the fund."),
        Figure("holding", "Holding", _IN_FORCE, "The amount of the fund to hold."),
        Figure("net_lending", "Net lending", _IN_FORCE, "The amount to lend at the riskless rate."),
    ),
)


def words(record: Record | None) -> dict[str, str]:
    """Amounts are for each policy sold, or for the whole book."""
    if record is None:
        return {"whose": "per policy or for the book", "when": "today", "premium": "Premium"}
    for_fee = "premiums" in record and "net_value" in record["premiums"]
    book = "book" in record.study or any(name in record for name in ("points", "netting"))
    return {
        "whose": "for the book" if book else "per policy",
        "when": "today" if book else "at issue",
        "premium": "Premium" if for_fee else "Fair premium",
    }


def largest_points(tables: Tables, labels: Sequence[str], column: str) -> Tables:
    """The tables, with only each case's largest model points."""
    if (points := tables.get("points")) is not None:
        sizes = (
            points[column].groupby([points[key] for key in labels]) if labels else points[column]
        )
        tables["points"] = points[sizes.rank(method="first", ascending=False) <= _MOST_POINTS]
    return tables


def arrange(tables: Tables, labels: Sequence[str]) -> Tables:
    """Where a fee pays for the guarantee, the figures for a premium that breaks even are left out."""
    for name in (x for x in ("premiums", "points") if x in tables and "net_value" in tables[x]):
        table = tables[name]
        if table["net_value"].notna().equals(table["guarantee_value"].notna()):
            unwanted = [*_RESET, *(f"{column}_se" for column in _RESET)]
            tables[name] = table.drop(columns=unwanted, errors="ignore")
    return largest_points(tables, labels, "guarantee_value")


def sentences(reader: Reader) -> Iterator[str]:
    """The fair fee or premium, and the value of the guarantee."""
    rows, whose = reader.rows("premiums"), reader.glossary.words["whose"]
    whose = whose.replace("per policy", "for each policy")
    charged = [row for row in rows if not missing(row.get("net_value"))]
    fair = [row for row in charged if not missing(row.get("fair_fee"))]
    if charged and "fair_fee" in charged[0]:
        book = ", if every model point paid it" if whose == "for the book" else ""
        if fair:
            only = reader.at(fair[0]) if len(fair) == 1 < len(charged) else ""
            span = reader.span(fair, "fair_fee")
            yield f"The fair fee, as a share of the fund each year{book}, {span}{only}."
        if hopeless := [row for row in charged if missing(row["fair_fee"])]:
            more = f", nor at {len(hopeless) - 1} more points" if len(hopeless) > 1 else ""
            yield f"No fee is enough to break even{reader.at(hopeless[0])}{more}."
    elif rows and not charged and "premium" in rows[0]:
        yield f"The fair premium, for each payment, {reader.span(rows, 'premium')}."
    if rows:
        yield f"The present value of the guarantee, {whose}, {reader.span(rows, 'guarantee_value')}."
    if any(abs(row["net_value"]) > 1e-6 * row["fee_value"] for row in charged):
        yield (
            "At the fee charged, the value of the fees less claims and expenses "
            f"{reader.span(charged, 'net_value')}."
        )


def charts(reader: Reader) -> Charts:
    """The price along a sweep, what the fees pay for, and the riskless strategy through time."""
    table = reader.solved("premiums")
    if (key := swept_number(reader)) and len(table):
        if "fair_fee" in table and not key.endswith("guarantee_fee"):
            yield "fair_fee", against_sweep(reader, "premiums", key, "fair_fee", "The fair fee")
        title = "The price of the guarantee"
        yield "price", against_sweep(reader, "premiums", key, "guarantee_value", title)
    elif "death_value" in table:
        rows, remark = first_rows(table)
        figures = [reader.glossary.figure(x) for x in _KINDS if x in rows and rows[x].any()]
        amounts = drawing.Axis(f"Present value ({reader.glossary.figure('fee_value').unit.words})")
        chart = drawing.chart("Fees, claims and expenses", amounts, drawing.NO_AXIS, remark)
        series = {_KINDS[x.column]: rows[x.column].tolist() for x in figures}
        yield "values", drawing.add_bars(chart, places(reader, rows), series)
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


KIND = Kind(
    (PREMIUMS, POSITIONS, POINTS),
    sentences,
    charts,
    leading=("fair_fee", "net_value", "premium", "guarantee_value"),
    words=words,
    arrange=arrange,
)
