"""The charts of a with-profits study."""

import math
from collections.abc import Iterator

import pandas as pd

from alm.report import drawing
from alm.report.kinds.with_profits import book_value, solvency
from alm.report.kinds.with_profits.tables import WEIGHT
from alm.report.panels import (
    Panel,
    against_sweep,
    along_sweep,
    axis,
    first_rows,
    panels,
    places,
    swept_number,
    weights,
)
from alm.report.plotly_data import Chart
from alm.report.reader import Charts, Reader
from alm.report.words import lowered, number

_WEIGHT = drawing.Axis(f"Weight ({WEIGHT.words})", percent=True)
_YEAR = drawing.Axis("Year")
_AT_BOOK_VALUE = {
    "shareholder_value": "The value to shareholders",
    "solvency_ratio": "The solvency ratio",
}


def charts(reader: Reader) -> Charts:
    """Every chart that the study has the tables for."""
    if not len(table := reader.solved("optimum")):
        return
    yield from solvency.charts(reader)
    yield from book_value.charts(reader)
    if (key := swept_number(reader)) and "ce_annual" not in table:
        for column, title in _AT_BOOK_VALUE.items():
            if column in reader.solved("balance_sheet"):
                yield column, against_sweep(reader, "balance_sheet", key, column, title)
    elif key:
        yield from _along_sweep(reader, key)
    else:
        rows, remark = first_rows(table)
        chart = drawing.chart("Asset mix", _WEIGHT, drawing.NO_AXIS, remark)
        layers = weights(reader, rows, "optimum", "mixes")
        yield "allocation", drawing.add_stacked_rows(chart, places(reader, rows), layers)
    yield from _balance_sheet(reader, key)
    yield from _accounts(reader, key)
    yield from _limits(reader)
    yield from _weight_spread(reader)


def _along_sweep(reader: Reader, key: str) -> Charts:
    title = "What shareholders earn above cash"
    yield "return", against_sweep(reader, "optimum", key, "ce_annual", title)
    yield (
        "cost",
        against_sweep(reader, "optimum", key, "guarantee_cost", "What the guarantee costs"),
    )
    swept, cost, earned = map(reader.glossary.figure, (key, "guarantee_cost", "ce_annual"))
    groups, remark = along_sweep(reader, "optimum", key)
    each = f"A point for each {lowered(swept.heading)}"
    chart = drawing.chart("Excess return against cost", axis(cost), axis(earned), each, remark)
    yield "frontier", drawing.add_lines(chart, groups, "guarantee_cost", "ce_annual")
    for ending, place, remark, rows in panels(reader, "optimum", along=key):
        rows = rows.sort_values(key, kind="stable")
        values = [number(value, swept.unit.percent) for value in rows[key].tolist()]
        chart = drawing.chart("Asset mix", axis(swept), _WEIGHT, place, remark)
        yield (
            f"allocation{ending}",
            drawing.add_stack(chart, values, weights(reader, rows, "optimum", "mixes")),
        )


