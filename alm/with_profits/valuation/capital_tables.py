"""A mix's capital as tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from alm.estimates import Estimate, columns, combined
from alm.regulation.formula import EQUITY, GIVEN, INTEREST, LIFE, LIFE_SHOCKS, MARKET, matrix
from alm.spec import Array

if TYPE_CHECKING:
    from alm.with_profits.valuation.assessment import Assessed, Assessment

HEADLINE = ("risk_margin", "deferred_tax", "own_funds", "scr", "mcr", "solvency_ratio")
POLICIES = "(the policies)"
STRESSED = ("assets", "best_estimate", *HEADLINE)
_SIDES = ("gross", "net")


def by_risk(assessed: "Assessed") -> pd.DataFrame:
    """Each risk's capital. The rows after the basic SCR show one figure twice."""
    figures = assessed.figures
    rows = [
        {"risk": risk} | columns({side: figures[f"{side}.{risk}"] for side in _SIDES})
        for risk in (*MARKET, "market", *LIFE, "life", *GIVEN, "basic")
        if f"net.{risk}" in figures
    ]
    rows += [
        {"risk": risk} | columns(dict.fromkeys(_SIDES, figures[risk]))
        for risk in ("adjustment", "operational", "tax_adjustment", "scr")
        if risk != "tax_adjustment" or figures[risk].value
    ]
    return pd.DataFrame(rows)


def by_stress_and_risk(stressed: Mapping[str, "Assessed"]) -> pd.DataFrame:
    """`by_risk` after each of the user's stresses."""
    return pd.DataFrame(
        {"stress": name} | row
        for name, x in stressed.items()
        for row in by_risk(x).to_dict("records")
    )


def by_shock(assessed: "Assessed") -> pd.DataFrame:
    """The loss under each shock. A life shock that strikes no policy has 0."""
    figures, nothing = assessed.figures, Estimate(0.0)
    names = [
        *(x for x in (*INTEREST, *EQUITY, *MARKET[2:]) if x in assessed.revaluations.shocks),
        *LIFE_SHOCKS,
    ]
    return pd.DataFrame(
        {"shock": name}
        | columns({side: figures.get(f"{side}_loss.{name}", nothing) for side in _SIDES})
        for name in names
    )


def _shares(
    assessment: "Assessment", assessed: "Assessed", losses: Mapping[str, Array], side: str
) -> Array:
    """Each asset's part of market capital, and last the policies', by Euler's rule.

    A shock's part goes to the assets in proportion to what they lose. Under the interest shock, the
    policies first take what the new curve would cost if no asset's price moved.
    """
    figures, interest = assessed.figures, assessed.worst.interest
    capital = np.array([figures[f"{side}.{risk}"].value for risk in MARKET])
    total, parts = figures[f"{side}.market"].value, np.zeros(len(losses[interest]) + 1)
    slopes = matrix(assessment.rules, (interest, *MARKET[1:])) @ capital / max(total, 1e-150)
    if capital[0] > 0:
        lost, own = losses[interest], figures[f"{side}.policies"].value
        parts += slopes[0] * np.append((capital[0] - own) * lost / (lost.sum() or 1.0), own)
    types = np.array([max(figures.get(f"{side}_loss.{x}", Estimate(0)).value, 0) for x in EQUITY])
    within = (
        types * (matrix(assessment.rules, ("listed", "other")) @ types) / max(capital[1], 1e-150)
    )
    amounts = [*(slopes[1] * within), *(slopes[2:] * capital[2:])]
    for name, amount in zip((*EQUITY, *MARKET[2:]), amounts, strict=True):
        if name in losses and (lost := losses[name]).any():
            parts[:-1] += amount * lost / lost.sum()
    return parts


def contributions(
    assessment: "Assessment", assessed: "Assessed", weights: Mapping[str, float], decisions: Array
) -> pd.DataFrame:
    """Each asset's contribution to market capital. With the policies', they add up to it."""
    moves = assessment.shocks.moves
    held = moves.asset_values(moves.unshocked, decisions)
    losses = {
        name: held - moves.asset_values(x, decisions)
        for name, x in assessment.shocks.market.items()
    }
    losses = {name: np.where(abs(x) > 1e-14, x, 0.0) for name, x in losses.items()}
    gross, net = assessment.policies_loss(assessed, decisions)
    own = {"gross.policies": gross, "net.policies": net}
    assessed = assessed._replace(figures=assessed.figures | own)
    table: dict[str, list[Estimate]] = {}
    for side in _SIDES:
        names = [f"{side}.{risk}" for risk in (*MARKET, "market", "policies")]
        names += [key for x in EQUITY if (key := f"{side}_loss.{x}") in assessed.figures]
        inputs, here = (
            [assessed.figures[x] for x in names],
            _shares(assessment, assessed, losses, side),
        )
        slopes = np.zeros((len(here), len(names)))
        for column, (name, x) in enumerate(zip(names, inputs, strict=True)):
            if step := 1e-3 * x.standard_error:
                moved = assessed._replace(
                    figures=assessed.figures | {name: Estimate(x.value + step)}
                )
                slopes[:, column] = (_shares(assessment, moved, losses, side) - here) / step
        table[side] = combined(here, slopes, inputs)
    return pd.DataFrame(
        {"asset": name, "weight": weights.get(name, np.nan)}
        | columns({side: table[side][row] for side in _SIDES})
        for row, name in enumerate((*weights, POLICIES))
    )
