"""Brennan and Schwartz (1979), Tables 3 to 9 and A1, under the paper's own conventions."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from alm.estimates import Estimate, sorted_quantile
from alm.optimise import Mix
from alm.reproduce.judging import (
    SAMPLES,
    Ours,
    Row,
    exact,
    judge,
    published,
    rates,
    sampled,
    spread,
)
from alm.scenarios import Lognormal
from alm.spec import Array
from alm.unit_linked import Basis, Contract, Delta, Filter, Hedging, Naive, Strategy, price

PATHS = 1000
NAMES = ("naive", "12", "6", "3", "1")
STRATEGIES = (Naive(), *(Delta(name=name, months=int(name)) for name in NAMES[1:]))

_LOADING = "the paper loads premiums by 1 + ν, not by the 1/(1 - ν) of its equations 9 and 10"
_AT_PRINTED = "agrees at the printed premium"
_ONE_MORE = ", less one more monthly investment at maturity (inferred from the gap)"
_ALL_COUNTED = "this table counts all trading costs, unlike Table 4"


_STATISTICS: dict[str, Callable[[Array], Any]] = {
    "mean": lambda x: x.mean(axis=1),
    "sd": lambda x: x.std(axis=1, ddof=1),
    "q01": partial(sorted_quantile, level=0.01),
    "q05": partial(sorted_quantile, level=0.05),
    "q10": partial(sorted_quantile, level=0.1),
    "loss150": lambda x: 100 * (x < -150).mean(axis=1),
    "loss200": lambda x: 100 * (x < -200).mean(axis=1),
}


class _Run:
    """One block of a table: a contract with one parameter varied."""

    def __init__(
        self, table: str, variant: str, strategies: Sequence[Strategy] = STRATEGIES
    ) -> None:
        keys = {"r": 0.06, "variance": 0.04, "mean": 0.08, "cost": 0.02, "term": 10, "growth": 0.0}
        if variant != "basic":
            keys[variant.split("=")[0]] = float(variant.split("=")[1])
        self.monthly = table == "4"
        self.contract = Contract(
            premium="monthly" if self.monthly else "single",
            investment=100 / 12 if self.monthly else 1000,
            term=keys["term"],
            guarantee_growth=keys["growth"],
            mortality=rates(400, 35),
        )
        self.rate = keys["r"]
        self.basis = Basis(
            rate=keys["r"], volatility=math.sqrt(keys["variance"]), transaction_cost=keys["cost"]
        )
        self.price = price(self.contract, self.basis)
        actual = math.sqrt(keys.get("actual", keys["variance"]))
        paths = Lognormal(log_mean=keys["mean"], volatility=actual, count=SAMPLES * PATHS)
        self.hedging = Hedging(
            self.contract, self.basis, paths, strategies, as_published="brennan-schwartz-1979"
        )
        self.result = self.hedging.simulate()
        self.totals = self.result.totals()
        premiums = {(x["table"], x["variant"]): x["premium"] for x in published("bs1979-premiums")}
        self.printed_premium = premiums[("3", "basic") if table == "7" else (table, variant)]

    def profits(self, name: str) -> Array:
        return np.asarray(self.result.profits[name]).reshape(SAMPLES, PATHS)

    def total(self, name: str, figure: str, divisor: float = 1.0) -> Ours:
        """A figure that is kept only as an estimate, with three of the paper's standard errors."""
        return _scaled(self.totals[name][figure], divisor)

    def judge_profits(
        self, place: tuple[str, str], row: dict[str, str], profits: Array
    ) -> Iterator[Row]:
        rolled_up = self.price.annuity * math.exp(self.rate * self.contract.term)
        shift = (float(self.printed_premium) - self.price.premium) * rolled_up
        shift -= self.contract.investment * self.monthly
        reason = _AT_PRINTED + _ONE_MORE * self.monthly
        for name, ours in _profit_figures(profits).items():
            moved = (ours + shift).widened(0.005 * rolled_up)
            if name.startswith("loss"):
                moved = sampled(_STATISTICS[name], profits + shift)
            yield judge((*place, name), row[name], ours, {} if name == "sd" else {reason: moved})


def _profit_figures(profits: Array) -> dict[str, Ours]:
    """The figures of the tables' columns. Sorting once serves all three percentiles."""
    whole, each = np.sort(profits, axis=None)[None], np.sort(profits, axis=1)
    return {
        name: spread(statistic(whole)[0], statistic(each))
        for name, statistic in _STATISTICS.items()
    }


