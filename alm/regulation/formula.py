"""From the loss under each shock to the SCR, the risk margin and the MCR.

Each amount may be an array, with a place for each state of the fund. A shock that is missing from
the losses costs nothing.
"""

from collections.abc import Callable, Mapping, Sequence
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
GIVEN = ("default", "health")
"""The modules that alm does not model, and whose capital the user may give."""
LIFE_SHOCKS = ("mortality", "longevity", *LAPSE, "expense", "catastrophe")
LEFT_OUT = (
    "currency and concentration risk, the tiering of own funds, ring-fencing, transitional "
    "measures, the matching adjustment and the MCR's absolute floor"
)

_ROUNDING = 1e-12  # a loss that is zero but for rounding keeps its slope


class Worst(NamedTuple):
    """The name of the interest shock, and of the lapse shock, that counts; or arrays of them."""

    interest: Value
    lapse: Value

    def at(self, state: int) -> "Worst":
        """Those of one state."""
        return Worst(*(x if isinstance(x, str) else str(x[state]) for x in self))


class Provisions(NamedTuple):
    """What the formula needs beside the losses."""

    guaranteed: Value
    discretionary: Value
    premiums: Value
    """Last year's."""
    earlier_premiums: Value
    margin_factor: Value
    """The risk margin for each unit of today's capital."""


class Owners(NamedTuple):
    """What own funds and their tax need."""

    value: Value
    """The value to shareholders, before the risk margin and tax."""
    taxed: Value = 0.0
    """The part of it that has been taxed already."""
    tax_rate: float = 0.0
    recoverable: Value = 0.0
    """The tax that future profits could recover."""


def interest_leads(gross: Mapping[str, Value], net: Mapping[str, Value]) -> dict[str, Value]:
    """For each interest shock, a continuous measure that is above zero where that shock counts.

    The larger net capital counts (Article 165). Where both shocks are net gains, neither needs any,
    and the larger gross loss counts.
    """

    def lead(own: str, other: str) -> Value:
        by_net = np.minimum(net[own] - net[other], net[own])
        return np.maximum(by_net, np.minimum(-net[other], gross[own] - gross[other]))

    return {own: lead(own, other) for own, other in (INTEREST, INTEREST[::-1])}


def worst(gross: Mapping[str, Value], net: Mapping[str, Value]) -> Worst:
    """The interest shock that leads, and the lapse shock with the largest net loss (Article 142)."""

    def among(group: Sequence[str], sizes: Mapping[str, Value]) -> Value:
        names = [name for name in group if name in sizes]
        return np.array(names)[np.argmax([sizes[x] for x in names], axis=0)] if names else group[0]

    return Worst(among(INTEREST, interest_leads(gross, net)), among(LAPSE, net))


def matrix(rules: Rules, risks: Sequence[str]) -> Array:
    """The correlations among some risks. A pair that the regime does not name has none."""
    found = np.eye(len(risks))
    for (i, first), (j, second) in combinations(enumerate(risks), 2):
        found[i, j] = found[j, i] = rules.correlations.get(f"{first}_{second}", 0.0)
    return found


def check_correlations(rules: Rules) -> None:
    """Refuse correlations under which capital could be the root of a negative number."""
    for risks in (
        LIFE,
        ("market", "life", *GIVEN),
        *((interest, *MARKET[1:]) for interest in INTEREST),
    ):
        found = matrix(rules, risks)
        if (found < 0).any() and np.linalg.eigvalsh(found)[0] < -1e-9:
            raise InputError(
                f"correlations: those among {', '.join(risks)} are impossible together."
            )


def joined(rules: Rules, capital: Mapping[str, Value], ops: ModelOps) -> Value:
    """√(x'Cx)."""
    found, x = matrix(rules, list(capital)).tolist(), list(capital.values())
    square = sum(a * sum(c * b for c, b in zip(row, x) if c) for a, row in zip(x, found))  # noqa: B905
    return ops.root(ops.maximum(square, 0.0) + 1e-300) - 1e-150  # which keeps a slope at zero


