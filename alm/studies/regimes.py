"""Splits the change in a fund's solvency ratio from one regime to another into steps."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from alm.curves.curve import Curve
from alm.estimates import Estimate, columns
from alm.regulation.regime import rules_of
from alm.with_profits import Capital

Figures = Mapping[str, Estimate]
SHOWN = ("solvency_ratio", "own_funds", "scr", "ce_annual")

_NO_CHANGE = 1e-9


def base_position(capital: Capital, curve: Curve | None, figures: Figures) -> dict[str, Any]:
    """What other cases need to know of the base case, as plain data."""
    return {
        "capital": capital.model_dump(mode="json"),
        "curve": curve and curve.model_dump(mode="json"),
        "figures": {name: list(vars(figures[name]).values()) for name in SHOWN if name in figures},
    }


def _steps(
    base: Mapping[str, Any], capital: Capital, curve: Curve | None
) -> Iterator[tuple[str, Capital, Curve | None]]:
    """The rules and the curve after each step. The order matters, since the steps interact."""
    rules, keys = rules_of(capital), Capital(**base["capital"])
    yield "other keys", keys, Curve(**base["curve"]) if base["curve"] and curve else curve
    yield "curve", keys, curve
    for step, changes in {
        "interest shocks": {"interest": capital.interest.replace(regime=rules.interest.regime)},
        "correlations": {"correlations": rules.correlations},
        "risk margin": {"risk_margin": vars(rules.risk_margin)},
    }.items():
        yield step, (keys := keys.replace(**changes)), curve
    yield "other rules", capital, curve


def regime_steps(
    base: Mapping[str, Any],
    capital: Capital,
    curve: Curve | None,
    with_old_mix: Callable[[Capital, Curve | None], Figures],
    final: Figures,
) -> list[dict[str, Any]]:
    """A row for each step. The base's mix is kept until the last, which leads to the `final` figures."""
    first = {name: Estimate(x, se, tuple(more)) for name, (x, se, more) in base["figures"].items()}
    stages = [(step, with_old_mix(x, y)) for step, x, y in _steps(base, capital, curve)]
    rows, last = [{"step": "base"} | columns(first)], first["solvency_ratio"]
    for step, figures in (*stages, ("re-optimising", final)):
        change, last = figures["solvency_ratio"] - last, figures["solvency_ratio"]
        if abs(change.value) > _NO_CHANGE or not step.startswith("other"):
            shown = {name: figures[name] for name in SHOWN if name in figures}
            rows.append({"step": step} | columns(shown | {"ratio_change": change}))
    return rows
