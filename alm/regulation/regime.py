"""A regime's figures: the keys that override them, and the data files that they come from."""

import tomllib
from functools import cache
from types import SimpleNamespace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from alm import machine
from alm.applicability import OnlyIf
from alm.errors import InputError, require_known
from alm.spec import Number, Rate, Share, Spec, decimal, unit

RegimeName = Literal["solvency-ii-2016", "solvency-ii-2027"]
Rules = SimpleNamespace
"""A `Regime`, or one of its sections, with every figure filled in."""

_SHOCKS_2027 = ("up", "down", "up_shift", "down_shift")
_TABULATED_YEARS = 50
"""A user's list for 2027 may end where the regulation's table does. Its last figure continues."""

Correlation = Annotated[Number, Field(ge=-1, le=1), unit("number")]
Scale = Annotated[Number, Field(ge=0, le=5), unit("multiple")]
Rise = Annotated[Number, decimal(0, 3), unit("share")]
Term = Annotated[Number, Field(ge=0, le=200), unit("years")]


class InterestRules(Spec):
    """The interest shocks. Figures are linear between their maturities, and flat outside."""

    regime: RegimeName | None = None
    """Take these shocks, and their method, from another regime."""
    scale: Scale = 1.0
    """A multiple of each rate's move, before any floor."""
    maturities: tuple[Term, ...] | None = None
    """The maturities of the next four lists."""
    up: tuple[Rise, ...] | None = None
    """Each rate's relative rise."""
    down: tuple[Share, ...] | None = None
    """Its relative fall."""
    up_shift: tuple[Rate, ...] | None = None
    """From 2027: what is added to that rise."""
    down_shift: tuple[Rate, ...] | None = None
    """From 2027: what is added to that fall."""
    least_rise: Rate | None = None
    """Until 2027: the least by which a rate rises."""
    floor_maturities: tuple[Term, ...] | None = None
    """From 2027: the maturities of the floor."""
    floor: tuple[Rate, ...] | None = None
    """From 2027: the lowest rates after the fall."""
    ultimate_rate_shift: Rate | None = None
    """From 2027: the move in the ultimate forward rate."""


class EquityRules(Spec):
    """The falls in shares, before the symmetric adjustment."""

    listed: Share | None = None
    """The fall in those listed in the EEA or the OECD."""
    other: Share | None = None
    """The fall in all others."""
    long_term: Share | None = None
    """The fall in long-term holdings, which takes no adjustment."""
    most_adjustment: Share | None = None
    """The bound on the symmetric adjustment."""


class PropertyRules(Spec):
    """The shock to property."""

    fall: Share | None = None
    """Its fall."""


class SpreadRules(Spec):
    """The fall in a rated bond: `start`, plus `slope` for each year of duration into its band."""

    scale: Scale = 1.0
    """A multiple of every fall."""
    edges: tuple[Term, ...] | None = None
    """The modified duration above which each band begins."""
    start: dict[str, tuple[Share, ...]] = Field(default_factory=dict)
    """By rating: the fall at each edge."""
    slope: dict[str, tuple[Share, ...]] = Field(default_factory=dict)
    """By rating: its slope in each band."""


class LifeRules(Spec):
    """The life shocks."""

    mortality: Rise | None = None
    """The relative rise in death rates."""
    longevity: Share | None = None
    """Their relative fall."""
    catastrophe: Share | None = None
    """What is added to the coming year's death rate."""
    lapse_up: Rise | None = None
    """The relative rise in lapse rates."""
    lapse_down: Share | None = None
    """Their relative fall."""
    most_lapse_fall: Share | None = None
    """The most that it takes off a rate."""
    mass_lapse: Annotated[Number, decimal(0, 1), Field(le=0.99), unit("share")] | None = None
    """The share of the policies that leave at once."""
    expense: Rise | None = None
    """The relative rise in expenses."""
    expense_inflation: Rate | None = None
    """What is added to their inflation."""


class OperationalRules(Spec):
    """The capital for operational risk."""

    premiums: Share | None = None
    """The share of last year's premiums, and of their growth beyond `growth`."""
    growth: Rise | None = None
    """The growth in premiums that needs no more capital."""
    provisions: Share | None = None
    """The share of the best estimate, if that gives more."""
    most: Share | None = None
    """The cap, as a share of the gross basic SCR."""


class MarginRules(Spec):
    """The risk margin. Year t's capital counts max(`decay`^t, `floor`) times."""

    cost_of_capital: Annotated[Number, decimal(0, 0.5), unit("a year")] | None = None
    """What it costs to hold capital."""
    decay: Share | None = None
    """λ."""
    floor: Share | None = None
    """The least weight."""


class MinimumRules(Spec):
    """The MCR."""

    guaranteed: Share | None = None
    """The share of the guaranteed benefits that it adds."""
    discretionary: Share | None = None
    """The share of the discretionary benefits that it takes off."""
    least: Share | None = None
    """Its floor, as a share of the SCR."""
    most: Share | None = None
    """Its cap, likewise."""


def _only_under(regime: RegimeName, *names: str) -> OnlyIf:
    return OnlyIf(
        lambda x: (x.interest.regime or x.regime) == regime,
        f"only the shocks of {regime} use it. {{section}}.interest.regime chooses those",
        tuple(f"interest.{name}" for name in names),
    )


