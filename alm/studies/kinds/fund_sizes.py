"""How large a with-profits study is: whether its scenarios fit, and roughly how long it takes."""

from alm import machine
from alm.scenarios import Generator
from alm.scenarios.stream import fresh
from alm.studies.kinds.fund_study import FundStudy
from alm.with_profits import Valuation
from alm.with_profits.in_force import policies_of

# Seconds for one cohort in one year of one scenario. They need only be right to a factor of a few.
_PROJECTION, _SEARCH, _PYOMO = 2e-7, 2e-6, 5e-3
_SCR, _SEARCH_UNDER_LIMIT = 5e-8, 5e-6
_PAIR_OF_ASSETS = 2.5e-3
"""Seconds of the search, which scans towards every asset."""


def _further_counts(study: FundStudy) -> dict[str, int]:
    """How many scenarios are drawn besides the study's own, by the key that says so."""
    counts = {}
    if study.is_valued:
        valuation = study.valuation or Valuation()
        if valuation.scenarios is None:
            counts["valuation.count"] = valuation.count
        elif isinstance(valuation.scenarios, Generator):
            counts["valuation.scenarios.count"] = valuation.scenarios.count
    if study.validation and fresh(study.source, 1) is not None:
        counts["validation.count"] = study.validation.count
    return counts


def check_counts(study: FundStudy) -> None:
    """Refuse further scenarios that would not fit in memory, under the name of their own key."""
    stream = study.stream().cut(None, 1)
    for key, count in _further_counts(study).items():
        copies = 2.5 if key == "validation.count" else 1
        size = 8 * copies * count * (stream.steps + 1) * (len(stream.assets) + 2)
        machine.require_memory(size, f"{key}: {count:,} scenarios")


def seconds_by_key(study: FundStudy) -> dict[str, float]:
    """Roughly the processor time of one case, by the keys that could cut it."""
    stream = study.stream().cut(None, 1)
    cells = stream.steps * len(policies_of(study.fund, stream.steps).guarantees)
    solves = study.optimises * (1 + (study.validation.replications if study.validation else 0))
    each_solve = _PYOMO if study.solver.method == "pyomo" else _SEARCH
    seconds = {
        "scenarios.count": stream.count * cells * (_PROJECTION + solves * each_solve),
        "scenarios.assets": solves * _PAIR_OF_ASSETS * len(stream.assets) ** 2,
    }
    for key, count in _further_counts(study).items():
        if key == "validation.count":
            seconds[key] = count * cells * _PROJECTION
        else:
            searches = solves if study.limits.solvency_ratio else 0
            seconds[key] = count * cells * (_SCR + searches * _SEARCH_UNDER_LIMIT)
            stresses = len(study.capital.stresses) if study.capital else 0
            seconds[f"capital.stresses or {key}"] = count * cells * _SCR * stresses
    return seconds
