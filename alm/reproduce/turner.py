"""Turner (1969), Table 4. His graduated distribution of returns was not published."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from alm.reproduce.judging import SAMPLES, Row, judge, published, rates, sampled
from alm.scenarios import History, Resampled
from alm.spec import Array
from alm.unit_linked import Contract, ReserveBasis, Reserves

STAND_IN = "a normal distribution with his mean of 10.18% and sd of 19.53% (his skewness is 0.01)"
_TAXED = {"capital_gains_tax": 0.25, "dividend_yield": 0.045}
_CHANGES: dict[str, dict[str, Any]] = {
    "basic": {},
    "10 years": {"term": 10},
    "30 years": {"term": 30},
    "mean 8%": {"mean": 0.08},
    "mean 12%": {"mean": 0.12},
    "charge 0%": {"fund_charge": 0.0},
    "charge 1%": {"fund_charge": 0.01},
    "tax on gains": {"basis": _TAXED},
    "tax on gains and dividends": {"basis": _TAXED | {"dividend_tax": 0.5}},
    "load 7.5%": {"load": 0.075},
    "load 9.5%": {"load": 0.095},
    "no decrements": {"mortality": "none", "lapse": "none"},
    "double lapses": {"lapse": {"rates": rates(752), "multiplier": 2}},
}


def returns(history: Path | None) -> Resampled:
    """The overlapping yearly returns of 1880 to 1967 in a history, or else the stand-in."""
    if history is None:
        points = special.ndtri((np.arange(1044) + 0.5) / 1044)
        return Resampled(returns=(0.1018 + 0.1953 * points).tolist(), count=SAMPLES * 1000)
    source = History(file=history, first_year=1880, last_year=1967)
    source.read()
    return Resampled(history=source, count=SAMPLES * 1000)


def figures(source: Resampled) -> Iterator[Row]:
    """Each premium in per cent, and then the effects of decrements, which depend little on returns."""
    table = "Table 4" if source.history else "Table 4 (stand-in returns)"
    sets = {mean: source.replace(mean=mean, years=30).generate() for mean in (0.08, 0.1, 0.12)}
    for row in published("turner-table4"):
        trials, place = {}, (table, f"age {row['age']}")
        for column, changes in _CHANGES.items():
            keys: dict[str, Any] = {
                "premium": "annual",
                "term": 20,
                "load": 0.085,
                "fund_charge": 0.005,
            }
            keys |= {"mortality": rates(355, int(row["age"])), "lapse": rates(752)} | changes
            scenarios = sets[keys.pop("mean", 0.1)]
            # The option price is not among his figures, so no volatility need be measured for it.
            basis = ReserveBasis(volatility=0.0, **keys.pop("basis", {}))
            found = Reserves(levels=[0.95]).run(Contract(**keys), basis, scenarios).trials
            # He ran 1,000 trials, or up to 5,000 to get 25 that were positive.
            size = int(np.clip(25 / max((found > 0).mean(), 1e-9), 1000, 5000))
            trials[column] = 100 * found[: len(found) // size * size].reshape(-1, size)
            yield judge(
                (*place, column), row[column], sampled(lambda x: x.mean(axis=1), trials[column])
            )
        for column in ("no decrements", "double lapses"):
            printed = float(row[column]) / float(row["basic"])
            rounding = printed * (0.005 / float(row[column]) + 0.005 / float(row["basic"]))
            ours = sampled(_ratio, trials[column], trials["basic"]).widened(rounding)
            yield judge((*place, f"{column}, over basic"), f"{printed:.3f}", ours)


def _ratio(above: Array, below: Array) -> Any:
    return above.mean(axis=1) / below.mean(axis=1)
