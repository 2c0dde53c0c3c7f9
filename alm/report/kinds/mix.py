"""kind = "mix", and the figures of any distribution of profit."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from alm.report import drawing
from alm.report.figures import CHANCE, LEVEL, Figure, Table, Unit
from alm.report.panels import axis, lines, panels, weights
from alm.report.reader import Charts, Kind, Reader, levels_in, mix_in_words
from alm.studies.record import Record

_MOMENTS = ("mean", "sd")

PROFIT = Unit("{money}")
LAMBDA = Figure(
    "lambda",
    "λ",
    Unit("", exact=True),
    "The weight of mean profit against risk: in money for the variance, a pure number for the CVaR.",
    labels_row=True,
)
WEIGHT = Figure(
    "weight.<strategy>",
    "<strategy>",
    Unit("% of the business", percent=True, places=1),
    "The share of the business that is run under <strategy>.",
)
MEAN = Figure("mean", "Mean profit", PROFIT, "The mean of the profit.")
SD = Figure("sd", "SD of profit", PROFIT, "The standard deviation of the profit.")
PROFIT_FIGURES = (
    MEAN,
    SD,
    Figure("q<level>", "<level>% point", PROFIT, "The profit that <level>% of paths fall below."),
    Figure(
        "tail_mean<level>",
        "Mean of worst <level>%",
        PROFIT,
        "The mean profit on the worst <level>% of paths.",
    ),
    Figure("loss_chance", "Chance of a loss", CHANCE, "How often the profit is below zero."),
    Figure(
        "loss_chance.<loss>",
        "Chance of losing <loss>",
        CHANCE,
        "How often the loss is over <loss>.",
    ),
)
CVAR = Figure("cvar", "CVaR {cvar_level} of loss", PROFIT, "The mean loss beyond that level.")
MIX = Table(
    "mix",
    "The best mix of strategies",
    (
        LAMBDA,
        Figure(
            "target_mean",
            "Target mean",
            Unit("money", exact=True),
            "The lowest mean profit that this mix was allowed. On paths with their own rates, it is "
            "a present value.",
            labels_row=True,
        ),
        *PROFIT_FIGURES,
        CVAR,
        Figure("cvar_level", "CVaR level", LEVEL, "The level of the CVaR."),
        WEIGHT,
    ),
    main=("mean", "sd", "tail_mean05", "weight"),
    main_errors=("mean",),
)


def words(record: Record | None) -> dict[str, str]:
    """The words in the headings and units."""
    return {"money": "money", "cvar_level": levels_in(record, ["mix"], "mix")}


def cautious_mix(reader: Reader, columns: Sequence[str], unit: str = "") -> Iterator[str]:
    """The mix at the lowest λ, with the `columns` of its mean and sd, which are in that `unit`."""
    if rows := reader.first_point("mix"):
        row = min(rows, key=lambda row: row["lambda"])
        mean, sd = (reader.show(column, row[column]) for column in columns)
        yield (
            f"The most cautious mix{reader.at(row)}, at λ = {row['lambda']:.3g}, is "
            f"{mix_in_words(row)}: mean {mean}, standard deviation {sd}{unit and ', '}{unit}."
        )


def frontier(reader: Reader, columns: Sequence[str], *subtitles: str) -> Any:
    """An empty chart of mean profit against its standard deviation, from their `columns`."""
    mean, sd = (axis(reader.glossary.figure(column)) for column in columns)
    return drawing.chart("Mean profit against risk", sd, mean, *subtitles)


def weight_charts(reader: Reader) -> Charts:
    """The weights of the best mixes, case by case."""
    for ending, place, remark, rows in panels(reader, "mix"):
        rows = rows.sort_values("lambda", kind="stable")
        axes = drawing.Axis("λ (the weight of mean profit against risk)")
        chart = drawing.chart(
            "The best mix for each λ", axes, drawing.Axis(WEIGHT.unit.words, True), place, remark
        )
        lambdas = [f"{value:.3g}" for value in rows["lambda"]]
        yield (
            f"strategy_weights{ending}",
            drawing.add_stack(chart, lambdas, weights(reader, rows, "mix")),
        )


def charts(reader: Reader) -> Charts:
    """The frontier, and the weights along it."""
    if len(table := reader.solved("mix")):
        groups, remark = lines(reader, table, reader.labels_of(table))
        ordered = {name: rows.sort_values("mean", kind="stable") for name, rows in groups.items()}
        yield (
            "strategy_frontier",
            drawing.add_lines(frontier(reader, _MOMENTS, remark), ordered, "sd", "mean"),
        )
    yield from weight_charts(reader)


KIND = Kind((MIX,), partial(cautious_mix, columns=_MOMENTS), charts, leading=_MOMENTS, words=words)
