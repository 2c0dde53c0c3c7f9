"""Sator (1976), Appendices B to F, under the thesis's own conventions."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from alm.reproduce.judging import SAMPLES, Row, exact, judge, published, sampled
from alm.scenarios import Lognormal, ScenarioSet
from alm.spec import Array
from alm.unit_linked import Basis, Contract, Delta, Hedging, Naive

PATHS = 500
VOLATILITY = math.sqrt(0.01846)

_TWO_MEANS = "his program measures the worst 25 of these 50 losses from their own mean"
_APPENDICES = {"exercis": "Appendix E", "tail": "Appendix F", "": "Appendix D"}


def _hedging(cost: float, scenarios: ScenarioSet, naive: bool = False) -> Hedging:
    basis = Basis(rate=0.06, volatility=VOLATILITY, transaction_cost=cost)
    return Hedging(
        Contract(), basis, scenarios, [Naive() if naive else Delta()], as_published="sator-1976"
    )


def figures() -> Iterator[Row]:
    """Every figure of the appendices."""
    yield from paths()
    yield from _simulations()


def paths() -> Iterator[Row]:
    """Appendix B, replayed from funds that are printed to 0.01, and so judged to 0.01."""
    for number, group in groupby(published("sator-paths"), lambda row: row["path"]):
        rows = list(group)
        funds = np.array([float(row["fund"]) for row in rows])
        returns = (funds[1:] / funds[:-1] - 1).reshape(1, -1, 1)
        ledger = _hedging(
            0.01, ScenarioSet(returns, ["fund"], steps_per_year=len(rows) // 10)
        ).ledger()
        for row, ours in zip(rows, ledger.itertuples(), strict=True):
            place = "Appendix B", f"path {number}, step {row['step']}"
            yield judge((*place, "holding"), row["holding"], exact(ours.holding, 0.01))
            # His last wealth is before the benefit is paid.
            yield judge((*place, "wealth"), row["wealth"], exact(ours.wealth + ours.benefit, 0.01))
            if row["profit"]:
                yield judge((*place, "profit"), row["profit"], exact(ours.cash, 0.01))


def _exercised(profits: Array, funds: Array, spread: bool) -> Any:
    chosen = funds < 100
    count = np.where(chosen.sum(axis=1) > 1, chosen.sum(axis=1), np.nan)
    mean = (profits * chosen).sum(axis=1) / count
    squares = (np.square(profits - mean[:, None]) * chosen).sum(axis=1)
    return np.sqrt(squares / (count - 1)) if spread else mean


def _worst(profits: Array, share: float) -> Array:
    size = round(share * profits.shape[1])
    return np.sort(np.partition(profits, size, axis=1)[:, :size], axis=1)


def _sd_as_programmed(profits: Array, funds: Array) -> Any:
    worst = _worst(profits, 0.1)
    first, second = np.split(worst, 2, axis=1)
    squares = np.square(first - first.mean(axis=1)[:, None]) + np.square(
        second - worst.mean(axis=1)[:, None]
    )
    return np.sqrt(squares.sum(axis=1) / (worst.shape[1] - 1))


_STATISTICS: dict[str, Callable[[Array, Array], Any]] = {
    "mean": lambda profits, funds: profits.mean(axis=1),
    "sd": lambda profits, funds: profits.std(axis=1, ddof=1),
    "fund_mean": lambda profits, funds: funds.mean(axis=1),
    "fund_sd": lambda profits, funds: funds.std(axis=1, ddof=1),
    "exercise_chance": lambda profits, funds: 100 * (funds < 100).mean(axis=1),
    "exercised_mean": partial(_exercised, spread=False),
    "exercised_sd": partial(_exercised, spread=True),
    "tail_mean05": lambda profits, funds: _worst(profits, 0.05).mean(axis=1),
    "tail_sd05": lambda profits, funds: _worst(profits, 0.05).std(axis=1, ddof=1),
    "tail_mean10": lambda profits, funds: _worst(profits, 0.1).mean(axis=1),
    "tail_sd10": lambda profits, funds: _worst(profits, 0.1).std(axis=1, ddof=1),
}


def _simulations() -> Iterator[Row]:
    rows = sorted(published("sator-simulations"), key=lambda row: int(row["revisions"]))
    found = []
    for revisions, group in groupby(rows, lambda row: int(row["revisions"])):
        keys = {"steps_per_year": revisions // 10, "count": SAMPLES * PATHS, "seed": revisions}
        scenarios = Lognormal(log_mean=0.08, volatility=VOLATILITY, **keys).generate()
        funds = 100 * (1 + scenarios.returns).prod(axis=1).reshape(SAMPLES, PATHS)
        for row in group:
            naive = row["strategy"] == "naive"
            result = _hedging(float(row["cost"]), scenarios, naive).simulate()
            profits = result.profits.to_numpy().reshape(SAMPLES, PATHS)
            for name, statistic in _STATISTICS.items():
                if row[name]:
                    table = next(
                        title for start, title in _APPENDICES.items() if name.startswith(start)
                    )
                    place = (
                        "Appendix C" if naive else table,
                        f"cost {float(row['cost']):.1%}, {revisions} revisions",
                        name,
                    )
                    reasons = (
                        {_TWO_MEANS: sampled(_sd_as_programmed, profits, funds)}
                        if name == "tail_sd10"
                        else {}
                    )
                    found.append(
                        judge(place, row[name], sampled(statistic, profits, funds), reasons)
                    )
    yield from sorted(found, key=lambda row: row["table"])
