"""The shapes of chart that the report uses. Plotly reads HTML in labels, so all text is escaped."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from alm.report.plotly_data import Chart

# The first six are Okabe and Ito's, which suit colour-blind readers.
COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#8C8C8C",
    "#6A3D9A",
    "#B5A800",
    "#1F2933",
)
GREY, INK = COLOURS[6], COLOURS[-1]
_PATTERNS = ("", "/", ".", "x")
_DASHES = ("solid", "dash", "dot", "dashdot")

# Plotly does not wrap text, so these say how many letters fit in a chart of the page's width.
_TITLE, _SUBTITLE, _AXIS, _SIDE_AXIS, _ROW_NAME, _LEGEND = 56, 80, 48, 42, 28, 64
_LINE = 16  # the height of a line of text, in pixels
_PLOT_HEIGHT = 290


class Axis(NamedTuple):
    """An axis's title, and whether its values are shown in per cent."""

    title: str
    percent: bool = False


NO_AXIS = Axis("")


def text(value: str, width: int) -> str:
    """Text that Plotly will show as it is, in lines of at most `width` letters."""
    lines = (html.escape(line, quote=False) for line in textwrap.wrap(value, width))
    return "<br>".join(lines).replace("%{", "%&#123;")


def _lines(shown: str) -> int:
    return shown.count("<br>") + 1 if shown else 0


def chart(title: str, x: Axis, y: Axis, *subtitles: str) -> Chart:
    """An empty chart. `finish` makes room for what is then added to it."""

    def axis(name: str, percent: bool, width: int) -> dict[str, Any]:
        parts = name.replace(" (", "\n(", 1).split("\n") if len(name) > width else [name]
        return {
            "title": {
                "text": "<br>".join(text(part, width) for part in parts),
                "font": {"size": 12},
                "standoff": 10,
            },
            "tickformat": ".2~%" if percent else None,
            "hoverformat": ".2%" if percent else ",.3~f",
            "gridcolor": "#E8EBEF",
            "zerolinecolor": "#B8C0CA",
            "automargin": True,
            "ticklabelstandoff": 4,
        }

    subtitle = "<br>".join(text(part, _SUBTITLE) for part in subtitles if part)
    return Chart().update_layout(
        title={"text": text(title, _TITLE), "subtitle": {"text": subtitle}},
        xaxis=axis(*x, _AXIS),
        yaxis=axis(*y, _SIDE_AXIS),
        colorway=COLOURS,
        font={"family": "system-ui, sans-serif", "size": 12, "color": INK},
        height=_PLOT_HEIGHT,
    )