def modules(
    rules: Rules, losses: Mapping[str, Value], counted: Worst, ops: ModelOps
) -> dict[str, Value]:
    """The capital for each risk and module, and the basic SCR. `losses` may hold the `GIVEN` too."""

    def capital(shock: str) -> Value:
        loss = losses.get(shock, 0.0)
        return ops.where(loss > -_ROUNDING, loss, 0.0)

    def counting(group: Sequence[str], name: Value, of: Callable[[str], Value]) -> Value:
        return of(name) if isinstance(name, str) else sum(of(x) * (name == x) for x in group)

    listed, other = map(capital, EQUITY)
    if set(EQUITY) <= losses.keys():
        equity = joined(rules, {"listed": listed, "other": other}, ops)
    else:  # the root of a square has no slope at zero
        equity = listed + other
    interest, rest = counting(INTEREST, counted.interest, capital), {"equity": equity}
    rest |= {risk: capital(risk) for risk in ("property", "spread")}
    market = counting(
        INTEREST, counted.interest, lambda x: joined(rules, {x: interest} | rest, ops)
    )
    life = {risk: capital(risk) for risk in LIFE}
    life["lapse"] = counting(LAPSE, counted.lapse, capital)
    both = {"market": market, "life": joined(rules, life, ops)}
    given = {name: losses[name] for name in GIVEN if name in losses}
    return (
        {"interest": interest, **rest, "market": both["market"]}
        | {**life, "life": both["life"], **given}
        | {"basic": joined(rules, both | given, ops)}
    )


def _lesser(a: Value, b: Value, ops: ModelOps) -> Value:
    return a - ops.positive(a - b)


def requirement(
    rules: Rules,
    gross: Mapping[str, Value],
    net: Mapping[str, Value],
    book: Provisions,
    owners: Owners,
    ops: ModelOps,
) -> dict[str, Value]:
    """The figures that follow from the gross and the net `modules`."""
    absorbed = ops.positive(_lesser(gross["basic"] - net["basic"], book.discretionary, ops))
    operational = _operational(rules.operational, gross["basic"], book, ops)
    # Whoever took the policies over would hedge the markets, so its basic SCR is for underwriting
    # alone (Article 38).
    underwriting = [
        joined(rules, {x: side[x] for x in ("life", "health")}, ops)
        if "health" in side
        else side["life"]
        for side in (gross, net)
    ]
    reference = underwriting[1] + _operational(rules.operational, underwriting[0], book, ops)
    margin = book.margin_factor * reference
    own_funds, loss = owners.value - margin, gross["basic"] - absorbed + operational
    deferred, relief = _tax(owners, own_funds, loss, ops) if owners.tax_rate else (0.0, 0.0)
    own_funds, scr, minimum = own_funds - deferred, loss - relief, rules.minimum
    linear = minimum.guaranteed * ops.maximum(book.guaranteed, 0.0)
    linear = linear - minimum.discretionary * ops.maximum(book.discretionary, 0.0)
    return {
        "adjustment": 0.0 - absorbed,
        "tax_adjustment": 0.0 - relief,
        "operational": operational,
        "scr": scr,
        "mcr": ops.minimum(ops.maximum(linear, minimum.least * scr), minimum.most * scr),
        "risk_margin": margin,
        "deferred_tax": deferred,
        "own_funds": own_funds,
        "solvency_ratio": own_funds / ops.maximum(scr, _ROUNDING),
    }


def _tax(owners: Owners, own_funds: Value, loss: Value, ops: ModelOps) -> tuple[Value, Value]:
    """The deferred tax, and its loss-absorbing capacity (Article 207)."""
    absorbing = ops.positive(owners.tax_rate * (own_funds - owners.taxed) + owners.recoverable)
    return absorbing - owners.recoverable, _lesser(owners.tax_rate * loss, absorbing, ops)


def _operational(rules: Rules, basic: Value, book: Provisions, ops: ModelOps) -> Value:
    """Article 204."""
    grown = ops.maximum(book.premiums - (1 + rules.growth) * book.earlier_premiums, 0.0)
    by_premiums = rules.premiums * (book.premiums + grown)
    by_provisions = rules.provisions * (book.guaranteed + book.discretionary)
    return _lesser(rules.most * basic, ops.maximum(by_premiums, by_provisions), ops)


def risk_margin(rules: Rules, capital: Array, discounts: Array) -> Array:
    """Article 37, given the capital at each year's start and the discount factor at its end."""
    weights = np.maximum(rules.decay ** np.arange(capital.shape[-1]), rules.floor)
    return np.asarray(rules.cost_of_capital * (weights * capital * discounts).sum(axis=-1))
