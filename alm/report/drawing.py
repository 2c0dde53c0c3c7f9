"""The shapes of chart that the report uses. Plotly reads HTML in labels, so all text is escaped."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go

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
_PATTERNS = ("", "/", ".", "x")
_DASHES = ("solid", "dash", "dot", "dashdot")

Axis = tuple[str, bool]
"""An axis's title, and whether its values are shown in per cent."""


def text(value: Any) -> Any:
    """Text that Plotly will show as it is."""
    return (
        html.escape(value, quote=False).replace("%{", "%&#123;")
        if isinstance(value, str)
        else value
    )


def figure(title: str, x: Axis, y: Axis, subtitle: str = "") -> Any:
    """An empty chart."""

    def axis(name: str, percent: bool) -> dict[str, Any]:
        ticks = (
            {"tickformat": ".2~%", "hoverformat": ".2%"} if percent else {"hoverformat": ",.3~f"}
        )
        lines = {"gridcolor": "#E8EBEF", "zerolinecolor": "#B8C0CA", "automargin": True}
        return {"title": {"text": text(name), "font": {"size": 12}, "standoff": 10}} | ticks | lines

    return go.Figure(
        layout={
            "template": "none",
            "title": {
                "text": text(title),
                "subtitle": {"text": text(subtitle)},
                "x": 0.02,
                "font": {"size": 16},
            },
            "xaxis": axis(*x),
            "yaxis": axis(*y),
            "colorway": COLOURS,
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1F2933"},
            "legend": {
                "orientation": "h",
                "yref": "container",
                "y": 0,
                "yanchor": "bottom",
                "traceorder": "normal",
            },
            "margin": {"l": 70, "r": 20, "t": 70, "b": 60},
            "height": 440,
        }
    )


def add_lines(chart: Any, groups: Mapping[str, pd.DataFrame], x: str, y: str, **style: Any) -> Any:
    """A line for each group, with 95% error bars if `y` has a standard error."""
    for position, (name, rows) in enumerate(groups.items()):
        errors = rows.get("standard_error" if y == "net_risk_premium" else f"{y}_se")
        bars = (
            None
            if errors is None
            else {"array": (1.96 * errors).tolist(), "thickness": 1, "width": 2}
        )
        dash = _DASHES[position // len(COLOURS) % len(_DASHES)]
        keys = {"mode": "lines+markers", "error_y": bars, "line": {"dash": dash}} | style
        chart.add_scatter(
            x=[*map(text, rows[x])],
            y=rows[y].tolist(),
            name=text(name),
            showlegend=bool(name),
            **keys,
        )
    return chart


def add_stack(chart: Any, places: Sequence[Any], layers: Mapping[str, Sequence[float]]) -> Any:
    """Stacked bars of weights. `places` are already in words."""
    for position, (name, heights) in enumerate(layers.items()):
        pattern = {"marker_pattern_shape": _PATTERNS[position // len(COLOURS) % len(_PATTERNS)]}
        chart.add_bar(x=list(range(len(places))), y=list(heights), name=text(name), **pattern)
    chart.update_xaxes(
        tickvals=list(range(len(places))),
        ticktext=[*map(text, places)],
        showgrid=False,
        zeroline=False,
    )
    return chart.update_layout(
        barmode="stack",
        yaxis_range=[0, 1],
        bargap=0.15 if len(places) > 1 else 0.7,
        showlegend=True,
    )


def add_fan(chart: Any, rows: pd.DataFrame) -> Any:
    """The 5% to 95% and 25% to 75% bands, and the median, by year."""
    years = rows["year"].tolist()
    for low, high, name, opacity in (
        ("q05", "q95", "5% to 95%", 0.15),
        ("q25", "q75", "25% to 75%", 0.3),
    ):
        outline = rows[high].tolist() + rows[low].tolist()[::-1]
        shade = f"rgba(0, 114, 178, {opacity})"
        chart.add_scatter(
            x=years + years[::-1], y=outline, name=name, fill="toself", fillcolor=shade, mode="none"
        )
    return chart.add_scatter(
        x=years, y=rows["q50"].tolist(), name="Median", mode="lines", line_color=COLOURS[0]
    )


def add_intervals(
    chart: Any, places: Sequence[str], rows: pd.DataFrame, series: Mapping[str, str]
) -> Any:
    """Horizontal bars with their intervals: for each place, one for each of `series`."""
    for column, name in series.items():
        bars = {
            "array": (rows[f"{column}_high"] - rows[column]).tolist(),
            "thickness": 1.2,
            "color": "#1F2933",
        }
        chart.add_bar(
            y=list(range(len(places))),
            x=rows[column].tolist(),
            orientation="h",
            error_x=bars,
            name=name,
        )
    return by_row(chart, places, len(series)).update_layout(showlegend=len(series) > 1)


def by_row(chart: Any, places: Sequence[str], bars: int = 1) -> Any:
    """Name the rows of a chart of horizontal bars, and give them room."""
    ticks = {
        "tickvals": list(range(len(places))),
        "ticktext": [*map(text, places)],
        "ticksuffix": " ",
    }
    margin = 0.5 + max(4 - len(places), 0) / 2  # a lone bar should not fill the chart
    chart.update_yaxes(
        **ticks, range=[len(places) - 1 + margin, -margin], showgrid=False, zeroline=False
    )
    return chart.update_layout(height=max(440, 180 + len(places) * (12 + 8 * bars)))