def finish(figure: Chart, remark: str = "") -> Chart:
    """Add a last remark to the subtitle, and make room for the titles and the legend."""
    layout, title = figure.layout, figure.layout["title"]
    subtitle = "<br>".join(filter(None, [title["subtitle"]["text"], text(remark, _SUBTITLE)]))
    top = 36 + 21 * _lines(title["text"]) + _LINE * _lines(subtitle)
    bottom = 44 + _LINE * _lines(layout["xaxis"]["title"]["text"])
    names = [trace["name"] for trace in figure.data if trace.get("name")]
    legend = 0
    if names and layout.get("showlegend", True):
        widest = max(len(line) for name in names for line in name.split("<br>"))
        rows = math.ceil(len(names) / max(_LEGEND // (widest + 7), 1))
        legend = 10 + rows * (4 + _LINE * max(map(_lines, names)))
    return figure.update_layout(
        title={
            "subtitle": {"text": subtitle, "font": {"size": 12, "color": "#52606D"}},
            "font": {"size": 16},
            "x": 0.02,
            "y": 1,
            "yanchor": "top",
            "pad": {"t": 14},
        },
        legend={
            "orientation": "h",
            "xref": "container",
            "x": 0.02,
            "yref": "container",
            "y": 0,
            "yanchor": "bottom",
            "traceorder": "normal",
            "maxheight": 0.9,
        },
        showlegend=legend > 0,
        margin={"l": 70, "r": 30, "t": top, "b": bottom},
        height=layout["height"] + top + bottom + legend,
    )


def add_lines(
    figure: Chart, groups: Mapping[str, pd.DataFrame], x: str, y: str, error: str = "", **style: Any
) -> Chart:
    """A line for each group, with 95% bars if the column `error` has standard errors."""
    for position, (name, rows) in enumerate(groups.items()):
        keys: dict[str, Any] = {
            "mode": "lines+markers",
            "line": {"dash": _DASHES[position // len(COLOURS) % len(_DASHES)]},
        }
        if error in rows:
            keys["error_y"] = {"array": (1.96 * rows[error]).tolist(), "thickness": 1, "width": 2}
        figure.add_scatter(
            x=rows[x].tolist(),
            y=rows[y].tolist(),
            name=text(name, _LEGEND),
            showlegend=bool(name),
            **keys | style,
        )
    return figure


def _layer(position: int, name: str) -> dict[str, Any]:
    pattern = _PATTERNS[position // len(COLOURS) % len(_PATTERNS)]
    return {"name": text(name, _LEGEND), "marker": {"pattern": {"shape": pattern}}}


def add_stack(figure: Chart, places: Sequence[str], layers: Mapping[str, Sequence[float]]) -> Chart:
    """Upright stacked bars of weights, above short labels. Of many, every second or third is named."""
    for position, (name, heights) in enumerate(layers.items()):
        figure.add_bar(x=list(range(len(places))), y=list(heights), **_layer(position, name))
    every = math.ceil(len(places) * (max(map(len, places)) + 1) / 58)
    figure.update_xaxes(
        tickvals=list(range(0, len(places), every)),
        ticktext=[text(place, _AXIS) for place in places[::every]],
        tickangle=0,
        showgrid=False,
        zeroline=False,
    )
    gap = 0.15 if len(places) > 1 else 0.7
    return figure.update_layout(barmode="stack", yaxis={"range": [0, 1]}, bargap=gap)


def add_stacked_rows(
    figure: Chart, places: Sequence[str], layers: Mapping[str, Sequence[float]]
) -> Chart:
    """Level stacked bars of weights, which leave room for long labels."""
    rows = list(range(len(places)))
    for position, (name, widths) in enumerate(layers.items()):
        figure.add_bar(y=rows, x=list(widths), orientation="h", **_layer(position, name))
    return by_row(figure, places).update_layout(barmode="stack", xaxis={"range": [0, 1]})


def add_bars(figure: Chart, places: Sequence[str], series: Mapping[str, Sequence[float]]) -> Chart:
    """Level bars: for each place, one for each of `series`."""
    rows = list(range(len(places)))
    for name, widths in series.items():
        figure.add_bar(y=rows, x=list(widths), orientation="h", name=text(name, _LEGEND))
    return by_row(figure, places, len(series))


def add_intervals(
    figure: Chart, places: Sequence[str], rows: pd.DataFrame, series: Mapping[str, str]
) -> Chart:
    """Level bars with their intervals: for each place, one for each column in `series`."""
    add_bars(figure, places, {name: rows[column].tolist() for column, name in series.items()})
    for bars, column in zip(figure.data, series, strict=True):
        reach = (rows[f"{column}_high"] - rows[column]).tolist()
        bars["error_x"] = {"array": reach, "thickness": 1.2, "width": 3, "color": INK}
    return figure.update_layout(showlegend=len(series) > 1)


def add_fan(figure: Chart, rows: pd.DataFrame) -> Chart:
    """The 5% to 95% and 25% to 75% bands, and the median, by year."""
    years = rows["year"].tolist()
    for low, high, name, opacity in (
        ("q05", "q95", "5% to 95%", 0.15),
        ("q25", "q75", "25% to 75%", 0.3),
    ):
        outline = rows[high].tolist() + rows[low].tolist()[::-1]
        shade = f"rgba(0, 114, 178, {opacity})"
        figure.add_scatter(
            x=years + years[::-1], y=outline, name=name, fill="toself", fillcolor=shade, mode="none"
        )
    return figure.add_scatter(
        x=years, y=rows["q50"].tolist(), name="Median", mode="lines", line={"color": COLOURS[0]}
    )


def add_band(figure: Chart, name: str, rows: pd.DataFrame, x: str, colour: str) -> Chart:
    """The area between the columns `lowest` and `highest`."""
    places, outline = rows[x].tolist(), rows["highest"].tolist() + rows["lowest"].tolist()[::-1]
    style = {"fill": "toself", "fillcolor": colour, "opacity": 0.35, "mode": "none"}
    return figure.add_scatter(x=places + places[::-1], y=outline, name=text(name, _LEGEND), **style)


def by_ratio(figure: Chart, low: float, high: float) -> Chart:
    """Make the upright axis logarithmic, with round values from `low` to `high` written out."""
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    steps = (1, 1.5, 2, 3, 5, 7) if high < 30 * low else (1, 2, 5) if high < 3000 * low else (1,)
    ticks = [step * 10.0**power for power in decades for step in steps]
    percent = "tickformat" in figure.layout["yaxis"]
    names = [f"{100 * tick:,g}%" if percent else f"{tick:,g}" for tick in ticks]
    figure.update_yaxes(type="log")
    return figure.update_yaxes(tickvals=ticks, ticktext=names) if high > 3 * low else figure


def by_row(figure: Chart, places: Sequence[str], bars: int = 1) -> Chart:
    """Name the rows of a chart of level bars, and give them room."""
    names = [text(place, _ROW_NAME) for place in places]
    each = max(14 + 9 * bars, 6 + _LINE * max(map(_lines, names), default=1))
    figure.update_yaxes(
        tickvals=list(range(len(places))),
        ticktext=names,
        range=[len(places) - 0.4, -0.6],
        showgrid=False,
        zeroline=False,
    )
    figure.update_xaxes(nticks=6, tickangle=0)
    return figure.update_layout(height=40 + len(places) * max(each, 40 if len(places) < 6 else 0))