class InterestRegime(Spec):
    """The regulation whose interest shocks apply."""

    regime: RegimeName
    """Solvency II until 29 January 2027, or from the day after. It gives each figure that is left out."""
    interest: Annotated[
        InterestRules,
        _only_under("solvency-ii-2016", "least_rise"),
        _only_under(
            "solvency-ii-2027",
            "up_shift",
            "down_shift",
            "floor_maturities",
            "floor",
            "ultimate_rate_shift",
        ),
    ] = InterestRules()

    @model_validator(mode="after")
    def _check_interest(self) -> Self:
        rules = interest_rules(self)
        lists: dict[str, tuple[str, ...]]
        lists = {"maturities": ("up", "down"), "floor_maturities": ()}
        if rules.regime == "solvency-ii-2027":
            lists = {"maturities": _SHOCKS_2027}
            lists["floor_maturities"] = ("floor",)
        for axis, names in lists.items():
            figures = {name: getattr(rules, name) for name in names}
            _check_lists(f"interest.{axis}", getattr(rules, axis), "interest", figures)
        return self


class Regime(InterestRegime):
    """The standard formula of Solvency II, with any of its figures changed."""

    symmetric_adjustment: Annotated[Number, decimal(-1, 1), unit("share")] = 0.0
    """What is added to the fall in shares. EIOPA publishes it each month."""
    equity: EquityRules = EquityRules()
    property: PropertyRules = PropertyRules()
    spread: SpreadRules = SpreadRules()
    life: LifeRules = LifeRules()
    correlations: dict[str, Correlation] = Field(default_factory=dict)
    """By pair of risks, as in { interest_down_spread = 0.25 }. The regime's file lists the pairs."""
    operational: OperationalRules = OperationalRules()
    risk_margin: MarginRules = MarginRules()
    minimum: MinimumRules = MinimumRules()

    @model_validator(mode="after")
    def _check_figures(self) -> Self:
        own = _shipped(self.regime)
        if strange := sorted(self.correlations.keys() - own["correlations"].keys()):
            pairs = ", ".join(own["correlations"])
            raise ValueError(f"correlations: {strange[0]!r} is not among the pairs: {pairs}.")
        for part in ("start", "slope"):
            given = getattr(self.spread, part)
            require_known(f"spread.{part}", "rating", given, own["spread"][part])
        rules = rules_of(self)
        for part in ("start", "slope"):
            figures = getattr(rules.spread, part)
            _check_lists("spread.edges", rules.spread.edges, f"spread.{part}", figures)
        check_adjustment(rules, "symmetric_adjustment", self.symmetric_adjustment)
        if rules.minimum.least > rules.minimum.most:
            raise ValueError("minimum.least is above minimum.most.")
        return self


def check_adjustment(rules: Rules, place: str, adjustment: float) -> None:
    """Refuse a symmetric adjustment that the regime does not allow."""
    if abs(adjustment) > rules.equity.most_adjustment:
        raise InputError(
            f"{place}: {adjustment:g} is beyond this regime's ±{rules.equity.most_adjustment:g}. "
            "To allow it, set equity.most_adjustment."
        )


def _check_lists(name: str, axis: Any, section: str, lists: dict[str, Any]) -> None:
    for key, figures in lists.items():
        if not axis or list(axis) != sorted(set(axis)):
            raise InputError(f"{name}: list each once, shortest first.")
        if len(figures) != len(axis):
            raise InputError(
                f"{section}.{key}: give one figure for each of the {len(axis)} {name}."
            )


def _overlaid(figures: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Nested tables, with the changes that are not None."""
    found = dict(figures)
    for key, value in changes.items():
        if isinstance(value, dict):
            found[key] = _overlaid(figures.get(key, {}), value)
        elif value is not None or key not in found:
            found[key] = value
    return found


@cache
def _shipped(name: str) -> dict[str, Any]:
    text = (machine.shipped("scenarios") / f"regime-{name}.toml").read_text(encoding="utf-8")
    figures = tomllib.loads(text)
    if earlier := figures.pop("amends", None):  # the interest shocks are never inherited
        return _overlaid(_shipped(earlier) | {"interest": {}}, figures)
    return figures


def interest_rules(keys: InterestRegime) -> Rules:
    """The interest shocks, with every figure filled in."""
    name = keys.interest.regime or keys.regime
    own, given = _shipped(name)["interest"], dict(keys.interest)
    if name == "solvency-ii-2027" and given["maturities"] is None:
        for key in _SHOCKS_2027:
            if len(figures := given[key] or ()) == _TABULATED_YEARS:
                given[key] += figures[-1:] * (len(own["maturities"]) - _TABULATED_YEARS)
    elif name == "solvency-ii-2027" and len(given["maturities"]) == _TABULATED_YEARS:
        own = own | {key: own[key][:_TABULATED_YEARS] for key in _SHOCKS_2027}
    return Rules(**_overlaid(own | {"regime": name}, given))


def rules_of(keys: Regime) -> Rules:
    """The whole formula, with every figure filled in."""
    own, rules = _shipped(keys.regime), Rules(interest=interest_rules(keys))
    for name in own.keys() - {"interest", "correlations"}:
        setattr(rules, name, Rules(**_overlaid(own[name], dict(getattr(keys, name)))))
    rules.correlations = own["correlations"] | keys.correlations
    rules.symmetric_adjustment = keys.symmetric_adjustment
    return rules
