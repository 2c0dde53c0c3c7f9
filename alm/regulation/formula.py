"""From the loss under each shock to the SCR, the risk margin and the MCR.

The arithmetic goes through `ops`, so that it runs on numbers and on traced symbols. A shock that
is missing from the losses costs nothing.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from alm.arithmetic import ModelOps, Value
from alm.errors import InputError
from alm.regulation.regime import Rules
from alm.spec import Array

INTEREST = ("interest_down", "interest_up")
LAPSE = ("lapse_up", "lapse_down", "mass_lapse")
EQUITY = ("equity_listed", "equity_other")
MARKET = ("interest", "equity", "property", "spread")
LIFE = ("mortality", "longevity", "lapse", "expense", "catastrophe")
LIFE_SHOCKS = ("mortality", "longevity", *LAPSE, "expense", "catastrophe")
LEFT_OUT = (
    "currency, concentration and counterparty risk, deferred tax, the tiering of own funds, "
    "ring-fencing, transitional measures, the matching adjustment and the MCR's absolute floor"
)

_ROUNDING = 1e-12  # a loss that is zero but for rounding keeps its slope


class Worst(NamedTuple):
    """Which interest shock, and which lapse shock, counts."""

    interest: str
    lapse: str


class Provisions(NamedTuple):
    """What the formula needs beside the losses."""

    guaranteed: Value
    discretionary: Value
    premiums: float
    """Last year's."""
    earlier_premiums: float
    margin_factor: float
    """The risk margin for each unit of today's capital."""


def worst(net: Mapping[str, float]) -> Worst:
    """The shocks with the largest net losses (Articles 142 and 165). A tie goes to the first."""
    interest, lapse = (
        max((name for name in names if name in net), key=net.__getitem__, default=names[0])
        for names in (INTEREST, LAPSE)
    )
    return Worst(interest, lapse)


def matrix(rules: Rules, risks: Sequence[str]) -> Array:
    """The correlations among some risks. A pair that the regime does not name has none."""
    found = np.eye(len(risks))
    for (i, first), (j, second) in combinations(enumerate(risks), 2):
        found[i, j] = found[j, i] = rules.correlations.get(f"{first}_{second}", 0.0)
    return found


def check_correlations(rules: Rules) -> None:
    """Refuse correlations under which capital could be the root of a negative number."""
    for risks in (LIFE, *((interest, *MARKET[1:]) for interest in INTEREST)):
        found = matrix(rules, risks)
        if (found < 0).any() and np.linalg.eigvalsh(found)[0] < -1e-9:
            raise InputError(
                f"correlations: those among {', '.join(risks)} are impossible together."
            )


def _joined(rules: Rules, capital: Mapping[str, Value], ops: ModelOps) -> Value:
    """√(x'Cx)."""
    found, x = matrix(rules, list(capital)).tolist(), list(capital.values())
    square = sum(c * x[i] * x[j] for i, row in enumerate(found) for j, c in enumerate(row) if c)
    return ops.root(ops.maximum(square, 0.0) + 1e-300)


def modules(
    rules: Rules, losses: Mapping[str, Value], counted: Worst, ops: ModelOps
) -> dict[str, Value]:
    """The capital for each risk and module, and the basic SCR."""

    def capital(shock: str) -> Value:
        loss = losses.get(shock, 0.0)
        return ops.where(loss > -_ROUNDING, loss, 0.0)

    listed, other = map(capital, EQUITY)
    if set(EQUITY) <= losses.keys():
        equity = _joined(rules, {"listed": listed, "other": other}, ops)
    else:  # the root of a square has no slope at zero
        equity = listed + other
    interest, rest = capital(counted.interest), {"equity": equity}
    rest |= {risk: capital(risk) for risk in ("property", "spread")}
    life = {risk: capital(counted.lapse if risk == "lapse" else risk) for risk in LIFE}
    both = {
        "market": _joined(rules, {counted.interest: interest} | rest, ops),
        "life": _joined(rules, life, ops),
    }
    return (
        {"interest": interest, **rest, "market": both["market"]}
        | {**life, "life": both["life"]}
        | {"basic": _joined(rules, both, ops)}
    )


def _lesser(a: Value, b: Value, ops: ModelOps) -> Value:
    return a - ops.positive(a - b)


def requirement(
    rules: Rules,
    gross: Mapping[str, Value],
    net: Mapping[str, Value],
    book: Provisions,
    ops: ModelOps,
) -> dict[str, Value]:
    """The figures that follow from the gross and the net `modules`."""
    absorbed = ops.positive(_lesser(gross["basic"] - net["basic"], book.discretionary, ops))
    operational = _operational(rules.operational, gross["basic"], book, ops)
    scr = gross["basic"] - absorbed + operational
    minimum = rules.minimum
    linear = minimum.guaranteed * ops.maximum(book.guaranteed, 0.0)
    linear -= minimum.discretionary * ops.maximum(book.discretionary, 0.0)
    return {
        "adjustment": -absorbed,
        "operational": operational,
        "scr": scr,
        "mcr": ops.minimum(ops.maximum(linear, minimum.least * scr), minimum.most * scr),
        "risk_margin": book.margin_factor * (net["life"] + operational),
    }


def _operational(rules: Rules, basic: Value, book: Provisions, ops: ModelOps) -> Value:
    """Article 204."""
    grown = max(book.premiums - (1 + rules.growth) * book.earlier_premiums, 0.0)
    by_premiums = rules.premiums * (book.premiums + grown)
    by_provisions = rules.provisions * (book.guaranteed + book.discretionary)
    return _lesser(rules.most * basic, ops.maximum(by_premiums, by_provisions), ops)


def risk_margin(rules: Rules, capital: Array, discounts: Array) -> float:
    """Article 37, given the capital at each year's start and the discount factor at its end."""
    weights = np.maximum(rules.decay ** np.arange(len(capital)), rules.floor)
    return float(rules.cost_of_capital * (weights * capital * discounts).sum())
