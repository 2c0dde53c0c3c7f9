"""What the report says and draws about Solvency II capital."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from alm.report import drawing
from alm.report.figures import Row
from alm.report.panels import along_sweep, axis, first_rows, panels, places, weights
from alm.report.plotly_data import Chart
from alm.report.reader import Charts, Reader, mix_in_words
from alm.report.words import listed, missing, rounded
from alm.studies.keys import split
from alm.studies.record import Record

LIMIT = "limits.solvency_ratio"

_RISKS = {
    "market": ("interest", "equity", "property", "spread"),
    "life": ("mortality", "longevity", "lapse", "expense", "catastrophe"),
}
_RATIO = drawing.Axis("Solvency ratio (% of the SCR)", percent=True)


def focus(record: Record) -> Row:
    """Along a frontier, the point that the study's own limit names."""
    level = record.study.get("limits", {}).get("solvency_ratio")
    swept = [case["labels"].get(LIMIT) for case in record.cases]
    return {LIMIT: level} if level is not None and level in swept else {}


def key_heading(key: str) -> str | None:
    """Words for the keys whose own names do not serve."""
    match split(key):
        case ("capital", "stresses", name, "fall", asset):
            return f"Fall in {asset} under “{name}”"
        case ("capital", "stresses", name, "rates" | "spreads" | "government_spreads" as what):
            return f"Move in {what.replace('_', ' ')} under “{name}”"
        case ("capital", "equity", "listed" | "other" | "long_term" as which):
            return f"Shock to {which.replace('_', '-')} equity"
        case ("capital", "risk_margin", "cost_of_capital"):
            return "Cost of capital"
    return {"fund.equity_ratio": "Solvency margin", LIMIT: "Solvency limit"}.get(key)


def _is_chosen(reader: Reader) -> bool:
    """Whether the figures are for a mix that the fund does not hold yet."""
    return any(row["status"] == "optimal" for row in reader.rows("optimum"))


def headline(reader: Reader) -> Iterator[str]:
    """The ratio."""
    rows = reader.rows("balance_sheet")
    if not rows or "solvency_ratio" not in rows[0]:
        return
    if len(rows) > 1:
        yield f"The solvency ratio {reader.span(rows, 'solvency_ratio')}."
        return
    (row,), whose = rows, "the base's" if "regime_steps" in reader.tables else "the"
    whose = f"With the best mix, {whose}" if _is_chosen(reader) else whose.capitalize()
    yield (
        f"{whose} solvency ratio is {row['solvency_ratio']:.0%}, with a standard error of "
        f"{100 * row['solvency_ratio_se']:.1f} points: own funds of {rounded(row['own_funds'])} "
        f"against an SCR of {rounded(row['scr'])}."
    )


def sentences(reader: Reader) -> Iterator[str]:
    """Today's mix, what the limit costs, the largest risks, the stresses and the frontier."""
    if len(reader.rows("balance_sheet")) == 1:
        yield from _mixes({row["mix"]: row for row in reader.rows("mixes")})
        yield from _risks(reader)
        if stresses := reader.rows("stresses"):
            stresses.sort(key=lambda row: row["solvency_ratio"])
            parts = [f"{row['solvency_ratio']:.0%} after “{row['stress']}”" for row in stresses[:5]]
            whose = "the best mix's" if _is_chosen(reader) else "the"
            yield f"Under the stresses, {whose} ratio is {listed(parts)}."
    if (
        reader.focus
        and reader.swept == [LIMIT]
        and _is_chosen(reader)
        and len(rows := reader.rows("optimum")) > 1
    ):
        low, high = (pick(rows, key=lambda row: row[LIMIT]) for pick in (min, max))
        yield (
            f"Along the frontier, the excess return is {low['ce_annual']:.2%} at a limit of "
            f"{low[LIMIT]:.0%}, and {high['ce_annual']:.2%} at {high[LIMIT]:.0%}."
        )


