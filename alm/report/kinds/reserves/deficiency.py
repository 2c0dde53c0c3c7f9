"""A deficiency reserve, unhedged and hedged."""

from collections.abc import Iterator, Sequence

from alm.report import drawing
from alm.report.figures import CHANCE, LEVEL, YEARS, Figure, Row, Table
from alm.report.kinds import pricing
from alm.report.kinds.hedging import comparisons
from alm.report.kinds.hedging.comparisons import STRATEGY, in_wrong_markets
from alm.report.kinds.hedging.present_values import PRESENT_VALUE, PRESENT_VALUE_SD
from alm.report.kinds.hedging.tables import TRADING_COSTS
from alm.report.kinds.pricing import GUARANTEE_FEE, POINT_LABELS, TODAY
from alm.report.panels import against_sweep, panels, swept_number
from alm.report.reader import Charts, Reader, Tables
from alm.report.words import missing, number
from alm.studies.record import Record

_MOST_FANS = 4
_LEVELS = ("reserve_level", "capital_level")

DEFICIENCY = Table(
    "deficiency",
    "The reserve and capital, by strategy",
    (
        STRATEGY,
        Figure(
            "reserve",
            "Reserve (CTE {reserve_level})",
            TODAY,
            "The CTE of the greatest present value of accumulated deficiency. Policies' funds count "
            "as assets, and the reserve is on top of them.",
        ),
        Figure(
            "capital",
            "Capital",
            TODAY,
            "The total required, less the reserve. The US capital charge is a quarter of this, before tax.",
        ),
        Figure(
            "total_required",
            "Total (CTE {capital_level})",
            TODAY,
            "The CTE of the same at the level for capital.",
        ),
        Figure(
            "deficiency_chance",
            "Chance of a deficiency",
            CHANCE,
            "How often the assets, starting from policies' funds alone, run out at some year's end.",
        ),
        Figure(
            "liquidity_need",
            "Need for liquidity (CTE {reserve_level})",
            TODAY,
            "The reserve's measure without policies' funds: the cash to meet claims and a hedge's "
            "losses as they fall.",
        ),
        Figure(
            "liquidity_need_total",
            "Need for liquidity (CTE {capital_level})",
            TODAY,
            "The same at the level for capital.",
        ),
        PRESENT_VALUE,
        PRESENT_VALUE_SD,
        TRADING_COSTS,
        Figure("reserve_saving", "Reserve saved", TODAY, "The unhedged reserve, less this one."),
        Figure("capital_saving", "Capital saved", TODAY, "The unhedged capital, less this."),
        Figure(
            "hedge_cost",
            "Cost of hedge",
            TODAY,
            "The fall in the mean present value of profit: trading costs, and the risk premium given up.",
        ),
        Figure("reserve_level", "Reserve level", LEVEL, "The level of the reserve's CTE."),
        Figure("capital_level", "Capital level", LEVEL, "The level of the total's CTE."),
        GUARANTEE_FEE,
    ),
    main=(
        "reserve",
        "capital",
        "liquidity_need",
        "present_value",
        "reserve_saving",
        "capital_saving",
        "hedge_cost",
    ),
    main_errors=("reserve", "capital", "reserve_saving", "capital_saving", "hedge_cost"),
)
POINTS = Table(
    "points",
    "Unhedged, by model point. Of more than 20, those with the largest shares are shown",
    (
        *POINT_LABELS,
        GUARANTEE_FEE,
        Figure("reserve_alone", "Reserve alone", TODAY, "Its reserve, if it were the whole book."),
        Figure(
            "reserve_share",
            "Share of reserve",
            TODAY,
            "Its own deficiency on the paths and dates that set the book's reserve. These add up to it.",
        ),
        PRESENT_VALUE,
    ),
    main=("funds", "guarantees", "reserve_alone", "reserve_share", "present_value"),
)
SURPLUS = Table(
    "surplus",
    "The accumulated surplus beside policies' funds, on the first 10,240 paths",
    (
        STRATEGY,
        Figure("year", "Year", YEARS, "The time from today.", labels_row=True),
        Figure("mean", "Mean surplus", TODAY, "The mean present value of the surplus so far."),
        Figure(
            "q<level>",
            "<level>% point",
            TODAY,
            "The present value of the surplus so far that <level>% of paths fall below.",
        ),
    ),
    bulky=True,
)
WRONG_MODEL = Table(
    "wrong_model",
    "The same, if the volatility or the drift is wrong",
    (STRATEGY, *in_wrong_markets(*DEFICIENCY.figures[1:3], PRESENT_VALUE)),
    main=tuple(figure.column for figure in in_wrong_markets(*DEFICIENCY.figures[1:3])),
)
TABLES = (DEFICIENCY, WRONG_MODEL, POINTS, SURPLUS)


