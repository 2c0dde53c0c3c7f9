"""The charts of a hedging study."""

from typing import Any

from alm.report import drawing
from alm.report.figures import FORESEEN, FORESIGHT
from alm.report.kinds import mix, pricing
from alm.report.kinds.hedging import comparisons
from alm.report.kinds.hedging.present_values import moments, shown
from alm.report.panels import lines, panels
from alm.report.reader import Charts, Reader

_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star", "triangle-down")


def charts(reader: Reader) -> Charts:
    """Every chart that the study has the tables for."""
    yield from pricing.charts(reader)
    yield from _frontiers(reader)
    yield from _optimal_frontiers(reader)
    yield from comparisons.charts(reader)
    yield from _distributions(reader)
    yield from mix.weight_charts(reader)
    yield from _netting(reader)


def _distributions(reader: Reader) -> Charts:
    profit = drawing.Axis(f"Profit ({reader.glossary.figure('low').unit.words})")
    for ending, place, remark, rows in panels(reader, "distribution", only_held=True):
        # The end bins hold the outliers too, and an empty bin has no place on a log scale.
        rows = rows[rows["low"].between(rows["low"].min(), rows["low"].max(), inclusive="neither")]
        shares = rows["share"].where(rows["share"] > 0)
        rows = rows.assign(middle=(rows["low"] + rows["high"]) / 2, share=shares)
        groups, more = lines(reader, rows, ["strategy"])
        upright = drawing.Axis("Paths in each of 80 bins (%, log scale)", percent=True)
        chart = drawing.chart("Distribution of profit", profit, upright, place, remark, more)
        drawing.add_lines(chart, groups, "middle", "share", mode="lines")
        if shares.notna().any():
            drawing.by_ratio(chart, shares.min(), shares.max())
        yield f"distribution{ending}", chart


def _frontiers(reader: Reader) -> Charts:
    """Each strategy, and the best mixes of them. A legend names the points, since labels collide."""
    mean, sd = moments(reader)
    for ending, place, remark, rows in panels(reader, "strategies", only_held=True):
        if rows[sd].isna().all():  # one path
            continue
        chart = mix.frontier(reader, (mean, sd), place, remark)
        for position, (name, row) in enumerate(rows.groupby("strategy", sort=False)):
            colour = drawing.COLOURS[position % len(drawing.COLOURS)]
            marker = {"size": 10, "color": colour, "symbol": _SYMBOLS[position % len(_SYMBOLS)]}
            drawing.add_lines(chart, {name: row}, sd, mean, mode="markers", marker=marker)
        for table, name, prefix, dash in (
            ("mix", "Best mixes", "", "solid"),
            ("comparison", "Baseline's mixes", "baseline_", "dot"),
        ):
            best, x, y = reader.of_case(table, rows), prefix + sd, prefix + mean
            marked = [FORESIGHT.column] if FORESIGHT.column in best else []
            for mark, part in lines(reader, best, marked)[0].items() if len(best) else ():
                colour = drawing.GREY if mark == FORESEEN else drawing.INK
                style: dict[str, Any] = {
                    "line": {"color": colour, "dash": dash},
                    "marker": {"size": 4},
                }
                named = {f"{name}, {mark}" if mark else name: part.sort_values(y, kind="stable")}
                drawing.add_lines(chart, named, x, y, **style)
        yield f"strategy_frontier{ending}", chart


def _optimal_frontiers(reader: Reader) -> Charts:
    """The optimal hedge beside the best mixes of the rules, by the sd and by the tail."""
    (mean, sd), tail = moments(reader), shown(reader, "tail_mean05")
    unit = reader.glossary.figure(mean).unit.words
    for ending, place, remark, rows in panels(reader, "frontier"):
        lines_of = {"Optimal hedge": (rows, ""), "Best mixes of the other rules": (rows, "rules_")}
        lines_of["Baseline's mixes"] = reader.of_case("comparison", rows), "baseline_"
        views = {
            "optimal_frontier": (sd, "How much any hedge could gain", "SD of profit"),
            "optimal_tail": (tail, "The same hedges, by their tails", "Mean of worst 5%"),
        }
        for market in (x for x in ("wrong_volatility", "wrong_drift") if f"{x}_{tail}" in rows):
            title = f"Their tails with {reader.glossary.words[market]}"
            views[f"optimal_{market}"] = f"{market}_{tail}", title, "Mean of worst 5%"
        for name, (column, title, risk) in views.items():
            axes = (
                drawing.Axis(f"{risk} ({unit})"),
                drawing.Axis(f"Mean profit as simulated ({unit})"),
            )
            chart = drawing.chart(title, *axes, place, remark)
            for legend, (part, prefix) in lines_of.items():
                if prefix + mean in part:
                    ordered = {legend: part.sort_values(prefix + mean, kind="stable")}
                    drawing.add_lines(chart, ordered, prefix + column, prefix + mean)
            yield name + ending, chart


def _netting(reader: Reader) -> Charts:
    costs = drawing.Axis(f"Mean trading costs ({reader.glossary.figure('costs_apart').unit.words})")
    for ending, place, remark, rows in panels(reader, "netting"):
        chart = drawing.chart("What netting saves", costs, drawing.NO_AXIS, place, remark)
        series = {
            "Each model point apart": rows["costs_apart"].tolist(),
            "As one book": rows["costs_netted"].tolist(),
        }
        yield f"netting{ending}", drawing.add_bars(chart, rows["strategy"].tolist(), series)
