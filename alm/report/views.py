"""Turns a table into headings and cells of text, for the terminal and the web page alike."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from alm.report.labels import heading, is_percent, missing, number

TITLES = {
    "optimum": "The mix and its figures",
    "changes": "Change from the base, with 95% intervals",
    "solution": "The value found",
    "limits": "Limits (a shadow price is the return gained for each unit by which the limit rises)",
    "rivals": "Other local optima",
    "dynamic": "The dynamic strategy",
    "validation": "On fresh scenarios",
    "weight_spread": "Spread of the weights over the replications",
    "positions": "The riskless strategy, for each policy in force",
    "strategies": "Profit by strategy",
    "mix": "The best mix of strategies",
    "comparison": "All strategies against the baseline, at equal mean profit",
    "tuning": "Tuned keys",
    "netting": "Hedging the book as one, against each model point apart",
    "risk_premium": "Risk premium, as a share of each payment",
    "reserves": "Reserves for each policy in force",
    "moments": "Yearly returns",
    "wealth": "Percentiles of the value of 1 invested",
}
BULKY = ("accounts", "distribution", "profits", "fan")
"""Tables that are charted or saved, but too long to read."""

_BRIEF = {
    "optimum": r"ce_annual|guarantee_cost|weight\..*",
    "validation": r"scenarios|ce_.*|guarantee_cost|gap|gap_bound",
    "premiums": r"premium|guarantee_value|guarantee_charge|call_value|delta",
    "strategies": r"strategy|mean|sd|q01|q05|transaction_costs",
    "mix": r"lambda|target_mean|mean|sd|weight\..*",
    "comparison": r"lambda|baseline_.*|mean|sd|sd_reduction",
    "solution": r"key|solution",
    "reserves": r"duration|level|quantile|cte",
    "wealth": r"asset|year|q(0\.5|2\.5|05|10|50|95)",
    "moments": r"asset|mean|sd|skewness|annualised_.*",
    "netting": r"strategy|costs_.*|saving_share|sd_.*",
    "risk_premium": r"net_risk_premium|shortfall_chance|option_price",
}
# fmt: off
_BRIEF_ERRORS = (
    "ce_annual", "guarantee_cost", "mean", "net_risk_premium", "cte", "sd_reduction", "saving_share",
)
_EXACT = (
    "lambda", "target_mean", "time", "growth", "level", "lowest", "highest", "year", "step",
    "duration", "scenarios", "gap_confidence",
)
# fmt: on
_NAMING = ("strategy", "asset", "item", "figure", "limit")
_BY_FIGURE = ("base", "value", "change", "old_mix", "won_back", "solution", "achieved", "level")
_BY_NAME = re.compile(r"(weight|safe|growth)\.")  # what follows is the user's, whatever its ending


@dataclass
class Column:
    """A column as text. A label says which row is which, and so is repeated if a table is split."""

    name: str
    heading: str
    cells: list[str]
    is_text: bool
    is_label: bool


def readable(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """The name, title and rows of each table that is meant for reading."""
    for name, table in tables.items():
        if name not in BULKY:
            yield name, TITLES.get(name, heading(name)), table


def view(name: str, table: pd.DataFrame, labels: Sequence[str], brief: bool) -> list[Column]:
    """The table as text, with each standard error or interval beside its figure.

    If `brief`, a table of many rows keeps only its main columns and errors.
    """
    rows = table.to_dict("records")
    brief = brief and name in _BRIEF and (len(rows) > 1 or name == "premiums")
    hidden = {"message", "standard_error"}
    hidden |= {c + end for c in table if not _BY_NAME.match(c) for end in ("_se", "_low", "_high")}
    if "message" in table and not table["message"].astype(bool).any():
        hidden.add("status")
    if brief:
        hidden |= {c for c in table if not re.fullmatch(_BRIEF[name], c)} - {*labels, "status"}
    shown = []
    for column in (column for column in table if column not in hidden):
        errors = not _BY_NAME.match(column) and (not brief or column in _BRIEF_ERRORS)
        cells = [_cell(name, table, row, column, column in labels, errors) for row in rows]
        if any(cells):
            is_text = any(isinstance(row[column], str) for row in rows)
            is_label = column in (*labels, *_EXACT, *_NAMING)
            shown.append(Column(column, heading(column), cells, is_text, is_label))
    return shown


def _cell(
    name: str, table: pd.DataFrame, row: dict[str, Any], column: str, label: bool, errors: bool
) -> str:
    value = row[column]
    if column == "figure":
        return heading(value)
    if missing(value) or isinstance(value, str | bool):
        return number(value)
    subject = column
    if column in _BY_FIGURE:  # its unit is that of the figure or key which the row names
        subject = row.get("figure") or row.get("limit") or row.get("key") or column
        subject = row["condition"].split()[0] if column == "achieved" else subject
    percent = is_percent(subject, name) and name != "tuning"
    if label or column in _EXACT or name == "tuning" or isinstance(value, int):
        return number(value, percent)
    if column == "shadow_price":
        return number(float(f"{value:.3g}"), sign=bool(value))
    places = 1 if re.match(r"(weight|safe|growth)\b", column) else 2
    if not percent:
        size = table["change" if name == "changes" else column].abs().max()
        places = 0 if size >= 1e4 else 3 if name == "wealth" or (size < 5 and name != "mix") else 2
    if column in ("gap", "gap_bound", "behind"):
        places = 4
    if errors and not missing(row.get(f"{column}_low")):
        low, mid, high = (
            number(row[column + end], percent, places, True) for end in ("_low", "", "_high")
        )
        return mid if low == high else f"{mid} ({low} to {high})"
    error = row.get("standard_error" if column == "net_risk_premium" else f"{column}_se")
    text = number(value, percent, places, sign=column in ("old_mix", "won_back"))
    if errors and error and not missing(error):
        size = max(error * (100 if percent else 1), 10.0**-places)  # rounded up, never to zero
        text += f" ±{number(size, False, places)}" * (error > 1e-12)
    return text
