"""Recomputes the five papers' figures through the public interface, and judges each one."""

from pathlib import Path

import pandas as pd

from alm.errors import require_known
from alm.progress import track
from alm.reproduce import consiglio, hedging_1979, pricing_1976, sator, turner
from alm.reproduce.judging import VERDICTS

PAPERS = (
    "brennan-schwartz-1976",
    "brennan-schwartz-1979",
    "sator-1976",
    "turner-1969",
    "consiglio-saunders-zenios-2006",
)


def reproduce_papers(paper: str | None, history: Path | None) -> dict[str, pd.DataFrame]:
    """The tables `counts` and `figures`, and for the 2006 paper, the `curves` of its figures."""
    chosen = [name for name in PAPERS if name.startswith(paper or "")]
    require_known("reproduce", "paper", chosen or [str(paper)], PAPERS)
    returns = turner.returns(history)  # a bad file is reported before any work is done
    tables, rows = {}, []
    for name in track(chosen, "Papers", len(chosen)):
        if name == PAPERS[4]:
            tables["curves"] = consiglio.curves()
        makers = (
            pricing_1976.figures,
            hedging_1979.figures,
            sator.figures,
            lambda: turner.figures(returns),
            lambda: consiglio.claims(tables["curves"]),
        )
        rows += [{"paper": name} | row for row in makers[PAPERS.index(name)]()]
    figures = pd.DataFrame(rows)
    counts = pd.DataFrame(
        {"paper": name} | {verdict: int((part["verdict"] == verdict).sum()) for verdict in VERDICTS}
        for name, part in figures.groupby("paper", sort=False)
    )
    return {"counts": counts, "figures": figures} | tables
