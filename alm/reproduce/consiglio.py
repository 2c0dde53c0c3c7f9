"""Consiglio, Saunders and Zenios (2006): the curves of Figures 1 to 7, and the claims made of them."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from alm.estimates import columns, weight_columns
from alm.reproduce.judging import AGREES, UNEXPLAINED, Row, published
from alm.scenarios import Wilkie
from alm.with_profits import Fund, Portfolio, Problem

GUARANTEES = [percent / 100 for percent in range(11)]
# The paper's order of merit. Its base model is the last.
POLICIES = list(product(("solvency", "underperformance"), ("target-terminal", "working-party")))


def curves() -> pd.DataFrame:
    """The optimum for each policy and guarantee on 500 scenarios, and the base without property."""
    scenarios, rows = Wilkie(count=500).generate(), []
    cases = [(*policy, False) for policy in POLICIES] + [(*POLICIES[-1], True)]
    for (reserving, bonus, banned), guarantee in product(cases, GUARANTEES):
        fund = Fund(guarantee=guarantee, bonus=bonus, reserving=reserving)
        result = Problem(fund, scenarios, portfolio=Portfolio(max={"property": 1 - banned})).solve()
        rows.append(
            {
                "bonus": bonus,
                "reserving": reserving,
                "property_banned": banned,
                "guarantee": guarantee,
            }
            | columns({"ce_annual": result.ce_annual, "guarantee_cost": result.guarantee_cost})
            | weight_columns(result.weights)
            | {"rivals": len(result.rivals)}
        )
    return pd.DataFrame(rows)


def claims(table: pd.DataFrame) -> Iterator[Row]:
    """Each claim, tested at every guarantee that it covers. `ours` is the share at which it holds."""

    def grid(column: str) -> np.ndarray:
        return np.asarray(table[column]).reshape(-1, len(GUARANTEES))

    earned, cost = grid("ce_annual")[:4], grid("guarantee_cost")[:4]
    weights = np.array([grid(column) for column in table if column.startswith("weight.")])
    cash, consols, linked, shares, land = weights[:, 3]
    holds = {
        "return_falls": np.diff(earned[3]) < 0,
        "cost_rises": np.diff(cost[3]) > 0,
        "cost_steepens": np.diff(cost[3], 2) > 0,
        "trade_off": np.diff(earned[3]) * np.diff(cost[3]) < 0,
        "no_cash": cash + consols < 0.05,
        "property_leads": weights[:, 3].argmax(axis=0) == 4,
        "index_linked_second": (linked > np.maximum(shares, cash + consols))[2:6],
        "all_in_growth": (shares + land > 0.95)[-1:],
        "solvency_earns_more": earned[:2] > earned[2:],
        "target_earns_more": (earned[0::2] > earned[1::2]).mean(axis=1) > 0.5,
        "solvency_costs_less": cost[:2] < cost[2:],
        "target_costs_less": cost[0::2] < cost[1::2],
        "ranking": (np.diff(earned, axis=0) < 0).all(axis=0),
        "ban_favours_shares": weights[3, 4] - shares > land / 4,
        "one_optimum": grid("rivals")[:4] == 0,
    }
    for row in published("consiglio-claims"):
        found = holds[row["check"]]
        yield {
            "table": row["table"],
            "row": row["claim"],
            "column": "share of cases",
            "published": 1.0,
            "ours": float(found.mean()),
            "verdict": AGREES if found.all() else UNEXPLAINED,
            "reason": "",
        }