def _mixes(mixes: dict[str, Row]) -> Iterator[str]:
    if today := mixes.get("today"):
        text = f"Today's mix is {mix_in_words(today)}. Its ratio is {today['solvency_ratio']:.0%}"
        if not missing(gap := today.get("return_change", math.nan)):
            way = "higher" if gap > 0 else "lower"
            text += f", and its excess return is {100 * abs(gap):.2f} points a year {way}"
        yield f"{text}."
        which = "best" if "best" in mixes else "given"
        values = [rounded(mix["shareholder_value"]) for mix in (today, mixes[which])]
        text = f"Today's mix is worth {values[0]} to shareholders, and the {which} mix {values[1]}."
        if not missing(lowest := today.get("lowest_stressed_ratio")):
            text += f" With today's mix, the lowest ratio under the stresses is {lowest:.0%}."
        yield text
    if free := mixes.get("without the solvency limit"):
        cost = f"costs {100 * free['return_change']:.2f} points a year of"
        if free["return_change"] < 2 * free["return_change_se"]:
            cost = "has no clear cost in"
        yield (
            f"The solvency limit {cost} excess return. "
            f"Without it, the best mix would have a ratio of {free['solvency_ratio']:.0%}."
        )


def _risks(reader: Reader) -> Iterator[str]:
    rows = [x for x in reader.rows("capital") if any(x["risk"] in each for each in _RISKS.values())]
    rows.sort(key=lambda row: -row["net"])
    if parts := [f"{x['risk']} ({rounded(x['net'])})" for x in rows[:3] if x["net"] > 1e-9]:
        yield f"The largest risks, net of cuts in bonuses, are {listed(parts)}."


def step_sentences(reader: Reader) -> Iterator[str]:
    """Each change of regime, step by step."""
    for panel in panels(reader, "regime_steps"):
        base, *steps, last = panel.rows.to_dict("records")
        kind = "best " if _is_chosen(reader) else ""
        parts = [f"{100 * row['ratio_change']:+z.1f} from the {row['step']}" for row in steps]
        yield (
            f"With the base's {kind}mix, “{panel.place}” moves the solvency ratio from "
            f"{base['solvency_ratio']:.0%} to {steps[-1]['solvency_ratio']:.0%}. In points, and in "
            f"this order, that is {listed(parts)}."
        )
        if abs(last["ratio_change"]) > 1e-9:
            yield (
                f"Re-optimising then takes the ratio to {last['solvency_ratio']:.0%}, and the excess "
                f"return from {steps[-1]['ce_annual']:.2%} to {last['ce_annual']:.2%}."
            )
        after = reader.of_case("mixes", panel.rows).to_dict("records")
        today = [
            x["solvency_ratio"] for x in (*reader.rows("mixes"), *after) if x["mix"] == "today"
        ]
        if len(today) == 2:
            yield f"With today's mix, it moves the ratio from {today[0]:.0%} to {today[1]:.0%}."


def _waterfall(chart: Chart, steps: Sequence[tuple[str, float, bool]], good: int) -> Chart:
    """Level bars. Each step is a name, an amount, and whether that is a total. Green has the sign `good`."""
    starts, running = [], 0.0
    for _, amount, is_total in steps:
        starts.append(0.0 if is_total else running)
        running = starts[-1] + amount
    names, amounts, totals = zip(*steps, strict=True)
    colours = [
        drawing.COLOURS[0 if x else 2 if good * y > 0 else 1]
        for x, y in zip(totals, amounts, strict=True)
    ]
    chart.add_bar(
        y=list(range(len(steps))),
        x=amounts,
        base=starts,
        orientation="h",
        marker={"color": colours},
    )
    return drawing.by_row(chart, names)