def _scaled(estimate: Estimate, divisor: float = 1.0) -> Ours:
    value, error = estimate.value / divisor, estimate.standard_error / divisor
    return exact(value, 3 * error * math.sqrt(SAMPLES + 1))._replace(standard_error=error)


def figures() -> Iterator[Row]:
    """Every figure of the tables. Tables 6 and 7 repeat Table 3's basic rows, which count once."""
    blocks: dict[tuple[str, str], list[dict[str, str]]] = {}
    for row in published("bs1979-simulations"):
        if row["variant"] != "basic" or row["table"] in ("3", "4"):
            blocks.setdefault((row["table"], row["variant"]), []).append(row)
    for (table, variant), rows in blocks.items():
        run = _Run(table, variant)
        if table != "7":
            cost = run.basis.transaction_cost
            slip = run.price.premium_before_costs * (1 + cost) + cost * run.contract.investment
            place = f"Table {table}", variant, "premium"
            yield judge(
                place, run.printed_premium, exact(run.price.premium), {_LOADING: exact(slip)}
            )
        for row in rows:
            name = row["strategy"]
            where = f"Table {table}", f"{variant}, {name}"
            yield from run.judge_profits(where, row, run.profits(name))
            yield judge((*where, "costs"), row["costs"], run.total(name, "transaction_costs"))
        if variant == "basic":
            yield from _table_5(table, run)
            if run.monthly:
                yield from _table_8(run)
                yield from _table_9(run, rows)
    yield from _table_a1()


def _table_5(table: str, run: _Run) -> Iterator[Row]:
    (row,) = (row for row in published("bs1979-table5") if row["table"] == table)
    naive = run.totals["naive"]["transaction_costs"]
    for name in NAMES[1:]:
        costs = run.totals[name]["transaction_costs"]
        yield judge(("Table 5", run.contract.premium, name), row[name], _scaled(costs / naive))


def _table_8(run: _Run) -> Iterator[Row]:
    def correlation(x: Array, y: Array) -> Any:
        x, y = x - x.mean(axis=1, keepdims=True), y - y.mean(axis=1, keepdims=True)
        return (x * y).mean(axis=1) / (x.std(axis=1) * y.std(axis=1))

    rows = {row["strategy"]: row for row in published("bs1979-table8")}
    for a, b in combinations(NAMES, 2):
        yield judge(
            ("Table 8", a, b), rows[a][b], sampled(correlation, run.profits(a), run.profits(b))
        )


def _table_9(run: _Run, table_4: list[dict[str, str]]) -> Iterator[Row]:
    """The weights follow from the printed Tables 4 and 8, whose two decimals fix them to 0.01."""
    rows = published("bs1979-table9")
    blends = Mix(lambdas=[float(row["lambda"]) for row in rows]).solve_moments(
        NAMES,
        [float(row["mean"]) for row in table_4],
        [float(row["sd"]) for row in table_4],
        [[float(row[name]) for name in NAMES] for row in published("bs1979-table8")],
    )
    for row, blend in zip(rows, blends.blends, strict=True):
        place = "Table 9", f"λ = {float(row['lambda']):g}"
        for name in NAMES:
            yield judge(
                (*place, f"weight of {name}"),
                f"{float(row[name]):.3f}",
                exact(blend.weights[name], 0.01),
            )
        weights = {name: float(row[name]) / sum(float(row[x]) for x in NAMES) for name in NAMES}
        yield from run.judge_profits(
            place, row, np.sum([w * run.profits(n) for n, w in weights.items()], axis=0)
        )
        parts = (run.totals[name]["transaction_costs"].times(x) for name, x in weights.items())
        costs = sum(parts, Estimate(0.0))
        yield judge((*place, "costs"), row["costs"], _scaled(costs))


def _table_a1() -> Iterator[Row]:
    rows = published("bs1979-tableA1")
    filters = [Filter(name=row["filter"], threshold=int(row["filter"]) / 100) for row in rows]
    run = _Run("4", "basic", filters)
    counted = replace(run.hedging, as_published=None).simulate().totals()
    for row in rows:
        name, place = row["filter"], ("Table A1", f"filter {row['filter']}%")
        for figure in ("revisions", "revisions_sd"):
            yield judge((*place, figure), row[figure], run.total(name, figure, run.contract.term))
        yield from run.judge_profits(place, row, run.profits(name))
        reasons = {_ALL_COUNTED: _scaled(counted[name]["transaction_costs"])}
        yield judge((*place, "costs"), row["costs"], run.total(name, "transaction_costs"), reasons)
