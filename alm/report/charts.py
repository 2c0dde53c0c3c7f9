"""Which charts a study's tables call for."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from alm.report.answer import leading_figures, where, without_barred_mixes
from alm.report.drawing import (
    Axis,
    add_fan,
    add_intervals,
    add_lines,
    add_stack,
    by_row,
    figure,
    text,
)
from alm.report.labels import heading, is_percent, number
from alm.studies.outcome import SOLVED
from alm.studies.record import Record

Charts = Iterator[tuple[str, Any]]

_MOST_LINES, _MOST_PANELS, _MOST_BARS = 16, 4, 40
_RETURN: Axis = "Shareholders' return (% a year)", True
_COST: Axis = "Cost of the guarantee (% of liability)", True
_AXES: dict[str, Axis] = {
    "ce_annual": _RETURN,
    "guarantee_cost": _COST,
    "fund.guarantee": ("Guarantee (% a year)", True),
    "net_risk_premium": ("Net risk premium (% of each payment)", True),
    "guarantee_value": ("Value of the guarantee (each policy)", False),
    "mean": ("Mean profit at the horizon", False),
    "sd": ("Standard deviation of profit", False),
    "contract.term": ("Term (years)", False),
}


def _axis(column: str) -> Axis:
    return _AXES.get(column, (heading(column), is_percent(column)))


def charts(results: Record) -> dict[str, Any]:
    """Every chart that the results have the tables for."""
    page = _Charts(results)
    makers = page.changes, page.optimum, page.solvency, page.limits, page.validation, page.prices
    later = page.distributions, page.frontier, page.netting, page.reserves
    return {name: chart for make in (*makers, *later) for name, chart in make()}


def wealth_fans(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """For a summary of scenarios: the value of 1 invested in each asset."""
    found = {}
    for asset, rows in tables["fan"].groupby("asset", sort=False) if "fan" in tables else ():
        start = pd.DataFrame([dict.fromkeys(rows, 1.0) | {"year": 0}])
        chart = figure(
            f"Value of 1 invested in {asset}", ("Year", False), ("Value (log scale)", False)
        )
        found[f"fan {asset}"] = add_fan(chart, pd.concat([start, rows])).update_yaxes(type="log")
    return found


def _label_sides(rows: pd.DataFrame) -> list[str]:
    """Labels go to the right of their points, unless another point is just there."""
    x, y = (rows[c].to_numpy() / (np.ptp(rows[c]) or 1) for c in ("sd", "mean"))
    crowded = (abs(y - y[:, None]) < 0.04) & (x > x[:, None]) & (x < x[:, None] + 0.15)
    return ["top center" if row.any() else "middle right" for row in crowded]


class _Charts:
    def __init__(self, results: Record) -> None:
        self.tables = {
            name: table[table["status"].isin(SOLVED)] if "status" in table else table
            for name, table in results.tables.items()
        }
        self.tables = {name: table for name, table in self.tables.items() if len(table)}
        first = results.cases[0]["labels"]
        self.labels = list(first)
        numeric = [
            key
            for key in first
            if all(isinstance(case["labels"][key], int | float) for case in results.cases)
            and len({case["labels"][key] for case in results.cases}) > 1
        ]
        self.x = (
            "fund.guarantee" if "fund.guarantee" in numeric else numeric[0] if numeric else None
        )
        self.others = [key for key in self.labels if key != self.x]

    def _groups(
        self, table: pd.DataFrame, keys: Sequence[str], most: int
    ) -> dict[str, pd.DataFrame]:
        """The rows for each value of the keys, under their description."""
        if not keys:
            return {"": table}
        groups = list(table.groupby(list(keys), sort=False))[:most]
        return {where({key: rows[key].tolist()[0] for key in keys}): rows for _, rows in groups}

    def _panels(self, table: str, keys: Sequence[str]) -> Iterator[tuple[str, str, pd.DataFrame]]:
        """For the first few values of the keys: an ending for a chart's name, a subtitle, the rows."""
        groups = (
            self._groups(self.tables[table], keys, _MOST_PANELS) if table in self.tables else {}
        )
        for position, (subtitle, rows) in enumerate(groups.items(), 1):
            yield f"_{position}" * (position > 1), subtitle, rows

    def _places(self, rows: pd.DataFrame, *more: str) -> list[str]:
        return [
            ", ".join(
                filter(None, [where({k: row[k] for k in self.labels}), *(row[m] for m in more)])
            )
            for row in rows.to_dict("records")
        ]

    def _against_sweep(self, table: str, column: str, title: str) -> Any:
        assert self.x is not None
        groups = self._groups(
            self.tables[table].sort_values(self.x, kind="stable"), self.others, _MOST_LINES
        )
        bars = "Bars are 95% intervals" * (table != "premiums")
        return add_lines(figure(title, _axis(self.x), _axis(column), bars), groups, self.x, column)

    def _weights(
        self, title: str, x: str, places: list[str], rows: pd.DataFrame, subtitle: str = ""
    ) -> Any:
        layers = {heading(column): rows[column] for column in rows if column.startswith("weight.")}
        return add_stack(figure(title, (x, False), ("Weight", True), subtitle), places, layers)

    def changes(self) -> Charts:
        if (table := self.tables.get("changes")) is None:
            return
        for name in leading_figures(table):
            rows = without_barred_mixes(table[table["figure"] == name].head(_MOST_BARS))
            series = {"change": "Change"}
            if "old_mix" in rows and rows["old_mix"].notna().any():
                series |= {"old_mix": "With the old mix kept", "won_back": "From re-optimising"}
            unit = "Change (percentage points)" if is_percent(name) else "Change"
            title = f"Change from the base: {_axis(name)[0].split(' (')[0].lower()}"
            chart = figure(
                title, (unit, is_percent(name)), ("", False), "With paired 95% intervals"
            )
            yield f"change_{name}", add_intervals(chart, self._places(rows, "item"), rows, series)

    def optimum(self) -> Charts:
        if (table := self.tables.get("optimum")) is None:
            return
        if self.x is None:
            rows = table.head(_MOST_BARS)
            yield "allocation", self._weights("Asset mix", "", self._places(rows), rows)
            return
        yield (
            "return",
            self._against_sweep(
                "optimum", "ce_annual", "What shareholders earn, as a certainty equivalent"
            ),
        )
        yield "cost", self._against_sweep("optimum", "guarantee_cost", "What the guarantee costs")
        groups = self._groups(table.sort_values(self.x, kind="stable"), self.others, _MOST_LINES)
        chart = figure(
            "Return against cost", _COST, _RETURN, f"A point for each {heading(self.x).lower()}"
        )
        yield "frontier", add_lines(chart, groups, "guarantee_cost", "ce_annual", error_y=None)
        for ending, subtitle, rows in self._panels("optimum", self.others):
            places = [number(value, is_percent(self.x)) for value in rows[self.x].tolist()]
            yield (
                f"allocation{ending}",
                self._weights("Asset mix", _axis(self.x)[0], places, rows, subtitle),
            )

    def solvency(self) -> Charts:
        for ending, subtitle, rows in self._panels("accounts", self.others):
            if self.x:  # the middle of the sweep
                values = sorted(set(rows[self.x]))
                rows = rows[rows[self.x] == values[(len(values) - 1) // 2]]
                subtitle = self._places(rows.head(1))[0]
            fans = {"solvency": ("Solvency", "Assets as % of the liability")}
            fans["growth_share"] = "The dynamic strategy", "Share in the growth portfolio"
            for account, (title, axis) in fans.items():
                if len(fan := rows[rows["account"] == account]):
                    yield (
                        f"{account}{ending}",
                        add_fan(figure(title, ("Year", False), (axis, True), subtitle), fan),
                    )

    def limits(self) -> Charts:
        table = self.tables.get("limits")
        if table is not None and len(rows := table[table["binding"]].head(_MOST_BARS)):
            axis = "Return gained by easing the limit by 0.01 (% a year)", True
            chart = figure("What the binding limits cost", axis, ("", False))
            chart.add_bar(
                x=(rows["shadow_price"].abs() / 100).tolist(),
                y=list(range(len(rows))),
                orientation="h",
            )
            yield (
                "shadow_prices",
                by_row(chart, self._places(rows, "limit")).update_xaxes(tickformat=".3~%"),
            )

    def validation(self) -> Charts:
        for ending, subtitle, rows in self._panels("weight_spread", self.labels):
            chart = figure(
                "How much the weights owe to chance", ("Weight", True), ("", False), subtitle
            )
            places, mean = list(range(len(rows))), rows["weight_mean"]
            bars = {
                "array": (rows["weight_max"] - mean).tolist(),
                "arrayminus": (mean - rows["weight_min"]).tolist(),
            }
            chart.add_scatter(
                x=mean.tolist(),
                y=places,
                error_x=bars,
                mode="markers",
                name="Replications: mean and range",
            )
            chart.add_scatter(
                x=rows["weight"].tolist(), y=places, mode="markers", marker_size=11, name="Chosen"
            )
            yield f"weight_spread{ending}", by_row(chart, rows["asset"].tolist())

    def prices(self) -> Charts:
        if self.x and "premiums" in self.tables:
            yield (
                "price",
                self._against_sweep("premiums", "guarantee_value", "The price of the guarantee"),
            )
        for ending, subtitle, rows in self._panels("positions", self.labels):
            key = "growth" if "growth" in rows and rows["growth"].notna().all() else "fund"
            axes = {
                "delta": ("Holding (% of the policy's fund)", True),
                "net_lending": ("Net lending", False),
            }
            for column, axis in axes.items():
                chart = figure(
                    "The riskless strategy", ("Years since issue", False), axis, subtitle
                )
                yield (
                    f"{column}{ending}",
                    add_lines(chart, self._groups(rows, [key], _MOST_LINES), "time", column),
                )

    def distributions(self) -> Charts:
        for ending, subtitle, rows in self._panels("distribution", self.labels):
            rows = rows[
                rows["low"].between(rows["low"].min(), rows["low"].max(), inclusive="neither")
            ]
            rows = rows.assign(
                middle=(rows["low"] + rows["high"]) / 2
            )  # end bins hold outliers too
            axes = ("Profit at the horizon", False), ("Share of paths (log scale)", True)
            style = {"mode": "lines", "error_y": None}
            chart = figure("Distribution of profit", *axes, subtitle).update_yaxes(
                type="log", dtick=1, tickformat=".3~%"
            )
            groups = self._groups(rows, ["strategy"], _MOST_LINES)
            yield f"distribution{ending}", add_lines(chart, groups, "middle", "share", **style)

    def frontier(self) -> Charts:
        if not {"strategies", "mix"} & set(self.tables):
            return
        chart = figure("Mean profit against risk", _axis("sd"), _axis("mean"))
        if "mix" in self.tables:
            groups = self._groups(
                self.tables["mix"].sort_values("mean", kind="stable"), self.labels, _MOST_LINES
            )
            named = {f"Best mixes{': ' * bool(name)}{name}": rows for name, rows in groups.items()}
            add_lines(chart, named, "sd", "mean", error_y=None)
        for _, subtitle, rows in self._panels("comparison", self.labels):
            named = {f"Best mixes of the baseline{': ' * bool(subtitle)}{subtitle}": rows}
            add_lines(chart, named, "baseline_sd", "baseline_mean", error_y=None)
        for _, subtitle, rows in self._panels("strategies", self.labels):
            points = {
                "mode": "markers+text",
                "textposition": _label_sides(rows),
                "marker_size": 9,
                "error_y": None,
            }
            names = [*map(text, rows["strategy"])]
            add_lines(
                chart,
                {subtitle or "Single strategies": rows},
                "sd",
                "mean",
                text=names,
                cliponaxis=False,
                **points,
            )
        yield "strategy_frontier", chart.update_layout(margin_r=60)
        for ending, subtitle, rows in self._panels("mix", self.labels):
            places = [f"{value:.3g}" for value in rows["lambda"]]
            axis = "λ (the weight of mean profit against risk)"
            yield (
                f"strategy_weights{ending}",
                self._weights("The best mix for each λ", axis, places, rows, subtitle),
            )

    def netting(self) -> Charts:
        for ending, subtitle, rows in self._panels("netting", self.labels):
            chart = figure(
                "What netting saves", ("Mean trading costs", False), ("", False), subtitle
            )
            for column, name in (
                ("costs_apart", "Each model point apart"),
                ("costs_netted", "As one book"),
            ):
                chart.add_bar(
                    x=rows[column].tolist(), y=list(range(len(rows))), orientation="h", name=name
                )
            yield f"netting{ending}", by_row(chart, rows["strategy"].tolist(), 2)

    def reserves(self) -> Charts:
        if (table := self.tables.get("risk_premium")) is None:
            return
        if self.x:
            yield (
                "risk_premium",
                self._against_sweep("risk_premium", "net_risk_premium", "Net risk premium"),
            )
        rows = table.head(_MOST_BARS)
        chart = figure("Risk premium and option price", ("% of each payment", True), ("", False))
        for column in ("net_risk_premium", "option_price"):
            chart.add_bar(
                x=rows[column].tolist(),
                y=list(range(len(rows))),
                orientation="h",
                name=heading(column),
            )
        yield "premium_and_price", by_row(chart, self._places(rows), 2)
        for _, subtitle, rows in list(self._panels("reserves", self.labels))[:1]:
            chart = figure(
                "Reserves", ("Level", True), ("Reserve for each policy in force", False), subtitle
            )
            for column in ("quantile", "cte"):
                groups = self._groups(rows, ["duration"], _MOST_LINES)
                add_lines(
                    chart,
                    {f"{heading(column)}, {name}": x for name, x in groups.items()},
                    "level",
                    column,
                )
            levels = sorted(set(rows["level"]))
            yield "reserves", chart.update_xaxes(tickvals=levels, range=[levels[0] - 0.01, 1])