def charts(reader: Reader) -> Charts:
    """The waterfalls, the stresses, the frontier, and the mixes side by side."""
    for ending, place, remark, rows in panels(reader, "regime_steps"):
        base, *middle, last = rows.to_dict("records")
        steps = [(row["step"], row["ratio_change"], False) for row in middle]
        steps = [("base", base["solvency_ratio"], True), *steps]
        steps += [("with the old mix", middle[-1]["solvency_ratio"], True)]
        steps += [
            (last["step"], last["ratio_change"], False),
            ("new mix", last["solvency_ratio"], True),
        ]
        chart = drawing.chart(
            "From one regime to the other", _RATIO, drawing.NO_AXIS, place, remark
        )
        yield f"regime_steps{ending}", _waterfall(chart, steps, good=1)
    for ending, place, remark, rows in panels(reader, "capital"):
        money = drawing.Axis("Capital (money today)")
        chart = drawing.chart("From the risks to the SCR", money, drawing.NO_AXIS, place, remark)
        yield (
            f"capital{ending}",
            _waterfall(
                chart, _capital_steps(dict(zip(rows["risk"], rows["gross"], strict=True))), good=-1
            ),
        )
    yield from _stresses(reader)
    if LIMIT in reader.swept and "ce_annual" in reader.solved("optimum"):
        groups, remark = along_sweep(reader, "optimum", LIMIT)
        earned, bars = axis(reader.glossary.figure("ce_annual")), "Bars are 95% intervals"
        chart = drawing.chart("The frontier: return against solvency", _RATIO, earned, bars, remark)
        drawing.add_lines(chart, groups, "solvency_ratio", "ce_annual", "ce_annual_se")
        if today := [row for row in reader.rows("mixes") if row["mix"] == "today"][:1]:
            mark = {"size": 11, "symbol": "diamond", "color": drawing.INK}
            x, y = ([today[0][column]] for column in ("solvency_ratio", "ce_annual"))
            chart.add_scatter(x=x, y=y, mode="markers", marker=mark, name="Today's mix")
        yield "solvency_frontier", chart
    if len(table := reader.solved("mixes")):
        rows, remark = first_rows(table)
        share = drawing.Axis("Weight (% of the assets)", percent=True)
        chart = drawing.chart("The mixes side by side", share, drawing.NO_AXIS, remark)
        layers = weights(reader, rows, "mixes", "optimum")
        yield "mixes", drawing.add_stacked_rows(chart, _named(reader, rows, "mix"), layers)


def _named(reader: Reader, rows: Any, column: str) -> list[str]:
    """The rows' names, with their cases if there are several."""
    if len(rows.drop_duplicates(reader.labels or [column])) == 1 or not reader.labels:
        return list(rows[column])
    return places(reader, rows, column)


def _capital_steps(gross: dict[str, float]) -> list[tuple[str, float, bool]]:
    every = (*_RISKS["market"], *_RISKS["life"], "default", "health")
    risks = [risk for risk in every if gross.get(risk, 0) > 1e-3 * gross["basic"]]
    return [
        *((risk, gross[risk], False) for risk in risks),
        ("diversification", gross["basic"] - sum(gross[risk] for risk in risks), False),
        ("basic SCR, gross", gross["basic"], True),
        ("cuts in bonuses", gross["adjustment"], False),
        ("operational", gross["operational"], False),
        *([("tax", gross["tax_adjustment"], False)] if "tax_adjustment" in gross else []),
        ("SCR", gross["scr"], True),
    ]


def _stresses(reader: Reader) -> Charts:
    sheets = {panel.place: panel.rows for panel in panels(reader, "balance_sheet")}
    for ending, place, remark, rows in panels(reader, "stresses"):
        chart = drawing.chart(
            "The solvency ratio after each stress", _RATIO, drawing.NO_AXIS, place, remark
        )
        ratios = [*sheets[place]["solvency_ratio"], *rows["solvency_ratio"]]
        drawing.add_bars(chart, ["no stress", *rows["stress"]], {"": ratios})
        upright = {"x0": 1, "x1": 1, "xref": "x", "y0": 0, "y1": 1, "yref": "y domain"}
        line = {"color": drawing.COLOURS[5], "dash": "dash", "width": 1}
        chart.update_layout(shapes=[{"type": "line", "line": line, **upright}])
        yield f"stresses{ending}", chart
