"""Strategies in wrong markets, and against the best hedge: tables, sentences and charts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from alm.report import drawing
from alm.report.figures import TEXT, YEARS, Figure, Table, Unit
from alm.report.kinds.hedging.present_values import either, in_todays_money, shown, when
from alm.report.kinds.mix import LAMBDA, MEAN, PROFIT, SD, WEIGHT
from alm.report.panels import first_rows, lines, panels
from alm.report.reader import Charts, Reader
from alm.report.words import missing, number
from alm.studies.record import Record

_MOST_BANDS = 3
_OF_FUND = Unit("% of the fund", percent=True)

STRATEGY = Figure("strategy", "Strategy", TEXT, "The strategy's name.", labels_row=True)
TAIL = Figure(
    "tail_mean05", "Mean of worst 5%", PROFIT, "The mean profit on the worst 5% of paths."
)
SD_REDUCTION = Figure(
    "sd_reduction",
    "SD lower by",
    Unit("% of the other's", percent=True),
    "How much lower the standard deviation is, at as high a mean on the paths that chose the mixes.",
)


def in_wrong_markets(*figures: Figure) -> Iterator[Figure]:
    """Some figures again, for each of the markets of [wrong_model]."""
    for market in ("volatility", "drift"):
        for figure in figures:
            yield replace(
                figure,
                column=f"wrong_{market}_{figure.column}",
                heading=f"{figure.heading} at {{wrong_{market}}}",
                meaning=f"`{figure.column}` again, under `wrong_model.{market}`.",
            )


_MAIN = (MEAN, SD, TAIL, *in_todays_money(MEAN, SD, TAIL))
_BRIEF = (*_MAIN, *in_wrong_markets(TAIL, *in_todays_money(TAIL)))
_REDUCTIONS = (SD_REDUCTION, *in_todays_money(SD_REDUCTION))


def _theirs(prefix: str, whose: str, meaning: str) -> Iterator[Figure]:
    for figure in _BRIEF:
        heading = figure.heading.replace("Mean profit", "mean").replace(" of profit", "")
        heading = heading.replace("Mean present", "mean present")
        yield replace(
            figure,
            column=f"{prefix}_{figure.column}",
            heading=f"{whose} {heading.replace('Mean of ', '')}",
            meaning=f"`{figure.column}` for {meaning}.",
        )


WRONG_MODEL = Table(
    "wrong_model",
    "The same strategies and mixes, if the volatility or the drift is wrong",
    (STRATEGY, *in_wrong_markets(*_MAIN)),
    main=tuple(
        figure.column for figure in in_wrong_markets(MEAN, TAIL, *in_todays_money(MEAN, TAIL))
    ),
    chosen=True,
)
COMPARISON = Table(
    "comparison",
    "All strategies against the baseline, at equal mean profit",
    (
        LAMBDA,
        *_theirs("baseline", "Baseline", "the baseline's best mix"),
        *_BRIEF,
        *_REDUCTIONS,
        WEIGHT,
    ),
    main=(
        *either("mean", "sd", "tail_mean05", prefix="baseline_"),
        *either("mean", "sd", "tail_mean05", "sd_reduction"),
    ),
    main_errors=either("sd_reduction"),
    chosen=True,
)
FRONTIER = Table(
    "frontier",
    "The optimal hedge, against the best mix of the other rules",
    (
        Figure("target", "Target", replace(PROFIT, exact=True), "The profit aimed at.", True),
        *_BRIEF,
        *_theirs("rules", "Rules'", "the least risky mix of the other rules with as high a mean"),
        *_REDUCTIONS,
    ),
    main=(
        *either("mean", "sd", "sd_reduction", "tail_mean05"),
        *either("sd", "tail_mean05", prefix="rules_"),
    ),
    main_errors=either("sd_reduction"),
    chosen=True,
)
PROGRAMS = Table(
    "programs",
    "What each optimal hedge expects, and what it gets",
    (
        STRATEGY,
        Figure("objective", "Objective", TEXT, "What the two values measure."),
        Figure("program_value", "Program's value", PROFIT, "The dynamic program's own value."),
        Figure("simulated_value", "Simulated value", PROFIT, "The same, on the study's paths."),
    ),
    main=("objective", "program_value", "simulated_value"),
    main_errors=("simulated_value",),
)
BAND = Table(
    "band",
    "The no-trade band, halfway through the term",
    (
        STRATEGY,
        Figure("time", "Time", YEARS, "The time since issue."),
        Figure(
            "profit_so_far",
            "Profit so far",
            Unit("money per policy, at that time", exact=True),
            "The profit after trading. A utility's band does not depend on it.",
        ),
        Figure("fund", "Fund", Unit("money per policy in force"), "The policy's fund."),
        Figure("riskless", "Riskless", _OF_FUND, "The holding of the riskless strategy."),
        Figure("lowest", "Buys up to", _OF_FUND, "The band's lower edge."),
        Figure("highest", "Sells down to", _OF_FUND, "Its upper edge."),
    ),
    bulky=True,
)


def words(record: Record | None) -> dict[str, str]:
    """The two wrong markets."""
    keys = {} if record is None else record.study.get("wrong_model", {})
    varied = record and "wrong_model" in str([record.study.get(x) for x in ("sweep", "cases")])
    if not keys or varied:
        return {"wrong_volatility": "wrong volatility", "wrong_drift": "wrong drift"}
    return {
        "wrong_volatility": f"volatility ×{keys['volatility']:g}",
        "wrong_drift": f"drift {number(keys['drift'], percent=True, sign=True)}",
    }


def tail_sentences(reader: Reader, safest: str) -> Iterator[str]:
    """Whether the strategy with the lowest sd also has the best tail, as things are and are not."""
    tail = shown(reader, "tail_mean05")
    for table, column, setting in (
        ("strategies", tail, "The"),
        ("wrong_model", f"wrong_volatility_{tail}", "With {wrong_volatility}, the"),
        ("wrong_model", f"wrong_drift_{tail}", "With {wrong_drift}, the"),
    ):
        names = {row["strategy"] for row in reader.first_point("strategies")}
        tails = {row["strategy"]: row[column] for row in reader.first_point(table)}
        tails = {name: x for name, x in tails.items() if name in names}
        if len(tails) < 2 or safest not in tails:
            continue
        best = max(tails, key=tails.__getitem__)
        own, other = (reader.show(tail, tails[name]) for name in (safest, best))
        rival = "the best of all" if own == other else f"but {other} under “{best}”"
        opening = setting.format_map(reader.glossary.words)
        yield f"{opening} worst 5% of profits average {own} {when(reader)} under “{safest}”, {rival}."


def frontier_sentences(reader: Reader) -> Iterator[str]:
    """How much any hedge could still gain, and what that does to the tail."""
    mean, gain, tail = (shown(reader, x) for x in ("mean", "sd_reduction", "tail_mean05"))
    rows = [row for row in reader.first_point("frontier") if not missing(row.get(gain))]
    if not rows:
        return
    ends = [pick(rows, key=lambda row: row[gain]) for pick in (max, min)]
    gains = [
        f"{abs(x[gain]):.0%} {'lower' if x[gain] >= 0 else 'higher'} at a mean of "
        f"{reader.show(mean, x[mean])}"
        for x in ends
    ]
    yield (
        f"Against the best mix of the other rules{reader.at(rows[0])}, the optimal hedge's standard "
        f"deviation is {', and '.join(dict.fromkeys(gains))}, {when(reader)}."
    )
    if f"wrong_drift_{tail}" in rows[0]:
        given, *wrong = (
            sum(x[market + tail] < x[f"rules_{market}{tail}"] for x in rows)
            for market in ("", "wrong_volatility_", "wrong_drift_")
        )
        markets = reader.glossary.words
        yield (
            f"A lower standard deviation can hide a worse tail. Its worst 5% are worse than that mix's "
            f"for {given} of the {len(rows)} targets; for {wrong[0]} of them with "
            f"{markets['wrong_volatility']}; and for {wrong[1]} with {markets['wrong_drift']}."
        )


def charts(reader: Reader) -> Charts:
    """The tails in the wrong markets, and the bands."""
    column = shown(reader, "tail_mean05")
    unit = reader.glossary.figure(column).unit.words
    for ending, place, remark, rows in panels(reader, "wrong_model", only_held=True):
        given = reader.of_case("strategies", rows).drop_duplicates("strategy")
        rows, more = first_rows(rows.merge(given[["strategy", column]], on="strategy"))
        tail = drawing.Axis(f"Mean profit on the worst 5% of paths ({unit})")
        title = "The tail, if the model is right and if it is wrong"
        chart = drawing.chart(title, tail, drawing.NO_AXIS, place, remark, more)
        series = {"As simulated": rows[column].tolist()}
        for market in ("wrong_volatility", "wrong_drift"):
            series[reader.glossary.words[market].capitalize()] = rows[f"{market}_{column}"].tolist()
        yield f"wrong_model{ending}", drawing.add_bars(chart, rows["strategy"].tolist(), series)
    for _, place, _, rows in list(panels(reader, "band"))[:1]:
        hedges = list(rows.groupby("strategy", sort=False))
        for position, (name, own) in enumerate(hedges[:_MOST_BANDS], 1):
            axes = (
                drawing.Axis("Fund (money per policy)"),
                drawing.Axis("Holding (% of the fund)", True),
            )
            when = f"After {own['time'].iloc[0]:g} years. Between the edges it does not trade"
            chart = drawing.chart(f"The no-trade band: {name}", *axes, place, when)
            by_profit = ["profit_so_far"] if own["profit_so_far"].notna().all() else []
            groups = lines(reader, own, by_profit, "band")[0]
            for colour, (level, part) in zip(drawing.COLOURS, groups.items(), strict=False):
                drawing.add_band(chart, level.capitalize() or "Band", part, "fund", colour)
            riskless = {"Riskless holding": own.drop_duplicates("fund")}
            style: dict[str, Any] = {"mode": "lines", "line": {"color": drawing.INK, "dash": "dot"}}
            yield (
                f"band_{position}",
                drawing.add_lines(chart, riskless, "fund", "riskless", **style),
            )
