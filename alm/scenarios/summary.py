"""Describes any scenario set, so that it can be checked before it is trusted."""

import math
from typing import Any

import numpy as np
import pandas as pd

from alm.estimates import FAN_LEVELS, Estimator, columns
from alm.scenarios.expectations import volatility
from alm.scenarios.set import ScenarioSet
from alm.scenarios.stream import stream_of

TAIL_YEARS = (1, 5, 10, 20)
TAIL_LEVELS = (0.005, 0.025, 0.05, 0.1, 0.5, 0.9, 0.95, 0.975, 0.995)


def summarise(scenarios: ScenarioSet) -> dict[str, pd.DataFrame]:
    """Tables that describe the scenarios.

    `moments` and `correlations` are of yearly returns, pooled over the years. `wealth` has the
    tail percentiles of one unit's value after 1, 5, 10 and 20 years, and `fan` has the central
    ones for every year. Less than a year of scenarios is described step by step.
    """
    years = int(scenarios.years)
    returns = (stream_of(scenarios).cut(years, 1).collect() if years else scenarios).returns
    estimator = Estimator(scenarios.sampling)
    moments = []
    wealth: list[dict[str, Any]] = []
    fan: list[dict[str, Any]] = []
    for position, asset in enumerate(scenarios.assets):
        yearly = returns[:, :, position]
        mean = estimator.mean(yearly.mean(axis=1))
        variance = estimator.mean(np.square(yearly - mean.value).mean(axis=1))
        sd = math.sqrt(variance.value) if np.ptp(yearly) else 0.0
        z = (yearly - mean.value) / (sd or math.nan)
        m3, m4 = (z**3).mean(axis=1), (z**4).mean(axis=1)
        m1, m2 = z.mean(axis=1), (z**2).mean(axis=1)
        skew, kurtosis = m3.mean(), m4.mean()
        growth = (1 + yearly).cumprod(axis=1)
        annualised = growth[:, -1] ** (1 / (years or scenarios.years)) - 1
        figures = {
            "mean": mean,
            "sd": variance.through(sd, 0.5 / (sd or 1)),
            "volatility": volatility(yearly.T, estimator),
            "skewness": estimator.linearised(skew, m3 - 3 * m1 - 1.5 * skew * m2),
            "excess_kurtosis": estimator.linearised(
                kurtosis - 3, m4 - 4 * skew * m1 - 2 * kurtosis * m2
            ),
            "annualised_mean": estimator.mean(annualised),
            "annualised_sd": estimator.sd(annualised),
        }
        moments.append({"asset": asset} | columns(figures))
        for year in range(1, years + 1):
            tables: list[tuple[list[dict[str, Any]], tuple[float, ...]]] = [(fan, FAN_LEVELS)]
            if year in TAIL_YEARS:
                tables.append((wealth, TAIL_LEVELS))
            for table, levels in tables:
                found = estimator.percentiles(growth[:, year - 1], levels)
                table.append({"asset": asset, "year": year} | columns(found))
    correlations = [
        {"asset": first, "with": second}
        | columns({"correlation": estimator.correlation(returns[..., i], returns[..., j])})
        for i, first in enumerate(scenarios.assets)
        for j, second in enumerate(scenarios.assets)
        if i < j
    ]
    found_tables = {"moments": moments, "correlations": correlations, "wealth": wealth, "fan": fan}
    return {name: pd.DataFrame(rows) for name, rows in found_tables.items() if rows}