def words(record: Record | None) -> dict[str, str]:
    """Whose amounts they are, and the levels of the CTEs."""
    found = pricing.words(record) | comparisons.words(record)
    if record is None:
        return found | {key: f"at `{key}`" for key in _LEVELS} | {"held": found["whose"]}
    table = record.get("deficiency", {})
    for key in _LEVELS:
        levels = sorted(set(table[key].dropna())) if key in table else []
        found[key] = " or ".join(f"{100 * level:g}" for level in levels)
    return found | {"held": found["whose"] if len(table) else "per policy in force"}


def arrange(tables: Tables, labels: Sequence[str]) -> Tables:
    """The headings have the levels, unless they vary. Only the largest model points are shown."""
    if (table := tables.get("deficiency")) is not None:
        same = [key for key in _LEVELS if key in table and table[key].nunique() == 1]
        tables["deficiency"] = table.drop(columns=same)
    return pricing.largest_points(tables, labels, "reserve_share")


def sentences(reader: Reader) -> Iterator[str]:
    """The unhedged reserve and capital, and what each hedge saves against what it costs."""
    if not (rows := reader.first_point("deficiency")):
        return
    unhedged, whose = rows[0], reader.glossary.words["whose"]
    reserve, capital, profit = (
        reader.show(column, unhedged[column]) for column in ("reserve", "capital", "present_value")
    )
    fee = unhedged.get("guarantee_fee")
    charged = "" if missing(fee) else f", at a fee of {number(fee, True, 2)} a year"
    yield (
        f"Unhedged{reader.at(unhedged)}{charged}, the reserve {whose} is {reserve}, and capital is "
        f"{capital} more. The mean profit is worth {profit} today."
    )
    for row in rows[1:]:
        cost = reader.show("hedge_cost", abs(row["hedge_cost"]))
        price = f"It costs {cost} of" if row["hedge_cost"] >= 0 else f"It also adds {cost} to"
        if _is_noise(row, "hedge_cost"):
            price = "It has no clear effect on"
        moves = f"{_moves(reader, row, 'reserve')}, and {_moves(reader, row, 'capital')}"
        yield f"Hedging by “{row['strategy']}” {moves}. {price} that profit."
    if len(rows) > 1 and not missing(unhedged.get("liquidity_need")):
        most = max(rows[1:], key=lambda row: row["liquidity_need"])
        own, hedged = (reader.show("liquidity_need", x["liquidity_need"]) for x in (unhedged, most))
        yield (
            f"Policies' funds cannot pay a hedge's losses: the need for liquidity is {hedged} under "
            f"“{most['strategy']}”, and {own} unhedged."
        )
    if reader.swept:
        alike = [x for x in reader.rows("deficiency") if x["strategy"] == unhedged["strategy"]]
        yield f"Over the sweep, the unhedged reserve {reader.span(alike, 'reserve')}."


def _is_noise(row: Row, column: str) -> bool:
    return bool(abs(row[column]) <= 2 * row[f"{column}_se"])


def _moves(reader: Reader, row: Row, column: str) -> str:
    saving = row[f"{column}_saving"]
    name = "the reserve" if column == "reserve" else column
    if _is_noise(row, f"{column}_saving"):
        return f"does not clearly change {name}"
    return f"{'lowers' if saving >= 0 else 'raises'} {name} by {reader.show(column, abs(saving))}"


def charts(reader: Reader) -> Charts:
    """What each strategy needs and earns, and how its surplus builds up."""
    if not len(reader.solved("deficiency")):
        return
    unit = reader.glossary.figure("reserve").unit.words
    if key := swept_number(reader):
        table = reader.solved("deficiency")
        if table["strategy"].nunique() == 1:
            yield "reserve", against_sweep(reader, "deficiency", key, "reserve", "The reserve")
    for ending, place, remark, rows in panels(reader, "deficiency"):
        title, amounts = "What each strategy needs, and earns", drawing.Axis(f"Amount ({unit})")
        chart = drawing.chart(title, amounts, drawing.NO_AXIS, place, remark)
        figures = map(reader.glossary.figure, ("reserve", "capital", "present_value"))
        series = {figure.heading: rows[figure.column].tolist() for figure in figures}
        yield f"deficiency{ending}", drawing.add_bars(chart, rows["strategy"].tolist(), series)
    _, place, _, rows = next(panels(reader, "surplus"))
    reach = 1.05 * min(rows["q05"].min(), 0), 1.05 * max(rows["q95"].max(), 0)
    for position, (name, own) in enumerate([*rows.groupby("strategy", sort=False)][:_MOST_FANS], 1):
        axes = drawing.Axis("Years from today"), drawing.Axis(f"Present value ({unit})")
        chart = drawing.chart(f"Accumulated surplus: {name}", *axes, place)
        yield f"surplus_{position}", drawing.add_fan(chart, own).update_yaxes(range=reach)
