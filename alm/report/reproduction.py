"""Prints the papers' figures beside ours."""

from collections.abc import Mapping

import pandas as pd
from rich.console import Console
from rich.text import Text

from alm.report.figures import Glossary
from alm.report.reader import glossary_of
from alm.report.terminal import print_tables
from alm.report.words import number
from alm.reproduce.judging import AGREES, UNEXPLAINED
from alm.reproduce.turner import STAND_IN


def print_reproduction(console: Console, tables: Mapping[str, pd.DataFrame], brief: bool) -> None:
    """Each table of each paper, then the counts. If `brief`, only the unexplained figures."""
    for (paper, table), rows in tables["figures"].groupby(["paper", "table"], sort=False):
        shown = rows[rows["verdict"] == UNEXPLAINED] if brief else rows
        if not len(shown):
            continue
        console.print(Text(f"\n{paper}, {table}", "bold cyan"))
        if "stand-in" in table:
            console.print(Text(f"Returns are from {STAND_IN}. Give --history for real ones."))
        reasons = [reason for reason in shown["reason"].unique() if reason]
        places = [f"{row.row}: {row.column}" for row in shown.itertuples()]
        width = min(max(map(len, places)), 40)
        lines = Text(f"{'':{width}} {'published':>10} {'ours':>10}", "bold")
        for place, row in zip(places, shown.itertuples(), strict=True):
            place = place if len(place) <= width else f"{place}\n{'':{width}}"
            mark = f" [{reasons.index(row.reason) + 1}]" if row.reason else ""
            style = {AGREES: "not bold", UNEXPLAINED: "bold red"}.get(
                row.verdict, "not bold yellow"
            )
            figures = f"{row.published:>10g} {number(row.ours, places=3):>10}"
            lines.append(f"\n{place:{width}} {figures}  {row.verdict}{mark}", style)
        console.print(lines, soft_wrap=True)
        for position, reason in enumerate(reasons, 1):
            console.print(Text(f"[{position}] {reason}"))
    if "curves" in tables and not brief:
        curves = (
            tables["curves"].drop(columns="rivals").rename(columns={"guarantee": "fund.guarantee"})
        )
        curves["property"] = curves.pop("property_banned").map({True: "banned", False: "allowed"})
        labels = ["bonus", "reserving", "property", "fund.guarantee"]
        print_tables(console, {"optimum": curves}, glossary_of("with-profits"), labels)
    print_tables(console, {"counts": tables["counts"]}, Glossary(()))
