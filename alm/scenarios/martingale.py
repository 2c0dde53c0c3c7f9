"""Whether scenarios are risk-neutral, and the curve that they imply."""

import numpy as np
import pandas as pd

from alm.errors import InputError
from alm.estimates import Estimator, with_interval
from alm.scenarios.set import ScenarioSet, paths_of
from alm.scenarios.stream import stream_of
from alm.spec import Array

_LEAST_DRIFT, _STANDARD_ERRORS = 0.002, 4


def _yearly(scenarios: ScenarioSet) -> ScenarioSet:
    if scenarios.risk_free is None or scenarios.years < 1:
        raise InputError(
            "Risk-neutral scenarios need a year or more, and a risk-free return to deflate by. "
            "Give a column risk_free, or set risk_free to an asset's name."
        )
    return stream_of(scenarios).cut(int(scenarios.years), 1).collect()


def deflators(yearly: ScenarioSet) -> Array:
    """D at each year's end, (years, scenarios)."""
    risk_free = paths_of(yearly).risk_free
    assert risk_free is not None
    return np.asarray(1 / (1 + risk_free).cumprod(axis=0))


def martingale_test(scenarios: ScenarioSet) -> dict[str, pd.DataFrame]:
    """Two tables, with 95% intervals.

    `martingale` has the mean deflated value of 1 invested in each asset, which is 1 at every year if
    the scenarios are risk-neutral. `implied_curve` has the zero rates of the mean deflators.
    """
    yearly = _yearly(scenarios)
    estimator, discounts, tests, curve = Estimator(yearly.sampling), deflators(yearly), [], []
    for position, asset in enumerate(yearly.assets):
        growth = (1 + paths_of(yearly).returns[:, position]).cumprod(axis=0)
        for year, values in enumerate(growth * discounts, 1):
            row = with_interval("deflated_value", estimator.mean(values))
            within = row["deflated_value_low"] - 1e-10 <= 1 <= row["deflated_value_high"] + 1e-10
            tests.append({"asset": asset, "year": year} | row | {"within": within})
    for year, values in enumerate(discounts, 1):
        mean = estimator.mean(values)
        growth = mean.value ** (-1 / year)
        rate = mean.through(growth - 1, -growth / year / mean.value)
        curve.append({"maturity": year} | with_interval("zero_rate", rate))
    return {"martingale": pd.DataFrame(tests), "implied_curve": pd.DataFrame(curve)}


def not_risk_neutral(scenarios: ScenarioSet) -> str:
    """Which assets earn clearly more or less than cash; or nothing, if none does.

    One test for each asset, on all years together, has more power than a test for each year.
    """
    yearly, found = _yearly(scenarios), []
    returns, risk_free, _ = paths_of(yearly)
    assert risk_free is not None
    for position, asset in enumerate(yearly.assets):
        excess = ((returns[:, position] - risk_free) / (1 + risk_free)).mean(axis=0)
        drift = Estimator(yearly.sampling).mean(excess)
        if abs(drift.value) > max(_LEAST_DRIFT, _STANDARD_ERRORS * drift.standard_error):
            found.append(f"{asset} {drift.value:+.2%} ±{100 * drift.standard_error:.2f}")
    if not found:
        return ""
    return (
        f"These scenarios are not risk-neutral. A year, above cash, they earn: {', '.join(found)}."
    )
