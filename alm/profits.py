"""The figures that describe a distribution of profits, whether of one strategy or of a blend."""

from collections.abc import Sequence

import numpy as np

from alm.estimates import Estimate, Estimator, percent_label, rank_at_risk
from alm.spec import Array

QUANTILES = (0.01, 0.05, 0.1, 0.5)
TAILS = (0.01, 0.05, 0.1)


def profit_figures(
    profits: Array, estimator: Estimator, losses: Sequence[float] = ()
) -> dict[str, Estimate]:
    """The mean, sd, low percentiles, means of the worst 1%, 5% and 10%, and chances of losses."""
    figures = {"mean": estimator.mean(profits), "sd": estimator.sd(profits)}
    ordered, shortfalls = np.sort(profits), -profits
    figures |= estimator.percentiles(profits, QUANTILES, ordered)
    for tail in TAILS:
        edge = -ordered[::-1][rank_at_risk(len(profits), 1 - tail)]
        figures[f"tail_mean{percent_label(tail)}"] = -estimator.tail_mean(
            shortfalls, 1 - tail, edge
        )
    figures["loss_chance"] = estimator.mean(profits < 0)
    for loss in losses:
        figures[f"loss_chance.{loss:g}"] = estimator.mean(profits < -loss)
    return figures


def discounted(column: str) -> str:
    """The column that has a figure of profit in today's money."""
    return "present_value" if column == "mean" else f"present_value_{column}"


def as_present_values(figures: dict[str, Estimate]) -> dict[str, Estimate]:
    """The amounts among some figures of discounted profits, under their own columns' names."""
    return {
        discounted(name): x for name, x in figures.items() if not name.startswith("loss_chance")
    }