def _mid_sweep(reader: Reader, name: str, key: str | None) -> Iterator[Panel]:
    """A table's panels. Along a swept key, only the middle point gets one."""
    for panel in panels(reader, name, along=None if key in reader.focus else key):
        if key and key not in reader.focus:
            values = sorted(set(panel.rows[key]))
            rows = panel.rows[panel.rows[key] == values[(len(values) - 1) // 2]]
            place = f"{places(reader, rows.head(1))[0]}: the middle of the sweep"
            panel = panel._replace(rows=rows, place=place)
        yield panel


def _accounts(reader: Reader, key: str | None) -> Charts:
    if not (drawn := list(_mid_sweep(reader, "accounts", key))):
        return
    # All cases share one scale. What matters is the distance from 100%, so that is always in view.
    every = pd.concat(panel.rows for panel in drawn).query("account == 'solvency'")
    low, high = min(every["q05"].min(), 1.0), max(every["q95"].max(), 1.0)
    for ending, place, remark, rows in drawn:
        if (rows["account"] == "book_yield").any():
            yield from book_value.fans(rows, ending, place, remark)
            continue
        fan = rows[rows["account"] == "solvency"]
        yield f"solvency{ending}", _solvency(fan, low, high, place, remark)
        if len(fan := rows[rows["account"] == "growth_share"]):
            share = drawing.Axis(f"In the growth portfolio ({WEIGHT.words})", percent=True)
            chart = drawing.chart("The dynamic strategy", _YEAR, share, place, remark)
            yield f"growth_share{ending}", drawing.add_fan(chart, fan).update_yaxes(range=[0, 1])


def _solvency(fan: pd.DataFrame, low: float, high: float, *subtitles: str) -> Chart:
    by_ratio = low > 0 and high > 3 * low
    unit = "% of the liability, log scale" if by_ratio else "% of the liability"
    chart = drawing.chart("Solvency", _YEAR, drawing.Axis(f"Assets ({unit})", True), *subtitles)
    drawing.add_fan(chart, fan)
    line = {"color": drawing.COLOURS[5], "dash": "dash", "width": 1}
    years = [0, int(fan["year"].max())]
    chart.add_scatter(x=years, y=[1, 1], mode="lines", line=line, name="100%")
    if by_ratio:
        drawing.by_ratio(chart, low, high)
        low, high = math.log10(low), math.log10(high)
    margin = (high - low) / 20
    return chart.update_yaxes(range=[low - margin, high + margin])


def _balance_sheet(reader: Reader, key: str | None) -> Charts:
    if not len(table := reader.solved("balance_sheet")):
        return
    rows, remark = first_rows(table)
    money = drawing.Axis("Value (money today)")
    chart = drawing.chart("The balance sheet: who owns the assets", money, drawing.NO_AXIS, remark)
    parts = map(
        reader.glossary.figure,
        ("guaranteed_benefits", "discretionary_benefits", "shareholder_value"),
    )
    drawing.add_stacked_rows(
        chart, places(reader, rows), {x.heading: rows[x.column].tolist() for x in parts}
    )
    mark = {"symbol": "line-ns", "size": 22, "line": {"width": 2, "color": drawing.INK}}
    order = list(range(len(rows)))
    chart.add_scatter(
        x=rows["assets"].tolist(), y=order, mode="markers", marker=mark, name="Assets"
    )
    yield "balance_sheet", chart.update_layout(barmode="relative", xaxis={"range": None})
    for ending, place, remark, rows in _mid_sweep(reader, "run_off", key):
        outgo = drawing.Axis("Net outgo in the year (money today)")
        chart = drawing.chart("The run-off", _YEAR, outgo, place, remark)
        years, guaranteed = rows["year"].tolist(), rows["guaranteed_outgo"].tolist()
        chart.add_bar(x=years, y=rows["outgo"].tolist(), name="Best estimate")
        dot = {"color": drawing.COLOURS[1], "line": {"width": 1, "color": drawing.INK}}
        chart.add_scatter(
            x=years, y=guaranteed, mode="markers", marker=dot, name="With no more bonus"
        )
        yield f"run_off{ending}", chart


def _limits(reader: Reader) -> Charts:
    table = reader.solved("limits")
    if len(table) and table["binding"].any():
        rows, remark = first_rows(table[table["binding"]])
        gained = drawing.Axis("Excess return gained by easing it by 0.01 (% a year)", percent=True)
        chart = drawing.chart("What the binding limits cost", gained, drawing.NO_AXIS, remark)
        series = {"": (rows["shadow_price"].abs() / 100).tolist()}
        drawing.add_bars(chart, places(reader, rows, "limit"), series)
        yield "shadow_prices", chart.update_xaxes(tickformat=".3~%")


def _weight_spread(reader: Reader) -> Charts:
    for ending, place, remark, rows in panels(reader, "weight_spread"):
        title = "How much the weights owe to chance"
        chart = drawing.chart(title, _WEIGHT, drawing.NO_AXIS, place, remark)
        order, mean = list(range(len(rows))), rows["weight_mean"]
        reach = {
            "array": (rows["weight_max"] - mean).tolist(),
            "arrayminus": (mean - rows["weight_min"]).tolist(),
        }
        name = "Replications: mean and range"
        chart.add_scatter(x=mean.tolist(), y=order, error_x=reach, mode="markers", name=name)
        chosen = rows["weight"].tolist()
        chart.add_scatter(x=chosen, y=order, mode="markers", marker={"size": 11}, name="Chosen")
        yield f"weight_spread{ending}", drawing.by_row(chart, rows["asset"].tolist())
